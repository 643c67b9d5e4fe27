"""Decides which batches go to the next rank that asks for work.

It uses neither MPI nor a clock, so a benchmark can simulate it for thousands of ranks.
"""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

LEAST_SECONDS = 5e-4
"""The time to set up and store a batch, which even the smallest batch takes."""

CHUNK_SECONDS = 0.5
"""Very short batches are handed to a rank together, up to this many seconds of work at once."""

REQUESTS_PER_SECOND = 2000
"""The most requests for work that rank 0 should get in a second. With many ranks, each is given
more batches at once to keep to this."""

AHEAD_SECONDS = 5.0
"""A rank that was given less than this many seconds of work asks for more in advance. After longer
work, the wait for rank 0's answer (about 10 ms) does not matter."""


@dataclass(frozen=True)
class Chunk:
    """The batches that a rank gets in answer to one request."""

    runs: tuple[tuple[int, range], ...]
    """Pairs of an ensemble's position in the job and a range of its batches."""
    seconds: float
    ask_ahead: bool
    """Whether the rank should ask for more work before it starts this, so that it never waits."""


class Schedule:
    """Hands out the ensembles with the longest batches first.

    Within an ensemble, batches go out in the order of their indices, because an unfinished
    ensemble can be analysed only up to its first missing batch.
    """

    def __init__(
        self, missing: Sequence[Iterable[int]], batch_seconds: Sequence[float], ranks: int
    ) -> None:
        self._cost = [max(seconds, LEAST_SECONDS) for seconds in batch_seconds]
        order = sorted(range(len(missing)), key=lambda ensemble: -self._cost[ensemble])
        self._queue = deque((each, run) for each in order for run in _runs(missing[each]))
        self._left = sum(self._cost[ensemble] * len(run) for ensemble, run in self._queue)
        self._ranks = ranks

    def take(self) -> Chunk | None:
        if not self._queue:
            return None
        # Ranks get less work at a time towards the end, so that they all finish together.
        most = max(CHUNK_SECONDS, self._ranks / REQUESTS_PER_SECOND)
        budget = min(most, self._left / (4 * self._ranks))
        runs: list[tuple[int, range]] = []
        seconds = 0.0
        while self._queue:
            ensemble, run = self._queue[0]
            count = max(int((budget - seconds) / self._cost[ensemble]), 0 if runs else 1)
            if count == 0:
                break
            self._queue.popleft()
            if run[count:]:
                self._queue.appendleft((ensemble, run[count:]))
            runs.append((ensemble, run[:count]))
            seconds += self._cost[ensemble] * len(run[:count])
        self._left -= seconds
        # Near the end nobody asks in advance, or one rank could hoard work while another idles.
        ahead = seconds < AHEAD_SECONDS and self._left > 3 * seconds * self._ranks
        return Chunk(tuple(runs), seconds, ahead)


def _runs(batches: Iterable[int]) -> list[range]:
    runs: list[range] = []
    for batch in batches:
        if runs and runs[-1].stop == batch:
            runs[-1] = range(runs[-1].start, batch + 1)
        else:
            runs.append(range(batch, batch + 1))
    return runs
