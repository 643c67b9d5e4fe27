"""First-passage times against the number of particles."""

import math

from mpiapp.analysis.display.chart import Axis, Chart, Layer, Math, Panel
from mpiapp.analysis.display.families import Family
from mpiapp.analysis.display.layers import PLAIN_LINE, exponent, power_layers, size_axis
from mpiapp.analysis.study import Coarsening

PASSAGE_TIME = Axis(Math(r"passage time $\tau$"), "log")


def passage(family: Family[Coarsening]) -> Chart:
    fits = [member.first_passage for member in family.members]
    times, residuals, slopes = [], [], []
    for place, (fit, key) in enumerate(zip(fits, family.keys, strict=True)):
        nudge = 1.6 * (place - (len(fits) - 1) / 2)
        times += power_layers(fit, key)
        misses = [
            (
                point.size,
                100 * point.residual,
                100 * (1 + point.residual) * point.error / point.value,
            )
            for point in fit.points
            if point.residual is not None
        ]
        residuals.append(Layer.of(key, misses, nudge=nudge))
        local = [(math.sqrt(s.small * s.large), s.delta, s.delta_error) for s in fit.slopes]
        slopes.append(Layer.of(key, local, nudge=nudge))
    particles = size_axis("particles $M$", (p.size for fit in fits for p in fit.points))
    alone = fits[0] if len(fits) == 1 else None
    panels = [
        Panel(
            particles,
            PASSAGE_TIME,
            times,
            title=PLAIN_LINE if alone and alone.plain else "",
            remark=exponent(alone) if alone else "",
        ),
        Panel(particles, Axis("residual (%)"), residuals, rules=[0], height=0.8),
        Panel(
            particles,
            Axis("local slope"),
            slopes,
            rules=[alone.delta] if alone and alone.delta else [],
            height=0.8,
        ),
    ]
    levels = " or ".join(sorted({f"{fit.level:g}" for fit in fits if fit.level}))
    return Chart(
        "First passage",
        family.subject,
        f"The mean time at which the largest droplet first holds {levels} of the excess, with the "
        "plain power law; the residuals of that fit; and the slope between neighbouring sizes"
        f"{', beside the headline exponent' if alone else ''}. A trend in these is a finite-size "
        "correction. Hollow points are left out of the headline."
        + " In the lower panels, the series are moved a little apart."
        * (not alone),
        [[panel] for panel in panels if panel is panels[0] or not panel.empty],
    )
