"""The layered graph whose paths are the allocations of a Colonel Blotto game."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, DTypeLike, Float, Int, Shaped

from jblotto.errors import InputError
from jblotto.graphs.base import Graph, Places, across_lanes, require_dense, sum_leading
from jblotto.graphs.semirings import MAX, SUM, Semiring
from jblotto.settings.budget import Budget
from jblotto.tracing import meshes

# On a GPU, each step of a loop takes several launches besides its work. A CPU is faster with loops.
_GPU_UNROLLING = 32
_UNROLLING: ContextVar[int] = ContextVar("unrolling", default=1)


@contextmanager
def tracing_for(platform: str | None) -> Iterator[None]:
    """Return a scope in which the loop of a sweep is unrolled to suit a platform."""
    token = _UNROLLING.set(_GPU_UNROLLING if platform == "cuda" else 1)
    try:
        yield
    finally:
        _UNROLLING.reset(token)


def unrolling() -> int:
    """Return how many steps of a loop over a graph's levels to write out, in this scope."""
    return _UNROLLING.get()


@jax.tree_util.register_static
class BlottoGraph(Graph):
    """The graph whose paths are the allocations of a Blotto game. `blotto_graph` makes one.

    Node (i, j) means that j lots are used on the first i battlefields. Nodes and edges that lie
    on no allocation get no number.

    Args:
        budget: The troops, the battlefields and the limits.

    Attributes:
        troops: The learner's budget.
        battlefields: The number of battlefields.
        lot_size: The number of troops that move together.
        levels: The troops that each column of a table stands for.
        node_places: The (N, 2) battlefields done and troops used at each node.

    >>> blotto_graph(troops=4, battlefields=3, lot_size=2).levels.tolist()
    [0, 2, 4]
    """

    def __init__(self, budget: Budget) -> None:
        # Inside the sweeps, edges are dense (battlefield, lots before, lots after) blocks, and
        # nodes are (battlefields done, lots used).
        self.budget = budget
        self.troops, self.battlefields = budget.troops, budget.battlefields
        self.lot_size, self.lots = budget.lot_size, budget.lots
        self._least, self._most = map(np.array, budget.lot_limits())

        used = np.arange(self.lots + 1)
        # The lots used so far must suit the limits of the battlefields done, and of those left.
        least_done = np.cumsum([0, *self._least])
        most_done = np.cumsum([0, *self._most])
        least_left = least_done[-1] - least_done
        most_left = most_done[-1] - most_done
        low = np.maximum(least_done, self.lots - most_left)
        high = np.minimum(most_done, self.lots - least_left)
        reached = (low[:, None] <= used) & (used <= high[:, None])
        sent = used - used[:, None]
        allowed = (self._least[:, None, None] <= sent) & (sent <= self._most[:, None, None])
        self._live_cells = allowed & reached[:-1, :, None] & reached[1:, None, :]
        self._node_cells = np.flatnonzero(reached).astype(np.int32)
        self._edge_cells = np.flatnonzero(self._live_cells).astype(np.int32)

        number = np.cumsum(reached, dtype=np.int32).reshape(reached.shape) - 1
        self._field, before, after = (at.astype(np.int32) for at in np.nonzero(self._live_cells))
        self._sent = after - before
        self.num_nodes = len(self._node_cells)
        self.tails, self.heads = number[self._field, before], number[self._field + 1, after]
        self.live = np.ones(len(self.tails), bool)
        self._source = reached & (number == 0)
        self._sink = reached & (number == self.num_nodes - 1)
        self.longest = self.play_size = self.draws_per_walk = self.battlefields
        self.table_shape = (self.battlefields, self.lots + 1)

    def __repr__(self) -> str:
        return f"blotto_graph({self.budget})"

    def _digest_prefix(self) -> str:
        return f"blotto {self.troops} {self.lot_size} {self._sent.astype('<i8').tobytes().hex()}"

    @cached_property
    def num_paths(self) -> int:
        """The exact number of allocations."""
        ways = [1] + [0] * self.lots
        for least, most in zip(self._least.tolist(), self._most.tolist(), strict=True):
            below = [0, *accumulate(ways)]
            ways = [
                below[max(used - least + 1, 0)] - below[max(used - most, 0)]
                for used in range(self.lots + 1)
            ]
        return ways[-1]

    @cached_property
    def mirror(self) -> Int[np.ndarray, " edges"]:
        """The swap of edges that takes the battlefields in reverse, if the limits allow it."""
        numbers = np.full(self._live_cells.shape, -1)
        numbers[self._live_cells] = np.arange(self.num_edges)
        reversed_numbers = np.flip(numbers).swapaxes(1, 2)[self._live_cells]
        return reversed_numbers if (reversed_numbers >= 0).all() else np.arange(self.num_edges)

    @property
    def node_places(self) -> Int[np.ndarray, "nodes 2"]:
        """The (N, 2) battlefields done and troops used at each node."""
        done, used = np.divmod(self._node_cells, self.lots + 1)
        return np.stack([done, used * self.lot_size], axis=1)

    def all_plays(self) -> Int[np.ndarray, "paths play"]:
        require_dense("the list of all allocations", self.num_paths, self.battlefields)
        return self._sent[np.array(list(self._routes()))] * np.int32(self.lot_size)

    def places(self) -> Places:
        layers = self._node_cells // (self.lots + 1)
        troops = self._sent * self.lot_size
        entries = self._field * (self.lots + 1) + self._sent
        cells = self._edge_cells, self._node_cells
        return Places(*cells, layers, layers, entries, self._field, troops)

    def pack(self, flat: Float[Array, "edges ..."], fill: float = 0.0) -> Float[Array, "*edges"]:
        return _lay_out(flat, self._edge_cells, self._live_cells.shape, fill)

    def unpack(self, edges: Float[Array, "*edges"]) -> Float[Array, "edges ..."]:
        return edges.reshape(-1, *edges.shape[3:])[self._edge_cells]

    def pack_nodes(self, flat: Float[Array, "nodes ..."], fill: float) -> Float[Array, "*nodes"]:
        return _lay_out(flat, self._node_cells, self._source.shape, fill)

    def unpack_nodes(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "nodes ..."]:
        return nodes.reshape(-1, *nodes.shape[2:])[self._node_cells]

    def at_tails(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "*edges"]:
        return nodes[:-1, :, None]

    def at_heads(self, nodes: Float[Array, "*nodes"]) -> Float[Array, "*edges"]:
        return nodes[1:, None]

    def sum_out(self, edges: Float[Array, "*edges"]) -> Float[Array, "*nodes"]:
        sums = SUM.over(edges, 2)
        return jnp.concatenate([sums, jnp.zeros_like(sums[:1])])

    def sum_in(self, edges: Float[Array, "*edges"]) -> Float[Array, "*nodes"]:
        sums = SUM.over(edges, 1)
        return jnp.concatenate([jnp.zeros_like(sums[:1]), sums])

    def total(self, edges: Float[Array, "*edges"]) -> Float[Array, "..."]:
        return sum_leading(edges.sum(1), 2)

    def backward(
        self, weights: Float[Array, "*edges"], start: Float[Array, "*nodes"], ring: Semiring = SUM
    ) -> Float[Array, "*nodes"]:
        def layer(after: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            block, own = inputs
            return ring.plus(own, ring.over(ring.times(block, after[None]), 1)), after

        first, rest = meshes.scan(
            layer, start[-1], (weights, start[:-1]), reverse=True, unroll=unrolling()
        )
        return jnp.concatenate([first[None], rest])

    def forward(
        self, weights: Float[Array, "*edges"], start: Float[Array, "*nodes"], ring: Semiring = SUM
    ) -> Float[Array, "*nodes"]:
        def layer(before: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            block, own = inputs
            return ring.plus(own, ring.over(ring.times(before[:, None], block), 0)), before

        last, rest = meshes.scan(layer, start[0], (weights, start[1:]), unroll=unrolling())
        return jnp.concatenate([rest, last[None]])

    def walk(
        self, steps: Float[Array, "*edges"], draws: Float[Array, " draws"]
    ) -> Int[Array, " play"]:
        used = across_lanes(np.arange(self.lots + 1, dtype=np.int32), draws)

        def layer(before: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
            block, draw = inputs
            row = SUM.over(jnp.where((used == before)[:, None], block, 0), 0)
            # An impossible edge is never chosen, however the running sum was rounded.
            running = jnp.where(row > 0, jnp.cumsum(row, axis=0), -1)
            enough = running >= draw * MAX.over(running, 0)
            after = self.lots - MAX.over(jnp.where(enough, self.lots - used, 0), 0)
            return after, after - before

        origin = jnp.zeros(draws.shape[1:], jnp.int32)
        return meshes.scan(layer, origin, (steps, draws), unroll=unrolling())[1] * self.lot_size

    def edges_of(self, play: Int[Array, " play"], dtype: DTypeLike) -> Float[Array, "*edges"]:
        after = jnp.cumsum(play, axis=0)[:, None]
        before = after - play[:, None]
        used = across_lanes(self.levels[None], after)
        return ((used == before)[:, :, None] & (used == after)[:, None]).astype(dtype)

    def to_path(self, play: Int[ArrayLike, " play"]) -> Float[Array, " edges"]:
        """Return the (E,) path of an allocation. Outside `jit`, an impossible one is an error."""
        allocation = jnp.asarray(play)
        possible = allocation.shape == (self.battlefields,) and self.allows(allocation)
        if not isinstance(possible, jax.core.Tracer) and not possible:
            raise InputError(f"{allocation.tolist()} is not an allocation of {self!r}")
        return super().to_path(allocation)

    @meshes.with_auto_axes
    def to_play(self, path: Shaped[ArrayLike, "*batch edges"]) -> Int[Array, "*batch play"]:
        used = jnp.asarray(path) > 0
        troops = jnp.where(used, (self._sent * self.lot_size).astype(np.int32), 0)
        empty = jnp.zeros((*used.shape[:-1], self.battlefields), jnp.int32)
        return empty.at[..., self._field].add(troops)

    def allows(self, play: Int[Array, " play"]) -> Bool[Array, ""]:
        within = (self._least * self.lot_size <= play) & (play <= self._most * self.lot_size)
        return (within & (play % self.lot_size == 0)).all() & (play.sum() == self.troops)

    @property
    def levels(self) -> Int[np.ndarray, " levels"]:
        """The troops that each column of a table stands for."""
        return np.arange(self.lots + 1, dtype=np.int32) * self.lot_size

    def features(self, play: Int[Array, " play"]) -> Bool[Array, "*table"]:
        return play[:, None] == across_lanes(self.levels[None], play[:, None])

    def spread(self, table: Float[Array, "*table"]) -> Float[Array, "*edges"]:
        used = np.arange(self.lots + 1)
        return self.masked(table[:, np.maximum(used - used[:, None], 0)])

    def collect(self, edges: Float[Array, "*edges"]) -> Float[Array, "*table"]:
        sent = np.arange(self.lots + 1)
        before = sent[:, None]
        after = before + sent
        by_sent = edges[:, before, np.minimum(after, self.lots)]
        within_budget = across_lanes((after <= self.lots)[None], edges)
        return SUM.over(jnp.where(within_budget, by_sent, 0), 1)


def _lay_out(flat: Array, cells: np.ndarray, shape: tuple[int, ...], fill: float) -> Array:
    """Put the rows of `flat` at these flat indices of a shape, and `fill` everywhere else."""
    rows = np.full(shape, len(cells), np.int32)
    rows.flat[cells] = np.arange(len(cells))
    return jnp.concatenate([flat, jnp.full_like(flat[:1], fill)])[rows]


def blotto_graph(
    *,
    troops: int,
    battlefields: int,
    lot_size: int = 1,
    least: int | Sequence[int] = 0,
    most: int | Sequence[int] | None = None,
) -> BlottoGraph:
    """Return the graph whose paths are all the ways to put troops on battlefields.

    Args:
        troops: The budget, all of which must be placed.
        battlefields: The number of battlefields.
        lot_size: The number of troops that move together. It must divide `troops`.
        least: The fewest troops on a battlefield: one number for all, or one for each.
        most: The most troops on a battlefield, in the same form. None sets no limit.

    Returns:
        The graph. Its edges are ordered by battlefield, then by the troops used before, then by
        the troops used after.

    >>> graph = blotto_graph(troops=3, battlefields=6)
    >>> graph.num_nodes, graph.num_edges, graph.num_paths, graph.rank
    (22, 48, 56, 28)
    """
    return BlottoGraph(
        Budget.checked(
            troops=troops, battlefields=battlefields, lot_size=lot_size, least=least, most=most
        )
    )
