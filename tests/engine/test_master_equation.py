"""Every engine follows the master equation, configuration by configuration."""

import numba
import numpy as np
import pytest
from scipy import special

from mpiapp.api import run_ensemble
from mpiapp.engine.event import sites
from tests.engine.cases import KERNELS, custom_rate, custom_weights, pfss, tunable, zero_range, zrp
from tests.engine.master_equation import p_values

LEVEL = 1e-5
"""About 250 p-values are checked, so a right engine fails for one seed in 400."""

CASES = {
    "zrp-left": (zrp(5), 1, "condensed"),
    "zrp-symmetric": (zrp(2.5), 0.5, "random"),
    "zrp-biased": (zrp(4), 0.3, "even"),
    "zrp-repulsive": (zrp(-0.5), 0.9, "separated"),
    "pfss-right": (pfss(1, 1), 0, "random"),
    "pfss-symmetric": (pfss(2, 0.5), 0.5, "even"),
    "pfss-biased": (pfss(-0.5, -0.3), 0.75, "condensed"),
    "rectangular": (tunable(0.6, 0.3), 0.8, "random"),
    "smooth": (tunable(1.2, 0.5), 0.5, "condensed"),
    "custom-rate": (custom_rate(), 0.6, "random"),
    "custom-weights": (custom_weights(), 0.1, "even"),
}


def simulate(model, p_left, initial, engine, batches):
    trajectories = batches * (64 if engine == "pack-3" else 32)
    ring = {"sites": 4, "particles": 5, "p_left": p_left, "initial": initial, **KERNELS[engine]}
    sampling = {"times": [0.2, 0.8, 3], "trajectories": trajectories, "snapshots": trajectories}
    return run_ensemble(model.spec(**ring, **sampling))


@pytest.mark.parametrize("engine", KERNELS)
@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=() if "biased" in c else pytest.mark.slow) for c in CASES]
)
def test_configurations_follow_the_master_equation(case, engine):
    model, p_left, initial = CASES[case]
    ensemble = simulate(model, p_left, initial, engine, 1000)
    assert len(ensemble.time) == 4
    assert min(p_values(ensemble, model, p_left)) > LEVEL


@pytest.mark.parametrize("engine", KERNELS)
@pytest.mark.parametrize(
    ("model", "slightly_wrong"),
    [(zrp(5), zrp(5.5)), (pfss(1, 1), pfss(1, 1.08))],
    ids=["zrp", "pfss"],
)
@pytest.mark.slow
def test_the_check_rejects_mirrored_and_slightly_wrong_rates(model, slightly_wrong, engine):
    ensemble = simulate(model, 0.7, "condensed", engine, 8000)
    assert min(p_values(ensemble, model, 0.7)) > LEVEL
    assert min(p_values(ensemble, model, 0.3)) < LEVEL
    assert min(p_values(ensemble, slightly_wrong, 0.7)) < LEVEL


@pytest.mark.parametrize("engine", KERNELS)
@pytest.mark.parametrize("p_left", [1, 0.5])
@pytest.mark.slow
def test_a_rare_hop_occurs_at_its_true_rate(p_left, engine):
    """A lone particle hops once in 1e5 trials of its site; a pair, never met here, sets u_max.

    That is 0.66 of a step of 16 random bits: rounding would give 0 or 1.5 times the rate.
    """
    rare = zero_range({"model": "custom", "rate": "1e-5 if m == 1 else 1"}, None)
    sites, time, batches = 8, 1000, 800
    lanes = 32
    if engine == "pack-3":  # Its lanes share each rare hop, so it takes more batches to see them.
        lanes, batches = 64, 3000
    spec = rare.spec(
        sites=sites, particles=sites // 4, initial="even", p_left=p_left, **KERNELS[engine],
        times=[time], trajectories=lanes * batches, snapshots=lanes * batches,
    )  # fmt: skip
    snapshots = run_ensemble(spec).snapshots
    stayed = snapshots[:, 1][snapshots[:, 0] == 1].reshape(batches, -1) > 0
    moved = 1 - stayed.mean(axis=1)
    error = moved.std(ddof=1) / np.sqrt(batches)

    def expected(chance):
        """The walk's probability to be away from its start, at a Poisson number of hops."""
        hops = chance * time
        return 1 - np.exp(-hops) * special.i0(2 * hops * np.sqrt(p_left * (1 - p_left)))

    assert abs(moved.mean() - expected(1e-5)) < 4 * error
    assert abs(moved.mean() - expected(2**-16)) > 4 * error
    assert moved.mean() > 4 * error


@pytest.mark.parametrize("model", [zrp(), pfss()], ids=["zrp", "pfss"])
@pytest.mark.parametrize("streams", [1, 2, 3])
@pytest.mark.slow
def test_event_and_pack_agree_on_passage_times(model, streams):
    def mean_passage(engine, p_left, trajectories):
        keys = {"engine": engine, "streams": streams, "trajectories": trajectories}
        spec = model.spec(sites=40, density=1, p_left=p_left, **keys)
        packs = run_ensemble(spec).first_passage[:, -1].reshape(-1, spec.batch_size).mean(axis=1)
        return packs.mean(), packs.std(ddof=1) / np.sqrt(len(packs))

    def distance(a, b):
        return abs(a[0] - b[0]) / np.hypot(a[1], b[1])

    event = mean_passage("event", 1, 1024)
    assert distance(event, mean_passage("pack", 1, 8192)) < 4
    assert distance(event, mean_passage("pack", 0.8, 8192)) > 4


def test_piles_whose_rates_overflow_a_double_collapse():
    """With beta = 2, a pile of 400 emits at exp(1600)."""
    spec = tunable(2, 0.5).spec(
        sites=4, particles=801, p_left=0.5, initial="separated", times=[1], snapshots=32
    )
    ensemble = run_ensemble(spec)
    assert (ensemble.engine, ensemble.u_max) == ("event", np.inf)
    final = ensemble.snapshots[:, 1].astype(int)
    assert (final.sum(axis=1) == 801).all()
    # A step of 6 would weigh exp(-36) against a flat ring.
    assert np.ptp(final, axis=1).max() < 6


def test_overflowing_rates_keep_their_proportions():
    """Piles of 400 and 401 emit at exp(1598) and exp(1602), times their site factors."""
    system = tunable(2, 0.5).spec(sites=4, particles=801, p_left=1, duration=1).system
    rule, m = sites.layout_for(system), np.array([400, 0, 401, 0], np.int32)
    odds = np.exp(4 + 401**0.5 - 2 * 400**0.5 + 399**0.5)
    pick = numba.njit(lambda rule, m, uniform: sites.pick_by_logs(rule, m, uniform))
    assert [pick(rule, m, factor / (1 + odds)) for factor in (0.999, 1.001)] == [0, 2]
