"""The nucleation exponents, beside the paper's."""

from collections.abc import Mapping

from markdown_tables import quoted, short, table
from studies import Exponent, Series

Nucleation = Mapping[Series, dict[str, Exponent]]
"""Each series' exponents, by the name of the threshold."""


def _table(members: Nucleation, variants: bool) -> str:
    names = [
        n for n in ("const", "const20", "sqrt", "lin") if any(n in f for f in members.values())
    ]
    rows = []
    for series, found in sorted(members.items(), key=lambda entry: -entry[0].p_left):
        fits = [short(*found[name].headline) if name in found else "" for name in names]
        row = [f"{series.p_left:g}", f"{series.density:g}", found["lin"].rings, *fits]
        if variants:
            row.append(f"{series.model.upper()}, {series.parameters}, {series.initial}")
        else:
            row.append(", ".join(short(*found[name].plain) for name in ("sqrt", "lin")))
            row.append(", ".join(quoted(*found[name].paper) for name in ("const", "sqrt", "lin")))
        rows.append(row)
    last = ["Variant"] if variants else ["Plain `sqrt`, `lin`", "Paper"]
    return table(["`p_left`", "`rho`", "`L`", *(f"`{name}`" for name in names), *last], rows)


def tables(nucleation: Nucleation) -> dict[str, str]:
    others = {series: found for series, found in nucleation.items() if not series.is_papers}
    made = {"nucleation-variants": _table(others, variants=True)}
    for model in ("zrp", "pfss"):
        members = {s: found for s, found in nucleation.items() if s.model == model and s.is_papers}
        made[f"nucleation-{model}"] = _table(members, variants=False)
    return made
