"""The CPU kernel's calls for the rounds of a batch, which `paths/walks.py` defines."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.graphs.base import Graph
from jblotto.native.layout import battlefields_of, exits_of
from jblotto.native.library import TARGET

_SPARE_SHARES = 32  # A search reads whole vectors, which may pass the end of the last chain.


class Drawn(NamedTuple):
    """What each trial's plays in a batch are drawn from."""

    chances: Array  # A walk leaves each node in proportion to these.
    exploring: Array | None = None  # Or to these, which the trials share,
    gamma: Array | None = None  # with this probability.


class Shares(NamedTuple):
    """The same, in the form that a search reads. The kernel and JAX each have their own layout."""

    running: (
        Array  # Each edge's chance with those before it, as a share of all that leave its tail.
    )
    gamma: Array | None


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

    paths: Array  # The given (trials, cells) sums, with each path added at its weight.
    loss: Array
    first_wild: Array  # The place of the first round whose loss is not in [0, 1], or past the last.
    lots: Array  # Sent to each battlefield. It is empty on a general graph.
    halves_lost: (
        Array | None
    )  # Against a rival: by each entry of the table, in halves of its value.


def _described(graph: Graph) -> tuple[np.ndarray, list[int]]:
    """Return the indices and the sizes of the kernel's `Exits`."""
    exits = exits_of(graph)
    sizes = [len(exits.draw), len(exits.head), graph.num_cells, math.prod(graph.table_shape)]
    sizes += [graph.longest, exits.depth, battlefields_of(graph), graph.table_shape[-1]]
    return np.concatenate(exits[:-1]), [*sizes, getattr(graph, "lot_size", 1)]


def running_shares(graph: Graph, drawn: Drawn) -> Shares:
    """Prepare a batch's chains for its searches."""
    (indices, sizes), (chances, exploring, gamma) = _described(graph), drawn
    places = graph.num_cells if battlefields_of(graph) else len(exits_of(graph).head)
    count = (chances.shape[-1] + (exploring is not None)) * places + _SPARE_SHARES
    call = jax.ffi.ffi_call(
        f"{TARGET}_shares_{chances.dtype}", jax.ShapeDtypeStruct((count,), chances.dtype)
    )
    exploring = jnp.zeros(0, chances.dtype) if exploring is None else exploring
    return Shares(call(indices, chances, exploring, sizes=np.array(sizes, np.int32)), gamma)


def play_rounds(
    graph: Graph,
    shares: Shares,
    span: Span,
    against: Array | Rivals | Scattered,
    paths: Array,
    length: int,
) -> Played:
    """Play a span against its (..., rounds, trials) tables, or against a rival."""
    (indices, sizes), trials, dtype = _described(graph), len(paths), shares.running.dtype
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
    rates = 0 if shares.gamma is None else shares.gamma, span.centre, span.scale
    outputs = [
        jax.ShapeDtypeStruct(paths.shape, paths.dtype),
        jax.ShapeDtypeStruct((trials,), dtype),
        *(
            jax.ShapeDtypeStruct(shape, np.int32)
            for shape in ((trials,), (battlefields_of(graph), trials), halves)
        ),
    ]
    *sums, halves_lost = jax.ffi.ffi_call(
        f"{TARGET}_rounds_{dtype}", outputs, input_output_aliases={0: 0}
    )(
        paths,
        indices,
        shares.running,
        jnp.stack([jnp.broadcast_to(each, trials).astype(dtype) for each in rates], -1),
        jnp.stack([jax.random.key_data(each) for each in keys], 1),
        jnp.array([span.first, span.rounds], jnp.int32),
        ranks,
        *reals.values(),
        sizes=np.array([*sizes, shares.gamma is not None, troops, length], np.int32),
        tolerance=np.float64(span.tolerance),
    )
    return Played._make([*sums, halves_lost if halves_lost.size else None])
