"""Averages over time and vector observables, from the job's keys to the user's arrays."""

import numpy as np
import pytest
from scipy import stats

import mpiapp
from mpiapp.data.averaging import Samples
from mpiapp.data.independence import Groups
from mpiapp.data.means import error_of_mean
from mpiapp.data.observables import BUILT_IN
from mpiapp.errors import InputError
from mpiapp.job.build.scan import expand

RING = {"model": "zrp", "sites": 12, "density": 1, "p_left": 0.8, "trajectories": 128}
WINDOW = {"times": {"from": "L**2", "to": "3 * L**2", "count": 9}, "average_from": "L**2"}
VECTORS = ["profile", "correlation", "histogram"]


def ends(occupations):
    return occupations[:, [0, 1, -1]]


@pytest.fixture(scope="module")
def ensemble():
    observables = [*VECTORS, "current", ends]
    return mpiapp.simulate(**RING, **WINDOW, observables=observables, snapshots=128)


def direct_correlation(m):
    shifts = range(m.shape[-1] // 2 + 1)
    return np.stack([(m * np.roll(m, -r, axis=-1)).sum(axis=-1) for r in shifts], axis=-1)


def from_snapshots(ensemble, name):
    """The quantity for each trajectory and time, computed from its definition."""
    m = ensemble.snapshots
    return {
        "profile": lambda: m,
        "correlation": lambda: direct_correlation(m) / 12,
        "histogram": lambda: (m[..., None] == np.arange(13)).mean(axis=2),
        "current": lambda: 0.6 * np.where(m > 0, 1 + 5 / np.maximum(m, 1), 0).mean(axis=2),
        "ends": lambda: m[:, :, [0, 1, -1]],
        "largest": lambda: m.max(axis=2),
    }[name]()


@pytest.mark.parametrize("name", [*VECTORS, "current", "ends", "largest"])
def test_means_and_averages_follow_from_the_configurations(ensemble, name):
    values = from_snapshots(ensemble, name)

    def expected(rows):
        packs = rows.reshape(4, 32, *rows.shape[1:]).mean(axis=1)
        # Of a vector that is stored as a sum over each batch, no single trajectory is known.
        single = 0 if name in VECTORS else stats.sem(rows) ** 2
        error = error_of_mean(stats.sem(packs) ** 2, 4, single)
        limit = 1.5 / 128 / (1 if name == "profile" else 12) if name in VECTORS else 0
        return packs.mean(axis=0), np.where(packs.any(axis=0), error, limit)

    time, *found = ensemble.mean(name)
    np.testing.assert_allclose(time, [0, *np.linspace(144, 432, 9)])
    np.testing.assert_allclose(found, expected(values), atol=1e-12)
    for start, first in (None, 1), (200, 3):
        late = values[:, first:].mean(axis=1)
        np.testing.assert_allclose(ensemble.average(name, start), expected(late), atol=1e-12)


def test_observing_changes_no_trajectory_and_the_window_no_key(ensemble):
    plain = mpiapp.simulate(**RING, times=WINDOW["times"])
    np.testing.assert_array_equal(plain.largest, ensemble.largest)
    assert expand(RING | WINDOW, 0)[0].key == expand(RING | {"times": WINDOW["times"]}, 0)[0].key
    with pytest.raises(InputError, match="no `average_from`"):
        plain.average("largest")


def test_a_sample_that_was_rounded_to_before_the_start_still_counts():
    early = mpiapp.simulate(**RING, times=[10.003], average_from=10.003)
    assert early.time[1] < 10.003
    assert early.average("largest")[0] == early.largest[:, 1].mean()


def test_vectors_reach_xarray_and_sums_are_not_stored_for_each_trajectory(ensemble):
    frame = ensemble.to_xarray()
    assert dict(frame["profile"].sizes) == {"batch": 4, "time": 10, "site": 12}
    assert dict(frame["correlation"].sizes) == {"batch": 4, "time": 10, "distance": 7}
    assert dict(frame["ends"].sizes) == {"trajectory": 128, "time": 10, "ends_component": 3}


@pytest.mark.parametrize("sites", [7, 64])
@pytest.mark.parametrize("particles", [4000, 10**7])
def test_the_correlation_is_exact_up_to_the_largest_occupations(sites, particles):
    rng = np.random.default_rng(0)
    m = rng.multinomial(particles, rng.dirichlet(np.full(sites, 0.003), 128))
    system = expand(RING | {"sites": sites}, 0)[0].system
    measured = BUILT_IN["correlation"].measure(m, system)
    np.testing.assert_array_equal(measured, direct_correlation(m).sum(axis=0))


@pytest.mark.parametrize("rate", ["m * (1 + n)", "m + n * m**2 + 1"])
def test_the_current_uses_the_target_on_each_side(rate):
    keys = RING | {"model": "custom", "rate": rate, "site_rates": "1 + i", "duration": 1}
    m = np.random.default_rng(0).multinomial(12, np.full(12, 1 / 12), 32)

    def hops(shift):
        return (m > 0) * (1 + np.arange(12)) * eval(rate, {"m": m, "n": np.roll(m, shift, 1)})

    measured = BUILT_IN["current"].measure(m, expand(keys, 0)[0].system)
    np.testing.assert_allclose(measured, (0.8 * hops(1) - 0.2 * hops(-1)).mean(axis=1))


@pytest.mark.parametrize("trajectories", [32, 64, 512])
def test_a_window_that_is_not_stationary_is_warned_of(trajectories):
    keys = RING | {"sites": 400, "trajectories": trajectories, "observables": "second_moment"}
    relaxing = mpiapp.simulate(**keys, times={"from": 0, "to": 400, "count": 10})
    with pytest.warns(UserWarning, match="not yet stationary"):
        relaxing.average("second_moment", start=0)


@pytest.mark.parametrize("packs", [1, 2, 8])
def test_stationary_noise_is_rarely_taken_for_a_drift(packs):
    noise = np.random.default_rng(0).normal(size=(300, packs * 32, 4, 5))
    groups, most = Groups(packs * 32, 32), stats.binom(300, 0.05 if packs < 8 else 1e-3).ppf(0.999)
    assert sum(Samples(np.arange(4.0), values, groups).drifts(0) for values in noise) <= most
    assert not Samples(np.arange(7.0), np.full((packs * 32, 7), 0.1), groups).drifts(0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"average_from": "4 * L**2"}, "last sample is at 432, so there is nothing to average"),
        ({"max_time": 100}, "nothing to average"),
        ({"average_from": -1}, "0 or more"),
        ({"times": {"from": 1, "to": 2}}, "exactly `from`, `to` and `count`"),
        ({"times": {"from": "L", "to": 5, "count": 3}}, "`from` is 12 and `to` is 5"),
        ({"times": {"from": 1, "to": 500, "count": 1}}, "`count` is 1"),
        ({"times": {"from": 1, "to": 500, "count": 2.5}}, "not a whole number"),
        ({"times": None, "curves": False}, "`average_from` is given"),
        ({"lattice": "complete", "p_left": None, "observables": "current"}, "defined on a ring"),
        ({"lattice": "square", "sites": 16, "observables": "correlation"}, "defined on a ring"),
        ({"sites": 10**5, "trajectories": 10**5, "observables": "profile"}, "one observable takes"),
        ({"observables": {"f": lambda m: m[:, :0]}}, r"shape \(32, 0\)"),
        ({"observables": {"f": lambda m: m[:, :, None]}}, r"shape \(32, 12, 1\)"),
        ({"observables": {"f": lambda m: m[:, : m.max()]}}, "when it was first called"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        mpiapp.simulate(**(RING | WINDOW | keys))


@pytest.mark.parametrize("start", [1000, -1, "L", float("nan"), [1, 2]])
def test_a_bad_start_is_refused(ensemble, start):
    with pytest.raises(InputError, match="432"):
        ensemble.average("current", start)
