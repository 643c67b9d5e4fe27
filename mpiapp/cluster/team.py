"""Rank 0 runs the program, and has the other ranks call functions for it."""

import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, TypeVar, cast

from mpiapp.cluster.stop import Stop, Stopped
from mpiapp.cluster.world import Tag, World
from mpiapp.data.spec import Job
from mpiapp.errors import InputError, StorageError
from mpiapp.terminal import warn

Item = TypeVar("Item")
Answer = TypeVar("Answer")

HALT = "halt"
"""The message that tells a rank to save its batch and stop."""

_GRACE_SECONDS = 1.0
"""The time that the other ranks get to save their batches when one has failed."""


class RankError(Exception):
    """A rank failed in the middle of the work. The message is its report."""


_EXPLAINED = (InputError, StorageError, RankError)


@dataclass
class Team:
    """One rank's view of the run."""

    world: World
    stop: Stop
    job: Job | InputError
    """As this rank read it: models hold functions, and so cannot be sent."""
    busy: bool = False
    """Whether other ranks are inside a call."""

    def everywhere(
        self, function: Callable[["Team", Item], Answer], items: Sequence[Item]
    ) -> list[Answer]:
        """Have rank ``r`` call `function` on ``items[r]``. A stop on any is raised here."""
        self.busy = len(items) > 1
        for rank in range(1, len(items)):
            self.world.send(rank, Tag.CALL, (function, items[rank]))
        answers = {0: self._call(function, items[0])}
        while len(answers) < len(items):
            rank, answer = self.world.wait(Tag.REPLY, self.check_others)
            answers[rank] = answer
        self.busy = False
        for answer in answers.values():
            if isinstance(answer, Stopped):
                raise answer
        return [answers[rank] for rank in range(len(items))]

    def spread(self, function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """``map``, shared among the ranks."""
        ranks = max(1, min(self.world.size, len(items)))
        shares = [items[rank::ranks] for rank in range(ranks)]
        answers: list[list[Answer]] = self.everywhere(partial(_each, function), shares)
        return [answers[index % ranks][index // ranks] for index in range(len(items))]

    def check_others(self) -> None:
        if (report := self.world.poll(Tag.FAILURE)) is not None:
            raise RankError(report)

    def lead(self, program: Callable[[], Answer]) -> Answer:
        """Rank 0 calls `program`, and the others serve it. All get its answer or its error."""
        outcome = self._serve() if self.world.rank > 0 else self._command(program)
        self.world.close()
        if isinstance(outcome, BaseException):
            raise outcome
        return cast(Answer, outcome)

    def _serve(self) -> object:
        try:
            while (call := self.world.wait(Tag.CALL))[0] != HALT:
                self.world.send(0, Tag.REPLY, (self.world.rank, self._call(*call)))
        except Exception as error:
            self.fail(error)
        return call[1]

    def _command(self, program: Callable[[], object]) -> object:
        try:
            outcome = told = program()
        except Stopped as stopped:
            outcome = told = stopped
        except Exception as error:
            if self.busy:
                self.fail(error)
            # Not every exception can be sent.
            outcome = error
            told = error if isinstance(error, _EXPLAINED) else RankError(explain(error))
        for rank in range(1, self.world.size):
            self.world.send(rank, Tag.CALL, (HALT, told))
        return outcome

    def fail(self, error: Exception) -> NoReturn:
        """End every rank, wherever it is, with one report however many have failed."""
        world, report = self.world, explain(error)
        if world.rank == 0:
            for rank in range(1, world.size):
                world.send(rank, Tag.WORK, HALT)
        else:
            report = f"On rank {world.rank}: {report}"
            world.send(0, Tag.FAILURE, report)
            # Rank 0 prints the first report and ends the job, unless it is stuck itself.
            end = time.monotonic() + 3 + 2 * min(world.rank, 5) * _GRACE_SECONDS
            while time.monotonic() < end:
                world.poll(Tag.WORK)
                time.sleep(0.01)
        warn(report)
        time.sleep(_GRACE_SECONDS)  # The launcher also needs a moment to pass the report on.
        world.comm.Abort(1)
        raise SystemExit(1)

    def _call(self, function: Callable[["Team", Any], Any], item: object) -> Any:
        try:
            return function(self, item)
        except Stopped as stopped:
            return stopped


def explain(error: BaseException) -> str:
    """A message for what the user can mend, and a traceback for what is our fault."""
    if isinstance(error, _EXPLAINED):
        return str(error)
    return "".join(traceback.format_exception(error)).rstrip()


def _each(function: Callable[[Item], Answer], team: Team, items: Sequence[Item]) -> list[Answer]:
    answers = []
    for item in items:
        team.stop.check()
        answers.append(function(item))
    return answers
