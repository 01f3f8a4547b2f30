"""The CPU kernel's call for the rounds of a batch, which `paths/walks.py` defines."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.graphs.base import Graph
from jblotto.native.layout import battlefields_of, exits_of
from jblotto.native.library import TARGET


class Drawn(NamedTuple):
    """What each trial's plays in a batch are drawn from."""

    chances: Array  # A walk leaves each node in proportion to these.
    exploring: Array | None = None  # Or to these, which the trials share,
    gamma: Array | None = None  # with this probability.


class Span(NamedTuple):
    """Consecutive rounds of a batch, and how their paths are weighted."""

    keys: Array  # Each trial's key for the learner.
    first: Array
    rounds: Array
    # A path's weight is the whole number near (loss - centre) × scale. It is rounded up or down by
    # a sequence that spreads evenly, so the rounding has no bias.
    centre: Array
    scale: Array
    tolerance: float  # How far a loss may lie outside [0, 1].


class Rivals(NamedTuple):
    """One opponent under Blotto's usual rules, against whom j lots lose (rank - 2j)/2, up to 1."""

    ranks: Array  # The levels below its troops, plus those at most its troops.
    values: Array


class Scattered(NamedTuple):
    """The same for a `Scatter`, whose troops the kernel draws itself."""

    keys: Array  # Each trial's key for the game.
    bounds: Array  # The running sums of its chances, without the last.
    troops: int
    values: Array


class Played(NamedTuple):
    """Sums over a span's rounds."""

    paths: Array  # The given sum, with each path added at its weight.
    loss: Array
    first_wild: Array  # The place of the first round whose loss is not in [0, 1], or past the last.
    lots: Array  # Sent to each battlefield. It is empty on a general graph.
    halves_lost: (
        Array | None
    )  # Against a rival: by each entry of the table, in halves of its value.


def play_rounds(
    graph: Graph,
    drawn: Drawn,
    span: Span,
    against: Array | Rivals | Scattered,
    paths: Array,
    length: int,
) -> Played:
    """Play a span against its (..., rounds, trials) tables, or against a rival."""
    exits, trials, dtype = exits_of(graph), paths.shape[-1], drawn.chances.dtype
    reals: dict[str, Any] = dict.fromkeys(("tables", "values", "bounds"), np.zeros(0, dtype))
    ranks, keys, troops = jnp.zeros(0, jnp.int32), [span.keys, span.keys], 0
    if isinstance(against, Rivals):
        reals["values"], ranks = against.values, jnp.moveaxis(against.ranks, -1, 0)
    elif isinstance(against, Scattered):
        reals |= {"values": against.values, "bounds": against.bounds}
        keys[1], troops = against.keys, against.troops
    else:
        reals["tables"] = against.astype(dtype)
    halves = (*graph.table_shape, trials) if reals["values"].size else (0,)
    rates = 0 if drawn.gamma is None else drawn.gamma, span.centre, span.scale
    sizes = [len(exits.draw), len(exits.head), graph.num_cells, math.prod(graph.table_shape)]
    sizes += [graph.longest, exits.depth, battlefields_of(graph), graph.table_shape[-1]]
    outputs = [
        jax.ShapeDtypeStruct(paths.shape, paths.dtype),
        jax.ShapeDtypeStruct((trials,), dtype),
        *(
            jax.ShapeDtypeStruct(shape, np.int32)
            for shape in ((trials,), (battlefields_of(graph), trials), halves)
        ),
    ]
    *sums, halves_lost = jax.ffi.ffi_call(
        f"{TARGET}_batch_{dtype}", outputs, input_output_aliases={0: 0}
    )(
        paths,
        np.concatenate(exits[:-1]),
        drawn.chances,
        np.zeros(0, dtype) if drawn.exploring is None else drawn.exploring,
        jnp.stack([jnp.broadcast_to(each, trials).astype(dtype) for each in rates], -1),
        jnp.stack([jax.random.key_data(each) for each in keys], 1),
        jnp.array([span.first, span.rounds], jnp.int32),
        ranks,
        *reals.values(),
        sizes=np.array([*sizes, getattr(graph, "lot_size", 1), troops, length], np.int32),
        tolerance=np.float64(span.tolerance),
    )
    return Played._make([*sums, halves_lost if halves_lost.size else None])
