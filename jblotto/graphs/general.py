"""Any directed acyclic graph, swept level by level in chunks of one width."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jblotto.errors import InputError, unknown
from jblotto.graphs.base import Graph, Places, across_lanes, take_rows
from jblotto.graphs.semirings import SUM, Semiring
from jblotto.tracing import meshes

MAX_EDGES = 1_000_000
_MOST_NODES_NAMED = 12  # An error shows this much of a cycle.

Edge = tuple[Hashable, Hashable]


class CyclicError(InputError):
    """The edges have a cycle."""


@jax.tree_util.register_static
class Dag(Graph):
    """Any directed acyclic graph with a source and a sink. `dag` makes one, and checks its input.

    Args:
        edges: (from, to) pairs, which keep their order.
        source: The node where paths begin.
        sink: The node where paths end.

    Attributes:
        nodes: The nodes' names, in the order of their numbers, which rise level by level.

    >>> dag([("a", "t"), ("s", "a")], source="s", sink="t").nodes
    ('s', 'a', 't')
    """

    def __init__(self, edges: Sequence[Edge], source: Hashable, sink: Hashable) -> None:
        levels = _levels(edges)
        for role, node in (("source", source), ("sink", sink)):
            if node not in levels:
                raise unknown(role, node, map(str, levels))
        if source == sink:
            raise InputError(f"the source and the sink are both {source!r}; they must differ")
        between = sorted(
            (node for node in levels if node not in (source, sink)), key=levels.__getitem__
        )
        self.nodes = (source, *between, sink)
        self.num_nodes = len(self.nodes)
        number = {node: index for index, node in enumerate(self.nodes)}
        self.tails, self.heads = np.array([(number[u], number[v]) for u, v in edges], np.int32).T
        self.node_levels = np.array([levels[node] for node in self.nodes])

        self._by_level = np.argsort(self.node_levels[self.tails], kind="stable")
        from_source = self._most_edges(0, self.tails, self.heads, self._by_level)
        to_sink = self._most_edges(-1, self.heads, self.tails, self._by_level[::-1])
        if from_source[-1] < 0:
            raise InputError(
                f"no path leads from {source!r} to {sink!r}; check the edges' directions"
            )
        self.longest = int(from_source[-1])
        self.live = self._live_cells = (from_source[self.tails] >= 0) & (to_sink[self.heads] >= 0)
        self._source = np.arange(self.num_nodes) == 0
        self._sink = np.arange(self.num_nodes) == self.num_nodes - 1
        self.play_size = self.num_edges
        self.table_shape = (self.num_edges,)
        self.draws_per_walk = self.num_nodes

    def __repr__(self) -> str:
        return f"dag({self.num_edges} edges, source={self.nodes[0]!r}, sink={self.nodes[-1]!r})"

    def _digest_prefix(self) -> str:
        return "dag"

    def _most_edges(
        self, origin: int, starts: np.ndarray, ends: np.ndarray, order: np.ndarray
    ) -> np.ndarray:
        """Return the most edges on a way between `origin` and each node, or -1 if there is none."""
        most = [-1] * self.num_nodes
        most[origin] = 0
        for start, end in zip(starts[order].tolist(), ends[order].tolist(), strict=True):
            if most[start] >= 0:
                most[end] = max(most[end], most[start] + 1)
        return np.array(most)

    @cached_property
    def num_paths(self) -> int:
        """The exact number of paths from the source to the sink."""
        ways = [1] + [0] * (self.num_nodes - 1)
        for edge in self._by_level.tolist():
            ways[self.heads[edge]] += ways[self.tails[edge]]
        return ways[-1]

    @cached_property
    def _chunks(self) -> np.ndarray:
        """Edge numbers in rows that each stay within a level. E marks a gap.

        The width is the mean level's, so the gaps at most double the work.
        """
        level = self.node_levels[self.tails[self._by_level]]
        sizes = np.bincount(level)
        width = math.ceil(self.num_edges / len(sizes))
        gaps = -sizes % width
        chunks = np.full(self.num_edges + gaps.sum(), self.num_edges, np.int32)
        chunks[np.arange(self.num_edges) + (np.cumsum(gaps) - gaps)[level]] = self._by_level
        return chunks.reshape(-1, width)

    def _sweep(self, weights: Array, start: Array, ring: Semiring, *, reverse: bool) -> Array:
        def chunk(nodes: Array, numbers: tuple[Array, ...]) -> tuple[Array, None]:
            edge, read, write = numbers
            terms = ring.times(take_rows(weights, edge), take_rows(nodes, read))
            return ring.scatter(nodes, write, terms), None

        # A gap runs from a spare node to itself, so its weight does not matter.
        edges = np.minimum(self._chunks, self.num_edges - 1)
        tails = np.append(self.tails, np.int32(self.num_nodes))[self._chunks]
        heads = np.append(self.heads, np.int32(self.num_nodes))[self._chunks]
        read, write = (heads, tails) if reverse else (tails, heads)
        nodes = jnp.concatenate([start, jnp.full_like(start[:1], ring.zero)])
        inputs = jax.tree.map(jnp.asarray, (edges, read, write))
        return meshes.scan(chunk, nodes, inputs, reverse=reverse)[0][:-1]

    def backward(
        self, weights: Float[Array, "*edges"], start: Float[Array, "*nodes"], ring: Semiring = SUM
    ) -> Float[Array, "*nodes"]:
        return self._sweep(weights, start, ring, reverse=True)

    def forward(
        self, weights: Float[Array, "*edges"], start: Float[Array, "*nodes"], ring: Semiring = SUM
    ) -> Float[Array, "*nodes"]:
        return self._sweep(weights, start, ring, reverse=False)

    def places(self) -> Places:
        edges, nodes = np.arange(self.num_edges), np.arange(self.num_nodes)
        return Places(edges, nodes, nodes, self.node_levels, edges, edges, np.ones_like(edges))

    def walk(
        self, steps: Float[Array, "*edges"], draws: Float[Array, " draws"]
    ) -> Int[Array, " play"]:
        """Choose a way out of every node at once, then follow the choices from the source."""
        order = np.argsort(self.tails, kind="stable")
        tails, chances = self.tails[order], take_rows(steps, order)
        # A prefix sum by doubling gives the running sum over the edges out of each node.
        place = np.arange(self.num_edges) - np.searchsorted(tails, tails)
        running = chances
        for doubling in range(int(place.max()).bit_length()):
            behind = jnp.roll(running, 2**doubling, axis=0)
            running += jnp.where(across_lanes(place >= 2**doubling, steps), behind, 0)
        # An impossible edge is never chosen, however the running sum was rounded.
        running = jnp.where(chances > 0, running, -1)
        needed = draws * jax.ops.segment_max(running, tails, self.num_nodes)
        numbers = across_lanes(np.arange(self.num_edges, dtype=np.int32), steps)
        enough = (chances > 0) & (running >= take_rows(needed, tails))
        offered = jnp.where(enough, take_rows(numbers, order), self.num_edges)
        chosen = self.at_tails(jax.ops.segment_min(offered, tails, self.num_nodes)) == numbers
        taken = chosen.astype(steps.dtype)
        visited = self.forward(taken, self.only_at("source", 1, 0, taken))
        return (chosen & (self.at_tails(visited) > 0)).astype(jnp.int32)

    @meshes.with_auto_axes
    def allows(self, play: Int[Array, " play"]) -> Bool[Array, ""]:
        supply = self._source.astype(int) - self._sink
        balanced = self.sum_out(play) - self.sum_in(play) == supply
        return ((play == 0) | (play == 1)).all() & balanced.all()


def _levels(edges: Sequence[Edge]) -> dict[Hashable, int]:
    """Return the most edges on any way into each node, in the order that the nodes first appear."""
    before: dict[Hashable, list[Hashable]] = {node: [] for edge in edges for node in edge}
    for tail, head in edges:
        before[head].append(tail)
    levels = dict.fromkeys(before, 0)
    try:
        for node in TopologicalSorter(before).static_order():
            levels[node] = 1 + max((levels[tail] for tail in before[node]), default=-1)
    except CycleError as cycle:
        nodes = cycle.args[1]
        names = " -> ".join(map(str, nodes[:_MOST_NODES_NAMED]))
        if len(nodes) > _MOST_NODES_NAMED:
            names += " -> ..."
        raise CyclicError(
            f"the graph has a cycle, {names}; remove or turn one of its edges"
        ) from None
    return levels


def dag(edges: Iterable[Sequence[Any]], source: Hashable, sink: Hashable) -> Dag:
    """Return the graph of all paths from a source to a sink along the given edges.

    Args:
        edges: (from, to) pairs with no cycle, or a directed NetworkX graph, or its `edges`.
        source: The node where paths begin.
        sink: The node where paths end.

    Returns:
        The graph. The edges keep their order. One that lies on no path has probability 0, and
        does not count in the rank.

    >>> graph = dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> graph.num_paths, graph.rank
    (2, 2)
    """
    given = getattr(edges, "edges", edges)
    pairs: list[Edge] = []
    for edge in given:
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) < 2:
            raise InputError(f"edge {len(pairs) + 1} is {edge!r}; give each as a (from, to) pair")
        if len(pairs) == MAX_EDGES:
            raise InputError(f"the graph has more edges than the limit of {MAX_EDGES:,}")
        pairs.append((edge[0], edge[1]))
    if not pairs:
        raise InputError("the graph has no edges; give at least one (from, to) pair")
    # The edge view of an undirected graph lists an edge one way round, but holds it both ways.
    back = pairs[0][::-1]
    if not isinstance(given, np.ndarray) and back not in pairs and back in given:
        raise InputError("the graph is undirected; orient its edges toward the sink first")
    return Dag(pairs, source, sink)
