"""Parses a formula, and writes it in a standard form, which we call its spelling.

The spelling of a model's formulas enters the seed of its random numbers, so it must never change.
`ast.unparse` would not do, because its output depends on the version of Python.
"""

import ast
import math
import re
import warnings

from mpiapp.errors import InputError
from mpiapp.job.parse import limits
from mpiapp.job.parse.messages import shown, suggestion
from mpiapp.job.parse.mistakes import USE_A_POINT, remedy_for_value

FUNCTIONS = ("sqrt", "exp", "log", "abs", "min", "max")
RANDOM_FUNCTIONS = ("uniform", "normal")
"""The names of the functions that draw random numbers. A name counts as a function only where it is
called, so a parameter may have the same name."""

# The levels of precedence, from the lowest (`x if c else y`) to the highest (a name or a number).
_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(10)
_OPERATORS: dict[type, tuple[str, int]] = {
    ast.Add: (" + ", _SUM),
    ast.Sub: (" - ", _SUM),
    ast.Mult: (" * ", _PRODUCT),
    ast.Div: (" / ", _PRODUCT),
}
_RELATIONS: dict[type, str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
# These characters are replaced before parsing. Python takes ^ for exclusive or, and would group 1 +
# L^2 as (1 + L)^2.
_TO_PYTHON = str.maketrans(
    {"^": "**", "\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{MIDDLE DOT}": "*"}
)
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_REMEDY = (
    "Use numbers, names, + - * / ** ^, comparisons, `x if c else y` and "
    f"{', '.join(FUNCTIONS)}; write a product as 2 * L."
)


def parse(text: str) -> tuple[ast.expr, str]:
    """Return the syntax tree of an arithmetic formula, and the formula in its standard form."""
    if len(text) > limits.FORMULA_LENGTH:
        raise InputError(f"the formula is over {limits.FORMULA_LENGTH} characters. Shorten it.")
    source = " ".join(text.translate(_TO_PYTHON).split())
    source = re.sub(f"[{_SUPERSCRIPTS}]+", _exponent, source)
    try:
        with warnings.catch_warnings(action="ignore"):
            # Python would ignore everything after a #. A ? in its place is a syntax error.
            tree = ast.parse(source.replace("#", "?"), mode="eval").body
        return tree, _spell(tree, _CHOICE, 0)
    except InputError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        remedy = remedy_for_value(text) or (USE_A_POINT if re.search(r"\d,\d", text) else _REMEDY)
        raise InputError(f"{shown(text)} is not an arithmetic formula. {remedy}") from None


def _exponent(match: re.Match[str]) -> str:
    return "**" + "".join(str(_SUPERSCRIPTS.index(digit)) for digit in match[0])


def _spell(node: ast.expr, precedence: int, depth: int) -> str:
    """`node` as text, in brackets if its own precedence is lower than the given one."""
    if depth > limits.FORMULA_DEPTH:
        raise InputError(f"the formula nests over {limits.FORMULA_DEPTH} deep. Simplify it.")

    def part(child: ast.expr, least: int = _CHOICE) -> str:
        return _spell(child, least, depth + 1)

    match node:
        case ast.Constant(int() | float() as number) if not isinstance(number, bool):
            if number > 1e308 or math.isinf(number):
                raise InputError("the formula holds a number above 1e308. Use a smaller one.")
            text, level = repr(float(number)).removesuffix(".0"), _ATOM
        case ast.Name(name):
            text, level = name, _ATOM
        case ast.BinOp(left, ast.Pow(), right):
            text, level = f"{part(left, _ATOM)}**{part(right, _SIGN)}", _POWER
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            symbol, level = _OPERATORS[type(operator)]
            text = part(left, level) + symbol + part(right, level + 1)
        case ast.UnaryOp(ast.UAdd(), operand):
            return part(operand, precedence)
        case ast.UnaryOp(ast.USub(), operand):
            text, level = f"-{part(operand, _SIGN)}", _SIGN
        case ast.UnaryOp(ast.Not(), operand):
            text, level = f"not {part(operand, _NOT)}", _NOT
        case ast.BoolOp(operation, values):
            word, level = (" and ", _AND) if isinstance(operation, ast.And) else (" or ", _OR)
            text = word.join(part(value, level + 1) for value in values)
        case ast.Compare(left, relations, others) if all(type(r) in _RELATIONS for r in relations):
            text, level = part(left, _SUM), _COMPARISON
            for relation, other in zip(relations, others, strict=True):
                text += f" {_RELATIONS[type(relation)]} {part(other, _SUM)}"
        case ast.IfExp(test, body, orelse):
            text, level = f"{part(body, _OR)} if {part(test, _OR)} else {part(orelse)}", _CHOICE
        case ast.Call(ast.Name(name), arguments, []):
            text, level = f"{name}({', '.join(map(part, arguments))})", _ATOM
            _check_call(name, len(arguments))
        case _:
            raise SyntaxError
    return text if level >= precedence else f"({text})"


def _check_call(name: str, arguments: int) -> None:
    if name in RANDOM_FUNCTIONS:
        if arguments:
            raise InputError(
                f"`{name}` takes no values. Shift and scale it, as in 2 + 0.1 * {name}()."
            )
        return
    if name not in FUNCTIONS:
        meant = {"ln": "log", "rand": "uniform", "random": "uniform", "randn": "normal"}
        nearest = suggestion(meant.get(name, name), (*FUNCTIONS, *RANDOM_FUNCTIONS))
        remedy = remedy_for_value(f"{name}(") or nearest
        raise InputError(f"`{name}` is not a function that a formula can use. {remedy}")
    if name in ("min", "max"):
        if arguments < 2:
            raise InputError(f"`{name}` takes two or more values. Write {name}(a, b).")
    elif arguments != 1:
        raise InputError(f"`{name}` takes one value, not {arguments}. {USE_A_POINT}")
