"""Reads the key `edges`: a list of pairs, a networkx graph, a file's name, or a function."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from mpiapp.arrays import Array
from mpiapp.errors import InputError
from mpiapp.job.parse import limits, user_files
from mpiapp.job.parse.messages import at, collecting_warnings, shown, warn
from mpiapp.job.parse.network import Network, label_text, sorted_by_label
from mpiapp.job.parse.network_formats import bipartite_labels, from_networkx, read_known_format
from mpiapp.job.parse.user_files import Rows, counts_up, is_number
from mpiapp.job.parse.values import plain
from mpiapp.words import counted

_GIVE_PAIRS = (
    "Give the two ends of one edge on each line. In networkx, "
    "write_edgelist(G, path, data=False) writes that."
)
_IS_A_MATRIX = (
    "this is an adjacency matrix, not a list of edges. Give one pair of sites for each edge: "
    "numpy.argwhere(matrix) makes these pairs."
)
_KONECT_HEADER = re.compile(r"\s*%\s*(sym|asym|bip)\b[ \t,;]*\w*[ \t,;]*$", re.MULTILINE)
_COLUMN_NAME = re.compile(
    r"(source|target|src|dst|dest|destination|from|to|start|end|head|tail|origin|first|second"
    r"|left|right|node|site|vertex|column|col|name|id|[uvijxy])[ _.-]?(node|id|[012abij])?",
    re.IGNORECASE,
)
_NAMES_OF_ENDS = (("source", "target"), ("from", "to"), ("src", "dst"), ("node1", "node2"))


@dataclass(frozen=True, eq=False)
class GraphFunction:
    """A user's function ``(sites, rng)`` that returns a random graph."""

    function: Callable[[int, np.random.Generator], Any]

    def draw(self, sites: int, rng: np.random.Generator, *, simplify: bool) -> Network:
        """Call the function, and refuse anything but a connected graph of `sites` sites."""
        try:
            returned = self.function(sites, rng)
        except Exception as error:
            raise InputError(
                f"the function raised {type(error).__name__}: {error}. It is called as "
                "function(sites, rng), where `rng` is a NumPy Generator, and must return a graph."
            ) from error
        # The remarks on a graph's labels are dropped, since a random graph keeps no labels.
        with at("the function's result"), collecting_warnings(lambda remark: None):
            network = read_graph(returned, Path())
        faults, kept = network.faults, len(network.simplified.labels)
        if not simplify and len(network.labels) != sites:
            raise InputError(
                f"the function returned a graph of {counted(len(network.labels), 'site')}. Make it "
                f"return {sites}. In a list of pairs, a site without an edge does not count."
            )
        if kept != sites:
            raise InputError(
                f"the function returned a graph with {'; '.join(faults) or 'one piece'}, which "
                f"leaves {counted(kept, 'connected site')}. Make it return a connected graph of "
                f"{sites} sites, for example by drawing again until the graph is connected."
            )
        if faults and not simplify:
            raise InputError(
                f"the function returned a graph with {'; '.join(faults)}. Set `simplify = true` "
                "to drop that."
            )
        return network.simplified


def read_edges(value: Any, folder: Path) -> Network | GraphFunction:
    # The view `graph.edges` of networkx can be called too, but is a list of pairs.
    if callable(value) and not isinstance(value, Iterable):
        return GraphFunction(value)
    return read_graph(value, folder)


def read_graph(value: Any, folder: Path) -> Network:
    """Return the graph that `value` holds, or that is in the file it names relative to `folder`."""
    if not isinstance(value, str | Path):
        return _checked(_from_object(value))
    path = user_files.locate(value, folder)
    with at(str(path)):
        content = user_files.read(path)
        if isinstance(content, str):
            return _checked(read_known_format(content) or _from_edge_list(content))
        return _checked(_from_object(content))


def _from_object(value: Any) -> Network:
    if hasattr(value, "is_directed") and hasattr(value, "nodes"):
        return replace(from_networkx(value, value.nodes, ["weight"]), extra_data_is_allowed=True)
    if hasattr(value, "tocoo"):
        raise InputError(_IS_A_MATRIX)
    if hasattr(value, "__array__"):
        table = np.asarray(value)
    else:
        try:
            rows = [[row] if isinstance(row, str) else list(row) for row in value]
        except TypeError:
            rows = []
        if len(set(map(len, rows))) > 1:
            raise InputError("these are not all pairs. Give two sites for each edge.")
        table = np.array([[str(label) for label in row] for row in rows], "T")
    if table.ndim != 2 or not table.size:
        raise InputError(
            f"{shown(value)} is no list of pairs. Give [[0, 1], [1, 2]], the name of a network "
            "file, or a networkx graph."
        )

    def locate_edge(index: int) -> str:
        return f"entry {index + 1}, {shown(table[index].tolist())},"

    if table.dtype.kind == "O":
        table = np.vectorize(str, otypes=[object])(table)
    if table.dtype.kind not in "iufT":
        table = table.astype(str).astype("T")
    network = _from_table(table, list(map(str, getattr(value, "columns", []))), locate_edge)
    _warn_about_labels(network)
    return network


def _from_edge_list(text: str) -> Network:
    rows = user_files.split_rows(text)
    header, body = user_files.split_header(rows, _count_heading_rows(rows))
    konect = _KONECT_HEADER.match(text)
    kind = konect[1] if konect else None
    # Short rows are padded only if the file shows that its further columns are optional. Otherwise
    # rows of unequal length may be lists of neighbours, which must not be read as single edges.
    ends_in_dict = np.strings.startswith(body.cells[np.cumsum(body.widths) - 1], "{")
    has_optional_cells = konect or len(header) > 2 or (body.widths - ends_in_dict == 2).all()
    if has_optional_cells and body.widths.min() >= 2:
        body = body.padded()
    table = body.table(
        f"Lists of neighbours are not read, and a label with a space or a # needs quotes. "
        f"{_GIVE_PAIRS}"
    )
    table, names = _without_index_column(table, header)
    if kind == "bip" and table.shape[1] > 1:
        table = table.copy()
        for column, side in enumerate(("left", "right")):
            table[:, column] = bipartite_labels(side, table[:, column])
    # The header may name further columns, which are empty in every row.
    network = _from_table(table, names[: table.shape[1]], body.place)
    if not re.search(r'"\[|\]"', text) and re.search(r"[\[\]]", "".join(network.labels.tolist())):
        # Sort a label such as x[1] without its outer brackets. Earlier releases did so, and the
        # order of the sites decides the trajectories.
        network = sorted_by_label(network, ignoring="[]")
    _warn_about_labels(network)
    if re.match(r"\s*# Directed graph", text) and not network.has_reverse.all():
        warn("the first line calls the graph directed, but particles hop both ways on every edge.")
    return replace(network, directed=True) if kind == "asym" else network


def _count_heading_rows(rows: Rows) -> int:
    """How many rows stand above the first edge.

    Above labels that are numbers, any text is a heading. Above labels that are words, only the
    usual names of columns are, such as "source,target". A row that holds a site's label never is.
    """
    count = user_files.count_heading_rows(rows)
    first_edge = rows.row(max(count, 1)) if len(rows.lines) > 1 else []
    has_weights = len(first_edge) > 2 and any(map(is_number, first_edge[2:]))
    if not has_weights and not all(map(is_number, filter(None, first_edge))):
        top = (list(filter(None, rows.row(index))) for index in range(max(count, 1)))
        count = next((line for line, cells in enumerate(top, 1) if _names_columns(cells)), 0)
    below = rows.below(count)
    names = {name for index in range(count) for name in rows.row(index) if name}
    is_label = below.widths[0] == 2 and any((below.cells == name).any() for name in names)
    return 0 if is_label and rows.widths[count - 1] == 2 else count


def _names_columns(cells: list[str]) -> bool:
    if cells == ["0", "1"] or (len(cells) > 2 and _named_ends(cells)):
        return True
    return len(cells) > 1 and all(map(_COLUMN_NAME.fullmatch, cells[:2]))


def _named_ends(names: list[str]) -> list[int]:
    """The two columns that are called "source" and "target", or the like, if there are such."""
    names = [plain(name) for name in names]
    for pair in _NAMES_OF_ENDS:
        if set(pair) <= set(names):
            return [names.index(name) for name in pair]
    return []


def _without_index_column(table: Array, header: list[str]) -> tuple[Array, list[str]]:
    """Drops the column of row numbers that pandas and R write. Also returns the columns' names."""
    names = [name for name in header if name]
    if table.shape[1] < 3:
        return table, names
    if names[:1] in (["Unnamed: 0"], ["index"]) and counts_up(table[:, 0]):
        return table[:, 1:], names[1:]
    if len(names) < len(header) and len(names) == table.shape[1]:
        return table, names  # The empty names belong to a spreadsheet's empty margin.
    # The first column holds row numbers if two of these three hold: the header has one name too
    # few, its first cell is empty, and the column counts up by one.
    signs = [len(names) == table.shape[1] - 1, header[:1] == [""], counts_up(table[:, 0])]
    if sum(signs) >= 2:
        return table[:, 1:], names
    return table, names


def _from_table(table: Array, names: list[str], locate_edge: Callable[[int], str]) -> Network:
    """Make a network from a table with one edge in each row.

    `names` holds the names of the columns, and is empty if the table has no header.
    """
    rows, columns = table.shape
    if rows > limits.EDGES:
        raise InputError(f"{rows:,} edges are over the limit of {limits.EDGES:,}. Give fewer.")
    if columns == 2:
        return _from_pairs(table, locate_edge)
    ends = _named_ends(names) if len(names) == columns else []
    if not ends:
        _check_first_columns_are_ends(table, locate_edge)
        ends = [0, 1]
    network = _from_pairs(table[:, ends], locate_edge)
    others = [column for column in range(columns) if column not in ends]
    if len(names) != columns:
        example = f"{locate_edge(0)} is read as an edge between its first two entries"
        return replace(network, extra_data=f"weights or other extra columns ({example})")
    listed = ", ".join(shown(names[column]) for column in others)
    network = replace(network, extra_data=f"weights or other extra columns ({listed})")
    for column in others:
        if plain(names[column]) == "type":  # Gephi writes "Directed" or "Undirected" there.
            kinds = np.strings.lower(table[:, column].astype("T"))
            network = replace(network, directed=kinds == "directed")
    return network


def _check_first_columns_are_ends(table: Array, locate_edge: Callable[[int], str]) -> None:
    """Refuse a table whose first two columns do not seem to be the two ends of each edge.

    An adjacency matrix is an example. With `simplify`, it would be read as a wrong graph.
    """
    rows, columns = table.shape
    if columns < 2:
        raise InputError(f"{locate_edge(0)} has 1 entry, not 2. {_GIVE_PAIRS}")
    if abs(rows - columns) <= 1:
        side = min(rows, columns)
        # The second square leaves out a first row and a first column, which may hold labels.
        for square in (table[-side:, -side:], table[1 - side :, 1 - side :]):
            binary = np.isin(square.astype("T").tolist(), ["0", "1", "0.0", "1.0"]).all()
            if len(square) > 2 and (binary or (square == square.T).all() or side > 5):
                raise InputError(_IS_A_MATRIX)
    if rows == 2 and columns > 3:
        raise InputError(f"it has 2 rows of {columns:,} entries. Transpose it. {_GIVE_PAIRS}")
    if counts_up(table[:, 0]) and not any(is_number(str(cell)) for cell in table[0, 1:3]):
        raise InputError(
            "the first column seems to count the rows. Remove it, or name the columns that hold "
            "the ends of the edges `source` and `target`."
        )


def _from_pairs(pairs: Array, locate_edge: Callable[[int], str]) -> Network:
    if pairs.dtype.kind == "T":
        pairs = _as_integers_if_exact(pairs)
    missing = _is_missing(pairs).any(axis=1)
    if missing.any():
        raise InputError(
            f"{locate_edge(int(missing.argmax()))} lacks a site. Give both ends of the edge."
        )
    if pairs.dtype.kind != "T":
        numbers, edges = np.unique(pairs, return_inverse=True)
        labels = numbers.astype("T")
        if pairs.dtype.kind == "f":
            labels = np.array([label.removesuffix(".0") for label in labels.tolist()], "T")
        return Network(labels, edges.reshape(-1, 2), locate_edge=locate_edge)
    cells: list[str] = pairs.ravel().tolist()
    label_of = _labels_of(set(cells))
    site_of = {label: site for site, label in enumerate(set(label_of.values()))}
    edges = np.array([site_of[label_of[cell]] for cell in cells]).reshape(-1, 2)
    return sorted_by_label(Network(np.array(list(site_of), "T"), edges, locate_edge=locate_edge))


def _as_integers_if_exact(pairs: Array) -> Array:
    """Convert labels from text to integers, which sort much faster, if none is changed by that.

    For example, "07" would become 7, so all labels then stay text.
    """
    try:
        integers = pairs.astype(np.int64)
    except (ValueError, OverflowError):
        return pairs
    return integers if (integers.astype("T") == pairs).all() else pairs


def _is_missing(pairs: Array) -> Array:
    """Mark the cells that name no site: empty ones, and NaN if all cells are numbers.

    Among words, "Nan" is a valid label.
    """
    try:
        return np.asarray(np.isnan(pairs.astype(float)))
    except ValueError:
        return np.asarray(pairs == "")


def _labels_of(cells: set[str]) -> dict[str, str]:
    """The label that each cell stands for. It is the cell's own text, with two exceptions.

    `numpy.savetxt` writes 7 as 7.000000000000000000e+00. And a table with one column of floats
    and one of integers holds the same site as 7.0 and as 7.
    """
    if all(re.fullmatch(r"-?\d\.\d{18}e[-+]\d+", cell) for cell in cells):
        return {cell: repr(float(cell)).removesuffix(".0") for cell in cells}
    if all(map(is_number, cells)):
        floats = {cell: float(cell) for cell in cells if re.search(r"\.|[eE][-+]", cell)}
        whole = {cell: str(int(value)) for cell, value in floats.items() if value.is_integer()}
        twins = {cell: integer for cell, integer in whole.items() if integer in cells}
        # Merge pairs such as 7.0 and 7 into one site only if no other two labels are equal as
        # numbers. If the file also has 1.1 and 1.10, say, then each spelling stays a site of its
        # own.
        if twins and len(cells) - len(twins) == len(set(map(float, cells))):
            warn(
                f"{min(twins)} and {twins[min(twins)]} are read as one site. If they are two, "
                "put a letter before each label."
            )
            return {cell: twins.get(cell, cell) for cell in cells}
    return {cell: label_text(cell) for cell in cells}


def _warn_about_labels(network: Network) -> None:
    """Points out labels in a list of edges that look like typing mistakes."""
    labels = network.labels

    def first_edge_at(site: int) -> str:
        return network.describe_edge(int((network.edges == site).any(axis=1).argmax()))

    try:
        numbers = labels.astype(float)
    except ValueError:
        _warn_about_words(labels.tolist(), first_edge_at)
        return
    if not np.isfinite(numbers).all():
        return
    steps, fractional = np.diff(numbers), numbers % 1 != 0
    if len(equal := np.flatnonzero((steps == 0) & (abs(numbers[1:]) < 2**53))):
        _warn_of_two_sites(*labels[equal[0] : equal[0] + 2].tolist())
    elif 0 < fractional[network.edges].sum() < network.edges.size / 4:
        warn(
            f"{first_edge_at(int(fractional.argmax()))} has a fraction among whole labels, and is "
            "sorted as one. Write 1200 with no point between its thousands."
        )
    elif numbers[0] in (0, 1) and 0 < numbers[-1] - numbers[0] + 1 - len(labels) < len(labels) / 2:
        warn(
            f"no edge has the label {shown(float(numbers[(steps > 1).argmax()] + 1))}, so there "
            "is no such site, and the later sites get lower numbers. `ensemble.labels` gives the "
            "label of each site."
        )
    sites_below, edges_below = len(np.unique(network.edges[1:])), len(network.edges) - 1
    if labels[network.edges[0]].tolist() == [str(sites_below), str(edges_below)]:
        warn(
            f"{network.describe_edge(0)} is read as an edge. If it counts the sites and edges, "
            "remove it."
        )


def _warn_about_words(labels: list[str], first_edge_at: Callable[[int], str]) -> None:
    words = [label for label in labels if not is_number(label)]
    if 0 < len(words) < len(labels) / 2:
        warn(
            f"{first_edge_at(labels.index(words[0]))} has the label {shown(words[0])} among "
            "numbers, so all labels are sorted as words. If that is no edge, remove it."
        )
    elif missing := sorted({"nan", "None", "<NA>", "#N/A"}.intersection(words)):
        warn(
            f"{first_edge_at(labels.index(missing[0]))} has the label {shown(missing[0])}, which "
            "is read as a site. If it marks a missing value, remove such edges."
        )
    spellings: dict[str, str] = {}
    for word in words:
        other = spellings.setdefault(plain(word).rstrip("."), word)
        if other != word:
            _warn_of_two_sites(other, word)
            break


def _warn_of_two_sites(first: str, second: str) -> None:
    warn(f"{shown(first)} and {shown(second)} are two sites. If they are one, spell them alike.")


def _checked(network: Network) -> Network:
    """Refuses a graph without edges, and warns where repeated edges may be meant as weights."""
    if not len(network.edges):
        raise InputError(
            f"the graph has {counted(len(network.labels), 'site')} and no edge. Give its edges."
        )
    _, first, times = np.unique(network.codes, return_index=True, return_counts=True)
    if times.max() > 1:
        warn(
            f"{network.describe_edge(first[times.argmax()])} is repeated, and counts once: a "
            "particle hops to every neighbour with the same probability."
        )
    both_ways, one_way = network.has_reverse & ~network.is_loop, ~network.has_reverse
    if both_ways.any() and one_way.any() and not np.any(network.directed):
        warn(
            f"{network.describe_edge(int(both_ways.argmax()))} is listed in both directions, and "
            f"{network.describe_edge(int(one_way.argmax()))} in one. Particles hop both ways "
            "along every edge."
        )
    return network
