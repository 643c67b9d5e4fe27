"""Starting real launchers, and ending only the processes that a test started."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil
import pytest

MPIAPP = [sys.executable, "-m", "mpiapp"]

PATIENCE_SECONDS = 600
"""Only keeps a hang from stalling the suite: on a crowded machine all takes ten times as long."""

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
}


def rigged(rig):
    """The command line, with one of the changes in rigged.py."""
    return [sys.executable, Path(__file__).with_name("rigged.py"), rig]


@cache
def _launcher():
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if found is None:
        pytest.skip("needs an MPI launcher: pip install mpich")
    version = subprocess.run([found, "--version"], capture_output=True, text=True).stdout
    open_mpi = "Open MPI" in version or "OpenRTE" in version
    return [found, *(["--oversubscribe", "--bind-to", "none"] if open_mpi else [])]


def mpiexec(ranks):
    return [*_launcher(), "-n", str(ranks)]


def is_open_mpi():
    return "--oversubscribe" in _launcher()


def descendants(pid):
    with suppress(psutil.NoSuchProcess):
        return [child.pid for child in psutil.Process(pid).children(recursive=True)]
    return []


def kill_all(process):
    if process.poll() is None:
        for pid in [process.pid, *descendants(process.pid)]:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


@contextmanager
def started(command, environment=None, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    variables = os.environ | ENVIRONMENT | (environment or {})
    with subprocess.Popen(command, env=variables, text=True, **pipes | options) as process:
        try:
            yield process
        finally:
            kill_all(process)


def ended(process):
    out, err = process.communicate(timeout=PATIENCE_SECONDS)
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def call(command, environment=None, **options):
    with started(command, environment, **options) as process:
        return ended(process)


def wait_until(condition, process=None, seconds=PATIENCE_SECONDS, step=0.05):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert process is None or process.poll() is None, ended(process)
        assert time.monotonic() < end, "waited in vain"
        time.sleep(step)
    return found


def states(folder):
    return list(folder.glob("checkpoints/*.state"))
