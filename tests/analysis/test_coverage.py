"""An error bar means what it says: over many repeats, two of them hold the true exponent."""

import numpy as np
import pytest

from mpiapp.analysis import collapse, collapse_peaks, fit_power_law
from tests.analysis.synthetic import (
    SIZES,
    assert_coverage,
    assert_no_coverage,
    grid,
    growth,
    hump,
    passages,
    zrp_correction,
)


def by_passage(own_times, pack_size):
    return fit_power_law(SIZES, own_times, pack_size)


def by_collapse(own_times, pack_size):
    return collapse(SIZES, *growth(own_times), pack_size)


both = pytest.mark.parametrize(("estimator", "repeats"), [(by_passage, 300), (by_collapse, 80)])


@both
def test_a_pure_power_is_covered_without_padding(estimator, repeats):
    rng = np.random.default_rng(1)
    found = [estimator(passages(rng), 32) for _ in range(repeats)]
    assert_coverage(found, 2, 0.9)
    assert_no_coverage(found, 2.1, 0.9)
    errors = [one.delta_error for one in found]
    assert np.median(errors) < 0.05
    assert np.median(errors) < 2 * np.std([one.delta for one in found])


@both
def test_correlated_packs_are_covered_only_if_packs_are_resampled(estimator, repeats):
    rng = np.random.default_rng(2)
    data = [passages(rng, shared=0.3) for _ in range(repeats)]
    found = [estimator(one, 32) for one in data]
    assert_coverage(found, 2, 0.9)
    assert np.median([one.widening for one in found]) > 2
    # The headline's spread between fits hides part of that mistake, and the plain fit none.
    assert_no_coverage([estimator(one, 1).plain for one in data[:40]], 2, 0.9)


@both
def test_a_strong_correction_is_covered_but_not_by_the_plain_fit(estimator, repeats):
    rng = np.random.default_rng(3)
    found = [estimator(passages(rng, zrp_correction), 32) for _ in range(repeats)]
    assert_coverage(found, 2, 0.7)
    assert_no_coverage([one.plain for one in found], 2, 0.7)


@pytest.mark.parametrize(("sizes", "packs"), [(2, 4), (3, 4), (3, 8), (6, 4)])
def test_few_packs_are_covered(sizes, packs):
    rng, sizes = np.random.default_rng(4), SIZES[:sizes]
    data = (passages(rng, trajectories=32 * packs, sizes=sizes) for _ in range(200))
    assert_coverage([fit_power_law(sizes, one, 32) for one in data], 2, 0.9)


@pytest.mark.parametrize("delta", [0, 3.5])
def test_nucleation_is_covered(delta):
    rng, sizes = np.random.default_rng(5), SIZES[:4]
    peaks = 0.1 * sizes**delta
    times = [grid(peak / 30, 30 * peak) for peak in peaks]
    # Heights that differ with size must not matter.
    means = [32 * n**0.3 * hump(t, peak) for n, t, peak in zip(sizes, times, peaks, strict=True)]

    def batches(mean):
        # Droplets live long, so a batch's count errs alike at neighbouring times.
        return rng.poisson(mean * np.interp(range(len(mean)), [0, 15, 30], rng.normal(1, 0.05, 3)))

    data = ([[batches(mean) for _ in range(8)] for mean in means] for _ in range(60))
    found = [collapse_peaks(sizes, times, curves) for curves in data]
    assert_coverage(found, delta, 0.9)
    assert_no_coverage(found, delta + 0.25, 0.9)
