"""A trajectory depends on the seed, the physics, the engine and its index, and on nothing else."""

import os
import subprocess
import sys
from dataclasses import asdict
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest

from mpiapp.api import run_batch, run_ensemble
from mpiapp.engine.batch import Batch
from mpiapp.engine.simd.cpu import vector_width
from mpiapp.engine.streams import Purpose, seed_sequence
from tests.engine import digests, reference
from tests.engine.cases import (
    KERNELS,
    Keyed,
    custom_rate,
    custom_target,
    inclusion,
    pfss,
    tunable,
    zrp,
)

PILE = {"initial": "condensed"}
BOUNDED = custom_target("(1 + 3 / m) * (1 + 2 / (n + 1))")


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def test_the_reference_splitmix_is_the_published_one():
    assert reference.splitmix64(0, 0) == 0xE220A8397B1DCDAF


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (zrp(), {"sites": 7, "particles": 300, "p_left": 0.7}),
        slow(zrp(), {"sites": 5, "particles": 70_000, "p_left": 1, "initial": "condensed"}),
        (pfss(), {"sites": 9, "particles": 20, "p_left": 0.5}),
        slow(pfss(), {"sites": 3, "particles": 200_000, "p_left": 0.2, "initial": "even"}),
        (custom_rate(), {"sites": 6, "particles": 900, "p_left": 0}),
        slow(tunable(0.6, 0.3), {"sites": 9, "particles": 99, "p_left": 0.6, **PILE}),
        slow(zrp(), {"sites": 1_000_003, "particles": 60_000, "p_left": 1}),
    ],
    ids=["zrp", "zrp-wide", "pfss", "pfss-wide", "custom", "tunable", "long-ring"],
)
@pytest.mark.parametrize("streams", [1, 2])
def test_the_pack_kernel_equals_its_plain_definition(model, keys, streams):
    assert_equals_reference(model, keys | {"streams": streams})


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (zrp(), {"lattice": "square", "side": 3, "p_left": 0.8}),
        (zrp(), {"lattice": "cubic", "side": 2, "p_left": 0}),
        (zrp(), {"lattice": "complete", "sites": 100_003}),
        (pfss(), {"sites": 4, "p_left": 0.3, "site_rates": [1, 0.4, 2, 1e-5]}),
        (inclusion(0.5), {"lattice": "graph", "edges": [(0, 1), (1, 2), (1, 3), (2, 3)]}),
        (custom_target("1 + 4 * (m > n + 1) + n / m"), {"sites": 5, "p_left": 0.6}),
    ],
    ids=["square", "cubic", "complete", "slow-sites", "graph", "no-product"],
)
def test_the_pack_kernel_equals_its_plain_definition_on_every_lattice(model, keys):
    assert_equals_reference(model, keys | {"particles": 300})


def rate(formula):
    return Keyed({"model": "custom", "rate": formula})


@pytest.mark.parametrize(
    ("model", "keys", "crossed"),
    [
        (zrp(), {"sites": 40, "particles": 140, "p_left": 0.7, **PILE}, [128]),
        slow(zrp(), {"sites": 7, "particles": 1100, "p_left": 0.7}, [128]),
        (zrp(0.2), {"sites": 5, "particles": 950, "p_left": 1}, [128, 256]),
        (zrp(0.2), {"lattice": "square", "side": 3, "particles": 9 * 128, "p_left": 0.8}, [128]),
        (zrp(0.2), {"lattice": "cubic", "side": 2, "particles": 8 * 250, "p_left": 0}, [256]),
        (zrp(), {"lattice": "complete", "sites": 30, "particles": 265, **PILE}, [256]),
        (pfss(), {"sites": 9, "particles": 20, "p_left": 0.5}, []),
        (pfss(), {"sites": 4, "particles": 4 * 128, "p_left": 0.2}, [128]),
        (pfss(), {"sites": 4, "particles": 4 * 256, "p_left": 1}, [256]),
        slow(tunable(0.6, 0.3), {"sites": 9, "particles": 300, "p_left": 0.6, **PILE}, []),
        slow(zrp(), {"sites": 30_011, "particles": 60_000, "p_left": 1}, []),
        slow(zrp(), {"sites": 2000, "particles": 70_000, "p_left": 1, **PILE}, []),
        slow(zrp(-0.5), {"sites": 3, "particles": 3 * 2**15, "p_left": 0.5}, [2**15]),
        slow(pfss(), {"sites": 3, "particles": 3 * 2**16, "p_left": 0, "initial": "even"}, [2**16]),
        slow(pfss(-1, -0.5), {"sites": 6, "particles": 30, "p_left": 0.3}, []),
        slow(tunable(1.2, 0.5), {"sites": 6, "particles": 3, "p_left": 0.5}, []),
        slow(rate("1 + m * exp(-m / 4)"), {"sites": 6, "particles": 40, "p_left": 0.4}, []),
        slow(rate("1 + (m == 2) + 2 * (m == 5)"), {"sites": 6, "particles": 20, "p_left": 1}, []),
        slow(rate("1 if m < 128 else 0.999"), {"sites": 4, "particles": 500, "p_left": 1}, [128]),
        slow(BOUNDED, {"lattice": "square", "side": 3, "particles": 30, "p_left": 1}, []),
    ],
)  # fmt: skip
def test_version_3_equals_its_plain_definition(model, keys, crossed):
    """`crossed` lists the occupations that the sites must pass often, in both directions."""
    keys = keys | {"streams": 3, "engine": "pack", "trajectories": 64, "snapshots": 64}
    system, trials = model.spec(**keys, duration=1).system, 8000
    samples = 50 if crossed else 1
    times = np.linspace(0, trials, samples + 1)[1:] / (system.sites * system.u_max)
    spec = model.spec(**keys, times=times)
    snapshots = run_batch(spec, 0).snapshots
    assert np.array_equal(snapshots[:, -1], reference.pack_trials(spec, snapshots[:, 0], trials)[0])
    for occupation in crossed:
        changes = np.diff(1 * (snapshots >= occupation), axis=1)
        assert min((changes > 0).sum(), (changes < 0).sum()) > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [zrp(), pfss(), tunable(0.6, 0.3)], ids=["zrp", "pfss", "tunable"]
)
def test_version_3_uses_the_bits_beyond_the_first_16(model):
    keys = {"sites": 40, "particles": 200, "p_left": 0.5, "streams": 3}
    assert_equals_reference(model, keys, trials=80_000)


def assert_equals_reference(model, keys, trials=20_000):
    system = model.spec(**keys, duration=1).system
    time = trials / (system.sites * system.u_max)
    spec = model.spec(**keys, engine="pack", times=[time], trajectories=64, snapshots=64)
    snapshots = run_batch(spec, 0).snapshots
    expected, close_calls = reference.pack_trials(spec, snapshots[:, 0], trials)
    assert close_calls > 0, "the rare paths were never taken"
    assert np.array_equal(snapshots[:, 1], expected)


@pytest.mark.parametrize(
    "name",
    # No other quick test needs the kernels of the slow cases, which take long to compile.
    [
        pytest.param(name, marks=[pytest.mark.slow] * name.startswith(("passages", "tunable")))
        for name in digests.CASES
    ],
)
def test_streams_never_change(name):
    assert digests.digest(name) == digests.RELEASED[name]


# The kernels have code for three widths. A CPU can also run that of the narrower ones.
WIDTHS = {"generic": ("generic", ""), "AVX2": ("haswell", "+avx2,+bmi2,+fma"), "AVX-512": None}
NARROWER = list(takewhile(lambda width: width != vector_width(), WIDTHS)) or ["generic"]


@pytest.mark.parametrize("width", NARROWER)
@pytest.mark.parametrize("expected", digests.BY_VERSION, ids=["1", "2", "3"])
@pytest.mark.slow
def test_other_cpus_give_the_same_bits(width, expected):
    cpu, features = WIDTHS[width]
    done = subprocess.run(
        [sys.executable, "-m", "tests.engine.digests", *expected],
        env=os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": features},
        cwd=Path(__file__).parents[2], capture_output=True, text=True,
    )  # fmt: skip
    assert done.returncode == 0, done.stdout + done.stderr
    assert width in done.stdout
    assert done.stdout.count("is the same") == len(expected)


@pytest.mark.parametrize("engine", KERNELS)
def test_sampling_changes_nothing(engine):
    ring = {"sites": 30, "density": 1, "p_left": 1, "snapshots": 32, **KERNELS[engine]}
    fine = run_ensemble(pfss().spec(**ring, duration=100, samples_per_decade=50))
    coarse = run_ensemble(pfss().spec(**ring, times=[10, 100], thresholds={"big": 5}))
    assert np.array_equal(fine.snapshots[:, np.isin(fine.time, coarse.time)], coarse.snapshots)
    assert np.array_equal(fine.first_passage, coarse.first_passage, equal_nan=True)
    assert np.isfinite(fine.first_passage).any()


@pytest.mark.parametrize("engine", KERNELS)
def test_a_batch_resumes_from_any_pause(engine):
    spec = pfss().spec(
        sites=30, density=1, p_left=1, **KERNELS[engine], snapshots=3, thresholds={"big": 5}
    )
    batch, pauses = Batch(spec, 0), 0
    while not batch.advance(work=2111):
        batch, pauses = Batch(spec, 0, batch.state()), pauses + 1
    assert pauses > 50
    finished = Batch(spec, 0, batch.state())
    assert finished.advance()
    np.testing.assert_equal(asdict(finished.record()), asdict(run_batch(spec, 0)))


def test_seeds_physics_and_batches_get_their_own_streams():
    ring = {"sites": 30, "density": 1, "p_left": 1}
    specs = [zrp().spec(**ring), zrp().spec(**ring, seed=2), zrp(5.001).spec(**ring)]
    places = [(s, b, p) for s in specs for b in (0, 1, 2**32, 2**32 + 1) for p in Purpose]
    words = {
        seed_sequence(s.stream_key, b, p).generate_state(1, np.uint64)[0] for s, b, p in places
    }
    assert len(words) == len(places)
