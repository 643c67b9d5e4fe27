"""Series that differ in one key share a figure, which keeps the figures few."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from mpiapp.analysis.display.chart import Key, Math
from mpiapp.analysis.display.layers import ordered
from mpiapp.analysis.display.text import number, series_name
from mpiapp.analysis.grouping import grouped
from mpiapp.analysis.study import Series

Member = TypeVar("Member")


@dataclass(frozen=True, eq=False)
class Family(Generic[Member]):
    members: tuple[Member, ...]
    series: tuple[Series, ...]
    varied: str
    """The key in which they differ; empty for a series on its own."""

    @property
    def subject(self) -> str:
        return series_name(self.series[0], without=[self.varied])

    @property
    def labels(self) -> list[str]:
        return [label(series, self.varied) for series in self.series]

    @property
    def keys(self) -> list[Key]:
        return [replace(key, listed=bool(key.label)) for key in ordered(self.labels)]

    def ends(self) -> "Family[Member]":
        """For figures with a panel for each: of more than three, the first and the last."""
        step = len(self.members) - 1 if len(self.members) > 3 else 1
        return Family(self.members[::step], self.series[::step], self.varied)


def label(series: Series, key: str) -> str:
    value = _settings(series).get(key, "")
    if isinstance(value, str):
        return value and f"{value} start"
    if symbol := {"p_left": r"$p_\mathrm{left}$", "density": r"$\rho$"}.get(key):
        return Math(f"{symbol} = {number(value)}")
    return f"{key.removeprefix('parameters.')} = {number(value)}"


def families(
    members: Iterable[Member],
    series_of: Callable[[Member], Series],
    first: str = "p_left",
    most: int = 10,
) -> list[Family[Member]]:
    """Those that differ only in `first` join; those left alone try each other key in turn."""
    alone = list(members)
    places = {id(member): place for place, member in enumerate(alone)}
    keys = dict.fromkeys([first, *(key for one in alone for key in _settings(series_of(one)))])
    found: list[tuple[Sequence[Member], str]] = []
    for key in keys:
        groups = grouped(alone, lambda member: _others(series_of(member), key))  # noqa: B023
        alone = [group[0] for group in groups if len(group) == 1]
        for group in (group for group in groups if len(group) > 1):
            group.sort(key=lambda member: _settings(series_of(member)).get(key, 0))
            found += [(page, key if len(page) > 1 else "") for page in pages(group, most)]
    found += [([member], "") for member in alone]
    found.sort(key=lambda family: min(places[id(member)] for member in family[0]))
    return [Family(tuple(page), tuple(map(series_of, page)), key) for page, key in found]


def pages(members: Sequence[Member], most: int) -> list[Sequence[Member]]:
    """As few as hold at most `most` each, and as even as possible."""
    count, total = -(-len(members) // most), len(members)
    return [members[total * page // count : total * (page + 1) // count] for page in range(count)]


def _settings(series: Series) -> dict[str, float | str]:
    parameters = {f"parameters.{name}": value for name, value in series.parameters.items()}
    return {
        "p_left": series.p_left,
        "density": series.density,
        **parameters,
        "initial": series.initial,
    }


def _others(series: Series, key: str) -> Hashable:
    settings = frozenset(item for item in _settings(series).items() if item[0] != key)
    return series.model, series.lattice, frozenset(series.formulas.items()), settings
