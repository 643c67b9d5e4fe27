"""Critical densities from bare tables, against closed forms and direct sums."""

import math

import numpy as np
import pytest

from mpiapp.physics.builtin import pfss, tunable, zrp
from mpiapp.physics.critical import critical_density


def of_model(model):
    return critical_density(model.log_site, model.log_bond)


def of_rate(rate):
    return critical_density(lambda n: np.log(rate(np.arange(1.0, n + 1))), np.zeros)


@pytest.mark.parametrize("b", [50, 5, 4, 3, 2.5, 2.1])
def test_zrp(b):
    found = of_model(zrp(b))
    assert zrp(b).critical_density == 1 / (b - 2)
    assert found.density == float(f"{1 / (b - 2):.6g}")
    assert abs(found.density - 1 / (b - 2)) <= 2 * found.error < 1e-5 * found.density


@pytest.mark.parametrize(("J", "U", "value"), [(1, 1, 0.239744), (2, 1, 0.0182), (1, 2, 0.035463)])
def test_published_pfss_values(J, U, value):
    assert pfss(U, J).critical_density == pytest.approx(value, abs=5e-7)
    assert of_model(pfss(U, J)).density == pytest.approx(value, abs=5e-7)


@pytest.mark.parametrize(("U", "J"), [(1, 0.55), (0.1, 3), (10, 10)])
def test_pfss_formula_equals_the_transfer_matrix(U, J):
    assert of_model(pfss(U, J)).density == pytest.approx(pfss(U, J).critical_density, rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "limit"),
    [
        (lambda m: 1 + 5 / m**0.5, 1),
        (lambda m: 1 + 5 / m**0.1, 1),
        (lambda m: 1 + 1 / m**0.8, 1),
        (lambda m: 3 + 15 / m, 3),
        (lambda m: 0.2 + 1 / m**0.5, 0.2),
        (lambda m: 2 + 1 / m**0.3 + 1 / m, 2),
    ],
)
def test_zero_range_against_a_direct_sum_at_the_known_limit(rate, limit):
    m = np.arange(1.0, 1e6)
    q = np.exp(np.maximum(np.cumsum(np.log(limit / rate(m))), -200))
    assert of_rate(rate).density == pytest.approx(m @ q / (1 + q.sum()), rel=2e-5)


@pytest.mark.parametrize(("beta", "gamma"), [(0.8, 0.2), (0.3, 0.6), (2, 0.5), (2, 0.99)])
def test_tunable_against_its_own_transfer_matrix(beta, gamma):
    m = np.arange(500.0)
    log_t = -(m[:, None] ** gamma + m**gamma) / 2 - abs(m[:, None] - m) ** beta
    vector = np.linalg.eigh(np.exp(np.maximum(log_t, -100)))[1][:, -1]
    assert tunable(beta, gamma).critical_density == pytest.approx(m @ vector**2, rel=1e-5)


def test_tunable_holds_the_pfss():
    assert tunable(1, 0).critical_density == 0.239744


@pytest.mark.parametrize(
    ("rate", "reason"),
    [
        (lambda m: 1 + 2 / m, "at most 1 + 2/m"),
        (lambda m: 3 + 3 / m, "at most 1 + 2/m"),
        (lambda m: 1 + 5 / m**2, "at most 1 + 2/m"),
        (lambda m: 2 + 0 * m, "at most 1 + 2/m"),
        (lambda m: m / (1 + m), "at most 1 + 2/m"),
        (lambda m: m, "grow"),
        (np.log1p, "grow"),
        (lambda m: 2 + (-1) ** m, "do not settle"),
        (lambda m: 1 + 1 / np.log1p(m), "did not converge"),
    ],
)
def test_rates_without_a_critical_density(rate, reason):
    found = of_rate(rate)
    assert math.isnan(found.density)
    assert reason in found.reason


@pytest.mark.parametrize("model", [zrp(-1), pfss(1, 0.45), tunable(2, 1), tunable(2, 1.5)])
def test_models_without_condensation(model):
    found = of_model(model)
    assert math.isnan(model.critical_density)
    assert math.isnan(found.density)
    assert found.reason


@pytest.mark.parametrize("rate", [lambda m: 1 / m, lambda m: m**-0.1])
def test_vanishing_rates_condense_at_any_density(rate):
    assert of_rate(rate).density == 0
