"""The models that the package knows by name."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.errors import InputError
from mpiapp.physics.critical import critical_density
from mpiapp.physics.model import Model

LARGEST_EXPONENT = 20
"""Beyond it even the logarithm of a weight can leave the range of a double."""


@lru_cache(maxsize=256)
def zrp(b: float = 5.0, sigma: float = 1.0) -> Model:
    """The zero-range process ``u(m) = 1 + b / m**sigma``.

    It condenses for ``b > 2`` if ``sigma = 1``, and for ``b > 0`` if ``0 < sigma < 1``.
    """
    _check_exponents("zrp", sigma=sigma)

    def log_site(n: int) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(b / np.arange(1.0, n + 1) ** sigma)

    parameters: tuple[tuple[str, float], ...] = (("b", float(b)),)
    if sigma == 1:
        critical = 1 / (b - 2) if b > 2 else math.nan
    else:
        parameters += (("sigma", float(sigma)),)
        condenses = b > 0 and 0 < sigma < 1
        critical = critical_density(log_site, np.zeros, log_z=0).density if condenses else math.nan
    u_max = 1.0 + max(b, 0.0)
    return Model("zrp", parameters, log_site, np.zeros, critical_density=critical, u_max=u_max)


def pfss(U: float = 1.0, J: float = 1.0) -> Model:
    """The pair-factorized process ``p(m) = exp(U [m = 0])``, ``K(x) = exp(-J x)``."""
    log_max = 2 * abs(J) + max(U, 0.0)
    return Model(
        "pfss",
        (("U", float(U)), ("J", float(J))),
        lambda n: np.where(np.arange(n) == 0, float(U), 0.0),
        lambda n: np.full(n, float(J)),
        critical_density=_pfss_critical_density(U, J),
        u_max=math.exp(log_max) if log_max < 700 else math.inf,
    )


def _pfss_critical_density(U: float, J: float) -> float:
    if U <= 0:
        return math.nan
    # J0 = U - ln(e^U - 1), below which nothing condenses.
    onset = -math.log1p(-math.exp(-U)) if U > 1 else -math.log(-math.expm1(-U))
    if onset >= J:
        return math.nan
    decay, shortfall = math.exp(-2 * (J - onset)), math.expm1(-2 * (J - onset))
    return math.expm1(onset) * decay / ((math.expm1(onset) - shortfall) * -shortfall)


@lru_cache(maxsize=256)
def tunable(beta: float, gamma: float) -> Model:
    """``p(m) = exp(-m**gamma)`` and ``K(x) = exp(-x**beta)``, with ``p(0) = K(0) = 1``.

    For ``gamma < 1`` the condensate is one site if ``beta < gamma``, a rectangle if
    ``gamma < beta < 1``, and a smooth hump if ``beta > 1``.
    """
    _check_exponents("tunable", beta=beta, gamma=gamma)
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


def inclusion(d: float) -> Model:
    """The inclusion process ``u(m, n) = m (d + n)``. It has no critical density at a fixed `d`."""
    _check_positive("inclusion", d=d)
    return Model(
        "inclusion",
        (("d", float(d)),),
        lambda n: np.log(np.arange(1.0, n + 1)),
        np.zeros,
        log_target=lambda n: np.log(d + np.arange(float(n))),
    )


@lru_cache(maxsize=256)
def explosive(epsilon: float, gamma: float) -> Model:
    """``u(m, n) = (v(m) - v(0)) v(n)`` with ``v(m) = (epsilon + m)**gamma``."""
    _check_positive("explosive", epsilon=epsilon, gamma=gamma)
    _check_exponents("explosive", gamma=gamma)

    def log_target(n: int) -> Floats:
        return gamma * np.log(epsilon + np.arange(float(n)))

    def log_site(n: int) -> Floats:
        rise = gamma * np.log1p(np.arange(1.0, n + 1) / epsilon)
        return log_target(n + 1)[1:] + np.log(-np.expm1(-rise))

    critical = math.nan
    if gamma > 2:
        critical = critical_density(lambda n: log_site(n) - log_target(n), np.zeros, 0).density
    parameters = ("epsilon", float(epsilon)), ("gamma", float(gamma))
    return Model(
        "explosive",
        parameters,
        log_site,
        np.zeros,
        critical_density=critical,
        log_target=log_target,
    )


def _check_exponents(model: str, **exponents: float) -> None:
    for name, value in exponents.items():
        if not 0 <= value <= LARGEST_EXPONENT:
            raise InputError(
                f"{name} = {value} is outside the range of the {model} model. "
                f"Choose a value from 0 to {LARGEST_EXPONENT}, or use a custom model."
            )


def _check_positive(model: str, **parameters: float) -> None:
    for name, value in parameters.items():
        if not 0 < value < math.inf:
            raise InputError(
                f"with {name} = {value:g} the {model} model has no positive rate for a hop onto "
                f"an empty site. Give a `{name}` above 0."
            )


MODELS: dict[str, Callable[..., Model]] = {
    make.__name__: make for make in (zrp, pfss, tunable, inclusion, explosive)
}
"""A function's arguments are the model's job keys; those without a default are required."""
