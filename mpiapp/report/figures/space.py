"""Where the particles are: one trajectory's snapshots, and the condensate's shape."""

import numpy as np

from mpiapp.analysis.display.chart import Axis, Chart, Layer, Panel, Picture
from mpiapp.analysis.display.families import Family
from mpiapp.analysis.display.layers import (
    PLAIN_LINE,
    at_time,
    by_sites,
    exponent,
    power_layers,
    spaced,
    time_axis,
)
from mpiapp.analysis.display.text import series_name
from mpiapp.analysis.study import Series, Shape
from mpiapp.arrays import Floats, Integers
from mpiapp.data.ensemble import Ensemble
from mpiapp.physics.lattice import AXES, side_of

COLUMNS, CELLS = 250, 64
"""At most so many across a line of sites and across a plane, so that one site's condensate stays
wide enough to print."""
FRAMES = 4
PROFILE = Axis("position / width", limits=(0, 1)), Axis("occupation / its mean", limits=(0, None))


def space_time(series: Series) -> Chart | None:
    """Of the largest size that has snapshots, if any has."""
    filmed = (one for one in reversed(series.ensembles) if len(one.snapshots))
    if (ensemble := next(filmed, None)) is None:
        return None
    panels, caption = snapshots(ensemble)
    return Chart(
        "Space and time", f"{series_name(series)}, L = {ensemble.sites}", caption, [panels]
    )


def has_planes(ensemble: Ensemble) -> bool:
    return AXES.get(ensemble.lattice, 1) > 1


def snapshots(ensemble: Ensemble, times: Floats | None = None) -> tuple[list[Panel], str]:
    """The first trajectory and a caption: a plane at each of `times`, or all sites against time."""
    taken = int(ensemble.samples[0])
    time, film = ensemble.time[:taken], ensemble.snapshots[0, :taken]
    if not has_planes(ensemble):
        return _against_time(ensemble, time, film)
    shown = np.searchsorted(time, telling_times(ensemble, FRAMES) if times is None else times)
    side = side_of(ensemble.lattice, ensemble.sites)
    starts, block = _blocks(side, CELLS)
    planes = film[shown].reshape(len(shown), side, side, -1).max(axis=3)
    planes = np.maximum.reduceat(np.maximum.reduceat(planes, starts, axis=1), starts, axis=2)
    edges, most = np.append(starts, side) - 0.5, int(planes.max())
    heading = ["time", "row", *(f"column_{start}" for start in starts)]
    panels = [
        Panel(
            Axis("column", whole=True),
            Axis("row", whole=True),
            title=at_time(at),
            picture=Picture(edges, edges, plane, most, heading, [(at, s) for s in starts], True),
        )
        for at, plane in zip(time[shown].tolist(), planes, strict=True)
    ]
    return panels, (
        f"The {ensemble.lattice} lattice in the first trajectory. Empty sites are white."
        + " Each cell shows the fullest site along the third axis." * (ensemble.lattice == "cubic")
        + f" A cell covers {block} rows and columns, and shows their fullest site." * (block > 1)
    )


def telling_times(ensemble: Ensemble, count: int) -> Floats:
    """The last sample of the first trajectory, and where its largest droplet had grown by equal
    factors. The early decades, in which nothing shows, would take most of a logarithmic choice."""
    taken = int(ensemble.samples[0])
    time, record = ensemble.time[:taken], np.maximum.accumulate(ensemble.largest[0, :taken])
    steps = np.searchsorted(record, np.geomspace(record[0], record[-1], count)[:-1].round())
    places = np.unique([*steps, taken - 1])
    return time[places] if len(places) == count else spaced(time, count)


def _against_time(ensemble: Ensemble, time: Floats, film: Integers) -> tuple[list[Panel], str]:
    y, sites = time_axis(time), ensemble.sites
    if y.scale == "log":
        time, film = time[1:], film[1:]
    if ensemble.edges is None:
        x, column, first, (starts, _) = Axis("site", whole=True), "site", 0, _blocks(sites, COLUMNS)
        order = ""
    else:
        # A logarithmic axis gives the few hubs wide columns.
        x, column, first = Axis("rank of a site's degree", "log", whole=True), "rank", 1
        starts = np.unique(np.geomspace(1, sites, COLUMNS).astype(int)) - 1
        film = film[:, np.argsort(-np.bincount(ensemble.edges.ravel()), kind="stable")]
        order = ", with the graph's hubs on the left"
    edges = np.append(starts, sites)
    picture = Picture(
        edges + first - 0.5,
        np.exp(_around(np.log(time))) if y.scale == "log" else _around(time).clip(0),
        np.maximum.reduceat(film, starts, axis=1),
        int(film.max()),
        ["time", *(f"{column}_{start + first}" for start in starts)],
        time[:, None].tolist(),
    )
    block = np.diff(edges).max()
    return [Panel(x, y, picture=picture, height=2.3)], (
        f"The occupations in the first trajectory{order}. Empty sites are white."
        + f" A column shows the fullest of up to {block} sites." * bool(block > 1)
    )


def _blocks(sites: int, most: int) -> tuple[Integers, int]:
    """The first site of each block, and the sites in one."""
    block = -(-sites // most)
    return np.arange(0, sites, block), block


def _around(middles: Floats) -> Floats:
    """The edges of cells, the first and the last as wide outwards as inwards."""
    if len(middles) == 1:
        return np.asarray(middles + np.array([-0.5, 0.5]))
    inner = (middles[1:] + middles[:-1]) / 2
    return np.asarray(np.r_[2 * middles[0] - inner[0], inner, 2 * middles[-1] - inner[-1]])


def shape(family: Family[Shape]) -> Chart:
    shown, alone = family.members[-1], len(family.members) == 1
    rings = by_sites(profile.sites for profile in shown.profiles)
    profiles = [
        Layer(rings[one.sites], "curve", one.position, one.height, one.error, family.labels[-1])
        for one in shown.profiles
    ]
    widths = [
        layer
        for member, key in zip(family.members, family.keys, strict=True)
        for layer in power_layers(member.width, key)
    ]
    return Chart(
        "Condensate shape",
        family.subject,
        "The mean profile of the final condensate, scaled to unit width and unit area (left), and "
        "its mean width against its mean mass, with the plain power law (right).",
        [
            [
                Panel(*PROFILE, profiles, family.labels[-1]),
                Panel(
                    Axis("condensate mass", "log"),
                    Axis("width in sites", "log"),
                    widths,
                    title=PLAIN_LINE if alone and shown.width.plain else "",
                    remark=exponent(shown.width, r"\alpha") if alone else "",
                ),
            ]
        ],
    )
