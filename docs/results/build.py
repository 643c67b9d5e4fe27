"""Refit the stored summaries, and make exponents.csv, the figures and the tables of the page.

python docs/results/build.py
"""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from mpiapp.analysis import fit_power_law
from mpiapp.report.published import published_values

HERE = Path(__file__).parent
SERIES = ["model", "parameters", "density", "p_left", "initial"]
PAPERS = {"zrp": "b=5", "pfss": "U=1; J=1"}
PASSAGE, COLLAPSE = "first_passage", "largest_collapse"
Rows = Iterator[Sequence[object]]


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(HERE / f"{name}.csv")


def exponents(times: pd.DataFrame) -> pd.DataFrame:
    """One fit for each series, estimator and level. Of two studies of a ring the better counts."""
    keys, rows = [*SERIES, "method", "level"], []
    for key, rings in times.groupby(keys, dropna=False):
        rings = rings.sort_values("time_error").drop_duplicates("sites").sort_values("sites")
        whole, kept = (
            fit_power_law(some.particles, means=some.time, errors=some.time_error)
            for some in (rings, rings[rings.in_headline])
        )
        row = dict(zip(keys, key, strict=True)) | {"sites": " ".join(map(str, rings.sites))}
        for name, fit in (
            ("delta", kept),
            ("plain", whole.plain),
            ("unweighted", whole.unweighted),
        ):
            row |= {name: fit.delta, f"{name}_error": fit.delta_error} if fit else {}
        rows.append(row)
    return pd.DataFrame(rows)


def brief(value: float, error: float | None, digits: int = 2) -> str:
    """With the error in units of the last digit."""
    if math.isnan(value):
        return "none"
    return f"{round(value, digits) + 0:.{digits}f}({max(round(error * 10**digits), 1)})"


def published(model: str, p_left: float, method: str) -> str:
    for row in published_values():
        if (row.model, row.p_left, row.method) == (model, p_left, method):
            if row.delta_error is None:
                return f"{row.delta:g}"
            return brief(row.delta, row.delta_error, 4 if round(row.delta, 3) != row.delta else 3)
    return ""


def cell(fits: pd.DataFrame, method: str, name: str = "delta") -> str:
    found = fits[fits.method == method]
    return brief(*found.iloc[0][[name, f"{name}_error"]]) if len(found) else ""


def span(fits: pd.DataFrame, method: str) -> str:
    sites = fits[fits.method == method].sites.iloc[0].split()
    return f"{sites[0]}\N{EN DASH}{sites[-1]}"


def papers_series(fits: pd.DataFrame, method: str) -> Iterator[tuple[str, float, pd.DataFrame]]:
    """The paper's models at each drive and density that has an estimate by `method`."""
    fits = fits[(fits.parameters == fits.model.map(PAPERS)) & (fits.initial == "random")]
    fits = fits.sort_values(["model", "p_left"], ascending=False, kind="stable")
    for (model, p_left, _), some in fits.groupby(["model", "p_left", "density"], sort=False):
        if method in set(some.method):
            yield model, p_left, some


def coarsening(fits: pd.DataFrame) -> Rows:
    yield "Model", "`p_left`", "`L`", "Passage", "Unweighted", "Paper", "Collapse", "Paper"
    for model, p_left, some in papers_series(fits, COLLAPSE):
        if paper := published(model, p_left, PASSAGE):
            passage = cell(some, PASSAGE), cell(some, PASSAGE, "unweighted"), paper
            collapse = cell(some, COLLAPSE), published(model, p_left, COLLAPSE)
            yield model.upper(), f"{p_left:g}", span(some, PASSAGE), *passage, *collapse


def nucleation(fits: pd.DataFrame) -> Rows:
    names = "const", "sqrt", "lin"
    yield "Model", "`p_left`", "`rho`", "`L`", *(f"`{name}`" for name in names), "Paper"
    for model, p_left, some in papers_series(fits, "lin"):
        if (density := some.density.iloc[0]) in (1, {"zrp": 8, "pfss": 2}[model]):
            paper = ", ".join(published(model, p_left, name) for name in names)
            ours = (cell(some, name) for name in names)
            yield model.upper(), f"{p_left:g}", density, span(some, "lin"), *ours, paper


def fill(page: Path, tables: dict[str, Rows]) -> None:
    """Each table stands between ``<!-- name -->`` and ``<!-- end -->``."""

    def filled(block: re.Match[str]) -> str:
        header, *rows = (f"| {' | '.join(map(str, row))} |" for row in tables[block[1]])
        rule = "|---" * (header.count("|") - 1) + "|"
        return "\n".join([f"<!-- {block[1]} -->", header, rule, *rows, "<!-- end -->"])

    marked = re.compile(r"<!-- ([\w-]+) -->\n.*?<!-- end -->", re.DOTALL)
    page.write_text(marked.sub(filled, page.read_text("utf-8")), "utf-8")


def main() -> None:
    fits = exponents(read("times"))
    fits.to_csv(HERE / "exponents.csv", index=False, float_format="%.5g")
    fits = fits[~(fits.level < 0.9)]
    fill(
        HERE.with_suffix(".md"), {table.__name__: table(fits) for table in (coarsening, nucleation)}
    )


if __name__ == "__main__":
    main()
