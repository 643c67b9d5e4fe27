"""Compiled code is right whether its cache is cold, shared, damaged, stale or unusable."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import mpiapp
from mpiapp import jit

PROBE = """
from mpiapp.engine.factor import factor
from mpiapp.jit import cached

def scaled(x):
    return factor() * x

def main():
    print(cached(scaled, "int")(3), cached(scaled, "float")(0.5))
"""
FACTOR = "from mpiapp.jit import inline\n\n@inline\ndef factor():\n    return {}\n"


@pytest.fixture
def launch(tmp_path):
    """Start a copy of the package that has two small kernels, built from two files."""
    package = tmp_path / "mpiapp"
    (package / "engine").mkdir(parents=True)
    for name in ("__init__.py", "moved.py", "errors.py"):
        shutil.copy(Path(mpiapp.__file__).with_name(name), package)
    shutil.copytree(Path(jit.__file__).parent, package / "jit")
    (package / "engine/probe.py").write_text(PROBE)
    (package / "engine/factor.py").write_text(FACTOR.format(2))

    def start(cache=tmp_path / "cache"):
        return subprocess.Popen(
            [sys.executable, "-B", "-c", "from mpiapp.engine.probe import main; main()"],
            env=os.environ | {"MPIAPP_CACHE_DIR": str(cache)},
            cwd=tmp_path, stdout=subprocess.PIPE, text=True,
        )  # fmt: skip

    return start


def output(process):
    return process.communicate()[0].strip()


def test_a_cache_is_shared_reused_mended_and_outdated(launch, tmp_path):
    def stored():
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "cache").rglob("*.nb[ic]")}

    assert [output(process) for process in [launch() for _ in range(3)]] == ["6 1.0"] * 3
    first = stored()
    assert len(first) == 4
    assert output(launch()) == "6 1.0"
    assert stored() == first

    for path in first:
        path.write_bytes(path.read_bytes()[:40])
    assert output(launch()) == "6 1.0"

    (tmp_path / "mpiapp/engine/factor.py").write_text(FACTOR.format(4))
    assert output(launch()) == "12 2.0"


def test_a_cache_that_cannot_be_written_is_done_without(launch, tmp_path):
    # Permissions do not stop root, but a file in the folder's place stops everyone.
    (tmp_path / "blocked").touch()
    assert output(launch(tmp_path / "blocked")) == "6 1.0"
    assert not list(tmp_path.rglob("*.nb[ic]"))


def test_compiling_does_not_count_as_computing(monkeypatch):
    clock = [100.0]

    def compile_slowly(function, *_):
        clock[0] += 7
        return function

    def compute():
        clock[0] += 2

    monkeypatch.setattr(jit, "time", SimpleNamespace(process_time=lambda: clock[0]))
    monkeypatch.setattr(jit, "_compile", compile_slowly)
    monkeypatch.setattr(jit, "_compiling_seconds", 0.0)
    before = jit.computing_seconds()
    jit.cached(compute)()
    assert jit.computing_seconds() - before == 2
