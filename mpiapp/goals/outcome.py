"""Say why a run with a goal has stopped, and what it would take to meet an unmet goal."""

from collections.abc import Callable, Sequence
from typing import Any

from mpiapp.goals.rounds import RoundPlanner, SeriesPlan
from mpiapp.goals.steps import Step
from mpiapp.words import core_time

Price = Callable[[SeriesPlan, Step], float]
"""A function that gives the expected core-seconds, on this machine, of adding a step's
trajectories."""


def verdict(planner: RoundPlanner, spent: float, failed: int = 0) -> tuple[bool, str]:
    """Whether the goal is met after `spent` core-seconds, and the reason for stopping.

    `failed` counts the series whose passage times gave no exponent.
    """
    wanted, budget = planner.goal.error, planner.goal.core_hours
    series_plans = planner.series_plans
    if not series_plans:
        return False, "The goal is not met, because no series has a first-passage exponent."
    if wanted and all(series_plan.error <= wanted for series_plan in series_plans):
        if failed:
            return (
                False,
                f"The error of {wanted:g} is met only by the series that have an exponent.",
            )
        return True, f"The goal is met: no first-passage exponent has an error above {wanted:g}."
    if not planner.waiting:
        cause = "no possible size or number of trajectories would lower the error enough"
    elif budget and spent > 3600 * budget:
        cause = f"the budget of {budget:g} core-hours is used up"
    else:
        cause = f"the next step would overrun the budget of {budget:g} core-hours"
    if wanted:
        return False, f"The error of {wanted:g} is out of reach: {cause}."
    assert budget is not None
    return spent <= 3600 * budget and not failed, f"The run stops because {cause}."


def shortfall(series_plan: SeriesPlan, wanted: float | None, price: Price) -> dict[str, Any]:
    """What the series would need to reach the error `wanted`, as a `note` and in numbers."""
    if series_plan.unusable:
        left_out = ", ".join(map(str, series_plan.unusable))
        return {"note": f"it goes no further, because the fit had to leave out L = {left_out}"}
    if wanted is None or series_plan.error <= wanted:
        caveat = series_plan.caveat
        return {"note": caveat and f"do not quote this exponent, because {caveat}"}
    if not series_plan.can_reach(wanted):
        ahead = list(series_plan.ahead())
        least = min([series_plan.error, *(error for _, error in ahead)])
        if any(not step.before for step, _ in ahead):
            largest = max(step.planned_size.sites for step, _ in ahead)
            limit = f"even L = {largest}, the most that its cost and keys allow, would give"
        else:
            limit = "it cannot gain larger sizes, and more trajectories would give"
        return {"note": f"{limit} about {least:.2g}"}
    steps: Sequence[Step] = list(series_plan.steps_to(wanted))
    seconds = sum(price(series_plan, step) for step in steps)
    sites = max(
        planned_size.sites
        for planned_size in (*series_plan.counts, *(s.planned_size for s in steps))
    )
    return {
        "note": f"{wanted:g} would take L up to {sites}, and about {core_time(seconds)} more",
        "needs": {"sites": sites, "core_hours": seconds / 3600},
    }
