"""The command line: its exit statuses, its messages, and what it leaves unimported."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from mpiapp import InputError, __version__, cli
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


def test_tab_completion_finds_every_public_name_before_its_first_use():
    names = call([sys.executable, "-c", "import mpiapp; print(*dir(mpiapp))"]).stdout.split()
    assert {"simulate", "run", "load", "Ensemble", "InputError", "analysis"} <= set(names)


ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.mark.slow
def test_every_command_takes_any_name_under_an_ascii_locale(tmp_path):
    write_job(tmp_path, scan(thresholds='{ "groß" = 5 }'), "größe 1.toml")
    for arguments, said in [
        (["init", "größe"], "größe"),
        (["plan", "größe 1.toml"], "größe 1"),
        (["run", "größe 1.toml"], "runs/größe 1/report.html"),
        (["status", "runs/größe 1"], "größe 1: finished"),
    ]:
        done = call([*MPIAPP, *arguments], ASCII, cwd=tmp_path, encoding="utf-8")
        assert (done.returncode, said in done.stdout) == (0, True), done
    assert "größe 1" in (tmp_path / "runs/größe 1/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_script_takes_any_name_under_an_ascii_locale(tmp_path):
    write_job(tmp_path, scan(thresholds='{ "groß" = 5 }'), "größe.toml")
    script = f"import mpiapp; mpiapp.run({'größe.toml'!a})"
    done = call([sys.executable, "-c", script], ASCII, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, ""), done
    assert "größe" in (tmp_path / "runs/größe/report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_folder_whose_name_is_no_utf_8_gets_its_report(tmp_path):
    job, out = write_job(tmp_path, scan(), "gr\udcf6sse.toml"), tmp_path / "\udce9t\udce9"
    done = call([*MPIAPP, "run", job, "--out", out], {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0, done
    assert (out / "report.html").exists()


@pytest.mark.slow
def test_a_tilde_that_the_shell_left_means_the_home_folder(mpiapp, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    assert mpiapp("init", "~/study")[0] == 0
    write_job(tmp_path / "home", scan())
    assert mpiapp("plan", "~/job.toml")[0] == 0
    assert call([*MPIAPP, "run", "~/job.toml", "--out=~/out", "--no-analysis"]).returncode == 0
    assert mpiapp("status", "~/out")[0] == 0
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert "~no such user does not exist" in mpiapp("analyze", "~no such user")[2]
    (tmp_path / "~no such user").touch()
    assert "Cannot make the folder" in mpiapp("analyze", "~/out", "--out=~no such user")[2]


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


def test_a_stated_correction_is_stored_and_can_be_overridden(mpiapp, tmp_path, monkeypatch):
    def analyze(results, progress, correction):
        raise InputError(f"the analysis got {correction}")

    monkeypatch.setattr("mpiapp.analysis.analyze", analyze)
    folder = tmp_path / "out"
    for stated, expected in [("", "None"), ("correction = 1\n", "1.0"), ("", "None")]:
        run(write_job(tmp_path, stated + scan(sites=16, trajectories=32)), folder)
        assert f"got {expected}" in mpiapp("analyze", folder)[2]
        assert "got 0.5" in mpiapp("analyze", folder, "--correction", "0.5")[2]
