"""Recognises common mistakes in a job, and says how to correct each.

A mistake that makes a value unreadable, such as ``0,5``, gets its own remedy in the error message.
A mistake that leaves a valid value, such as ``[3,200]`` for ``[3200]``, gets only a warning. The
value keeps its meaning, because a published job may rely on it.
"""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

USE_A_POINT = "Write numbers with a decimal point and no comma, as in 0.5 or 10000."
WRITE_A_LIST = "There are no ranges: write out each value in a list, as in [16, 32, 64]."
_WALL_TIME = "Limit the time on the clock with `mpiapp run JOB --walltime 02:00:00`."

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POWER = rf"{_NUMBER}(?:\^|\*\*){_NUMBER}"
_DATE = r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}"

# Pairs of a pattern that matches an unreadable value, and the remedy. The first match counts.
_UNREADABLE = (
    (rf"^(?:{_DATE})", "A date is not a number. Join its digits, as in 20261223."),
    (
        r"^([\d.]+ ?(s|sec|second|m|min|minute|h|hr|hour|d|day)s? ?){1,4}$"
        r"|^(\d+-)?\d+:([0-5]\d:[0-5]\d|00)$",
        f"Times in a job are physical, and have no unit. {_WALL_TIME}",
    ),
    (
        r"\.\.|\u2026|\d ?(:|to) ?\d|(range|linspace|logspace|geomspace|seq) ?\(|\bfor\b"
        r"|^\{.*\b(start|stop|step|from|min)\b"
        rf"|^\[?{_NUMBER} ?[-\u2013] ?\d",
        WRITE_A_LIST,
    ),
    (r"\d ?x ?10(\^|\*\*)|^[\d.]+[dD][-+]?\d+$", "Write a power of ten as in 2e6."),
    (r"^\d+ ?x ?\d+", 'Give lattice = "square" or "cubic", and its `side`.'),
    (r"^[1-9]\d{0,2}(\.\d{3}){2,}$|^\d{1,3}([ ']\d{3})+$", "Write 1000000 in one piece."),
    (r"^[-+]?\d+,\d+$|\d,0\d", USE_A_POINT),
    (r"(?:^|[\[, ])[-+]?0\d+(?:$|[\], ])", "Drop the leading zeros, as in 7."),
    (rf"^{_NUMBER} ?%$", "Write a share as a fraction, as in 0.75."),
    (rf"^{_NUMBER}[kKM]$", "Write the number out, as in 10000 or 1e4."),
    (rf"^[(\[{{]?{_NUMBER}([,; ]+{_NUMBER})+[)\]}}]?$", "Write a list as [1, 2], without quotes."),
)

# Pairs of a pattern that matches a key which other programs use, and the advice on what to write
# for mpiapp instead.
_OTHER_KEYS = (
    (r".*(wall|clock|hours|minutes|seconds|timeout|time_?limit).*", _WALL_TIME),
    (r"time|.*(run|cpu)_?time", f"Set `duration` for physical time. {_WALL_TIME}"),
    (
        r"t|t_?(max|end)|.*(steps|sweeps|iterations)",
        "Set `duration`, in physical time: a rate of 1 means one hop per unit of time.",
    ),
    (
        r"np|.*(ranks|tasks|nodes|cores|cpus|threads|processes|workers)",
        "The launcher sets the ranks: mpirun -n 4 mpiapp run JOB. Give `sites` for the size.",
    ),
    (
        r"partition|queue|account|qos|mem|memory",
        "That is for the scheduler: slurm/submit.sh --partition=NAME JOB.",
    ),
    (r"out(put)?(_?dir)?|folder", "Choose the folder with `mpiapp run JOB --out DIR`."),
    (r"checkpoint.*", "Choose how often to save with `mpiapp run JOB --checkpoint-every SECONDS`."),
    (r"name|title|description|comment", "The file's name names the job; a comment begins with #."),
    (r"n|sizes?|length", "Give `sites` for the size, and `particles` for their number."),
    (
        r"(n_?|num_)?(runs|samples|reali[sz]ations|replicas|repeats)",
        "Give `trajectories` for the number of runs.",
    ),
    (r"p_right|q|bias|drive", "Give `p_left`: a hop goes right with the probability 1 - p_left."),
    (r"seeds", "A job has one `seed`. For more samples, raise `trajectories`."),
)


def remedy_for_value(text: str) -> str | None:
    """The remedy for a value that could not be read, if the mistake is a known one."""
    text = " ".join(text.split())
    return next((remedy for pattern, remedy in _UNREADABLE if re.search(pattern, text)), None)


def remedy_for_key(name: str) -> str | None:
    """The remedy for a key that other programs have, such as `steps`, if it is a known one."""
    return next((remedy for names, remedy in _OTHER_KEYS if re.fullmatch(names, name)), None)


def not_arithmetic(text: str) -> str | None:
    """A remedy if `text` is valid arithmetic but looks like a date or a range, as "16-64" does.

    >>> not_arithmetic("2^5 - 1"), not_arithmetic("1/3"), not_arithmetic("1 - 1e-3")
    (None, None, None)
    """
    text = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    if re.fullmatch(_DATE, text):
        return "For a date, join its digits, as in 20261223."
    is_usual_difference = re.fullmatch(rf"1 - {_NUMBER}|(\d\d+|{_NUMBER}[eE]\d+) - 1", text)
    chains = rf"{_NUMBER}( ?- ?{_NUMBER})+|{_POWER} ?- ?{_POWER}|{_NUMBER}( ?/ ?{_NUMBER}){{2,}}"
    return WRITE_A_LIST if re.fullmatch(chains, text) and not is_usual_difference else None


def divided_power(text: str) -> str | None:
    """A warning if `text` holds something like ``L^3/2``, which may be meant as ``L^(3/2)``.

    >>> divided_power("exp(-x^2/2)"), divided_power("L^2/10"), divided_power("L^3 / 2")
    (None, None, None)
    """
    for top, by in re.findall(r"(?:\^|\*\*)(-?\d)/([234])(?![\w.^]|\*\*)", text):
        if math.gcd(int(top), int(by)) == 1:
            return f"divides by {by}. Write ^({top}/{by}) for that power, or spaces around the /."
    return None


_COUNTS = {"sites", "side", "particles", "trajectories", "snapshots", "seed"}
_LARGE = {*_COUNTS, "duration", "max_time", "times", "thresholds"}
"""Keys whose values run into the thousands."""
_OPTIONAL_NUMBERS = {
    "duration",
    "max_time",
    "snapshots",
    "samples_per_decade",
    "critical_density",
    "droplet_floor",
}
"""Optional job keys that take a number. If one is typed below a heading such as [scan.thresholds],
TOML reads it as an entry of that table, and no error reveals the mistake."""

_STRING = r'''"""(?s:\\.|[^\\])*?"{3,5}|\'\'\'(?s:.)*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
_ENTRY = re.compile(
    r"^[ \t]*\[+(?P<table>[^\[\]\n=,]+)\]+[ \t]*$"
    r"""|(?<![\w-])(?P<key>[\w-]+)["']?[ \t]*=(?!=)[ \t]*"""
    r"""(?P<value>\[[^\[\]{}]*\]|(?=\{(?P<inner>[^{}]*))|"[^"\n]*"|'[^'\n]*'|[^\s,}]*)""",
    re.MULTILINE,
)
"""Matches either a table's heading, such as [[scan]], or one ``key = value``."""


def warnings_about_text(text: str, spellings: Mapping[str, str]) -> Iterator[tuple[int, str]]:
    """Yields a line number and a warning for each likely mistake in a valid job file.

    It needs the text, because after parsing, ``1.000`` cannot be told from ``1.0``.
    """
    text = re.sub(rf"({_STRING})|#.*", lambda match: match[1] or "", text)  # Drops comments.
    table = ""
    for entry in _ENTRY.finditer(text):
        if entry["table"]:
            table = entry["table"].strip().casefold().partition(".")[2]
            continue
        if table in ("site_rates", "occupations"):
            continue  # The names in these tables are labels of sites, and no keys.
        key = spellings.get(entry["key"].casefold().replace("-", "_"), entry["key"])
        value = entry["inner"] or entry["value"]
        found = [_thousands_point(value) if (table or key) in _LARGE else None]
        if value.startswith("["):
            found.append(_comma_in_number(value, "" if table else key))
        if table and key in _OPTIONAL_NUMBERS:
            found.append(f"it is read as one of the `{table}`. As a key, move it above that table.")
        for message in filter(None, found):
            yield text.count("\n", 0, entry.start()) + 1, f"`{entry['key']}`: {message}"


def _thousands_point(value: str) -> str | None:
    """A warning if `value` holds a number like 1.000, which in many countries means 1000."""
    pointed = re.findall(r"\d+\.\d+(?:[eE][-+]?\d+)?", value)
    if not pointed or not all(re.fullmatch(r"[1-9]\d{0,2}\.\d00", each) for each in pointed):
        return None
    typed = pointed[0]
    read, meant = f"{float(typed):g}", typed.replace(".", "")
    return f"{typed} is read as {read}, not as {meant}. Write {read} or {meant}."


def _comma_in_number(value: str, key: str) -> str | None:
    """A warning if a comma in a list may belong to a number, as in ``[800, 3,200]``.

    A comma without a space after it is suspect if other commas in the list have one. If none has,
    it is suspect only where the values are not in order, or jump by a large factor.
    """
    tail = r"\d{3}" if key in _COUNTS else r"\d+"
    pairs = re.findall(rf"(?<![\w.+])(\d{{1,3}}),(?=({tail})(?![\w.]))", value)
    if not pairs or key in ("edges", "occupations", "site_rates"):
        return None
    if not re.search(r", +\S", value):
        numbers = [float(each) for each in re.findall(_NUMBER, value)]
        ordered = len({a < b for a, b in pairwise(numbers)}) == 1
        if key in _COUNTS:
            jump = 16 if ordered else 0
            pairs = [(a, b) for a, b in pairs if len(a) < 3 and int(b) > jump * int(a)]
        elif ordered or len(numbers) % 2 or "." in value:
            return None
    if not pairs:
        return None
    head, tail = pairs[0]
    meant = head + tail if key in _LARGE and len(tail) == 3 else f"{head}.{tail}"
    return (
        f"{head},{tail} is read as two values, {head} and {tail}. "
        f"Write {meant} for one number, or put a space after the comma."
    )
