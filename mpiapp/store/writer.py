"""Write a results file: one process creates its datasets, then any number fill them."""

import fcntl
import io
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.spec import as_stored
from mpiapp.store.archive import BatchBlock, Entry, checksums
from mpiapp.store.attempt import Attempt
from mpiapp.store.batch_index import Part, StoredEnsemble, gather
from mpiapp.store.files import FORMAT_VERSION, sync_file, writing
from mpiapp.store.framing import raw

TRANSFER_BYTES = 2**28
"""The most bytes in one write. Parallel HDF5 refuses a write of 2 GB."""

# The 1.8 format has checksums on its own structures, and attributes of any length.
_LIBVER = ("v108", "v108")


@dataclass(frozen=True)
class Copy:
    """A block of batches to write into the new file, and the `parts` to read them from."""

    target: BatchBlock
    samples: int
    parts: list[Part]


class NoParallelWriteError(Exception):
    """The ranks cannot write this file together, though one alone may. The message says why."""


def locking_obstacle(path: Path, rank: int) -> str:
    """Why this rank cannot lock a part of `path`, or empty. Without locks, MPI-IO may abort."""
    with writing(path), path.open("rb+") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX, 1, rank)
        except OSError as error:
            return f"MPI needs file locks, which fail here: {error.strerror}"
    return ""


class _ErrorKeepingFile(io.FileIO):
    """Stores a write error instead of raising it, as HDF5 crashes on closing a file after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def _writable(path: Path, mode: str, comm: Any = None) -> Iterator[h5py.File]:
    if comm is not None:
        try:
            file = h5py.File(path, mode, libver=_LIBVER, driver="mpio", comm=comm)
        except OSError as error:  # Opening is collective, so it fails on every rank.
            # ROMIO, an implementation of MPI-IO, reads text before a colon as a file system type.
            hint = ", perhaps because of the colon in its path" if ":" in str(path) else ""
            raise NoParallelWriteError(f"MPI cannot open the file{hint}") from error
        with file:
            yield file
        return
    with _ErrorKeepingFile(path, "w+" if mode == "w" else "r+") as stream:
        try:
            with h5py.File(stream, mode, libver=_LIBVER) as file:
                yield file
        finally:
            if stream.error is not None:  # Any other error is a consequence of this one.
                raise stream.error


def lay_out(
    path: Path,
    attempt: Attempt,
    groups: Sequence[tuple[Entry, StoredEnsemble]],
    check_stop: Callable[[], None],
) -> None:
    """Create the results file with its metadata and fixed arrays, and reserve all other space.

    Writing the trajectories' data then changes no HDF5 structure, so it needs no collective MPI
    calls.
    """
    entries = [entry for entry, _ in groups]
    text = json.dumps({"attempt": as_stored(attempt), "ensembles": as_stored(entries)})
    with _writable(path, "w") as file:
        streams = max((entry.description.stream_version for entry in entries), default=1)
        versions = {"format_version": FORMAT_VERSION, "stream_version": streams}
        index = {"contents": text, "contents_checksum": zlib.crc32(text.encode())}
        _set_attributes(file, attempt.provenance | versions | index)
        ensembles = file.create_group("ensembles")
        for entry, stored in groups:
            check_stop()
            _lay_out_group(ensembles.create_group(entry.description.key), entry, stored)


def fill(
    path: Path, copies: Iterable[Copy], check_stop: Callable[[], None], comm: Any = None
) -> None:
    """Write the batches in `copies` into the space that `lay_out` has reserved for them.

    With an MPI communicator, each of its ranks must call this, even one that has nothing to write.
    """
    with writing(path):
        with _writable(path, "r+", comm) as file:
            for copy in copies:
                check_stop()
                _copy(file["ensembles"][copy.target.description.key], copy)
        sync_file(path)  # Every writer syncs, since each machine has its own cache.


def _copy(group: h5py.Group, copy: Copy) -> None:
    description, batches = copy.target.description, copy.target.batches
    arrays = gather(description, copy.parts, batches, copy.samples, description.rows)
    for name, rows in arrays.items():
        _put(group[name], (), description.first_row(description.rows[name], batches.start), rows)
    sums = [checksums(description, name, batches, rows) for name, rows in arrays.items()]
    _put(group["checksums"], (), batches.start, np.array(sums, "<u4").T.copy())


def _put(dataset: h5py.Dataset, outer: tuple[int, ...], first: int, rows: Array) -> None:
    if rows.nbytes <= TRANSFER_BYTES or rows.ndim == 1:
        if rows.size:
            dataset[(*outer, slice(first, first + len(rows)))] = rows
        return
    for offset, row in enumerate(rows):
        _put(dataset, (*outer, first + offset), 0, row)


def _lay_out_group(group: h5py.Group, entry: Entry, stored: StoredEnsemble) -> None:
    description, batches = entry.description, range(entry.batches)
    shown = {*description.metadata(), "stream_key", "stream_version"}
    facts = {name: value for name, value in as_stored(description).items() if name in shown}
    tables = {name: stored.table(name, entry.samples) for name in description.tables}
    tables["threshold_names"] = _text(facts.pop("threshold_names"))
    # If a model's parameter has the name of an attribute, it appears only under `parameters`.
    _set_attributes(group, description.parameters | facts)
    for name, values in tables.items():
        dataset = group.create_dataset(name, data=values, track_times=False)
        dataset.attrs["checksum"] = np.uint32(zlib.crc32(raw(values)))
    for name, each in description.rows.items():
        _reserve(group, name, description.shape(each, batches, entry.samples), each.dtype)
    _reserve(group, "checksums", (entry.batches, len(description.rows)), "<u4")


def _reserve(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: str) -> None:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    group.create_dataset(name, shape, dtype, dcpl=properties, fill_time="never", track_times=False)


def _set_attributes(node: h5py.Group, values: dict[str, Any]) -> None:
    for name, value in values.items():
        if isinstance(value, dict | list):
            value = json.dumps(value, ensure_ascii=False)
        value = int(value) if isinstance(value, bool) else value
        node.attrs[name] = _text([value]).reshape(()) if isinstance(value, str) else value


def _text(strings: Sequence[str]) -> Array:
    """Fixed-length UTF-8, which parallel HDF5 and every reader accept."""
    encoded = [string.encode() for string in strings]
    return np.array(encoded, h5py.string_dtype("utf-8", max([1, *map(len, encoded)])))
