"""Losses read from a table, with one row a round and one column an edge."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, Real, Scalar

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.graphs.base import Graph
from jblotto.graphs.general import Dag
from jblotto.graphs.semirings import finite_or_zero
from jblotto.paths.shortest import longest_length, to_sink
from jblotto.tracing.pytrees import Info, as_leaf

_NUMBERS_AT_A_TIME = 1_000_000
_LEAST_UNIT = 1e-315


class LossTable(Game):
    """A game that plays the rows of a table of edge losses in order, and then over again.

    Args:
        graph: The routes, from `dag`.
        losses: A (rows, E) array, in any unit. Negative losses are allowed.

    Attributes:
        unit: A path's loss in the user's unit is `offset` plus `unit` times the loss in [0, 1]
            that the learner sees. So `offset + unit` is the largest loss of any path in any row.
        offset: What all paths share: the least loss of a path, when each edge has its least.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> game = LossTable(graph, [[10, 12, 30], [14, 8, 20]])
    >>> float(game.offset), float(game.unit)
    (18.0, 12.0)
    """

    rows: Float[Array, "rows edges"]
    unit: Scalar
    offset: Scalar

    def __init__(self, graph: Dag, losses: Real[Any, "rows edges"]) -> None:
        try:
            rows = np.asarray(losses, float)
        except (TypeError, ValueError):
            raise InputError("losses must be a table of numbers") from None
        if rows.ndim != 2 or rows.shape[1] != graph.num_edges or not len(rows):
            raise InputError(
                f"losses has shape {rows.shape}; give a row a round and a column for each of "
                f"{graph.num_edges} edges"
            )
        rows = np.where(graph.live, rows, 0.0)
        if not np.isfinite(rows).all():
            row, column = np.argwhere(~np.isfinite(rows))[0] + 1
            raise InputError(f"the loss in row {row}, column {column} is not finite")
        # XLA takes the smallest floats for 0, so the table is first scaled by a power of two.
        _, exponent = np.frexp(max(rows.max(), -rows.min()))
        np.ldexp(rows, -exponent, out=rows)
        with jax.enable_x64():
            offset = _take_out_shared_loss(graph, rows)
            parts = np.array_split(rows, math.ceil(rows.size / _NUMBERS_AT_A_TIME))
            unit = max(
                float(jax.jit(longest_length)(graph, part.T).max()) for part in parts if len(part)
            )
        rows /= unit or 1.0
        with np.errstate(over="ignore"):
            unit, offset = np.ldexp([unit, offset], exponent)
        if not np.isfinite([unit, offset]).all():
            raise InputError("the losses along some path overflow when added; use a larger unit")
        if 0 < unit < _LEAST_UNIT:
            raise InputError(
                f"losses below {_LEAST_UNIT:.0e} have too few digits; use a smaller unit"
            )
        self.graph = graph
        self.rows = as_leaf(rows)
        self.unit = as_leaf(unit or 1.0)
        self.offset = as_leaf(offset)

    def init(self) -> Int[Array, ""]:
        """Start at the first row."""
        return jnp.zeros((), jnp.int32)

    def act(self, state: Int[Array, ""], key: PRNGKeyArray) -> tuple[Float[Array, " edges"], None]:
        """Return the next row."""
        return jnp.asarray(self.rows)[state], None

    def update(
        self, state: Int[Array, ""], memo: None, play: Int[Array, " edges"]
    ) -> tuple[Int[Array, ""], Info]:
        """Move to the next row."""
        return (state + 1) % len(self.rows), Info()


def on_one_scale(games: Sequence[Any]) -> tuple[LossTable, ...]:
    """Return some tables of losses with one `offset` and one `unit`, which suit them all."""
    if not all(isinstance(game, LossTable) for game in games):
        raise InputError("a table of losses has a unit, so it can go only with other such tables")
    offset = min(game.offset for game in games)
    # A table whose paths all lose alike has rows of 0, and so no unit to speak of.
    unit = max(game.offset - offset + game.unit * np.any(game.rows) for game in games) or 1.0

    def rescaled(game: LossTable) -> LossTable:
        is_first = game.graph.live & (game.graph.tails == 0)  # Every path takes one such edge.
        rows = (game.rows * game.unit + is_first * (game.offset - offset)) / unit
        leaves = rows, as_leaf(unit), as_leaf(offset)
        return eqx.tree_at(lambda own: (own.rows, own.unit, own.offset), game, leaves)

    return tuple(map(rescaled, games))


def require_float32_suffices(game: Game, rounds: int, trials: int) -> None:
    """Refuse a table whose routes differ by too little beside the loss that they all share.

    An edge's *detour* is what the best route through it loses more than the best of all, as a mean
    over the rows. Rounding moves a total by about ε × rounds × the shared loss, and the interval
    is about the usual detour × √(rounds / trials) wide.
    """
    if not isinstance(game, LossTable) or isinstance(game.rows, jax.core.Tracer):
        return
    detours, shared = _detours(game.graph, np.asarray(game.rows, float))
    detours = detours[detours > 64 * np.finfo(float).eps * shared]  # The rest are ties.
    rounding = float(np.finfo(np.float32).eps) * shared
    needed = np.clip(10 * math.sqrt(rounds * trials), 1e3, 1e5) * rounding
    if len(detours) and (np.median(detours) < needed or detours.min() < rounding):
        raise InputError(
            "the routes' losses differ by too little beside their size for float32 to tell them "
            "apart; use `dtype='float64'`, or subtract from each row what all routes share in it"
        )


def _detours(graph: Graph, rows: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the live edges' mean detours and the best route's mean loss, over a sample of rows."""
    stride = math.ceil(rows.size / (10 * _NUMBERS_AT_A_TIME))
    losses = rows[::stride].T[graph.live]
    tails, heads = graph.tails[graph.live], graph.heads[graph.live]
    before, after = np.full((2, graph.num_nodes, losses.shape[1]), np.inf)
    before[0] = after[-1] = 0
    order = np.argsort(tails).tolist()  # Live edges lead to nodes with higher numbers.
    for edge in order:
        before[heads[edge]] = np.minimum(before[heads[edge]], before[tails[edge]] + losses[edge])
    for edge in reversed(order):
        after[tails[edge]] = np.minimum(after[tails[edge]], after[heads[edge]] + losses[edge])
    return (before[tails] + losses + after[heads] - after[0]).mean(1), float(after[0].mean())


def _take_out_shared_loss(graph: Graph, rows: np.ndarray) -> float:
    """Lower every path's loss by one constant, in place, and return it. No edge is left negative.

    The constant is the shortest path when each edge has its least loss. Each node's distance from
    the sink serves as a potential, so a toll that every path pays leaves no trace in the rows.
    """
    least_onward = -np.asarray(finite_or_zero(to_sink(graph, jnp.asarray(-rows.min(0)))))
    rows += graph.live * (least_onward[graph.heads] - least_onward[graph.tails])
    np.maximum(rows, 0, out=rows)  # Rounding may leave an edge just below 0.
    return float(least_onward[0])
