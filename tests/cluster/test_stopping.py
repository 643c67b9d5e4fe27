"""One process and no launcher: signals, time limits, and the kernel that is still compiling."""

import os
import signal
import time

import numpy as np
import pytest

import mpiapp
from mpiapp import InputError
from mpiapp.cluster import stop as stopping
from mpiapp.cluster.stop import Stop
from mpiapp.cluster.times import interval_seconds, walltime_seconds
from mpiapp.job.read import read_job
from mpiapp.physics.initial import initial_states
from mpiapp.physics.stationary import markov_chains
from tests.cluster.processes import MPIAPP, call, ended, rigged, started, states, wait_until
from tests.store import runs
from tests.store.runs import run, scan, stored, write_job


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_reaches_a_batch_that_would_run_for_days(tmp_path, expected, number):
    job, folder = write_job(tmp_path, scan(sites=500, duration=1e12)), tmp_path / "out"
    with started([*MPIAPP, "run", job, "--out", folder, "--checkpoint-every=0.05"]) as process:
        wait_until(lambda: states(folder), process)
        process.send_signal(number)
        done = ended(process)
    assert (done.returncode, done.stderr) == (75, ""), done
    assert f"{number.name} arrived; 0 of 3 batches" in done.stdout
    assert not list(folder.glob(".lock*"))


@pytest.mark.parametrize("step", ["reading", "compiling"])
@pytest.mark.slow
def test_a_stop_does_not_wait_for_a_long_step(job, tmp_path, step):
    with started([*rigged(step), "run", job, "--out", tmp_path]) as process:
        while "stalled" not in (line := process.stdout.readline()):
            assert line, ended(process)
        process.send_signal(signal.SIGUSR1)
        assert ended(process).returncode == 75


def test_python_is_told_if_the_time_runs_out_before_the_job_is_read(job, tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "_PREPARING_SECONDS", 0.0)
    monkeypatch.setattr("mpiapp.job.read.read_job", lambda *arguments: time.sleep(600))
    with pytest.raises(InputError, match="wall time is nearly used up; the job was still being"):
        mpiapp.run(job, tmp_path, walltime="00:00:01")


@pytest.mark.slow
def test_a_stationary_start_is_drawn_in_short_calls_that_change_no_bit(monkeypatch):
    """Python handles a signal only between two calls of compiled code."""
    keys = {"model": "pfss", "density": 1, "p_left": 1, "trajectories": 32, "duration": 1}

    def draw(sites):
        markov_chains.equilibrate.cache_clear()
        [spec] = read_job(keys | {"sites": sites, "initial": "stationary"}).ensembles
        return initial_states(spec.system, 4, np.random.SeedSequence(1))

    def first_call(m, stream, tables, bulk, reach, floor, rounds, sums):
        raise stopping.Stopped(rounds * m.size)

    whole = draw(30)
    monkeypatch.setattr(markov_chains, "SLICE_WORK", 700)
    np.testing.assert_array_equal(draw(30), whole)
    monkeypatch.undo()
    monkeypatch.setattr(markov_chains, "advance", first_call)
    with pytest.raises(stopping.Stopped) as visited_sites:
        draw(150_000)
    assert visited_sites.value.args[0] <= 10**6


@pytest.mark.parametrize("limit", ["wall time", "SLURM's time limit"])
@pytest.mark.slow
def test_a_time_limit_stops_the_run_with_75(job, expected, tmp_path, limit):
    options, environment = ["--walltime", "00:00:03"], {}
    if limit != "wall time":
        options, environment = [], {"SLURM_JOB_END_TIME": str(int(time.time()) + 4)}
    done = call([*rigged("endless"), "run", job, "--out", tmp_path, *options], environment)
    assert done.returncode == 75, done
    assert f"{limit} is nearly used up" in done.stdout
    assert stored(run(job, tmp_path)) == expected


def test_a_wall_time_shorter_than_the_start_says_so_and_leaves_a_run(job, expected, tmp_path):
    done = call([*MPIAPP, "run", job, "--out", tmp_path, "--walltime", "00:00:01"])
    assert done.returncode == 75, done
    assert "Starting up took all the time, so allow more" in done.stdout
    assert "job: stopped. 0 of 6 batches" in call([*MPIAPP, "status", tmp_path]).stdout
    assert stored(run(job, tmp_path)) == expected


def test_a_failing_analysis_loses_nothing(job, expected, tmp_path):
    done = call([*rigged("analysis fails"), "run", job, "--out", tmp_path])
    assert done.returncode == 1
    assert f"mpiapp analyze {tmp_path}" in done.stderr
    assert stored(tmp_path) == expected


def test_the_deadline_leaves_time_for_the_slowest_save():
    stop, now = Stop(), time.monotonic()
    stop.end_by(now - 7000, now + 200, "the wall time")
    stop.end_by(now - 7000, now + 9000, "a later limit")
    assert not stop.reason
    stop.saved_in(100.0)
    assert stop.reason == "the wall time is nearly used up"


def test_the_clock_starts_with_the_process_and_not_with_the_import():
    script = "import time; time.sleep(0.5); from mpiapp.cluster.stop import process_start as s\n"
    done = call([MPIAPP[0], "-c", script + "print(time.monotonic() - s())"])
    assert float(done.stdout) >= 0.5


@pytest.mark.parametrize(
    ("answer", "seconds"),
    [
        ("12 1-02:03:04", 93784),
        ("12 2:03:04", 7384),
        ("13 9:00\n12 3:04", 184),
        ("12 UNLIMITED", None),
        ("", None),
    ],
)
def test_an_older_slurm_is_asked_for_the_time_left(tmp_path, monkeypatch, answer, seconds):
    (tmp_path / "squeue").write_text(f"#!/bin/sh\necho '{answer}'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("SLURM_JOB_ID", "12")
    monkeypatch.delenv("SLURM_JOB_END_TIME", raising=False)
    assert stopping.slurm_seconds_left() == seconds


def test_an_end_that_passed_during_a_slow_start_still_counts(monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) - 5))
    assert stopping.slurm_seconds_left() < 0


def test_times_as_people_type_them():
    assert [walltime_seconds(text) for text in ("48:00:00", "1-0:0:5")] == [172800, 86405]
    assert [interval_seconds(text) for text in ("0.5", "00:02:00")] == [0.5, 120]
    for text in ("12:00", "90", "0:0:0", "1:99:00", "-1:00:00", "2h", ""):
        with pytest.raises(InputError, match="HH:MM:SS"):
            walltime_seconds(text)
    for text in ("0", "-3", "nan", "soon", "00:00:00"):
        with pytest.raises(InputError, match="--checkpoint-every"):
            interval_seconds(text)


def test_a_log_gets_plain_lines(job, expected, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("mpiapp.cluster.display.FIRST_LINE_SECONDS", 0.0)
    with runs.in_slices(2000):
        run(job, tmp_path)
    log = capsys.readouterr().out
    assert "0/6 batches, about" in log
    assert not {"\r", "\x1b"} & set(log)
