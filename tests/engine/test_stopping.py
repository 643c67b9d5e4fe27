"""When passages are seen, and when a batch stops."""

import numpy as np
import pytest

import mpiapp
from mpiapp.api import run_ensemble
from tests.engine.cases import KERNELS, zrp

RING = {"sites": 40, "density": 1, "p_left": 1}


@pytest.mark.parametrize("streams", [1, 2, 3])
def test_passages_are_the_first_checks_above_each_level(streams):
    """Checks come every sweep at first, then every 0.1 % of the time."""
    sweeps = [0]
    while sweeps[-1] < 5000:
        sweeps.append(sweeps[-1] + max(1, sweeps[-1] // 1000))
    ring = RING | {"sites": 100, "streams": streams}
    ensemble = run_ensemble(zrp().spec(**ring, times=[n / 6 for n in sweeps[1:]]))
    above = ensemble.largest[:, :, None] >= ensemble.passage_mass - 1e-9
    expected = np.where(above.any(axis=1), ensemble.time[above.argmax(axis=1)], np.nan)
    assert np.array_equal(ensemble.first_passage, expected, equal_nan=True)
    assert np.nanmax(expected) > 2000 / 6


@pytest.mark.parametrize("engine", KERNELS)
def test_each_batch_runs_for_three_mean_passage_times(engine):
    ensemble = run_ensemble(zrp().spec(**RING, **KERNELS[engine], trajectories=128))
    passage = ensemble.first_passage[:, -1].reshape(-1, ensemble.batch_size)
    last = ensemble.samples[:: ensemble.batch_size] - 1
    assert (ensemble.time[last] >= 3 * passage.mean(axis=1)).all()
    assert (
        ensemble.time[last - 1] < np.maximum(3 * passage.mean(axis=1), passage.max(axis=1))
    ).all()
    taken = np.arange(len(ensemble.time)) < ensemble.samples[:, None]
    assert np.array_equal(ensemble.largest > 0, taken)


def test_duration_is_a_floor_and_max_time_a_ceiling():
    long = run_ensemble(zrp().spec(**RING, until_condensed=True, duration=5000))
    assert long.time[-1] == 5000
    short = run_ensemble(zrp().spec(**RING, max_time=60))
    assert short.time[-1] == 60
    censored = np.where(long.first_passage <= 60, long.first_passage, np.nan)
    assert np.array_equal(short.first_passage, censored, equal_nan=True)
    assert 0 < np.isnan(censored[:, -1]).sum() < 32


def test_a_condensed_start_passes_at_once():
    ensemble = run_ensemble(zrp().spec(**RING, initial="condensed"))
    assert (ensemble.first_passage == 0).all()


def test_without_an_excess_there_are_no_levels_and_the_ladder_starts_at_all_particles():
    ensemble = run_ensemble(zrp(1).spec(**RING, duration=3))
    assert ensemble.first_passage.shape == (32, 0)
    assert ensemble.ladder_mass[[0, 4]].tolist() == [40, 20]


def test_simulate_takes_one_ensemble():
    keys = {"model": "zrp", "density": 1, "p_left": 1, "trajectories": 40, "seed": 1}
    assert mpiapp.simulate(sites=20, **keys).first_passage.shape == (64, 5)
    with pytest.raises(mpiapp.InputError, match="describe 2"):
        mpiapp.simulate(sites=[20, 30], **keys)


def test_the_event_engine_follows_the_unit_of_time():
    def mean_passage(factor):
        keys = RING | {"sites": 20, "density": 3, "engine": "event", "trajectories": 256}
        times = mpiapp.simulate(
            model="custom", rate=f"{factor} * (1 + 5 / m)", **keys
        ).first_passage
        return factor * times[:, -1].mean(), factor * times[:, -1].std() / 16

    (slow, slow_error), (fast, fast_error) = mean_passage(1e-3), mean_passage(1e9)
    assert abs(fast - slow) < 4 * np.hypot(slow_error, fast_error) < slow / 2
