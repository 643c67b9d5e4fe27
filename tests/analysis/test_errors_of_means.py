"""Every mean has one error, which is never too small without a warning."""

import warnings
from dataclasses import replace

import networkx
import numpy as np
import pytest
from scipy import stats

from benchmarks import means as study
from mpiapp import InputError, simulate
from mpiapp.analysis import analyze, fit_power_law
from mpiapp.data.means import GroupSums, error_of_mean
from mpiapp.job.build.scan import expand
from tests.analysis.synthetic import says

RING = {"model": "zrp", "p_left": 1, "streams": 3}


def caught(call, *args, **keys):
    """The result of a call, and the text of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as found:
        return call(*args, **keys), " ".join(str(each.message) for each in found)


@pytest.mark.parametrize(("groups", "least"), [(2, 0.9), (3, 0.93), (4, 0.94), (16, 0.95)])
def test_two_errors_hold_a_normal_mean_whatever_the_correlation(groups, least):
    chance = stats.chi2.ppf((np.arange(2000) + 0.5) / 2000, groups - 1) / (groups - 1)
    variance = np.geomspace(1, 1e4, 20)[:, None]

    def coverage(error):
        return np.mean(2 * stats.norm.cdf(2 * error / np.sqrt(variance)) - 1, axis=1).min()

    assert coverage(error_of_mean(variance * chance, groups, 1)) >= least
    assert coverage(np.sqrt(variance * chance)) < least


def test_packs_that_agree_by_chance_do_not_lower_the_error():
    times = np.random.default_rng(0).gamma(4.6, 1, (4, 64))
    times = (times / times.mean(axis=1, keepdims=True)).ravel()
    point = fit_power_law([1, 2], [times, 4 * times], 64).points[0]
    assert point.error == pytest.approx(stats.sem(times))
    assert point.widening == pytest.approx(1)


def test_two_packs_give_one_error_that_is_of_use():
    ensemble = simulate(**RING, sites=100, density=1, trajectories=128)
    time, _, error = ensemble.mean("largest")
    [curve] = analyze([ensemble]).series[0].growth
    np.testing.assert_allclose(curve.error, error)
    largest = ensemble.largest[:, : len(time)]
    np.testing.assert_array_equal(ensemble.mean_of(largest)[1], error)
    ratio = error / stats.sem(largest)
    assert ratio.min() >= 1
    assert np.median(ratio) < 3


def test_a_single_pack_has_an_assumed_error_and_a_warning():
    ensemble = simulate(
        **RING, sites=20, density=1, trajectories=64, times=[9], observables="profile"
    )
    with pytest.warns(match="one correlated group"):
        _, error = ensemble.mean_of(ensemble.final_mass)
    assert error > 2 * stats.sem(ensemble.final_mass)
    assert np.isnan(ensemble.mean("profile")[2]).all()


@pytest.mark.parametrize("values", [np.ones(63), 1.0, ["a"] * 64])
def test_values_that_do_not_fit_the_trajectories_are_refused(values):
    with pytest.raises(InputError, match="each of the 64 trajectories"):
        simulate(**RING, sites=20, density=1, trajectories=64, times=[9]).mean_of(values)


def test_pooled_data_have_the_error_of_the_whole():
    values = np.random.default_rng(0).normal(size=(6 * 32, 3))
    whole, parts = GroupSums.of(values, 32), np.split(values, [32, 96])
    pooled = GroupSums.pooled([GroupSums.of(part, 32) for part in parts])
    np.testing.assert_allclose([pooled.mean, pooled.error], [whole.mean, whole.error])


@pytest.fixture(scope="module")
def starts():
    before = {"b": 0.2, "sites": 6, "particles": 12, "times": [100], "snapshots": 512}
    return caught(simulate, **RING, **before, trajectories=512)[0].snapshots[:, -1]


@pytest.mark.parametrize("keys", [{"streams": None}, {"site_rates": "0.9 if i == 0 else 1"}])
@pytest.mark.slow
def test_a_quench_onto_smaller_batches_keeps_the_earlier_packs_together(starts, keys):
    keys = RING | keys | {"times": [1], "trajectories": 512, "observables": "profile"}
    quench, warned = caught(simulate, **keys, occupations=starts)
    assert (quench.batch_size, warned) == (32, "")
    expected = GroupSums.of(starts.max(axis=1), 64).error
    assert quench.mean("largest")[2][0] == pytest.approx(expected)
    assert replace(quench, pack_size=32).mean("largest")[2][0] == pytest.approx(expected)
    assert quench.samples_of("observables/profile").sums().groups == 8


def test_starts_that_seeds_or_rows_share_count_once(starts):
    keys = RING | {"times": [1], "trajectories": 512}
    seeds = [simulate(**keys, occupations=starts, seed=seed) for seed in range(4)]
    alone, pooled = (analyze(some).series[0].growth[0] for some in (seeds[:1], seeds))
    assert pooled.error[0] == pytest.approx(alone.error[0], rel=0.05)
    repeated = simulate(**keys, occupations=np.tile(starts[:128], (4, 1)))
    assert repeated.samples_of("largest").sums().groups == 2
    alike = simulate(**keys, occupations=np.tile(starts[0], (512, 1)))
    assert alike.samples_of("largest").sums().groups == 8


@pytest.mark.parametrize("trajectories", [64, pytest.param(128, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_profile_that_still_fills_is_warned_of(trajectories):
    keys = RING | {"b": 0, "lattice": "chain", "sites": 20, "p_left": 0, "observables": "profile"}
    keys |= {"inflow_left": 0.8, "outflow_right": 1, "trajectories": 20 * trajectories}

    def warnings_in_20_runs(start):
        times = {"from": start, "to": start + 380, "count": 40}
        run = caught(simulate, **keys, times=times, average_from=start)[0]
        each = (caught(one.average, "profile")[1] for one in study.short_runs(run, trajectories))
        return sum("not yet stationary" in text for text in each)

    assert warnings_in_20_runs(20) >= 15
    assert warnings_in_20_runs(3000) <= stats.binom(20, 0.05).ppf(0.999)


def test_the_initial_state_is_averaged_only_if_it_was_asked_for():
    keys = RING | {"b": 0, "sites": 10, "density": 1, "initial": "condensed", "average_from": 0}
    keys |= {"trajectories": 512, "observables": "second_moment"}
    ensemble = simulate(**keys, times={"from": 200, "to": 600, "count": 20})
    mean, error = ensemble.average("second_moment")
    assert abs(mean - 29 / 11) < 3 * error < ensemble.mean("second_moment")[1].mean() - 29 / 11
    assert analyze([ensemble]).averages[0].quantities["second_moment"].mean == mean
    asked = simulate(**keys, times=[0, 200])
    with pytest.warns(match="not yet stationary"):
        assert asked.average("largest")[0] == pytest.approx(asked.largest.mean())


def test_a_bin_that_was_never_visited_has_an_upper_limit():
    keys = RING | {"b": 0, "sites": 20, "density": 2, "trajectories": 256, "times": [5, 6]}
    mean, error = simulate(**keys, observables="histogram").average("histogram", 5)
    assert mean[-1] == 0
    assert 2 * error[-1] == pytest.approx(3 / (256 * 20))


@pytest.mark.parametrize(
    ("rates", "sites", "realisations", "trusted"),
    [
        ("0.2 if uniform() < 0.02 else 1", 10, 8, False),
        ("0.2 if uniform() < 0.02 else 1 + uniform() / 10", 4, 16, False),
        ("0.2 if uniform() < 0.5 else 1", 4, 16, False),
        ("0.2 if uniform() < 0.5 else 1", 4, 128, True),
        ("0.2 if uniform() < 0.5 else 1", 40, 8, True),
        ("0.5 + uniform()", 4, 4, False),
        ("0.5 + uniform()", 4, 8, True),
    ],
)
def test_too_few_realisations_are_warned_of(rates, sites, realisations, trusted):
    keys = RING | {"site_rates": rates, "sites": sites, "density": 1, "times": [10]}
    ensemble, at_once = caught(simulate, **keys, trajectories=32 * realisations)
    texts = at_once, caught(ensemble.mean, "largest")[1], *analyze([ensemble]).series[0].warnings
    assert sum("too few realisations" in text for text in texts) == (0 if trusted else 3)


def test_a_graph_function_that_ignores_its_generator_is_warned_of():
    def warning(graph):
        keys = {"model": "zrp", "sites": 12, "density": 1, "times": [10], "streams": 3}
        return caught(simulate, **keys, edges=graph, trajectories=256)[1]

    assert "from `rng`" in warning(lambda n, rng: networkx.barabasi_albert_graph(n, 2, seed=42))
    assert not warning(lambda n, rng: networkx.barabasi_albert_graph(n, 2, seed=rng))


def test_packs_that_often_sit_in_one_state_are_warned_of():
    def warning(p_left):
        keys = RING | {"lattice": "chain", "sites": 4, "particles": 6, "p_left": p_left}
        return caught(simulate, **keys, times=range(30, 130, 4), trajectories=128)[1]

    assert "all in the same state" in warning(0.8)
    assert not warning(0.5)


def test_one_realisation_is_left_out_of_a_fit():
    keys = RING | {"site_rates": "1 + uniform()", "density": 2, "passage": 0.5, "trajectories": 32}
    runs = [caught(simulate, **keys, sites=n, critical_density=0.5)[0] for n in (8, 12)]
    assert says(analyze(runs).coarsening[0].first_passage, "Left out L = 8, 12")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (
            {"occupations": [1, 0, 0], "outflow_left": 1, "times": [1]},
            "only 4 attempted hops",
        ),
        ({"sites": 3, "p_left": 0, "inflow_left": 10, "times": [5]}, "variance that is too small"),
    ],
)
def test_a_fixed_time_for_each_trial_is_warned_of_where_it_matters(keys, cause):
    keys = RING | keys | {"b": 0, "lattice": "chain", "trajectories": 8192}
    warned = caught(expand, keys, 0)[1]
    assert cause in warned
    assert 'engine = "event"' in warned
    assert cause not in caught(expand, keys | {"engine": "event"}, 0)[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["streams = 3", "quench, event engine"])
def test_two_errors_hold_the_exact_values_unless_packs_are_ignored(name):
    case, runs = study.CASES[name], 100
    run, truth = study.long_run(case, 4 * 64 * runs, seed=0), study.exact(case)
    fewest = stats.binom(runs, 0.9).ppf(1e-3) / runs
    for groups in 2, 4:
        held, warned, _ = study.coverage(run, truth, groups, runs)
        assert held.min() >= fewest
        assert warned.max() < 0.1
    as_independent = replace(run, pack_size=1, starts_digest="")
    errors = as_independent.mean_of(run.observables["second_moment"][:, 1])[1] * np.sqrt(runs)
    means = run.observables["second_moment"][:, 1].reshape(runs, -1).mean(axis=1)
    assert np.mean(abs(means - truth[0]) < 2 * errors) < fewest
