"""Edge lists, and tables of the edges' losses."""

from collections import Counter
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from jblotto.errors import InputError, note
from jblotto.files.allocations import counts_rows, is_bookkeeping
from jblotto.files.disk import PathLike
from jblotto.files.layout import key_of
from jblotto.files.numbers import is_number
from jblotto.files.table import Table, read_table

_TAILS, _HEADS = ("from", "source"), ("to", "target")


class EdgeList(NamedTuple):
    """Edges in the order of the file. One with no name of its own is called "from->to"."""

    pairs: list[tuple[str, str]]
    names: list[str]

    def node(self, name: str) -> str:
        """Return the node that the user means, whatever the case, or the name unchanged."""
        nodes = {node for pair in self.pairs for node in pair}
        alike = [node for node in nodes if key_of(node) == key_of(name)]
        return alike[0] if name not in nodes and len(alike) == 1 else name


def arrow(pair: Sequence[object]) -> str:
    """Return the name of an edge that has none of its own."""
    return f"{pair[0]}->{pair[1]}"


def _edge_columns(table: Table, columns: Sequence[str] | None) -> list[int]:
    if columns:
        if len(columns) not in (2, 3):
            raise InputError(
                "for an edge list, `columns` takes the from and to columns, and perhaps the name's"
            )
        return table.select(columns)
    found = [table.headed(*_TAILS), table.headed(*_HEADS), table.headed("name")]
    if found[0] is not None and found[1] is not None:
        return [column for column in found if column is not None]
    # Without a header, the ends are the two columns that share nodes.
    cells = {column: set(table.texts(column, required=False)) for column in table.used}
    pairs = [
        (a, b)
        for a in cells
        for b in cells
        if a < b and (len(cells) == 2 or (cells[a] & cells[b]) - {""})
    ]
    if table.header or len(pairs) != 1 or _first_row_stands_alone(table, pairs[0]):
        raise InputError(
            f"{table.path} has no columns headed from and to, or source and target; name them "
            "with `columns`"
        )
    names = [
        c
        for c in cells
        if c not in pairs[0] and len(cells[c]) == len(table) and not any(map(is_number, cells[c]))
    ]
    return [*pairs[0], *names[:1]]


def _first_row_stands_alone(table: Table, ends: tuple[int, int]) -> bool:
    tails, heads = (table.texts(column, required=False) for column in ends)
    return len(table) > 1 and not {tails[0], heads[0]} & {*tails[1:], *heads[1:]}


def _one_spelling(path: PathLike, tails: list[str], heads: list[str]) -> list[tuple[str, str]]:
    """Join nodes that differ only in case or spacing, unless the file uses them as distinct."""
    spellings: dict[str, list[str]] = {}
    for node, _ in Counter(tails + heads).most_common():
        spellings.setdefault(key_of(node), []).append(node)
    passed, pairs = set(tails) & set(heads), set(zip(tails, heads, strict=True))
    usual: dict[str, str] = {}
    for alike in (alike for alike in spellings.values() if len(alike) > 1):
        distinct = set(alike) <= passed or pairs & set(permutations(alike, 2))
        note(
            "%s: took %s as %s",
            path,
            " and ".join(map(repr, alike)),
            "distinct nodes" if distinct else "one node",
        )
        usual |= {} if distinct else dict.fromkeys(alike, alike[0])
    return [
        (usual.get(tail, tail), usual.get(head, head))
        for tail, head in zip(tails, heads, strict=True)
    ]


def read_edges(path: PathLike, columns: Sequence[str] | None = None) -> EdgeList:
    """Read a table with the columns from and to, or source and target, and perhaps name."""
    named = {key_of(name) for name in columns or () if not name.isdecimal()}

    def is_header(keys: set[str]) -> bool:
        return named <= keys if named else bool(keys & set(_TAILS) and keys & set(_HEADS))

    table = read_table(path, is_header=is_header)
    chosen = _edge_columns(table, columns)
    pairs = _one_spelling(path, table.texts(chosen[0]), table.texts(chosen[1]))
    given = table.texts(chosen[2], required=False) if len(chosen) > 2 else [""] * len(pairs)
    names = [name or arrow(pair) for name, pair in zip(given, pairs, strict=True)]
    table.note_unread(chosen)
    return EdgeList(pairs, names)


def read_losses(
    path: PathLike, edges: EdgeList, needed: np.ndarray, decimal: str | None = None
) -> np.ndarray:
    """Read a (rounds, edges) table. An edge that is not `needed` may lack a column, and gets 0."""
    arrows = list(map(arrow, edges.pairs))
    keys = {key_of(name) for name in (*edges.names, *arrows)}
    words = {key for key in keys if not is_number(key)}
    table = read_table(
        path,
        decimal,
        lambda row: len(row & words) >= min(2, len(arrows)) or set(map(key_of, edges.names)) <= row,
    )
    if table.header:
        columns = _headed_columns(table, edges, needed)
    else:
        ordered = table.numeric
        if len(ordered) == len(arrows) + 1 and counts_rows(
            table.numbers(ordered, lenient=True)[:, 0]
        ):
            ordered = ordered[1:]
        if len(ordered) != len(arrows):
            raise InputError(
                f"{path} has {len(ordered)} columns of numbers for {len(arrows)} edges; head "
                "each with its edge's name or from->to"
            )
        note("%s: there is no header, so the columns are taken in the order of the edges", path)
        columns = dict(enumerate(ordered))
    losses = np.zeros((len(table), len(arrows)))
    losses[:, list(columns)] = table.numbers(list(columns.values()))
    table.note_unread(list(columns.values()))
    return losses


def _headed_columns(table: Table, edges: EdgeList, needed: np.ndarray) -> dict[int, int]:
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for column, name in enumerate(table.header or ()):
        exact.setdefault(name, []).append(column)
        loose.setdefault(key_of(name), []).append(column)
    columns: dict[int, int] = {}
    for edge in np.flatnonzero(needed).tolist():
        name, ends = edges.names[edge], arrow(edges.pairs[edge])
        found = (
            exact.get(name) or exact.get(ends) or loose.get(key_of(name)) or loose.get(key_of(ends))
        )
        if not found:
            spare = [name for name in exact if name and not is_bookkeeping(name)]
            raise InputError(
                f"{table.path} has no column for the edge {name!r}; its headers begin "
                f"{', '.join(spare[:6])}"
            )
        if len(found) > 1:
            raise InputError(
                f"{table.path} has {len(found)} columns for {name!r}; give each edge a name and "
                "a column of its own"
            )
        columns[edge] = found[0]
    if shared := [column for column, count in Counter(columns.values()).items() if count > 1]:
        raise InputError(
            f"{table.path}: {table.label(shared[0])} fits more than one edge; give each edge a "
            "name of its own"
        )
    return columns
