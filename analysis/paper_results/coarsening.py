"""Each coarsening series, with the passages of its larger rings added.

A passage fit needs only each ring's mean and error, so it is made again from the tables. A collapse
needs the trajectories, and stays as its study gave it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from studies import Exponent, Row, Series, Value, by_series, exponents_by

from mpiapp.analysis.estimate import PowerLaw
from mpiapp.analysis.passage import HEADLINE_LEVEL
from mpiapp.analysis.power_law import fit_scales
from mpiapp.analysis.scaling import Scale
from mpiapp.report.published import EARLIER

LARGER = "coarsening_large"
"""The study that holds only further rings of the others' series."""


@dataclass(frozen=True)
class Passage:
    """The mean first-passage time of one ring."""

    level: float
    sites: int
    particles: float
    time: float
    error: float
    in_headline: bool
    added: bool
    """Whether it comes from the study of larger rings."""

    @classmethod
    def of(cls, row: Row, added: bool) -> "Passage":
        numbers = (float(row[name]) for name in ("particles", "time", "time_error"))
        used = row["in_headline"] == "true"
        return cls(float(row["level"]), int(row["sites"]), *numbers, used, added)


@dataclass(frozen=True)
class Coarsening:
    series: Series
    exponents: dict[str, Exponent]
    """By estimator."""
    passages: tuple[Passage, ...]
    prefactor: Value
    """In sweeps, as is the paper's."""
    papers_prefactor: Value

    def at(self, level: float = HEADLINE_LEVEL) -> list[Passage]:
        return [passage for passage in self.passages if passage.level == level]

    @property
    def is_main(self) -> bool:
        """Whether it belongs in one of the paper's two tables."""
        return self.series.is_papers and self.series.density == 1


def fit(passages: Sequence[Passage]) -> PowerLaw:
    scales = [Scale(p.particles, math.log(p.time), p.error / p.time) for p in passages]
    return fit_scales(scales, aside=[p.particles for p in passages if not p.in_headline])


def plain(found: PowerLaw) -> Value:
    return Value(found.plain.delta, found.plain.delta_error) if found.plain else Value()


def _extended(found: Coarsening, larger: Exponent, times: Sequence[Row]) -> Coarsening:
    known = found.exponents["first_passage"]
    if not larger.sites or larger.sites[0] <= known.sites[-1]:
        return found
    whole = replace(found, passages=(*found.passages, *(Passage.of(row, True) for row in times)))
    before, after = fit(found.at()), fit(whole.at())
    # What each part's fit doubted gives way to what the fit of the whole doubts.
    outdated = before.warnings + fit([p for p in whole.at() if p.added]).warnings
    kept = [text for text in known.warnings + larger.warnings if text not in outdated]
    passage = Exponent(
        Value(after.delta, after.delta_error),
        plain(after),
        known.paper,
        known.sites + larger.sites,
        known.trajectories + larger.trajectories,
        (*kept, *after.warnings),
    )
    prefactor = Value()
    if found.prefactor.value and before.plain and after.plain:
        sweeps = found.prefactor.value / before.plain.prefactor
        prefactor = Value(sweeps * after.plain.prefactor, sweeps * after.plain.prefactor_error)
    exponents = found.exponents | {"first_passage": passage}
    return replace(whole, exponents=exponents, prefactor=prefactor)


def read_coarsening(folders: Sequence[Path]) -> list[Coarsening]:
    own = [folder for folder in folders if folder.name != LARGER]
    large = [folder for folder in folders if folder.name == LARGER]
    times, fits = by_series(own, "passage-times"), by_series(own, "passage-fits")
    larger, larger_times = by_series(large, "coarsening"), by_series(large, "passage-times")
    everything = []
    for series, rows in by_series(own, "coarsening").items():
        prefactors = (
            Value.of(fits[series][0], column) if series in fits else Value()
            for column in ("prefactor_sweeps", "published_prefactor")
        )
        passages = tuple(Passage.of(row, False) for row in times.get(series, []))
        ours = exponents_by("method", (row for row in rows if row["method"] != EARLIER))
        found = Coarsening(series, ours, passages, *prefactors)
        if series in larger_times:
            added = exponents_by("method", larger[series])["first_passage"]
            found = _extended(found, added, larger_times[series])
        everything.append(found)
    return everything
