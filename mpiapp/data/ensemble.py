"""An ensemble: its metadata, how its arrays are laid out, and the object that users get."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Array, Floats
from mpiapp.data.datasets import (
    DATASETS,
    OBSERVABLES,
    PROFILE_BINS,
    Arrays,
    Dataset,
    Datasets,
    Record,
    handed_out,
    observed,
)
from mpiapp.data.spec import BATCH, EnsembleSpec
from mpiapp.errors import InputError
from mpiapp.physics.lattice import AXES
from mpiapp.physics.system import excess_of
from mpiapp.printed import Printed

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

    from mpiapp.report.figures.plots import Where


@dataclass(frozen=True, eq=False)
class Metadata:
    """Each field is stored under its name, and is an attribute of an `Ensemble`.

    A field that is added takes a keyword and a plain default, at which it is not stored.
    """

    model: str
    parameters: dict[str, float]
    formulas: dict[str, str]
    """A custom model's ``rate``, or its ``p`` and ``K``; a formula for ``d`` or ``site_rates``."""
    sites: int
    particles: int
    density: float
    """As asked for; ``particles / sites`` may differ by rounding."""
    p_left: float
    initial: str
    engine: str
    seed: int
    u_max: float
    critical_density: float
    """NaN where nothing condenses."""
    pack_size: int
    """So many neighbouring trajectories are correlated."""
    until_condensed: bool
    threshold_names: Sequence[str]
    batch_size: int = field(default=BATCH, kw_only=True)
    """The trajectories in each batch."""
    observable_definitions: Sequence[tuple[str, str]] = field(default=(), kw_only=True, repr=False)
    """The name of each observable, and what it measures."""
    lattice: str = field(default="ring", kw_only=True)
    digests: Sequence[Sequence[str]] = field(default=(), kw_only=True, repr=False)
    """The name and a hash of each of `edges`, `site_rates` and `occupations` that it has."""
    looks_at_target: bool = field(default=False, kw_only=True, repr=False)
    """Whether a hop's rate depends on the occupation of its target."""
    curves: bool = field(default=True, kw_only=True, repr=False)
    """If false, ``T = 0``, and each trajectory stopped at its last passage."""
    stated_floor: int = field(default=0, kw_only=True, repr=False)
    """The job's `droplet_floor`, or 0 for the usual one."""

    @property
    def excess(self) -> float:
        """``M - rho_c L``, or 0 where nothing condenses."""
        return excess_of(self.particles, self.sites, self.critical_density)

    def metadata(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Metadata)}

    @property
    def declared(self) -> dict[str, Dataset[Any]]:
        """The datasets that this ensemble has, by their place in its group."""
        found = {name: each for name, each in DATASETS.items() if each.only_if(self)}
        for name, definition in self.observable_definitions:
            found |= observed(name, definition, self.particles)
        return found


@dataclass(frozen=True, eq=False)
class Ensemble(Printed, Metadata, Arrays):
    """``N`` trajectories in ``B`` batches, sampled at ``T`` times. Each array is a fresh copy.

    Times are physical; multiply by `u_max` for sweeps. Masses count particles.

    >>> from mpiapp import simulate
    >>> ensemble = simulate(model="zrp", sites=50, density=1, p_left=1, trajectories=64)
    >>> ensemble
    <Ensemble: ZRP, b = 5, rho = 1, p_left = 1; L = 50, M = 50; 64 trajectories>
    >>> time, mean, error = ensemble.mean("largest")
    >>> bool(mean[-1] > ensemble.excess / 2)
    True
    >>> ensemble.plot("largest", color="black").axes[0].get_ylabel()
    'largest droplet'
    >>> ensemble.to_xarray()["largest"].dims
    ('trajectory', 'time')
    """

    trajectories: int
    requested_trajectories: int
    """More than `trajectories` while a run is unfinished."""
    key: str
    stream_key: str
    """Ensembles that share it hold the same trajectories, index by index."""
    datasets: Datasets = field(repr=False)

    @property
    def preliminary(self) -> bool:
        return self.trajectories < self.requested_trajectories

    @property
    def observables(self) -> Mapping[str, Array]:
        """What `observables` and `site_means` asked for, by name."""
        return _Observables(self)

    def mean(self, name: str) -> tuple[Floats, Floats, Floats]:
        """The times that every trajectory reached, the mean at each, and its standard error.

        `name` is ``largest``, an observable with a number for each trajectory, or a threshold, for
        its count of droplets. The error is taken over packs, so it is NaN for a single pack.
        """
        if not self.curves:
            raise InputError(
                "This ensemble ran with `curves = false`, so only `first_passage` was recorded. "
                "Run it again without that key."
            )
        curves = {
            p.removeprefix(OBSERVABLES): p for p, d in self.declared.items() if d.axes == "NT"
        }
        names = dict.fromkeys([*curves, *self.threshold_names])
        if name not in names:
            raise InputError(
                f"This ensemble has no curve {name!r} with a number for each trajectory. Choose "
                f"from {', '.join(names)}, or record it with `observables`."
            )
        reached = int(self.samples.min())
        if name in curves:
            values = self.datasets[curves[name]]
        else:
            values = self.datasets["droplets"][:, :, self.threshold_names.index(name)]
        return self.time[:reached], *mean_over_packs(values[:, :reached], self.pack_size)

    def plot(
        self,
        name: str = "largest",
        ax: "Where" = None,
        *,
        times: ArrayLike | None = None,
        **line: Any,
    ) -> "Figure":
        """Draw a mean with its standard error, in your matplotlib style, and return the figure.

        `name` is an observable, a threshold or any array. ``snapshots`` shows the first trajectory,
        and an array with one number for each trajectory its distribution. Without `ax`, pyplot
        makes a new figure. `line` holds matplotlib's options for lines, such as ``label``.

        A histogram and a square or cubic lattice are shown at a few times, or at the samples
        nearest to `times`. Each picture of such a lattice takes its own axes, so `ax` may hold
        several; a single one gets the last sample.
        """
        from mpiapp.report.figures.plots import plot_ensemble

        return plot_ensemble(self, name, ax, times, line)

    def to_xarray(self) -> "xarray.Dataset":
        """Every array and observable with named dimensions, and the metadata as attributes.

        What lies past a trajectory's last sample is NaN. The quick trajectories end first, so
        average with ``skipna=False``. It needs xarray, from the extra ``frames``.
        """
        from mpiapp.report.frames import to_xarray

        return to_xarray(self)


def mean_over_packs(values: Array, pack_size: int) -> tuple[Floats, Floats]:
    """The mean along the first axis, and its standard error."""
    packs = values.reshape(len(values) // pack_size, pack_size, *values.shape[1:]).mean(axis=1)
    spread = packs.std(axis=0, ddof=1) if len(packs) > 1 else np.full(values.shape[1:], np.nan)
    return packs.mean(axis=0), spread / math.sqrt(len(packs))


class _Observables(Mapping[str, Array]):
    def __init__(self, ensemble: Ensemble) -> None:
        self._datasets = ensemble.datasets
        places = (place for place in ensemble.declared if place.startswith(OBSERVABLES))
        self._names = [place.removeprefix(OBSERVABLES) for place in places]

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise KeyError(f"{name!r} is none of the {self!r}. Record it with `observables`.")
        return handed_out(self._datasets[OBSERVABLES + name])

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"observables {self._names}"


@dataclass(frozen=True, eq=False)
class Description(Metadata):
    """All that is needed to lay out an ensemble's arrays, so that no reader parses a job."""

    key: str
    stream_key: str
    stream_version: int
    levels: int
    rungs: int
    snapshots: int

    @classmethod
    def of(cls, spec: EnsembleSpec) -> "Description":
        system, model = spec.system, spec.system.model
        return cls(
            model=model.name,
            parameters={name: float(value) for name, value in model.parameters},
            formulas=dict(model.formulas + spec.size_formulas),
            sites=system.sites,
            particles=system.particles,
            density=float(spec.density),
            p_left=float(system.p_left),
            initial=system.initial,
            engine=spec.engine,
            seed=spec.seed,
            u_max=float(system.u_max),
            critical_density=float(model.critical_density),
            pack_size=spec.pack_size,
            until_condensed=spec.sampling.until_condensed,
            threshold_names=[name for name, _ in spec.sampling.thresholds],
            batch_size=spec.batch_size,
            observable_definitions=tuple((n, o.definition) for n, o in spec.sampling.observables),
            lattice=system.lattice.name,
            digests=tuple((name, each.digest[:16]) for name, each in system.arrays.items()),
            looks_at_target=model.log_target is not None,
            curves=spec.sampling.curves,
            stated_floor=system.stated_floor,
            key=spec.key,
            stream_key=spec.stream_key,
            stream_version=spec.streams,
            levels=len(spec.passage_mass),
            rungs=len(spec.ladder_mass),
            snapshots=spec.sampling.snapshots,
        )

    def __str__(self) -> str:
        parameters = "".join(f" {name}={value:g}" for name, value in self.parameters.items())
        start = "" if self.initial == "random" else f" {self.initial}"
        lattice = "" if self.lattice == "ring" else f" {self.lattice}"
        drive = f" p_left={self.p_left:g}" if self.lattice in AXES else ""
        return f"{self.model}{parameters}{lattice} L={self.sites} M={self.particles}{drive}{start}"

    @property
    def tables(self) -> dict[str, Dataset[Any]]:
        return {name: each for name, each in self.declared.items() if each.table}

    @property
    def rows(self) -> dict[str, Dataset[Any]]:
        return {name: each for name, each in self.declared.items() if not each.table}

    def first_row(self, dataset: Dataset[Any], batch: int) -> int:
        """Where a batch's rows begin."""
        before = self.batch_size * batch
        return {"N": before, "B": batch, "S": min(before, self.snapshots)}[dataset.axes[0]]

    def shape(self, dataset: Dataset[Any], batches: range, samples: int) -> tuple[int, ...]:
        """Of the rows that `batches` add."""
        rows = self.first_row(dataset, batches.stop) - self.first_row(dataset, batches.start)
        lengths = {"T": samples, "K": len(self.threshold_names), "F": self.levels}
        lengths |= {"R": self.rungs, "L": self.sites, "P": PROFILE_BINS, "H": dataset.bins}
        return rows, *(lengths[axis] for axis in dataset.axes[1:])

    def size(self, batches: range, samples: int) -> int:
        """The bytes of all rows of `batches`."""
        return sum(
            math.prod(self.shape(each, batches, samples)) * np.dtype(each.dtype).itemsize
            for each in self.rows.values()
        )

    def join(
        self,
        parts: Iterable[Mapping[str, Array]],
        batches: range,
        samples: int,
        names: Collection[str],
    ) -> dict[str, Array]:
        """The rows of `batches`, which `parts` hold in order, padded to `samples` times."""
        wanted = {name: each for name, each in self.rows.items() if name in names}
        arrays = {n: np.zeros(self.shape(d, batches, samples), d.dtype) for n, d in wanted.items()}
        filled = dict.fromkeys(wanted, 0)
        for part in parts:
            for name, array in arrays.items():
                rows = part[name]
                target = array[filled[name] : filled[name] + len(rows)]
                filled[name] += len(rows)
                if "T" in wanted[name].axes:
                    target[:, : rows.shape[1]] = rows[:, :samples]
                else:
                    target[...] = rows
        return arrays

    def ensemble(self, batches: int, requested: int, datasets: Datasets) -> Ensemble:
        metadata = self.metadata()
        metadata["threshold_names"] = tuple(self.threshold_names)  # JSON has only lists.
        metadata["observable_definitions"] = tuple(dict(self.observable_definitions).items())
        return Ensemble(
            **metadata,
            trajectories=self.batch_size * batches,
            requested_trajectories=self.batch_size * requested,
            key=self.key,
            stream_key=self.stream_key,
            datasets=datasets,
        )


def tables_of(spec: EnsembleSpec, samples: int | None = None) -> dict[str, Array]:
    """With the first `samples` times, or with all that a batch could take."""
    declared = Description.of(spec).tables.items()
    tables = {name: np.asarray(d.table(spec), d.dtype) for name, d in declared if d.table}
    return tables | {"time": tables["time"][:samples]}


def assemble(spec: EnsembleSpec, records: Sequence[Record]) -> Ensemble:
    """An ensemble in memory, from its first batches in order."""
    description, batches = Description.of(spec), range(len(records))
    samples = max(int(record.samples.max()) for record in records)
    rows = description.join((each.datasets for each in records), batches, samples, description.rows)
    return description.ensemble(len(records), spec.batches, tables_of(spec, samples) | rows)
