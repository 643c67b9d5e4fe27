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
    stage: str
    """``coarsening`` or ``nucleation``."""
    model: str
    p_left: float
    method: str
    """The estimator of a coarsening exponent; ``const``, ``sqrt`` or ``lin`` for nucleation."""
    delta: float
    delta_error: float | None
    """None for nucleation, whose exponents were set by eye."""
    prefactor: float | None
    """As printed. It agrees with simulations only when time is counted in sweeps."""
    prefactor_error: float | None

    @property
    def source(self) -> str:
        return (
            f"Grosskinsky et al. (2003), as quoted by {PAPER}" if self.method == EARLIER else PAPER
        )


@cache
def published_values() -> tuple[Published, ...]:
    """Every exponent in the paper's tables.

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
    """The published values for this very physics, by method; empty if it is not the paper's.

    A threshold is known by its mass at every size, whatever the job calls it.

    >>> import mpiapp
    >>> ensemble = mpiapp.simulate(model="zrp", sites=30, density=1, p_left=1, trajectories=64)
    >>> (result,) = mpiapp.analysis.analyze([ensemble]).coarsening
    >>> published_for(result)["first_passage"].model
    'zrp'
    """
    series = result.series
    model = _MODELS.get(series.model)
    if model is None or series.initial != "random" or not _is_model(series, model):
        return {}
    rows = [
        row
        for row in published_values()
        if row.model == series.model and math.isclose(row.p_left, series.p_left)
    ]
    if isinstance(result, Coarsening):
        rows = [row for row in rows if row.stage == "coarsening" and series.density == 1]
    elif series.density in _NUCLEATION_DENSITIES[series.model]:
        names = _threshold_names(result, model.critical_density)
        rows = [row for row in rows if row.stage == "nucleation" and row.method in names]
    else:
        rows = []
    return {row.method: row for row in rows}


def theory(series: Series) -> str:
    """What theory says of the coarsening of this series, and how firmly; empty if it is silent."""
    if "site_rates" in series.formulas or not series.ensembles[-1].excess:
        return ""
    if series.model == "pfss":
        return (
            "PFSS: no time exponent is established. The paper expects the ZRP's: 2 with a drive "
            "and 3 without. The measured exchange between two droplets points to 5/2 without a "
            "drive and 3/2 with a weak one, which whole rings neither confirm nor refute."
        )
    driven = series.lattice == "ring" and series.p_left in (0, 1)
    if series.model == "explosive" and driven and series.parameters.get("gamma", 0) > 2:
        return (
            "Explosive condensation: the time should fall as a power of log L (Waclaw and Evans, "
            "arXiv:1110.4330), so a fitted exponent drifts towards 0 with size."
        )
    if series.model != "zrp":
        return ""
    sigma = series.parameters.get("sigma", 1.0)
    # Below b = 3 the bulk's fluctuations have no finite variance, and the argument fails.
    if sigma == 1 and series.parameters.get("b", 0) <= 3:
        return ""
    model = "ZRP" if sigma == 1 else f"ZRP with sigma = {sigma:g}"
    quick, slow = f"{1 + sigma:g}", f"{2 + sigma:g}"
    laws = {
        "ring": f"on a ring: scaling theory gives {quick} with a drive and {slow} without.",
        "complete": f"on the complete graph: scaling theory gives {quick}.",
        "square": f"on the square lattice: M^{quick} log M is expected without a drive. The "
        "logarithm raises a fitted exponent by about 1 / log M, which the error does not cover.",
        "cubic": f"on the cubic lattice: {quick} is expected without a drive.",
    }
    return f"{model} {laws[series.lattice]}" if series.lattice in laws else ""


def width_theory(series: Series) -> str:
    return "PFSS: theory gives 1/2." if series.model == "pfss" and series.plain_ring else ""


def _is_model(series: Series, model: Model) -> bool:
    parameters = {name: value for name, value in series.parameters.items() if name != "rho_c"}
    # A stated critical density may be the computed one, rounded.
    return (
        series.plain_ring
        and parameters == dict(model.parameters)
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
