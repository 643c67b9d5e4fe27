"""A custom model's formulas and Python functions, tabulated as logarithms."""

import hashlib
import inspect
import math
import sys
from collections.abc import Callable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Array, Integers
from mpiapp.job.parse.formula import Formula
from mpiapp.job.parse.messages import doubt
from mpiapp.physics.custom import Curve
from mpiapp.physics.surface import Surface

CHUNK = 2**16
FINGERPRINT = 1024
"""A function is known by its values up to this occupation, whatever the size of the ring."""
LOG_FAINT = -200.0
"""A weight that is 0 right after one this small has underflowed."""

NEGATIVE = "negative. Make it positive there."
UNDEFINED = "undefined. Give it a value there, for example with `a if condition else b`."
OUT_OF_RANGE = (
    "beyond the range of a float. Give it as a formula in quotes, which has no such limit, "
    "or return a decimal.Decimal."
)


def variable_of(name: str) -> str:
    return "x" if name == "K" else "m"


def formula_curve(name: str, formula: Formula, parameters: Mapping[str, float]) -> Curve:
    variable = variable_of(name)
    formula.check_variables([variable, *parameters])
    known: Array = np.zeros(0, np.longdouble)

    def piece(start: int, stop: int) -> Array:
        return _logs(formula, {**parameters, variable: np.arange(start, stop)}, stop - start)

    def log(n: int) -> Array:
        nonlocal known
        if starts := range(len(known), n + 1, CHUNK):
            known = np.concatenate([known, *(piece(k, min(k + CHUNK, n + 1)) for k in starts)])
        return known[: n + 1]

    return Curve(formula.spelling, log, lambda k: _fault(formula, {**parameters, variable: k}))


def _logs(formula: Formula, names: Mapping[str, ArrayLike], count: int) -> Array:
    values = formula.evaluate(names)
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.where(values.sign < 0, np.nan, values.log), count)


def _fault(formula: Formula, names: Mapping[str, float]) -> str:
    return NEGATIVE if formula.evaluate(names).sign[0] < 0 else UNDEFINED


def surface_of(
    rate: Formula | Callable[..., Any], parameters: Mapping[str, float]
) -> Surface | None:
    """The rate in ``m`` and ``n``; None if it ignores the target, or ``n`` is a parameter."""
    if "n" in parameters:
        return None
    if not isinstance(rate, Formula):
        target = _signature(rate)[1:2]
        needed = [each.name for each in target if each.default is each.empty]
        return _function_surface(rate, _arguments(rate, parameters)) if needed == ["n"] else None
    rate.check_variables(["m", "n", *parameters])
    if "n" not in rate.variables:
        return None
    return Surface(
        rate.spelling,
        lambda m, n: _logs(rate, {**parameters, "m": m, "n": n}, len(m)),
        lambda m, n: _fault(rate, {**parameters, "m": m, "n": n}),
    )


def _function_surface(function: Callable[..., Any], arguments: Mapping[str, float]) -> Surface:
    def call(m: int, n: int) -> tuple[float, str]:
        try:
            value = function(m, n=n, **arguments)
            return (math.nan, NEGATIVE) if value < 0 else (_log(value), UNDEFINED)
        except Exception as error:
            return math.nan, _raised(error)

    def log(m: Integers, n: Integers) -> Array:
        with np.errstate(all="ignore"):
            return np.array([call(*pair)[0] for pair in zip(m.tolist(), n.tolist(), strict=True)])

    grid = np.r_[1:16, np.geomspace(16, FINGERPRINT, 25).round().astype(int)]
    m, n = np.meshgrid(grid, grid - 1)
    return Surface(_known_by(log(m.ravel(), n.ravel())), log, lambda m, n: call(m, n)[1])


def _known_by(logs: Array) -> str:
    values = " ".join(f"{round(log, 9) + 0.0:.9g}" for log in logs.tolist())
    return f"<function {hashlib.sha256(values.encode()).hexdigest()[:16]}>"


def _raised(error: Exception) -> str:
    if isinstance(error, OverflowError):
        return OUT_OF_RANGE
    return f"undefined ({type(error).__name__}: {error}). Mend the function."


class FunctionTable:
    """Calls a function once for each occupation, upwards, and no further than its first fault."""

    def __init__(
        self, name: str, function: Callable[..., Any], parameters: Mapping[str, float]
    ) -> None:
        self._name, self._function = name, function
        self._arguments = _arguments(function, parameters)
        self._logs = [-math.inf] if name == "rate" else []  # An empty site emits nothing.
        self._fault = ""
        self._underflow: int | None = None

    def curve(self) -> Curve:
        return Curve(_known_by(self.log(FINGERPRINT)), self.log, lambda _: self._fault, source=self)

    def log(self, n: int) -> Array:
        logs = self._logs
        with np.errstate(all="ignore"):
            while len(logs) <= n and not self._fault:
                self._extend()
        missing = np.arange(1, n + 2 - len(logs))
        step = math.nan if self._underflow is None else logs[-1] - logs[-2]
        return np.append(logs[: n + 1], (logs[-1] if logs else math.nan) + step * missing)

    def warn_if_continued(self, particles: int) -> None:
        if self._underflow is not None and self._underflow <= particles:
            doubt(
                f"K(x) underflows at x = {self._underflow}, so K(x - 1) / K(x) keeps its last "
                "value from there on. That is exact for an exponential; give any other K as a "
                "formula in quotes, which cannot underflow."
            )

    def _extend(self) -> None:
        logs = self._logs
        try:
            value = self._function(len(logs), **self._arguments)
            if value < 0:
                self._fault = NEGATIVE
                return
            log = _log(value)
        except Exception as error:
            self._fault = _raised(error)
        else:
            subnormal = isinstance(value, float) and 0 < value < sys.float_info.min
            faded = log == -math.inf and bool(logs) and -math.inf < logs[-1] < LOG_FAINT
            if math.isnan(log):
                self._fault = UNDEFINED
            elif subnormal or faded:
                self._fault = OUT_OF_RANGE
                # So steep a step has next to no stationary weight. That is not so for p.
                if self._name == "K" and len(logs) >= 2:
                    self._underflow = len(logs)
            else:
                logs.append(log)


def _log(value: Any) -> float:
    if value == 0:
        return -math.inf
    if isinstance(value, Decimal):
        return float(value.ln())
    if isinstance(value, Fraction):
        return math.log(value.numerator) - math.log(value.denominator)
    return math.log(value)


def _signature(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # A built-in function.
        return []


def _arguments(function: Callable[..., Any], parameters: Mapping[str, float]) -> dict[str, float]:
    """Those of the `parameters` that `function` takes after the occupation."""
    taken = _signature(function)[1:]
    if any(each.kind is each.VAR_KEYWORD for each in taken):
        return dict(parameters)
    return {each.name: parameters[each.name] for each in taken if each.name in parameters}
