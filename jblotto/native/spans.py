"""The kernel's calls for a span of rounds. Their buffers have the axes (..., rounds, trials)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jblotto.graphs.base import Graph
from jblotto.native.calls import Kernel, Scratch, call_kernel
from jblotto.native.layout import battlefields_of, layout_of


class Rule(NamedTuple):
    """One of the learners in `kernel/spans.h`, with the numbers that she has there."""

    name: str
    extra_draws: int = 0  # Those that come before the draws of her walk.
    scratch: Scratch = Scratch(nodes=3)


class Record(NamedTuple):
    """What happened in each round of a span. Rounds that were not played hold anything."""

    loss: Array
    troops: Array  # Sent to each battlefield. It is empty on a general graph.
    failed: Array  # 1 where the learner's update failed, and otherwise 0.
    solver_steps: Array


def play_span(
    rule: Rule,
    kernel: Kernel,
    graph: Graph,
    log_weights: Array,
    exploration: tuple[Array, Array],
    rates: Array,
    draws: Array,
    tables: Array,
    count: Array,
) -> tuple[Array, Record]:
    """Play the first `count` rounds, and return the log-weights after them and their record.

    The exploration is a chain's steps and visits, which all trials share. The rates are γ,
    the scale of the log-weights, η and the number that is subtracted from a loss. Their axis of
    rounds has length 1, except under a schedule.
    """
    layout, dtype = layout_of(graph, kernel.platform), log_weights.dtype
    steps, visits = exploration
    packed = jnp.append(steps.ravel()[layout.edge_cells], visits.ravel()[layout.node_cells])
    rows, rounds, trials = draws.shape
    # The span itself keeps the weights, the chain, the path and the loss.
    scratch = rule.scratch._replace(edges=rule.scratch.edges + 2, nodes=rule.scratch.nodes + 3)
    reals = [array.astype(dtype) for array in (log_weights, packed, rates, draws, tables)]
    one, troops = (rounds, trials), (battlefields_of(graph), rounds, trials)
    outputs = [
        jax.ShapeDtypeStruct(each, dtype) for each in (log_weights.shape, one, troops, one, one)
    ]
    after, *record = call_kernel(
        rule.name,
        kernel,
        graph,
        [*reals, jnp.int32(count)],
        outputs,
        scratch,
        trials=trials,
        rounds=rounds,
        rows=rows,
    )
    return after, Record(*record)


def add_up(
    kernel: Kernel, graph: Graph, sums: list[Array], terms: Array, first: Array, end: Array
) -> tuple[Array, ...]:
    """Add the terms of the rounds first ≤ i < end, one by one.

    `sums` holds the running sums, and for a compensated sum also their rounding errors.
    """
    *shape, rounds, trials = terms.shape
    if not terms.size:
        return tuple(sums)
    return call_kernel(
        "add_up_compensated" if sums[1:] else "add_up",
        kernel,
        graph,
        [*sums, terms.astype(sums[0].dtype), jnp.int32(first), jnp.int32(end)],
        [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in sums],
        Scratch(),
        trials=trials,
        rounds=rounds,
        rows=math.prod(shape),
    )
