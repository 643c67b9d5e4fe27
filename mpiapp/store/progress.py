"""How far a job has come, and how much is left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpiapp.arrays import Floats
from mpiapp.store.attempt import Request
from mpiapp.store.inventory import Inventory

_TRUST_SECONDS = 5.0
"""Measured times outweigh the estimates once there are more core-seconds of them than this."""


@dataclass
class Progress:
    """Each array has an entry for each ensemble of the job."""

    wanted: Floats
    estimate: Floats
    """Core-seconds for one batch."""
    finished: Floats
    seconds: Floats
    """The core-seconds in finished batches."""
    saved: Floats
    """The core-seconds in the checkpoints of unfinished ones."""

    @classmethod
    def of(cls, inventory: Inventory, requests: Sequence[Request]) -> "Progress":
        rows = []
        for request in requests:
            holding = inventory.holding(request.description.key)
            done = [batch for batch in range(request.batches) if holding.has(batch)]
            begun = [b for b in holding.running if b < request.batches and not holding.has(b)]
            spent = [sum(map(holding.seconds, batches)) for batches in (done, begun)]
            rows.append((request.batches, request.batch_seconds, len(done), *spent))
        return cls(*np.array(rows, float).reshape(-1, 5).T.copy())

    def add(self, ensemble: int, batches: int, seconds: float, resumed: float) -> None:
        """Count finished batches, which had `resumed` of their `seconds` from checkpoints."""
        self.finished[ensemble] += batches
        self.seconds[ensemble] += seconds
        self.saved[ensemble] -= resumed

    def batch_seconds(self) -> Floats:
        """The estimates, corrected by what the whole job and each ensemble have taken so far."""
        expected = self.finished @ self.estimate
        guess = self.estimate * (self.seconds.sum() + _TRUST_SECONDS) / (expected + _TRUST_SECONDS)
        return np.asarray((self.seconds + guess) / (self.finished + 1))

    def core_seconds_left(self, unsaved: Floats | float = 0.0) -> Floats:
        whole = (self.wanted - self.finished) * self.batch_seconds()
        # A batch that has outlasted its estimate is still not finished.
        return np.asarray(np.maximum(whole - self.saved - unsaved, 0.05 * whole))

    def seconds_left(self, ranks: int, unsaved: Floats | float = 0.0) -> float:
        left = self.core_seconds_left(unsaved)
        longest = left / np.maximum(self.wanted - self.finished, 1)
        return float(max(left.sum() / ranks, longest.max(initial=0.0)))

    def fraction(self, unsaved: Floats | float = 0.0) -> float:
        total = self.seconds.sum() + (self.wanted - self.finished) @ self.batch_seconds()
        left = self.core_seconds_left(unsaved).sum()
        return float(1 - left / total) if left else 1.0
