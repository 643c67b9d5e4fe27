"""The analysis of trajectories that the engine made."""

import numpy as np
import pytest

from mpiapp import simulate
from mpiapp.analysis import analyze
from mpiapp.analysis.display.text import series_name
from mpiapp.analysis.published import published_for
from tests.analysis.synthetic import says


def study(sizes, **keys):
    return analyze(simulate(seed=1, sites=sites, p_left=1, **keys) for sites in sizes)


def test_driven_zrp_coarsens_with_exponent_two():
    (found,) = study([8, 16, 32, 64], model="zrp", density=8, trajectories=512).coarsening
    for estimate in (found.first_passage, found.largest_collapse, found.count_collapse):
        assert abs(estimate.delta - 2) < 3 * estimate.delta_error < 0.5
        assert not estimate.warnings


@pytest.mark.slow
def test_driven_zrp_nucleates_with_exponents_zero_one_and_two():
    thresholds = {"const": 10, "sqrt": "sqrt(excess)", "lin": "excess / 40"}
    keys = {"thresholds": thresholds, "duration": "0.007 * L**2 + 500", "trajectories": 256}
    found = study([320, 640, 1280], model="zrp", density=4, **keys)
    expected = pytest.approx({"const": 0, "sqrt": 1, "lin": 2}, abs=0.2)
    assert {one.threshold: one.collapse.delta for one in found.nucleation} == expected
    assert {one.threshold: one.peak_times.delta for one in found.nucleation} == expected
    assert not found.shapes


def test_a_dense_zrp_has_no_peak_for_a_small_threshold():
    keys = {"thresholds": {"const": 10}, "duration": 300, "trajectories": 128}
    (found,) = study([320, 640], model="zrp", density=12, **keys).nucleation
    assert found.collapse.delta is None
    assert says(found.collapse, "No peak at L = 320, 640")


@pytest.mark.slow
def test_the_accidental_droplets_of_a_dense_pfss_start_are_no_nucleation():
    keys = {"thresholds": {"low": 8, "wide": "0.4 * excess"}, "duration": 100, "trajectories": 512}
    low, wide = study([300, 400], model="pfss", density=3, **keys).nucleation
    assert not wide.peaks
    assert says(wide.collapse, "accidental")
    assert says(low.collapse, "lost in the bulk")


@pytest.mark.parametrize("initial", ["condensed", "stationary"])
def test_a_start_from_a_condensate_gives_no_coarsening_exponent(initial):
    found = study([100, 200], model="zrp", density=3, trajectories=128, initial=initial)
    (one,) = found.coarsening
    for estimate in (one.first_passage, one.largest_collapse, one.count_collapse):
        assert estimate.delta is None
        assert not says(estimate, "failed")


@pytest.mark.slow
def test_the_pfss_condensate_widens_as_the_root_of_its_mass():
    keys = {"model": "pfss", "density": 2, "trajectories": 128, "duration": 1}
    (shape,) = study([100, 200, 400, 800], initial="stationary", **keys).shapes
    assert abs(shape.width.delta - 0.5) < 3 * shape.width.delta_error < 0.15
    height = shape.profiles[-1].height
    assert height.mean() == pytest.approx(1)
    assert np.all(height[[0, -1]] < height[16] / 4)

    (unsettled,) = study([100, 200], initial="condensed", **keys).shapes
    assert unsettled.width.delta is None
    assert says(unsettled.width, "before one condensate has settled")
    assert not study([100, 200], initial="random", **keys).shapes


def test_a_size_without_the_headline_level_is_named():
    keys = {"model": "zrp", "density": 3, "p_left": 1, "trajectories": 128}
    rings = {10: 0.5, 20: 0.8, 30: 0.8}
    study = analyze(simulate(sites=L, passage=[f], **keys) for L, f in rings.items())
    assert says(study.coarsening[0].first_passage, "Left out L = 10: the level 0.8")


def test_series_with_another_stated_critical_density_stay_apart():
    keys = {"model": "zrp", "density": 1, "trajectories": 128, "seed": 1}
    found = analyze(
        simulate(sites=sites, p_left=p_left, **keys, **stated)
        for stated in ({}, {"critical_density": 0.5})
        for p_left in (0.75, 1)
        for sites in (30, 60)
    )
    assert len({series_name(series) for series in found.series}) == 4
    assert [len(crossover.members) for crossover in found.crossovers] == [2, 2]
    assert [bool(published_for(one)) for one in found.coarsening] == [True, True, False, False]
    alone = analyze(found.series[-1].ensembles)
    assert alone.series[0].parameters == {"b": 5}


@pytest.mark.parametrize("snapshots", [0, 1])
def test_a_run_without_an_exponent_warns_unless_it_asked_for_pictures(snapshots):
    keys = {"model": "zrp", "sites": 50, "density": 2, "p_left": 1, "trajectories": 64}
    warnings = analyze([simulate(**keys, duration=1, snapshots=snapshots)]).warnings
    assert any("no exponent to estimate" in each for each in warnings) == (not snapshots)
