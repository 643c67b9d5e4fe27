"""Imports follow the layers of docs/architecture.md, and form no circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import mpiapp

PACKAGE = Path(mpiapp.__file__).parent
BASE = {"arrays", "errors", "jit", "moved", "paths", "printed", "terminal", "words"}
MAY_IMPORT = {
    "physics": set(),
    "data": {"physics"},
    "job": {"physics", "data"},
    "engine": {"physics", "data"},
    "store": {"data"},
    "cluster": {"data", "job", "engine", "store"},
    "analysis": {"physics", "data"},
    "report": {"physics", "data", "store", "analysis"},
    "goals": {"physics", "data", "job", "store", "cluster", "analysis"},
}
ONLY_IN = {"mpi4py": {"cluster"}, "matplotlib": {"report"}, "h5py": {"store", "cluster"}}
ONLY_IN["numba"] = {"jit", "physics", "engine", "cluster"}


def name_of(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
        ".__init__"
    )


MODULES = {name_of(path): ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")}


def imported(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


def layer(module):
    return [*module.split("."), ""][1]


def offences(module, tree):
    """A method such as `Ensemble.plot` may import the report when it is called."""
    own, at_once = layer(module), set(imported(tree.body))
    typing = [n for n in tree.body if isinstance(n, ast.If) and "TYPE_CH" in ast.unparse(n.test)]
    for_types = {each for node in typing for each in node.body}
    for name in imported(node for node in ast.walk(tree) if node not in for_types):
        package, other = name.partition(".")[0], layer(name)
        if package != "mpiapp":
            allowed = own in ONLY_IN.get(package, {own})
        elif own in BASE or own in MAY_IMPORT:
            allowed = other in {"", own, *BASE, *MAY_IMPORT.get(own, ())}
            allowed |= other == "report" and name not in at_once
        else:
            allowed = True
        if not allowed:
            yield f"{module} imports {name}"


def test_each_layer_imports_only_those_below():
    assert [line for each in MODULES.items() for line in offences(*each)] == []


@pytest.mark.parametrize(
    "line", ["import mpi4py", "from mpiapp.job import scan", "from mpiapp.report import text"]
)
def test_an_offence_is_seen(line):
    assert list(offences("mpiapp.engine.new", ast.parse(line)))


def test_no_import_circle():
    needs = {module: set(imported(tree.body)) & MODULES.keys() for module, tree in MODULES.items()}
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("mpiapp.data.spec") < order.index("mpiapp.engine.batch")
