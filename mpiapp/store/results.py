"""A stored run as a sequence of ensembles, whose arrays are read when they are asked for."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import overload

from mpiapp.arrays import Array
from mpiapp.data.ensemble import Ensemble
from mpiapp.errors import InputError
from mpiapp.paths import user_path
from mpiapp.printed import Printed
from mpiapp.store import checkpoints
from mpiapp.store.attempt import Attempt, Provenance
from mpiapp.store.batch_index import Holding, gather
from mpiapp.store.files import RESULTS, afresh_if_stale
from mpiapp.store.frames import DamageError
from mpiapp.store.inventory import Inventory, survey, survey_file

_KEPT_BYTES = 2**17
"""Smaller arrays stay in memory once read. Larger ones are read again, so memory stays flat."""

_REPAIR = "Run the job again with `mpiapp run`: it recomputes only what is damaged."


@dataclass(frozen=True, eq=False)
class Results(Printed, Sequence[Ensemble]):
    """The ensembles of a stored run, in the job's order. `run` and `load` return it."""

    path: Path
    """The folder of the run."""
    provenance: Provenance
    core_seconds: dict[str, float]
    """The processor time that went into each ensemble's trajectories, by `Ensemble.key`."""
    finished: bool
    """Whether all that the latest job asks for is here."""
    ensembles: tuple[Ensemble, ...]

    def __len__(self) -> int:
        return len(self.ensembles)

    @overload
    def __getitem__(self, index: int) -> Ensemble: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Ensemble]: ...
    def __getitem__(self, index: int | slice) -> Ensemble | Sequence[Ensemble]:
        return self.ensembles[index]


def load(path: str | os.PathLike[str], *, everything: bool = False) -> Results:
    """The ensembles of the latest job in a run's folder, or in a results file.

    Of an unfinished run, each ensemble has its batches up to the first gap, and one that has none
    is left out. With `everything`, all that earlier jobs left in the folder is included too.

    >>> import mpiapp
    >>> job = dict(model="zrp", sites=[20, 40], density=1, p_left=1, trajectories=64)
    >>> _ = mpiapp.run(job, "runs/stored", analysis=False)  # doctest: +ELLIPSIS
    job: ...
    >>> load("runs/stored")[1]
    <Ensemble: ZRP, b = 5, rho = 1, p_left = 1; L = 40, M = 40; 64 trajectories>
    """
    given = user_path(path)
    # Absolute, since arrays may be read after the working directory has changed.
    look = _Look(given.absolute())
    inventory = look.inventory
    latest = latest_attempt(inventory, given)
    if inventory.unreadable:
        warnings.warn(f"{inventory.unreadable}. {_REPAIR}", stacklevel=2)
    asked = {request.description.key: request.batches for request in latest.requests}
    ensembles, seconds = [], {}
    for key in asked | (dict.fromkeys(sorted(inventory.holdings)) if everything else {}):
        holding = inventory.holding(key)
        batches = holding.prefix() if everything else min(holding.prefix(), asked[key])
        if batches and holding.description:
            requested = max(batches, asked.get(key, 0))
            datasets = _Datasets(look, key, range(batches))
            ensembles.append(holding.description.ensemble(batches, requested, datasets))
            seconds[key] = sum(map(holding.seconds, range(batches)))
    finished = all(inventory.holding(key).prefix() >= batches for key, batches in asked.items())
    folder = given.parent if given.is_file() else given
    return Results(folder, dict(latest.provenance), seconds, finished, tuple(ensembles))


def latest_attempt(inventory: Inventory, path: Path) -> Attempt:
    if inventory.latest is not None:
        return inventory.latest
    if damage := inventory.damage():
        raise InputError(f"{damage[0]}. {_REPAIR}")
    cause = "holds no run" if path.exists() else "does not exist"
    remedy = "Give the folder that `mpiapp run` wrote: its --out, or runs/<job name>."
    if nearby := _runs_near(path):
        remedy += f" Runs nearby: {', '.join(nearby[:5])}{', ...' * (len(nearby) > 5)}"
    raise InputError(f"{path} {cause}. {remedy}")


def _runs_near(path: Path) -> list[str]:
    """The runs inside a folder, and the one that a job file of this name would make."""
    found = []
    with suppress(OSError):
        for folder in [Path("runs") / path.stem, *sorted(path.glob("*/"))]:
            if (folder / RESULTS).is_file() or checkpoints.pieces(folder):
                found.append(str(folder))
    return found


def surveyed(look: Callable[[], Inventory], path: Path) -> Inventory:
    try:
        return afresh_if_stale(look)()
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from error


class _Look:
    """Where the data lay when we last looked. A run that finishes meanwhile moves them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.again()

    def again(self) -> None:
        path = self.path
        self.inventory = surveyed(
            lambda: survey_file(path) if path.is_file() else survey(path, verify=True), path
        )


class _Datasets:
    def __init__(self, look: _Look, key: str, batches: range) -> None:
        self._look, self._key, self._batches = look, key, batches
        self._samples = 0
        self._kept: dict[str, Array] = {}

    def __getitem__(self, name: str, /) -> Array:
        if name in self._kept:
            return self._kept[name]
        try:
            try:
                values = self._read(name, self._holding())
            except FileNotFoundError:
                self._look.again()
                values = self._read(name, self._holding())
        except DamageError as error:
            raise InputError(f"{error}. {_REPAIR}") from error
        if values.nbytes <= _KEPT_BYTES:
            self._kept[name] = values
        return values

    def _holding(self) -> Holding:
        holding = self._look.inventory.holding(self._key)
        if holding.prefix() < len(self._batches):
            raise InputError(f"{self._look.path} lost data since it was loaded. Load it again.")
        return holding

    def _read(self, name: str, holding: Holding) -> Array:
        assert holding.description is not None
        self._samples = self._samples or holding.samples(self._batches)
        if name in holding.description.tables:
            return holding.table(name, self._samples)
        parts = holding.parts(self._batches)
        return gather(holding.description, parts, self._batches, self._samples, (name,))[name]
