"""Where the particles are: one trajectory in space and time, and the condensate's shape."""

import numpy as np

from mpiapp.analysis.study import Series, Shape
from mpiapp.report.figures.chart import Axis, Chart, Layer, Math, Panel, Picture
from mpiapp.report.figures.families import Family
from mpiapp.report.figures.layers import PLAIN_LINE, by_sites, exponent, power_layers
from mpiapp.report.text import series_name

COLUMNS = 250
"""At most, so that a condensate on one site stays wide enough to print."""


def space_time(series: Series) -> Chart | None:
    """Of the largest ring that has snapshots, if any has."""
    filmed = (
        one for one in reversed(series.ensembles) if len(one.snapshots) and one.samples[0] > 2
    )
    if (ensemble := next(filmed, None)) is None:
        return None
    later = slice(1, int(ensemble.samples[0]))
    block = -(-ensemble.sites // COLUMNS)
    starts = np.arange(0, ensemble.sites, block)
    occupation = np.maximum.reduceat(ensemble.snapshots[0, later], starts, axis=1)
    picture = Picture(np.append(starts, ensemble.sites), ensemble.time[later], occupation)
    return Chart(
        "Space and time",
        f"{series_name(series)}, L = {ensemble.sites}",
        "The occupation of the ring in the first trajectory. Empty sites are white."
        + f" Each column shows the fullest of {block} sites." * (block > 1),
        [[Panel(Axis("site"), Axis(Math("time $t$"), "log"), picture=picture, height=2.3)]],
    )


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
                Panel(
                    Axis("position / width", limits=(0, 1)),
                    Axis("occupation / its mean", limits=(0, None)),
                    profiles,
                    family.labels[-1],
                ),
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
