import ast
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiapp import InputError
from mpiapp.job.parse.formula import Formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * x^2 + 1", 19),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2^-1", 0.5),
        ("(-2)^x", -8),
        ("0^0 + 0^x", 1),
        ("7 / 2", 3.5),
        ("0.1 * x", 0.3),
        ("sqrt(x + 6) * log(exp(2)) + abs(-x)", 9),
        ("min(x, 5, 2) + max(-x, -1)", 1),
        ("(x == 3) + (x != 3) * 2 + (x >= 3) * 4 + (x > 3) * 8 + (x <= 2) * 16", 5),
        ("(1 < x < 4) + 2 * (1 < x < 2)", 1),
        ("(x > 1 and x > 5) + 2 * (x > 5 or x > 1) + 4 * (not x)", 2),
        ("log(-1) if x < 0 else 2", 2),
        ("x < 0 and log(-1)", 0),
        ("exp(-1000) / exp(-1001)", math.e),
        ("log(exp(-5000) + 2 * exp(-5000))", math.log(3) - 5000),
        ("log(3 * exp(5000) - exp(5000))", math.log(2) + 5000),
        ("log(sqrt(10^-900 * 10^-100))", -500 * math.log(10)),
        ("log(max(exp(-2000), exp(-1000)))", -1000),
        ("(-exp(-1000) < 0) + (exp(-1000) > 0) + (exp(900) - exp(900) == 0)", 3),
        ("x + exp(-1000)", 3),
    ],
)
def test_values(text, value):
    assert Formula.of(text).number({"x": 3}) == pytest.approx(value, rel=1e-11, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        *("", "x.real", "'a' * 9", "[1]", "x[0]", "lambda: 1", "(y := 1)", "y = 1", "1; 2", "1j"),
        *("open('f')", "exp", "exp(x=1)", "exp(*x)", "exp(1, 2)", "min(1)", "True", "None", "2x"),
        *("1 << 99", "x % 2", "x is x", "2(x)", "1 # + 2", "1\0", "\udc80", "f'{x}'"),
        *("1/0", "0/0", "log(0)", "sqrt(-1)", "(-8)^0.5", "1 if log(-1) else 1", "min(1, 0/0)"),
        *("9^9^9^9", "exp(exp(exp(9)))", "1e999", "9" * 400),
        *("-" * 900 + "1", "(" * 400 + "1" + ")" * 400, "1+" * 400 + "1", "1" + " " * 1000),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_refusals(text):
    with pytest.raises(InputError):
        Formula.of(text).number({"x": 3})


@pytest.mark.parametrize(
    ("typed", "spelling"),
    [
        ("1.0+b/(m^sigma)", "1 + b / m**sigma"),
        (" exp( -J*x ) ", "exp(-J * x)"),
        ("exp(U*(m==0))", "exp(U * (m == 0))"),
        ("(1e0)if(m<1_0)else\n+.50", "1 if m < 10 else 0.5"),
        ("max(1e-7,1e22)", "max(1e-07, 1e+22)"),
        ("a-(b-c)", "a - (b - c)"),
        ("(-a)^(-b)", "(-a)**-b"),
    ],
)
def test_the_spelling_is_pinned(typed, spelling):
    assert Formula.of(typed).spelling == spelling


def _compound(parts):
    signs = st.sampled_from(["+", "-", "*", "/", "**", "<", "==", " and ", " or "])
    return st.one_of(
        st.builds("({}){}({})".format, parts, signs, parts),
        st.builds("{}({})".format, st.sampled_from(["-", "not ", "abs", "exp", "log"]), parts),
        st.builds("({}) if ({}) else ({})".format, parts, parts, parts),
    )


FORMULAS = st.recursive(st.sampled_from(["x", "2", "0.5", "0"]), _compound, max_leaves=6)


@given(FORMULAS)
def test_the_spelling_means_the_same(text):
    assert ast.dump(ast.parse(Formula.of(text).spelling)) == ast.dump(ast.parse(text))


@given(FORMULAS)
def test_arrays_agree_with_python(text):
    xs = [0.0, 1.0, 3.0]
    values = np.broadcast_to(Formula.of(text).evaluate({"x": xs}).value, 3)
    for x, value in zip(xs, values, strict=True):
        try:
            expected = float(eval(text, {"x": x, "exp": math.exp, "log": math.log}))
        except (ArithmeticError, ValueError, TypeError):
            continue
        assert value == pytest.approx(expected, rel=1e-12)
