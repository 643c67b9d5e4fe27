"""From diffusion to drift: the exponents against ``p_left``, and the test of one scaling curve."""

from mpiapp.analysis.display.chart import Axis, Chart, Key, Layer, Math, Panel
from mpiapp.analysis.display.families import label
from mpiapp.analysis.display.layers import BLUE, GREEN, VERMILION, ordered
from mpiapp.analysis.display.text import series_name
from mpiapp.analysis.published import PAPER, published_for
from mpiapp.analysis.study import Crossover
from mpiapp.report.findings import ESTIMATORS

_LOOKS = {
    "first_passage": (BLUE, "o", -3.0),
    "largest_collapse": (VERMILION, "s", 0.0),
    "count_collapse": (GREEN, "^", 3.0),
}


def exponents(crossover: Crossover) -> Chart:
    headline, plain = [], []
    quoted = False
    for order, (method, (colour, marker, nudge)) in enumerate(_LOOKS.items()):
        key = Key(ESTIMATORS[method], colour, marker, order)
        fits = {member.series.p_left: getattr(member, method) for member in crossover.members}
        rows = [(p, fit.delta, fit.delta_error) for p, fit in fits.items() if fit.delta is not None]
        headline.append(Layer.of(key, rows, group="headline", nudge=nudge))
        rows = [(p, fit.plain.delta, fit.plain.delta_error) for p, fit in fits.items() if fit.plain]
        plain.append(Layer.of(key, rows, group="plain fit", nudge=nudge))
        papers = [published_for(member).get(method) for member in crossover.members]
        if rows := [(paper.p_left, paper.delta, paper.delta_error) for paper in papers if paper]:
            theirs = Key(f"{key.label}, published", colour, marker, 3 + order, hollow=True)
            plain.append(Layer.of(theirs, rows, group="published", nudge=nudge))
            quoted = True
    drives = tuple(member.series.p_left for member in crossover.members)
    x = Axis(Math(r"$p_\mathrm{left}$"), "spread", ticks=drives, centre=0.5)
    shown = [2, 3, *(delta for layer in (*headline, *plain) for delta in layer.y)]
    y = Axis(Math(r"exponent $\delta$"), limits=(min(shown) - 0.3, max(shown) + 0.3))
    return Chart(
        "Exponents against the drive",
        _subject(crossover),
        "The coarsening exponent by each estimator. The dotted lines are the theory of the ZRP "
        "with sigma = 1: 3 at p_left = 1/2, and 2 with a drive. The axis is stretched near 1/2, "
        "where exponents depend on the sizes."
        + f" Hollow points are from {PAPER}, whose rings may be larger than these."
        * quoted,
        [
            [
                Panel(x, y, headline, "headline", rules=[2, 3]),
                Panel(x, y, plain, "plain fit", rules=[2, 3]),
            ]
        ],
    )


def scaling(crossover: Crossover) -> Chart:
    members = [member.series for member in crossover.members]
    layers = [
        Layer.of(
            key,
            [
                (point.drift, point.scaled_time, point.scaled_time_error)
                for point in crossover.points
                if point.p_left == series.p_left
            ],
        )
        for series, key in zip(members, ordered([label(s, "p_left") for s in members]), strict=True)
    ]
    symmetric = any(point.drift == 0 for point in crossover.points)
    x = Axis(Math(r"$|2\,p_\mathrm{left} - 1|\,L$"), "spread" if symmetric else "log")
    return Chart(
        "Crossover",
        _subject(crossover),
        "If drift beats diffusion beyond a length 1/|2 p_left - 1|, then all drives fall on one "
        "curve, flat on the left and of slope -1 on the right."
        + " The axis is linear near 0, where the sizes without a drive lie."
        * symmetric,
        [[Panel(x, Axis(Math(r"$\tau\,/\,L^3$"), "log"), layers)]],
    )


def _subject(crossover: Crossover) -> str:
    return series_name(crossover.members[0].series, without=["p_left"])
