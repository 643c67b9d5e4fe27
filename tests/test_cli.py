"""The command line: its exit statuses, its messages, and what it leaves unimported."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from mpiapp import __version__, cli
from tests.cluster.processes import MPIAPP, call
from tests.store.runs import RICH, run, run_partly, scan, write_job


@pytest.fixture
def mpiapp(monkeypatch, capsys):
    """Calls `main` in this process; not for `run`, which takes over the signals."""

    def invoke(*arguments):
        capsys.readouterr()
        monkeypatch.setattr(sys, "argv", ["mpiapp", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit:
            cli.main()
        return exit.value.code, *capsys.readouterr()

    return invoke


def test_help_lists_every_command_and_imports_nothing_heavy():
    done = call([sys.executable, "-X", "importtime", "-m", "mpiapp", "--help"])
    assert done.returncode == 0
    for name in ("run", "analyze", "plan", "status", "init", "doctor"):
        assert f"\n  {name} " in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "h5py", "mpi4py", "matplotlib", "pydantic"}


def test_the_script_is_installed_and_tells_the_version():
    script = shutil.which("mpiapp", path=Path(sys.executable).parent) or "mpiapp"
    assert call([script, "--version"]).stdout == f"mpiapp {__version__}\n"


def test_a_run_without_a_launcher_ends_in_a_report_under_an_ascii_locale(tmp_path):
    write_job(tmp_path, scan(), "größe 1.toml")
    done = call([*MPIAPP, "run", "größe 1.toml"], {"PYTHONIOENCODING": "ascii"}, cwd=tmp_path)
    assert done.returncode == 0, done
    written = {path.name for path in (tmp_path / "runs" / "größe 1").iterdir()}
    assert {"results.h5", "summary.json", "report.html"} <= written


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.toml"], "missing.toml"),
        (["job.toml", "-n", "4"], "mpirun -n 4 mpiapp run"),
        (["job.toml", "--walltime", "12:00"], "--walltime is '12:00'"),
        (["job.toml", "--out", "job.toml/out"], "a file is in the way"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments, cause):
    job = write_job(tmp_path, RICH)
    done = call([*MPIAPP, "run", *arguments], cwd=tmp_path)
    assert done.returncode == 2
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
    assert list(tmp_path.iterdir()) == [job]


def test_status_of_a_stopped_and_of_a_finished_run(mpiapp, tmp_path):
    job = write_job(tmp_path, RICH, "[bold]job.toml")
    folder = run_partly(job, tmp_path / "out", batches=4)
    facts = json.loads(mpiapp("status", folder, "--json")[1])
    assert (facts["state"], facts["batches_finished"], facts["batches"]) == ("stopped", 4, 6)
    assert [each["trajectories_finished"] for each in facts["ensembles"]] == [32, 96]
    assert 0 < facts["fraction"] < 1
    assert facts["seconds_left"] > 0
    code, out, _ = mpiapp("status", folder)
    assert code == 0
    assert "[bold]job: stopped. 4 of 6 batches" in out
    assert "32/96" in out

    facts = json.loads(mpiapp("status", run(job, folder), "--json")[1])
    assert (facts["state"], facts["fraction"], facts["seconds_left"]) == ("finished", 1, 0)


@pytest.mark.parametrize("command", ["status", "analyze", "plan"])
def test_a_wrong_path_exits_2(mpiapp, tmp_path, command):
    code, _, err = mpiapp(command, tmp_path / "typo")
    assert code == 2
    assert "typo" in err
