"""The manual agrees with the code."""

import runpy
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
filled = runpy.run_path(str(DOCS / "generate.py"))["filled"]


@pytest.mark.parametrize("page", sorted(DOCS.glob("*.md")), ids=lambda page: page.name)
def test_generated_parts_are_current(page):
    text = page.read_text("utf-8")
    assert filled(text) == text, "run python docs/generate.py"
