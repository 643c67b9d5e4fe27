"""Arithmetic on arrays that neither underflows nor overflows.

A weight such as ``exp(-x**2)`` leaves the range of a double at ``x = 27``, while the ratios that
make the rates stay meaningful. Inside that range these operations are those of doubles, so that
``m == 3`` means what it says. Outside it they work on logarithms. Call them with NumPy's
floating-point warnings off: what is undefined comes out as NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Array, Floats

SignAndLog = tuple[Array, Array]
_TINY = np.finfo(float).smallest_normal


@dataclass(frozen=True, eq=False)
class Wide:
    value: Floats
    """The nearest doubles: a signed zero or infinity where there is none."""
    far: Floats
    """The logarithm of the magnitude where `value` cannot hold it, else NaN."""

    @classmethod
    def of(cls, numbers: ArrayLike) -> "Wide":
        value = np.array(numbers, dtype=float, ndmin=1)
        return cls(value, np.full(value.shape, np.nan))

    @property
    def sign(self) -> Floats:
        """-1, 0, 1 or NaN."""
        return np.where(np.isnan(self.far), np.sign(self.value), np.copysign(1.0, self.value))

    @property
    def log(self) -> Array:
        """The logarithm of the magnitude."""
        return np.where(np.isnan(self.far), np.log(_long(abs(self.value))), self.far)


def _long(values: Array) -> Array:
    # NumPy's double-precision exp, log and power differ in the last bit from one CPU to the next.
    return values.astype(np.longdouble)


def _in_range(value: Floats) -> Array:
    return np.asarray(np.isfinite(value) & (abs(value) >= _TINY))


def _operation(
    on_doubles: Callable[..., Array], on_logs: Callable[..., SignAndLog]
) -> Callable[..., Wide]:
    def apply(*operands: Wide) -> Wide:
        result = Wide.of(on_doubles(*(operand.value for operand in operands)))
        redo = ~_in_range(result.value)
        for operand in operands:
            redo |= ~np.isnan(operand.far)
        if redo.any():

            def part(values: Floats) -> Floats:
                return np.broadcast_to(values, redo.shape)[redo]

            sign, log = on_logs(*(Wide(part(each.value), part(each.far)) for each in operands))
            value = (np.where(sign == 0, 1, sign) * np.exp(_long(log))).astype(float)
            result.value[redo] = value
            result.far[redo] = np.where(
                np.isfinite(log) & ~np.isnan(value) & ~_in_range(value), log, np.nan
            )
        return result

    return apply


def _log_sum(a: Wide, b: Wide) -> SignAndLog:
    first, second = a.log, b.log
    gap = np.where(first == second, 0, -abs(first - second))
    log = np.maximum(first, second) + np.log1p(a.sign * b.sign * np.exp(gap))
    return np.where(first >= second, a.sign, b.sign), log


def _log_power(a: Wide, b: Wide) -> SignAndLog:
    return np.where(a.sign < 0, (-1.0) ** b.value, 1), np.where(b.sign == 0, 0, b.value * a.log)


def _log_quotient(a: Wide, b: Wide) -> SignAndLog:
    return np.where(b.sign < 0, -a.sign, a.sign), a.log - b.log


add = _operation(np.add, _log_sum)
multiply = _operation(np.multiply, lambda a, b: (a.sign * b.sign, a.log + b.log))
divide = _operation(np.divide, _log_quotient)
power = _operation(lambda a, b: _long(a) ** _long(b), _log_power)
sqrt = _operation(np.sqrt, lambda a: (np.sqrt(a.sign), a.log / 2))
exp = _operation(lambda a: np.exp(_long(a)), lambda a: (np.ones_like(a.value), a.value))


def log(a: Wide) -> Wide:
    return Wide.of(np.where(a.sign < 0, np.nan, a.log))


def negative(a: Wide) -> Wide:
    return Wide(-a.value, a.far)


def absolute(a: Wide) -> Wide:
    return Wide(abs(a.value), a.far)


def subtract(a: Wide, b: Wide) -> Wide:
    return add(a, negative(b))


def compare(relation: Callable[[Floats, float], Array], a: Wide, b: Wide) -> Wide:
    """1 where ``relation(a, b)`` holds, else 0."""
    sign = subtract(a, b).sign
    return Wide.of(np.where(np.isnan(sign), np.nan, relation(sign, 0.0)))


def where(condition: Wide, a: Wide, b: Wide) -> Wide:
    """``a if condition else b``. The branch that is not taken may be undefined."""
    sign = condition.sign
    cases = [np.isnan(sign), sign != 0]
    return Wide(
        np.select(cases, [np.nan, a.value], b.value), np.select(cases, [np.nan, a.far], b.far)
    )


def minimum(a: Wide, b: Wide) -> Wide:
    return where(compare(np.less, a, b), a, b)


def maximum(a: Wide, b: Wide) -> Wide:
    return where(compare(np.greater, a, b), a, b)
