"""Every array that an ensemble holds, declared once. All readers and writers loop over these."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Array, Floats, Integers
from mpiapp.data.clock import Clock
from mpiapp.data.observables import BUILT_IN
from mpiapp.data.spec import EnsembleSpec

PROFILE_BINS = 32
COUNT, REAL = "<u4", "<f8"
OBSERVABLES = "observables/"

Values = TypeVar("Values")


class Datasets(Protocol):
    """Gives stored arrays by name: a dict, or a reader that fetches them from a file when asked."""

    def __getitem__(self, name: str, /) -> Array: ...


@dataclass
class Dataset(Generic[Values]):
    """A *table* is the same for any number of trajectories. Any other dataset has *rows*.

    Batches join along the first axis, which is ``N``, ``B`` or ``S``, and are padded with zeros
    along ``T``. `Description.shape` gives each letter its length.
    """

    axes: str
    dtype: str
    meaning: str
    table: Callable[[EnsembleSpec], ArrayLike] | None = None
    only_if: Callable[[Any], bool] = lambda metadata: True
    """Where it is false, the dataset is not stored, and reads as None."""
    bins: int = 0
    """The length of the axis ``H``."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.__doc__ = name, f"``({', '.join(self.axes)})``: {self.meaning}"

    def __get__(self, holder: Any, owner: type | None = None) -> Values:
        if holder is None:
            return cast(Values, self)
        return cast(
            Values, handed_out(holder.datasets[self.name]) if self.only_if(holder) else None
        )


def handed_out(stored: Array) -> Array:
    """A copy to compute with: changing it changes no ensemble, and counts do not wrap around."""
    return stored.astype(np.int64 if stored.dtype.kind in "iu" else float)


class Arrays:
    """The order of those with rows is that of the columns of ``checksums`` in ``results.h5``."""

    time = Dataset[Floats](
        "T", REAL, "The physical time of each sample, from 0", lambda spec: Clock.of(spec).time
    )
    thresholds = Dataset[Floats](
        "K",
        REAL,
        "The masses that `threshold_names` name",
        lambda spec: [mass for _, mass in spec.sampling.thresholds],
    )
    passage_mass = Dataset[Floats](
        "F",
        REAL,
        "The first-passage levels in particles, ascending; none without an excess",
        lambda spec: spec.passage_mass,
    )
    ladder_mass = Dataset[Floats](
        "R",
        REAL,
        "`excess * 2**(-k/4)`, with `M` where there is no excess",
        lambda spec: spec.ladder_mass,
    )
    log_site = Dataset[Floats](
        "M",
        REAL,
        "`log(p(m - 1) / p(m))`, from `m = 1`. With `log_target`, the rate's factor in `m`",
        lambda spec: spec.system.rates.log_site[1:],
    )
    log_bond = Dataset[Floats](
        "M",
        REAL,
        "`log(K(x - 1) / K(x))`, from `x = 1`",
        lambda spec: spec.system.rates.log_bond[spec.system.particles + 1 :],
    )
    log_target = Dataset[Floats | None](
        "M",
        REAL,
        "If the rate has a factor in `n`, its logarithm from `n = 0`; NaN if it is no product",
        lambda spec: np.asarray(spec.system.rates.stored_target),
        only_if=lambda metadata: metadata.looks_at_target,
    )
    occupations = Dataset[Integers | None](
        "L",
        COUNT,
        "The start, if the job gave one",
        lambda spec: spec.system.arrays["occupations"].array,
        only_if=lambda metadata: metadata.initial == "given",
    )
    edges = Dataset[Integers | None](
        "G2",
        COUNT,
        "A graph's `G` edges, each once and with the lower site first, in ascending order",
        lambda spec: spec.system.arrays["edges"].array,
        only_if=lambda metadata: metadata.lattice == "graph",
    )
    site_rates = Dataset[Floats | None](
        "L",
        REAL,
        "The factor on each site's rates, unless all are 1",
        lambda spec: spec.system.site_factors,
        only_if=lambda metadata: "site_rates" in dict(metadata.digests),
    )

    samples = Dataset[Integers](
        "N", COUNT, "How many samples each trajectory has. Entries past that are 0"
    )
    largest = Dataset[Integers]("NT", COUNT, "The mass of the largest droplet")
    droplets = Dataset[Integers]("NTK", COUNT, "Droplets of at least each threshold")
    first_passage = Dataset[Floats](
        "NF", REAL, "When the largest droplet first held each level; NaN if it never did"
    )
    snapshots = Dataset[Integers]("STL", COUNT, "The configurations of the first `S` trajectories")
    ladder = Dataset[Integers](
        "BTR", COUNT, "Droplets of at least each ladder mass, summed over each batch"
    )
    final_mass = Dataset[Integers](
        "N", COUNT, "The mass of the largest droplet when the trajectory stopped"
    )
    final_width = Dataset[Integers]("N", COUNT, "The sites that this droplet covered")
    final_profile = Dataset[Floats](
        "BP", REAL, "Its shape in 32 bins, at unit width and unit area; each batch's mean"
    )


DATASETS: dict[str, Dataset[Any]] = {
    name: each for name, each in vars(Arrays).items() if isinstance(each, Dataset)
}


def observed(name: str, definition: str, particles: int) -> dict[str, Dataset[Any]]:
    """The datasets of one observable, by their place in an ensemble's group."""
    place, known = OBSERVABLES + name, BUILT_IN.get(definition)
    meaning = (known.measure.__doc__ or "").rstrip(".") if known else definition
    if known is None or known.edges is None:
        return {place: Dataset("NT", REAL, meaning)}
    edges = known.edges(particles)
    return {
        place: Dataset("BTH", COUNT, meaning, bins=len(edges) - 1),
        f"{place}_edges": Dataset(
            "E", COUNT, "The `H + 1` edges. A bin holds its lower one", lambda spec: edges
        ),
    }


@dataclass(frozen=True, eq=False)
class Record(Arrays):
    """The rows of one finished batch, with as many samples as it took."""

    datasets: dict[str, Array]
