import json
import re
from types import SimpleNamespace

import pytest

from mpiapp import InputError
from mpiapp.api import run_batch
from mpiapp.commands.plan import Estimator, plan
from mpiapp.data.ensemble import assemble
from mpiapp.engine import timing
from mpiapp.engine.batch import Batch
from mpiapp.job.planning import cost, run_length
from mpiapp.job.planning.cost import Cost, advice_on_streams, batch_seconds

JOB = """
[[scan]]
model = "pfss"
J = [1, 3]
sites = 1600
density = 1
p_left = 0.5
trajectories = 320
"""


@pytest.mark.parametrize(
    ("keys", "measured"),
    [
        ({"sites": 100}, 0.0413 * 100**2),
        ({"sites": 1600}, 0.0165 * 1600**2),
        ({"sites": 200, "p_left": 0.5}, 0.0059 * 200**3),
        ({"model": "pfss", "sites": 100}, 0.058 * 100**2),
        ({"model": "pfss", "sites": 400}, 0.081 * 400**2),
        ({"model": "pfss", "sites": 200, "p_left": 0.5}, 0.0090 * 200**3),
        # The paper's fits, which count sweeps.
        ({"model": "pfss", "sites": 1000, "p_left": 0.75}, 2.45 * 1000**1.984 / 20.09),
        ({"model": "pfss", "sites": 1000, "p_left": 0.51}, 58 * 1000**1.870 / 20.09),
        ({"model": "pfss", "sites": 1000, "p_left": 0.5}, 0.28 * 1000**2.934 / 20.09),
    ],
)
def test_passage_times(one, keys, measured):
    assert 1 / 1.7 < run_length.passage_time(one(**keys).system) / measured < 1.7


@pytest.mark.parametrize(
    "keys",
    [
        {"sites": 150, "b": 4, "density": 2},
        {"sites": 40, "density": 12, "thresholds": {"a": 5, "b": 9}},
        {"sites": 150, "max_time": 100, "snapshots": 20},
    ],
)
@pytest.mark.slow
def test_estimates_against_real_batches(one, keys):
    spec = one(trajectories=128, **keys)
    ensemble = assemble(spec, [run_batch(spec, index) for index in range(spec.batches)])
    assert 0.5 < run_length.run_time(spec) / ensemble.time[ensemble.samples - 1].mean() < 2
    stored = sum(array.nbytes for array in ensemble.datasets.values())
    assert 0.7 < Cost.of(spec, "AVX-512").disk / stored < 1.4


def test_cost_follows_the_work(one):
    def seconds(**keys):
        return batch_seconds(one(**{"sites": 2000} | keys))

    assert seconds(sites=4000) / seconds() == pytest.approx(8, rel=0.1)
    assert seconds(sites=4000, p_left=0.5) / seconds(p_left=0.5) == pytest.approx(16, rel=0.1)
    assert seconds(p_left=0.5) > seconds(p_left=0.505) > seconds(p_left=0.75) > seconds()
    assert seconds(p_left=0.25) == seconds(p_left=0.75)
    assert seconds(duration=2e6) / seconds(duration=1e6) == pytest.approx(2, rel=0.01)
    assert seconds(max_time=1e4) == pytest.approx(seconds(duration=1e4))


def test_wide_lanes_cost_more_from_where_the_engine_uses_them(one):
    narrow, wide, wider = (
        batch_seconds(one(sites=sites, duration=1e6)) / sites for sites in (65_000, 65_001, 65_536)
    )
    assert wide > 1.1 * narrow
    assert wide == pytest.approx(wider, rel=0.01)


def test_the_longest_batch_bounds_the_useful_ranks():
    total = Cost.total([Cost(300, 100, 3, 1, 1), Cost(200, 1, 200, 1, 1)])
    assert total.useful_ranks == 5
    assert [total.wall_seconds(ranks) for ranks in (2, 5, 64)] == [250, 100, 100]


def test_plan_lists_the_ensembles(job_file, capsys, tmp_path):
    plan(job_file(JOB, "[red] :x:.toml"), 4096, timed=False)
    out = capsys.readouterr().out
    assert re.search(r"J=1 +random +pack +condensed +1600 +1 +0.24 +0.5 +320 +~?\d", out)
    assert re.search(r"J=3 +random +event", out)
    assert "[red] :x:: 2 ensembles, 640 trajectories in 20 batches" in out
    assert "of your 4,096 would add nothing" in out
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("model", "rough"),
    [
        ('"zrp"', False),
        ('"tunable"\nbeta = 2\ngamma = 0.5', True),
        ('"pfss"\nJ = 400', True),
        ('"custom"\nrate = "exp(m)"\nduration = 1', True),
    ],
)
def test_plan_admits_a_guess(job_file, capsys, model, rough):
    plan(job_file(JOB.replace('"pfss"\nJ = [1, 3]', model)), None, timed=False)
    assert ("rough guess" in capsys.readouterr().out) == rough


def test_plan_needs_a_rank(job_file):
    with pytest.raises(InputError, match="--ranks"):
        plan(job_file(JOB), 0)


@pytest.mark.parametrize("engine", ["pack", "scalar", "event"])
@pytest.mark.slow
def test_timing_counts_the_steps_that_the_estimate_counts(one, engine, monkeypatch):
    """On a machine where a slice takes a second, the estimate is the slices of a real batch."""
    slices, advance = [], Batch.advance
    monkeypatch.setattr(Batch, "advance", lambda batch: slices.append(1) or advance(batch))
    monkeypatch.setattr(timing, "time", SimpleNamespace(process_time=lambda: len(slices)))
    monkeypatch.setattr(Estimator, "LEAST_SECONDS", 0)
    duration = {"pack": 10**5, "scalar": 10**3, "event": 10**3}[engine]
    spec = one(sites=100, engine=engine, times=[duration], trajectories=32)
    [estimate] = Estimator().costs([spec])
    slices.clear()
    run_batch(spec, 0)
    assert len(slices) > 10
    assert estimate.core_seconds == pytest.approx(len(slices), rel=0.2)


def test_particles_that_come_to_rest_are_not_timed(one):
    jammed = {"model": "custom", "rate": "1 if m > 3 else 0", "engine": "event", "duration": 1e9}
    assert timing.step_ns(one(sites=20, **jammed)) is None


@pytest.mark.parametrize("max_time", [None, 1000])
@pytest.mark.slow
def test_the_length_of_a_batch_without_curves(one, max_time):
    spec = one(sites=200, curves=False, max_time=max_time)
    batch = Batch(spec, 0)
    while not batch.advance():
        pass
    time = batch.state()["cursor"][0] / (200 * spec.system.u_max)
    assert 0.8 < cost.lane_time(spec) / time < 1.25


def test_a_run_is_told_of_a_faster_kernel_only_if_that_saves_over_a_minute(one):
    assert "`streams = 3`" in advice_on_streams([one(sites=4000, trajectories=256)])
    assert advice_on_streams([one(sites=200, trajectories=256)]) is None
    for keys in ({"streams": 3}, {"engine": "scalar"}, {"site_rates": 2}):
        assert advice_on_streams([one(sites=4000, trajectories=256, **keys)]) is None


def test_plan_prints_json(job_file, capsys):
    plan(job_file(JOB), 4, timed=False, as_json=True)
    facts = json.loads(capsys.readouterr().out)
    assert facts["useful_ranks"] <= 20
    assert facts["wall_seconds"] >= 3600 * facts["core_hours"] / 4 > 0


@pytest.mark.parametrize("key", ["streams = 3", "curves = false"])
def test_plan_says_what_a_faster_key_would_save(job_file, capsys, key):
    def printed(keys):
        plan(job_file(JOB.replace("J = [1, 3]", keys)), 1, timed=False)
        return capsys.readouterr().out

    taken = printed(key)
    assert key not in taken
    [cost] = re.findall("Computing +(.*) with", taken)
    assert re.search(rf"`{key}` would save \d+%: {cost}", printed(""))
    assert (key in printed("snapshots = 1")) == (key == "streams = 3")


@pytest.mark.parametrize(
    ("keys", "ranks", "size"),
    [
        ("trajectories = 8192", 1, 2048),
        ("trajectories = 8192", 64, None),
        ("trajectories = 512", 1, None),
        ('trajectories = 8192\nsite_rates = "1 + uniform()"\ncritical_density = 1', 1, None),
    ],
)
def test_plan_suggests_batches_that_errors_and_ranks_can_use(job_file, capsys, keys, ranks, size):
    scan = 'model = "zrp"\nsites = 64\ndensity = 10\np_left = 1\ncurves = false\nstreams = 3'
    plan(job_file(f"[[scan]]\n{scan}\n{keys}"), ranks, timed=False)
    advice = re.findall(r"`batch_size = (\d+)` would save \d+%: (.*)", capsys.readouterr().out)
    assert [int(found) for found, _ in advice] == ([size] if size else [])
    if size:
        plan(job_file(f"[[scan]]\n{scan}\n{keys}\nbatch_size = {size}"), ranks, timed=False)
        assert f"Computing     {advice[0][1]} with" in capsys.readouterr().out
