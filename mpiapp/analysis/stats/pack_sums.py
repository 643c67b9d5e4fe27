"""What the estimators take: one size's values or curves, reduced to sums over packs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, TypeVar, cast

from mpiapp.analysis.stats.bootstrap import FEWEST_PACKS, Blocks
from mpiapp.analysis.stats.estimate import Curve, Estimate
from mpiapp.arrays import Floats

AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


@dataclass(frozen=True, eq=False)
class Values:
    """One number for each trajectory."""

    size: float
    blocks: Blocks
    missing: int = 0
    """Trajectories that have no value, and make the mean meaningless."""
    instant: float = 0.0
    """The share of trajectories that passed at once, if that rules the size out of a headline."""
    sites: int | None = None


@dataclass(frozen=True, eq=False)
class Trace:
    """One curve for each trajectory, at the times that all of them reached."""

    size: float
    time: Floats
    blocks: Blocks
    scale: float = 1.0
    scale_error: float = 0.0
    sites: int | None = None

    @property
    def curve(self) -> Curve:
        blocks = self.blocks
        return Curve(self.size, self.time, blocks.mean, blocks.error, self.scale, self.sites)

    def after_start(self) -> "Trace":
        """Without time 0, which has no logarithm."""
        later = self.time > 0
        return replace(self, time=self.time[later], blocks=self.blocks.select(later))


Measured = TypeVar("Measured", Values, Trace)


def named(*measured: Values | Trace) -> str:
    """``L = 100, 200`` for rings, ``size 100, 200`` for anyone's data."""
    if measured[0].sites is None:
        return "size " + ", ".join(f"{one.size:g}" for one in measured)
    return "L = " + ", ".join(str(one.sites) for one in measured)


def with_enough_packs(measured: Sequence[Measured]) -> tuple[list[Measured], list[str]]:
    """Return the sizes whose error can be estimated, and a warning about the others.

    Call `few_packs.with_pooled_errors` first, which gives most sizes with few packs an error.
    """
    few = [one for one in measured if one.blocks.packs < FEWEST_PACKS and not one.blocks.borrowed]
    if not few:
        return list(measured), []
    pack = max(one.blocks.counts.max(initial=1) for one in few)
    warning = (
        f"Left out {named(*few)}: an error needs at least {FEWEST_PACKS} packs here, which is "
        f"{FEWEST_PACKS * pack:.0f} trajectories. Run more trajectories."
    )
    return [one for one in measured if one not in few], [warning]


def warned(estimate: AnyEstimate, *warnings: str) -> AnyEstimate:
    """The estimate with more warnings, each said once."""
    return replace(estimate, warnings=tuple(dict.fromkeys((*estimate.warnings, *warnings))))


def with_estimates(result: Result, change: Callable[[Estimate], Estimate]) -> Result:
    """A result of a `Study`, with `change` made to every estimate in it."""

    def changed(part: Any) -> Any:
        if isinstance(part, Estimate):
            return change(part)
        return tuple(map(changed, part)) if isinstance(part, tuple) else part

    if isinstance(result, Estimate):
        return cast(Result, change(result))
    return type(result)(**{name: changed(part) for name, part in vars(result).items()})


def all_warned(result: Result, *warnings: str) -> Result:
    return with_estimates(result, lambda estimate: warned(estimate, *warnings))


def failure(error: Exception) -> str:
    return f"This part of the analysis failed, with {type(error).__name__}: {error}"


def attempt(
    kind: type[AnyEstimate],
    estimator: Callable[Arguments, AnyEstimate],
    *args: Arguments.args,
    **keywords: Arguments.kwargs,
) -> AnyEstimate:
    """An estimator's failure becomes its warning, so that it costs no other result."""
    try:
        return estimator(*args, **keywords)
    except Exception as error:
        return kind(warnings=(failure(error),))
