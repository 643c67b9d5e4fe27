"""`droplet_floor` changes what counts as a droplet, and nothing else."""

import numpy as np
import pytest

import mpiapp
from mpiapp.analysis.series import series_of
from mpiapp.analysis.theory import stationary_largest
from mpiapp.job.build.scan import expand

DENSE = {"model": "pfss", "sites": 100, "density": 3, "p_left": 1, "trajectories": 32}


def largest_run(ring, floor):
    ring = np.roll(ring, -np.argmin(ring))
    return max(run[run >= floor].sum() for run in np.split(ring, np.flatnonzero(ring < floor)))


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    scan = DENSE | {"duration": 30, "snapshots": 32}
    job = {"scan": [scan, scan | {"droplet_floor": 3}]}
    results = mpiapp.run(job, tmp_path_factory.mktemp("floor") / "run", analysis=False)
    return sorted(results, key=lambda ensemble: ensemble.stated_floor)


def test_the_same_trajectories_hold_other_droplets(both):
    usual, raised = both
    assert np.array_equal(usual.snapshots, raised.snapshots)
    for ensemble, floor in ((usual, 1), (raised, 3)):
        recounted = np.apply_along_axis(largest_run, 2, ensemble.snapshots, floor)
        assert np.array_equal(ensemble.largest, recounted)


def test_a_dense_start_no_longer_passes_at_once(both):
    usual, raised = (np.isfinite(ensemble.first_passage[:, -1]).mean() for ensemble in both)
    assert (usual, raised) == (1, 0)


def test_each_floor_has_its_series(both):
    assert [series.parameters.get("droplet_floor") for series in series_of(both)] == [None, 3]


def test_the_stationary_mean_follows_the_floor():
    keys = DENSE | {"sites": 12, "duration": 1, "droplet_floor": 37}
    with pytest.warns(UserWarning, match="never reached"):
        ensemble = mpiapp.simulate(**keys)
    assert stationary_largest(ensemble).mean == 0


def test_at_density_one_the_rule_gives_the_usual_ensemble():
    usual, stated, raised = (
        expand(DENSE | {"density": 1, "droplet_floor": floor}, 0)[0].key for floor in (None, 1, 2)
    )
    assert usual == stated != raised


def test_it_is_refused_where_a_droplet_is_one_site():
    with pytest.raises(mpiapp.InputError, match="each site is a droplet of its own"):
        expand(DENSE | {"model": "zrp", "droplet_floor": 2}, 0)
