"""Every path of a graph, as pairs of a first half and a second half that meet at a node.

There are far fewer halves than paths. So a sum over all paths becomes a few matrix products, and no
path is ever stored.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jblotto.errors import InputError, counted
from jblotto.graphs.base import Graph

MAX_PATHS = 100_000_000
MAX_HALF_ENTRIES = 50_000_000  # The edges of all halves together.

_MOST_ROWS = 2_048  # A tile holds at most this many first halves, and as many second halves.


class Tile(NamedTuple):
    """Halves as rows of 0 and 1. Each first half makes a path with each second half."""

    firsts: sparse.csr_array
    seconds: sparse.csr_array


def _count_ways(
    graph: Graph, edges: np.ndarray, near: np.ndarray, far: np.ndarray, end: int
) -> np.ndarray:
    """For each node, count the ways between it and one end, and the edges on all those ways."""
    ways, entries = [0] * graph.num_nodes, [0] * graph.num_nodes
    ways[end] = 1
    for start, finish in zip(near[edges].tolist(), far[edges].tolist(), strict=True):
        ways[finish] += ways[start]
        entries[finish] += entries[start] + ways[start]
    return np.array([ways, entries], float)


def require_few_paths(graph: Graph) -> None:
    """Refuse a graph whose paths are too many, or too long, for a ceiling to visit."""
    _early_nodes(graph)


def _early_nodes(graph: Graph) -> np.ndarray:
    """Mark the nodes that lie in first halves: those with few enough ways from the source."""
    if graph.num_paths > MAX_PATHS:
        raise InputError(
            f"a ceiling visits every path, and takes at most {MAX_PATHS:,}, not "
            f"{counted(graph.num_paths)}; use a smaller graph or a larger lot size"
        )
    edges = np.flatnonzero(graph.live)
    edges = edges[np.argsort(graph.tails[edges], kind="stable")]
    tails, heads = graph.tails[edges], graph.heads[edges]
    ways_before, entries_before = _count_ways(graph, edges, graph.tails, graph.heads, 0)
    _, entries_after = _count_ways(graph, edges[::-1], graph.heads, graph.tails, -1)
    is_sink = np.arange(graph.num_nodes) == graph.num_nodes - 1

    def entries(early: np.ndarray) -> float:
        crosses = early[tails] & ~early[heads]
        firsts = (entries_before + ways_before)[tails[crosses]].sum()
        return float(firsts + entries_after[np.unique(heads[crosses])].sum())

    # Each choice holds the source and all that comes before any of its nodes.
    by_ways = [ways_before <= most for most in 2.0 ** np.arange(28)]
    by_order = [np.arange(graph.num_nodes) <= last for last in np.linspace(0, graph.num_nodes, 65)]
    early = min((each & ~is_sink for each in by_ways + by_order), key=entries)
    if entries(early) > MAX_HALF_ENTRIES:
        raise InputError(
            f"the halves of this graph's paths have {entries(early):,.0f} edges in all, past the "
            f"limit of {MAX_HALF_ENTRIES:,} for a ceiling; use a graph with shorter paths"
        )
    return early


def _ways_to(
    wanted: np.ndarray, edges: np.ndarray, near: np.ndarray, far: np.ndarray, width: int
) -> dict[int, sparse.csr_array]:
    """List the ways along some edges, from their one origin to each wanted node.

    The edges are sorted so that all which lead to a node come together, before any that leaves it.
    """
    ways: dict[int, list[np.ndarray]] = {}  # Each array holds ways of one length, as rows of edges.
    uses = np.bincount(near[edges], minlength=max(far.max(), near.max()) + 1)
    uses[wanted] += 1
    empty = [np.zeros((1, 0), np.int32)]
    for group in np.split(edges, np.flatnonzero(np.diff(far[edges])) + 1) if len(edges) else ():
        by_length: dict[int, list[np.ndarray]] = {}
        for edge in group.tolist():
            for rows in ways.get(near[edge], empty):
                longer = np.column_stack([rows, np.full(len(rows), edge, np.int32)])
                by_length.setdefault(rows.shape[1], []).append(longer)
            uses[near[edge]] -= 1
            if not uses[near[edge]]:
                ways.pop(near[edge], None)
        ways[far[group[0]]] = [np.concatenate(each) for each in by_length.values()]

    def matrix(arrays: list[np.ndarray]) -> sparse.csr_array:
        lengths = np.concatenate([np.full(len(rows), rows.shape[1], np.int32) for rows in arrays])
        columns = np.concatenate([rows.ravel() for rows in arrays])
        starts = np.append(0, np.cumsum(lengths)).astype(np.int32)
        ones = np.ones(len(columns), np.float32)
        return sparse.csr_array((ones, columns, starts), (len(lengths), width))

    return {node: matrix(ways.pop(node, empty)) for node in wanted.tolist()}


def tiles_of(graph: Graph) -> list[Tile]:
    """Return tiles that hold every path exactly once."""
    early, tails, heads = _early_nodes(graph), graph.tails, graph.heads
    outward, inward = (np.flatnonzero(graph.live & side) for side in (early[tails], ~early[tails]))
    meetings = np.unique(heads[outward][~early[heads[outward]]])
    # Early nodes come first, in their order, and then the nodes where the halves meet.
    outward = outward[np.lexsort((heads[outward], ~early[heads[outward]]))]
    inward = inward[np.argsort(-tails[inward], kind="stable")]
    firsts = _ways_to(meetings, outward, tails, heads, graph.num_edges)
    seconds = _ways_to(meetings, inward, heads, tails, graph.num_edges)

    def pieces(halves: sparse.csr_array) -> Iterator[sparse.csr_array]:
        return (halves[row : row + _MOST_ROWS] for row in range(0, halves.shape[0], _MOST_ROWS))

    tiles = []
    for node in meetings.tolist():
        others = list(pieces(seconds.pop(node)))
        tiles += [Tile(piece, other) for piece in pieces(firsts.pop(node)) for other in others]
    return tiles
