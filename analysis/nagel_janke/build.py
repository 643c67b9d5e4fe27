"""Refit the stored summaries, and make exponents.csv and the figures and tables of the pages.

python build.py
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product
from pathlib import Path

import hypotheses
import overshoot
import pandas as pd
from matplotlib.figure import Figure
from summaries import DATA, HERE, PAPERS, SERIES, Rows, brief, passages, pooled, read, slope

from mpiapp.analysis.density import DRIFT_LENGTHS
from mpiapp.analysis.stats.power_law import fit_log_values
from mpiapp.analysis.stats.scaling import LogValue
from mpiapp.analysis.topics.nucleation import threshold_prior
from mpiapp.report import published_values
from mpiapp.report.figures.scales import set_ticks

MANUAL = HERE.parents[1] / "docs"
ERROR_PARTS = ["statistical_error", "systematic_error"]
PASSAGE, COLLAPSE = "first_passage", "largest_collapse"
LIMITS = {1: 2, 0.5: 3}
"""The paper's exponent of coarsening for a full drive and for none, by ``p_left``."""


def exponents(times: pd.DataFrame) -> pd.DataFrame:
    """Fit each series, estimator and level.

    Studies whose names agree up to the first underscore are fitted together.
    """
    keys, rows = ["studies", *SERIES, "method", "level"], []
    times = times.assign(studies=times.study.str.split("_").str[0])
    for key, measured in times.groupby(keys, dropna=False):
        rings = pooled(measured)
        log_values = [
            LogValue(ring.particles, math.log(ring.time), ring.time_error / ring.time)
            for ring in rings.itertuples()
        ]
        prior = threshold_prior(rings.set_index("particles").mass.dropna().to_dict())
        whole = fit_log_values(
            log_values, aside=set(rings.particles[~rings.in_headline]), prior=prior
        )
        row = dict(zip(keys, key, strict=True)) | {"sites": " ".join(map(str, rings.sites))}
        for name, fit in (
            ("delta", whole),
            ("plain", whole.plain),
            ("unweighted", whole.unweighted),
        ):
            row |= {name: fit.delta, f"{name}_error": fit.delta_error} if fit else {}
        if 0 < abs(2 * row["p_left"] - 1) * rings.sites.tail(2).iloc[0] < DRIFT_LENGTHS:
            whole = replace(whole, caveat="these sizes lie in a crossover")
        rows.append(row | {name: getattr(whole, name) for name in (*ERROR_PARTS, "caveat")})
    return pd.DataFrame(rows)


def published(model: str, p_left: float, method: str) -> str:
    for row in published_values():
        if (row.model, row.p_left, row.method) == (model, p_left, method):
            if row.delta_error is None:
                return f"{row.delta:g}"
            return brief(row.delta, row.delta_error, 4 if round(row.delta, 3) != row.delta else 3)
    return ""


def cell(fits: pd.DataFrame, method: str, name: str = "delta", digits: int = 2) -> str:
    found = fits[fits.method == method]
    if not len(found):
        return ""
    mark = "\N{DAGGER}" if name == "delta" and found.caveat.iloc[0] else ""
    return brief(*found.iloc[0][[name, f"{name}_error"]], digits) + mark


def span(fits: pd.DataFrame, method: str) -> str:
    sites = fits[fits.method == method].sites.iloc[0].split()
    return f"{sites[0]}\N{EN DASH}{sites[-1]}"


def with_parts(fits: pd.DataFrame, method: str) -> tuple[str, ...]:
    """The sizes, the exponent, and the statistical and systematic parts of its error."""
    parts = fits[fits.method == method].iloc[0][ERROR_PARTS]
    return span(fits, method), cell(fits, method), *(f"{part:.2f}" for part in parts)


def papers_series(fits: pd.DataFrame, method: str) -> Iterator[tuple[str, float, pd.DataFrame]]:
    """Yield the fits of the paper's two models, for each drive and density that has `method`."""
    fits = fits[(fits.parameters == fits.model.map(PAPERS)) & (fits.initial == "random")]
    fits = fits.query("studies in ('coarsening', 'nucleation')")
    fits = fits.sort_values(["model", "p_left"], ascending=False, kind="stable")
    for (model, p_left, _), some in fits.groupby(["model", "p_left", "density"], sort=False):
        if method in set(some.method):
            yield model, p_left, some


def goals(fits: pd.DataFrame) -> Rows:
    yield "`p_left`", "`L`", "Exponent", "Stat.", "Syst.", "Theory", "Core-minutes"
    hours = read("cost").set_index("study").core_hours
    for (p_left, theory), study in zip(LIMITS.items(), ("driven", "symmetric"), strict=True):
        some = fits.query("studies == 'dense' and p_left == @p_left")
        if some.empty:
            continue
        parts = (f"{part:.3f}" for part in some.iloc[0][ERROR_PARTS])
        ours = span(some, PASSAGE), cell(some, PASSAGE, digits=3), *parts
        yield p_left, *ours, theory, f"{60 * hours[f'dense_{study}']:.1f}"


def stiff(fits: pd.DataFrame) -> Rows:
    yield "Parameters", "`rho`", "`p_left`", "`L`", "Local slopes", "Exponent"
    times = read("times").query("study == 'stiff_pfss' and level == 0.9")
    for (parameters, density, p_left), rings in times.groupby(["parameters", "density", "p_left"]):
        some = fits.query("studies == 'stiff' and parameters == @parameters and p_left == @p_left")
        local = ", ".join(brief(*slope(rings.iloc[k : k + 2])) for k in range(len(rings) - 1))
        series = f"`{parameters}`", f"{density:g}", f"{p_left:g}"
        yield *series, span(some, PASSAGE), local, cell(some, PASSAGE)


def coarsening(fits: pd.DataFrame) -> Rows:
    yield "Model", "`p_left`", "`L`", "Exponent", "Unweighted", "Paper"
    for model, p_left, some in papers_series(fits, COLLAPSE):
        if paper := published(model, p_left, PASSAGE):
            ours = span(some, PASSAGE), cell(some, PASSAGE), cell(some, PASSAGE, "unweighted")
            yield model.upper(), f"{p_left:g}", *ours, paper


def collapses(fits: pd.DataFrame) -> Rows:
    yield "Model", "`p_left`", "`L`", "Exponent", "Stat.", "Syst.", "Paper"
    for model, p_left, some in papers_series(fits, COLLAPSE):
        if paper := published(model, p_left, COLLAPSE):
            yield model.upper(), f"{p_left:g}", *with_parts(some, COLLAPSE), paper


def slopes() -> Rows:
    """Yield the exponent of a pure power law within each doubling of the size."""
    doublings = list(pairwise(125 * 2**k for k in range(7)))
    yield "Model", "`p_left`", *(f"{low}\N{EN DASH}{high}" for low, high in doublings)
    for p_left, (model, parameters) in product(LIMITS, PAPERS.items()):
        rings = passages(model, parameters, p_left)
        parts = (rings[rings.sites.between(*doubling)] for doubling in doublings)
        yield model.upper(), p_left, *(brief(*slope(p)) if len(p) > 1 else "" for p in parts)


def rounds() -> Rows:
    yield "Job", "Round", "Largest `L`", "Core-seconds so far", "Forecast error", "Error"
    for each in read("rounds").itertuples():
        forecast = f"{each.forecast_errors:.3f}" if each.round else ""
        seconds = f"{3600 * each.core_hours:.0f}"
        name = f"`{each.study}`", each.round or "pilot"
        yield *name, each.largest_sites, seconds, forecast, f"{each.errors:.3f}"


def nucleation(fits: pd.DataFrame) -> Rows:
    names = "const", "sqrt", "lin"
    yield "Model", "`p_left`", "`rho`", "`L`", *(f"`{name}`" for name in names), "Paper"
    for model, p_left, some in papers_series(fits, "lin"):
        if (density := some.density.iloc[0]) in (1, {"zrp": 8, "pfss": 2}[model]):
            paper = ", ".join(published(model, p_left, name) for name in names)
            ours = (cell(some, name) for name in names)
            yield model.upper(), f"{p_left:g}", f"{density:g}", span(some, "lin"), *ours, paper


def dense(fits: pd.DataFrame) -> Rows:
    yield "Parameters", "`rho`", "Start", "`L`", "Passage", "Collapse"
    driven = fits.query("model == 'pfss' and p_left == 1 and method in (@PASSAGE, @COLLAPSE)")
    driven = driven.query("studies != 'stiff'")
    driven = driven.query("studies == 'pfss' or density > 1 or parameters != 'U=1; J=1'")
    for (density, parameters, start), some in driven.groupby(["density", "parameters", "initial"]):
        ours = cell(some, PASSAGE), cell(some, COLLAPSE)
        yield f"`{parameters}`", f"{density:g}", start, span(some, PASSAGE), *ours


def ladders() -> Figure:
    drawn = Figure(figsize=(9, 3), layout="constrained")
    ladder_points = read("ladders").query("study in ('nucleation_zrp', 'nucleation_pfss')")
    for axes, (p_left, delta) in zip(drawn.subplots(1, 2), LIMITS.items(), strict=True):
        shown = ladder_points.query("p_left == @p_left and density <= 2").groupby(
            ["model", "density"]
        )
        for colour, ((model, density), some) in enumerate(shown):
            small, large = (ring for _, ring in some.groupby("sites"))
            style, label = {"color": f"C{colour}"}, f"{model.upper()}, $\\rho = {density}$"
            axes.plot(small.mass, small.slope, "o", markersize=4, fillstyle="none", **style)
            axes.errorbar(large.mass, large.slope, large.slope_error, label=label, **style)
        axes.axhline(delta, color="0.6", linewidth=1)
        axes.set(xscale="log", xlabel="threshold", title=f"p_left = {p_left}")
        axes.set_ylabel("slope of the peak time")
    drawn.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return drawn


def largest_rings() -> Figure:
    drawn = Figure(figsize=(9, 3), layout="constrained")
    for axes, (p_left, delta) in zip(drawn.subplots(1, 2), LIMITS.items(), strict=True):
        for model, parameters in PAPERS.items():
            rings = passages(model, parameters, p_left)
            values, errors = (rings[name] / rings.sites**delta for name in ("time", "time_error"))
            axes.errorbar(rings.sites, values, errors, fmt="o", markersize=3, label=model.upper())
        axes.set(xscale="log", yscale="log", xlabel="$L$", title=f"p_left = {p_left}")
        axes.set_ylabel(f"$\\tau / L^{delta}$")
    drawn.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return drawn


def fill(page: Path, tables: dict[str, Rows]) -> None:
    """Write each table into the page, between ``<!-- name -->`` and ``<!-- end -->``."""

    def filled(block: re.Match[str]) -> str:
        header, *rows = (f"| {' | '.join(map(str, row))} |" for row in tables[block[1]])
        rule = "|---" * (header.count("|") - 1) + "|"
        return "\n".join([f"<!-- {block[1]} -->", header, rule, *rows, "<!-- end -->"])

    marked = re.compile(r"<!-- ([\w-]+) -->\n.*?<!-- end -->", re.DOTALL)
    page.write_text(marked.sub(filled, page.read_text("utf-8")), "utf-8")


def main() -> None:
    fits = exponents(read("times"))
    fits.to_csv(DATA / "exponents.csv", index=False, float_format="%.5g")
    fits = fits[~(fits.level < 0.9)]
    tables = {
        table.__name__: table(fits)
        for table in (goals, coarsening, collapses, nucleation, dense, stiff)
    }
    tables |= {table.__name__: table() for table in (slopes, rounds, hypotheses.limits)}
    for page in (MANUAL / "results.md", HERE / "README.md", HERE / "pfss.md"):
        fill(page, tables)
    named = {one.name: hypotheses.figure(one) for one in hypotheses.HYPOTHESES}
    named |= {"ladders": ladders(), "largest-rings": largest_rings()}
    figures = {HERE / f"figures/{name}.png": figure for name, figure in named.items()}
    figures[MANUAL / "pictures/overshoot.png"] = overshoot.figure()
    for path, figure in figures.items():
        for axes in figure.axes:
            set_ticks(axes.xaxis)
            set_ticks(axes.yaxis)
        figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
