"""Read the tables that `collecting` keeps of each study."""

import csv
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Floats

Row = dict[str, str]
PAPERS_PARAMETERS = ("b=5", "J=1 U=1")


class Value(NamedTuple):
    value: float | None = None
    error: float | None = None

    @classmethod
    def of(cls, row: Row, column: str) -> "Value":
        return cls(*(float(row[c]) if row[c] else None for c in (column, f"{column}_error")))


@dataclass(frozen=True)
class Series:
    model: str
    parameters: str
    density: float
    p_left: float
    initial: str

    @classmethod
    def of(cls, row: Row) -> "Series":
        parameters = " ".join(sorted(row["parameters"].split("; ")))
        density, p_left = float(row["density"]), float(row["p_left"])
        return cls(row["model"], parameters, density, p_left, row["initial"])

    @property
    def is_papers(self) -> bool:
        return self.parameters in PAPERS_PARAMETERS and self.initial == "random"

    @property
    def order(self) -> tuple[Any, ...]:
        variant = not self.is_papers, self.parameters, self.initial
        return self.model != "zrp", *variant, self.density, -self.p_left


@dataclass(frozen=True)
class Exponent:
    headline: Value
    plain: Value
    paper: Value
    sites: tuple[int, ...]
    trajectories: int
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, row: Row) -> "Exponent":
        return cls(
            Value.of(row, "delta"),
            Value.of(row, "plain_delta"),
            Value.of(row, "published_delta") if "published_delta" in row else Value(),
            tuple(map(int, row["sites"].split())),
            sum(map(int, row["trajectories"].split())),
            tuple(filter(None, row["warnings"].split(" | "))),
        )

    @property
    def rings(self) -> str:
        return f"{self.sites[0]} to {self.sites[-1]}"


def read(path: Path) -> list[Row]:
    """A study has no table of what it did not measure."""
    if not path.exists():
        return []
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def by_series(folders: Iterable[Path], table: str) -> dict[Series, list[Row]]:
    found = defaultdict(list)
    for folder in folders:
        for row in read(folder / f"{table}.csv"):
            found[Series.of(row)].append(row)
    return {series: found[series] for series in sorted(found, key=lambda series: series.order)}


def exponents_by(column: str, rows: Iterable[Row]) -> dict[str, Exponent]:
    return {row[column]: Exponent.of(row) for row in rows}


def columns(rows: Iterable[Row], *names: str) -> Floats:
    """One array for each of `names`."""
    return (
        np.array([[float(row[name]) for name in names] for row in rows]).reshape(-1, len(names)).T
    )
