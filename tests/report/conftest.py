"""Small real runs, made once. Tests that change one work on a copy."""

import shutil
import subprocess
import sys

import pytest

import mpiapp
from mpiapp.analysis import analyze
from mpiapp.data.observables import BUILT_IN

HOSTILE = r"=<img src=x onerror=alert(1)>$\bad{$ [/red] ../50% & 液滴"

JOB = f"""
seed = 11
# </code></pre><script>document.title = "run"</script>

[[scan]]
model = "zrp"
sites = [40, 60, 90, 135]
density = 1
p_left = [0.75, 1]
trajectories = 128

[[scan]]
model = "pfss"
sites = [40, 60, 90]
density = 1
p_left = 1
trajectories = 128
snapshots = 1

[[scan]]
model = "zrp"
sites = [160, 320, 640]
density = [2, 4]
p_left = 1
trajectories = 128
duration = "300 + 0.01 * L**2"
thresholds = {{ lin = "excess / 20", '{HOSTILE}' = "sqrt(excess)" }}
"""

TINY = """
seed = 12

[[scan]]
model = "zrp"
sites = [40, 60]
density = 1
p_left = 1
trajectories = 128
"""


def _command(*arguments):
    return [sys.executable, "-m", "mpiapp", *map(str, arguments)]


def _simulate(home, name, text):
    job = home / f"{name}.toml"
    job.write_text(text, encoding="utf-8")
    subprocess.run(_command("run", job, "--out", home / name, "--no-analysis"), check=True)
    return home / name


@pytest.fixture(scope="session")
def hostile():
    """A threshold's name that is markup, mathtext, LaTeX, a formula and a path."""
    return HOSTILE


@pytest.fixture(scope="session")
def ensemble():
    """It records all that a ring can."""
    return mpiapp.simulate(
        model="zrp",
        sites=40,
        density=1,
        p_left=1,
        trajectories=128,
        snapshots=1,
        thresholds={"half": "excess / 2", HOSTILE: 3},
        observables=list(BUILT_IN),
        site_means={"empty": "m == 0"},
    )


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    return _simulate(tmp_path_factory.mktemp("report"), "<b>both & more", JOB)


@pytest.fixture(scope="session")
def study(run):
    return analyze(mpiapp.load(run))


@pytest.fixture(scope="session")
def analysed(run):
    """The finished process of `mpiapp analyze`, which lists its imports on stderr."""
    python, *arguments = _command("analyze", run)
    command = [python, "-X", "utf8", "-X", "importtime", *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True)


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    return _simulate(tmp_path_factory.mktemp("tiny"), "tiny", TINY)


@pytest.fixture
def tiny(tiny_run, tmp_path):
    return shutil.copytree(tiny_run, tmp_path / "tiny")


@pytest.fixture
def unfinished(tiny, tmp_path):
    """Every stored ensemble is complete, but a ring that would take days has no batch yet."""
    job = tmp_path / "more.toml"
    job.write_text(TINY.replace("[40, 60]", "[40, 60, 30000]"))
    with subprocess.Popen(_command("run", job, "--out", tiny), stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.terminate()
        process.communicate()
    assert process.returncode == 75
    return tiny
