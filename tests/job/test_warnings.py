"""What would silently be mixed up, lost or never reached gets a warning or a refusal."""

import gc
import tracemalloc
import warnings

import numpy as np
import pytest

from mpiapp import InputError, simulate
from mpiapp.analysis import analyze
from mpiapp.api import run_ensemble
from mpiapp.job.parse.formula import Formula

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RING = {"model": "zrp", "sites": 20, "density": 2, "p_left": 1, "trajectories": 32}


def test_a_threshold_and_an_observable_of_one_name_can_both_be_reached():
    keys = {"thresholds": {"big": 5, "largest": 3}, "site_means": {"big": "m >= 5"}}
    with pytest.warns(UserWarning, match="names both a threshold") as caught:
        ensemble = simulate(**RING | {"trajectories": 64}, **keys, times=[50])
    assert len(caught) == 2
    count, share = (ensemble.mean(f"{kind}/big")[1] for kind in ("thresholds", "observables"))
    assert count[-1] > 0
    np.testing.assert_allclose(count, 20 * share)
    assert ensemble.mean("thresholds/largest")[1][0] == ensemble.droplets[:, 0, 1].mean()
    for name, as_released in (("big", share), ("largest", ensemble.largest.mean(axis=0))):
        with pytest.warns(UserWarning, match=f"write 'thresholds/{name}'"):
            np.testing.assert_allclose(ensemble.mean(name)[1], as_released)


MERGING = {"b": 0, "sites": 50, "density": 1, "times": [1e4], "snapshots": 32}


def configurations(ensemble):
    return len(np.unique(np.sort(ensemble.snapshots[:, -1]), axis=0))


def test_merged_trajectories_are_reported(one):
    ensemble = run_ensemble(one(**MERGING))
    assert configurations(ensemble) == 1
    assert 'engine = "scalar"' in ensemble.warnings[0]


@pytest.mark.slow
def test_the_remedy_for_merged_trajectories_works(one):
    ensemble = run_ensemble(one(**MERGING, engine="scalar"))
    assert (configurations(ensemble) > 25, ensemble.warnings) == (True, ())


@pytest.mark.parametrize(
    "keys",
    [
        {"b": 5},
        {"p_left": 0.5},
        {"b": 5, "initial": "condensed", "times": [0.01]},
        {"b": -1, "density": 0.5},
        {"b": 5, "sites": 3000, "density": 0.03, "times": [30]},
    ],
    ids=["condensing", "symmetric", "barely moved", "frozen", "dilute"],
)
@pytest.mark.slow
def test_trajectories_that_agree_for_other_reasons_are_not_reported(one, keys):
    assert run_ensemble(one(**MERGING | keys)).warnings == ()


UNREACHABLE = {
    "floor": (
        {"model": "pfss", "droplet_floor": 41},
        "Lower `droplet_floor`",
        {"droplet_floor": 2},
    ),
    "trapped": (
        {"model": "custom", "rate": "m > 1", "critical_density": 0, "initial": "even"},
        "more than 21 of the 36 particles.* below 0.52",
        {"passage": 0.51},
    ),
    "full": (
        {"model": "custom", "rate": "m * (n < 10)", "critical_density": 0},
        "more than 10 of the 36 particles.* below 0.25",
        {"passage": 0.24},
    ),
}


@pytest.mark.parametrize(("keys", "words", "remedy"), UNREACHABLE.values(), ids=UNREACHABLE)
def test_a_level_that_cannot_be_reached(one, keys, words, remedy):
    with pytest.raises(InputError, match=words):
        one(**RING | keys)
    for limit in ("max_time", "duration"):
        with pytest.warns(UserWarning, match="passage times are NaN"):
            one(**RING | keys | {limit: 10})
    assert one(**RING | keys | remedy).sampling.until_condensed


def test_times_that_are_lost_to_rounding(one):
    keys = {"sites": 3, "b": 0, "times": [0.01, 0.1, 0.5, 2]}
    with pytest.warns(UserWarning, match=r'steps of 0.333.* for 0.01, 0.1\..*engine = "event"'):
        one(**keys)
    one(**keys, engine="event")
    with pytest.warns(UserWarning, match=r"for 1e-09\. Keep .* from 0\.$"):
        one(**keys | {"times": [1e-9, 1]})
    with pytest.warns(UserWarning, match="`duration`: .* for 0.01"):
        one(sites=3, b=0, duration=0.01)
    with pytest.warns(UserWarning, match="2 of them, from 5 on, lie after `max_time`"):
        one(times=[1, 5, 9], max_time=3)


def test_site_means_take_no_memory_for_each_particle(one):
    formulas = {f"power {k}": f"m**{k} / (1 + sqrt(m))" for k in range(1, 7)}
    keys = {"sites": 3, "density": None, "particles": 100_000, "duration": 1}
    system = one(**keys).system
    occupations = np.array([[0, 1, 99_999], [4096, 4097, 91_807]] * 16)
    tracemalloc.start()
    observables = one(**keys, site_means=formulas).sampling.observables
    found = {name: each.measure(occupations, system) for name, each in observables}
    gc.collect()
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 2 * 8 * 100_000, "whole tables would be six arrays of this length"
    for name, text in formulas.items():
        whole_table = Formula.of(text).evaluate({"m": np.arange(100_000)}).value
        assert np.array_equal(found[name], whole_table[occupations].mean(axis=1))


def test_a_function_gets_32_trajectories_of_a_wider_batch(one):
    spec = one(observables={"f": lambda m: m[:, 0] + 1000 * len(m)})
    occupations = np.arange(128 * 100).reshape(128, 100)
    measured = spec.sampling.observables[0][1].measure(occupations, spec.system)
    assert np.array_equal(measured, occupations[:, 0] + 32_000)


@pytest.mark.slow
def test_ensembles_of_one_stream_are_not_pooled_although_their_rows_differ():
    keys = RING | {"curves": False, "trajectories": 1024}
    short, long, other_seed = (
        [simulate(**keys | {"sites": sites} | more) for sites in (12, 16, 24)]
        for more in (
            {"passage": [0.5, 0.7]},
            {"passage": [0.5, 0.7, 0.9]},
            {"passage": [0.5, 0.7], "seed": 1},
        )
    )
    assert short[0].stream_key == long[0].stream_key
    assert not np.array_equal(short[0].first_passage[:, 0], long[0].first_passage[:, 0])

    def counted(ensembles):
        with warnings.catch_warnings(action="ignore"):
            return [size.trajectories for size in analyze(ensembles).coarsening[0].sizes]

    assert counted(short + long) == [1024] * 3
    assert counted(short + other_seed) == [2048] * 3
