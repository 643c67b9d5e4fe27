"""`simulate` and `run` show their keys to `help`, editors and type checkers."""

import inspect
import pydoc

import pytest

import mpiapp
from mpiapp.job.keys import ALIASES, Scan
from mpiapp.job.keywords import Keys


def test_type_checkers_know_exactly_the_keys_of_a_scan():
    assert set(Keys.__annotations__) == {*Scan.model_fields, *ALIASES}, "run docs/generate.py"


@pytest.mark.parametrize("function", [mpiapp.simulate, mpiapp.run])
def test_help_gives_each_keys_meaning(function):
    shown = " ".join(pydoc.render_doc(function).split())
    assert [name for name, key in Scan.model_fields.items() if key.description not in shown] == []


def test_a_notebook_completes_the_keys_from_the_signature():
    assert set(Scan.model_fields) < set(inspect.signature(mpiapp.simulate).parameters)
