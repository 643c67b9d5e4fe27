import math
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpiapp
from mpiapp import InputError

PFSS = {"p": "exp(U * (m == 0))", "K": "exp(-J * x)"}


@pytest.fixture
def custom(one):
    return lambda **keys: one(model="custom", **keys)


@pytest.mark.parametrize(
    ("built_in", "keys"),
    [
        ({}, {"rate": "1 + 5/m"}),
        ({"b": 3}, {"rate": lambda m, b: 1 + b / m, "parameters": {"b": 3}}),
        ({"model": "pfss"}, PFSS | {"parameters": {"U": 1, "J": 1}}),
        ({"model": "pfss", "J": 2}, PFSS | {"parameters": {"U": 1, "J": 2}}),
        ({"model": "pfss"}, {"p": lambda m: math.exp(m == 0), "K": lambda x: np.exp(-x)}),
        (
            {"model": "tunable", "beta": 1.5, "gamma": 0.5},
            {"p": "exp(-sqrt(m))", "K": "exp(-x^1.5)"},
        ),
    ],
)
def test_built_in_weights_give_the_built_in_model(one, custom, built_in, keys):
    expected, spec = one(density=3, **built_in), custom(density=3, **keys)
    ours, theirs = spec.system, expected.system
    assert_allclose(ours.rates.log_site, theirs.rates.log_site, atol=1e-11)
    assert_allclose(ours.rates.log_bond, theirs.rates.log_bond, atol=1e-11)
    assert ours.u_max == pytest.approx(theirs.u_max)
    assert ours.model.critical_density == pytest.approx(theirs.model.critical_density, rel=2e-5)
    assert (spec.engine, ours.rates.zero_range) == (expected.engine, theirs.rates.zero_range)


def test_a_formula_gives_the_statistics_of_its_model_and_of_no_other():
    def passage(**keys):
        ensemble = mpiapp.simulate(sites=40, density=3, p_left=1, trajectories=2048, **keys)
        packs = ensemble.first_passage[:, -1].reshape(-1, 32).mean(axis=1)
        return packs.mean(), packs.std(ddof=1) / math.sqrt(len(packs))

    mean, error = passage(model="zrp")

    def sigmas(rate):
        other, other_error = passage(model="custom", rate=rate, critical_density=1 / 3)
        return abs(other - mean) / math.hypot(error, other_error)

    assert sigmas("1 + 5/m") < 4 < sigmas("1 + 4/m")


@pytest.mark.parametrize("K", ["exp(-x**2)", lambda x: Decimal(-x * x).exp()])
def test_tiny_weights(custom, K):
    sites = 10**4 if isinstance(K, str) else 1000
    spec = custom(p="1 / (1 + m)**500", K=K, sites=sites, critical_density=0.1)
    k = np.arange(1, sites + 1)
    assert_allclose(spec.system.model.log_bond(sites), 2 * k - 1, rtol=1e-12)
    assert_allclose(spec.system.model.log_site(sites), 500 * np.log1p(1 / k), rtol=1e-9)
    assert spec.engine == "event"


def test_a_function_that_underflows(custom):
    with pytest.warns(UserWarning, match="underflows at x = 709"):
        spec = custom(p="exp(m == 0)", K=lambda x: math.exp(-x), sites=1000)
    assert_allclose(spec.system.model.log_bond(1000), 1)
    with pytest.raises(InputError, match=r"m = 27, `p` is beyond the range.* formula"):
        custom(p=lambda m: math.exp(-m * m), K=1, duration=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rate": "7 - m"}, "occupation m = 8, `rate` is negative"),
        ({"rate": "1 / abs(m - 5)"}, "m = 5, `rate` is infinite"),
        ({"rate": "sqrt(99 - m)"}, "m = 100, `rate` is undefined"),
        ({"rate": "b - m", "parameters": {"b": [200, 50]}}, "with b = 50, at occupation m = 51"),
        ({"rate": lambda m: 7 - m}, "m = 8, `rate` is negative"),
        ({"rate": lambda m: 1 / abs(m - 5)}, "m = 5, .*ZeroDivisionError"),
        ({"rate": lambda m: math.nan}, "m = 1, `rate` is undefined"),
        ({"rate": lambda m: None}, "m = 1, .*TypeError"),
        ({"rate": 0}, "nothing ever moves"),
        ({"rate": "m > 1", "initial": "stationary"}, "rate is 0 at occupation m = 1"),
        ({"p": "m**-3", "K": 1}, "m = 0, `p` is infinite"),
        ({"p": -1, "K": 1}, "m = 0, `p` is negative"),
        ({"p": "m < 9", "K": 1}, "m = 9, `p` is 0"),
        ({"p": 1, "K": "x"}, "x = 0, `K` is 0"),
        ({"p": 1, "K": lambda x: x < 4}, "x = 4, `K` is 0"),
        ({"p": 1, "K": "exp(-m)"}, "`K`: .* unknown name `m`"),
        ({"rate": "1 + b/m"}, "`rate`: .* unknown name `b`"),
        ({"rate": "1 + b/m", "b": 5}, "parameters = { b = 1 }"),
        ({}, "has no formula"),
        ({"p": 1}, "both `p` and `K`"),
        ({"rate": 1, "K": 1}, "either `rate`"),
        *(
            ({"rate": 1, "parameters": {name: 1}}, f"`parameters`: .*{name}")
            for name in ("m", "L", "rho_c", "exp", "seed", "u_max", "pack_size", "lambda", "a b")
        ),
    ],
)
def test_refusals(custom, keys, message):
    with pytest.raises(InputError, match=message):
        custom(duration=1, **keys)


@pytest.mark.parametrize("rate", ["1 + 5/m + 0 * sqrt(100 - m)", lambda m: ([0] + [2] * 100)[m]])
def test_what_no_site_can_reach_refuses_nothing(custom, rate):
    assert math.isnan(custom(rate=rate, duration=1).system.model.critical_density)
    assert custom(rate=rate, critical_density=0.25).system.excess == 75
    with pytest.raises(InputError, match=r"m = 101.* state its `critical_density`"):
        custom(rate=rate)


def test_a_model_without_condensation_runs_for_a_fixed_time(custom):
    assert custom(rate="m", duration=1).system.excess == 0
    with pytest.raises(InputError, match="no critical density: the rates grow"):
        custom(rate="m")


def test_parameters_are_scanned(scan):
    sigma = "\N{GREEK SMALL LETTER SIGMA}"
    parameters = {sigma: [1, 0.5], "b": [4, 3]}
    specs = scan(model="custom", rate=f"1 + b/m^{sigma}", parameters=parameters, duration="10 * b")
    found = [(s.sampling.duration, math.exp(s.system.rates.log_site[4])) for s in specs]
    assert_allclose(found, [(30, 2.5), (30, 1.75), (40, 3), (40, 2)])


def test_the_spelling_of_a_formula_does_not_change_the_trajectories(custom):
    assert custom(rate="1.0+(5/m^1)").key == custom(rate="1 + 5 / m**1").key


def test_functions_are_known_by_their_values(custom):
    def made(b, **keys):
        return custom(rate=lambda m: 1 + b / m, duration=1, **keys)

    assert made(5).key == made(5.0).key != made(5.001).key
    assert made(5).system.model.formulas == made(5, sites=2000).system.model.formulas


def test_functions_that_part_late_keep_their_own_rates(custom):
    def u_max(late):
        return custom(rate=lambda m: 1 if m < 1500 else late, sites=2000, duration=1).system.u_max

    assert (u_max(2), u_max(3)) == (2, 3)
