"""How far a job has come, and how much is left."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.store.attempt import Request
from mpiapp.store.inventory import Inventory

_TRUST_SECONDS = 0.5
"""Measured times outweigh the estimates once there are more core-seconds of them than this."""


class Begun(NamedTuple):
    """How far an unfinished batch has come."""

    seconds: float
    share: float
    """Of its physical time; 0 if that is not known."""


def open_share(reached: float, planned: float) -> float:
    """The share done of something with no fixed end, which always has a fifth to go."""
    return reached / max(planned, 1.25 * reached) if reached else 0.0


@dataclass
class Progress:
    """Each array has an entry for each ensemble of the job."""

    wanted: Floats
    estimate: Floats
    """Core-seconds for one batch."""
    finished: Floats
    seconds: Floats
    """The core-seconds in finished batches."""
    until_condensed: Floats
    begun: dict[tuple[int, int], Begun] = field(default_factory=dict)
    """By ensemble and batch."""
    speed: float = 1.0
    """The core-seconds that a rank gets in a second: below 1 on a busy machine."""

    @classmethod
    def of(cls, inventory: Inventory, requests: Sequence[Request]) -> "Progress":
        """Going by what is saved."""
        rows, begun = [], {}
        for number, request in enumerate(requests):
            holding = inventory.holding(request.description.key)
            done = [batch for batch in range(request.batches) if holding.has(batch)]
            for batch, frame in holding.running.items():
                if batch < request.batches and not holding.has(batch):
                    begun[number, batch] = Begun(frame.label.seconds, frame.label.share)
            spent, condensing = sum(map(holding.seconds, done)), request.description.until_condensed
            rows.append((request.batches, request.batch_seconds, len(done), spent, condensing))
        wanted, estimate, finished, seconds, open_ended = np.array(rows, float).reshape(-1, 5).T
        return cls(wanted, estimate, finished, seconds, open_ended, begun)

    def unsaved(self, attempt: int) -> dict[str, Any]:
        """What only the run itself knows, as JSON. Any thread may ask."""
        begun = [[*batch, *far] for batch, far in self.begun.copy().items()]
        return {"attempt": attempt, "speed": self.speed, "begun": begun}

    def learn(self, unsaved: Mapping[str, Any], inventory: Inventory) -> None:
        """Take in `unsaved` from a live run. Some of its batches may have finished since."""
        if inventory.latest is None or inventory.latest.number != unsaved.get("attempt"):
            return
        requests, self.speed = inventory.latest.requests, unsaved["speed"]
        for number, batch, seconds, share in unsaved["begun"]:
            if not inventory.holding(requests[number].description.key).has(batch):
                self.begun[number, batch] = Begun(seconds, share)

    def core_seconds_spent(self) -> Floats:
        spent = self.seconds.copy()
        for (number, _), far in self.begun.items():
            spent[number] += far.seconds
        return spent

    def core_seconds_left(self) -> Floats:
        return self._outlook()[0]

    def seconds_left(self, ranks: int) -> float:
        left, longest = self._outlook()
        return float(max(left.sum() / ranks, longest) / self.speed)

    def fraction(self) -> float:
        spent, left = self.core_seconds_spent().sum(), self.core_seconds_left().sum()
        return float(spent / (spent + left)) if left else 1.0

    def _outlook(self) -> tuple[Floats, float]:
        """The core-seconds left in each ensemble, and the most that any one batch still needs."""
        done, waiting = self.finished.copy(), self.wanted - self.finished
        most_to_go = np.zeros_like(done)
        for (number, _), far in self.begun.items():
            share = self._share(number, far)
            done[number] += share
            waiting[number] -= 1
            most_to_go[number] = max(most_to_go[number], 1 - share)
        most_to_go[waiting > 0] = 1
        # The whole job corrects each estimate first, and then the ensemble's own batches do.
        spent = self.core_seconds_spent()
        measured, expected = spent.sum(), done @ self.estimate
        slowness = measured / expected if expected else 1.0
        guess = self.estimate * slowness ** (measured / (measured + _TRUST_SECONDS))
        weight = _TRUST_SECONDS / (_TRUST_SECONDS + guess)
        each = (spent + weight * guess) / (done + weight)
        return (self.wanted - done) * each, float((most_to_go * each).max(initial=0.0))

    def _share(self, number: int, far: Begun) -> float:
        finished = self.finished[number]
        # When a batch will condense, the finished ones tell better than the plan does.
        if far.share and not (finished and self.until_condensed[number]):
            return far.share
        usual = self.seconds[number] / finished if finished else self.estimate[number]
        return open_share(far.seconds, usual)
