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

from mpiapp.arrays import Array
from mpiapp.job.formula import Formula
from mpiapp.job.wording import doubt
from mpiapp.physics.custom import Curve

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
        values = formula.evaluate({**parameters, variable: np.arange(start, stop)})
        with np.errstate(all="ignore"):
            return np.broadcast_to(np.where(values.sign < 0, np.nan, values.log), stop - start)

    def log(n: int) -> Array:
        nonlocal known
        if starts := range(len(known), n + 1, CHUNK):
            known = np.concatenate([known, *(piece(k, min(k + CHUNK, n + 1)) for k in starts)])
        return known[: n + 1]

    def fault(k: int) -> str:
        return NEGATIVE if formula.evaluate({**parameters, variable: k}).sign[0] < 0 else UNDEFINED

    return Curve(formula.spelling, log, fault)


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
        values = " ".join(f"{round(log, 9) + 0.0:.9g}" for log in self.log(FINGERPRINT).tolist())
        digest = hashlib.sha256(values.encode()).hexdigest()[:16]
        return Curve(f"<function {digest}>", self.log, lambda _: self._fault, source=self)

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
        except OverflowError:
            self._fault = OUT_OF_RANGE
        except Exception as error:
            self._fault = f"undefined ({type(error).__name__}: {error}). Mend the function."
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


def _arguments(function: Callable[..., Any], parameters: Mapping[str, float]) -> dict[str, float]:
    """Those of the `parameters` that `function` takes after the occupation."""
    try:
        taken = list(inspect.signature(function).parameters.values())[1:]
    except ValueError:  # A built-in function.
        return {}
    if any(each.kind is each.VAR_KEYWORD for each in taken):
        return dict(parameters)
    return {each.name: parameters[each.name] for each in taken if each.name in parameters}
