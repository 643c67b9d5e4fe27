"""Vector observables keep their bits through resuming, extending and any number of ranks."""

import h5py
import numpy as np
import pytest

import mpiapp
from tests.cluster.processes import MPIAPP, call, mpiexec
from tests.store.runs import assert_holds, run, run_partly, scan, started_batches, stored, write_job

KEYS = {
    "observables": '["current", "profile", "correlation", "histogram"]',
    "times": '{ from = "L", to = "L**2", count = 6 }',
    "average_from": '"L"',
}
OTHER_KERNELS = [{"streams": 3}, {"engine": '"scalar"'}, {"engine": '"event"'}]


@pytest.mark.parametrize(
    "kernel", [{}, *(pytest.param(keys, marks=pytest.mark.slow) for keys in OTHER_KERNELS)], ids=str
)
def test_a_run_is_resumed_and_extended(tmp_path, kernel):
    job, folder = write_job(tmp_path, scan(**KEYS, **kernel)), tmp_path / "out"
    run_partly(job, folder, 1)
    assert any(from_saved for *_, from_saved in started_batches(job, folder))
    assert_holds(folder, job)
    more = write_job(tmp_path, scan(**KEYS, **kernel, trajectories=192))
    assert_holds(run(more, folder), more)


def test_a_new_window_computes_nothing(tmp_path):
    folder = run(write_job(tmp_path, scan(**KEYS)), tmp_path / "out")
    later = write_job(tmp_path, scan(**KEYS | {"average_from": '"L**2"'}))
    assert started_batches(later, folder) == []
    ensemble = mpiapp.load(folder)[0]
    assert ensemble.average("largest")[0] == pytest.approx(ensemble.largest[:, -1].mean())


def test_a_function_whose_shape_changes_during_a_run_loses_nothing(tmp_path):
    def ragged(occupations):
        return occupations[:, : 2 if occupations.shape[1] == 16 or occupations.max() > 20 else 3]

    job = write_job(tmp_path, scan(times=[1]))
    before = mpiapp.run(job, tmp_path / "out", analysis=False)[1].largest
    with pytest.raises(mpiapp.InputError, match=r"shape \(32, 3\), but \(32, 2\)"):
        mpiapp.run(job, tmp_path / "out", observables=ragged, analysis=False)
    assert started_batches(job, tmp_path / "out") == []
    np.testing.assert_array_equal(mpiapp.load(tmp_path / "out")[1].largest, before)


@pytest.mark.mpi
@pytest.mark.slow
def test_two_ranks_store_the_same_vectors(tmp_path):
    job = write_job(tmp_path, scan(**KEYS))
    alone = stored(run(job, tmp_path / "alone"))
    done = call([*mpiexec(2), *MPIAPP, "run", job, "--out", tmp_path / "out", "--no-analysis"])
    assert f"with {'parallel' if h5py.get_config().mpi else 'serial'} HDF5" in done.stdout, done
    assert stored(tmp_path / "out") == alone
