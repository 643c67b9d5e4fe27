"""How a topic describes its tables and its exponents, and the cells that many tables share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

from mpiapp.analysis.display.chart import Cell
from mpiapp.analysis.published import Published
from mpiapp.analysis.stats.estimate import Collapse, Estimate, PowerLaw
from mpiapp.analysis.study import Series, Size

Result = TypeVar("Result")
Rows = Iterable[Sequence[Cell]]


@dataclass(frozen=True)
class Table(Generic[Result]):
    """A file in ``tables/``, which is also a frame of `Study.to_pandas`."""

    name: str
    title: str
    columns: str
    """The names of the columns, separated by spaces. ``x_error`` is the standard error of ``x``."""
    rows: Callable[[Result], Rows]
    """Makes the rows of one result. The report starts each row with the result's series."""
    latex: Mapping[str, str] = field(default_factory=dict)
    """The LaTeX heading of each column to typeset. If there is none, only a CSV file is written."""
    latex_words: Mapping[str, str] = field(default_factory=dict)
    """Replacements for text cells in LaTeX, such as ``first passage`` for ``first_passage``."""


@dataclass(frozen=True)
class Exponent:
    """One line of the exponents in the terminal and on the page."""

    name: str
    estimate: PowerLaw | Collapse | None
    """None in a line that only quotes a published value."""
    published: Published | None = None


def _most_sizes(results: Sequence[Any]) -> Sequence[Size]:
    sizes: list[Sequence[Size]] = [result.sizes for result in results]
    return max(sizes, key=len)


@dataclass(frozen=True, kw_only=True)
class Exponents(Generic[Result]):
    """How a topic lists its exponents. Each function is given the results of one series."""

    law: str
    """The power law without its exponent, such as ``time ~ M``."""
    symbol: str = "delta"
    """The name of the Greek letter for the exponent."""
    heading: str
    """The heading of the column that holds each `Exponent.name`."""
    lines: Callable[[Sequence[Result]], Iterable[Exponent]]
    sizes: Callable[[Sequence[Result]], Sequence[Size]] = _most_sizes
    theory: Callable[[Series], str] = lambda series: ""
    """Says in a sentence what theory expects for a series, or returns an empty string."""
    assumption: str = ""
    """A sentence that is shown if the user has stated the power of the finite-size correction.
    ``{}`` stands for that power. It is empty if the topic ignores the stated power."""

    def assumed(self, correction: float | None) -> str:
        return self.assumption.format(f"{correction:g}") if correction else ""


class _Fit(Protocol):
    @property
    def delta(self) -> float | None: ...
    @property
    def delta_error(self) -> float | None: ...


def delta_cells(*fits: _Fit | None) -> list[Cell]:
    """Two cells for each fit: its exponent and the error. They are empty for a missing fit."""
    return [cell for fit in fits for cell in ((fit.delta, fit.delta_error) if fit else (None,) * 2)]


FITS = "delta delta_error plain_delta plain_delta_error unweighted_delta unweighted_delta_error"
PUBLISHED = "published_delta published_delta_error"
DETAILS = "widening sites trajectories next_sites next_core_hours next_delta_error warnings"
ERROR_PARTS = "statistical_error systematic_error"
LATEX_HEADLINE = {"delta": r"$\delta$", "statistical_error": "stat.", "systematic_error": "syst."}
LATEX_FITS = LATEX_HEADLINE | {"plain_delta": "plain fit", "unweighted_delta": "unweighted"}


def fit_cells(estimate: PowerLaw | Collapse | None) -> list[Cell]:
    """The cells of the columns `FITS`."""
    return delta_cells(estimate, estimate and estimate.plain, estimate and estimate.unweighted)


def detail_cells(estimate: Estimate | None, sizes: Sequence[Size]) -> list[Cell]:
    """The cells of the columns `DETAILS`."""
    if estimate is None:
        return [None] * len(DETAILS.split())
    larger = estimate.next_size
    return [
        estimate.widening,
        " ".join(str(size.sites) for size in sizes),
        " ".join(str(size.trajectories) for size in sizes),
        *((larger.sites, larger.core_hours, larger.delta_error) if larger else (None,) * 3),
        " | ".join(estimate.warnings),
    ]


def error_cells(estimate: Estimate | None) -> list[Cell]:
    """The cells of the columns `ERROR_PARTS`."""
    return [estimate.statistical_error, estimate.systematic_error] if estimate else [None, None]
