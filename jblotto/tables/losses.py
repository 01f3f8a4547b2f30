"""Tables of the edges' losses, with a row a round."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike
from jblotto.tables.allocations import counts_rows, is_bookkeeping
from jblotto.tables.grid import read_grid
from jblotto.tables.layout import key_of, places_of
from jblotto.tables.networks import EdgeList
from jblotto.tables.numbers import is_number
from jblotto.tables.sheets import require_few_cells
from jblotto.tables.table import Table, table_of


def read_losses(
    path: PathLike, edges: EdgeList, needed: np.ndarray, decimal: str | None = None
) -> np.ndarray:
    """Read a (rounds, edges) table. An edge that is not `needed` may lack a column, and gets 0."""
    count, names = len(edges.pairs), set(map(key_of, edges.names))
    spellings = {name for edge in range(count) for name in edges.spellings(edge)}
    words = {key_of(name) for name in spellings if not is_number(name)}

    def is_header(keys: set[str]) -> bool:
        return len(keys & words) >= min(2, count) or names <= keys

    table = table_of(path, read_grid(path), decimal, is_header)
    if table.header:
        columns = columns_by_name(str(path), table.header, edges, needed)
    else:
        columns = _columns_in_order(table, edges)
    require_few_cells(path, len(table) * count // 4)  # A number takes far less room than a cell.
    losses = np.zeros((len(table), count))
    losses[:, list(columns)] = table.numbers(list(columns.values()))
    table.note_unread(columns.values())
    return losses


def _columns_in_order(table: Table, edges: EdgeList) -> dict[int, int]:
    columns, links = table.numeric, edges.links_in_file or len(edges.pairs)
    if len(columns) == links + 1 and counts_rows(table.numbers(columns[:1], lenient=True)[:, 0]):
        columns = columns[1:]
    if len(columns) != links or edges.places is None:
        raise InputError(
            f"{table.path} has {len(columns)} columns of numbers and no header, for {links} "
            "edges; head each with its edge's name or from->to"
        )
    note("%s: there is no header, so the columns are taken in the order of the edges", table.path)
    return {edge: columns[place] for edge, place in enumerate(edges.places)}


def columns_by_name(
    source: str, header: Sequence[str], edges: EdgeList, needed: np.ndarray
) -> dict[int, int]:
    """Return the column of each needed edge, by its name or else by its two ends."""
    exact, loose = places_of(header), places_of(map(key_of, header))
    columns: dict[int, int] = {}
    for edge in np.flatnonzero(needed).tolist():
        name, spellings = edges.names[edge], edges.spellings(edge)
        found = next(filter(None, map(exact.get, spellings)), None)
        found = found or next(filter(None, map(loose.get, map(key_of, spellings))), None)
        if not found:
            spare = [each for each in header[:50] if each and not is_bookkeeping(each)]
            raise InputError(
                f"{source} has no column for the edge {name!r}; its headers begin "
                f"{', '.join(spare[:6])}"
            )
        if len(found) > 1:
            raise InputError(
                f"{source} has {len(found)} columns for {name!r}; give each edge a name and "
                "a column of its own"
            )
        columns[edge] = found[0]
    if shared := [column for column, count in Counter(columns.values()).items() if count > 1]:
        raise InputError(
            f"{source}: the column {header[shared[0]]!r} fits more than one edge; give each edge "
            "a name of its own"
        )
    return columns
