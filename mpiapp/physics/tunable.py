"""Pair weights whose two exponents tune the shape of the condensate."""

import math
from functools import lru_cache, partial

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.errors import InputError
from mpiapp.physics.critical import critical_density
from mpiapp.physics.model import Model

LARGEST_EXPONENT = 20
"""Beyond it even the logarithm of a weight can leave the range of a double."""


@lru_cache(maxsize=256)
def tunable(beta: float, gamma: float) -> Model:
    """``p(m) = exp(-m**gamma)`` and ``K(x) = exp(-x**beta)``, with ``p(0) = K(0) = 1``.

    For ``gamma < 1`` the condensate is one site if ``beta < gamma``, a rectangle if
    ``gamma < beta < 1``, and a smooth hump if ``beta > 1``.
    """
    for name, value in (("beta", beta), ("gamma", gamma)):
        if not 0 <= value <= LARGEST_EXPONENT:
            raise InputError(
                f"{name} = {value:g} is outside the range of the tunable model. "
                f"Choose a value from 0 to {LARGEST_EXPONENT}, or use a custom model."
            )
    log_site, log_bond = partial(_power_steps, float(gamma)), partial(_power_steps, float(beta))
    return Model(
        "tunable",
        (("beta", float(beta)), ("gamma", float(gamma))),
        log_site,
        log_bond,
        critical_density=critical_density(log_site, log_bond).density if gamma < 1 else math.nan,
    )


def _power_steps(power: float, n: int) -> Floats:
    """``m**power - (m - 1)**power`` for ``m`` from 1 to `n`, without cancellation."""
    steps = np.ones(n)
    if power != 1:
        below = np.arange(1.0, n)
        steps[1:] = below**power * np.expm1(power * np.log1p(1 / below))
    return steps
