"""Every example in a docstring runs, and every public function has one."""

import doctest
import inspect
from importlib import import_module

import pytest
from matplotlib import pyplot

import mpiapp
from tests.test_layers import PACKAGE, name_of

WITH_EXAMPLES = [name_of(p) for p in sorted(PACKAGE.rglob("*.py")) if b">>> " in p.read_bytes()]


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(import_module(module))
    pyplot.close("all")
    assert tried
    assert not failed


@pytest.mark.parametrize("package", [mpiapp, mpiapp.analysis, mpiapp.report])
def test_every_public_function_has_an_example(package):
    functions = filter(inspect.isroutine, (getattr(package, name) for name in package.__all__))
    assert [each.__name__ for each in functions if ">>> " not in each.__doc__] == []
