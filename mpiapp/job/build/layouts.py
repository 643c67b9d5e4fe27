"""A scan's lattices and sizes, and what it says about each single site."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np

from mpiapp.arrays import Frozen
from mpiapp.errors import InputError
from mpiapp.job.keys import Scan
from mpiapp.job.parse import limits
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import at, doubt, shown
from mpiapp.job.parse.site_values import check_site_rates
from mpiapp.physics.lattice import AXES, Lattice

_SIDED = [name for name, axes in AXES.items() if axes > 1]


@dataclass(frozen=True)
class Layout:
    lattice: Lattice
    sites: int
    particles: int
    density: float
    """As asked for."""
    labels: tuple[str, ...] | None = None


def check_layout_keys(scan: Scan) -> None:
    """Refuses keys that are missing, that contradict each other, or that no lattice would use."""
    names = scan.lattices
    if scan.edges and "graph" not in names:
        raise InputError(
            f'`edges` belongs to lattice = "graph", not to "{names[0]}". Change one of them.'
        )
    if "graph" in names and not scan.edges:
        raise InputError(
            '`edges` is missing. lattice = "graph" needs a list of pairs, or the name of a file.'
        )
    if scan.side and not set(names) & set(_SIDED):
        raise InputError(
            f"`side` belongs to the {' and '.join(_SIDED)} lattices. "
            "Set `lattice`, or give `sites`."
        )
    if set(names) & set(AXES):
        if not scan.p_left:
            raise InputError(
                "`p_left` is missing. Give the probability that a hop goes left, from 0 to 1; "
                "0.5 is symmetric."
            )
    elif scan.p_left not in (None, (0.5,)):
        doubt(
            f'`p_left` has no effect on lattice = "{names[0]}", where every neighbour is equally '
            "likely. Remove it."
        )
    if scan.occupations and "initial" in scan.model_fields_set:
        raise InputError("both `occupations` and `initial` give the start. Keep one.")
    if not (scan.density or scan.particles or scan.occupations):
        raise InputError("neither `density` nor `particles` is given. Add one, as in density = 1.")
    sizes = [sizes_of(scan, name) for name in names]
    if scan.sites and scan.sites not in sizes:
        other = "side" if scan.side else "edges"
        raise InputError(
            f"`sites` is {_listed(scan.sites)}, but `{other}` makes it "
            f"{_listed(sizes[0])}. Remove `sites`."
        )


def drives_of(scan: Scan, lattice: str) -> tuple[float, ...]:
    return scan.p_left if scan.p_left and lattice in AXES else (0.5,)


def sizes_of(scan: Scan, lattice: str) -> tuple[int, ...]:
    """The numbers of sites."""
    edges = scan.edges and scan.edges.edges
    in_graph = (int(edges.array.max()) + 1,) if edges else None
    if lattice in _SIDED and scan.side:
        sizes = tuple(side ** AXES[lattice] for side in scan.side)
        if sizes[-1] > limits.SITES:
            raise InputError(
                f"`side` {scan.side[-1]} gives a {lattice} lattice {sizes[-1]:,} sites; the limit "
                f"is {limits.SITES:,}. Give a smaller one."
            )
        return sizes
    listed = (each for each in (scan.occupations, scan.site_rates) if isinstance(each, Frozen))
    implied = in_graph or tuple(each.array.size for each in listed)[:1]
    if sizes := implied if lattice == "graph" else scan.sites or implied:
        return sizes
    if lattice in _SIDED:
        raise InputError(
            f"`side` is missing. Give the sites along each axis of the {lattice} lattice."
        )
    raise InputError(
        f"`sites` is missing. Give the number of sites, from 3 to the limit of {limits.SITES:,}."
    )


def layouts_of(scan: Scan, name: str) -> list[Layout]:
    lattice = scan.edges if scan.edges and name == "graph" else Lattice(name)
    sizes = sizes_of(scan, name)
    for key, sites in product(("occupations", "site_rates"), sizes):
        if isinstance(listed := getattr(scan, key), Frozen):
            _check_fits(key, listed.array.shape, name, sites)
    if scan.occupations:
        return [_given(scan, lattice, scan.occupations)]
    if scan.particles:
        return [Layout(lattice, L, M, M / L) for M, L in product(scan.particles, sizes)]
    return [
        Layout(lattice, sites, _particles(density, sites), density)
        for density, sites in product(scan.density or (), sizes)
    ]


def _particles(density: float, sites: int) -> int:
    particles = round(min(density * sites, 2 * limits.PARTICLES))
    if particles == 0:
        raise InputError(
            f"`density` {shown(density)} leaves no particle on {sites} sites. "
            "Raise the density or the number of sites."
        )
    if particles > limits.PARTICLES:
        raise InputError(
            f"`density` {shown(density)} on {sites} sites is over the limit of "
            f"{limits.PARTICLES:,} particles. Lower the density or the number of sites."
        )
    return particles


def _given(scan: Scan, lattice: Lattice, occupations: Frozen) -> Layout:
    sites, particles = occupations.array.size, int(occupations.array.sum())
    stated = scan.particles or [_particles(density, sites) for density in scan.density or ()]
    if any(each != particles for each in stated):
        key = "particles" if scan.particles else "density"
        raise InputError(
            f"`{key}` is {_listed(getattr(scan, key))}, but `occupations` puts {particles} "
            f"particles on {sites} sites. Remove `{key}`."
        )
    return Layout(lattice, sites, particles, particles / sites)


def _check_fits(key: str, shape: tuple[int, ...], lattice: str, sites: int) -> None:
    if len(shape) > 1 and len(shape) != AXES.get(lattice):
        raise InputError(
            f"`{key}` is a table of shape {shape}, which is not that of this {lattice} lattice. "
            "Give one row or one column."
        )
    if (entries := int(np.prod(shape))) != sites:
        header = " pandas writes a header 0, which reads as a number." * (entries == sites + 1)
        raise InputError(
            f"`{key}` has {entries} entries, but there are {sites} sites. Give one for each site."
            + header
        )


def start_of(scan: Scan) -> Frozen | None:
    return scan.occupations and Frozen.of(scan.occupations.array.ravel(), np.uint32)


def site_rates_of(scan: Scan, sites: int) -> Frozen | None:
    """None if all are 1, so that such a scan is the one without the key."""
    if scan.site_rates is None:
        return None
    if isinstance(scan.site_rates, Formula):
        with at("`site_rates`"):
            scan.site_rates.check_variables(["i", "L"])
            rates = scan.site_rates.evaluate({"i": np.arange(sites), "L": sites}).value
            rates = check_site_rates(np.broadcast_to(rates, sites))
    else:
        rates = scan.site_rates.array.ravel()
    return None if (rates == 1).all() else Frozen.of(rates, float)


def _listed(values: Iterable[float]) -> str:
    return ", ".join(map(shown, values))
