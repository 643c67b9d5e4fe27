"""Files that users bring become text, rows of cells, or numbers, however they were saved."""

import codecs
import gzip
import io
import re
import zlib
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError

import numpy as np

from mpiapp.arrays import Array, Floats
from mpiapp.errors import InputError
from mpiapp.job.parse import limits
from mpiapp.job.parse.messages import doubt, shown
from mpiapp.job.parse.slips import USE_A_POINT
from mpiapp.paths import user_path

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What comes along, unseen, with text that was pasted from a web page or joined from two files.
_INVISIBLE = str.maketrans("\u00a0\u2009\u202f\u3000", "    ", "\ufeff\u200b\x1a")
UNDECODED = re.compile("[\udc80-\udcff]")

_PLAIN = re.compile(r"([\w.+-]+)(?:([ ,;\t])([\w.+-]+)(?: \{\})?)?\n?")
"""Nearly every line of a large file, which needs none of the care in `_cells`."""
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"
"""It begins a comment, but not in a spreadsheet's error value."""
_COMMENT = re.compile(rf"\s*({_HASH}|%|//|```|sep=.$)")
_GROUP = re.compile(r""""(?:[^"]|"")*"|(?<!\w)'[^']*'(?!\w)|\([^()]*\)|\{.*\}""")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_NO_VALUE = {"nan", "na", "n/a", "null", "none", "inf", "infinity", "true", "false"}
_CHUNK = 2**16


def decode(data: bytes) -> str:
    """Text with plain line ends. Bytes of an unknown code page stay escaped; see `as_western`."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text, in UTF-8.")
    return re.sub("\r\n?", "\n", text).translate(_INVISIBLE)


def as_western(text: str) -> str:
    return UNDECODED.sub(
        lambda match: match[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def locate(name: str | Path, folder: Path) -> Path:
    """A file that a job names, from the job's `folder`."""
    return folder / user_path(name)


@dataclass(frozen=True)
class Rows:
    """The lines of a text file that are neither blank nor comments, cut into cells."""

    cells: Array
    """All of them, in one flat array of strings."""
    widths: Array
    lines: Array
    """The number of each row's line in the file."""
    text: str

    def row(self, index: int) -> list[str]:
        start = int(self.widths[:index].sum())
        return list(self.cells[start : start + self.widths[index]].tolist())

    def below(self, rows: int) -> "Rows":
        start = int(self.widths[:rows].sum())
        return Rows(self.cells[start:], self.widths[rows:], self.lines[rows:], self.text)

    def place(self, index: int) -> str:
        """A row's line, with its text, for a message."""
        line = int(self.lines[index])
        typed = self.text.split("\n", line)[line - 1].strip().replace("\t", " ")
        return f"line {line}, {shown(typed)},"

    def table(self, remedy: str) -> Array:
        """The cells in two dimensions, without the empty columns of a spreadsheet's margin."""
        usual = np.bincount(self.widths).argmax()
        for odd in np.flatnonzero(self.widths != usual)[:1]:
            raise InputError(
                f"{self.place(odd)} has {entries(self.widths[odd])} where others have {usual}. "
                + remedy
            )
        table = self.cells.reshape(len(self.widths), usual)
        return table[:, (table != "").any(axis=0).argmax() :]


def read(path: Path) -> Array | Rows:
    """The array in a ``.npy`` file, or the rows of a text file. Either may be gzipped."""
    try:
        with path.open("rb") as file:
            packed = file.peek(2).startswith(b"\x1f\x8b")
            source = gzip.GzipFile(fileobj=file) if packed else file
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
    if data.startswith(b"PK\x03\x04"):
        raise InputError("this is a workbook or an archive. Save the one table as CSV or .npy.")
    if not data.startswith(b"\x93NUMPY"):
        return _rows(as_western(decode(bytes(data))))
    try:
        return np.asarray(np.load(io.BytesIO(data)))
    except (ValueError, EOFError, MemoryError, SyntaxError, TokenError) as error:
        raise InputError(f"cannot read it ({error}). Save a plain array of numbers.") from None


def _rows(text: str) -> Rows:
    # Python's strings would take four times the memory, so they are packed as they come.
    pieces, pending = [], list[str]()
    widths, lines = array("q"), array("q")
    for number, match in enumerate(re.finditer(r".*\n?", text), 1):
        line = match[0]
        if plain := _PLAIN.fullmatch(line):
            cells = [plain[1], plain[3]] if plain[3] else [plain[1]]
        elif not _COMMENT.match(line):
            cells = _cells(line)
        else:
            if lines and re.match(r"#[^\W\d]", line):
                doubt(f"line {number} is a comment. If it holds data, put {shown('#')} in quotes.")
            continue
        if cells:
            pending += cells
            widths.append(len(cells))
            lines.append(number)
        if len(pending) > _CHUNK:
            pieces.append(np.array(pending, "T"))
            pending = []
    if not lines:
        raise InputError("it holds no data. Give a file with one entry on each line.")
    flat = np.concatenate([*pieces, np.array(pending, "T")])
    return Rows(flat, np.array(widths), np.array(lines), text)


def _cells(line: str) -> list[str]:
    """Cuts at semicolons, or else tabs, commas or spaces. Quotes and brackets hold together."""
    line = re.sub(r"^\s*\(([^()]*)\),?\s*$", r"\1", line)
    masked = _GROUP.sub(lambda match: "_" * len(match[0]), line)
    masked = re.sub(
        rf"(?<=[\s\d,;]){_HASH}.*|\s+$|[\[\]]", lambda match: " " * len(match[0]), masked
    )
    mark = next((each for each in ";\t," if each in masked.strip(" ")), None)
    if mark == "\t" and re.search(r",\t|\d +[-+\d]|\t\t+\S", masked.lstrip("\t")):
        mark = "," if ",\t" in masked else None  # These tabs only line up the columns.
    spans = re.finditer(rf"[^{mark}]*(?:{mark}|$)" if mark else r"\S+", masked)
    cells = []
    for span in spans:
        inner = span[0].removesuffix(mark or "")
        start = span.start() + len(inner) - len(inner.lstrip())
        cells.append(line[start : start + len(inner.strip())])
    while cells and cells[-1] in ("", "{}"):
        cells.pop()
    if cells and cells[-1].endswith(" {}"):
        cells[-1] = cells[-1].removesuffix(" {}")
    return [
        cell[1:-1].replace('""', '"').strip() if re.fullmatch(r"""(["']).*\1""", cell) else cell
        for cell in cells
    ]


def entries(count: int) -> str:
    return f"{count} {'entry' if count == 1 else 'entries'}"


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_heading(cells: list[str]) -> bool:
    """Whether a row names columns. pandas numbers them, after an empty cell for its index."""
    if not (named := [cell for cell in cells if cell]):
        return False
    if cells[0] == "" and named == list(map(str, range(len(named)))):
        return True
    return all(re.match(r"[^\W\d]", cell) and cell.casefold() not in _NO_VALUE for cell in named)


def count_headings(rows: Rows) -> int:
    """How many rows of text stand above the first numbers."""
    most = min(len(rows.lines) - 1, 10)
    return next((index for index in range(most) if not _is_text(rows, index)), most)


def split_header(rows: Rows, count: int) -> tuple[list[str], Rows]:
    """The header among the first `count` rows, if any, and the rest. A title gets a doubt."""
    last = rows.row(count - 1) if count else []
    header = last if last and (is_heading(last) or len(last) == rows.widths[count]) else []
    for title in range(count - bool(header)):
        doubt(f"{rows.place(title)} is taken for a title. Begin it with # to confirm that.")
    return header, rows.below(count)


def _is_text(rows: Rows, index: int) -> bool:
    cells = rows.row(index)
    # A title may hold numbers, but then it is no row of this table.
    title = is_heading(cells[:1]) and cells[0] and len(cells) != rows.widths[-1]
    return bool(title) or is_heading(cells)


def read_numbers(path: Path, *, whole: bool) -> Floats:
    """One row or one column of a file, or else its whole table. A `whole` number has no comma."""
    rows = read(path)
    if not isinstance(rows, Rows):
        return as_numbers(rows)
    header, rows = split_header(rows, count_headings(rows))
    name = rows.row(0)[0]
    if len(rows.lines) == 1 and rows.widths[0] > 1 and (is_heading([name]) or not name):
        if not name or re.search(r"\d", name):
            doubt(
                f"{rows.place(0)} begins with a cell that is no site. Delete it, or write a number."
            )
        rows = Rows(rows.cells[1:], rows.widths - 1, rows.lines, rows.text)
    table = rows.table(f"Give one row or one column, with no gaps. {USE_A_POINT}")
    try:
        numbers = np.strings.replace(table, "\N{MINUS SIGN}", "-").astype(float)
    except ValueError:
        (row, _), cell = next(each for each in np.ndenumerate(table) if not is_number(each[1]))
        comma = re.fullmatch(r"[-+.\d]+[ ,]\d+", cell)
        remedy = USE_A_POINT if comma else "Write a number, or begin a comment with #."
        what = f"holds {shown(cell)}, which is not a number" if cell else "has an empty cell"
        raise InputError(f"{rows.place(row)} {what}. {remedy}") from None
    body = rows.text.split("\n", int(rows.lines[0]) - 1)[-1]
    for cause in _ambiguities(re.sub("#.*", "", body), table, whole, bool(header)):
        raise InputError(f"{cause}. {USE_A_POINT}")
    if table.shape[1] == 1 and (gap := re.search(r"\n[ \t,;]*\n(?=\s*\d)", body)):
        line = rows.lines[0] + 1 + body.count("\n", 0, gap.start())
        doubt(f"line {line} is blank, and is no site. For an empty site, write 0.")
    if len(header) == 2 and table.shape[1] == 1 and header[0] and _counts(numbers[:, 0]):
        raise InputError(f"the column {shown(header[1])} is empty. Give a number for each site.")
    if not header and table.shape[1] == 1 and table[0, 0] == "0" and path.suffix == ".csv":
        doubt(
            f"the 0 on line {rows.lines[0]} is read as the first site, but pandas writes such a "
            "header. Give the column a name, such as m, on the first line."
        )
    return _without_index(numbers, header).squeeze()


def _ambiguities(body: str, table: Array, whole: bool, header: bool) -> Iterator[str]:
    if re.search(r"\d, ", body) and (tight := re.search(r"\d+,\d+", body)):
        yield f"{tight[0]} could be one number or two"
    bare = table.shape[1] == 2 and not (whole or header or "." in body)
    if bare and (tight := re.search(r"\d+,\d+", body)):
        yield f"{tight[0]} could be one number or two columns"
    pointed = re.search(r"(?<![\d.])[1-9]\d{0,2}\.\d{3}(?![\deE])", body)
    if whole and pointed and np.strings.isdecimal(table).any():
        yield f"the point in {pointed[0]} could part the thousands"


def _counts(numbers: Floats) -> bool:
    return numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _without_index(numbers: Floats, header: list[str]) -> Floats:
    """Drops a column, or a row, that only counts the sites."""
    rows, columns = numbers.shape
    announced = len(header) == columns - 1 > 0 or (len(header) == columns and header[0] == "")
    if columns > 1 and (announced or (columns == 2 and rows > 2)) and _counts(numbers[:, 0]):
        return numbers[:, 1:]
    return numbers[1:] if rows == 2 < columns and _counts(numbers[0]) else numbers


def as_numbers(values: object) -> Floats:
    """A list, or an array of NumPy, pandas or xarray by position, without axes of length 1."""
    try:
        given = np.asanyarray(values if hasattr(values, "__len__") else list(values))  # type: ignore[call-overload]
        if given.dtype.kind not in "iufO":
            raise TypeError
        return np.asarray(np.ma.filled(given.astype(float), np.nan)).squeeze()
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{shown(values)} is no list of numbers. Give a number for each site, or a file's name."
        ) from None
