"""Every exponent as a row of CSV, and as tables beside the paper's."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from markdown_tables import short, table
from unweighted import unweighted_fit

from mpiapp.analysis.scaling import Scale, plain_fit
from mpiapp.analysis.study import Coarsening, FirstPassage, Nucleation, Series
from mpiapp.report.published import published_for
from mpiapp.report.text import as_printed

METHODS = {
    "first_passage": "First passage",
    "largest_collapse": "Largest droplet",
    "count_collapse": "Droplet count",
}
PAPERS_PARAMETERS = ({"b": 5}, {"U": 1, "J": 1})
COLUMNS = [
    "stage", "model", "p_left", "method", "delta", "delta_error", "prefactor", "prefactor_error",
    "density", "sizes", "trajectories", "plain_delta", "plain_delta_error", "parameters",
    "initial", "warnings",
]  # fmt: skip


def parameters(series: Series) -> str:
    return " ".join(f"{name}={value:g}" for name, value in sorted(series.parameters.items()))


def is_papers(series: Series) -> bool:
    return series.parameters in PAPERS_PARAMETERS and series.initial == "random"


def order(found: Coarsening | Nucleation) -> tuple[Any, ...]:
    series = found.series
    variant = not is_papers(series), parameters(series), series.initial
    return series.model != "zrp", *variant, series.density, -series.p_left


def _rows(found: Coarsening | Nucleation) -> Iterator[list[object]]:
    series = found.series
    if isinstance(found, Coarsening):
        stage, fits = "coarsening", {method: getattr(found, method) for method in METHODS}
    else:
        stage, fits = "nucleation", {found.threshold: found.collapse}
    for method, fit in fits.items():
        prefactor = getattr(fit, "prefactor_sweeps", None) or (None, None)
        plain = (fit.plain.delta, fit.plain.delta_error) if fit.plain else (None, None)
        yield [
            stage, series.model, series.p_left, method,
            *_rounded(fit.delta, fit.delta_error, *prefactor), series.density,
            " ".join(str(size.sites) for size in found.sizes),
            sum(size.trajectories for size in found.sizes),
            *_rounded(*plain), parameters(series), series.initial, " ".join(fit.warnings),
        ]  # fmt: skip


def _rounded(*values: float | None) -> list[str]:
    return ["" if value is None else f"{value:.5g}" for value in values]


def write_csv(path: Path, *stages: Sequence[Coarsening | Nucleation]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(COLUMNS)
        for stage in stages:
            for found in sorted(stage, key=order):
                writer.writerows(_rows(found))


def _headline(fit: Any) -> str:
    return short(fit.delta, fit.delta_error)


def _plain(fit: Any) -> str:
    return short(fit.plain.delta, fit.plain.delta_error) if fit.plain else "none"


def _unweighted(found: Coarsening) -> str:
    points = found.first_passage.points
    sizes, times, errors = np.array([(p.size, p.value, p.error) for p in points]).T
    delta, response = unweighted_fit(sizes, times)
    return short(delta, float(np.linalg.norm(response * errors / times)))


def _paper(found: Coarsening | Nucleation, method: str, prefactor: bool = False) -> str:
    row = published_for(found).get(method)
    if row is None:
        return ""
    value = (row.prefactor, row.prefactor_error) if prefactor else (row.delta, row.delta_error)
    return "" if value[0] is None else as_printed(value[0], value[1])


def _sizes(found: Coarsening | Nucleation) -> str:
    return f"{found.sizes[0].sites} to {found.sizes[-1].sites}"


def _theory(series: Series) -> int:
    return 3 if series.p_left == 0.5 else 2


def _model_tables(model: str, members: Sequence[Coarsening]) -> dict[str, str]:
    ours = [
        [
            f"{c.series.p_left:g}",
            _sizes(c),
            *(_headline(getattr(c, m)) for m in METHODS),
            _theory(c.series),
        ]
        for c in members
    ]
    compared = [
        [
            f"{c.series.p_left:g}",
            _plain(c.first_passage), _unweighted(c), _paper(c, "first_passage"),
            _plain(c.largest_collapse), _paper(c, "largest_collapse"),
            short(*c.first_passage.prefactor_sweeps or (None, None)),
            _paper(c, "first_passage", prefactor=True),
        ]
        for c in members
    ]  # fmt: skip
    # The paper prints no prefactors for the ZRP.
    width = 8 if any(row[-1] for row in compared) else 6
    header = [
        "`p_left`",
        "Plain passage",
        "Unweighted",
        "Paper",
        "Plain collapse",
        "Paper",
        "`a` in sweeps",
        "Paper",
    ]
    return {
        f"coarsening-{model}": table(["`p_left`", "`L`", *METHODS.values(), "Theory"], ours),
        f"compared-{model}": table(header[:width], [row[:width] for row in compared]),
    }


def _plain_from(fit: FirstPassage, smallest: int) -> str:
    kept = [point for point in fit.points if point.size >= smallest]
    plain = plain_fit([Scale(p.size, np.log(p.value), p.error / p.value) for p in kept])
    return short(plain.delta, plain.delta_error) if plain else "none"


def _level_names(members: Sequence[Coarsening]) -> list[str]:
    return [f"Level {level.level:g}" for found in members[:1] for level in found.levels[::2]]


def _fit_ranges(driven: Sequence[Coarsening]) -> str:
    """The plain fit's dependence on the level and the range, which the paper leaves open."""
    rows = [
        [
            found.series.model.upper(),
            f"{smallest} to {found.sizes[-1].sites}",
            *(_plain_from(level, smallest) for level in found.levels[::2]),
            _paper(found, "first_passage"),
        ]
        for found in driven
        for smallest in (100, 200, 400, 800)
    ]
    return table(["Model", "`L`", *_level_names(driven), "Paper"], rows)


def _levels(members: Sequence[Coarsening]) -> str:
    """The headline at other levels, and a fit without the rings where 0.9 is a fluctuation."""
    rows = [
        [
            f"{found.series.p_left:g}",
            *map(_headline, found.levels[::2]),
            _plain_from(found.first_passage, 400),
        ]
        for found in members
    ]
    return table(["`p_left`", *_level_names(members), "Level 0.9, plain from `L` = 400"], rows)


def _nucleation_table(members: Sequence[Nucleation], variants: bool) -> str:
    by_series: dict[Series, dict[str, Nucleation]] = {}
    for found in sorted(members, key=order):
        by_series.setdefault(found.series, {})[found.threshold] = found
    names = [
        n for n in ("const", "const20", "sqrt", "lin") if any(n in f for f in by_series.values())
    ]
    rows = []
    for series, found in sorted(by_series.items(), key=lambda entry: -entry[0].p_left):
        variant = f"{series.model.upper()}, {parameters(series)}, {series.initial}"
        paper = ", ".join(_paper(found[name], name) for name in ("const", "sqrt", "lin"))
        fits = [_headline(found[name].collapse) if name in found else "" for name in names]
        ring = f"{series.p_left:g}", f"{series.density:g}", _sizes(found["lin"])
        rows.append([*ring, *fits, variant if variants else paper])
    last = "Variant" if variants else "Paper"
    return table(["`p_left`", "`rho`", "`L`", *(f"`{name}`" for name in names), last], rows)


def tables(coarsening: Sequence[Coarsening], nucleation: Sequence[Nucleation]) -> dict[str, str]:
    ordered, made = sorted(coarsening, key=order), {}
    main = [c for c in ordered if is_papers(c.series) and c.series.density == 1]
    for model in ("zrp", "pfss"):
        made |= _model_tables(model, [c for c in main if c.series.model == model])
        members = [n for n in nucleation if n.series.model == model and is_papers(n.series)]
        made[f"nucleation-{model}"] = _nucleation_table(members, variants=False)
    others = [n for n in nucleation if not is_papers(n.series)]
    made["nucleation-variants"] = _nucleation_table(others, variants=True)
    made["coarsening-variants"] = table(
        ["Parameters", "`rho`", "`p_left`", "`L`", *METHODS.values()],
        [
            [
                parameters(c.series), f"{c.series.density:g}", f"{c.series.p_left:g}", _sizes(c),
                *(_headline(getattr(c, method)) for method in METHODS),
            ]
            for c in ordered if c not in main
        ],
    )  # fmt: skip
    made["fit-ranges"] = _fit_ranges([c for c in main if c.series.p_left == 1])
    made["levels-pfss"] = _levels([c for c in main if c.series.model == "pfss"])
    made["headline"] = table(
        ["Model", "`p_left`", "`L`", "`delta`", "Paper", "Theory"],
        [
            [
                c.series.model.upper(), f"{c.series.p_left:g}", _sizes(c),
                _headline(c.first_passage), _paper(c, "first_passage"), _theory(c.series),
            ]
            for c in main if c.series.p_left in (0.5, 1)
        ],
    )  # fmt: skip
    return made
