"""Do all drives fall on one curve, and does that curve explain the paper's exponents?"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from markdown_tables import short, table
from one_curve import OneCurve
from saving import save

from mpiapp.analysis.study import Crossover
from mpiapp.report.figures.chart import Axis, Chart, Key, Layer, Math, Panel
from mpiapp.report.figures.keys import BLACK, ordered
from mpiapp.report.published import published_for
from mpiapp.report.text import as_printed

PAPERS_SIZES = np.geomspace(100, 1000, 7)
"""The paper gives only the ends of its range."""
MIDDLE = 0.55
"""The paper's intermediate exponents lie at drives up to this."""


def _points(crossover: Crossover) -> np.ndarray:
    """Rows of x, L, tau / L**3, its error and p_left."""
    return np.array(
        [(p.drift, p.sites, p.scaled_time, p.scaled_time_error, p.p_left) for p in crossover.points]
    )


def _panel(model: str, points: np.ndarray, curve: OneCurve, keys: dict[float, Key]) -> Panel:
    drift, sites, time, error, p_left = points.T
    factor = curve.at(drift) / curve.at(drift, sites)
    rows = np.column_stack([drift, time * factor, error * factor])
    grid = np.r_[0, np.geomspace(0.2, drift.max(), 60)]
    layers = [Layer(Key("fit", BLACK), "fit", grid, curve.at(grid))]
    layers += [Layer.of(keys[p], rows[p_left == p]) for p in sorted(set(p_left))]
    x = Axis(Math(r"$|2\,p_\mathrm{left} - 1|\,L$"), "spread")
    return Panel(x, Axis(Math(r"$\tau\,/\,L^3$, for large $L$"), "log"), layers, model, height=2.3)


def report(crossovers: Sequence[Crossover], out: Path) -> dict[str, str]:
    drives = sorted({point.p_left for crossover in crossovers for point in crossover.points})
    keys = dict(zip(drives, ordered([f"{p:g}" for p in drives]), strict=True))
    fits, predictions, panels = [], [], []
    for crossover in sorted(crossovers, key=lambda c: c.members[0].series.model != "zrp"):
        model, points = crossover.members[0].series.model.upper(), _points(crossover)
        curve = OneCurve.fit(*points[:, :4].T, corrections=4)
        for name, fit in {
            "One curve, all sizes": OneCurve.fit(*points[:, :4].T, corrections=0),
            "One curve, `L` from 280": OneCurve.fit(
                *points[points[:, 1] >= 280, :4].T, corrections=0
            ),
            "With a factor in `1/L`, the same for all `x`": OneCurve.fit(
                *points[:, :4].T, corrections=2
            ),
            "With a factor in `1/L` that changes with `x`": curve,
        }.items():
            fits.append(
                [
                    model,
                    name,
                    f"{fit.chi_squared:.0f}",
                    fit.degrees_of_freedom,
                    f"{100 * fit.scatter:.1f} %",
                ]
            )
        panels.append(_panel(model, points, curve, keys))
        for member in crossover.members:
            if (p_left := member.series.p_left) <= MIDDLE:
                papers = [
                    published_for(member).get(m) for m in ("first_passage", "largest_collapse")
                ]
                predictions.append([
                    model, f"{p_left:g}",
                    *(short(*curve.exponent(p_left, PAPERS_SIZES, kept)) for kept in (False, True)),
                    short(*curve.unweighted_exponent(p_left, PAPERS_SIZES)),
                    *(as_printed(row.delta, row.delta_error) if row else "" for row in papers),
                ])  # fmt: skip
    if panels:
        save(Chart("Crossover", "Colours: p_left", "", [panels]), out / "crossover")
    header = [
        "Model",
        "`p_left`",
        "Curve alone",
        "With its factor",
        "The same, unweighted",
        "Paper, passage",
        "Paper, collapse",
    ]
    return {
        "one-curve": table(["Model", "Fit", "Chi-squared", "Degrees of freedom", "Scatter"], fits),
        "predicted": table(header, predictions),
    }
