"""Group the steps of all series into a few large rounds, and decide when to stop.

A step adds trajectories or a larger size to one series. All ranks compute the steps of a round
together. Then every series is fitted again, and those that have not met the goal go on. Measured
computing times are used only to check the budget, which can only cut a round short.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, islice

from mpiapp.analysis.stats.estimate import PowerLaw
from mpiapp.goals.steps import Forecast, Larger, PlannedSize, Step, steps_after
from mpiapp.job.goal import Goal

GROWTH = 16
"""Steps are added to a round until it costs this many times as much as everything before it. Large
rounds save time, since ranks wait for each other at the end of each. But a forecast further ahead
than this is unreliable."""
AIM = 0.95
"""A round aims at this fraction of the wanted error, so that a near miss rarely needs another."""
BUDGET_SHARE = 0.8
"""The steps that are computed together may take this share of the remaining budget. If they cost
more than was forecast, they are interrupted once they have spent that share. The rest of the budget
can then pay for finishing some of them."""


class SeriesPlan:
    """The progress of one series towards the goal: its sizes so far, and the steps to come."""

    def __init__(
        self, pilot: Mapping[PlannedSize, int], larger: Larger, forecast: Forecast
    ) -> None:
        self.counts = dict(pilot)
        """The trajectories of each size so far."""
        self.forecast = forecast
        self.error = forecast.error(self.design)
        """The error of the exponent so far. It is infinite while there is only one size."""
        self.caveat = ""
        """Why that exponent should not be quoted, if there is a reason."""
        self.unusable: list[int] = []
        """The sites of any sizes that the fit had to leave out. The series then stops."""
        self._source = steps_after(pilot, larger, forecast)
        self._ahead: list[Step] = []

    @property
    def design(self) -> dict[float, int]:
        return {planned_size.size: n for planned_size, n in self.counts.items()}

    @property
    def planned_seconds(self) -> float:
        """The cost of the sizes so far, according to the cost model."""
        return sum(n / o.batch_size * o.seconds(self.forecast) for o, n in self.counts.items())

    def learn(self, fit: PowerLaw) -> None:
        """Update the error and the forecast from `fit`, the fit to the trajectories run so far."""
        used = {point.size for point in fit.points if point.in_headline}
        self.unusable = [
            planned_size.sites for planned_size in self.counts if planned_size.size not in used
        ]
        self.error, self.caveat = fit.delta_error or math.inf, fit.caveat
        if not self.unusable:
            self.forecast = Forecast.from_fit(fit, self.design, self.forecast.prior)

    def take_step(self) -> None:
        step = self._ahead.pop(0)
        self.counts[step.planned_size] = step.trajectories

    def ahead(self) -> Iterator[tuple[Step, float]]:
        """Yield each remaining step, with the error that is forecast after it."""
        design = self.design
        for index in count():
            self._ahead += islice(self._source, index + 1 - min(len(self._ahead), index + 1))
            if self.unusable or index == len(self._ahead):
                return
            step = self._ahead[index]
            design[step.planned_size.size] = step.trajectories
            yield step, self.forecast.error(design)

    def steps_to(self, wanted: float) -> Iterator[Step]:
        """Yield the steps until the forecast error is at most `wanted`, or until there are none."""
        for step, error in self.ahead():
            yield step
            if error <= wanted:
                return

    def can_reach(self, wanted: float) -> bool:
        return any(error <= wanted for _, error in self.ahead())


Round = list[tuple[SeriesPlan, Step]]


@dataclass
class RoundPlanner:
    """The progress of all series of a job towards its goal. They share one budget."""

    goal: Goal
    series_plans: Sequence[SeriesPlan]
    number: int = 0
    """The number of the latest round that was begun. The job's own scans are round 0."""
    waiting: Round = field(default_factory=list)
    """The steps of the current round that have not been taken, because of the budget."""
    _begun: bool = False

    def advance(self, affordable: Callable[[Round], int]) -> Round:
        """Choose the next steps, and return them for the caller to simulate.

        They are added to the trajectory counts of their series. An empty list means that the run
        should stop.

        `affordable` says how many of the given steps, counted from the first, fit the budget.
        Before the next call, pass each series' new fit to its `SeriesPlan.learn`.
        """
        if not self.waiting:
            self.waiting, self._begun = list(self._next_round()), False
        fitting = affordable(self.waiting)
        taken, self.waiting = self.waiting[:fitting], self.waiting[fitting:]
        if taken and not self._begun:
            self.number, self._begun = self.number + 1, True
        for series_plan, _ in taken:
            series_plan.take_step()
        return taken

    def _next_round(self) -> Iterator[tuple[SeriesPlan, Step]]:
        """Yield the next round's steps from all series, with the best gain for the cost first."""
        left = GROWTH * sum(series_plan.planned_seconds for series_plan in self.series_plans)
        wanted = map(self._wanted_steps, self.series_plans)
        for series_plan, step in heapq.merge(*wanted, key=lambda pair: -pair[1].worth):
            yield series_plan, step
            if (left := left - step.seconds) < 0:
                return

    def _wanted_steps(self, series_plan: SeriesPlan) -> Iterator[tuple[SeriesPlan, Step]]:
        wanted = self.goal.error or 0.0
        # Without a budget, a run would never stop if the wanted error cannot be reached.
        if series_plan.error <= wanted or not (
            self.goal.core_hours or series_plan.can_reach(wanted)
        ):
            return
        aim = (
            AIM * wanted if self.goal.core_hours or series_plan.can_reach(AIM * wanted) else wanted
        )
        for step in series_plan.steps_to(aim):
            yield series_plan, step


def allowed_seconds(goal: Goal, spent: float) -> float:
    """The core-seconds that the next steps may take, after `spent` core-seconds."""
    return BUDGET_SHARE * (3600 * (goal.core_hours or math.inf) - spent)


def within(seconds: float, costs: Iterator[float]) -> int:
    """Count how many of the `costs`, from the first on, add up to at most `seconds`.

    A cost of 0 always fits, since that step is stored already.
    """
    fitting = 0
    for cost in costs:
        seconds -= cost
        if cost and seconds < 0:
            break
        fitting += 1
    return fitting
