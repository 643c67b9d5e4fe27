"""Where the batches of one ensemble lie, and how they are put together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from mpiapp.arrays import Array
from mpiapp.data.ensemble import Description
from mpiapp.store import archive
from mpiapp.store.archive import Block, Entry
from mpiapp.store.frames import Frame

Part = Frame | Block
"""One batch in a checkpoint, or several in a results file."""


@dataclass
class Holding:
    """All that a folder has of one ensemble."""

    results: Path
    description: Description | None = None
    """None if only batches are left. They wait for a job that asks for them again."""
    entry: Entry | None = None
    """What `results` holds."""
    damaged: set[int] = field(default_factory=set)
    """Batches of `entry` that cannot be used."""
    damaged_tables: bool = False
    tables: Frame | None = None
    finished: dict[int, Frame] = field(default_factory=dict)
    running: dict[int, Frame] = field(default_factory=dict)

    def archived(self, batch: int) -> bool:
        return self.entry is not None and batch < self.entry.batches and batch not in self.damaged

    def has(self, batch: int) -> bool:
        return batch in self.finished or self.archived(batch)

    def prefix(self) -> int:
        """How many batches can be read from the first on, without a gap."""
        if self.tables is None:  # Then the only times are those of the archived batches.
            if self.entry is None or self.damaged_tables:
                return 0
            return min(self.damaged, default=self.entry.batches)
        count = 0
        while self.has(count):
            count += 1
        return count

    def seconds(self, batch: int) -> float:
        """The core-seconds that went into a batch so far; of an archived one, the mean."""
        if self.entry is not None and self.archived(batch):
            return self.entry.core_seconds / self.entry.batches
        frame = self.finished.get(batch) or self.running.get(batch)
        return frame.label.seconds if frame else 0.0

    def parts(self, batches: range) -> list[Part]:
        parts: list[Part] = []
        for batch in batches:
            if self.entry is None or not self.archived(batch):
                parts.append(self.finished[batch])
            elif parts and isinstance(last := parts[-1], Block):
                parts[-1] = replace(last, batches=range(last.batches.start, batch + 1))
            else:
                parts.append(Block(self.results, self.entry.description, range(batch, batch + 1)))
        return parts

    def samples(self, batches: range) -> int:
        """The most samples that any of `batches` took."""
        return max(
            part.label.samples
            if isinstance(part, Frame)
            else int(archive.read_rows(part, ("samples",))["samples"].max())
            for part in self.parts(batches)
        )

    def table(self, name: str, samples: int) -> Array:
        if self.tables is not None:
            values = self.tables.read()[1][name].copy()
        else:
            assert self.entry is not None
            values = archive.read_table(self.results, self.entry.description, name)
        return values[:samples] if name == "time" else values


def gather(
    description: Description,
    parts: Sequence[Part],
    batches: range,
    samples: int,
    names: Collection[str],
) -> dict[str, Array]:
    """The rows of `batches`, which lie in `parts`, padded with zeros to `samples` times."""
    found = (p.read()[1] if isinstance(p, Frame) else archive.read_rows(p, names) for p in parts)
    return description.join(found, batches, samples, names)
