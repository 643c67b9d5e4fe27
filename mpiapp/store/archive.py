"""Reading ``results.h5`` ("the archive"), with every array verified by its checksum."""

import errno
import json
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from mpiapp.arrays import Array
from mpiapp.data.ensemble import Description
from mpiapp.data.kernels import STREAM_VERSION
from mpiapp.errors import InputError
from mpiapp.store.attempt import Attempt
from mpiapp.store.files import FORMAT_VERSION, refuse_newer, retry_if_stale
from mpiapp.store.framing import DamageError, raw

BLOCK_BYTES = 2**23
"""Batches are copied and checked in blocks of about this size, so memory does not grow."""


@dataclass(frozen=True)
class Entry:
    """What the file's table of contents says about one ensemble."""

    description: Description
    batches: int
    samples: int
    core_seconds: float


@dataclass(frozen=True)
class BatchBlock:
    """Consecutive batches of one ensemble in a results file."""

    path: Path
    description: Description
    batches: range


def blocks(path: Path, entry: Entry) -> Iterator[BatchBlock]:
    start = 0
    while start < entry.batches:
        # Only an ensemble's first batches hold snapshots, so no later batch is larger than this
        # one.
        each = entry.description.size(range(start, start + 1), entry.samples)
        stop = min(entry.batches, start + max(1, BLOCK_BYTES // each))
        yield BatchBlock(path, entry.description, range(start, stop))
        start = stop


def checksums(description: Description, name: str, batches: range, rows: Array) -> list[int]:
    """Return the CRC-32 checksum of each batch's part of `rows`, the data of the dataset `name`."""
    dataset = description.rows[name]
    edges = [description.first_row(dataset, batch) for batch in (*batches, batches.stop)]
    ends = [edge - edges[0] for edge in edges]
    return [zlib.crc32(raw(rows[ends[i] : ends[i + 1]])) for i in range(len(batches))]


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    # Given a Python file object, HDF5 takes no file lock. Such locks can fail on Lustre and NFS.
    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                yield file
        except InputError:
            raise
        except (OSError, KeyError, ValueError, RuntimeError, OverflowError, TypeError) as error:
            # An error from the disk does not mean that the file is damaged. EINVAL does: it comes
            # from seeking to a corrupt address.
            if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
                raise
            raise DamageError(f"{path} is damaged ({error})") from error


@retry_if_stale
def read_contents(path: Path) -> tuple[Attempt, list[Entry]]:
    """Return the record of the job that wrote a results file, and an entry for each ensemble."""
    with _opened(path) as file:
        if "format_version" not in file.attrs:
            raise InputError(f"{path} was not written by mpiapp. Move it, or use another folder.")
        refuse_newer(path, "format", int(file.attrs["format_version"]), FORMAT_VERSION)
        refuse_newer(path, "stream", int(file.attrs["stream_version"]), STREAM_VERSION)
        text = bytes(file.attrs["contents"])
        if zlib.crc32(text) != file.attrs["contents_checksum"]:
            raise DamageError(f"{path} is damaged in its table of contents")
    contents = json.loads(text)
    entries = [
        Entry(**entry | {"description": Description(**entry["description"])})
        for entry in contents["ensembles"]
    ]
    return Attempt.from_json(contents["attempt"]), entries


@retry_if_stale
def read_table(path: Path, description: Description, name: str) -> Array:
    with _opened(path) as file:
        return _table(file["ensembles"][description.key], path, description, name)


@retry_if_stale
def read_rows(block: BatchBlock, names: Collection[str]) -> dict[str, Array]:
    arrays = {}
    with _opened(block.path) as file:
        for name, rows, bad in _rows(file["ensembles"][block.description.key], block, names):
            if bad:
                where = f"`{name}` of batch {bad[0]} of {block.description}"
                raise DamageError(f"{block.path} is damaged in {where}")
            arrays[name] = rows
    return arrays


@retry_if_stale
def damaged_batches(block: BatchBlock) -> set[int]:
    try:
        with _opened(block.path) as file:
            group = file["ensembles"][block.description.key]
            return {
                batch for _, _, bad in _rows(group, block, block.description.rows) for batch in bad
            }
    except DamageError:
        return set(block.batches)


@retry_if_stale
def tables_intact(path: Path, description: Description) -> bool:
    """Whether an ensemble's attributes and fixed arrays, such as its times, pass their
    checksums."""
    try:
        with _opened(path) as file:
            group = file["ensembles"][description.key]
            dict(group.attrs)  # Reading them makes HDF5 verify its own checksums.
            for name in (*description.tables, "threshold_names"):
                _table(group, path, description, name)
    except DamageError:
        return False
    return True


def _table(group: h5py.Group, path: Path, description: Description, name: str) -> Array:
    dataset = group[name]
    values = np.asarray(dataset[...])
    if zlib.crc32(raw(values)) != dataset.attrs["checksum"]:
        raise DamageError(f"{path} is damaged in `{name}` of {description}")
    return values


def _rows(
    group: h5py.Group, block: BatchBlock, names: Collection[str]
) -> Iterator[tuple[str, Array, list[int]]]:
    """Yield each dataset's name, its data for the batches in `block`, and which are damaged."""
    description, batches = block.description, block.batches
    stored = group["checksums"][batches.start : batches.stop]
    for column, (name, dataset) in enumerate(description.rows.items()):
        if name not in names:
            continue
        first, last = (description.first_row(dataset, end) for end in (batches.start, batches.stop))
        rows = np.asarray(group[name][first:last])
        found = checksums(description, name, batches, rows)
        pairs = zip(batches, found, stored[:, column].tolist(), strict=True)
        yield name, rows, [batch for batch, actual, written in pairs if actual != written]
