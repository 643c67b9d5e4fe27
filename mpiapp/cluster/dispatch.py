"""Rank 0 hands out chunks between slices of its own work, and the other ranks ask for them."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from mpiapp.cluster.schedule import REQUESTS_PER_SECOND, Schedule
from mpiapp.cluster.stop import Stopped
from mpiapp.cluster.team import HALT, Team
from mpiapp.cluster.times import format_duration
from mpiapp.cluster.worker import Assignment, Source, Worker
from mpiapp.cluster.world import Tag, pause_between_polls
from mpiapp.data.spec import Job
from mpiapp.store.checkpoints import Saver
from mpiapp.store.frames import Frame
from mpiapp.store.progress import Begun, Progress

REPORT_SECONDS = 1.0
"""How often a worker tells how far it is; less often where there are many."""


@dataclass(frozen=True)
class Orders:
    """What every rank is told before it computes."""

    folder: Path
    attempt: int
    checkpoint_seconds: float


@dataclass
class _Report:
    """From a worker: what happened since its last report."""

    rank: int
    finished: dict[int, tuple[int, float]] = field(default_factory=dict)
    """The batches and their core-seconds, by ensemble."""
    begun: dict[tuple[int, int], Begun | None] = field(default_factory=dict)
    """None for a batch that has finished."""
    speed: float = 1.0
    asks: bool = False
    last: bool = False
    stopped: str = ""


def _speedometer() -> Callable[[], float]:
    """Tells the share of a core that this process has had since now."""
    wall, core = time.monotonic(), time.process_time()
    # The first moments are too few to judge by.
    return lambda: (time.process_time() - core + 0.1) / (time.monotonic() - wall + 0.1)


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
        self._speed = _speedometer()
        self._speeds: dict[int, float] = {}
        self._own = self.assign(0)

    def assign(self, rank: int) -> Assignment | None:
        chunk = None if self._team.stop.reason else self._schedule.take()
        if chunk is None:
            self._speeds.pop(rank, None)
            return None
        batches = ((ensemble, index) for ensemble, run in chunk.runs for index in run)
        return chunk, {batch: self._states[batch] for batch in batches if batch in self._states}

    def status(self) -> tuple[float, str]:
        progress = self.progress
        batches = f"{progress.finished.sum():,.0f}/{progress.wanted.sum():,.0f} batches"
        left = format_duration(progress.seconds_left(self._team.world.size))
        return progress.fraction(), f"{batches}, about {left} left"

    def ask(self) -> None:
        """Rank 0 never waits for work, so it takes none ahead."""

    def receive(self) -> Assignment | None:
        assignment, self._own = self._own or self.assign(0), None
        return assignment

    def reached(self, ensemble: int, index: int, far: Begun) -> None:
        self._note(_Report(0, {}, {(ensemble, index): far}, self._speed()))

    def finished(self, ensemble: int, index: int, seconds: float) -> None:
        self._note(_Report(0, {ensemble: (1, seconds)}, {(ensemble, index): None}, self._speed()))

    def _note(self, report: _Report) -> None:
        progress = self.progress
        for ensemble, (batches, seconds) in report.finished.items():
            progress.finished[ensemble] += batches
            progress.seconds[ensemble] += seconds
        for batch, far in report.begun.items():
            if far is None:
                progress.begun.pop(batch, None)
            else:
                progress.begun[batch] = far
        if report.begun or report.finished:
            self._speeds[report.rank] = report.speed

    def attend(self) -> None:
        team = self._team
        team.check_others()
        while (report := team.world.poll(Tag.WORK)) is not None:
            self._note(report)
            team.stop.request(report.stopped)
            if report.last:
                self._working.remove(report.rank)
                self._speeds.pop(report.rank, None)
            elif report.asks:
                team.world.send(report.rank, Tag.WORK, (self.assign(report.rank),))
        if self._speeds:
            self.progress.speed = sum(self._speeds.values()) / len(self._speeds)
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
        self._news, self._speed = _Report(team.world.rank), _speedometer()
        self._due = 0.0
        self._known: set[tuple[int, int]] = set()
        """The batches that rank 0 may count as begun."""

    def ask(self) -> None:
        self.report(asks=True)

    def report(self, asks: bool = False, last: bool = False) -> None:
        world, stopped = self._team.world, self._team.stop.reason
        news = replace(self._news, speed=self._speed(), asks=asks, last=last, stopped=stopped)
        world.send(0, Tag.WORK, news)
        self._news = _Report(world.rank)
        self._due = time.monotonic() + max(REPORT_SECONDS, 4 * world.size / REQUESTS_PER_SECOND)

    def receive(self) -> Assignment | None:
        began = time.monotonic()
        self.attend()
        while not self._answers:
            self._team.stop.check()
            pause_between_polls(began)
            self.attend()
        if (assignment := self._answers.pop()) is not None:
            self._known.update(assignment[1])
        return assignment

    def reached(self, ensemble: int, index: int, far: Begun) -> None:
        if time.monotonic() > self._due:
            self._news.begun[ensemble, index] = far
            self._known.add((ensemble, index))
            self.report()

    def finished(self, ensemble: int, index: int, seconds: float) -> None:
        batches, spent = self._news.finished.get(ensemble, (0, 0.0))
        self._news.finished[ensemble] = batches + 1, spent + seconds
        if (ensemble, index) in self._known:
            self._known.remove((ensemble, index))
            self._news.begun[ensemble, index] = None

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
