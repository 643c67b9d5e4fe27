"""One view of all that a folder holds, in ``results.h5`` and in checkpoints."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Protocol, TypeVar

from mpiapp.data.ensemble import Description
from mpiapp.data.kernels import STREAM_VERSION
from mpiapp.store import archive, checkpoints, frames
from mpiapp.store.attempt import Attempt
from mpiapp.store.batch_index import Holding
from mpiapp.store.files import RESULTS, refuse_newer
from mpiapp.store.frames import DamagedStretch, DamageError, Frame, Kind

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Spread(Protocol):
    """A ``map`` that may share its items among ranks."""

    def __call__(
        self, function: Callable[[Item], Answer], items: Sequence[Item]
    ) -> list[Answer]: ...


def here(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    return [function(item) for item in items]


@dataclass
class Inventory:
    results: Path
    pieces: list[Path] = field(default_factory=list)
    holdings: dict[str, Holding] = field(default_factory=dict)
    latest: Attempt | None = None
    archived: Attempt | None = None
    """The attempt that wrote `results`."""
    unreadable: str = ""
    """Why nothing in `results` can be used, if it is so."""
    flaws: list[DamagedStretch] = field(default_factory=list)

    def holding(self, key: str) -> Holding:
        if key not in self.holdings:
            self.holdings[key] = Holding(self.results)
        return self.holdings[key]

    @property
    def next_attempt(self) -> int:
        latest = self.latest.number if self.latest else 0
        return 1 + max([latest, *map(checkpoints.attempt_of, self.pieces)])

    def damage(self) -> list[str]:
        """A line for each damaged piece that nothing else makes up for."""
        lines = [self.unreadable] if self.unreadable else []
        for holding in self.holdings.values():
            lost = [str(batch) for batch in sorted(holding.damaged) if not holding.has(batch)]
            places = [f"batch {', '.join(lost[:8])}{', ...' * (len(lost) > 8)}"] if lost else []
            places += ["the tables"] * holding.damaged_tables
            lines += [f"{self.results} is damaged in {p} of {holding.description}" for p in places]
        for flaw in self.flaws:
            label, place = flaw.label, f"at byte {flaw.offset}"
            if label is not None and label.kind in (Kind.FINISHED, Kind.RUNNING):
                holding = self.holding(label.key)
                if holding.has(label.batch):
                    continue
                place = f"in batch {label.batch} of {holding.description or label.key}"
            lines.append(f"{flaw.path} is damaged or cut short {place}")
        return lines


def survey(
    folder: Path, verify: bool = False, spread: Spread = here, expected: Iterable[Path] = ()
) -> Inventory:
    """Look through `folder`, which is safe while a run is writing to it.

    With `verify`, checkpoints are read in full and held against their checksums. `expected`
    names files of other machines, which a cached listing may not show yet.
    """
    listed = checkpoints.pieces(folder)
    inventory = Inventory(folder / RESULTS, [*listed, *sorted(set(expected) - set(listed))])
    # Checkpoints first: those that vanish meanwhile are in the results file by then.
    scans = spread(partial(frames.scan, verify=verify), inventory.pieces)
    _add_archive(inventory)
    found = [each for scan in scans for each in scan]
    inventory.flaws = [each for each in found if isinstance(each, DamagedStretch)]
    good = [each for each in found if isinstance(each, Frame)]
    for frame in good:
        with suppress(DamageError, FileNotFoundError):
            _add_frame(inventory, frame)
    _add_latest(inventory, [frame for frame in good if frame.label.kind == Kind.JOB])
    return inventory


def survey_file(path: Path) -> Inventory:
    """Like `survey`, for a results file under any name."""
    inventory = Inventory(path)
    _add_archive(inventory)
    return inventory


def verify_archive(inventory: Inventory, spread: Spread = here) -> None:
    """Read the results file in full, and mark what is damaged."""
    path = inventory.results
    entries = [holding.entry for holding in inventory.holdings.values() if holding.entry]
    blocks = [block for entry in entries for block in archive.blocks(path, entry)]
    for block, bad in zip(blocks, spread(archive.damaged_batches, blocks), strict=True):
        inventory.holding(block.description.key).damaged |= bad
    described = [entry.description for entry in entries]
    intact = spread(partial(archive.tables_intact, path), described)
    for description, good in zip(described, intact, strict=True):
        inventory.holding(description.key).damaged_tables = not good


def _add_archive(inventory: Inventory) -> None:
    try:
        inventory.archived, entries = archive.read_contents(inventory.results)
    except (FileNotFoundError, NotADirectoryError):
        return
    except DamageError as error:
        inventory.unreadable = str(error)
        return
    inventory.latest = inventory.archived
    for entry in entries:
        holding = inventory.holding(entry.description.key)
        holding.entry, holding.description = entry, entry.description


def _add_frame(inventory: Inventory, frame: Frame) -> None:
    label = frame.label
    if label.kind == Kind.JOB:
        return
    holding = inventory.holding(label.key)
    if label.kind == Kind.TABLES:
        note = frame.read()[0]
        refuse_newer(frame.path, "stream", note["stream_version"], STREAM_VERSION)
        holding.tables, holding.description = frame, holding.description or Description(**note)
    elif label.kind == Kind.FINISHED:
        holding.finished[label.batch] = frame
    elif label.seconds >= holding.running.get(label.batch, frame).label.seconds:
        holding.running[label.batch] = frame


def _add_latest(inventory: Inventory, jobs: list[Frame]) -> None:
    for frame in reversed(jobs):
        with suppress(DamageError, FileNotFoundError):
            attempt = Attempt.from_json(frame.read()[0])
            if inventory.latest is None or attempt.number > inventory.latest.number:
                inventory.latest = attempt
            break
    for request in inventory.latest.requests if inventory.latest else ():
        inventory.holding(request.description.key).description = request.description
