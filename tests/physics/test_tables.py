"""Rate tables against the bond weights, as the paper writes them."""

import itertools
import math
from decimal import Decimal

import numpy as np
import pytest

from mpiapp.errors import InputError
from mpiapp.physics.builtin import pfss, tunable, zrp
from mpiapp.physics.model import Rates

M = 7


def stretched(power):
    return lambda k: math.exp(-(k**power)) if k else 1.0


CASES = [
    (zrp(5), lambda m: math.factorial(m) / math.gamma(m + 6), lambda x: 1),
    (zrp(-0.5), lambda m: math.factorial(m) / math.gamma(m + 0.5), lambda x: 1),
    (pfss(2, 0.5), lambda m: math.exp(2 * (m == 0)), lambda x: math.exp(-0.5 * x)),
    (pfss(-1, -0.5), lambda m: math.exp(-(m == 0)), lambda x: math.exp(0.5 * x)),
    (tunable(0.6, 0.3), stretched(0.3), stretched(0.6)),
    (tunable(2, 0), stretched(0), stretched(2)),
]


@pytest.mark.parametrize(("model", "p", "K"), CASES)
def test_rates_are_ratios_of_bond_weights_and_bounded(model, p, K):
    def g(m, n):
        return math.sqrt(p(m) * p(n)) * K(abs(m - n))

    rates = Rates.of(model, M)
    for m, left, right in itertools.product(range(1, M + 1), range(M), range(M)):
        if m + left + right <= M:
            expected = g(m - 1, left) * g(m - 1, right) / (g(m, left) * g(m, right))
            log = rates.log_site[m] + rates.log_bond[M + m - left] + rates.log_bond[M + m - right]
            assert math.exp(log) == pytest.approx(expected, rel=1e-12)
            assert expected <= rates.u_max * (1 + 1e-12)


@pytest.mark.parametrize("power", [0.01, 0.5, 3.0])
def test_tunable_tables_keep_their_digits_at_large_occupations(power):
    n = 10**5
    exact = Decimal(n) ** Decimal(power) - Decimal(n - 1) ** Decimal(power)
    assert tunable(power, 2).log_bond(n)[-1] == pytest.approx(float(exact), rel=1e-14, abs=0)


def test_rates_beyond_a_double_have_finite_tables():
    rates = Rates.of(tunable(2, 0.5), 5000)
    assert np.isfinite(rates.log_bond).all()
    assert rates.u_max == math.inf


@pytest.mark.parametrize(("beta", "gamma"), [(-1, 0.5), (1, -0.1), (1e3, 0.5), (math.nan, 0.5)])
def test_tunable_refuses_exponents_outside_its_range(beta, gamma):
    with pytest.raises(InputError, match="from 0 to 20"):
        tunable(beta, gamma)
