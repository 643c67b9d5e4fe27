"""Arithmetic on arrays that neither underflows nor overflows.

A weight such as ``exp(-x**2)`` is too small for a double from ``x = 27`` on, but the rates are
ratios of such weights, and these stay meaningful. So each operation is first done on doubles, which
keeps comparisons such as ``m == 3`` exact. Elements that leave the range of a double are then
computed again from logarithms.

Call the operations with NumPy's floating-point warnings off. An undefined result is NaN.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mpiapp.arrays import Array, Floats

SignAndLog = tuple[Array, Array]
_TINY = np.finfo(float).smallest_normal


@dataclass(frozen=True, eq=False)
class ExtendedArray:
    """An array of real numbers that may be too large or too small for a double."""

    value: Floats
    """The numbers as doubles. One that is out of range is a signed zero or infinity here."""
    outside_log: Floats
    """``log(abs(x))`` for each number that is out of range, and NaN for others."""

    @classmethod
    def of(cls, numbers: ArrayLike) -> "ExtendedArray":
        value = np.array(numbers, dtype=float, ndmin=1)
        return cls(value, np.full(value.shape, np.nan))

    @property
    def sign(self) -> Floats:
        """-1, 0, 1 or NaN."""
        return np.where(
            np.isnan(self.outside_log), np.sign(self.value), np.copysign(1.0, self.value)
        )

    @property
    def log(self) -> Array:
        """The logarithm of the magnitude."""
        return np.where(
            np.isnan(self.outside_log), np.log(_long_double(abs(self.value))), self.outside_log
        )


def _long_double(values: Array) -> Array:
    # On doubles, NumPy's exp, log and power differ in the last bit from one CPU to the next, which
    # would change trajectories. On long doubles they do not use the CPU's vector instructions.
    return values.astype(np.longdouble)


def _in_range(value: Floats) -> Array:
    return np.asarray(np.isfinite(value) & (abs(value) >= _TINY))


def _operation(
    on_doubles: Callable[..., Array], on_logs: Callable[..., SignAndLog]
) -> Callable[..., ExtendedArray]:
    """An operation that uses `on_doubles` where doubles suffice, and `on_logs` elsewhere."""

    def apply(*operands: ExtendedArray) -> ExtendedArray:
        result = ExtendedArray.of(on_doubles(*(operand.value for operand in operands)))
        needs_logs = ~_in_range(result.value)
        for operand in operands:
            needs_logs |= ~np.isnan(operand.outside_log)
        if needs_logs.any():

            def part(values: Floats) -> Floats:
                return np.broadcast_to(values, needs_logs.shape)[needs_logs]

            sign, log = on_logs(
                *(ExtendedArray(part(each.value), part(each.outside_log)) for each in operands)
            )
            value = (np.where(sign == 0, 1, sign) * np.exp(_long_double(log))).astype(float)
            result.value[needs_logs] = value
            result.outside_log[needs_logs] = np.where(
                np.isfinite(log) & ~np.isnan(value) & ~_in_range(value), log, np.nan
            )
        return result

    return apply


def _log_sum(a: ExtendedArray, b: ExtendedArray) -> SignAndLog:
    first, second = a.log, b.log
    gap = np.where(first == second, 0, -abs(first - second))
    log = np.maximum(first, second) + np.log1p(a.sign * b.sign * np.exp(gap))
    return np.where(first >= second, a.sign, b.sign), log


def _log_power(a: ExtendedArray, b: ExtendedArray) -> SignAndLog:
    return np.where(a.sign < 0, (-1.0) ** b.value, 1), np.where(b.sign == 0, 0, b.value * a.log)


def _log_quotient(a: ExtendedArray, b: ExtendedArray) -> SignAndLog:
    return np.where(b.sign < 0, -a.sign, a.sign), a.log - b.log


add = _operation(np.add, _log_sum)
multiply = _operation(np.multiply, lambda a, b: (a.sign * b.sign, a.log + b.log))
divide = _operation(np.divide, _log_quotient)
power = _operation(lambda a, b: _long_double(a) ** _long_double(b), _log_power)
sqrt = _operation(np.sqrt, lambda a: (np.sqrt(a.sign), a.log / 2))
exp = _operation(lambda a: np.exp(_long_double(a)), lambda a: (np.ones_like(a.value), a.value))


def log(a: ExtendedArray) -> ExtendedArray:
    return ExtendedArray.of(np.where(a.sign < 0, np.nan, a.log))


def negative(a: ExtendedArray) -> ExtendedArray:
    return ExtendedArray(-a.value, a.outside_log)


def absolute(a: ExtendedArray) -> ExtendedArray:
    return ExtendedArray(abs(a.value), a.outside_log)


def subtract(a: ExtendedArray, b: ExtendedArray) -> ExtendedArray:
    return add(a, negative(b))


def compare(
    relation: Callable[[Floats, float], Array], a: ExtendedArray, b: ExtendedArray
) -> ExtendedArray:
    """1 where ``relation(a, b)`` holds, else 0."""
    sign = subtract(a, b).sign
    return ExtendedArray.of(np.where(np.isnan(sign), np.nan, relation(sign, 0.0)))


def where(condition: ExtendedArray, a: ExtendedArray, b: ExtendedArray) -> ExtendedArray:
    """``a if condition else b``. The branch that is not taken may be undefined."""
    sign = condition.sign
    cases = [np.isnan(sign), sign != 0]
    return ExtendedArray(
        np.select(cases, [np.nan, a.value], b.value),
        np.select(cases, [np.nan, a.outside_log], b.outside_log),
    )


def minimum(a: ExtendedArray, b: ExtendedArray) -> ExtendedArray:
    return where(compare(np.less, a, b), a, b)


def maximum(a: ExtendedArray, b: ExtendedArray) -> ExtendedArray:
    return where(compare(np.greater, a, b), a, b)
