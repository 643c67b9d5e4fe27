"""An error bar means what it says: over many repeats, two of them hold the true exponent."""

from functools import partial

import numpy as np
import pytest
from scipy.stats import binom

from mpiapp.analysis import collapse, collapse_peaks, fit_power_law
from mpiapp.analysis.stats.corrections import Prior
from mpiapp.analysis.stats.power_law import fit_log_values
from mpiapp.analysis.stats.scaling import LogValue, forecast_error
from mpiapp.analysis.topics.nucleation import threshold_prior
from mpiapp.data.means import GroupSums
from tests.analysis.synthetic import (
    SIZES,
    assert_coverage,
    assert_no_coverage,
    count_covered,
    grid,
    growth,
    hump,
    merged_packs,
    passages,
    says,
    wide_packs,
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
@pytest.mark.slow
def test_correlated_packs_are_covered_only_if_packs_are_resampled(estimator, repeats):
    rng = np.random.default_rng(2)
    data = [passages(rng, shared=0.3) for _ in range(repeats)]
    found = [estimator(one, 32) for one in data]
    assert_coverage(found, 2, 0.9)
    assert np.median([one.widening for one in found]) > 2
    # The headline's systematic error would partly hide this mistake, so test the plain fit.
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
@pytest.mark.slow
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


@pytest.mark.slow
def test_a_known_correction_shrinks_the_error_and_a_wrong_one_misses():
    known, unknown, wrong = (tables(zrp_correction, SIZES, correction=c) for c in (1, None, 2))
    assert_coverage(known, 2, 0.9)
    assert_no_coverage(wrong, 2, 0.9)
    assert (
        np.median([k.delta_error / u.delta_error for k, u in zip(known, unknown, strict=True)])
        < 0.8
    )


@pytest.mark.parametrize("count", [3, 5])
@pytest.mark.slow
def test_the_next_size_brings_the_error_that_was_forecast(count):
    before, after = (tables(zrp_correction, SIZES[:n]) for n in (count, count + 1))
    forecast = np.mean([one.next_size.delta_error for one in before])
    assert before[0].next_size.size == SIZES[count]
    assert forecast == pytest.approx(np.mean([one.delta_error for one in after]), rel=0.15)
    assert forecast < 0.85 * np.mean([one.delta_error for one in before])


@pytest.mark.parametrize(("sizes", "packs"), [(2, 4), (3, 4), (3, 8), (6, 4)])
@pytest.mark.slow
def test_few_packs_are_covered(sizes, packs):
    rng, sizes = np.random.default_rng(4), SIZES[:sizes]
    data = (passages(rng, trajectories=32 * packs, sizes=sizes) for _ in range(100))
    assert_coverage([fit_power_law(sizes, one, 32) for one in data], 2, 0.9)


@pytest.mark.parametrize("packs", [2, 4])
@pytest.mark.parametrize("draw", [partial(wide_packs, ratio=5), merged_packs], ids=["5", "merged"])
def test_few_wide_packs_are_covered_unless_they_are_ignored(packs, draw):
    rng, repeats = np.random.default_rng(8), 300
    data = [draw(rng, packs) for _ in range(repeats)]

    def p_value(pack_size):
        found = [GroupSums.of(values, pack_size) for values in data]
        return binom.cdf(sum(abs(one.mean - 1) < 2 * one.error for one in found), repeats, 0.92)

    assert p_value(1) < 1e-4 < 1e-3 < p_value(128)


def wide_series(packs, ratios=(1.2,) * 4):
    rng = np.random.default_rng(9)
    each = zip(SIZES[:4], packs, ratios, strict=True)
    return [size**2 * wide_packs(rng, count, ratio=ratio) for size, count, ratio in each]


@pytest.mark.parametrize("packs", [(16, 16, 8, 2), (2, 2, 2, 2)])
def test_few_wide_packs_enter_the_fit(packs):
    fit = fit_power_law(SIZES[:4], wide_series(packs), 128)
    assert len(fit.points) == 4
    assert count_covered([fit], 2)
    assert not says(fit, "group")


def test_single_packs_say_that_their_correlation_is_assumed():
    fit = fit_power_law(SIZES[:4], wide_series([1] * 4), 128)
    assert says(fit, "one correlated group", "assumes")
    assert count_covered([fit], 2)
    assert fit.widening is None


def test_one_more_trajectory_is_not_a_second_pack():
    fit = fit_power_law(SIZES[:4], [times[:129] for times in wide_series([2] * 4)], 128)
    assert says(fit, "one correlated group", "assumes")


@pytest.mark.parametrize("packs", [1, 2, 3])
def test_a_few_packs_whose_lanes_merged_are_left_out(packs):
    fit = fit_power_law(SIZES[:4], wide_series([8, 8, 8, packs], (1, 1, 1, 128)), 128)
    assert [point.size for point in fit.points] == [100, 200, 400]
    assert says(fit, "size 800", "4 independent groups")


def test_two_wide_packs_of_curves_are_covered_unless_they_are_ignored():
    rng, sizes = np.random.default_rng(10), SIZES[:4]
    data = [growth([n**2 * wide_packs(rng, 2, 64, 12) for n in sizes]) for _ in range(20)]
    found = [collapse(sizes, *one, 64).plain for one in data]
    assert binom.cdf(count_covered(found, 2), len(found), 0.95) > 1e-3
    assert_no_coverage([collapse(sizes, *one, 1).plain for one in data], 2, 0.95)


@pytest.mark.parametrize("count", [3, 6])
def test_the_statistical_error_is_the_scatter_of_the_exponent(count):
    found = tables(zrp_correction, SIZES[:count], noise=0.01)
    names = "delta", "statistical_error", "systematic_error", "delta_error"
    delta, statistical, systematic, total = ([getattr(f, name) for f in found] for name in names)
    scatter = pytest.approx(np.std(delta), rel=3 / np.sqrt(2 * len(found)))
    assert np.mean(statistical) == scatter
    assert np.mean(total) != scatter
    assert np.hypot(statistical, systematic) == pytest.approx(total)


def test_the_corrected_curve_covers_a_larger_size_which_the_plain_fit_misses():
    found, size = tables(zrp_correction, SIZES[:4], repeats=40), 4 * SIZES[3]
    truth = size**2 * zrp_correction(size)
    assert found[0].corrected.size[-1] == pytest.approx(size)
    value, error = np.array([(f.corrected.value[-1], f.corrected.error[-1]) for f in found]).T
    plain = np.array([f.plain.prefactor * size**f.plain.delta for f in found])
    corrected, uncorrected = (
        binom.cdf(np.sum(abs(np.log(each / truth)) < 2 * error / value), len(found), 0.9)
        for each in (value, plain)
    )
    assert uncorrected < 1e-4 < 1e-2 < corrected


def test_the_corrected_curve_follows_the_means_and_its_slope_approaches_the_headline():
    (fit,) = tables(zrp_correction, SIZES, noise=0.001, repeats=1, correction=1)
    curve = fit.corrected
    at_sizes = np.exp(np.interp(np.log(SIZES), np.log(curve.size), np.log(curve.value)))
    assert at_sizes == pytest.approx([point.value for point in fit.points], rel=0.01)
    assert curve.slope[0] < 1.6
    assert curve.slope[-1] == pytest.approx(fit.delta, abs=0.02)
    assert curve.slope_error[-1] == pytest.approx(fit.delta_error, rel=0.1)


@pytest.mark.parametrize("correction", [None, 1])
def test_the_error_is_forecast_from_the_sizes_and_their_noise(correction):
    found = tables(np.ones_like, SIZES, repeats=30, correction=correction)
    prior = Prior(powers=(correction,)) if correction else Prior()
    reached = pytest.approx(np.median([fit.delta_error for fit in found]), rel=0.1)
    assert forecast_error(SIZES[::-1], 0.026, prior) == reached
    assert forecast_error(SIZES[:4], 0.026, prior) != reached
    assert forecast_error(SIZES[:1], 0.026, prior) == np.inf


@pytest.mark.parametrize("delta", [0, 3.5])
def test_nucleation_is_covered(delta):
    rng, sizes = np.random.default_rng(5), SIZES[:4]
    peaks = 0.1 * sizes**delta
    times = [grid(peak / 30, 30 * peak) for peak in peaks]
    # Heights that differ with size must not matter.
    means = [32 * n**0.3 * hump(t, peak) for n, t, peak in zip(sizes, times, peaks, strict=True)]

    def batches(mean):
        # Droplets live long, so a batch's count has similar errors at neighbouring times.
        return rng.poisson(mean * np.interp(range(len(mean)), [0, 15, 30], rng.normal(1, 0.05, 3)))

    data = ([[batches(mean) for _ in range(8)] for mean in means] for _ in range(60))
    found = [collapse_peaks(sizes, times, curves) for curves in data]
    assert_coverage(found, delta, 0.9)
    assert_no_coverage(found, delta + 0.35, 0.9)


def test_a_light_threshold_is_covered():
    """The driven ZRP's peak times at density 1 bend away from their limit, and back much later."""
    sizes = 320 * 2.0 ** np.arange(6)
    logs = np.log(2) * np.cumsum([0, 0.93, 0.72, 0.71, 0.64, 0.72])
    log_values = [LogValue(*each, 0.02) for each in zip(sizes, logs, strict=True)]
    prior = threshold_prior(dict(zip(sizes, np.sqrt(2 / 3 * sizes), strict=True)))
    assert count_covered([fit_log_values(log_values, prior=prior)], 1)
    assert not count_covered([fit_log_values(log_values)], 1)
