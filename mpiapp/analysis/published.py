"""The exponents of Nagel and Janke, and the runs that they can be compared with.

``published.csv`` holds the tables of H. Nagel and W. Janke, "Dynamics of condensate formation in
stochastic transport with pair-factorized steady states: Nucleation and coarsening time scales",
arXiv:1602.01118. Its ``grosskinsky_2003`` rows are those of Grosskinsky et al., as quoted there.
"""

import csv
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

from mpiapp.analysis.display.text import number
from mpiapp.analysis.study import Coarsening, Nucleation, Series
from mpiapp.physics.builtin import pfss, zrp
from mpiapp.physics.model import Model

PAPER = "Nagel and Janke, arXiv:1602.01118"
EARLIER = "grosskinsky_2003"

_MODELS = {"zrp": zrp(b=5), "pfss": pfss(U=1, J=1)}
_NUCLEATION_DENSITIES = {"zrp": (1, 2, 4, 8, 12), "pfss": (1, 2, 4)}
_THRESHOLDS: tuple[tuple[str, str, Callable[[float], float]], ...] = (
    ("zrp", "const", lambda excess: 10),
    ("zrp", "const", lambda excess: 20),
    ("zrp", "sqrt", math.sqrt),
    ("zrp", "lin", lambda excess: excess / 40),
    ("pfss", "const", lambda excess: 20),
    ("pfss", "sqrt", lambda excess: 2.5 * math.sqrt(excess)),
    ("pfss", "lin", lambda excess: excess / 20),
)


@dataclass(frozen=True)
class Published:
    """One exponent from the paper's tables."""

    stage: str
    """``coarsening`` or ``nucleation``."""
    model: str
    p_left: float
    method: str
    """For coarsening, the name of the estimator. For nucleation, how the threshold grows with the
    excess mass: ``const``, ``sqrt`` or ``lin``."""
    delta: float
    delta_error: float | None
    """None for nucleation, whose exponents were set by eye."""
    prefactor: float | None
    """The paper's prefactor of the power law. It agrees with simulations only if time is counted in
    sweeps, that is, in attempted hops per site."""
    prefactor_error: float | None

    @property
    def source(self) -> str:
        return (
            f"Grosskinsky et al. (2003), as quoted by {PAPER}" if self.method == EARLIER else PAPER
        )


@cache
def published_values() -> tuple[Published, ...]:
    """List every exponent in the tables of Nagel and Janke's paper.

    Returns
    -------
    tuple of Published
        One entry for each stage, model, drive and method.

    Examples
    --------
    >>> sorted({value.model for value in published_values()})
    ['pfss', 'zrp']
    """
    lines = files("mpiapp.analysis").joinpath("published.csv").read_text("utf-8").splitlines()
    return tuple(
        Published(stage, model, float(p_left), method, float(delta), *map(_number, rest))
        for stage, model, p_left, method, delta, *rest in csv.reader(lines[1:])
    )


def _number(text: str) -> float | None:
    return float(text) if text else None


def published_for(result: Coarsening | Nucleation) -> dict[str, Published]:
    """Find the published exponents that can be compared with a result.

    The model, its parameters, the density, the drive and the start must all be the paper's. A
    threshold is recognised by its mass at every size, whatever the job calls it.

    Parameters
    ----------
    result : Coarsening or Nucleation
        An entry of `Study.coarsening` or `Study.nucleation`.

    Returns
    -------
    dict
        A `Published` for each method. It is empty if the paper did not study this system.

    Examples
    --------
    >>> import mpiapp
    >>> ensemble = mpiapp.simulate(model="zrp", sites=30, density=1, p_left=1, trajectories=64)
    >>> (result,) = mpiapp.analysis.analyze([ensemble]).coarsening
    >>> published_for(result)["first_passage"].model
    'zrp'
    """
    series = result.series
    density = float(number(series.density))
    model = _MODELS.get(series.model)
    if model is None or series.initial != "random" or not _is_model(series, model):
        return {}
    rows = [
        row
        for row in published_values()
        if row.model == series.model and math.isclose(row.p_left, series.p_left)
    ]
    if isinstance(result, Coarsening):
        rows = [row for row in rows if row.stage == "coarsening" and density == 1]
    elif density in _NUCLEATION_DENSITIES[series.model]:
        names = _threshold_names(result, model.critical_density)
        rows = [row for row in rows if row.stage == "nucleation" and row.method in names]
    else:
        rows = []
    return {row.method: row for row in rows}


def _is_model(series: Series, model: Model) -> bool:
    parameters = {name: number(v) for name, v in series.parameters.items() if name != "rho_c"}
    # A job may state a rounded value of the critical density, so allow a deviation of 2 %.
    return (
        series.plain_ring
        and parameters == {name: number(value) for name, value in model.parameters}
        and all(
            math.isclose(ensemble.critical_density, model.critical_density, rel_tol=0.02)
            for ensemble in series.ensembles
        )
    )


def _threshold_names(result: Nucleation, critical_density: float) -> list[str]:
    excesses = [size.particles - critical_density * size.sites for size in result.sizes]
    return [
        name
        for model, name, threshold in _THRESHOLDS
        if model == result.series.model
        and excesses
        and all(
            math.isclose(mass, threshold(excess), rel_tol=1e-3)
            for mass, excess in zip(result.masses, excesses, strict=True)
        )
    ]
