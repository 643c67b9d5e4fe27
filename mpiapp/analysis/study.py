"""What `analyze` returns: every estimate, curve and warning that a figure or a table needs.

Times are physical, and the size of a `Point`, a `Slope` or a `Curve` is the number of particles.
Sequences over sizes ascend, and may be empty. Nothing is NaN: what the data cannot support is
None or left out, with the reason in the nearest `warnings`.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mpiapp.analysis.stats.estimate import Collapse, Curve, PowerLaw
from mpiapp.arrays import Floats, Integers
from mpiapp.data.ensemble import Ensemble
from mpiapp.printed import Printed

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class Series(Printed):
    """Ensembles that differ only in size, sampling, seed or engine."""

    model: str
    parameters: dict[str, float]
    """Those that all sizes share; also ``rho_c``, if the study holds this model with several."""
    formulas: dict[str, str]
    """Also ``site_rates``, ``edges`` and ``occupations``, where they tell it from other series."""
    density: float
    p_left: float
    initial: str
    ensembles: tuple[Ensemble, ...] = field(repr=False)
    """All of them, by ascending size; the place to look for snapshots."""
    growth: tuple[Curve, ...] = field(default=(), repr=False)
    """The largest droplet of every size, whether it ran until condensed or for a fixed time.
    Its `scale` is the stationary mean if the size ran until condensed, else the excess, or 1."""
    warnings: tuple[str, ...] = ()
    """What went wrong with the series as a whole."""
    lattice: str = "ring"

    @property
    def plain_ring(self) -> bool:
        """Whether this is a ring of equal sites, with rates that ignore the target."""
        looks = any(ensemble.looks_at_target for ensemble in self.ensembles)
        return self.lattice == "ring" and "site_rates" not in self.formulas and not looks

    @property
    def preliminary(self) -> bool:
        return any(ensemble.preliminary for ensemble in self.ensembles)


@dataclass(frozen=True)
class Size:
    """One size that an estimate drew on."""

    sites: int
    particles: int
    trajectories: int
    packs: int


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstPassage(PowerLaw):
    """The mean time at which the largest droplet first holds `level` times the excess."""

    level: float | None = None
    prefactor_sweeps: tuple[float, float] | None = None
    """The plain fit's prefactor in sweeps and its error; None if ``u_max`` varies with size."""


@dataclass(frozen=True, eq=False)
class Coarsening(Printed):
    """A series that has ensembles which ran until condensed."""

    series: Series
    sizes: tuple[Size, ...]
    first_passage: FirstPassage
    """At the headline level: 0.9, or else the highest that all sizes share."""
    levels: tuple[FirstPassage, ...]
    """The same fit at every level, ascending."""
    largest_collapse: Collapse
    """Each curve's `scale` is the stationary mean of the largest droplet."""
    count_collapse: Collapse
    """Droplets above a quarter of the excess. Each curve's `scale` is 1."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Growth(PowerLaw):
    """Time against the droplets' typical mass in one ensemble, from its second moment.

    A size is that mass: in particles, or in arbitrary units where droplets cover several sites.
    """

    series: Series
    size: Size
    seed: int


@dataclass(frozen=True)
class Peak:
    """The last maximum of the number of droplets of at least `threshold` particles."""

    sites: int
    particles: int
    threshold: float
    time: float
    time_error: float
    height: float
    """In units of the expected number, ``excess / threshold``."""
    height_error: float


@dataclass(frozen=True, eq=False)
class Nucleation(Printed):
    """One named threshold in one series."""

    series: Series
    threshold: str
    sizes: tuple[Size, ...]
    masses: tuple[float, ...]
    """The threshold at each of `sizes`."""
    collapse: Collapse
    """The headline. One curve for each of `sizes`, whose `scale` is ``excess / threshold``."""
    peak_times: PowerLaw
    """The cross-check."""
    peaks: tuple[Peak, ...]
    """Of the sizes that have one."""


@dataclass(frozen=True, eq=False)
class MasterCurve(Printed):
    """How the nucleation curves of several densities approach one curve."""

    threshold: str
    members: tuple[Nucleation, ...]
    """Two or more that differ only in density, ascending."""
    curves: tuple[Curve, ...]
    """The largest size with a peak of each member. Here `time` is in units of the peak time."""
    distances: tuple[tuple[float, float], ...]
    """Root mean square of ``mean / scale`` minus the densest curve's, within a decade of the
    peak, and its error; one for each member but the densest."""


@dataclass(frozen=True, eq=False)
class Ladder(Printed):
    """Peak time against threshold mass, on the stored ladder of one size."""

    series: Series
    size: Size
    mass: Floats
    """The rungs that have a peak, rounded up to whole particles, ascending."""
    time: Floats
    time_error: Floats
    slope_mass: Floats
    """The geometric middle of each octave of `mass` over which a slope was taken."""
    slope: Floats
    """``d log(time) / d log(mass)``."""
    slope_error: Floats
    bulk_mass: float | None = None
    """About the mass that the bulk's own fluctuations reach."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class CrossoverPoint:
    p_left: float
    sites: int
    drift: float
    """``|2 p_left - 1| L``, which is 0 without a drive."""
    scaled_time: float
    """``tau / L**3``, at the headline passage level."""
    scaled_time_error: float


@dataclass(frozen=True, eq=False)
class Crossover(Printed):
    members: tuple[Coarsening, ...]
    """Two or more that differ only in ``p_left``, ascending. They hold the exponents."""
    points: tuple[CrossoverPoint, ...]
    """By ascending `drift`."""


@dataclass(frozen=True, eq=False)
class Profile(Printed):
    """The condensate's mean shape at one size, scaled to unit width and unit area."""

    sites: int
    particles: int
    position: Floats
    """The middle of each bin, between 0 and 1."""
    height: Floats
    error: Floats


@dataclass(frozen=True, eq=False)
class Shape(Printed):
    """The condensate of a series whose droplets cover several sites."""

    series: Series
    sizes: tuple[Size, ...]
    width: PowerLaw
    """Mean width in sites. Here a size is the condensate's mean mass, and `delta` is alpha."""
    profiles: tuple[Profile, ...]


@dataclass(frozen=True, eq=False)
class Average(Printed):
    """One observable's mean against time, at each size of a series."""

    series: Series
    name: str
    label: str
    curves: tuple[Curve, ...]
    """For a histogram, `mean` is the share of sites and has a column for each bin."""
    edges: tuple[Integers, ...] = ()
    """A histogram's edges, for each of `curves`."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Study(Printed):
    """All that `analyze` finds, each kind as a tuple over the series that support it."""

    series: tuple[Series, ...] = ()
    coarsening: tuple[Coarsening, ...] = ()
    nucleation: tuple[Nucleation, ...] = ()
    master_curves: tuple[MasterCurve, ...] = ()
    ladders: tuple[Ladder, ...] = ()
    """For each size of a series that names thresholds."""
    crossovers: tuple[Crossover, ...] = ()
    shapes: tuple[Shape, ...] = ()
    warnings: tuple[str, ...] = ()
    """About the run as a whole. Each series and each estimate has its own as well."""
    observables: tuple[Average, ...] = ()
    growth: tuple[Growth, ...] = ()
    """For each ensemble that recorded ``second_moment``."""

    @property
    def preliminary(self) -> bool:
        """Whether some ensemble is unfinished."""
        return any(series.preliminary for series in self.series)

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        from mpiapp.analysis.summary import summarize  # which imports these classes

        return summarize(self)

    def to_pandas(self, table: str = "exponents") -> "pandas.DataFrame":
        """A row for each exponent, or one of the report's tables, such as ``passage-times``.

        Each row begins with its series, and each parameter of a model has a column. A column
        ``x_error`` is the standard error of ``x``. It needs pandas, from the extra ``frames``.

        >>> import mpiapp
        >>> keys = dict(model="zrp", density=1, p_left=1, trajectories=256)
        >>> study = mpiapp.analysis.analyze(mpiapp.simulate(sites=L, **keys) for L in (30, 60))
        >>> list(study.to_pandas()["estimate"])[:3]
        ['first passage', 'largest droplet', 'droplet count']
        """
        from mpiapp.report.frames import to_pandas

        return to_pandas(self, table)
