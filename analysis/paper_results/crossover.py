"""Do all drives fall on one curve, and does that curve explain the paper's exponents?"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from coarsening import Coarsening, fit, plain
from markdown_tables import quoted, short, table
from one_curve import OneCurve
from saving import save

from mpiapp.arrays import Floats
from mpiapp.report.figures.chart import Axis, Chart, Key, Layer, Math, Panel
from mpiapp.report.figures.layers import BLACK, ordered

PAPERS_SIZES = np.geomspace(100, 1000, 7)
"""The paper gives only the ends of its range."""
MIDDLE = 0.55
"""The paper's intermediate exponents lie at drives up to this."""
HEADERS = {
    "one-curve": ["Fit", "Chi-squared", "Degrees of freedom", "Scatter"],
    "foreseen": ["`p_left`", "`L`", "Measured / foreseen", "Slope from the ring before"],
    "predicted": [
        "`p_left`", "Curve alone", "With its factor", "The same, unweighted", "Paper, passage",
        "Paper, collapse",
    ],
}  # fmt: skip
Rows = Iterator[list[object]]


def _points(members: Sequence[Coarsening], added: bool = True) -> Floats:
    """Rows of x, L, tau / L**3, its error and p_left."""
    return np.array([
        (abs(2 * p_left - 1) * p.sites, p.sites, p.time / p.sites**3, p.error / p.sites**3, p_left)
        for member in members
        for p_left in [member.series.p_left]
        for p in member.at()
        if added or not p.added
    ])  # fmt: skip


def _curve(points: Floats, corrections: int = 4) -> OneCurve:
    return OneCurve.fit(*points[:, :4].T, corrections=corrections)


def _panel(model: str, points: Floats, keys: dict[float, Key]) -> Panel:
    curve = _curve(points)
    drift, sites, time, error, p_left = points.T
    factor = curve.at(drift) / curve.at(drift, sites)
    rows = np.column_stack([drift, time * factor, error * factor])
    grid = np.r_[0, np.geomspace(0.2, drift.max(), 60)]
    layers = [Layer(Key("fit", BLACK), "fit", grid, curve.at(grid))]
    layers += [Layer.of(keys[p], rows[p_left == p]) for p in sorted(set(p_left))]
    x = Axis(Math(r"$|2\,p_\mathrm{left} - 1|\,L$"), "spread")
    return Panel(x, Axis(Math(r"$\tau\,/\,L^3$, for large $L$"), "log"), layers, model, height=2.3)


def _fits(members: Sequence[Coarsening]) -> Rows:
    points = _points(members)
    for name, curve in {
        "One curve, all sizes": _curve(points, 0),
        "One curve, `L` from 280": _curve(points[points[:, 1] >= 280], 0),
        "With a factor in `1/L`, the same for all `x`": _curve(points, 2),
        "With a factor in `1/L` that changes with `x`": _curve(points),
    }.items():
        scatter = f"{100 * curve.scatter:.1f} %"
        yield [name, f"{curve.chi_squared:.0f}", curve.degrees_of_freedom, scatter]


def _foreseen(members: Sequence[Coarsening]) -> Rows:
    """The larger rings against the curve that was fitted without them."""
    curve = _curve(_points(members, added=False))
    for member in members:
        if (last := member.at()[-1]).added:
            time, error = curve.time(member.series.p_left, last.sites)
            ratio = last.time / time
            doubt = ratio * float(np.hypot(last.error / last.time, error / time))
            slope = short(*plain(fit(member.at()[-2:])))
            yield [f"{member.series.p_left:g}", last.sites, short(ratio, doubt), slope]


def _predicted(members: Sequence[Coarsening]) -> Rows:
    curve = _curve(_points(members))
    for member in members:
        if (p_left := member.series.p_left) <= MIDDLE:
            yield [
                f"{p_left:g}",
                *(short(*curve.exponent(p_left, PAPERS_SIZES, kept)) for kept in (False, True)),
                short(*curve.unweighted_exponent(p_left, PAPERS_SIZES)),
                *(
                    quoted(*member.exponents[m].paper)
                    for m in ("first_passage", "largest_collapse")
                ),
            ]


def report(coarsening: Sequence[Coarsening], out: Path) -> dict[str, str]:
    ascending = sorted(coarsening, key=lambda found: found.series.p_left)
    models = {m.upper(): [c for c in ascending if c.series.model == m] for m in ("zrp", "pfss")}
    drives = sorted({found.series.p_left for found in coarsening})
    keys = dict(zip(drives, ordered([f"{p:g}" for p in drives]), strict=True))
    panels = [_panel(model, _points(members), keys) for model, members in models.items()]
    save(Chart("Crossover", "Colours: p_left", "", [panels]), out / "crossover")
    return {
        name: table(
            ["Model", *HEADERS[name]],
            [[model, *row] for model, members in models.items() for row in rows(members)],
        )
        for name, rows in {
            "one-curve": _fits,
            "foreseen": _foreseen,
            "predicted": _predicted,
        }.items()
    }
