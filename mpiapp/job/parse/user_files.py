"""Reads the files that a job names, and cuts their text into rows of cells.

The files come from editors, spreadsheets, NumPy, pandas and R, so this module accepts their
encodings, separators, quotes, headers and comments.
"""

import codecs
import gzip
import io
import re
import zlib
from array import array
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tokenize import TokenError

import numpy as np

from mpiapp.arrays import Array
from mpiapp.errors import InputError
from mpiapp.job.parse import limits
from mpiapp.job.parse.messages import shown, warn
from mpiapp.paths import user_path
from mpiapp.words import counted

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = str.maketrans("\u00a0\u2009\u202f\u3000", "    ", "\ufeff\u200b\x1a")
"""Turns unusual spaces into plain ones, and deletes characters that have no width."""
UNDECODED = re.compile("[\udc80-\udcff]")
"""Matches the placeholders that `decode` leaves for bytes that are not valid UTF-8."""
_ARCHIVE = re.compile(rb"PK\x03\x04|BZh\d1AY|\xfd7zXZ|.{257}ustar[\0 ][0 ]", re.DOTALL)
"""Matches the start of a zip, bzip2, xz or tar file. An Excel workbook is a zip file."""

_SIMPLE_LINE = re.compile(r"([\w.+-]+)(?:([ ,;\t])([\w.+-]+)(?: \{\})?)?\n?")
"""One or two cells without quotes or comments. Most lines are such, and are read quickly."""
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"
"""A # that does not begin a spreadsheet's error value, such as #N/A or #DIV/0!."""
_COMMENT_LINE = re.compile(rf"\s*({_HASH}|%|//|```|sep=.$)")
_GROUP = re.compile(r""""(?:[^"]|"")*"|(?<!\w)'[^']*'(?!\w)|\([^()]*\)|\{.*\}""")
"""Text in quotes, parentheses or braces, inside which no cell ends."""
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,9})?")
_VALUES_SPELLED_AS_WORDS = {"nan", "na", "n/a", "null", "none", "inf", "infinity", "true", "false"}
_CELLS_PER_CHUNK = 2**16
_MOST_HEADING_ROWS = 10


def locate(name: str | Path, folder: Path) -> Path:
    """The path of a file that a job names, given the job's `folder`."""
    return folder / user_path(name)


def read(path: Path) -> Array | str:
    """The array in a ``.npy`` file, or the text of any other file. Either may be gzipped."""
    try:
        with path.open("rb") as file:
            gzipped = file.peek(2).startswith(b"\x1f\x8b")
            source = gzip.GzipFile(fileobj=file) if gzipped else file
            data = bytearray()
            while len(data) <= limits.DATA_BYTES and (piece := source.read(2**24)):
                data += piece
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(
            f"cannot read it ({getattr(error, 'strerror', None) or error}). A path counts from "
            "the job file's folder, or from the working directory where there is no job file."
        ) from None
    if len(data) > limits.DATA_BYTES:
        raise InputError(f"it is over the limit of {limits.DATA_BYTES / 1e9:g} GB. Shorten it.")
    if _ARCHIVE.match(data):
        raise InputError(
            "this is a workbook or an archive. Save a workbook's table as CSV; unpack an archive "
            "and name the file in it that holds the data."
        )
    if not data.startswith(b"\x93NUMPY"):
        return as_windows_1252(decode(bytes(data)))
    try:
        return np.asarray(np.load(io.BytesIO(data)))
    except (ValueError, EOFError, MemoryError, SyntaxError, TokenError) as error:
        raise InputError(f"cannot read it ({error}). Save a plain array of numbers.") from None


def decode(data: bytes) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32, and ends every line with a plain newline.

    Bytes that are not valid UTF-8 become placeholders, which `as_windows_1252` replaces.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        # In UTF-16, one of the two bytes of every ASCII character is zero.
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError("this is not a text file. Save it as plain text, in UTF-8.")
    return re.sub("\r\n?", "\n", text).translate(_INVISIBLE)


def as_windows_1252(text: str) -> str:
    """Decode the bytes that were not valid UTF-8 as Windows-1252, the Western European encoding."""
    return UNDECODED.sub(
        lambda match: match[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


@dataclass(frozen=True)
class Rows:
    """The lines of a text file that are neither blank nor comments, cut into cells."""

    cells: Array
    """The cells of all rows, in one flat array of strings."""
    widths: Array
    """The number of cells in each row."""
    lines: Array
    """The line of the file that each row comes from, counted from 1."""
    text: str

    def row(self, index: int) -> list[str]:
        start = int(self.widths[:index].sum())
        return list(self.cells[start : start + self.widths[index]].tolist())

    def below(self, count: int) -> "Rows":
        """All rows but the first `count`."""
        start = int(self.widths[:count].sum())
        return Rows(self.cells[start:], self.widths[count:], self.lines[count:], self.text)

    def place(self, index: int) -> str:
        """Names a row in a message, as in ``line 3, "a b",``."""
        line = int(self.lines[index])
        typed = self.text.split("\n", line)[line - 1].strip().replace("\t", " ")
        return f"line {line}, {shown(typed)},"

    def padded(self) -> "Rows":
        """The same rows, with empty cells appended to make all as long as the longest."""
        if not np.ptp(self.widths):
            return self
        filled = np.arange(self.widths.max()) < self.widths[:, None]
        cells = np.full(filled.shape, "", "T")
        cells[filled] = self.cells
        return replace(self, cells=cells.ravel(), widths=np.full(len(cells), len(cells[0])))

    def table(self, remedy: str) -> Array:
        """The cells as a 2-d array, without empty columns on the left.

        Rows of unequal length are refused, with the given `remedy`.
        """
        usual = np.bincount(self.widths).argmax()
        if np.ptp(self.widths):
            odd = int((self.widths != usual).argmax())
            raise InputError(
                f"{self.place(odd)} has {counted(self.widths[odd], 'cell')} where others have "
                f"{usual}. {remedy}"
            )
        table = self.cells.reshape(len(self.widths), usual)
        return table[:, (table != "").any(axis=0).argmax() :]


def split_rows(text: str) -> Rows:
    """Cuts a file's text into rows of cells."""
    # Python's strings take four times the memory of NumPy's, so they are converted in chunks.
    chunks, pending = [], list[str]()
    widths, lines = array("q"), array("q")
    splitter = _LineSplitter(text)
    for number, match in enumerate(re.finditer(r".*\n?", text), 1):
        line = match[0]
        if simple := _SIMPLE_LINE.fullmatch(line):
            cells = [simple[1], simple[3]] if simple[3] else [simple[1]]
        elif not _COMMENT_LINE.match(line):
            cells = splitter.cells(line, number)
        else:
            if lines and re.match(r"#[^\W\d]", line):
                warn(f"line {number} is a comment. If it holds data, put the label in quotes.")
            continue
        if cells:
            pending += cells
            widths.append(len(cells))
            lines.append(number)
        if len(pending) > _CELLS_PER_CHUNK:
            chunks.append(np.array(pending, "T"))
            pending = []
    if not lines:
        raise InputError("it holds no data. Give a file with one entry on each line.")
    flat = np.concatenate([*chunks, np.array(pending, "T")])
    return Rows(flat, np.array(widths), np.array(lines), text)


@dataclass
class _LineSplitter:
    """Cuts the lines of one file into cells. It looks at the whole file where a line is unclear."""

    text: str
    has_warned: bool = False

    @cached_property
    def usual_separator(self) -> str:
        """The semicolon, tab or comma that most lines have, or "" if spaces separate the cells."""
        lines = [line for line in self.text.split("\n") if line and not _COMMENT_LINE.match(line)]
        sample = [_mask_groups(line).strip() for line in lines[:1000]]
        common = (each for each in ";\t," if sum(each in line for line in sample) > len(sample) / 2)
        return next(common, "")

    @cached_property
    def all_cells(self) -> set[str]:
        return {cell.strip() for cell in re.split(r"[,;\t\n]", self.text)}

    def cells(self, line: str, number: int) -> list[str]:
        line = without_numpy_types(line)
        for mark in re.finditer(_HASH, _mask_groups(line)):
            if self._is_comment(line[: mark.start()], line[mark.end() :], number):
                line = line[: mark.start()]
                break
        return _split_cells(line, self.usual_separator)

    def _is_comment(self, before: str, after: str, number: int) -> bool:
        """Whether a # begins a comment, as in ``a,b # new``, and is no part of ``Pump #1``."""
        separators = r"[,;\t]" if self.usual_separator else r"[,;\s]"
        cell = re.split(separators, before)[-1].strip()
        if not cell or all(map(is_number, cell.split())):
            return True
        if not before[-1].isspace():
            return False
        if cell[-1] in "\"'}":
            return True
        if re.match(r"\s*\d", after):
            return False
        if not after[:1].strip():
            return True
        # "Pump #A" could be either. It is "Pump" with a comment if "Pump" also occurs alone.
        if cell in self.all_cells and not self.has_warned:
            warn(
                f"line {number}: the text after {shown(cell)} is read as a comment. If the # "
                "belongs to the label, put the label in quotes."
            )
            self.has_warned = True
        return cell in self.all_cells


def _mask_groups(line: str) -> str:
    """Overwrites quoted and bracketed text with underscores, which hides its separators."""
    return _GROUP.sub(lambda match: "_" * len(match[0]), line)


def _split_cells(line: str, preferred: str) -> list[str]:
    """Cuts a line at the first of these that it has: `preferred`, semicolon, tab, comma, space."""
    line = re.sub(r"^\s*\(([^()]*)\),?\s*$", r"\1", line).rstrip()
    masked = _mask_groups(line)
    if re.fullmatch(r"\s*\[.*\],?", masked) or masked.count("[") != masked.count("]"):
        masked = re.sub(r"[\[\]]", " ", masked)  # The line is part of a printed list.
    separator = next((each for each in f"{preferred};\t," if each in masked.strip(" ")), None)
    if separator == "\t" and re.search(r",\t|\d +[-+\d]|\t\t+\S", masked.lstrip("\t")):
        separator = "," if ",\t" in masked else None  # These tabs only line up the columns.
    cells = []
    for span in re.finditer(rf"[^{separator}]*(?:{separator}|$)" if separator else r"\S+", masked):
        inner = span[0].removesuffix(separator or "")
        start = span.start() + len(inner) - len(inner.lstrip())
        cells.append(line[start : start + len(inner.strip())])
    # networkx writes {} after an edge that has no attributes.
    while cells and cells[-1] in ("", "{}"):
        cells.pop()
    if cells:
        cells[-1] = cells[-1].removesuffix(" {}")
    return [
        cell[1:-1].replace('""', '"').strip() if re.fullmatch(r"""(["']).*\1""", cell) else cell
        for cell in cells
    ]


def without_numpy_types(text: str) -> str:
    """Turns ``(np.int64(0), np.int64(1))``, as Python prints such a tuple, into ``(0, 1)``."""
    return re.sub(r"\bnp\.(?:u?int\d+|float\d+|str_)\(([^()]*)\)", r"\1", text)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def counts_up(cells: Array) -> bool:
    """Whether the cells hold 0, 1, 2... or 1, 2, 3..., as row numbers do."""
    try:
        numbers = cells.astype(float)
    except ValueError:
        return False
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def is_heading(cells: list[str]) -> bool:
    """Whether a row holds the names of columns: words, or the ``,0,1,2`` that pandas writes."""
    names = [cell for cell in cells if cell]
    if not names:
        return False
    if cells[0] == "" and names == list(map(str, range(len(names)))):
        return True
    return all(
        re.match(r"[^\W\d]", name) and name.casefold() not in _VALUES_SPELLED_AS_WORDS
        for name in names
    )


def count_heading_rows(rows: Rows) -> int:
    """How many rows of titles and column names stand above the first row with numbers."""
    most = min(len(rows.lines) - 1, _MOST_HEADING_ROWS)
    for index in range(most):
        cells = rows.row(index)
        # A title, such as "Run 3 of May", begins with a word and is not as wide as the table.
        is_title = is_heading(cells[:1]) and len(cells) != rows.widths[-1]
        if not is_title and not is_heading(cells):
            return index
    return most


def split_header(rows: Rows, count: int) -> tuple[list[str], Rows]:
    """The column names among the first `count` rows, if any, and the rows below these.

    The other rows among the first `count` are skipped as titles, with a warning.
    """
    last = rows.row(count - 1) if count else []
    header = last if last and (is_heading(last) or len(last) == rows.widths[count]) else []
    for title in range(count - 1 if header else count):
        warn(f"{rows.place(title)} is taken for a title. Begin it with # to confirm that.")
    return header, rows.below(count)
