"""From a file of links to the edges that routes may take."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from jblotto.errors import InputError, first_few, note, unknown
from jblotto.files.disk import PathLike, read_unzipped
from jblotto.graphs.orientation import Link, toward_sink
from jblotto.tables.grid import grid_in
from jblotto.tables.kinds import FORMATS
from jblotto.tables.layout import key_of
from jblotto.tables.network_formats import Published, published_in, require_few_lines
from jblotto.tables.numbers import is_number
from jblotto.tables.table import Table, table_of
from jblotto.tables.workbooks import file_and_sheet, is_workbook

_ENDS = [
    *product(("from", "source"), ("to", "target")),
    ("fromnodeid", "tonodeid"),  # SNAP's.
    ("init node", "term node"),  # TNTP's.
]
_MOST_COLUMNS_TO_GUESS = 20
_INFINITE = re.compile(r"(?i)\+?(inf|infinity|∞)")


class EdgeList(NamedTuple):
    """A network's edges. One with no name of its own is called "from->to"."""

    pairs: list[Link]
    names: list[str]
    source: str
    sink: str
    places: Sequence[int] | None  # Each one's place among the file's links, if that is known.
    links_in_file: int | None = None
    two_way: bool = False  # Whether the file's links have no direction.

    def spellings(self, edge: int) -> list[str]:
        """Return the headers that an edge's losses may have, the surest first."""
        name, pair = self.names[edge], self.pairs[edge]
        if not self.two_way:
            return [name, arrow(pair)]
        return [name, name.replace(arrow(pair), arrow(pair[::-1])), arrow(pair), arrow(pair[::-1])]


def arrow(pair: Sequence[object]) -> str:
    """Return the name of an edge that has none of its own."""
    return f"{pair[0]}->{pair[1]}"


def read_edges(
    path: PathLike,
    source: str,
    sink: str,
    *,
    columns: Sequence[str] | None = None,
    orient: str | None = None,
    decimal: str | None = None,
) -> EdgeList:
    """Read a network. With `orient`, "hops" or a column, its links are led toward the sink."""
    content = read_unzipped(file_and_sheet(path)[0])
    published = published_in(content, path)
    network = published or Published(_plain_table(content, path, columns, decimal), None)
    table = network.table
    chosen = _edge_columns(table, columns, is_published=published is not None)
    links = list(zip(table.texts(chosen[0]), table.texts(chosen[1]), strict=True))
    if not published:
        links = _one_spelling(path, links)
    nodes = dict.fromkeys(node for link in links for node in link)
    source, sink = _node("source", source, nodes), _node("sink", sink, nodes)

    def may_pass(node: str) -> bool:
        return node in (source, sink) or int(node) >= network.first_thru_node

    kept = dict(enumerate(links))
    if network.first_thru_node > 1 and chosen[:2] == [0, 1]:
        kept = {place: link for place, link in kept.items() if all(map(may_pass, link))}
        note("%s: routes pass through no zone below node %d", path, network.first_thru_node)
    measured = [] if orient in (None, "hops") else table.select([str(orient)])
    two_way = network.is_directed is False
    if two_way and network.is_in_order:  # SNAP lists some undirected networks in both directions.
        first = {frozenset(link): place for place, link in reversed(kept.items())}
        kept = {place: kept[place] for place in sorted(first.values())}
    if orient is not None:
        if network.is_directed is None:
            two_way = set(links).isdisjoint((head, tail) for tail, head in links if tail != head)
        kept = _oriented(table, kept, measured, source, sink, two_way=two_way)
    elif two_way:
        raise InputError(f"{path} is undirected; give `orient='hops'`, or a column of lengths")
    if not published:
        table.note_unread([*chosen, *measured])

    given = table.texts(chosen[2], required=False) if len(chosen) > 2 else [""] * len(links)
    names = [given[place] or arrow(link) for place, link in kept.items()]
    if published:
        names = _told_apart(names, list(kept.values()))
    places = list(kept) if network.is_in_order else None
    return EdgeList(list(kept.values()), names, source, sink, places, len(links), two_way)


def _plain_table(
    content: bytes, path: PathLike, columns: Sequence[str] | None, decimal: str | None
) -> Table:
    require_few_lines(path, 0 if is_workbook(content) else content.count(b"\n"))
    named = {key_of(name) for name in columns or () if not name.isdecimal()}

    def is_header(keys: set[str]) -> bool:
        return named <= keys if named else any(set(ends) <= keys for ends in _ENDS)

    return table_of(path, grid_in(content, path), decimal, is_header)


def _edge_columns(table: Table, columns: Sequence[str] | None, *, is_published: bool) -> list[int]:
    """Return the columns of the two ends, and of the name if there is one."""
    if columns:
        if len(columns) not in (2, 3):
            raise InputError(
                "for an edge list, `columns` takes the from and to columns, and perhaps the name's"
            )
        return table.select(columns)
    name_column = table.headed("name")
    name = [] if name_column is None else [name_column]
    has_unnamed_ends = table.header is not None and table.header[:2] == ["", ""]
    if not (has_unnamed_ends and is_published):
        for ends in _ENDS:
            if all(table.headed(end) is not None for end in ends):
                return table.select(ends) + name
    if is_published:
        return [0, 1, *name]
    if not table.header and (guessed := _columns_that_share_nodes(table)):
        return guessed
    raise InputError(
        f"{table.path} has no columns headed from and to, or source and target; if each of its "
        f"rows is one link, name them with `columns`, and if not, convert it ({FORMATS})"
    )


def _columns_that_share_nodes(table: Table) -> list[int] | None:
    """Without a header, the ends are the only two columns that have nodes in common."""
    if len(table.used) > _MOST_COLUMNS_TO_GUESS:
        return None
    texts = {column: table.texts(column, required=False) for column in table.used}
    cells = {column: set(each) for column, each in texts.items()}
    pairs = [
        (a, b) for a, b in combinations(cells, 2) if len(cells) == 2 or cells[a] & cells[b] - {""}
    ]
    if len(pairs) != 1:
        return None
    tails, heads = (texts[column] for column in pairs[0])
    may_be_a_header = not all(map(is_number, (tails[0], heads[0])))
    if may_be_a_header and len(table) > 1 and not {tails[0], heads[0]} & {*tails[1:], *heads[1:]}:
        return None
    names = [
        column
        for column, each in cells.items()
        if column not in pairs[0] and len(each) == len(table) and not any(map(is_number, each))
    ]
    return [*pairs[0], *names[:1]]


def _one_spelling(path: PathLike, links: list[Link]) -> list[Link]:
    """Join nodes that differ only in case or spacing, unless the file uses them as distinct."""
    tails, heads = zip(*links, strict=True)
    keys = {node: key_of(node) for node, _ in Counter(tails + heads).most_common()}
    spellings: dict[str, list[str]] = {}
    for node, key in keys.items():
        spellings.setdefault(key, []).append(node)
    passed = set(tails) & set(heads)
    joined = {keys[tail] for tail, head in links if tail != head and keys[tail] == keys[head]}
    usual: dict[str, str] = {}
    for key, alike in spellings.items():
        if len(alike) > 1:
            distinct = set(alike) <= passed or key in joined
            what = "distinct nodes" if distinct else "one node"
            note("%s: took %s as %s", path, " and ".join(map(repr, alike)), what)
            if not distinct:
                usual |= dict.fromkeys(alike, alike[0])
    return [(usual.get(tail, tail), usual.get(head, head)) for tail, head in links]


def _node(role: str, name: str, nodes: dict[str, None]) -> str:
    """Return the node that the user means, whatever the case."""
    if name in nodes:
        return name
    key = key_of(name)
    alike = [node for node in nodes if key_of(node) == key]
    if len(alike) != 1:
        raise unknown(role, name, nodes)
    return alike[0]


def _oriented(
    table: Table,
    links: dict[int, Link],
    measured: list[int],
    source: str,
    sink: str,
    *,
    two_way: bool,
) -> dict[int, Link]:
    """Return the links that lead toward the sink, each under its place in the file."""
    lengths = _lengths(table, measured[0]) if measured else np.ones(len(table))
    places = [place for place in links if lengths[place] < np.inf]
    if closed := [arrow(link) for place, link in links.items() if lengths[place] == np.inf]:
        note("%s: dropped each link of infinite length: %s", table.path, first_few(closed))
    kept = toward_sink(
        [links[place] for place in places], lengths[places].tolist(), source, sink, two_way=two_way
    )
    if source != sink and not any(tail == source for tail, _ in kept.values()):
        how = "" if two_way else ", with each link taken only in the direction that the file gives"
        raise InputError(f"{table.path}: no route leads from {source!r} to {sink!r}{how}")
    how = "took each link as two-way, and pointed" if two_way else "kept the links that lead"
    note("%s: %s toward %r: %d of %d", table.path, how, sink, len(kept), len(table))
    return {places[number]: link for number, link in kept.items()}


def _lengths(table: Table, column: int) -> np.ndarray:
    """Return a column of lengths. That of a closed link is infinite."""
    cells = table.grid.cells.copy()
    closed = [bool(_INFINITE.fullmatch(cell)) for cell in cells[:, column]]
    cells[:, column][closed] = "0"
    finite = Table(table.path, table.header, table.grid._replace(cells=cells), table.decimal)
    lengths = finite.numbers([column])[:, 0]
    for row in np.flatnonzero(lengths < 0).tolist():
        raise table.fault(row, column, "is negative, and `orient` needs lengths")
    return np.where(closed, np.inf, lengths)


def _told_apart(names: list[str], pairs: list[Link]) -> list[str]:
    """Call edges that share a name by their ends, and number those that share their ends too."""
    counts, seen = Counter(names), Counter[str]()
    distinct = []
    for name, pair in zip(names, pairs, strict=True):
        own = name if counts[name] == 1 else arrow(pair)
        seen[own] += 1
        distinct.append(own if seen[own] == 1 else f"{own} #{seen[own]}")
    return distinct
