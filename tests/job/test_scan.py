import numpy as np
import pytest

from mpiapp import InputError
from mpiapp.data.spec import Sampling


def test_lists_multiply(scan):
    specs = scan(b=[5, 4], sites=np.array([30, 20]), density=range(1, 3), p_left=(1, 0.5))
    found = {
        (*s.system.model.parameters, s.system.sites, s.density, s.system.p_left) for s in specs
    }
    assert len(specs) == len(found) == 16
    assert len(scan(initial=["even", "random"], density=None, particles=[50, 60, 70])) == 6


def test_rounding(one):
    spec = one(sites=101, density=1.4, trajectories=33)
    assert (spec.system.particles, spec.density, spec.trajectories) == (141, 1.4, 64)


def test_how_long_a_scan_runs(one):
    assert one().sampling == Sampling(until_condensed=True)
    assert one(duration=5).sampling == Sampling(duration=5)
    assert one(times=[3, 0, 1, 3]).sampling == Sampling(duration=3, times=(1, 3))
    assert one(times=[0]).sampling == Sampling(times=())
    assert one(duration=5, until_condensed=True).sampling == Sampling(5, until_condensed=True)
    assert one(max_time="L").sampling == Sampling(until_condensed=True, max_time=100)


def test_every_variable_of_a_formula(one):
    values = {"L": 100, "M": 200, "rho": 2, "rho_c": 0.5, "excess": 150, "p_left": 0.75, "b": 4}
    spec = one(b=4, density=2, p_left=0.75, thresholds={name: name for name in values})
    assert dict(spec.sampling.thresholds) == values


def test_a_stated_critical_density_changes_the_ensemble_but_no_trajectory(one):
    stated = one(critical_density=0.5)
    assert stated.system.excess == 50
    assert stated.stream_key == one().stream_key
    assert stated.key != one().key


def test_no_condensate_is_needed_for_a_fixed_time(one):
    assert one(b=1, duration=10).system.excess == one(density=0.2, duration=10).system.excess == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"b": 2}, "b > 2.* `duration`"),
        ({"model": "pfss", "J": 0.1}, "with U = 1, J = 0.1, .* no critical density"),
        ({"model": "tunable", "beta": 1, "gamma": 1.5}, "gamma < 1"),
        ({"density": 0.334}, "rounds to 33 particles"),
        ({"density": 0.2, "duration": 1, "until_condensed": True}, "below the critical"),
        ({"b": 1, "duration": "rho_c"}, "undefined for rho_c = nan"),
        ({"density": 0.001}, "no particle"),
        ({"until_condensed": False}, "nothing would run"),
        ({"times": [1], "samples_per_decade": 5}, "both `times` and"),
        ({"times": np.arange(1e6)}, "limit of 100,000"),
        ({"times": [-1]}, "`times` is -1"),
        ({"passage": 90}, "fractions of the excess"),
        ({"passage": np.linspace(0.1, 1, 101)}, "101 entries"),
        ({"max_time": 0}, "`max_time`: 0"),
        ({"snapshots": 33}, "there are 32 trajectories"),
        ({"thresholds": [10, 20]}, "has no names"),
        ({"thresholds": {"é": 1, "e\u0301": 2}}, "twice"),
        ({"b": -2, "duration": 1}, "negative at occupation m = 1"),
        ({"b": -1, "duration": 1, "initial": "stationary"}, "0 at occupation m = 1.* `initial`"),
        ({"b": -1, "duration": 1, "density": 0.01}, "nothing ever moves"),
        ({"model": "tunable", "beta": 1}, "`gamma` is missing"),
        ({"model": "pfss", "J": 400, "engine": "pack"}, 'too large.* engine = "event"'),
        ({"model": "pfss", "J": 20, "engine": "scalar"}, 'scalar .* engine = "event"'),
        ({"p": 0.5}, "Did you mean `p_left`"),
        ({"seed": 2**63}, "`seed`"),
    ],
)
def test_refusals(scan, keys, message):
    with pytest.raises(InputError, match=message):
        scan(**keys)


# Stored runs are found and resumed by what follows. None of it may ever change.


@pytest.mark.parametrize(
    ("keys", "engine"),
    [
        ({}, "pack"),
        ({"b": 248, "sites": 1000}, "pack"),
        ({"b": 249, "sites": 1000}, "event"),
        ({"model": "pfss"}, "pack"),
        ({"model": "pfss", "J": 2}, "pack"),
        ({"model": "pfss", "J": 3}, "event"),
        ({"model": "pfss", "J": 400}, "event"),
        ({"model": "tunable", "beta": 0.8, "gamma": 0.4}, "pack"),
        ({"model": "tunable", "beta": 1, "gamma": 0.4, "sites": 10000}, "pack"),
        ({"model": "tunable", "beta": 1.2, "gamma": 0.6}, "event"),
        ({"model": "custom", "rate": "m"}, "pack"),
        ({"model": "custom", "rate": "m", "sites": 1000}, "event"),
        ({"model": "custom", "rate": "m > 2"}, "pack"),
        ({"model": "custom", "rate": "m", "sites": 250}, "event"),
        ({"model": "custom", "rate": "m", "sites": 250, "streams": 2}, "pack"),
        ({"model": "custom", "rate": "m * (1 + 0 * n)", "sites": 250}, "event"),
    ],
)
def test_auto_chooses_from_the_rates(one, keys, engine):
    spec = one(duration=1, **keys)
    assert spec.engine == engine
    assert spec.key == one(duration=1, engine=engine, **keys).key


@pytest.mark.parametrize(
    ("keys", "stream_key", "key"),
    [
        ({}, "a932530664a9e47b", "124ad36a3a5f393f"),
        (
            {"model": "pfss", "seed": 2016, "thresholds": {"s": "sqrt(excess)"}},
            "3541fdde533b5861",
            "4677a2f5113ee25f",
        ),
        (
            {"model": "tunable", "beta": 1.5, "gamma": 0.5, "times": [1, 10]},
            "df125b1e1ae3d2c3",
            "5e8fd692a872aeb8",
        ),
        (
            {"model": "custom", "rate": "1+b/m^.5", "parameters": {"b": 4}},
            "5a2f82ea26f6d2e4",
            "509d817da43c643c",
        ),
    ],
)
def test_keys_are_pinned(one, keys, stream_key, key):
    spec = one(**keys)
    assert (spec.stream_key[:16], spec.key) == (stream_key, key)


def test_streams_are_part_of_an_ensemble_unless_they_are_the_default(one):
    plain, first, second = (one(streams=n) for n in (None, 1, 2))
    assert (plain.streams, first.streams, second.streams) == (1, 1, 2)
    assert plain.key == first.key != second.key
    assert plain.stream_key != second.stream_key
    with pytest.raises(InputError, match="`streams` is 4, which is out of range"):
        one(streams=4)


@pytest.mark.parametrize(
    ("engine", "rounded", "pack_size"),
    [("pack", [128, 512, 1024, 1152], 128), ("event", [32, 128, 320, 1056], 1)],
)
def test_without_curves_enough_packs_remain(one, engine, rounded, pack_size):
    specs = [one(curves=False, engine=engine, trajectories=n) for n in (1, 100, 300, 1025)]
    assert [spec.trajectories for spec in specs] == rounded
    assert {(s.key, s.pack_size, s.streams) for s in specs} == {(specs[0].key, pack_size, 2)}
    assert one(curves=True).key == one().key


@pytest.mark.parametrize(
    "needs_curves",
    [
        *({"duration": 0}, {"times": [1]}, {"samples_per_decade": 5}, {"thresholds": {"a": 3}}),
        *({"snapshots": 1}, {"observables": ["position"]}, {"site_means": {"empty": "m == 0"}}),
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_what_needs_curves_is_refused_without_them(one, needs_curves):
    with pytest.raises(InputError, match=f"`{next(iter(needs_curves))}` is given. Move it"):
        one(curves=False, **needs_curves)
