"""A graph as the native kernel reads it: its live nodes level by level, and its live edges."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jblotto.graphs.base import Graph

MOST_MEMBERS = 256  # Of a team, which must fit in one block of a GPU's threads.


class Layout(NamedTuple):
    """What describes a graph to the kernel, and where its nodes and edges lie in JAX's buffers."""

    indices: NDArray[np.int32]  # One column, with the arrays of the kernel's `Graph` end to end.
    sizes: tuple[int, ...]  # The numbers of that `Graph`, and then where each array ends.
    node_cells: NDArray[np.int32]
    edge_cells: NDArray[np.int32]


class Exits(NamedTuple):
    """The live edges that leave each live node, and one more from the sink to itself."""

    first: NDArray[np.int32]  # Each node's first edge, and then the number of edges.
    draw: NDArray[np.int32]  # The draw that a walk leaves each node by.
    head: NDArray[np.int32]
    cell: NDArray[np.int32]  # Each edge's row in a buffer of edges.
    entry: NDArray[np.int32]  # Its row in a table.
    depth: int  # The steps of a bisection among the most edges that leave one node.


class _Lists(NamedTuple):
    """Lists of edges, in which item k of list i has the place `diagonal[begin[i] + k] + rank[i]`.

    The lists of a group are ranked by length, and their k-th items are stored side by side. So
    neighbouring threads read neighbouring numbers, and uneven lists need no padding.
    """

    length: np.ndarray
    begin: np.ndarray
    rank: np.ndarray
    diagonal: np.ndarray


def _side_by_side(owners: np.ndarray, groups: np.ndarray) -> tuple[_Lists, np.ndarray]:
    """Lay out items that each belong to one list. Return the lists, and the item at each place.

    Args:
        owners: The list of each item. A list keeps the order of its items.
        groups: The group of each list, in rising order from 0.
    """
    length = np.bincount(owners, minlength=len(groups))
    first_of_group = np.searchsorted(groups, np.arange(groups[-1] + 1))
    rank = np.argsort(np.lexsort((-length, groups))) - first_of_group[groups]
    longest = np.maximum.reduceat(length, first_of_group)
    begin = (np.cumsum(longest) - longest)[groups]

    by_owner = np.argsort(owners, kind="stable")
    k = np.argsort(by_owner) - (np.cumsum(length) - length)[owners]
    on_diagonal = np.bincount(begin[owners] + k)
    diagonal = np.cumsum(on_diagonal) - on_diagonal
    places = diagonal[begin[owners] + k] + rank[owners]
    return _Lists(length, begin, rank, diagonal), np.argsort(places)


def _nodes_in_order(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Return the live nodes and their levels. Within a level they lie as their edges do."""
    tails, first_edges = np.unique(graph.tails[graph.live], return_index=True)
    _, levels = np.unique(graph.places().node_levels[tails], return_inverse=True)
    order = np.lexsort((first_edges, levels))
    nodes = np.append(tails[order], [graph.num_nodes - 1])
    return nodes, np.append(levels[order], [levels.max() + 1])


def _numbered(graph: Graph) -> tuple[np.ndarray, ...]:
    """Return those nodes and levels, and the places of each edge's ends in that order."""
    nodes, levels = _nodes_in_order(graph)
    number = np.zeros(graph.num_nodes, np.int32)
    number[nodes] = np.arange(len(nodes))
    return nodes, levels, number[graph.tails], number[graph.heads]


@lru_cache(maxsize=16)
def team_size(graph: Graph) -> int:
    """Return how many of a GPU's threads share a trial: one for each node of a usual level."""
    _, levels = _nodes_in_order(graph)
    width = int(np.quantile(np.bincount(levels)[levels], 0.5, method="higher"))
    return math.ceil(width / math.ceil(width / MOST_MEMBERS))


def battlefields_of(graph: Graph) -> int:
    """Return the number of battlefields, which is 0 on a general graph."""
    return int(getattr(graph, "battlefields", 0))


@lru_cache(maxsize=16)
def layout_of(graph: Graph, platform: str) -> Layout:
    """Return a graph's layout. A CPU has each node's edges together, and a GPU side by side."""
    places, entries = graph.places(), math.prod(graph.table_shape)
    nodes, levels, tails, heads = _numbered(graph)
    edges = np.flatnonzero(graph.live)

    if platform == "cpu":
        edges = edges[np.argsort(tails[edges], kind="stable")]
        first_edge = np.searchsorted(tails[edges], np.arange(len(nodes)))
        of_the_platform = [first_edge, *[edges[:0]] * 17]
    else:
        leaving, order = _side_by_side(tails[edges], levels)
        edges = edges[order]
        arriving, arriving_edge = _side_by_side(heads[edges], levels)
        sharing, sharing_edge = _side_by_side(places.entries[edges], np.zeros(entries, int))
        of_the_platform = [
            edges[:0],
            np.searchsorted(levels, np.arange(levels[-1] + 1)),  # first_node: of each level.
            *leaving,
            *(*arriving, arriving_edge, tails[edges][arriving_edge]),
            *(*sharing, sharing_edge, tails[edges][sharing_edge]),
        ]

    node_cells, edge_cells = places.node_cells[nodes], places.edge_cells[edges]
    dead_cells = np.setdiff1d(np.arange(graph.num_cells), edge_cells)
    arrays = (
        node_cells,  # node_cell: a node's row in a buffer of nodes.
        places.draws[nodes],  # draw: the row of the draw that a walk leaves it by.
        heads[edges],  # head: the node that each edge leads to.
        edge_cells,  # cell: its row in a buffer of edges.
        places.entries[edges],  # entry: its row in a table.
        places.play_slots[edges],  # slot: the entry of a play that it sets,
        places.play_values[edges],  # value: and what it sets that entry to.
        dead_cells,  # dead_cell: the rows of padding, and of edges on no path.
        *of_the_platform,
    )
    sizes = (
        len(nodes),
        len(edges),
        int(levels[-1]),
        len(dead_cells),
        graph.num_cells,
        math.prod(graph.node_shape),
        entries,
        graph.play_size,
        graph.draws_per_walk,
        battlefields_of(graph),
        *np.cumsum([len(array) for array in arrays]).tolist(),
    )
    indices = np.concatenate(arrays).astype(np.int32)[:, None]
    return Layout(indices, sizes, node_cells.astype(np.int32), edge_cells.astype(np.int32))


@lru_cache(maxsize=16)
def exits_of(graph: Graph) -> Exits:
    """Return a graph as the walks of a batch read it."""
    places, (nodes, _, tails, heads) = graph.places(), _numbered(graph)
    edges = np.flatnonzero(graph.live)[np.argsort(tails[graph.live], kind="stable")]
    first = np.append(np.searchsorted(tails[edges], np.arange(len(nodes))), len(edges) + 1)
    arrays = (
        first,
        places.draws[nodes],
        np.r_[heads[edges], len(nodes) - 1],
        np.r_[places.edge_cells[edges], 0],
        np.r_[places.entries[edges], 0],
    )
    depth = int(np.diff(first).max() - 1).bit_length()
    return Exits._make([*(each.astype(np.int32) for each in arrays), depth])
