"""Computing batches and saving them, which every rank does alike."""

import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Protocol

from mpiapp.cluster.schedule import Chunk
from mpiapp.cluster.stop import Stop
from mpiapp.data.ensemble import Description
from mpiapp.data.spec import EnsembleSpec
from mpiapp.engine.batch import Batch
from mpiapp.jit import computing_seconds
from mpiapp.job.planning.run_length import run_time
from mpiapp.store.checkpoints import Saver
from mpiapp.store.frames import Frame
from mpiapp.store.progress import Begun, open_share
from mpiapp.terminal import warn

Assignment = tuple[Chunk, Mapping[tuple[int, int], Frame]]
"""A chunk, and the saved states of its batches by ensemble and index."""

PATIENCE_SECONDS = 20.0
OVERDUE = 30
"""A batch is overdue after so many times its planned physical time."""


class Source(Protocol):
    """Where a rank gets its work."""

    def ask(self) -> None: ...

    def receive(self) -> Assignment | None:
        """What was asked for; None if no work is left."""

    def reached(self, ensemble: int, index: int, far: Begun) -> None: ...

    def finished(self, ensemble: int, index: int, seconds: float) -> None: ...

    def attend(self) -> None:
        """Look after messages. Called between any two slices of work."""


@dataclass
class Worker:
    specs: Sequence[EnsembleSpec]
    source: Source
    saver: Saver
    stop: Stop
    checkpoint_seconds: float
    warned: bool = False

    def work(self) -> None:
        """Compute until nothing is left. A stop raises `Stopped`, with everything saved."""
        with closing(self.saver):
            while (assignment := self.source.receive()) is not None:
                chunk, states = assignment
                if chunk.ask_ahead:
                    self.source.ask()
                for ensemble, batches in chunk.runs:
                    for index in batches:
                        self._compute(ensemble, index, states.get((ensemble, index)))
                if not chunk.ask_ahead:
                    self.source.ask()

    def _compute(self, ensemble: int, index: int, saved: Frame | None) -> None:
        spec = self.specs[ensemble]
        origin = computing_seconds() - (saved.label.seconds if saved else 0.0)
        self.source.attend()
        with self.stop.breakable():  # The first slice may have to compile its kernel.
            batch = Batch(spec, index, saved.read()[1] if saved else None)
            batch.advance()

        planned = 0.0 if batch.finished else run_time(spec)

        def so_far() -> Begun:
            return Begun(computing_seconds() - origin, _share(spec, batch.time, planned))

        def save() -> float:
            began = time.monotonic()
            self.saver.save_running(spec.key, index, batch.state(), *so_far())
            self.stop.saved_in(time.monotonic() - began)
            return time.monotonic() + self.checkpoint_seconds

        due, has_state = time.monotonic() + self.checkpoint_seconds, saved is not None
        while not batch.finished:
            try:
                self.source.reached(ensemble, index, so_far())
                self.source.attend()
                self.stop.check()
            except BaseException:
                save()
                raise
            if time.monotonic() > due:
                due, has_state = save(), True
            if not self.warned and computing_seconds() - origin > PATIENCE_SECONDS:
                self._warn_if_overdue(spec, batch)
            self.saver.sync_if_due()
            batch.advance()

        record, seconds = batch.record(), computing_seconds() - origin
        self.saver.save_finished(spec.key, index, record, seconds)
        if has_state:
            self.saver.drop_running(spec.key, index)
        self.source.finished(ensemble, index, seconds)

    def _warn_if_overdue(self, spec: EnsembleSpec, batch: Batch) -> None:
        if spec.sampling.max_time is None and batch.time > OVERDUE * run_time(spec):
            self.warned = True
            warn(
                f"{Description.of(spec)} has not condensed by t = {batch.time:.3g}, far later than "
                "planned. Its passage level may lie above what this ring can hold, and then it may "
                "never finish. Raise the density or the size, lower `passage`, or set `max_time`."
            )


def _share(spec: EnsembleSpec, reached: float, planned: float) -> float:
    """How much of its physical time a batch has covered."""
    end = spec.sampling.max_time if spec.sampling.until_condensed else planned
    # Never all of it: the batch is not finished.
    return min(max(open_share(reached, planned), reached / end if end else 0.0), 0.999)
