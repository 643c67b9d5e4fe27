"""Exponents of plain arrays, as `fit_power_law` and `collapse` return them.

A size is whatever the caller scales by; in a `Study` it is the number of particles ``M``. Errors
are standard errors, widened for few packs. Nothing here is NaN or infinite: a number that the
data cannot support is None, and a warning gives the reason.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpiapp.arrays import Floats
from mpiapp.printed import Printed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class UnweightedFit:
    """Least squares of ``prefactor * size**delta`` on the values themselves, without weights.

    The largest sizes decide it. The errors are those that the values' errors cause.
    """

    delta: float
    delta_error: float
    prefactor: float
    prefactor_error: float


@dataclass(frozen=True)
class NextSize:
    """What one more size would do for the headline, if it is as precise as the largest."""

    size: float
    delta_error: float
    """The error to expect."""
    time_factor: float
    """How many times longer its times will be than the largest size's."""
    sites: int | None = None
    """In a `Study`, as are the `trajectories` to run."""
    trajectories: int | None = None
    core_hours: float | None = None
    """Scaled from what the largest size took, in a `Study` of stored runs."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate(Printed):
    """A headline exponent. It allows for finite-size corrections unless a warning says not."""

    delta: float | None = None
    delta_error: float | None = None
    statistical_error: float | None = None
    systematic_error: float | None = None
    warnings: tuple[str, ...] = ()
    widening: float | None = None
    """How much the correlation inside packs widens the errors: 1 for independent trajectories."""
    unweighted: UnweightedFit | None = None
    """The fit that comes closest to the published exponents."""
    next_size: NextSize | None = None

    def plot(self, ax: "Axes | None" = None, **line: Any) -> "Figure":
        """Draw a power law's means and plain fit, or the collapsed curves; return the figure.

        `ax` and `line` are as in `Ensemble.plot`. Sizes that the headline leaves out are hollow or
        dotted, and a collapse's window is grey.

        >>> from mpiapp.analysis import fit_power_law
        >>> fit = fit_power_law([10, 20, 40], means=[101, 398, 1610], errors=[1, 4, 16])
        >>> fit.plot().axes[0].get_xscale()
        'log'
        """
        from mpiapp.report.figures.plots import plot_estimate

        return plot_estimate(self, ax, line)


@dataclass(frozen=True)
class PlainFit:
    """``value = prefactor * size**delta`` through every size, with no correction."""

    delta: float
    delta_error: float
    prefactor: float
    prefactor_error: float
    chi_squared: float
    degrees_of_freedom: int


@dataclass(frozen=True)
class Slope:
    """The exponent that two sizes alone give."""

    small: float
    large: float
    delta: float
    delta_error: float


@dataclass(frozen=True)
class Point:
    """The mean value at one size."""

    size: float
    value: float
    error: float
    residual: float | None = None
    """``value / plain fit - 1``, where there is a plain fit."""
    in_headline: bool = True
    """False for a size that only the plain fit uses; a warning says why."""
    widening: float | None = None
    """The error over packs, divided by the one that independent trajectories would give."""


@dataclass(frozen=True, eq=False)
class CorrectedCurve(Printed):
    """The power law with its fitted finite-size correction, ready to be drawn.

    Attributes
    ----------
    size : ndarray
        Sizes, evenly spaced in their logarithm, from the smallest in the headline fit to four
        times the largest.
    value, error : ndarray
        The fitted mean at each size, and its standard error.
    slope, slope_error : ndarray
        The curve's local exponent, ``d log(value) / d log(size)``, and its standard error. They
        approach the estimate's `delta` and `delta_error` as the size grows.
    """

    size: Floats
    value: Floats
    error: Floats
    slope: Floats
    slope_error: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerLaw(Estimate):
    points: tuple[Point, ...] = ()
    """By ascending size."""
    plain: PlainFit | None = None
    slopes: tuple[Slope, ...] = ()
    """Between neighbouring sizes."""
    corrected: CorrectedCurve | None = None


@dataclass(frozen=True, eq=False)
class Curve(Printed):
    """One size's average over trajectories, at the times that all of them reached.

    The collapsed curve is ``mean / scale`` against ``time / size**delta``. `time` may start at 0.
    """

    size: float
    time: Floats
    mean: Floats
    error: Floats
    scale: float = 1.0
    sites: int | None = None
    """The ring's length, in a `Study`."""


@dataclass(frozen=True)
class PlainCollapse:
    """The one exponent that collapses all sizes best, with no correction."""

    delta: float
    delta_error: float
    quality: float
    """The mean squared distance between the collapsed curves, in units of its statistical
    expectation: near 1 for a perfect collapse."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Collapse(Estimate):
    curves: tuple[Curve, ...] = ()
    """By ascending size. They are there even where no exponent is."""
    window: tuple[float, float] | None = None
    """The range of ``mean / scale`` that was collapsed."""
    peak_share: float | None = None
    """In a collapse of maxima: each curve counts where it exceeds this share of its own peak."""
    plain: PlainCollapse | None = None
    pairs: tuple[Slope, ...] = ()
    """The collapse of every pair of sizes."""
