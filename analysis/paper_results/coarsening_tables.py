"""The coarsening exponents, beside theory and beside the paper's."""

from collections.abc import Sequence

import numpy as np
from coarsening import Coarsening, fit, plain
from markdown_tables import quoted, short, table
from unweighted import unweighted_fit

METHODS = {
    "first_passage": "First passage",
    "largest_collapse": "Largest droplet",
    "count_collapse": "Droplet count",
}
LEVELS = (0.5, 0.7, 0.9)
LEVEL_NAMES = [f"Level {level:g}" for level in LEVELS]
ESTIMATES = ["`L`", "First passage", "`L`", "Largest droplet", "Droplet count"]


def _theory(found: Coarsening) -> int:
    return 3 if found.series.p_left == 0.5 else 2


def _estimates(found: Coarsening) -> list[str]:
    passage, largest, count = (found.exponents[method] for method in METHODS)
    collapses = short(*largest.headline), short(*count.headline)
    return [passage.rings, short(*passage.headline), largest.rings, *collapses]


def _unweighted(found: Coarsening) -> str:
    sizes, times, errors = np.array([(p.particles, p.time, p.error) for p in found.at()]).T
    delta, response = unweighted_fit(sizes, times)
    return short(delta, float(np.linalg.norm(response * errors / times)))


def _plain_from(found: Coarsening, level: float, smallest: int) -> str:
    return short(*plain(fit([p for p in found.at(level) if p.sites >= smallest])))


def _compared(members: Sequence[Coarsening]) -> str:
    rows = [
        [
            f"{found.series.p_left:g}",
            short(*passage.plain), _unweighted(found), quoted(*passage.paper),
            short(*collapse.plain), quoted(*collapse.paper),
            short(*found.prefactor), quoted(*found.papers_prefactor),
        ]
        for found in members
        for passage, collapse, _ in [(found.exponents[method] for method in METHODS)]
    ]  # fmt: skip
    header = [
        "`p_left`", "Plain passage", "Unweighted", "Paper", "Plain collapse", "Paper",
        "`a` in sweeps", "Paper",
    ]  # fmt: skip
    # The paper prints no prefactors for the ZRP.
    width = 8 if any(row[-1] for row in rows) else 6
    return table(header[:width], [row[:width] for row in rows])


def _fit_ranges(driven: Sequence[Coarsening]) -> str:
    """The plain fit's dependence on the level and the range, which the paper leaves open."""
    rows = [
        [
            found.series.model.upper(),
            f"{smallest} to {found.at()[-1].sites}",
            *(_plain_from(found, level, smallest) for level in LEVELS),
            quoted(*found.exponents["first_passage"].paper),
        ]
        for found in driven
        for smallest in (100, 200, 400, 800)
    ]
    return table(["Model", "`L`", *LEVEL_NAMES, "Paper"], rows)


def _levels(members: Sequence[Coarsening]) -> str:
    rows = [
        [f"{found.series.p_left:g}", *(short(one.delta, one.delta_error) for one in fits)]
        for found in members
        for fits in [[fit(found.at(level)) for level in LEVELS]]
    ]
    return table(["`p_left`", *LEVEL_NAMES], rows)


def _headline(members: Sequence[Coarsening]) -> str:
    rows = [
        [
            found.series.model.upper(), f"{found.series.p_left:g}", passage.rings,
            short(*passage.headline), quoted(*passage.paper), _theory(found),
        ]
        for found in members
        for passage in [found.exponents["first_passage"]]
    ]  # fmt: skip
    return table(["Model", "`p_left`", "`L`", "`delta`", "Paper", "Theory"], rows)


def _variants(members: Sequence[Coarsening]) -> str:
    rows = [
        [c.series.parameters, f"{c.series.density:g}", f"{c.series.p_left:g}", *_estimates(c)]
        for c in members
    ]
    return table(["Parameters", "`rho`", "`p_left`", *ESTIMATES], rows)


def tables(coarsening: Sequence[Coarsening]) -> dict[str, str]:
    main = [found for found in coarsening if found.is_main]
    made = {
        "coarsening-variants": _variants([found for found in coarsening if not found.is_main]),
        "fit-ranges": _fit_ranges([found for found in main if found.series.p_left == 1]),
        "levels-pfss": _levels([found for found in main if found.series.model == "pfss"]),
        "headline": _headline([found for found in main if found.series.p_left in (0.5, 1)]),
    }
    for model in ("zrp", "pfss"):
        members = [found for found in main if found.series.model == model]
        rows = [[f"{c.series.p_left:g}", *_estimates(c), _theory(c)] for c in members]
        made[f"coarsening-{model}"] = table(["`p_left`", *ESTIMATES, "Theory"], rows)
        made[f"compared-{model}"] = _compared(members)
    return made
