"""Which batches go to the next rank that asks. Pure, so that a benchmark can replay it."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

LEAST_SECONDS = 5e-4
"""No batch is cheaper than setting it up and storing it."""

CHUNK_SECONDS = 0.5
"""Tiny batches go out together, in chunks of up to this much work."""

REQUESTS_PER_SECOND = 2000
"""With many ranks the chunks grow, so that rank 0 is asked no more often than this."""

AHEAD_SECONDS = 5.0
"""After a longer chunk, a wait of one slice of rank 0's work does not matter."""


@dataclass(frozen=True)
class Chunk:
    runs: tuple[tuple[int, range], ...]
    """Batches, by the number of their ensemble in the job."""
    seconds: float
    ask_ahead: bool
    """Whether to ask for the next chunk before starting this one, and so never wait."""


class Schedule:
    """Longest batches first, and in the order of their indices, so that prefixes fill up."""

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
        # Chunks shrink towards the end, so that all ranks finish together.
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
        # Near the end, a chunk held in reserve could be the one that an idle rank lacks.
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
