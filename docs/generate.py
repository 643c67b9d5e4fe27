"""Writes the parts of the manual that come from the code: ``python docs/generate.py``.

Such a part stands between ``<!-- generated: NAME -->`` and ``<!-- end -->``.
"""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from mpiapp.data.datasets import DATASETS, OBSERVABLES, Dataset, observed
from mpiapp.data.observables import BUILT_IN

DOCS = Path(__file__).parent


def table(heading: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [list(heading), ["---" for _ in heading], *rows]
    return "".join(f"| {' | '.join(c.replace('|', '&#124;') for c in line)} |\n" for line in lines)


def _arrays(declared: Mapping[str, Dataset]) -> str:
    rows = (
        (f"`{name}`", f"`{', '.join(each.axes)}`", np.dtype(each.dtype).name, each.meaning)
        for name, each in declared.items()
    )
    return table(("Name", "Shape", "Stored as", "Holds"), rows)


def datasets() -> str:
    return _arrays(DATASETS)


def observables() -> str:
    declared = (each for name in BUILT_IN for each in observed(name, name, 1).items())
    return _arrays({place.removeprefix(OBSERVABLES): each for place, each in declared})


PARTS = {make.__name__: make for make in (datasets, observables)}


def filled(page: str) -> str:
    part = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    return part.sub(lambda found: f"{found[1]}\n{PARTS[found[2]]()}\n{found[3]}", page)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(filled(path.read_text("utf-8")), "utf-8")
