"""Who is whose neighbour. A new lattice is a function, and its row in `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Array, Floats, Frozen
from mpiapp.errors import InputError

AXES = {"ring": 1, "square": 2, "cubic": 3}
"""The periodic lattices. They alone have a direction for `p_left` to favour."""


class Links(NamedTuple):
    """A lattice as the kernels take it. The complete graph leaves both arrays empty."""

    sites: int
    first: Array
    """The neighbours of site ``i`` are ``to[first[i]:first[i + 1]]``."""
    to: Array
    p_left: float
    """Neighbours have equal shares, but the first two split theirs as ``p_left : 1 - p_left``."""
    degree: int
    """That of every site, which spares a kernel the look at `first`; 0 if they differ."""

    @property
    def complete(self) -> bool:
        return not len(self.to)

    @property
    def degrees(self) -> Array:
        if self.complete:
            return np.full(self.sites, self.sites - 1)
        return np.diff(self.first).astype(np.int64)

    @property
    def shares(self) -> Floats:
        """The share of each entry of `to`."""
        degrees = self.degrees
        shares = np.repeat(1 / degrees, degrees)
        if self.p_left != 0.5:
            shares[self.first[:-1]] *= 2 * self.p_left
            shares[self.first[:-1] + 1] *= 2 * (1 - self.p_left)
        return shares


@dataclass(frozen=True)
class Lattice:
    """A kind of lattice, of any size; or one graph."""

    name: str = "ring"
    edges: Frozen | None = None
    """A graph's edges, ``(E, 2)``: each once, with the lower site first, in ascending order."""

    def links(self, sites: int, p_left: float = 0.5) -> Links:
        first, to, degree = _neighbours(self, sites)
        return Links(sites, first, to, float(p_left), degree)


RING = Lattice()


def graph(edges: ArrayLike) -> Lattice:
    """The graph with these pairs of sites, counted from 0. Order and repeats do not matter.

    >>> graph([(2, 1), (0, 1), (1, 0)]).edges.array.tolist()
    [[0, 1], [1, 2]]
    """
    low, high = np.sort(np.asarray(edges, np.int64), axis=1).T
    sites = high.max() + 1
    pairs = np.divmod(np.unique(low * sites + high), sites)
    return Lattice("graph", Frozen.of(np.column_stack(pairs), np.uint32))


def side_of(name: str, sites: int) -> int:
    side: int = round(sites ** (1 / AXES[name]))
    if side < 2 or side ** AXES[name] != sites:
        raise InputError(
            f"{sites} sites do not fill a {name} lattice. Give a `side` of 2 or more instead."
        )
    return side


def _periodic(axes: int, lattice: Lattice, sites: int) -> tuple[Array, Array]:
    """Down, then up each axis. With a side of 2 both lead to one site, which gets both shares."""
    grid = np.arange(sites, dtype=np.uint32).reshape((side_of(lattice.name, sites),) * axes)
    to = np.stack([np.roll(grid, by, axis) for axis in range(axes) for by in (1, -1)], axis=-1)
    return np.arange(0, to.size + 1, 2 * axes, dtype=np.uint32), to.ravel()


def _complete(lattice: Lattice, sites: int) -> tuple[Array, Array]:
    return np.zeros(0, np.uint32), np.zeros(0, np.uint32)


def _graph(lattice: Lattice, sites: int) -> tuple[Array, Array]:
    assert lattice.edges is not None
    low, high = lattice.edges.array.T
    source, to = np.r_[high, low], np.r_[low, high]
    first = np.r_[0, np.cumsum(np.bincount(source, minlength=sites))]
    return first.astype(np.uint32), to[np.argsort(source, kind="stable")]


KINDS: dict[str, Callable[[Lattice, int], tuple[Array, Array]]] = {
    **{name: partial(_periodic, axes) for name, axes in AXES.items()},
    "complete": _complete,
    "graph": _graph,
}
"""Each gives `Links.first` and `Links.to`. Being neighbours must be mutual."""


@lru_cache(maxsize=2)
def _neighbours(lattice: Lattice, sites: int) -> tuple[Array, Array, int]:
    first, to = KINDS[lattice.name](lattice, sites)
    degrees = Links(sites, first, to, 0.5, 0).degrees
    return first, to, 0 if np.ptp(degrees) else int(degrees[0])
