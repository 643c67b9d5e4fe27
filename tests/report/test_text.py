import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpiapp.analysis.display import text
from mpiapp.report import escaping


@pytest.mark.parametrize(
    ("value", "error", "expected"),
    [
        (2.0712, 0.0934, "2.071 ± 0.093"),
        (2.0712, 0.0999, "2.07 ± 0.10"),
        (1234.0, 567.0, "1230 ± 570"),
        (-0.0001, 0.05, "0.000 ± 0.050"),
        (1.5, None, "1.5"),
    ],
)
def test_a_value_is_rounded_to_two_digits_of_its_error(value, error, expected):
    assert text.with_error(value, error) == expected


def test_a_published_value_keeps_its_digits():
    assert text.as_printed(2.06, 0.098) == "2.060 ± 0.098"
    assert text.as_printed(58.0, 26.0) == "58 ± 26"


def test_latex_sets_special_characters_as_text():
    assert escaping.latex(r"\input{a_b} 5%") == r"\textbackslash{}input\{a\_b\} 5\%"
    assert escaping.latex("[größe] 液") == r"{[}gr\"{o}\ss{}e{]} \textbackslash{}u6db2"


@pytest.mark.parametrize("cell", ["=1+1", "+1", "-1", "@SUM(A1)", "  =1"])
def test_a_spreadsheet_runs_no_name(cell):
    assert escaping.spreadsheet(cell) == f"'{cell}"


def test_control_characters_are_spelled_out():
    assert text.printable("a\x1b[2J\n\u202e") == r"a\x1b[2J\n\u202e"
    assert escaping.spreadsheet("\t=1") == r"\t=1"


@given(st.lists(st.text() | st.sampled_from(["../a", "A", "a", "a-2", "x" * 300]), max_size=8))
def test_file_names_are_safe_and_distinct(names):
    stems = set()
    for name in names:
        stems.add(escaping.file_stem(f"kind {name}", stems))
    assert len(stems) == len(names)
    assert all(re.fullmatch(r"kind[a-z0-9.-]{0,85}", stem) and ".." not in stem for stem in stems)
