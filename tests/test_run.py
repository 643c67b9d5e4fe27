"""`mpiapp.run`, and observables on their way through checkpoints, ranks and the report."""

import csv
import os
import shutil
import signal
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import h5py
import numpy as np
import pytest

import mpiapp
from mpiapp import jit
from mpiapp.data.observables import BUILT_IN
from mpiapp.job.read import read_job
from tests.cluster.processes import call, mpiexec
from tests.store import runs
from tests.store.runs import run_partly, scan, started_batches, stored, write_job

JOB = {"seed": 7, "model": "zrp", "sites": 16, "density": 1, "p_left": 1, "trajectories": 96}
OBSERVED = {"observables": list(BUILT_IN), "site_means": '{ "größe" = "m == 0" }'}


def above(level):
    return lambda occupations: (occupations > level).sum(axis=1)


def test_observables_and_a_given_start_resume_and_extend(tmp_path):
    (tmp_path / "start.txt").write_text("9 0 0 0 0 0 0 0 7 0 0 0 0 0 0 0")
    keys = OBSERVED | {"sites": 16, "occupations": '"start.txt"', "duration": 500}
    job = write_job(tmp_path, scan(**keys))
    folder = run_partly(job, tmp_path / "out", batches=1)
    assert started_batches(job, folder) == [(16, 1, True), (16, 2, False)]
    job = write_job(tmp_path, scan(**keys, trajectories=128))
    assert started_batches(job, folder) == [(16, 3, False)]
    runs.assert_holds(folder, job)
    assert stored(folder) == stored(runs.run(job, tmp_path / "unbroken"))
    (ensemble,) = mpiapp.load(folder)
    assert ensemble.occupations[[0, 8]].tolist() == [9, 7]
    with h5py.File(folder / "results.h5") as file:
        group = file["ensembles"][ensemble.key]["observables"]
        assert set(group) == {*BUILT_IN, "histogram_edges", "größe"}
        assert (group["größe"][:, 0] == 14 / 16).all()


def test_a_new_observable_replays_the_same_trajectories(tmp_path, capsys):
    (before,) = mpiapp.run(JOB, tmp_path, analysis=False)
    (after,) = mpiapp.run(JOB, tmp_path, observables={"f": above(2)}, analysis=False)
    said = capsys.readouterr().out.partition("Wrote")[2]
    assert said.index("replayed from their start. That costs about") < said.index("3 of 3 batches")
    assert np.array_equal(before.largest, after.largest)
    runs.assert_same_ensemble(after, mpiapp.simulate(**JOB, observables={"f": above(2)}))

    mpiapp.run(JOB, tmp_path, observables={"f": above(2)}, analysis=False)
    assert "nothing to compute" in capsys.readouterr().out
    grown = JOB | {"trajectories": 128}
    (other,) = mpiapp.run(grown, tmp_path, observables={"f": above(3)}, analysis=False)
    assert 'The observable "f" may differ from the one' in capsys.readouterr().err
    runs.assert_same_ensemble(other, mpiapp.simulate(**grown, observables={"f": above(3)}))
    assert len(mpiapp.load(tmp_path, everything=True)) == 3


def test_a_function_is_known_by_what_it_uses_and_by_what_it_gives(tmp_path):
    def key(function):
        return read_job(JOB, observables={"f": function}).ensembles[0].key

    def count(occupations, level):
        return (occupations > level).sum(axis=1)

    # No test configuration tells these levels apart.
    settings = {"level": 100}
    keys = [key(above(100)), key(above(101)), key(partial(count, level=100))]
    keys += [key(partial(count, level=101))]
    for settings["level"] in (100, 101):
        keys.append(key(lambda m: count(m, settings["level"])))
    # Nothing in the code tells these apart.
    for text in "12":
        (tmp_path / "level").write_text(text)
        keys.append(key(lambda m: count(m, int((tmp_path / "level").read_text()))))
    assert len(set(keys)) == len(keys)
    assert key(above(100)) == keys[0]


def test_a_bad_function_changes_nothing(tmp_path):
    mpiapp.run(JOB, tmp_path, analysis=False)
    before = runs.files(tmp_path)
    with pytest.raises(mpiapp.InputError, match="raised ZeroDivisionError"):
        mpiapp.run(JOB, tmp_path, observables={"f": lambda m: 1 / 0})
    assert runs.files(tmp_path) == before


def test_a_function_that_fails_midway_loses_no_finished_batch(tmp_path):
    def fragile(occupations):
        if (tmp_path / "broken").exists() and any(tmp_path.glob("checkpoints/*.journal")):
            raise OSError("no licence")
        return occupations[:, 0]

    run = partial(mpiapp.run, JOB, tmp_path, observables=fragile, analysis=False)
    (tmp_path / "broken").touch()
    with pytest.raises(mpiapp.InputError, match=r'"fragile" raised OSError .* no licence'):
        run()
    assert mpiapp.load(tmp_path)[0].trajectories == 32
    (tmp_path / "broken").unlink()
    runs.assert_same_ensemble(run()[0], mpiapp.simulate(**JOB, observables=fragile))


def test_ctrl_c_saves_and_interrupts_and_handlers_are_put_back(tmp_path):
    before = signal.getsignal(signal.SIGINT)
    interrupting = runs.in_slices(100, lambda batch: os.kill(os.getpid(), signal.SIGINT))
    with interrupting, pytest.raises(KeyboardInterrupt):
        mpiapp.run(JOB, tmp_path)
    assert signal.getsignal(signal.SIGINT) is before
    assert len(list(tmp_path.glob("checkpoints/*.state"))) == 1
    with ThreadPoolExecutor() as pool:
        assert pool.submit(mpiapp.run, JOB, tmp_path, analysis=False).result().finished


@pytest.mark.slow
def test_the_report_averages_and_plots_each_observable(tmp_path):
    job = write_job(tmp_path, scan(**OBSERVED, trajectories=128, times=[1, 10, 100]))
    patchy = {"$\\bad{ patchy": lambda m: np.where(m.max(axis=1) > 12, np.nan, 1)}
    results = mpiapp.run(job, tmp_path / "out", observables=patchy)
    page = (results.path / "report.html").read_text()
    assert "patchy has no mean at" in page
    assert "could not be made" not in page
    assert len(list(results.path.glob("figures/observable-*.png"))) == len(BUILT_IN) + 2
    with next(results.path.glob("figures/observable-second-moment*.csv")).open() as file:
        rows = [row for row in csv.DictReader(file) if row["curve"] == "L = 24"]
    _, mean, error = results[1].mean("second_moment")
    assert [float(row["y"]) for row in rows] == pytest.approx(mean[1:], rel=1e-5)
    assert [float(row["y_error"]) for row in rows] == pytest.approx(error[1:], rel=0.01)


SCRIPT = f"""
import mpiapp
from mpi4py import MPI

job = {JOB | {"observables": list(BUILT_IN)}}
try:
    mpiapp.run(job | dict(p_left=2), "out")
except mpiapp.InputError:
    for trajectories in (64, 160):
        job["trajectories"] = trajectories
        results = mpiapp.run(job, "out", observables=dict(f=lambda m: m[:, 0]), analysis=False)
    sums = MPI.COMM_WORLD.gather(results[0].observables["f"].sum())
    print("same" if sums and len(set(sums)) == 1 else "", results.provenance["ranks"])
"""


@pytest.mark.mpi
@pytest.mark.slow
def test_all_ranks_get_the_results_or_the_error_and_mpi_stays_usable(tmp_path):
    done = call([*mpiexec(3), sys.executable, "-c", SCRIPT], cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "same" in done.stdout
    (ensemble,) = results = mpiapp.load(tmp_path / "out")
    assert results.provenance["ranks"] == 3
    assert results.provenance["hdf5_mode"] == ("parallel" if h5py.get_config().mpi else "serial")
    keys = JOB | {"trajectories": 160, "observables": [*BUILT_IN, {"f": lambda m: m[:, 0]}]}
    runs.assert_same_ensemble(ensemble, mpiapp.simulate(**keys))


@pytest.mark.slow
def test_a_rate_that_differs_only_at_large_occupations_is_computed_anew(tmp_path, capsys):
    keys = JOB | {"model": "custom", "particles": 3000, "critical_density": 0.3, "times": [1]}
    del keys["density"]
    keys |= {"occupations": [3000] + [0] * 15, "trajectories": 32}
    first = keys | {"rate": lambda m: 1 + 5 / m}
    second = keys | {"rate": lambda m: 1 + 5 / m + 3 * (m > 2000)}
    (old,) = mpiapp.run(first, tmp_path, analysis=False)
    (new,) = mpiapp.run(second, tmp_path, analysis=False)
    said = capsys.readouterr()
    assert "gives other rates" in said.err
    assert "replayed" not in said.out
    assert new.largest[:, -1].mean() < old.largest[:, -1].mean()
    assert np.array_equal(new.largest, mpiapp.simulate(**second).largest)
    assert mpiapp.run(first, tmp_path, analysis=False)[0].key == old.key
    assert "0 of 1 batches to compute" in capsys.readouterr().out


def test_simulate_warns_when_trajectories_have_merged():
    keys = {"b": 0, "sites": 50, "trajectories": 32, "times": [1e4]}
    with pytest.warns(UserWarning, match="trajectories") as caught:
        mpiapp.simulate(**JOB | keys)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_long_run_suggests_faster_streams_until_it_has_begun(tmp_path, capsys):
    def said(**keys):
        run_partly(write_job(tmp_path, scan(**keys)), tmp_path / "out", batches=0)
        return capsys.readouterr().out

    assert "streams = 3" not in said()
    assert said(sites=1000, duration=1e8).count("streams = 3") == 1
    assert "streams = 3" not in said(sites=1000, duration=1e8)


def run_script(folder, text, *options):
    (folder / "script.py").write_text(f"import mpiapp\njob = {JOB}\n{textwrap.dedent(text)}")
    return call([*mpiexec(2), sys.executable, *options, "script.py"], cwd=folder)


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("first", ["from mpi4py import MPI", "pass"])
def test_a_users_error_after_the_run_aborts_under_mpi4py(tmp_path, first):
    script = f"""
        {first}
        mpiapp.run(job, "out", analysis=False)
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank == 1:
            raise SystemExit(9)
        MPI.COMM_WORLD.recv(source=1)
    """
    assert run_script(tmp_path, script, "-m", "mpi4py").returncode == 9
    assert mpiapp.load(tmp_path / "out").finished


@pytest.mark.mpi
@pytest.mark.slow
def test_ranks_run_apart_with_comm_and_are_told_when_they_forget_it(tmp_path):
    script = """
        import pytest
        from mpi4py import MPI
        from mpiapp.cluster import world

        everyone = MPI.COMM_WORLD
        rank = everyone.rank
        mpiapp.run(job | {"seed": rank}, f"own{rank}", analysis=False, comm=MPI.COMM_SELF)
        with pytest.raises(mpiapp.InputError, match="has seed 1, but rank 0 has seed 0"):
            mpiapp.run(job | {"seed": rank}, "out")
        with pytest.raises(mpiapp.InputError, match="write to own1, but rank 0 to own0"):
            mpiapp.run(job | {"seed": 0}, f"own{rank}")
        with pytest.raises(mpiapp.InputError, match="intracommunicator"):
            mpiapp.run(job, "out", comm=MPI.COMM_NULL)

        both = everyone.Split(key=rank)
        # Rank 1 arrives only after rank 0 has said that it waits.
        if rank == 0:
            world.ARRIVAL_SECONDS = 0.0
            world.warn = lambda text: (print(text), everyone.send(None, 1))
        else:
            everyone.recv(source=0)
        mpiapp.run(job, "out", analysis=False, comm=both)
    """
    done = run_script(tmp_path, script, "-m", "mpi4py")
    assert done.returncode == 0, done
    assert "Rank 0 is waiting for all 2 ranks" in done.stdout
    for name, seed, ranks in [("own0", 0, 1), ("own1", 1, 1), ("out", 7, 2)]:
        results = mpiapp.load(tmp_path / name)
        assert results.provenance["ranks"] == ranks
        runs.assert_same_ensemble(results[0], mpiapp.simulate(**JOB | {"seed": seed}))


def test_the_callers_alarm_keeps_running_and_rings_during_the_run(tmp_path):
    rung = []
    previous = signal.signal(signal.SIGALRM, lambda *_: rung.append(True))
    signal.alarm(10**6)
    try:
        with runs.in_slices(10**6, lambda batch: signal.raise_signal(signal.SIGALRM)):
            assert mpiapp.run(JOB, tmp_path, walltime="10:00:00", analysis=False).finished
    finally:
        left = signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)
    assert rung
    assert left > 10**5


def test_a_disabled_compiler_is_named_before_anything_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    for action in (lambda: mpiapp.run(JOB, tmp_path / "out"), jit.cached(lambda: 0)):
        with pytest.raises(mpiapp.InputError, match="unset NUMBA_DISABLE_JIT"):
            action()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("change", [{"seed": 8}, {"trajectories": 32}])
@pytest.mark.parametrize("finished", [True, False])
def test_a_run_that_was_replaced_after_loading_is_not_called_damaged(tmp_path, change, finished):
    folder, job = tmp_path / "out", write_job(tmp_path, scan(sites=16))
    (ensemble,) = mpiapp.load(runs.run(job, folder) if finished else run_partly(job, folder, 2))
    shutil.rmtree(folder)
    mpiapp.run(JOB | change, folder, analysis=False)
    for name in ("largest", "time"):
        with pytest.raises(mpiapp.InputError, match="was replaced by another run"):
            getattr(ensemble, name)
