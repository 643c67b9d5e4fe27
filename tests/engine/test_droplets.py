"""What a batch records equals a naive recount of its snapshots."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpiapp.api import run_ensemble
from mpiapp.engine.batch import Batch
from tests.engine.cases import KERNELS, Weighted, pfss, zrp


def droplets(ring, floor):
    """Each droplet as the list of its occupations. A floor of None makes every site its own."""
    ring = [int(m) for m in ring]
    if floor is None:
        return [[m] for m in ring if m]
    if min(ring) >= floor:
        return [ring]
    gap, found = ring.index(min(ring)), [[]]
    for m in ring[gap:] + ring[:gap]:
        found[-1].append(m) if m >= floor else found.append([])
    return [run for run in found if run]


def with_snapshots(spec):
    return replace(spec, sampling=replace(spec.sampling, snapshots=spec.trajectories))


def check_against_snapshots(ensemble, floor):
    assert (ensemble.snapshots.sum(axis=2) == ensemble.particles).all()
    for sample in range(len(ensemble.time)):
        masses = [
            np.array([*map(sum, droplets(r, floor)), 0]) for r in ensemble.snapshots[:, sample]
        ]
        assert ensemble.largest[:, sample].tolist() == [lane.max() for lane in masses]
        counts = [(lane[:, None] >= ensemble.thresholds).sum(axis=0) for lane in masses]
        assert np.array_equal(ensemble.droplets[:, sample], counts)
        ladder = (np.concatenate(masses)[:, None] >= ensemble.ladder_mass - 1e-9).sum(axis=0)
        assert np.array_equal(ensemble.ladder[0, sample], ladder)
    assert np.array_equal(ensemble.final_mass, ensemble.largest[:, -1])
    for ring, mass, width in zip(
        ensemble.snapshots[:, -1], ensemble.final_mass, ensemble.final_width, strict=True
    ):
        assert (mass, width) in [(sum(run), len(run)) for run in droplets(ring, floor) or [[]]]


TALL_FLOOR = Weighted(
    {"model": "custom", "p": "exp(1 if m == 0 else 0)", "K": "exp(-x)", "critical_density": 2.5},
    None,
    None,
)


@pytest.mark.slow
@settings(max_examples=120)
@given(
    case=st.sampled_from([(zrp(), None), (pfss(), 1), (pfss(J=0), None), (TALL_FLOOR, 3)]),
    sites=st.integers(3, 40),
    particles=st.integers(1, 150),
    p_left=st.sampled_from([0, 0.3, 0.5, 1]),
    initial=st.sampled_from(["random", "even", "separated", "condensed"]),
    kernel=st.sampled_from(["pack", "pack-3", "scalar", "event"]),
    threshold=st.floats(0.5, 30),
)
def test_records_equal_a_recount(case, threshold, kernel, **keys):
    model, floor = case
    keys |= KERNELS[kernel]
    spec = model.spec(**keys, times=[0.5, 10], thresholds={"a": threshold, "b": 2})
    check_against_snapshots(run_ensemble(with_snapshots(spec)), floor)


@pytest.mark.parametrize(
    ("ring", "largest", "count"),
    [([2, 1, 0, 4, 0, 3], 6, 2), ([1, 2, 1, 3, 1, 2], 10, 1), ([0, 5, 1, 1, 1, 2], 10, 1)],
    ids=["across-the-seam", "full-ring", "one-gap"],
)
def test_droplets_wrap_around(ring, largest, count):
    spec = pfss().spec(sites=6, particles=10, p_left=1, times=[1], thresholds={"any": 1})
    state = Batch(spec, 0).state()
    state["occupation"][:] = np.array(ring)[:, None]
    batch = Batch(spec, 0, state)
    assert batch.advance()
    assert (batch.record().largest[:, 0] == largest).all()
    assert (batch.record().droplets[:, 0, 0] == count).all()


@pytest.mark.parametrize("particles", [65_000, 65_536, 200_000])
@pytest.mark.parametrize(("model", "floor", "p_left"), [(zrp(), None, 1), (pfss(), 1, 0.2)])
@pytest.mark.parametrize("streams", [1, 3])
@pytest.mark.slow
def test_occupations_around_16_bits(model, floor, p_left, particles, streams):
    spec = model.spec(
        sites=9, particles=particles, p_left=p_left, initial="condensed", engine="pack",
        times=[1, 50], streams=streams, thresholds={"big": particles - 40},
    )  # fmt: skip
    ensemble = run_ensemble(with_snapshots(spec))
    check_against_snapshots(ensemble, floor)
    assert particles - 1000 < ensemble.snapshots[:, -1, 0].mean() < particles


@pytest.mark.parametrize(
    ("model", "floor", "keys"),
    [
        (zrp(), None, {"sites": 300, "p_left": 1}),
        (zrp(), None, {"lattice": "cubic", "side": 7, "p_left": 1}),
        (pfss(), 1, {"sites": 9, "p_left": 1}),
        (pfss(), 150, {"sites": 9, "p_left": 1, "droplet_floor": 150}),
    ],
)
def test_droplets_count_the_particles_that_a_byte_does_not_hold(model, floor, keys):
    spec = model.spec(**keys, particles=1500, streams=3, times=[1, 2000], thresholds={"a": 200})
    ensemble = run_ensemble(with_snapshots(spec))
    assert ensemble.snapshots.max() > 192
    check_against_snapshots(ensemble, floor)


def test_the_profile_has_the_droplets_shape():
    spec = pfss().spec(sites=6, particles=8, p_left=1, duration=0)
    state = Batch(spec, 0).state()
    state["occupation"][:] = np.array([6, 0, 0, 0, 0, 2])[:, None]
    batch = Batch(spec, 0, state)
    assert batch.advance()
    assert batch.record().final_profile[0] == pytest.approx([0.5] * 16 + [1.5] * 16)
