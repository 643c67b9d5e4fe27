"""A list of pairs, an edge file or a networkx graph becomes a checked graph."""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from mpiapp.arrays import Array
from mpiapp.errors import InputError
from mpiapp.job.parse import limits, user_files
from mpiapp.job.parse.messages import at, doubt, shown
from mpiapp.job.parse.user_files import Rows, is_number
from mpiapp.job.parse.values import plain
from mpiapp.physics.lattice import Lattice, graph

Place = Callable[[int], str]
"""Names an edge, by its position, at the start of a sentence."""

_WRITE = "In networkx, write_edgelist(G, path, data=False) writes that."
_PAIRS = f"Give the two ends of one edge on each line. {_WRITE}"
_MATRIX = (
    "this is an adjacency matrix, not a list of edges. Give one pair of sites for each edge: "
    "numpy.argwhere(matrix) makes these pairs."
)
_EQUAL = "Edges have no weights here, since every neighbour is equally likely."
_OTHER_FORMATS = re.compile(r"\s*(<\?xml|<graphml|<gexf|graph\s*\[|\*vertices|Creator |\{)", re.I)
_COLUMN_NAME = re.compile(
    r"(source|target|src|dst|dest|destination|from|to|start|end|head|tail|origin|first|second"
    r"|left|right|node|site|vertex|column|col|name|id|[uvijxy])[ _.-]?(node|id|[012abij])?",
    re.I,
)


def read_graph(value: Any, folder: Path) -> Lattice:
    if isinstance(value, str | Path):
        path = user_files.locate(value, folder)
        with at(str(path)):
            found = user_files.read(path)
            return _graph(*_edges_in(found)) if isinstance(found, Rows) else _from_pairs(found)
    if hasattr(value, "is_directed") and hasattr(value, "nodes"):
        return _from_networkx(value)
    if hasattr(value, "tocoo"):
        raise InputError(_MATRIX)
    return _from_pairs(value)


def _from_networkx(network: Any) -> Lattice:
    for site in (site for site, degree in network.degree if not degree):
        raise InputError(
            f"the site {shown(site)} has no edge, so the graph is in several pieces. "
            "Remove that site, or connect it."
        )
    if network.is_directed():
        for a, b in (edge for edge in network.edges() if not network.has_edge(*edge[::-1])):
            raise InputError(
                f"the graph is directed: no edge leads back from {shown(b)} to {shown(a)}. "
                "Particles hop both ways along an edge; pass G.to_undirected()."
            )
    if len({weight for *_, weight in network.edges(data="weight", default=1)} - {1}):
        doubt(f"the graph's weights are ignored. {_EQUAL} Pass G.edges() to confirm that.")
    return _from_pairs(list(network.edges()))


def _from_pairs(pairs: Any) -> Lattice:
    if hasattr(pairs, "__array__"):
        table = np.asarray(pairs)
    else:
        try:
            rows = [[row] if isinstance(row, str) else list(row) for row in pairs]
        except TypeError:
            rows = []
        if len(set(map(len, rows))) > 1:
            raise InputError(f"these are not all pairs. Give two sites for each edge. {_EQUAL}")
        table = np.array([[str(label) for label in row] for row in rows], "T")
    if table.ndim != 2 or not table.size:
        raise InputError(
            f"{shown(pairs)} is no list of pairs. Give [[0, 1], [1, 2]], the name of an edge "
            "file, or a networkx graph."
        )
    return _graph(table, lambda index: f"entry {index + 1}, {shown(table[index].tolist())},")


def _edges_in(rows: Rows) -> tuple[Array, Place]:
    if _OTHER_FORMATS.match(rows.text):
        raise InputError(f"this is GraphML, GML, Pajek or JSON, not a list of edges. {_PAIRS}")
    header, body = user_files.split_header(rows, _count_headings(rows))
    for index in np.flatnonzero(body.widths > 2)[:1]:
        if body.row(index)[-1].startswith("{"):
            raise InputError(f"{body.place(index)} has weights or other data. {_EQUAL} {_PAIRS}")
    table = body.table(
        f"Weights and lists of neighbours are not read, and a label with a space needs quotes. "
        f"{_PAIRS}"
    )
    named = [name for name in header if name]
    indexed = len(named) == 2 or named[:1] in (["Unnamed: 0"], ["index"])
    if table.shape[1] == 3 and indexed and (len(named) < len(header) or _counts(table[:, 0])):
        table = table[:, 1:]
    return table, body.place


def _count_headings(rows: Rows) -> int:
    """Text above numbers, or the usual names of columns above words; but never a site's label."""
    count = user_files.count_headings(rows)
    if len(rows.lines) > 1 and not all(map(is_number, filter(None, rows.row(max(count, 1))))):
        top = (list(filter(None, rows.row(index))) for index in range(max(count, 1)))
        count = next((line for line, cells in enumerate(top, 1) if _names_columns(cells)), 0)
    below = rows.below(count)
    names = {name for index in range(count) for name in rows.row(index) if name}
    is_label = below.widths[0] == 2 and any((below.cells == name).any() for name in names)
    return 0 if is_label and rows.widths[count - 1] == 2 else count


def _names_columns(cells: list[str]) -> bool:
    return cells == ["0", "1"] or (len(cells) > 1 and all(map(_COLUMN_NAME.fullmatch, cells[:2])))


def _counts(column: Array) -> bool:
    numbers = np.arange(len(column))
    return any((column == (numbers + first).astype("T")).all() for first in (0, 1))


def _graph(table: Array, place: Place) -> Lattice:
    _check_shape(table, place)
    labels, ends = _numbered(table, place)
    for loop in np.flatnonzero(ends[:, 0] == ends[:, 1])[:1]:
        raise InputError(
            f"{place(loop)} is a self-loop, and a hop along it would move nothing. Remove it; "
            "to slow a site down, use `site_rates`."
        )
    if not 3 <= len(labels) <= limits.SITES:
        raise InputError(
            f"the graph has {len(labels):,} sites. Give from 3 to the limit of {limits.SITES:,}."
        )
    _check_connected(ends, labels, place)
    _doubt_repeats(ends, len(labels), place)
    if table[0].astype("T").tolist() == [str(len(np.unique(ends[1:]))), str(len(ends) - 1)]:
        doubt(f"{place(0)} is read as an edge. If it counts the sites and edges, remove it.")
    return graph(ends)


def _check_shape(table: Array, place: Place) -> None:
    rows, columns = table.shape
    if rows > limits.EDGES:
        raise InputError(f"{rows:,} edges are over the limit of {limits.EDGES:,}. Give fewer.")
    if columns == 2:
        return
    if columns > 2 and abs(rows - columns) <= 1:
        side = min(rows, columns)
        for square in (table[-side:, -side:], table[1 - side :, 1 - side :]):
            bits = np.isin(square.astype("T").tolist(), ["0", "1", "0.0", "1.0"]).all()
            if len(square) > 2 and (bits or (square == square.T).all()):
                raise InputError(_MATRIX)
    cause = f"Weights and other extra columns are not read. {_EQUAL} " * (columns > 2)
    raise InputError(f"{place(0)} has {user_files.entries(columns)}, not 2. {cause}{_PAIRS}")


def _numbered(table: Array, place: Place) -> tuple[Array, Array]:
    """The labels in order, as numbers if all are numbers, and each edge as two positions there."""
    if table.dtype.kind not in "iuf":
        table = _as_labels(table.astype(str).astype("T") if table.dtype.kind != "T" else table)
    words = table.dtype.kind == "T"
    for index in np.flatnonzero((table == "" if words else ~np.isfinite(table)).any(axis=1))[:1]:
        raise InputError(f"{place(index)} lacks a site. Give both ends of the edge.")
    if words:
        return _by_words(table, place)
    labels, ends = np.unique(table, return_inverse=True)
    if 0 < (broken := table % 1 != 0).sum() < table.size / 4:
        doubt(
            f"{place(int(broken.any(axis=1).argmax()))} has a fraction among whole labels, and is "
            "sorted as one. Write 1200 with no point between its thousands."
        )
    elif labels[0] in (0, 1) and 0 < labels[-1] - labels[0] + 1 - len(labels) < len(labels) / 2:
        first = shown((labels[(np.diff(labels) > 1).argmax()] + 1).item())
        doubt(
            f"no edge has the label {first}, so there is no such site, and later ones move up. "
            "Number the sites without gaps to keep their numbers."
        )
    return labels, ends.reshape(-1, 2)


def _by_words(table: Array, place: Place) -> tuple[Array, Array]:
    words = [unicodedata.normalize("NFC", word) for word in table.ravel().tolist()]
    ordered = _in_order(set(words))
    odd = [word for word in ordered if not is_number(word)]
    if 0 < len(odd) < len(ordered) / 2:
        doubt(
            f"{place(words.index(odd[0]) // 2)} has the label {shown(odd[0])} among numbers, so "
            "all labels are sorted as words. If that is no edge, remove it."
        )
    spellings: dict[str, str] = {}
    for word in odd:
        if (other := spellings.setdefault(plain(word).rstrip("."), word)) != word:
            doubt(f"{shown(other)} and {shown(word)} are two sites. For one, spell them alike.")
            break
    position = {word: index for index, word in enumerate(ordered)}
    return np.array(ordered, "T"), np.array([position[word] for word in words]).reshape(-1, 2)


def _as_labels(table: Array) -> Array:
    for kind in (np.int64, np.uint64, float):
        try:
            numbers = table.astype(kind)
        except (ValueError, OverflowError):
            continue
        # Python reads 1_2 as 12, and a double would merge long labels.
        exact = kind is not float or not (abs(numbers) >= 2**53).any()
        return numbers if exact and (np.strings.find(table, "_") < 0).all() else table
    return table


def _in_order(words: set[str]) -> list[str]:
    """The coordinates that label networkx's grids sort as numbers too."""
    parts = {word: word.strip("()").split(", ") for word in words}
    if all(is_number(part) for each in parts.values() for part in each):
        return sorted(words, key=lambda word: (list(map(Decimal, parts[word])), word))
    return sorted(words)


def _check_connected(ends: Array, labels: Array, place: Place) -> None:
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(ends), bool), tuple(ends.T)), shape=(len(labels),) * 2)
    pieces, piece = csgraph.connected_components(links, directed=False)
    if pieces > 1:
        sizes = np.bincount(piece)
        stray = int((piece[ends[:, 0]] != sizes.argmax()).argmax())
        alone = stray == 0 and int(sizes[piece[ends[0, 0]]]) == 2
        header = " If that is a header, begin it with #." * alone
        raise InputError(
            f"the graph is in {pieces} pieces, between which no particle can pass: {place(stray)} "
            f"is cut off from the largest, of {sizes.max():,} sites. Keep one piece, or connect "
            f"them.{header}"
        )


def _doubt_repeats(ends: Array, sites: int, place: Place) -> None:
    """Every edge once, or every edge in both directions, is plain. Anything else may mean more."""
    forth, back = ends[:, 0] * sites + ends[:, 1], ends[:, 1] * sites + ends[:, 0]
    _, first, times = np.unique(forth, return_index=True, return_counts=True)
    if times.max() > 1:
        doubt(f"{place(first[times.argmax()])} is repeated, and counts once. {_EQUAL}")
    both = np.isin(back, forth)
    if both.any() and not both.all():
        doubt(
            f"{place(int(both.argmax()))} is listed in both directions, and "
            f"{place(int(both.argmin()))} in one. Particles hop both ways along every edge."
        )
