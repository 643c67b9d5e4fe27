"""Conditions hold when their definitions say so, on every kernel and with both recorders."""

from dataclasses import asdict
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import spsolve

from mpiapp.api import run_batch, run_ensemble
from mpiapp.engine.batch import Batch
from tests.engine.cases import KERNELS, explosive, pfss, zrp

pytestmark = pytest.mark.slow  # Conditions compile each kernel anew.


def droplets(m, floor, is_chain):
    """The mass and the centre of each droplet, from the largest down."""
    if not floor:
        return sorted(((mass, site) for site, mass in enumerate(m) if mass), key=lambda d: -d[0])
    m = np.r_[m, 0] if is_chain else m
    found, run = [], []
    for site in range(m.argmin() - len(m), m.argmin()):
        run = [*run, site] if m[site] >= floor else []
        if run and (site + 1 == m.argmin() or m[site + 1] < floor):
            found.append((m[run].sum(), np.dot(m[run], run) / m[run].sum() % len(m)))
    return sorted(found, key=lambda d: -d[0])


def variables(m, start, system):
    lattice = system.lattice
    now, then = (droplets(each, system.droplet_floor, lattice.is_chain) for each in (m, start))
    largest, second, *_ = [mass for mass, _ in now] + [0, 0]
    moved = 0
    if now and then:
        a, b, shape = now[0][1], then[0][1], lattice.shape(system.sites)
        moved = abs(a - b) if lattice.is_chain else int(a != b)
        if shape:
            apart = np.subtract(*(np.unravel_index(x, shape) if shape[1:] else x for x in (a, b)))
            moved = np.minimum(abs(apart), shape[0] - abs(apart)).sum()
    return {"largest": largest, "second": second, "moved": moved}


SMALL = {
    "far": "moved >= 1.9 and largest > second + 1",
    "any": "moved != 0",
    "alone": "second < largest / 3 or not 1 < largest <= 11",
    "odd": "(sqrt(second) > 2.1) if moved < 1.1 else (min(abs(-largest), 9, L) - 2**moved < 3.3)",
}
# These masses do not fit the bytes of stream version 3.
LARGE = {f"at {k}": f"second == {k} and largest > 310" for k in (130, 188, 196, 262, 294)}
LARGE |= {"overtaken": "moved > 0", "tie": "largest == second"}
HEAVY = [[300, 0, 0, 296, 0, 0, 0, 190, 0, 0], [320, 0, 0, 190, 0, 0, 0, 135, 0, 0]]
WIDE = {"lighter": "second < 186", "joined": "second > 200", "drifted": "moved > 0.2"}
# With these alone, one site can show that no condition holds.
HOME = {"left": "moved > 0 and largest >= 10", "spread": "largest <= 7", "dip": "largest == 11"}
RING = {"sites": 12, "density": 1.5, "p_left": 0.7}
OPEN = {"lattice": "chain", "sites": 9, "p_left": 0.4, "inflow_left": 0.8, "outflow_right": 0.5}
SQUARE = {"lattice": "square", "side": 4, "density": 1.25, "p_left": 0.7}
GRAPH = {"edges": [(i, (i + k) % 9) for i in range(9) for k in (1, 3)], "density": 2}
CASES = [
    ("pack-2", zrp(), RING, SMALL),
    ("pack-2", zrp(), SQUARE, SMALL),
    ("pack-2", zrp(), GRAPH, SMALL),
    ("pack-2", zrp(), {"occupations": [0, 2, 14] + [0] * 6, "p_left": 0.7}, HOME),
    ("pack-3", zrp(), {"occupations": [0, 2, 14] + [0] * 6, "p_left": 0.7}, HOME),
    ("pack-3", zrp(), RING, SMALL),
    ("pack-3", zrp(), SQUARE, SMALL),
    ("pack-3", zrp(), {"occupations": HEAVY[0], "p_left": 1}, LARGE),
    ("pack-3", zrp(), {"occupations": HEAVY[1], "p_left": 1}, LARGE),
    ("pack-3", pfss(), RING, SMALL),
    ("pack-3", pfss(), {"occupations": HEAVY[1] + [0] * 9, "p_left": 1}, WIDE),
    ("pack-2", zrp(), OPEN, SMALL),
    ("scalar", pfss(), RING | {"lattice": "chain"}, SMALL),
    ("event-2", zrp(), RING, SMALL),
]


@pytest.mark.filterwarnings("ignore:.*no stationary state")
@pytest.mark.parametrize(("kernel", "model", "keys", "conditions"), CASES)
def test_the_times_follow_from_snapshots_at_every_check(kernel, model, keys, conditions):
    keys = keys | KERNELS[kernel]
    sweep = 1 / model.spec(**keys, duration=1).system.u_max
    spec = model.spec(**keys, times=sweep * np.arange(1, 301), snapshots=32, conditions=conditions)
    ensemble = run_ensemble(spec)
    names = {"L": ensemble.sites, "sqrt": np.sqrt}
    found = np.column_stack(list(ensemble.condition_times.values()))[:32]
    formulas = [compile(text, "", "eval") for text in conditions.values()]
    for times, path in zip(found, ensemble.snapshots, strict=True):
        values = [variables(m, path[0], spec.system) for m in path]
        holds = np.array([[eval(f, names, each) for f in formulas] for each in values])
        expected = np.where(holds.any(axis=0), ensemble.time[holds.argmax(axis=0)], np.nan)
        np.testing.assert_allclose(times, expected, atol=sweep / 10)
    assert len(np.unique(found[found > 0])) > 10


@pytest.mark.parametrize("kernel", ["pack-2", "pack-3"])
@pytest.mark.parametrize("curves", [True, False])
def test_a_condition_on_the_largest_droplet_is_a_passage_level(kernel, curves):
    keys = {"sites": 24, "density": 2, "p_left": 0.5, "curves": curves} | KERNELS[kernel]
    plain = run_ensemble(zrp().spec(**keys, passage=[0.5, 0.8]))
    conditions = {"high": "largest >= 0.8 * excess", "low": "largest / excess >= 0.5"}
    alone = run_ensemble(zrp().spec(**keys, conditions=conditions))
    assert alone.first_passage.size == 0
    np.testing.assert_array_equal(alone.condition_times["low"], plain.first_passage[:, 0])
    np.testing.assert_array_equal(alone.condition_times["high"], plain.first_passage[:, 1])
    # Whichever of a level and a condition comes later, the trajectory waits for it.
    for level, name in ((0.5, "high"), (0.8, "low")):
        both = run_ensemble(zrp().spec(**keys, passage=level, conditions={name: conditions[name]}))
        times = np.sort(np.c_[both.first_passage, both.condition_times[name]])
        np.testing.assert_array_equal(times, plain.first_passage)


START = (16, 0, 0, 0)
WAITS = {"relocation": "moved > 0 and largest >= 12", "decay": "largest <= 7"}


@cache
def master_equation(b):
    """The generator of an undriven ring, and for each state whether each of `WAITS` holds."""
    states = [START, *(s for s in product(range(17), repeat=4) if sum(s) == 16 and s != START)]
    index, rates = {s: k for k, s in enumerate(states)}, np.zeros((len(states),) * 2)
    for state, i, step in product(states, range(4), (-1, 1)):
        if state[i]:
            after = tuple(m - (j == i) + (j == (i + step) % 4) for j, m in enumerate(state))
            rates[index[state], index[after]] += (1 + b / state[i]) / 2
    holds = np.array([(max(s[1:]) >= 12, max(s) <= 7) for s in states])
    return sparse.csr_array(rates - np.diag(rates.sum(axis=1))), holds


def continuous_means(b):
    generator, holds = master_equation(b)
    return [spsolve(-generator[w][:, w], np.ones(w.sum()))[0] for w in ~holds.T]


@cache
def checked_means(has_trials):
    """The exact means for b = 4, if the conditions are seen only at the passage checks."""
    (generator, holds), sweep = master_equation(4), 1 / 5
    if has_trials:
        step, steps = sparse.csr_array(sparse.eye_array(len(holds)) + generator.T * sweep / 4), 4
    else:
        step, steps = expm(generator.T.toarray() * sweep), 1
        step = sparse.csr_array(np.where(step > 1e-10, step, 0))
    waiting, age, total = np.zeros(holds.shape), 0, np.zeros(2)
    waiting[0] = 1
    while waiting.sum() > 1e-4:
        interval = max(1, age // 1000)
        total += interval * sweep * waiting.sum(axis=0)
        for _ in range(interval * steps):
            waiting = step @ waiting
        waiting, age = waiting * ~holds, age + interval
    return total


def test_checks_come_a_little_after_the_waiting_times_of_continuous_time():
    np.testing.assert_allclose(continuous_means(4), [176.241, 105.236], atol=1e-3)
    late = checked_means(True) / continuous_means(4)
    assert ((late > 1) & (late < 1.1)).all()


@pytest.mark.parametrize(
    ("kernel", "curves"),
    [
        ("pack-2", True),
        ("pack-2", False),
        *((kernel, False) for kernel in ("pack-3", "scalar", "event-2")),
    ],
)
def test_the_mean_times_are_those_of_the_master_equation(kernel, curves):
    def distances(b):
        keys = {"occupations": START, "p_left": 0.5, "curves": curves} | KERNELS[kernel]
        spec = zrp(b).spec(**keys, conditions=WAITS, trajectories=8192)
        times = np.column_stack(list(run_ensemble(spec).condition_times.values()))
        means = times.reshape(spec.batches, -1, 2).mean(axis=1)
        error = means.std(axis=0, ddof=1) / np.sqrt(len(means))
        return abs(means.mean(axis=0) - checked_means(spec.kernel.has_trials)) / error

    assert distances(4).max() < 4
    assert distances(4.3).min() > 4


@pytest.mark.parametrize("curves", [True, False])
@pytest.mark.parametrize("kernel", ["pack-2", "pack-3"])
def test_a_batch_resumes_from_any_pause(kernel, curves):
    spec = zrp().spec(**RING | KERNELS[kernel], conditions=SMALL, curves=curves, max_time=300)
    batch, pauses = Batch(spec, 0), 0
    while not batch.advance(work=777):
        batch, pauses = Batch(spec, 0, batch.state()), pauses + 1
    assert pauses > 20
    np.testing.assert_equal(asdict(batch.record()), asdict(run_batch(spec, 0)))


def test_an_explosive_trajectory_goes_on_after_its_last_level():
    keys = {"sites": 6, "density": 3, "p_left": 1, "engine": "event", "curves": False}
    spec = explosive(1, 3).spec(**keys, passage=0.5, conditions={"all": "second == 0"}, max_time=9)
    assert np.isfinite(run_ensemble(spec).condition_times["all"]).all()


@pytest.mark.filterwarnings("ignore:.*no stationary state")
def test_an_open_chain_counts_the_particles_of_each_trajectory_anew():
    keys = {"lattice": "chain", "sites": 5, "p_left": 0.5, "inflow_left": 1, "curves": False}
    spec = zrp().spec(**keys, conditions={"full": "largest >= 9"}, max_time=90, batch_size=2048)
    assert np.isfinite(run_ensemble(spec).condition_times["full"]).all()
