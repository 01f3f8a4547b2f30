"""What every graph offers: its counts, its layout of edges and nodes, and sweeps over them.

Three kinds of array appear here, each in a layout that the graph owns:

- *edges* and *nodes* hold a number for each edge or node;
- a *table* holds one for each thing that can cost something: a (battlefield, lots sent) pair
  on a Blotto graph, and an edge on any other.

Edges and nodes may have more axes at the end, called *lanes*, which every operation carries
along. A *play* is one choice in the user's terms: an allocation in troops on a Blotto graph,
and a path of 0 and 1 on any other.

In annotations, `*edges`, `*nodes` and `*table` stand for those layouts, with any lanes. `edges`
and `nodes` with no star are flat axes. `play` is the axis of one play, and `levels` that of the
troops which a battlefield can get.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float, Int, Shaped
from numpy.typing import NDArray

from jblotto.errors import InputError, counted
from jblotto.graphs.semirings import SUM, Semiring
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import with_fresh_views

MAX_DENSE_CELLS = 100_000_000

# Up to this many entries, a plain sum is quicker than a call to a library for the product.
_MOST_SUMMED_DIRECTLY = 128


def require_dense(what: str, rows: int, columns: int) -> None:
    """Refuse a dense matrix that is past the limit, before it is allocated."""
    if rows * columns > MAX_DENSE_CELLS:
        raise InputError(
            f"{what} would be a {counted(rows)} by {columns:,} matrix, past the limit of "
            f"{MAX_DENSE_CELLS:,} entries; use a smaller graph or a larger lot size"
        )


def across_lanes(constant: ArrayLike, like: Array) -> Array:
    """Give a constant as many axes as `like`, so that it is shared by the lanes."""
    array = jnp.asarray(constant)
    return array.reshape(array.shape + (1,) * (like.ndim - array.ndim))


def sum_leading(array: Array, axes: int) -> Array:
    """Sum over the first axes as a product with ones, since XLA vectorises no long reduction."""
    if array.size <= _MOST_SUMMED_DIRECTLY:
        return array.sum(tuple(range(axes)))
    ones = jnp.ones(array.shape[:axes], array.dtype)
    return jnp.tensordot(ones, array, axes, precision="highest")


def take_rows(array: Array | np.ndarray, numbers: Array | np.ndarray) -> Array:
    """Return `array[numbers]`, without JAX's handling of indices that are out of bounds."""
    return jnp.asarray(array).at[numbers].get(mode="promise_in_bounds", wrap_negative_indices=False)


class Places(NamedTuple):
    """Where each edge and node is found in a graph's layout, in its plays and in its draws."""

    edge_cells: Int[np.ndarray, " edges"]  # Its place among edges, when those are flattened.
    node_cells: Int[np.ndarray, " nodes"]  # The same, among nodes.
    draws: Int[np.ndarray, " nodes"]  # The draw that a walk leaves the node by.
    node_levels: Int[np.ndarray, " nodes"]  # Numbers that rise along every edge.
    entries: Int[np.ndarray, " edges"]  # The edge's place in a table, when that is flattened.
    play_slots: Int[np.ndarray, " edges"]  # The entry of a play that the edge sets,
    play_values: Int[np.ndarray, " edges"]  # and what it sets that entry to.


class Graph(ABC):
    """A directed acyclic graph, whose paths from the source to the sink are the learner's choices.

    Make one with `blotto_graph` or `dag`. The source is node 0, and the sink is the last node.
    A graph is static under `jit`, and two graphs with the same content are equal.

    Attributes:
        num_nodes: N, the number of nodes.
        num_edges: E, the number of edges.
        num_paths: P, the exact number of paths.
        rank: The dimension of the space that the paths span.
        tails: The (E,) numbers of the nodes where the edges begin.
        heads: The (E,) numbers of the nodes where they end.
        live: (E,) booleans, true for the edges that lie on some path.
        table_shape: The shape of a round's table of losses. It is (battlefields, lots + 1) on a
            Blotto graph, and (E,) on any other.
        basis: An (E, rank) orthonormal basis of the span of the paths.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> graph.table_shape, graph.basis.shape
    ((3, 3), (12, 6))
    """

    num_nodes: int
    # Stored indices are int32. JAX 0.12 can remember the type that an int64 array had inside a
    # float64 scope, and then fail on it outside.
    tails: Int[np.ndarray, " edges"]
    heads: Int[np.ndarray, " edges"]
    live: Bool[np.ndarray, " edges"]
    longest: int  # The most edges on any path.
    table_shape: tuple[int, ...]
    play_size: int
    draws_per_walk: int

    # In the graph's own layout: its live edges, and one-hot masks of its two ends.
    _live_cells: NDArray[np.bool_]
    _source: NDArray[np.bool_]
    _sink: NDArray[np.bool_]

    @property
    def num_edges(self) -> int:
        """The number of edges, counting those on no path."""
        return len(self.tails)

    @property
    def num_cells(self) -> int:
        """The size of one array over edges, padding included."""
        return self._live_cells.size

    @property
    def edge_shape(self) -> tuple[int, ...]:
        """The shape of edges in the graph's layout, lanes aside."""
        return self._live_cells.shape

    @property
    def node_shape(self) -> tuple[int, ...]:
        """The shape of nodes in the graph's layout, lanes aside."""
        return self._source.shape

    @property
    @abstractmethod
    def num_paths(self) -> int:
        """The exact number of paths from the source to the sink."""

    @cached_property
    def interior(self) -> Int[np.ndarray, " interior"]:
        """The nodes that some path passes through, the two ends aside."""
        return np.unique(self.tails[self.live])[1:]

    @cached_property
    def rank(self) -> int:
        """The dimension of the space that the paths span."""
        return int(self.live.sum()) - len(self.interior)

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the content, which is the same in every release."""
        ends = np.stack([self.tails, self.heads]).astype("<i8").tobytes()
        return hashlib.sha256(self._digest_prefix().encode() + ends).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.digest == other.digest

    @property
    def basis(self) -> Float[np.ndarray, "edges rank"]:
        """An (E, rank) orthonormal basis of the span of the paths, for up to 10,000 edges.

        A path p has the coordinates `p @ basis`. In them a co-occurrence matrix is invertible.
        """
        return with_fresh_views(self._basis)

    @cached_property
    def _basis(self) -> np.ndarray:
        require_dense("a basis of the paths", self.num_edges, self.num_edges)
        # The paths span the flows that balance at every interior node. Those are the vectors
        # orthogonal to the columns of the incidence matrix.
        enters = self.heads[self.live, None] == self.interior
        leaves = self.tails[self.live, None] == self.interior
        incidence = enters.astype(float) - leaves
        basis = np.zeros((self.num_edges, self.rank))
        basis[self.live] = np.linalg.qr(incidence, mode="complete").Q[:, len(self.interior) :]
        return basis

    @cached_property
    def mirror(self) -> Int[np.ndarray, " edges"]:
        """A swap of edges in pairs that maps paths to paths. By default none is swapped."""
        return np.arange(self.num_edges)

    def all_paths(self) -> Bool[np.ndarray, "paths edges"]:
        """Return every path as a row of a (P, E) matrix."""
        require_dense("the list of all paths", self.num_paths, self.num_edges)
        paths = np.zeros((self.num_paths, self.num_edges), bool)
        for row, edges in enumerate(self._routes()):
            paths[row, edges] = True
        return paths

    def all_plays(self) -> Int[np.ndarray, "paths play"]:
        """Return every play as a row, in the order of `all_paths`."""
        return self.all_paths().astype(np.int32)

    def _routes(self) -> Iterator[list[int]]:
        """Yield each path as a list of its edges, depth first and earliest edges first."""
        leaving: list[list[int]] = [[] for _ in range(self.num_nodes)]
        for edge in np.flatnonzero(self.live)[::-1]:
            leaving[self.tails[edge]].append(int(edge))
        unfinished = [[edge] for edge in leaving[0]]
        while unfinished:
            route = unfinished.pop()
            onward = leaving[self.heads[route[-1]]]
            unfinished.extend([*route, edge] for edge in onward)
            if not onward:
                yield route

    # Masks and boundary values.

    def masked(self, edges: Float[Array, "*edges"], fill: float = 0.0) -> Float[Array, "*edges"]:
        """Put `fill` on the padding and on the edges that no path uses."""
        return jnp.where(across_lanes(self._live_cells, edges), edges, fill)

    def filled(self, value: float, dtype: DTypeLike = float) -> Float[Array, "*edges"]:
        """Return edges that all hold one value."""
        return jnp.full(self._live_cells.shape, value, dtype)

    def only_at(
        self, end: str, value: float, rest: float, like: Float[Array, "*edges"]
    ) -> Float[Array, "*nodes"]:
        """Return nodes with `value` at the "source" or "sink", in the lanes of the edges `like`."""
        chosen = self._source if end == "source" else self._sink
        lanes = like.shape[self._live_cells.ndim :]
        nodes = jnp.asarray(np.where(chosen, value, rest), like.dtype)
        return jnp.broadcast_to(
            nodes.reshape(chosen.shape + (1,) * len(lanes)), chosen.shape + lanes
        )

    def at_source(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "..."]:
        """Return the source's value."""
        return nodes[(0,) * self._source.ndim]

    def without_source(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """Put 0 at the source."""
        return jnp.where(across_lanes(self._source, nodes), 0, nodes)

    # The layout. By default it is flat, with a table entry and a play entry for each edge.

    @abstractmethod
    def _digest_prefix(self) -> str:
        """Say what sets this graph apart from another with the same edges."""

    @abstractmethod
    def places(self) -> Places:
        """Describe the layout as plain indices, for code that does not use the methods below."""

    def pack(self, flat: Float[Array, "edges ..."], fill: float = 0.0) -> Float[Array, "*edges"]:
        """Lay out an (E, ...) array as edges, with `fill` on the padding."""
        return flat

    def unpack(self, edges: Float[Array, "*edges"]) -> Float[Array, "edges ..."]:
        """Return edges as an (E, ...) array."""
        return edges

    def pack_nodes(self, flat: Float[Array, "nodes ..."], fill: float) -> Float[Array, "*nodes"]:
        """Lay out an (N, ...) array as nodes."""
        return flat

    def unpack_nodes(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "nodes ..."]:
        """Return nodes as an (N, ...) array."""
        return nodes

    def at_tails(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "*edges"]:
        """Return the value at each edge's tail, in a shape that broadcasts against edges."""
        return take_rows(nodes, self.tails)

    def at_heads(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "*edges"]:
        """Return the value at each edge's head, in a shape that broadcasts against edges."""
        return take_rows(nodes, self.heads)

    def sum_out(self, edges: Float[Array, "*edges"]) -> Float[Array, "*nodes"]:
        """Sum over the edges that leave each node."""
        return jax.ops.segment_sum(edges, self.tails, self.num_nodes)

    def sum_in(self, edges: Float[Array, "*edges"]) -> Float[Array, "*nodes"]:
        """Sum over the edges that enter each node."""
        return jax.ops.segment_sum(edges, self.heads, self.num_nodes)

    def total(self, edges: Float[Array, "*edges"]) -> Float[Array, "..."]:
        """Sum over all edges, keeping the lanes."""
        return sum_leading(edges, 1)

    def node_total(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "..."]:
        """Sum over all nodes, keeping the lanes."""
        return sum_leading(nodes, self._source.ndim)

    # Sweeps.

    @abstractmethod
    def backward(
        self, weights: Float[Array, "*edges"], start: Float[Array, "*nodes"], ring: Semiring = SUM
    ) -> Float[Array, "*nodes"]:
        """Solve value(v) = start(v) + sum over edges v→u of weight · value(u), from the sink."""

    @abstractmethod
    def forward(
        self, weights: Float[Array, "*edges"], start: Float[Array, "*nodes"], ring: Semiring = SUM
    ) -> Float[Array, "*nodes"]:
        """Solve value(v) = start(v) + sum over edges u→v of value(u) · weight, from the source."""

    @abstractmethod
    def walk(
        self, steps: Float[Array, "*edges"], draws: Float[Array, " draws"]
    ) -> Int[Array, " play"]:
        """Walk from the source, leaving each node in proportion to `steps`, and return the play.

        `draws` holds `draws_per_walk` numbers in (0, 1].
        """

    # Plays and tables.

    def edges_of(self, play: Int[Array, " play"], dtype: DTypeLike) -> Float[Array, "*edges"]:
        """Return edges that hold 1 along a play and 0 elsewhere."""
        return play.astype(dtype)

    @meshes.with_auto_axes
    def to_path(self, play: Int[ArrayLike, " play"]) -> Float[Array, " edges"]:
        """Return the (E,) path of 0 and 1 that a play takes."""
        return self.unpack(self.edges_of(jnp.asarray(play), float))

    @meshes.with_auto_axes
    def edge_losses(self, table: Float[ArrayLike, "*table"]) -> Float[Array, " edges"]:
        """Return each edge's loss, from a table of losses such as a learner is shown.

        Args:
            table: An array of shape `table_shape`. On a Blotto graph, entry (i, j) is the loss of
                sending j lots to battlefield i.

        Returns:
            (E,) losses, whose sum along a path is that path's loss. An edge on no path gets 0.

        >>> import jblotto as jb
        >>> graph = jb.blotto_graph(troops=1, battlefields=2)
        >>> print(graph.edge_losses(jnp.array([[0.5, 0.0], [0.25, 0.125]])))
        [0.5   0.    0.125 0.25 ]
        """
        losses = jnp.asarray(table)
        if losses.shape != self.table_shape:
            raise InputError(
                f"table has shape {losses.shape}, but this graph's tables have shape "
                f"{self.table_shape}; use jax.vmap for several"
            )
        return self.unpack(self.spread(losses))

    def additive_loss(
        self, table: Float[Array, "*table"], play: Int[Array, " play"]
    ) -> Float[Array, "..."]:
        """Return the sum of the entries of a table that a play uses."""
        used = jnp.where(self.features(play), table, 0)
        return sum_leading(used.sum(1) if len(self.table_shape) > 1 else used, 1)

    def to_play(self, path: Shaped[ArrayLike, "*batch edges"]) -> Int[Array, "*batch play"]:
        """Return the play that an (E,) path stands for. Leading axes are kept."""
        return jnp.asarray(path).astype(jnp.int32)

    @abstractmethod
    def allows(self, play: Int[Array, " play"]) -> Bool[Array, ""]:
        """Return whether a play is one of this graph's."""

    def features(self, play: Int[Array, " play"]) -> Bool[Array, "*table"]:
        """Return the table that is true at what a play uses."""
        return play > 0

    def spread(self, table: Float[Array, "*table"]) -> Float[Array, "*edges"]:
        """Give each edge its entry of a table."""
        return self.masked(table)

    def collect(self, edges: Float[Array, "*edges"]) -> Float[Array, "*table"]:
        """Sum edges into their entries of a table."""
        return edges
