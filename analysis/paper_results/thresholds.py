"""Does the nucleation time depend on the threshold alone, and does the PFSS shift fade?"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from markdown_tables import short, table
from saving import save
from studies import Row, Series, by_series, columns

from mpiapp.arrays import Floats
from mpiapp.report.figures.chart import Axis, Chart, Layer, Math, Panel
from mpiapp.report.figures.layers import ordered

SMALLEST_MASS = 20
"""The paper's constant PFSS threshold. Below it, whole masses make the ladder too coarse."""
SLOPE_MASSES = (25, 35, 50, 70, 100, 140, 240)


@dataclass(frozen=True, eq=False)
class Ladder:
    """Peak time against threshold mass on one ring, and the local slopes of that curve."""

    series: Series
    sites: int
    mass: Floats
    time: Floats
    time_error: Floats
    slope_mass: Floats
    slope: Floats
    slope_error: Floats


def _two_largest(series: Series, times: Sequence[Row], slopes: Sequence[Row]) -> list[Ladder]:
    return [
        Ladder(
            series,
            sites,
            *columns((r for r in times if int(r["sites"]) == sites), "mass", "time", "time_error"),
            *columns(
                (r for r in slopes if int(r["sites"]) == sites), "mass", "slope", "slope_error"
            ),
        )
        for sites in sorted({int(row["sites"]) for row in times})[-2:]
    ]


def _ratio(small: Ladder, large: Ladder) -> tuple[float, float, str] | None:
    """The mean ratio of peak times at equal thresholds, its error, and the thresholds' range.

    The rungs of one ladder are correlated, so the error is a single rung's, not their mean's.
    """
    shared = (small.mass >= max(SMALLEST_MASS, large.mass[0])) & (small.mass <= large.mass[-1])
    if not shared.any():
        return None
    at, known = np.log(small.mass[shared]), np.log(large.mass)
    logs = np.interp(at, known, np.log(large.time)) - np.log(small.time[shared])
    errors = np.hypot(
        np.interp(at, known, large.time_error / large.time), (small.time_error / small.time)[shared]
    )
    ratio = float(np.exp(logs.mean()))
    return (
        ratio,
        ratio * float(errors.mean()),
        f"{small.mass[shared][0]:g} to {small.mass[shared][-1]:g}",
    )


def _slope(ladder: Ladder, mass: float) -> str:
    """At the rung nearest to `mass`, if one lies within a step."""
    distance = np.abs(np.log2(ladder.slope_mass / mass))
    if not len(distance) or distance.min() > 0.25:
        return ""
    return short(ladder.slope[distance.argmin()], ladder.slope_error[distance.argmin()])


def _chart(largest: Sequence[Ladder]) -> Chart:
    densities = sorted({ladder.series.density for ladder in largest})
    keys = dict(
        zip(densities, ordered([Math(rf"$\rho$ = {rho:g}") for rho in densities]), strict=True)
    )
    x = Axis(Math(r"threshold mass $m_\mathrm{t}$"), "log")
    y = Axis(Math(r"$d\,\log\tau\;/\;d\,\log m_\mathrm{t}$"), limits=(1.25, 4.25))

    def panel(model: str, p_left: float) -> Panel:
        layers = [
            Layer.of(keys[ladder.series.density], rows[rows[:, 0] >= SMALLEST_MASS], "joined")
            for ladder in largest
            if (ladder.series.model, ladder.series.p_left) == (model, p_left)
            for rows in [np.column_stack([ladder.slope_mass, ladder.slope, ladder.slope_error])]
        ]
        theory = 2 if p_left == 1 else 3
        return Panel(
            x, y, layers, f"{model.upper()}, p_left = {p_left:g}", rules=[theory, theory + 0.5]
        )

    rows = [[panel(model, p_left) for model in ("zrp", "pfss")] for p_left in (1, 0.5)]
    return Chart("Local nucleation exponent", "The largest ring of each density", "", rows)


def report(folders: Sequence[Path], out: Path) -> dict[str, str]:
    times, local = by_series(folders, "ladder-times"), by_series(folders, "ladder-slopes")
    papers = sorted(
        (series for series in times if series.is_papers),
        key=lambda series: (series.model != "zrp", -series.p_left),
    )
    pairs = [_two_largest(series, times[series], local.get(series, [])) for series in papers]
    save(_chart([ladder for _, ladder in pairs]), out / "thresholds")

    ratios, slopes = [], []
    for series, (before, ladder) in zip(papers, pairs, strict=True):
        name = [series.model.upper(), f"{series.p_left:g}", f"{series.density:g}"]
        if found := _ratio(before, ladder):
            ratios.append([*name, f"{ladder.sites} / {before.sites}", found[2], short(*found[:2])])
        slopes.append([*name, *(_slope(ladder, mass) for mass in SLOPE_MASSES)])
    header = ["Model", "`p_left`", "`rho`"]
    return {
        "size-ratios": table([*header, "`L`", "Thresholds", "Ratio of peak times"], ratios),
        "local-slopes": table(
            [*header, f"`m_t` = {SLOPE_MASSES[0]}", *map(str, SLOPE_MASSES[1:])], slopes
        ),
    }
