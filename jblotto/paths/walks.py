"""The rounds of one batch: many walks from fixed chains, with the rounds along an array's axis.

A walk finds each edge by bisection, so it costs no pass over the graph. It takes the draws of a
learner's `act`, and so the same path. This is the definition of `kernel/rounds.h`, and what a GPU
runs. All arrays but the sums of paths have the trials last, and before them any rounds.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jblotto.graphs.base import Graph, across_lanes, take_rows
from jblotto.graphs.blotto import unrolling
from jblotto.native.batches import Drawn, Played, Rivals, Shares, Span
from jblotto.native.layout import battlefields_of, exits_of
from jblotto.paths.draws import draws_at, keys_of_rounds
from jblotto.tracing import meshes

_GOLDEN = np.uint32(2654435769)  # 2³² over the golden ratio, whose multiples spread evenly.
_TERMS_A_SUM = 32


def running_shares(graph: Graph, drawn: Drawn) -> Shares:
    """Return (chains, edges) shares: of each trial's chain, and then of any exploration."""
    exits = exits_of(graph)
    chains = drawn.chances.reshape(graph.num_cells, -1)
    if drawn.exploring is not None:
        chains = jnp.hstack([chains, drawn.exploring.reshape(-1, 1)])
    chances = take_rows(chains, exits.cell).at[-1].set(1)
    degrees = np.diff(exits.first)
    place = np.arange(len(chances), dtype=np.int32) - np.repeat(exits.first[:-1], degrees)

    def scanned(combine: Callable[..., Array], terms: Array) -> Array:
        def doubled(so_far: Array, gap: Array) -> tuple[Array, None]:
            behind = jnp.roll(so_far, gap, 0)
            return combine(so_far, jnp.where(place[:, None] >= gap, behind, 0)), None

        return meshes.scan(doubled, terms, 1 << jnp.arange(exits.depth), unroll=unrolling())[0]

    # An impossible edge is never chosen, however the running sum was rounded.
    running = scanned(jnp.maximum, jnp.where(chances > 0, scanned(jnp.add, chances), 0))
    totals = take_rows(running, np.repeat(exits.first[1:] - 1, degrees))
    return Shares((running / totals).T, drawn.gamma)


def _walks(graph: Graph, shares: Shares, words: Array) -> Array:
    """Return the (steps, rounds, trials) edges of a walk for each key. It waits at the sink."""
    exits, shape = exits_of(graph), words.shape[1:]
    chain, extra = jnp.broadcast_to(jnp.arange(shape[-1], dtype=jnp.int32), shape), 0
    if shares.gamma is not None:
        chain, extra = jnp.where(draws_at(words, 0) <= shares.gamma, shape[-1], chain), 2
    start, running = chain * len(exits.head), shares.running.ravel()

    def step(node: Array, _: None) -> tuple[Array, Array]:
        draw = draws_at(words, extra + take_rows(exits.draw, node))
        edge, last = (
            start + take_rows(exits.first, node),
            start + take_rows(exits.first[1:] - 1, node),
        )
        for half in 2 ** np.arange(exits.depth, dtype=np.int32)[::-1]:
            edge += half * (take_rows(running, jnp.minimum(edge + (half - 1), last)) < draw)
        return take_rows(exits.head, edge - start), edge - start

    return meshes.scan(step, jnp.zeros(shape, jnp.int32), length=graph.longest, unroll=unrolling())[
        1
    ]


def sum_of_rounds(terms: Array, count: Array) -> Array:
    """Sum the first `count` rounds, a few at a time, so that float32 loses no digits."""
    terms = jnp.where(jnp.arange(terms.shape[-2])[:, None] < count, terms, 0)
    while terms.shape[-2] > _TERMS_A_SUM:
        *others, rounds, trials = terms.shape
        padded = jnp.pad(terms, [(0, 0)] * len(others) + [(0, -rounds % _TERMS_A_SUM), (0, 0)])
        terms = padded.reshape(*others, _TERMS_A_SUM, -1, trials).sum(-3, dtype=terms.dtype)
        terms = lax.optimization_barrier(terms)  # XLA would merge the sums into one.
    return terms.sum(-2, dtype=terms.dtype)


def play_rounds(
    graph: Graph, shares: Shares, span: Span, against: Array | Rivals, paths: Array, length: int
) -> Played:
    """Play a span of at most `length` rounds against their tables, or against a rival's troops."""
    exits, trials = exits_of(graph), len(paths)
    edges = _walks(graph, shares, keys_of_rounds(span.keys, span.first, length))
    entries, levels = take_rows(exits.entry, edges), graph.table_shape[-1]
    fields = across_lanes(np.arange(battlefields_of(graph), dtype=np.int32), edges)
    lots = entries[: len(fields)] - fields * levels
    places, lanes = np.arange(length, dtype=np.int32)[:, None], np.arange(trials, dtype=np.int32)
    is_played = span.rounds > places

    if isinstance(against, Rivals):
        halves = jnp.clip(against.ranks - 2 * lots, 0, 2)
        losses = (against.values[:, None] / 2 * halves).sum(0)
        halves_lost = _halves_lost(against.ranks, levels, is_played)
    else:
        used = take_rows(against.ravel(), (entries * length + places) * trials + lanes)
        losses, halves_lost = jnp.where(edges < len(exits.head) - 1, used, 0).sum(0), None

    dither = (span.first + places).astype(jnp.uint32) * _GOLDEN >> 8
    weights = jnp.floor((losses - span.centre) * span.scale + dither.astype(float) / 2**24)
    # The edge that waits at the sink has no cell, and a round that is not played no weight.
    cells = take_rows(np.append(exits.cell[:-1], np.int32(paths.size)), edges)
    weights = jnp.broadcast_to(jnp.where(is_played, weights, 0).astype(paths.dtype), edges.shape)
    summed = (
        paths.ravel()
        .at[lanes * graph.num_cells + cells]
        .add(weights, mode="drop", wrap_negative_indices=False)
    )
    is_wild = ~(abs(losses - 0.5) <= 0.5 + span.tolerance)
    return Played(
        summed.reshape(paths.shape),
        sum_of_rounds(losses, span.rounds),
        jnp.where(is_wild, places, length).min(0),
        jnp.where(is_played, lots, 0).sum(1, dtype=jnp.int32),
        halves_lost,
    )


def _halves_lost(ranks: Array, levels: int, is_played: Array) -> Array:
    """Return how many halves of its battlefield each entry of the table lost, over the rounds."""
    fields, _, trials = ranks.shape
    rows = across_lanes(np.arange(fields, dtype=np.int32), ranks) * (2 * levels + 1) + ranks
    counts = (
        jnp.zeros(fields * (2 * levels + 1) * trials, jnp.int32)
        .at[rows * trials + np.arange(trials, dtype=np.int32)]
        .add(is_played.astype(jnp.int32), mode="promise_in_bounds", wrap_negative_indices=False)
    )
    above = lax.cumsum(counts.reshape(fields, -1, trials)[:, 1:], 1, reverse=True)
    return above[:, ::2] + above[:, 1::2]
