"""Rank 0 hands out chunks between slices of its own work, and the other ranks ask for them."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from mpiapp.cluster.schedule import Schedule
from mpiapp.cluster.stop import Stopped
from mpiapp.cluster.team import HALT, Team
from mpiapp.cluster.times import format_duration
from mpiapp.cluster.worker import Assignment, Source, Worker
from mpiapp.cluster.world import Tag, pause_between_polls
from mpiapp.data.spec import Job
from mpiapp.store.checkpoints import Saver
from mpiapp.store.frames import Frame
from mpiapp.store.progress import Progress


@dataclass(frozen=True)
class Orders:
    """What every rank is told before it computes."""

    folder: Path
    attempt: int
    checkpoint_seconds: float


@dataclass(frozen=True)
class _Report:
    """From a worker: what it finished since its last report. It asks for more, unless `last`."""

    rank: int
    finished: dict[int, tuple[int, float, float]]
    last: bool = False
    stopped: str = ""


class Dispatcher:
    """Rank 0's source of work, and everybody else's."""

    def __init__(
        self,
        team: Team,
        schedule: Schedule,
        states: Mapping[tuple[int, int], Frame],
        progress: Progress,
        watch: Callable[["Dispatcher"], None],
    ) -> None:
        self._team, self._schedule, self._states, self._watch = team, schedule, states, watch
        self.progress = progress
        self._working = set(range(1, team.world.size))
        self._halted = False
        self._begun: dict[int, tuple[int, float]] = {}
        self._own = self.assign(0)

    def assign(self, rank: int) -> Assignment | None:
        chunk = None if self._team.stop.reason else self._schedule.take()
        if chunk is None:
            self._begun.pop(rank, None)
            return None
        self._begun[rank] = chunk.runs[0][0], time.monotonic()
        batches = ((ensemble, index) for ensemble, run in chunk.runs for index in run)
        return chunk, {batch: self._states[batch] for batch in batches if batch in self._states}

    def status(self) -> tuple[float, str]:
        progress, now = self.progress, time.monotonic()
        unsaved = np.zeros_like(progress.seconds)
        for ensemble, since in self._begun.values():
            unsaved[ensemble] += now - since
        batches = f"{progress.finished.sum():,.0f}/{progress.wanted.sum():,.0f} batches"
        left = format_duration(progress.seconds_left(self._team.world.size, unsaved))
        return progress.fraction(unsaved), f"{batches}, about {left} left"

    def ask(self) -> None:
        """Rank 0 never waits for work, so it takes none ahead."""

    def receive(self) -> Assignment | None:
        assignment, self._own = self._own or self.assign(0), None
        return assignment

    def finished(self, ensemble: int, seconds: float, resumed: float) -> None:
        self.progress.add(ensemble, 1, seconds, resumed)
        self._begun[0] = ensemble, time.monotonic()

    def attend(self) -> None:
        team = self._team
        team.check_others()
        while (report := team.world.poll(Tag.WORK)) is not None:
            for ensemble, counts in report.finished.items():
                self.progress.add(ensemble, *counts)
            team.stop.request(report.stopped)
            if report.last:
                self._working.remove(report.rank)
            else:
                team.world.send(report.rank, Tag.WORK, (self.assign(report.rank),))
        if team.stop.reason and not self._halted:
            self._halted = True
            for rank in self._working:
                team.world.send(rank, Tag.WORK, HALT)
        self._watch(self)

    def wait_for_workers(self) -> None:
        began = time.monotonic()
        while self._working:
            self.attend()
            pause_between_polls(began)


class _Line:
    """A worker's source of work."""

    def __init__(self, team: Team, first: Assignment | None) -> None:
        self._team = team
        self._answers = [first]
        self._finished: dict[int, tuple[int, float, float]] = {}

    def ask(self) -> None:
        self.report(last=False)

    def report(self, last: bool) -> None:
        world = self._team.world
        world.send(0, Tag.WORK, _Report(world.rank, self._finished, last, self._team.stop.reason))
        self._finished = {}

    def receive(self) -> Assignment | None:
        began = time.monotonic()
        self.attend()
        while not self._answers:
            self._team.stop.check()
            pause_between_polls(began)
            self.attend()
        return self._answers.pop()

    def finished(self, ensemble: int, seconds: float, resumed: float) -> None:
        before = self._finished.get(ensemble, (0, 0.0, 0.0))
        self._finished[ensemble] = before[0] + 1, before[1] + seconds, before[2] + resumed

    def attend(self) -> None:
        while (message := self._team.world.poll(Tag.WORK)) is not None:
            if message == HALT:
                self._team.stop.request("rank 0 is stopping")
            else:
                self._answers += message


def compute(team: Team, orders: Orders, dispatcher: Dispatcher) -> list[Path]:
    """Work through the schedule on all ranks. Returns the journals that they wrote."""
    others = [(orders, dispatcher.assign(rank)) for rank in range(1, team.world.size)]
    shares: Sequence[tuple[Orders, Dispatcher | Assignment | None]] = [
        (orders, dispatcher),
        *others,
    ]
    journals = team.everywhere(_compute_share, shares)
    return [journal for journal in journals if journal is not None]


def _compute_share(team: Team, share: tuple[Orders, Dispatcher | Assignment | None]) -> Path | None:
    orders, start = share
    assert isinstance(team.job, Job)
    saver = Saver(orders.folder, orders.attempt, team.world.rank)
    source: Source
    if isinstance(start, Dispatcher):
        source, leave = start, start.wait_for_workers
    else:
        source = line = _Line(team, start)
        leave = partial(line.report, last=True)
    try:
        Worker(team.job.ensembles, source, saver, team.stop, orders.checkpoint_seconds).work()
    except Stopped:
        leave()
        raise
    leave()
    return saver.journal if saver.journal.exists() else None
