"""Evaluates the formulas in a job, such as ``"0.01 * L**2"``, on numbers or arrays.

A formula is never run as Python code. Only the operations that are listed here are allowed.
"""

import ast
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike
from simpleeval import SimpleEval

from mpiapp.errors import InputError
from mpiapp.job.parse import grammar, log_arithmetic
from mpiapp.job.parse.log_arithmetic import ExtendedArray
from mpiapp.job.parse.messages import shown, suggestion

Random = Mapping[str, Callable[[], ArrayLike]]
"""For each of `grammar.RANDOM_FUNCTIONS`, a function that draws its next values."""

_OPERATORS = {
    ast.Add: log_arithmetic.add,
    ast.Sub: log_arithmetic.subtract,
    ast.Mult: log_arithmetic.multiply,
    ast.Div: log_arithmetic.divide,
    ast.Pow: log_arithmetic.power,
    ast.USub: log_arithmetic.negative,
    ast.UAdd: lambda a: a,
    ast.Not: lambda a: log_arithmetic.compare(np.equal, a, ExtendedArray.of(0)),
    ast.Lt: partial(log_arithmetic.compare, np.less),
    ast.LtE: partial(log_arithmetic.compare, np.less_equal),
    ast.Gt: partial(log_arithmetic.compare, np.greater),
    ast.GtE: partial(log_arithmetic.compare, np.greater_equal),
    ast.Eq: partial(log_arithmetic.compare, np.equal),
    ast.NotEq: partial(log_arithmetic.compare, np.not_equal),
}
_FUNCTIONS = {
    "sqrt": log_arithmetic.sqrt,
    "exp": log_arithmetic.exp,
    "log": log_arithmetic.log,
    "abs": log_arithmetic.absolute,
    "min": lambda *values: reduce(log_arithmetic.minimum, values),
    "max": lambda *values: reduce(log_arithmetic.maximum, values),
}


@dataclass(frozen=True, order=True)
class Formula:
    """An arithmetic formula. Two are equal if they differ only in how they were typed.

    Examples
    --------
    >>> Formula.of("L^2/10").spelling, Formula.of("L^2/10").number({"L": 20})
    ('L**2 / 10', 40.0)
    """

    spelling: str
    """The formula in a standard form, with uniform spaces, brackets and numbers."""
    tree: ast.expr = field(compare=False, repr=False)

    @classmethod
    def of(cls, text: str) -> "Formula":
        """Parses `text`, or raises an `InputError` if it is no formula."""
        tree, spelling = grammar.parse(text)
        return cls(spelling, tree)

    @property
    def variables(self) -> set[str]:
        """The names that the formula uses, apart from those of functions."""
        nodes = list(ast.walk(self.tree))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        return {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}

    @property
    def is_random(self) -> bool:
        """Whether it calls ``uniform()`` or ``normal()``. No other function takes no values."""
        return any(isinstance(node, ast.Call) and not node.args for node in ast.walk(self.tree))

    def check_variables(self, known: Collection[str]) -> None:
        """Raises an `InputError` if the formula uses a name that is not among the `known`."""
        if unknown := self.variables - set(known):
            name = min(unknown)
            remedy = suggestion(name, known)
            raise InputError(f"{shown(self.spelling)} uses the unknown name `{name}`. {remedy}")

    def evaluate(
        self, names: Mapping[str, ArrayLike], random: Random | None = None
    ) -> ExtendedArray:
        """The formula's value, element by element, given a number or an array for each name."""
        if random is None and self.is_random:
            raise InputError(
                f"{shown(self.spelling)} draws random numbers, which only a single formula for "
                "the whole of `site_rates` can do. Remove the call."
            )
        values = {name: ExtendedArray.of(names[name]) for name in self.variables}
        evaluator = _Evaluator(values, random or {})
        with np.errstate(all="ignore"):
            result: ExtendedArray = evaluator.eval(self.spelling, self.tree)
        return result

    def number(self, names: Mapping[str, float]) -> float:
        """The formula's value as one finite number, or else an `InputError`.

        It is rounded to 12 digits, so that ``"0.1 * 3"`` and 0.3 make the same job.
        """
        self.check_variables(names)
        value = float(self.evaluate(names).value[0])
        if not math.isfinite(value):
            cause = "undefined" if math.isnan(value) else "infinite or too large"
            given = ", ".join(f"{name} = {names[name]:g}" for name in sorted(self.variables))
            raise InputError(
                f"{shown(self.spelling)} is {cause}{f' for {given}' if given else ''}. "
                "Write a formula with a finite value."
            )
        return value if value.is_integer() else float(f"{value:.12g}")


def _and(a: ExtendedArray, b: ExtendedArray) -> ExtendedArray:
    return log_arithmetic.where(a, b, a)


def _or(a: ExtendedArray, b: ExtendedArray) -> ExtendedArray:
    return log_arithmetic.where(a, a, b)


class _Evaluator(SimpleEval):  # type: ignore[misc]
    """Evaluates both sides of `if`, `and` and `or`, since the choice differs between elements."""

    def __init__(self, names: dict[str, ExtendedArray], random: Random) -> None:
        drawing = {
            name: lambda draw=draw: ExtendedArray.of(draw()) for name, draw in random.items()
        }
        super().__init__(_OPERATORS, _FUNCTIONS | drawing, names)

    def _eval_constant(self, node: ast.Constant) -> ExtendedArray:
        assert isinstance(node.value, int | float)
        return ExtendedArray.of(float(node.value))

    def _eval_ifexp(self, node: ast.IfExp) -> ExtendedArray:
        return log_arithmetic.where(*map(self._eval, (node.test, node.body, node.orelse)))

    def _eval_boolop(self, node: ast.BoolOp) -> ExtendedArray:
        combine = _and if isinstance(node.op, ast.And) else _or
        values: list[ExtendedArray] = [self._eval(value) for value in node.values]
        return reduce(combine, values)

    def _eval_compare(self, node: ast.Compare) -> ExtendedArray:
        values = [self._eval(side) for side in (node.left, *node.comparators)]
        comparisons = zip(node.ops, values, values[1:], strict=False)
        truths: list[ExtendedArray] = [self.operators[type(op)](a, b) for op, a, b in comparisons]
        return reduce(_and, truths)
