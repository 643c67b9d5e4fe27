"""The models that the package knows by name."""

import math

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.physics.model import Model


def zrp(b: float = 5.0) -> Model:
    """The zero-range process ``u(m) = 1 + b/m``, which condenses for ``b > 2``."""

    def log_site(n: int) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log1p(b / np.arange(1.0, n + 1))

    return Model(
        "zrp",
        (("b", float(b)),),
        log_site,
        np.zeros,
        critical_density=1 / (b - 2) if b > 2 else math.nan,
        u_max=1.0 + max(b, 0.0),
    )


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
