"""Every exponent as a row of CSV."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from coarsening import Coarsening
from studies import Exponent, Series, Value

from mpiapp.report import sheets

COLUMNS = [
    "stage", "model", "p_left", "method", "delta", "delta_error", "prefactor", "prefactor_error",
    "density", "sizes", "trajectories", "plain_delta", "plain_delta_error", "parameters",
    "initial", "warnings",
]  # fmt: skip


def _row(
    stage: str, series: Series, method: str, found: Exponent, prefactor: Value
) -> list[sheets.Value]:
    return [
        stage, series.model, series.p_left, method, *found.headline, *prefactor, series.density,
        " ".join(map(str, found.sites)), found.trajectories, *found.plain, series.parameters,
        series.initial, " ".join(found.warnings),
    ]  # fmt: skip


def write_csv(
    path: Path, coarsening: Sequence[Coarsening], nucleation: Mapping[Series, dict[str, Exponent]]
) -> None:
    def rows() -> Iterator[Sequence[sheets.Value]]:
        yield COLUMNS
        for found in coarsening:
            for method, exponent in found.exponents.items():
                prefactor = found.prefactor if method == "first_passage" else Value()
                yield _row("coarsening", found.series, method, exponent, prefactor)
        for series, exponents in nucleation.items():
            for threshold, exponent in exponents.items():
                yield _row("nucleation", series, threshold, exponent, Value())

    path.write_bytes(sheets.csv_bytes(rows(), False, digits=5))
