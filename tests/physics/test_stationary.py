"""The stationary theory against enumeration, its methods against each other, and long runs."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import mpiapp
from mpiapp.physics.builtin import pfss, tunable, zrp
from mpiapp.physics.stationary import Unavailable, draw, excursions, markov_chains, mean_largest
from mpiapp.physics.stationary.weights import Weights

SIGNIFICANCE = 1e-4
STRETCHED = replace(zrp(), log_site=lambda n: np.log1p(5 / np.arange(1, n + 1) ** 0.5))


def tables(model, sites, particles):
    return model.log_site(particles), model.log_bond(particles), sites


def enumerated(model, sites, particles):
    """Every configuration, and its probability."""
    bars = np.array(list(itertools.combinations(range(sites + particles - 1), sites - 1)))
    states = np.diff(bars, prepend=-1, append=sites + particles - 1) - 1
    log_p, log_k = (
        np.r_[0, -table(particles).cumsum()] for table in (model.log_site, model.log_bond)
    )
    weight = np.exp((log_p[states] + log_k[abs(states - np.roll(states, 1, axis=1))]).sum(axis=1))
    return states, weight / weight.sum()


def largest(model, states, floor=1):
    if not model.log_bond(2).any():
        return states.max(axis=1)
    from_a_gap = (np.roll(state, -state.argmin()).tolist() for state in states)
    runs = (itertools.groupby(state, lambda m: m >= floor) for state in from_a_gap)
    return np.array([max((sum(run) for wet, run in ring if wet), default=0) for ring in runs])


def p_value(drawn, model):
    """Of chi-squared over whole configurations, with the rare ones pooled."""
    states, probability = enumerated(model, drawn.shape[1], int(drawn[0].sum()))
    index = {state.tobytes(): k for k, state in enumerate(states)}
    seen = np.bincount([index[state.tobytes()] for state in drawn], minlength=len(states))
    expected = probability * len(drawn)
    rare = expected <= max(10, expected.min())
    return stats.chisquare(*(np.r_[x[~rare], x[rare].sum()] for x in (seen, expected))).pvalue


@pytest.mark.parametrize(
    ("model", "wrong", "sites", "particles", "count"),
    [
        (zrp(5), zrp(4), 7, 5, 100_000),
        (STRETCHED, zrp(5), 4, 9, 20_000),
        (pfss(1, 1), pfss(1, 1.15), 6, 7, 12_000),
        (tunable(0.6, 0.3), tunable(0.75, 0.3), 5, 10, 12_000),
        (tunable(2, 0.5), tunable(2, 0.7), 7, 8, 12_000),
    ],
)
@pytest.mark.slow
def test_draws_follow_the_weights_and_no_others(model, wrong, sites, particles, count):
    drawn = draw(*tables(model, sites, particles), count, np.random.default_rng(0))
    assert p_value(drawn, model) > SIGNIFICANCE > p_value(drawn, wrong)


@pytest.mark.parametrize(
    ("model", "sites", "particles"),
    [
        (zrp(5), 7, 9),
        (zrp(0), 3, 1),
        (zrp(-0.5), 4, 21),
        (STRETCHED, 6, 12),
        (pfss(1, 1), 8, 8),
        (pfss(1, 1), 4, 13),
        (pfss(2, 0.5), 10, 6),
        (pfss(1, 1), 3, 1),
    ],
)
def test_solved_means_equal_enumeration(model, sites, particles):
    states, probability = enumerated(model, sites, particles)
    mean, error = mean_largest(*tables(model, sites, particles), 1)
    assert abs(mean - probability @ largest(model, states)) <= 4 * error < 2e-3 * mean


@pytest.fixture
def brief(monkeypatch):
    """Shorter measurements; their errors are larger, and say so."""
    monkeypatch.setattr(markov_chains, "MEASURING_WORK", 1e7)


@pytest.mark.usefixtures("brief")
@pytest.mark.parametrize("floor", [1, 2])
@pytest.mark.slow
def test_sampled_means_equal_enumeration(floor):
    mean, error = markov_chains.mean_largest(Weights.of(*tables(tunable(0.6, 0.3), 7, 9)), floor)
    for model, agrees in ((tunable(0.6, 0.3), True), (tunable(0.75, 0.3), False)):
        states, probability = enumerated(model, 7, 9)
        assert (abs(mean - probability @ largest(model, states, floor)) < 4 * error) == agrees


@pytest.mark.usefixtures("brief")
@pytest.mark.parametrize(
    ("model", "wrong", "sites", "particles"),
    [(pfss(1, 1), pfss(1, 1.1), 150, 300), (STRETCHED, zrp(5), 200, 300)],
)
def test_the_chain_agrees_with_the_solution_on_a_large_ring(model, wrong, sites, particles):
    mean, error = markov_chains.mean_largest(Weights.of(*tables(model, sites, particles)), 1)
    for solved, agrees in ((model, True), (wrong, False)):
        exact, small = mean_largest(*tables(solved, sites, particles), 1)
        assert (abs(mean - exact) < 4 * math.hypot(error, small)) == agrees


def test_drawn_widths_are_those_of_the_transfer_recursion():
    """The width is the slowest thing to equilibrate. Draws that share a chain must not share it."""
    sites, particles = 200, 500
    drawn = draw(*tables(pfss(1, 1), sites, particles), 128, np.random.default_rng(0))
    gaps = [np.flatnonzero(np.r_[state, state] == 0) for state in drawn]
    widths = np.array([np.diff(gap).max() - 1 for gap in gaps])
    for J, agrees in ((1, True), (1.5, False)):
        by_length = excursions._converged_rings(1, J, sites, particles)[0].weight
        by_length = by_length[:, : particles // 2].sum(axis=1)
        exact = np.average(np.arange(len(by_length)) - 1, weights=by_length)
        assert (abs(widths.mean() - exact) < 4 * stats.sem(widths)) == agrees
    assert stats.f_oneway(*widths.reshape(-1, markov_chains.CHAINS).T).pvalue > SIGNIFICANCE


@pytest.mark.parametrize(("sites", "share"), [(100, 0.84), (200, 0.94), (400, 0.97), (800, 0.99)])
def test_zrp_share_of_the_excess(sites, share):
    mean, _ = mean_largest(*tables(zrp(5), sites, sites), 1)
    assert mean / (sites * 2 / 3) == pytest.approx(share, abs=0.005)


def test_a_condensate_of_probability_1e_minus_15_is_resolved():
    sites, particles = 1000, 12_000
    mean, _ = mean_largest(*tables(zrp(5), sites, particles), 1)
    # The other sites hold rho_c each, and a little more for the condensate's finite size.
    assert 0 < particles - mean - (sites - 1) / 3 < 1


@pytest.mark.parametrize(
    ("keys", "model", "wrong"),
    [
        ({"model": "zrp"}, zrp(5), zrp(4)),
        ({"model": "pfss"}, pfss(1, 1), pfss(1, 0.8)),
    ],
)
def test_long_runs_end_at_the_stationary_mean(keys, model, wrong):
    run = mpiapp.simulate(**keys, sites=40, density=1, p_left=1, trajectories=1024, times=[2000])
    packs = run.largest[:, -1].reshape(-1, 32).mean(axis=1)
    for theory, agrees in ((model, True), (wrong, False)):
        mean, error = mean_largest(*tables(theory, 40, 40), 1)
        assert (abs(packs.mean() - mean) < 4 * math.hypot(stats.sem(packs), error)) == agrees


@pytest.mark.parametrize("model", [zrp(5), tunable(2, 0.5)])
def test_draws_depend_on_the_generator_alone(model):
    def drawn(seed):
        return draw(*tables(model, 30, 30), 4, np.random.default_rng(seed))

    first = drawn(1)
    assert (drawn(2) != first).any()
    markov_chains.equilibrate.cache_clear()
    assert (drawn(1) == first).all()


def test_a_zero_rate_is_refused():
    with pytest.raises(Unavailable, match="occupation 1"):
        mean_largest(*tables(zrp(-1), 5, 5), 1)


def test_chains_that_have_not_agreed_are_refused(monkeypatch):
    monkeypatch.setattr(markov_chains, "EQUILIBRATION_WORK", 5e6)
    with pytest.raises(Unavailable, match="still disagree"):
        draw(*tables(tunable(2, 0.5), 1000, 2000), 1, np.random.default_rng(0))
