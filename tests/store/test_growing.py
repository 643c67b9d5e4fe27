"""Editing a job computes only what is new, and deletes nothing."""

import pytest

from mpiapp import InputError, load
from tests.store import runs
from tests.store.runs import RICH, run, run_partly, scan, started_batches, stored, write_job


def test_a_grown_study_computes_only_what_is_new_and_equals_a_fresh_run(tmp_path):
    folder = run(write_job(tmp_path, scan(sites=16, trajectories=64, snapshots=40)), tmp_path / "a")
    job = write_job(tmp_path, scan(snapshots=40) + scan(sites=12, trajectories=32))
    started = sorted(batch[:2] for batch in started_batches(job, folder))
    assert started == [(12, 0), (16, 2), (24, 0), (24, 1), (24, 2)]
    assert stored(folder) == stored(run(job, tmp_path / "fresh"))


def test_a_stopped_run_goes_on_from_the_middle_of_a_batch(tmp_path):
    job = write_job(tmp_path, RICH)
    folder = run_partly(job, tmp_path / "out", batches=2)
    assert started_batches(job, folder) == [(24, 2, True), *((16, i, False) for i in range(3))]
    assert stored(folder) == stored(run(job, tmp_path / "fresh"))


def test_a_finished_job_rewrites_nothing(tmp_path):
    job = write_job(tmp_path, RICH)
    before = runs.files(run(job, tmp_path / "out"))
    assert started_batches(job, tmp_path / "out") == []
    assert runs.files(tmp_path / "out") == before


def test_thresholds_in_another_order_are_the_same_ensemble(tmp_path):
    folder = run_partly(write_job(tmp_path, RICH), tmp_path / "out", batches=2)
    job = write_job(tmp_path, scan(snapshots=40, thresholds="{ small = 2, big = 5 }"))
    assert len(started_batches(job, folder)) == 4
    runs.assert_holds(folder, job)


@pytest.mark.parametrize(
    ("edited", "new_batches"),
    [
        (scan(trajectories=64, snapshots=40, thresholds="{ big = 5, small = 2 }"), 0),
        (scan(sites=16, snapshots=40, thresholds="{ big = 5, small = 2 }"), 0),
        (scan(duration=30), 6),
    ],
    ids=["fewer trajectories", "fewer sizes", "other sampling"],
)
def test_no_edit_deletes_data(tmp_path, edited, new_batches):
    first = write_job(tmp_path, RICH, "first.toml")
    before = stored(folder := run(first, tmp_path / "out"))
    job = write_job(tmp_path, edited)
    assert len(started_batches(job, folder)) == new_batches
    runs.assert_holds(folder, job)
    assert load(folder).provenance["job_text"] == job.read_text()
    assert before.items() <= stored(folder).items()
    kept = sum(ensemble.trajectories for ensemble in load(folder, everything=True))
    assert kept == 32 * (6 + new_batches)
    assert started_batches(first, folder) == []
    runs.assert_holds(folder, first)


def test_a_job_that_leaves_out_stored_ensembles_says_so(tmp_path, capsys):
    for sites, said in (([10, 11], False), ([10, 11, 12], False), (12, True)):
        run(write_job(tmp_path, scan(sites=sites, trajectories=32)), tmp_path / "out")
        assert ("leaves out 2 of the ensembles" in capsys.readouterr().out) == said


def test_half_finished_work_of_a_dropped_scan_is_kept_in_one_file(tmp_path):
    first = write_job(tmp_path, RICH, "first.toml")
    folder = run_partly(first, tmp_path / "out", batches=1)
    for sites in (10, 11):
        other = write_job(tmp_path, scan(sites=sites, trajectories=32))
        before = runs.files(run(other, folder))
        assert len(before) == 2
        assert runs.files(run(other, folder)) == before
    assert started_batches(first, folder)[:2] == [(24, 1, True), (24, 2, False)]
    runs.assert_holds(folder, first)
    assert list(runs.files(folder)) == ["results.h5"]


def test_going_back_to_a_finished_job_makes_it_the_latest_again(tmp_path):
    first = write_job(tmp_path, RICH, "first.toml")
    folder = run(first, tmp_path / "out")
    run_partly(write_job(tmp_path, scan(sites=20)), folder, batches=1)
    assert [ensemble.sites for ensemble in load(folder)] == [20]
    assert started_batches(first, folder) == []
    runs.assert_holds(folder, first)


@pytest.mark.parametrize("finished", [True, False])
def test_another_seed_is_refused_with_a_way_on(tmp_path, finished):
    job, folder = write_job(tmp_path, RICH), tmp_path / "out"
    before = runs.files(run(job, folder) if finished else run_partly(job, folder, batches=1))
    with pytest.raises(InputError, match=r"(?s)seed 7.*seed 8.*`seed = 7`.*--out"):
        run(write_job(tmp_path, RICH, seed=8), folder)
    assert runs.files(folder) == before
