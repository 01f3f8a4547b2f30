"""Losses read from a table, with one row a round and one column an edge."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.errors import InputError
from jblotto.games.base import Game
from jblotto.graphs.base import Graph
from jblotto.graphs.general import Dag
from jblotto.graphs.semirings import MAX, finite_or_zero
from jblotto.paths.shortest import longest_length
from jblotto.pytrees import Info, as_leaf

_CELLS_AT_A_TIME = 1_000_000


class LossTable(Game):
    """A game that plays the rows of a table of edge losses in order, and then over again.

    Args:
        graph: The routes, from `dag`.
        losses: A (rows, E) array, in any unit. Negative losses are allowed.

    Attributes:
        unit: A path's loss in the user's unit is `offset` plus `unit` times the loss in [0, 1]
            that the learner sees. The unit is the largest loss of any path in any row.
        offset: It is 0 unless some loss is negative.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "a"), ("a", "t"), ("s", "t")], source="s", sink="t")
    >>> float(LossTable(graph, [[10, 12, 30], [14, 8, 20]]).unit)
    30.0
    """

    rows: Array
    unit: Array
    offset: Array

    def __init__(self, graph: Dag, losses: Any) -> None:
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
        with jax.enable_x64():
            offset = _lift(graph, rows) if rows.min() < 0 else 0.0
            parts = np.array_split(rows, -(-rows.size // _CELLS_AT_A_TIME))
            unit = max(
                float(jax.jit(longest_length)(graph, part.T).max()) for part in parts if len(part)
            )
        if not np.isfinite(unit):
            raise InputError("the losses along some path overflow when added; use a larger unit")
        rows /= unit or 1.0
        self.graph = graph
        self.rows = as_leaf(rows)
        self.unit = as_leaf(unit or 1.0)
        self.offset = as_leaf(offset)

    def init(self) -> Array:
        """Start at the first row."""
        return jnp.zeros((), jnp.int32)

    def act(self, state: Array, key: Array) -> tuple[Array, None]:
        """Return the next row."""
        return jnp.asarray(self.rows)[state], None

    def update(self, state: Array, memo: None, play: Array) -> tuple[Array, Info]:
        """Move to the next row."""
        return (state + 1) % len(self.rows), Info()


def _lift(graph: Graph, rows: np.ndarray) -> float:
    """Add node potentials in place, so that no edge is negative. Return what each path gave up."""
    gains = graph.masked(jnp.asarray(-rows.min(0)), -jnp.inf)
    least_onward = -np.asarray(
        finite_or_zero(graph.backward(gains, graph.only_at("sink", 0, -jnp.inf, gains), MAX))
    )
    rows += graph.live * (least_onward[graph.heads] - least_onward[graph.tails])
    return float(least_onward[0])
