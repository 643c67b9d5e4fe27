"""The final write: checkpoints and the old results file become a new one. Nothing is dropped."""

import errno
import itertools
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from mpiapp.errors import StorageError
from mpiapp.store import archive, checkpoints
from mpiapp.store.archive import Entry
from mpiapp.store.attempt import Attempt
from mpiapp.store.batch_index import Holding, gather
from mpiapp.store.checkpoints import Content
from mpiapp.store.files import CHECKPOINTS, replacing, writing
from mpiapp.store.frames import Kind, Label
from mpiapp.store.inventory import Inventory, Spread, survey_file, verify_archive
from mpiapp.store.writer import Copy, lay_out


class GarbledError(StorageError):
    """A new results file did not read back as it was written."""


class Fill(Protocol):
    def __call__(self, path: Path, copies: Sequence[Copy]) -> None: ...


def up_to_date(inventory: Inventory, attempt: Attempt) -> bool:
    """Whether the results file is intact, complete, and was written for this very job."""
    archived = inventory.archived
    if archived is None or inventory.latest is not archived or not archived.same_job(attempt):
        return False
    return not any(
        holding.damaged or holding.damaged_tables for holding in inventory.holdings.values()
    )


def merge(
    inventory: Inventory, attempt: Attempt, fill: Fill, spread: Spread, pause: Callable[[], None]
) -> None:
    """Replace the results file by one with every complete prefix in the verified `inventory`.

    `pause` is called often. If it raises, the folder stays as it was.
    """
    results = inventory.results
    groups = list(_groups(inventory))
    # Batches behind a gap may lie in the old file, so they are kept before it goes.
    kept = _keep_leftovers(inventory, attempt.number)
    with replacing(results) as draft:
        needed = sum(e.description.size(range(e.batches), e.samples) for e, _ in groups)
        usage = shutil.disk_usage(results.parent)
        if usage.total and usage.free < needed:  # Some file systems report no size at all.
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        lay_out(draft, attempt, groups, pause)
        copies = [
            Copy(block, entry.samples, holding.parts(block.batches))
            for entry, holding in groups
            for block in archive.blocks(draft, entry)
        ]
        fill(draft, copies)
        _check(draft, results, spread)
        _set_aside_if_damaged(inventory)
        pause()
    _remove_pieces(inventory, kept)


def tidy(inventory: Inventory) -> None:
    """Finish the clearing-up of a run that was killed just after its final write."""
    if [path.suffix for path in inventory.pieces] != [".kept"]:
        assert inventory.archived is not None
        _remove_pieces(inventory, _keep_leftovers(inventory, inventory.archived.number))


def _groups(inventory: Inventory) -> Iterator[tuple[Entry, Holding]]:
    for _, holding in sorted(inventory.holdings.items()):
        if holding.description and (batches := range(holding.prefix())):
            seconds = sum(map(holding.seconds, batches))
            samples = holding.samples(batches)
            yield Entry(holding.description, len(batches), samples, seconds), holding


def _check(draft: Path, results: Path, spread: Spread) -> None:
    written = survey_file(draft)
    verify_archive(written, spread)
    if written.damage():
        raise GarbledError(
            f"The new {results} did not read back as it was written, so it was discarded. What "
            "was stored before is intact.\nCheck the free space and the quota, then run the "
            "same command again."
        )


def _set_aside_if_damaged(inventory: Inventory) -> None:
    """Keep an old file with damage that was not made good: its bytes may yet be rescued."""
    holdings = inventory.holdings.values()
    if inventory.unreadable or any(not h.has(batch) for h in holdings for batch in h.damaged):
        names = (inventory.results.with_name(f"damaged-{n}.h5") for n in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        try:
            aside.hardlink_to(inventory.results)
        except OSError:
            shutil.copyfile(inventory.results, aside)


def _keep_leftovers(inventory: Inventory, attempt: int) -> Path | None:
    """Gather into one file what no results file can take: the unfinished work of earlier jobs."""
    contents = (each for pair in inventory.holdings.items() for each in _leftovers(*pair))
    first = next(contents, None)
    if first is None:
        return None
    # Under a new name, since the inventory may point into an earlier file of this kind.
    folder = inventory.results.parent
    names = (checkpoints.piece(folder, number, ".kept") for number in itertools.count(attempt))
    path = next(name for name in names if not name.exists())
    checkpoints.write_piece(path, itertools.chain([first], contents))
    return path


def _leftovers(key: str, holding: Holding) -> Iterator[Content]:
    prefix, entry = holding.prefix(), holding.entry
    known = {*holding.finished, *range(prefix, entry.batches if entry else 0)}
    finished = sorted(batch for batch in known if batch >= prefix and holding.has(batch))
    running = [frame for batch, frame in holding.running.items() if not holding.has(batch)]
    if holding.tables is not None and (finished or running):
        yield holding.tables.label, *holding.tables.read()
    for frame in running:
        yield frame.label, *frame.read()
    for batch in finished:
        if batch in holding.finished:
            yield holding.finished[batch].label, *holding.finished[batch].read()
        elif entry is not None:
            one = range(batch, batch + 1)
            samples = holding.samples(one)
            rows = gather(
                entry.description, holding.parts(one), one, samples, entry.description.rows
            )
            yield Label(Kind.FINISHED, key, batch, samples, holding.seconds(batch)), None, rows


def _remove_pieces(inventory: Inventory, kept: Path | None) -> None:
    folder = inventory.results.parent
    for path in sorted({*inventory.pieces, *checkpoints.pieces(folder)}):
        if path != kept:
            with writing(path):
                path.unlink(missing_ok=True)
    with suppress(OSError):
        (folder / CHECKPOINTS).rmdir()
