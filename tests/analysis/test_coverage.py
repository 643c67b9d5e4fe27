"""An error bar means what it says: over many repeats, two of them hold the true exponent."""

import numpy as np
import pytest

from mpiapp.analysis import collapse, collapse_peaks, fit_power_law
from mpiapp.analysis.stats.power_law import fit_scales
from mpiapp.analysis.stats.scaling import Scale
from mpiapp.analysis.topics.nucleation import threshold_prior
from tests.analysis.synthetic import (
    SIZES,
    assert_coverage,
    assert_no_coverage,
    count_covered,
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


both = pytest.mark.parametrize(("estimator", "repeats"), [(by_passage, 100), (by_collapse, 40)])


@both
def test_a_pure_power_is_covered_without_padding(estimator, repeats):
    rng = np.random.default_rng(1)
    found = [estimator(passages(rng), 32) for _ in range(repeats)]
    assert_coverage(found, 2, 0.9)
    assert_no_coverage(found, 2.2, 0.9)
    assert np.median([one.delta_error for one in found]) < 0.1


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
    assert_coverage(found, 2, 0.9)
    assert_no_coverage([one.plain for one in found], 2, 0.7)


def tables(factor, sizes, noise=0.026, repeats=100, **keys):
    rng = np.random.default_rng(6)
    means = sizes**2 * factor(sizes) * rng.lognormal(0, noise, (repeats, len(sizes)))
    return [fit_power_law(sizes, means=row, errors=noise * row, **keys) for row in means]


@pytest.mark.parametrize("count", [2, 3, 4, 6])
@pytest.mark.parametrize(
    "factor",
    [
        lambda size: 1 + 8 / size**0.5,
        lambda size: 1 - 1.5 / size ** (1 / 3),
        lambda size: 1 + 20 * np.log(size) / size,
        zrp_correction,
    ],
)
def test_a_correction_of_unknown_power_is_covered(factor, count):
    found = tables(factor, SIZES[:count], repeats=50)
    assert_coverage(found, 2, 0.9)
    assert_no_coverage([one.plain for one in found], 2, 0.9)


def test_precise_small_sizes_buy_no_small_error():
    def factor(size):
        return 1 - 5 / size**0.5 + 200 / size

    fine, finer = (tables(factor, SIZES[:5], noise, 20) for noise in (1e-3, 1e-6))
    assert_coverage([*fine, *finer], 2, 0.9)
    assert finer[0].delta_error > 0.9 * fine[0].delta_error


def test_a_known_correction_shrinks_the_error_and_a_wrong_one_misses():
    known, unknown, wrong = (tables(zrp_correction, SIZES, correction=c) for c in (1, None, 2))
    assert_coverage(known, 2, 0.9)
    assert_no_coverage(wrong, 2, 0.9)
    assert (
        np.median([k.delta_error / u.delta_error for k, u in zip(known, unknown, strict=True)])
        < 0.8
    )


@pytest.mark.parametrize("count", [3, 5])
def test_the_next_size_brings_the_error_that_was_forecast(count):
    before, after = (tables(zrp_correction, SIZES[:n]) for n in (count, count + 1))
    forecast = np.mean([one.next_size.delta_error for one in before])
    assert before[0].next_size.size == SIZES[count]
    assert forecast == pytest.approx(np.mean([one.delta_error for one in after]), rel=0.15)
    assert forecast < 0.85 * np.mean([one.delta_error for one in before])


@pytest.mark.parametrize(("sizes", "packs"), [(2, 4), (3, 4), (3, 8), (6, 4)])
def test_few_packs_are_covered(sizes, packs):
    rng, sizes = np.random.default_rng(4), SIZES[:sizes]
    data = (passages(rng, trajectories=32 * packs, sizes=sizes) for _ in range(100))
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
    assert_no_coverage(found, delta + 0.35, 0.9)


def test_a_light_threshold_is_covered():
    """The driven ZRP's peak times at density 1 bend away from their limit, and back much later."""
    sizes = 320 * 2.0 ** np.arange(6)
    logs = np.log(2) * np.cumsum([0, 0.93, 0.72, 0.71, 0.64, 0.72])
    scales = [Scale(*each, 0.02) for each in zip(sizes, logs, strict=True)]
    prior = threshold_prior(dict(zip(sizes, np.sqrt(2 / 3 * sizes), strict=True)))
    assert count_covered([fit_scales(scales, prior=prior)], 1)
    assert not count_covered([fit_scales(scales)], 1)
