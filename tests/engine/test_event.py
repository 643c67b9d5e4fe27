"""The event engine's rules on lattices that are too large for the master equation."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from mpiapp.api import run_batch, run_ensemble
from mpiapp.data.clock import Clock
from mpiapp.engine import event
from mpiapp.engine.batch import Batch
from mpiapp.engine.event import waiting
from mpiapp.engine.event.tree import fill, refresh
from mpiapp.engine.simd.vector import aligned
from mpiapp.engine.streams import lane_streams, read_state
from mpiapp.physics.rates import leaving_rates
from tests.engine.cases import custom_target, explosive, inclusion, pfss, stretched, zero_range, zrp

HUBS = [(i % 3, i) for i in range(3, 90)] + [(0, 1), (1, 2), (40, 41)]
RULES = {
    "wide-three-levels": ("RoundedRates", pfss(), {"sites": 1100, "p_left": 0.7}),
    "wide-graph": ("RoundedRates", stretched(2, 0.5), {"lattice": "graph", "edges": HUBS}),
    "sites": ("SiteRates", zrp(), {"lattice": "complete", "sites": 70, "site_rates": "0.7**i"}),
    "pairs": ("AllPairs", inclusion(0.1), {"lattice": "complete", "sites": 77}),
    "stars-hubs": ("Stars", inclusion(0.1), {"lattice": "graph", "edges": HUBS}),
    "stars-square": ("Stars", explosive(1, 1.5), {"lattice": "square", "side": 6, "p_left": 1}),
}


def spec_of(case, **keys):
    _, model, lattice = RULES[case]
    return model.spec(engine="event", streams=2, density=1, snapshots=32, **lattice, **keys)


@pytest.mark.parametrize("case", RULES)
@pytest.mark.slow
def test_pauses_samples_saves_and_shared_trees_change_no_trajectory(case, monkeypatch):
    plain = run_batch(spec_of(case, times=[3]), 0).snapshots[:, -1]
    monkeypatch.setattr(event, "TREE_BYTES", 0)
    spec = spec_of(case, times=[0.1, 0.7, 3])
    batch, resumed = Batch(spec, 0), 0
    while not batch.advance(work=30_000):
        batch, resumed = Batch(spec, 0, batch.state()), resumed + 1
    assert resumed > 4
    assert np.array_equal(batch.record().snapshots[:, -1], plain)


@pytest.mark.parametrize("case", RULES)
def test_after_many_hops_a_tree_sums_the_true_rates(case):
    spec = spec_of(case, times=[3])
    batch = Batch(spec, 0)
    while not batch.advance():
        pass
    rule, trees = batch._state.layout, batch._state.trees
    assert type(rule).__name__ == RULES[case][0]
    true = leaving_rates(spec.system, batch.record().snapshots[:, -1]).sum(axis=1)
    if isinstance(rule, event.rounded.RoundedRates):
        surplus = trees[:, -1] - true / rule.rate_unit
        assert ((surplus > 0) & (surplus <= spec.system.sites)).all()
    else:
        assert np.allclose(trees[:, 1], true, rtol=1e-12, atol=0)


@pytest.mark.slow
def test_a_proposal_that_is_turned_down_leaves_a_wide_tree_as_it_was():
    @numba.njit
    def turned_down(wide, tree, m, i):
        fill(wide, tree, m)
        if i >= 0:
            refresh(wide, tree, m, i, i)
        return tree

    system = pfss().spec(sites=40, density=2, p_left=1, duration=1).system
    wide = event.layout_for(system, streams=2)
    # What lies beyond the ring's end differs from its first site.
    m = np.array([0, *[2] * 39, 9], np.int32)[:-1]
    trees = [turned_down(wide, aligned(1, np.uint32, 256)[0], m, i) for i in range(-1, 40)]
    assert [i for i in range(40) if (trees[i + 1] != trees[0]).any()] == []


def test_a_deep_wide_tree_agrees_with_the_binary_one():
    def empty(model, streams):
        keys = {"sites": 1100, "density": 1, "p_left": 0.7, "times": [2], "snapshots": 128}
        spec = model.spec(engine="event", streams=streams, trajectories=128, **keys)
        return (run_ensemble(spec).snapshots[:, -1] == 0).mean(axis=1)

    wide = empty(pfss(), 2)
    assert stats.ttest_ind(wide, empty(pfss(), 1)).pvalue > 1e-4
    assert stats.ttest_ind(wide, empty(pfss(1, 1.1), 1)).pvalue < 1e-4


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (zero_range({"model": "custom", "rate": "3e-8 if m == 1 else 1"}, None), 3e-8),
        (zero_range({"model": "custom", "rate": "1e-10 if m == 1 else 1"}, None), 1e-10),
        (inclusion(1e-9), 1e-9),
        (custom_target("1e-4 if m == 1 and n == 0 else 1"), 1e-4),
    ],
    ids=["between-units", "below-one-unit", "inclusion", "thinned"],
)
def test_a_rare_hop_occurs_at_its_true_rate(model, rate):
    """Two particles are too far apart to meet. The first rate is 1.24 units of a rounded tree."""
    trajectories, hops = 32 * 100, 0.5
    spec = model.spec(
        sites=64, particles=2, initial="even", p_left=0.5, engine="event", streams=2,
        times=[hops / rate], trajectories=trajectories, snapshots=trajectories,
    )  # fmt: skip
    snapshots = run_ensemble(spec).snapshots
    stayed = snapshots[:, 1][snapshots[:, 0] == 1] > 0

    def p_value(hops):
        return stats.binomtest(stayed.sum(), stayed.size, special.i0e(hops)).pvalue

    assert p_value(hops) > 1e-4
    assert max(p_value(hops * 0.8), p_value(hops * 1.25)) < 1e-4


@pytest.mark.slow
def test_halting_an_explosive_condensate_keeps_its_passage_times():
    def times(gamma, curves):
        spec = explosive(0.5, gamma).spec(
            sites=10, density=1, p_left=1, engine="event", trajectories=3200, curves=curves
        )
        return run_ensemble(spec).first_passage[:, -1]

    followed = times(3, curves=True)
    assert stats.ks_2samp(followed, times(3, curves=False)).pvalue > 1e-4
    assert stats.ks_2samp(followed, times(3.2, curves=False)).pvalue < 1e-4


@pytest.mark.slow
def test_an_explosion_on_the_complete_graph_is_resolved_and_ends():
    """Its condensate emits at 1e20, and forms long before a typical site has hopped."""
    spec = explosive(1, 10).spec(lattice="complete", sites=100, density=1, curves=False)
    batch, clock = Batch(spec, 0), Clock.of(spec)
    assert any(batch.advance() for _ in range(100))
    sweeps = batch.record().first_passage[:, -1] * clock.ticks_per_time / clock.ticks_per_sweep
    assert np.median(sweeps) > 1000


def test_waiting_times_are_exponential_far_into_the_tail():
    @numba.njit
    def draw(streams, count):
        times, state = np.empty(count), read_state(streams, 0)
        for k in range(count):
            times[k], state = waiting.exponential(state)
        return times

    def p_value(times):
        edges = np.r_[np.linspace(0, 1, 100), np.linspace(1.1, 12, 110), np.inf]
        expected = -np.diff(np.exp(-edges)) * len(times)
        return stats.chisquare(np.histogram(times, edges)[0], expected).pvalue

    times = draw(lane_streams(np.random.SeedSequence(1), 1), 10**7)
    assert p_value(times) > 1e-4
    assert p_value(times * 1.005) < 1e-4
    areas = waiting.WIDTHS[1:-1] * np.diff(np.exp(-waiting.WIDTHS[1:]))
    assert np.allclose(areas, (1 + waiting.TAIL) * np.exp(-waiting.TAIL), rtol=1e-10, atol=0)
