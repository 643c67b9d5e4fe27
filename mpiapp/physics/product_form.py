"""Where the stationary weight is a product over sites, and what its factors are.

For ``u(m, n) = site[m] * target[n]``, site ``i`` has the weight ``p(m) * pull[i]**m``, with

    p(m - 1) / p(m) = site[m] / target[m - 1]        pull[i] = degree[i] / site_rates[i]

That is detailed balance where hops have no bias. With a bias it holds if the target is ignored,
and on equal sites also if ``target[n] - target[0]`` is proportional to ``site[n]``.
"""

from dataclasses import dataclass

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.errors import InputError
from mpiapp.physics.system import System

MOST_PARTICLES = 50_000
"""For the exact stationary state, whose cost grows as their square."""
MOST_WORK = 10**11
"""The same for the square of the particles times the number of different pulls."""


class Unavailable(InputError):
    """The stationary state does not exist, or could not be computed. The message says why."""


class NoProductForm(Unavailable):
    def __init__(self, cause: str) -> None:
        self.clause = f"the stationary weights are not known {cause}"
        super().__init__(f"The stationary weights are not known {cause}.")


@dataclass(frozen=True, eq=False)
class ProductForm:
    log_ratio: Floats
    """``log(p(m - 1) / p(m))``, from ``m = 1``."""
    log_pull: Floats | None
    """For each site, with a maximum of 0. None if all are equal."""

    @classmethod
    def of(cls, system: System) -> "ProductForm":
        rates, edges = system.rates, system.lattice.edges
        return cls.from_tables(
            rates.log_site[1:],
            rates.stored_target,
            rates.bonded,
            system.p_left,
            None if edges is None else edges.array,
            None if system.site_rates is None else system.site_rates.array,
        )

    @classmethod
    def from_tables(
        cls,
        log_site: Floats,
        log_target: Floats | None,
        bonded: bool,
        p_left: float,
        edges: Array | None,
        site_rates: Floats | None,
    ) -> "ProductForm":
        """From what an ensemble stores. Equal sites of a ring may have bond weights as well."""
        log_pull = _log_pull(edges, site_rates)
        if bonded and log_pull is not None:
            raise NoProductForm("to this package for a bond weight together with `site_rates`")
        if log_target is None:
            return cls(log_site, log_pull)
        if np.isnan(log_target).any():
            raise NoProductForm("for a rate that is not a function of m times a function of n")
        if not np.isfinite([log_site, log_target]).all():
            raise NoProductForm("for a rate that is 0 at some occupations")
        if p_left != 0.5 and np.ptp(log_target) > 0:
            if log_pull is not None:
                raise NoProductForm("for a rate in n with both a drive and `site_rates`")
            if not _survives_a_drive(np.exp(log_site), np.exp(log_target)):
                raise NoProductForm("for this rate in n unless p_left = 0.5")
        return cls(log_site - log_target, log_pull)


def _log_pull(edges: Array | None, site_rates: Floats | None) -> Floats | None:
    degrees = 1.0 if edges is None else np.bincount(edges.ravel())
    log_pull = np.log(degrees) - np.log(1.0 if site_rates is None else site_rates)
    # Rounded, so that sites which differ by the last bit of a quotient count as equal.
    log_pull = np.round(log_pull - np.max(log_pull), 12)
    return log_pull if log_pull.any() else None


def _survives_a_drive(site: Floats, target: Floats) -> bool:
    if len(site) == 1:
        return True
    slope = ((target[1:] - target[0]) / site[:-1])[site[:-1].argmax()]
    return bool(np.allclose(target[0] + slope * site[:-1], target[1:], rtol=1e-9, atol=0))


def check_affordable(log_pull: Floats | None, particles: int) -> None:
    """Equal sites can always be sampled by Monte Carlo; unequal ones need the exact sums."""
    if log_pull is None:
        return
    kinds = len(np.unique(log_pull))
    most = min(MOST_PARTICLES, int((MOST_WORK / kinds) ** 0.5))
    if particles > most:
        raise Unavailable(
            f"With {kinds:,} different kinds of site, the stationary state is computed for up to "
            f"{most:,} particles, and not for {particles:,}."
        )


def check_stationary_start(system: System) -> None:
    try:
        check_affordable(ProductForm.of(system).log_pull, system.particles)
    except Unavailable as reason:
        raise Unavailable(
            f'initial = "stationary" cannot be drawn. {reason} Choose another `initial` and a '
            "`duration` that lets it relax, or give a relaxed configuration as `occupations`."
        ) from None
