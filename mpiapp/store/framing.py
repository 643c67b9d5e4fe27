"""The binary format of checkpoint files, each of which is a sequence of frames.

A frame is a header followed by a payload, and each of the two has a checksum. The payload holds
named arrays and a "note", which is any JSON value.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from mpiapp.arrays import Array
from mpiapp.store.files import FORMAT_VERSION, refuse_newer, retry_if_stale

MAGIC = b"\x89mpiapp\n"
# Later formats keep this header, so that every release can tell a newer file from a damaged one.
_FIELDS = struct.Struct("<8sHH16sIIdQI")
_WORD = struct.Struct("<I")
HEADER_BYTES = _FIELDS.size + _WORD.size
_BLOCK = 2**20


class DamageError(Exception):
    """Stored bytes are not the ones that were written."""


class Kind(IntEnum):
    JOB = 1
    TABLES = 2
    FINISHED = 3
    RUNNING = 4


class Label(NamedTuple):
    """What one record (frame) of a checkpoint file holds.

    The label is in the frame's header, so it can be read without the data.
    """

    kind: int
    key: str = ""
    batch: int = 0
    samples: int = 0
    """The number of samples of a finished batch. For a running batch, this field holds the fraction
    of its physical time that it has covered, in millionths."""
    seconds: float = 0.0

    @property
    def share(self) -> float:
        """The fraction of its physical time that a running batch has covered; 0 if unknown."""
        return self.samples / 1e6


@dataclass(frozen=True, slots=True)
class Frame:
    """Where the data of one record (frame) of a checkpoint file lies on disk."""

    label: Label
    path: Path
    offset: int
    length: int
    checksum: int

    @retry_if_stale
    def read(self) -> tuple[Any, dict[str, Array]]:
        """Read the record's data and verify its checksum. Return its JSON value and its arrays."""
        with self.path.open("rb") as file:
            file.seek(self.offset)
            payload = file.read(self.length)
        if len(payload) != self.length or zlib.crc32(payload) != self.checksum:
            raise DamageError(f"{self.path} is damaged after byte {self.offset}")
        position = _WORD.size + _WORD.unpack_from(payload)[0]
        index = json.loads(payload[_WORD.size : position])
        arrays = {}
        for name, dtype, shape in index["arrays"]:
            arrays[name] = np.frombuffer(payload, dtype, math.prod(shape), position).reshape(shape)
            position += arrays[name].nbytes
        return index["note"], arrays


@dataclass(frozen=True, slots=True)
class DamagedStretch:
    """A damaged part of a checkpoint file. `label` says what it held, if its header survived."""

    path: Path
    offset: int
    label: Label | None


def raw(array: Array) -> memoryview:
    """The bytes of `array` in C order."""
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def write(file: BinaryIO, label: Label, note: Any, arrays: Mapping[str, Array]) -> None:
    shapes = [(name, array.dtype.str, array.shape) for name, array in arrays.items()]
    index = json.dumps({"note": note, "arrays": shapes}).encode()
    pieces = [memoryview(_WORD.pack(len(index)) + index), *map(raw, arrays.values())]
    checksum = 0
    for piece in pieces:
        checksum = zlib.crc32(piece, checksum)
    kind, key, *numbers = label
    length = sum(map(len, pieces))
    fields = _FIELDS.pack(MAGIC, FORMAT_VERSION, kind, key.encode(), *numbers, length, checksum)
    file.write(fields + _WORD.pack(zlib.crc32(fields)))
    for piece in pieces:
        file.write(piece)
    file.flush()


@retry_if_stale
def scan(path: Path, verify: bool) -> list[Frame | DamagedStretch]:
    """List the intact records and the damaged parts of a checkpoint file.

    Without `verify`, only the records' headers are checked, and their data is not read.
    """
    found: list[Frame | DamagedStretch] = []
    try:
        file = path.open("rb", buffering=0)
    except FileNotFoundError:  # A live run has just removed it, having stored its data elsewhere.
        return found
    with file:
        size, position = os.fstat(file.fileno()).st_size, 0
        if size == 0:
            found.append(DamagedStretch(path, 0, None))
        while position < size:
            frame = _header(file, path, position)
            if frame is None:
                found.append(DamagedStretch(path, position, None))
                position = _next_magic(file, position + 1, size)
            elif frame.offset + frame.length > size or (verify and not _intact(file, frame)):
                found.append(DamagedStretch(path, position, frame.label))
                position = _next_magic(file, frame.offset, size)
            else:
                found.append(frame)
                position = frame.offset + frame.length
    return found


def _header(file: BinaryIO, path: Path, position: int) -> Frame | None:
    file.seek(position)
    header = file.read(HEADER_BYTES)
    fields = header[: _FIELDS.size]
    if not header.startswith(MAGIC) or header[_FIELDS.size :] != _WORD.pack(zlib.crc32(fields)):
        return None
    _, version, kind, key, batch, samples, seconds, length, checksum = _FIELDS.unpack(fields)
    refuse_newer(path, "format", version, FORMAT_VERSION)
    label = Label(kind, key.rstrip(b"\0").decode(), batch, samples, seconds)
    return Frame(label, path, position + HEADER_BYTES, length, checksum)


def _intact(file: BinaryIO, frame: Frame) -> bool:
    checksum, left = 0, frame.length
    while left and (block := file.read(min(left, _BLOCK))):
        checksum, left = zlib.crc32(block, checksum), left - len(block)
    return not left and checksum == frame.checksum


def _next_magic(file: BinaryIO, position: int, size: int) -> int:
    while position < size:
        file.seek(position)
        found = file.read(_BLOCK + len(MAGIC)).find(MAGIC)
        if found >= 0:
            return position + found
        position += _BLOCK
    return size
