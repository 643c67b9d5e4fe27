"""Names and numbers in words, and the escapes that keep a user's text from becoming code."""

import math
import re
import unicodedata
from collections.abc import Collection, Sequence

from mpiapp.analysis.study import Series, Size
from mpiapp.data.ensemble import Ensemble
from mpiapp.physics.lattice import AXES

RHO = "\N{GREEK SMALL LETTER RHO}"

_LATTICES = {
    "ring": "",
    "complete": "complete graph",
    "square": "square lattice",
    "cubic": "cubic lattice",
}

_LATEX = {
    **{mark: rf"\{mark}" for mark in "#$%&_{}"},
    **{mark: f"${mark}$" for mark in "<>|"},
    # Braced, or they would join their neighbours: a dash, or an argument of the line break.
    **{mark: f"{{{mark}}}" for mark in "[]*-`'"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': r"\texttt{\char34}",
    "ß": r"\ss{}",
}
_ACCENTS = {"\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0308": '"'}


def number(value: float) -> str:
    """A number from a job file, with the digits that tell it from its neighbours."""
    return f"{value:.10g}"


def with_error(value: float, error: float | None, sign: str = "±") -> str:
    """Rounded to two digits of the error.

    >>> with_error(2.0712, 0.0934), with_error(1234.0, 567.0)
    ('2.071 ± 0.093', '1230 ± 570')
    """
    if not error:
        return f"{value:.4g}"
    places = min(1 - math.floor(math.log10(float(f"{error:.2g}"))), 12)
    value, error, digits = round(value, places) + 0.0, round(error, places), max(places, 0)
    return f"{value:.{digits}f} {sign} {error:.{digits}f}"


def as_printed(value: float, error: float | None, sign: str = "±") -> str:
    """A published value, with no digit added or taken away."""
    if error is None:
        return number(value)
    digits = max(len(number(each).partition(".")[2]) for each in (value, error))
    return f"{value:.{digits}f} {sign} {error:.{digits}f}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def core_time(hours: float) -> str:
    """Two digits, in a unit that suits them.

    >>> core_time(0.001), core_time(0.25), core_time(1234)
    ('3.6 core-seconds', '15 core-minutes', '1,200 core-hours')
    """
    units = (("hours", hours), ("minutes", 60 * hours))
    unit, amount = next((each for each in units if each[1] >= 2), ("seconds", 3600 * hours))
    return f"{float(f'{amount:.2g}'):,.12g} core-{unit}"


def series_name(series: Series | Ensemble, without: Collection[str] = (), rho: str = RHO) -> str:
    """`without` holds job keys, with a parameter as ``parameters.<name>``."""
    parts = {
        "model": series.model.upper() if series.model in ("zrp", "pfss") else series.model,
        **{f"formulas.{name}": f"{name} = {text}" for name, text in series.formulas.items()},
        **{f"parameters.{name}": f"{name} = {number(v)}" for name, v in series.parameters.items()},
        "lattice": _LATTICES.get(series.lattice, series.lattice),
        "density": f"{rho} = {number(series.density)}",
        "p_left": f"p_left = {number(series.p_left)}" if series.lattice in AXES else "",
        "initial": "" if series.initial == "random" else f"{series.initial} start",
    }
    return printable(", ".join(part for key, part in parts.items() if part and key not in without))


def sizes_name(sizes: Sequence[Size]) -> str:
    if not sizes:
        return "no sizes"
    sites = list(dict.fromkeys(str(size.sites) for size in sizes))
    rings = (
        ", ".join(sites) if len(sites) <= 4 else f"{sites[0]} to {sites[-1]} ({len(sites)} sizes)"
    )
    total = sum(size.trajectories for size in sizes)
    return f"L = {rings}; {counted(total, 'trajectory', 'trajectories')}"


def printable(text: str) -> str:
    """Control characters are spelled out, so that they steer neither a terminal nor a file."""
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in text)


def latex(text: str) -> str:
    """ASCII that any LaTeX sets as this text. Other scripts appear as their code points."""
    return "".join(map(_latex_character, printable(text)))


def _latex_character(mark: str) -> str:
    if mark in _LATEX or mark.isascii():
        return _LATEX.get(mark, mark)
    letter, *accents = list(unicodedata.normalize("NFD", mark))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return rf"\{_ACCENTS[accents[0]]}{{{letter}}}"
    return latex(ascii(mark)[1:-1])


def spreadsheet(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def file_stem(text: str, taken: Collection[str]) -> str:
    """A short name that is safe on any file system, and is not among `taken`."""
    text = (
        text.replace(RHO, "rho").replace("p_left", "pleft").replace(" = -", "m").replace(" = ", "")
    )
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore")
    stem = "-".join(re.findall(r"[a-z0-9]+(?:\.[0-9]+)?", plain.decode().lower()))[:80].strip("-.")
    candidates = (stem if copy == 1 else f"{stem}-{copy}" for copy in range(1, len(taken) + 2))
    return next(candidate for candidate in candidates if candidate not in taken)
