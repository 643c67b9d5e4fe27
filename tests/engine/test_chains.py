"""Chains on every engine: the master equation, exact stationary values, and growth without end."""

import itertools
import os
import subprocess
import sys
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from mpiapp.analysis import analyze
from mpiapp.analysis.series import series_of
from mpiapp.analysis.theory import stationary_chain
from mpiapp.api import run, run_ensemble, simulate
from mpiapp.data.clock import Clock
from mpiapp.data.kernels import mass_type
from mpiapp.engine.batch import Batch
from mpiapp.engine.chain.ends import ChainIsFull
from tests.engine.cases import Keyed, custom_target, inclusion, pfss, tunable, zrp
from tests.engine.master_equation import hotelling

slow = pytest.mark.slow
ENGINES = ["pack", pytest.param("scalar", marks=slow), pytest.param("event", marks=slow)]
ALL_ENGINES = ["pack", "scalar", "event"]
LEVEL = 1e-5
MOST = 16
"""The master equation is cut off at this number of particles."""


def chain(model, **keys):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*no stationary state")
        return model.spec(lattice="chain", **keys)


def moves(model, state, keys):
    """Yield the source, the target and the rate of each move. Index 3 stands for the outside."""
    padded, site_rates, p = (*state, 0), keys.get("site_rates", [1, 1, 1]), keys["p_left"]
    yield 3, 0, keys.get("inflow_left", 0)
    yield 3, 2, keys.get("inflow_right", 0)
    ends = (0, 3, keys.get("outflow_left", 0)), (2, 3, keys.get("outflow_right", 0))
    for i, j, factor in ((1, 0, p), (2, 1, p), (0, 1, 1 - p), (1, 2, 1 - p), *ends):
        if state[i]:
            yield i, j, factor * site_rates[i] * model.rate(padded, i, j)


def least_p_value(spec, ensemble, model, keys):
    """Compare the whole configurations of three sites with the master equation of `model`."""
    states = [each for each in itertools.product(range(MOST + 1), repeat=3) if sum(each) <= MOST]
    index = {state: k for k, state in enumerate(states)}
    matrix = sparse.dok_array((len(states), len(states)))
    for state in states:
        for i, j, rate in moves(model, state, keys):
            after = tuple(m - (k == i) + (k == j) for k, m in enumerate(state))
            if after in index:
                matrix[index[after], index[state]] += rate
                matrix[index[state], index[state]] -= rate
    matrix, snapshots, found = matrix.tocsr(), ensemble.snapshots, []
    exact = np.array([float(state == tuple(snapshots[0, 0])) for state in states])
    clock = Clock.of(spec)
    for sample, ticks in enumerate(np.diff(clock.sample_ticks), 1):
        if ensemble.engine == "event":
            exact = expm_multiply(matrix * (ticks / clock.ticks_per_time), exact)
        else:
            for _ in range(ticks):
                exact = exact + matrix @ exact / clock.ticks_per_time
        seen = np.array([index[tuple(row)] for row in snapshots[:, sample].tolist()])
        found.append(hotelling(seen.reshape(-1, 32), exact))
    return min(found)


def short_chain(model, engine, keys, batches):
    counts = {"trajectories": 32 * batches, "snapshots": 32 * batches}
    spec = chain(model, sites=3, engine=engine, times=[0.3, 1, 2.5], **counts, **keys)
    return spec, run_ensemble(spec)


OPEN = {"p_left": 0.3, "inflow_left": 0.7, "inflow_right": 0.2}
OPEN |= {"outflow_left": 0.4, "outflow_right": 1.5}


@slow
@pytest.mark.parametrize("engine", ALL_ENGINES)
@pytest.mark.parametrize(
    ("model", "wrong"), [(zrp(5), zrp(5.7)), (pfss(1, 1), pfss(1, 1.1))], ids=["zrp", "pfss"]
)
def test_configurations_follow_the_master_equation_and_no_other(model, wrong, engine):
    keys = OPEN | {"occupations": [2, 0, 1]}
    found = short_chain(model, engine, keys, 3000)
    assert least_p_value(*found, model, keys) > LEVEL
    assert least_p_value(*found, wrong, keys) < LEVEL
    for name in OPEN:
        assert least_p_value(*found, model, keys | {name: 2 * keys[name]}) < LEVEL, name


@slow
@pytest.mark.parametrize("engine", ALL_ENGINES)
@pytest.mark.parametrize(
    ("model", "keys"),
    [
        (zrp(2), OPEN | {"site_rates": [0.5, 2, 1.3]}),
        (zrp(0), {"p_left": 1, "inflow_right": 0.6, "outflow_left": 0.3}),
        (pfss(1, 0.5), {"p_left": 0.8, "occupations": [0, 1, 4]}),
        (pfss(1, 0.5), {"p_left": 0, "outflow_right": 2, "occupations": [3, 1, 1]}),
        (custom_target("(1 + 2 / m) / (1 + n)"), OPEN),
        (custom_target("m / (m + n)"), OPEN),
    ],
    ids=["site-rates", "full-drive", "closed", "draining", "product", "pairs"],
)
def test_other_rates_follow_the_master_equation(model, keys, engine):
    assert least_p_value(*short_chain(model, engine, keys, 1000), model, keys) > LEVEL


@slow
@pytest.mark.parametrize("model", [inclusion(0.5), tunable(1.2, 0.5)], ids=["inclusion", "smooth"])
def test_rates_without_a_bound_follow_the_master_equation(model):
    spec, ensemble = short_chain(model, "auto", OPEN, 1000)
    assert ensemble.engine == "event"
    assert least_p_value(spec, ensemble, model, OPEN) > LEVEL


@dataclass
class Known:
    model: Keyed
    keys: dict
    profile: dict
    trajectories: int
    current: float | None = None


def rates(*values):
    return dict(zip(OPEN, values, strict=True))


KNOWN = {
    "zrp": Known(
        zrp(5),
        {"sites": 20, **rates(0.4, 0.3, 0.1, 0.2, 0.7)},
        {0: 0.189759, 10: 0.185690, 19: 0.070118},
        1024,
        -0.150018,
    ),
    "pfss": Known(
        pfss(1, 1),
        {"sites": 3, **rates(0.3, 0.35, 0.1, 0.2, 0.8)},
        {0: 0.038411, 1: 0.039883, 2: 0.028056},
        6400,
    ),
}


@pytest.mark.parametrize(
    ("case", "engine"),
    # The scalar engine would need over a minute for the PFSS. The master equation tests it above.
    [
        ("zrp", "pack"),
        *(pytest.param("zrp", engine, marks=slow) for engine in ("scalar", "event")),
        *(pytest.param("pfss", engine, marks=slow) for engine in ("pack", "event")),
    ],
)
def test_the_stationary_state_has_the_exact_profile_and_current(case, engine):
    known = KNOWN[case]
    sampling = {"times": {"from": 200, "to": 1200, "count": 100}, "average_from": 200}
    sampling |= {
        "observables": ["profile", "current", "mean_rate"],
        "trajectories": known.trajectories,
    }
    ensemble = run_ensemble(chain(known.model, engine=engine, **known.keys, **sampling))
    exact = stationary_chain(ensemble)
    assert exact.profile[list(known.profile)] == pytest.approx([*known.profile.values()], abs=1e-6)
    assert known.current in (None, pytest.approx(exact.current, abs=1e-6))
    for name, value in vars(exact).items():
        mean, error = ensemble.average(name)
        assert np.all(abs(mean - value) < 4.5 * error), name
        assert np.any(abs(mean - 1.1 * value) > 4.5 * error), name


FILLING = {"sites": 4, "p_left": 0, "inflow_left": 3, "outflow_right": 1}


@slow
@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_a_site_grows_beyond_16_bits_and_the_longer_run_begins_like_the_shorter(engine):
    short, long = (
        chain(zrp(), engine=engine, times=times, snapshots=32, **FILLING)
        for times in ([10, 100], [10, 100, 40_000])
    )
    assert (mass_type(short.system), mass_type(long.system)) == (np.uint16, np.uint32)
    first, second = run_ensemble(short), run_ensemble(long)
    assert np.array_equal(first.snapshots, second.snapshots[:, :3])
    pile = second.snapshots[:, -1, 0]
    assert np.array_equal(pile, second.largest[:, -1])
    # 120,000 particles enter and 40,000 leave the site, each with a Poisson scatter.
    assert abs(pile - 80_000).max() < 5 * 400


@slow
@pytest.mark.parametrize(
    "model",
    [inclusion(0.5), tunable(1.2, 0.5), Keyed({"model": "custom", "rate": "m / (3 + m)"})],
    ids=["inclusion", "smooth", "rising"],
)
def test_the_size_of_the_tables_changes_no_trajectory(model):
    spec = chain(model, times=[1, 20], snapshots=32, **FILLING)
    larger = replace(spec, system=replace(spec.system, capacity=30_000))
    assert spec.system.capacity < 5000
    assert np.array_equal(run_ensemble(spec).snapshots, run_ensemble(larger).snapshots)


@pytest.mark.parametrize("engine", ENGINES)
def test_resuming_keeps_the_bits(engine):
    spec = chain(zrp(), engine=engine, sites=7, times=[5, 60], snapshots=32, **OPEN)
    batch, slices = Batch(spec, 0), 0
    while not batch.advance(333):
        batch, slices = Batch(spec, 0, batch.state()), slices + 1
    assert slices > 5
    assert np.array_equal(batch.record().snapshots, run_ensemble(spec).snapshots)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_chain_that_outgrows_its_tables_stops_with_an_error(engine):
    spec = chain(zrp(), engine=engine, duration=200, **FILLING)
    with pytest.raises(ChainIsFull):
        run_ensemble(replace(spec, system=replace(spec.system, capacity=100)))


@pytest.mark.parametrize("engine", ENGINES)
def test_particles_that_have_left_do_not_count_towards_the_capacity(engine):
    spec = chain(zrp(), engine=engine, sites=3, duration=20_000, **OPEN)
    assert spec.system.capacity < 0.5 * 20_000 * spec.system.boundaries.inflow
    assert run_ensemble(spec).largest.max() < 100


def test_the_starts_of_an_open_chain_may_differ_in_their_number_of_particles():
    starts = np.outer(np.arange(32), [1, 0, 2])
    keys = {"p_left": 0.5, "outflow_left": 1, "times": [1, 5000], "snapshots": 32}
    snapshots = run_ensemble(chain(zrp(), occupations=starts, engine="pack", **keys)).snapshots
    assert np.array_equal(snapshots[:, 0], starts)
    assert not snapshots[:, -1].any()


def test_the_analysis_of_an_open_chain_fits_no_exponent_and_says_why():
    keys = {"duration": 50, "thresholds": {"pair": 2}, "observables": "second_moment", **OPEN}
    study = analyze(run_ensemble(chain(zrp(), sites=sites, **keys)) for sites in (4, 8))
    assert not any((study.coarsening, study.nucleation, study.growth, study.ladders))
    [series] = study.series
    assert "no fixed number of particles" in series.warnings[0]
    assert [curve.size for curve in series.growth] == [4, 8]


def test_the_sizes_of_a_closed_chain_with_a_drive_form_one_series():
    keys = {"p_left": 0.3, "density": 2, "engine": "pack"}
    ensembles = [run_ensemble(chain(zrp(), sites=sites, **keys)) for sites in (4, 8)]
    assert ensembles[0].critical_density > ensembles[1].critical_density > 0
    assert len(series_of(ensembles)) == 1


@slow
@pytest.mark.parametrize("engine", ALL_ENGINES)
def test_droplets_end_at_the_ends(engine):
    keys = {"occupations": [3, 2, 0, 0, 4], "thresholds": {"any": 1}, "observables": "position"}
    ensemble = run_ensemble(chain(pfss(), engine=engine, p_left=0.5, duration=0, **keys))
    assert (ensemble.largest[0, 0], ensemble.final_mass[0], ensemble.final_width[0]) == (5, 5, 2)
    assert ensemble.droplets[0, 0, 0] == 2
    assert ensemble.observables["position"][0, 0] == pytest.approx(0.4)


@slow
@pytest.mark.parametrize("model", [zrp(), pfss()], ids=["zrp", "pfss"])
def test_the_engines_agree_on_when_a_closed_chain_condenses(model):
    def passage(**keys):
        spec = chain(model, sites=16, density=2, p_left=0.5, trajectories=2048, **keys)
        packs = run_ensemble(spec).first_passage[:, -1].reshape(-1, spec.batch_size).mean(axis=1)
        return packs.mean(), packs.std(ddof=1) / np.sqrt(len(packs))

    mean, error = passage(engine="event")
    for other, other_error in (passage(engine="pack"), passage(engine="pack", curves=False)):
        assert abs(other - mean) < 4 * np.hypot(error, other_error)


@slow
def test_no_kernel_reads_past_the_end_of_a_table():
    """Run the tests that fill the tables again, with numba checking every index.

    The pack engine is left out. Its inner loop reaches the later rows of ``pack.offsets`` through
    large indices into row 0, which stay within the array but would fail numba's check.
    """
    command = [sys.executable, "-m", "pytest", "-q", __file__, "-k", "outgrows and not pack"]
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert "2 passed" in result.stdout, result.stdout


@slow
def test_a_run_is_extended_with_the_bits_of_one_that_ran_at_once(tmp_path):
    keys = {"model": "zrp", "lattice": "chain", "sites": 6, "duration": 30, **OPEN}
    run(keys | {"trajectories": 32}, tmp_path, analysis=False)
    [extended] = run(keys | {"trajectories": 96}, tmp_path, analysis=False)
    assert np.array_equal(extended.largest, simulate(**keys, trajectories=96).largest)
    assert stationary_chain(extended).current < 0


def test_a_scan_of_boundary_rates_may_include_a_closed_and_empty_chain(tmp_path):
    scan = {"model": "zrp", "lattice": "chain", "sites": 6, "p_left": 0.3, "trajectories": 64}
    scan |= {"inflow_left": [0, 0.2], "outflow_right": [0, 1], "duration": 20, "average_from": 10}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Without an outflow, particles pile up.
        results = run(scan | {"observables": ["current", "profile"]}, tmp_path)
        averages = analyze(results).to_pandas("averages")
    assert "This part of the analysis failed" not in (tmp_path / "report.html").read_text()
    corners = set(zip(averages.inflow_left, averages.outflow_right, strict=True))
    assert corners == {(0, 0), (0, 1), (0.2, 0), (0.2, 1)}


def test_a_model_parameter_may_have_the_name_of_a_boundary_rate():
    model = {"model": "custom", "rate": "1 + inflow_left / m", "parameters": {"inflow_left": 3}}
    ends = {"lattice": "chain", "inflow_left": 0.1, "outflow_right": 1}
    [series] = series_of(
        [simulate(**model, **ends, sites=6, p_left=0, duration=2, trajectories=32)]
    )
    assert (series.parameters["model inflow_left"], series.parameters["inflow_left"]) == (3, 0.1)
