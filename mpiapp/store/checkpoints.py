"""The files under ``checkpoints/``, and the writer with which each MPI process saves its work."""

import os
import re
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from mpiapp.arrays import Array
from mpiapp.data.datasets import Record
from mpiapp.data.ensemble import Description, tables_of
from mpiapp.data.spec import EnsembleSpec, as_stored
from mpiapp.store import framing
from mpiapp.store.attempt import Attempt
from mpiapp.store.files import CHECKPOINTS, replacing, retry_if_stale, sync_folder, writing
from mpiapp.store.framing import Kind, Label

SYNC_SECONDS = 1.0
"""The time after which a finished batch is forced to disk, so that it survives a power cut. It
survives the killing of the process at once."""

Content = tuple[Label, Any, Mapping[str, Array]]

_NAME = re.compile(r"(\d{4,})(?:\.job|\.kept|-\d+\.journal)|[0-9a-f]{16}-\d+\.state")


@retry_if_stale
def list_files(folder: Path) -> list[Path]:
    """Return the checkpoint files of a run, in the order of the starts that wrote them."""
    try:
        paths = [path for path in (folder / CHECKPOINTS).iterdir() if _NAME.fullmatch(path.name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    return sorted(paths, key=lambda path: (attempt_of(path), path.name))


def attempt_of(path: Path) -> int:
    match = _NAME.fullmatch(path.name)
    return int(match[1] or 0) if match else 0


def checkpoint_path(folder: Path, attempt: int, ending: str) -> Path:
    return folder / CHECKPOINTS / f"{attempt:04d}{ending}"


def write_checkpoint(path: Path, contents: Iterable[Content]) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        for content in contents:
            framing.write(file, *content)


def announce(folder: Path, attempt: Attempt, specs: Iterable[EnsembleSpec]) -> None:
    """Record `attempt` as the folder's latest job.

    Also store the fixed arrays, such as the sample times, of the ensembles in `specs`.
    """

    def contents() -> Iterable[Content]:
        yield Label(Kind.JOB), as_stored(attempt), {}
        for spec in specs:
            yield Label(Kind.TABLES, spec.key), as_stored(Description.of(spec)), tables_of(spec)

    with writing(folder / CHECKPOINTS):
        (folder / CHECKPOINTS).mkdir(exist_ok=True)
        sync_folder(folder)
    write_checkpoint(checkpoint_path(folder, attempt.number, ".job"), contents())


class Saver:
    """Writes one rank's checkpoints.

    Finished batches are appended to the rank's journal file. The state of a running batch has a
    file of its own, which each checkpoint replaces.
    """

    def __init__(self, folder: Path, attempt: int, rank: int) -> None:
        self.journal = checkpoint_path(folder, attempt, f"-{rank}.journal")
        self._file: BinaryIO | None = None
        self._synced_at = time.monotonic()
        self._unsynced = False

    def save_running(
        self, key: str, batch: int, state: Mapping[str, Array], seconds: float, share: float
    ) -> None:
        label = Label(Kind.RUNNING, key, batch, int(1e6 * share), seconds)
        write_checkpoint(self._state_path(key, batch), [(label, None, state)])

    def save_finished(self, key: str, batch: int, record: Record, seconds: float) -> None:
        label = Label(Kind.FINISHED, key, batch, int(record.samples.max()), seconds)
        with writing(self.journal):
            if self._file is None:
                self._file = self.journal.open("xb")
                sync_folder(self.journal.parent)
            framing.write(self._file, label, None, record.datasets)
        self._unsynced = True
        self.sync_if_due()

    def drop_running(self, key: str, batch: int) -> None:
        """Forget the saved state of a batch that has finished."""
        self.sync()
        with writing(path := self._state_path(key, batch)):
            path.unlink(missing_ok=True)

    def sync_if_due(self) -> None:
        if self._unsynced and time.monotonic() > self._synced_at + SYNC_SECONDS:
            self.sync()

    def sync(self) -> None:
        if self._file is not None and self._unsynced:
            with writing(self.journal):
                os.fsync(self._file.fileno())
            self._synced_at, self._unsynced = time.monotonic(), False

    def close(self) -> None:
        try:
            self.sync()
        finally:
            if self._file is not None:
                # Closing can fail only by repeating a write whose error was raised already.
                with suppress(OSError):
                    self._file.close()

    def _state_path(self, key: str, batch: int) -> Path:
        return self.journal.with_name(f"{key}-{batch}.state")
