"""Solve with a graph's weighted Laplacian, in O(E) a step and with no matrix."""

import jax.numpy as jnp
from jax import Array

from jblotto.graphs.base import Graph
from jblotto.native.calls import EDGES, NODES, REAL, SOLVER_INFO, Operation, Scratch, accelerated
from jblotto.paths.chain import ratio
from jblotto.paths.conjugate_gradients import conjugate_gradients
from jblotto.tracing.pytrees import Info


def drops(graph: Graph, potentials: Array) -> Array:
    """Return the potential at each edge's tail, less that at its head."""
    return graph.masked(graph.at_tails(potentials) - graph.at_heads(potentials))


def free_nodes(graph: Graph, like: Array) -> Array:
    """Return whether each node has a potential to find. The sink's is 0."""
    return graph.sum_out(graph.masked(jnp.ones_like(like))) > 0


def outflow(graph: Graph, flow: Array) -> Array:
    """Return what leaves each node less what enters it, with 0 at the sink."""
    return jnp.where(free_nodes(graph, flow), graph.sum_out(flow) - graph.sum_in(flow), 0)


def solve_laplacian(
    graph: Graph, conductances: Array, target: Array, goal: Array, reduction: Array
) -> tuple[Array, Info]:
    """Return the potentials under which conductances × drops has the outflow `target`.

    The solve ends when the residual's squared norm is at most `goal`, or `reduction` times what
    it was at first. Its `Info` counts no step if that held from the start.
    """
    potentials, failed, steps = _solve(graph, conductances, target, goal, reduction)
    return potentials, Info(failed > 0, steps)


_SYSTEM = {"conductances": EDGES, "target": NODES, "goal": REAL, "reduction": REAL}


@accelerated(
    Operation("laplacian", _SYSTEM, {"potentials": NODES} | SOLVER_INFO, Scratch(edges=1, nodes=7))
)
def _solve(
    graph: Graph, conductances: Array, target: Array, goal: Array, reduction: Array
) -> tuple[Array, Array, Array]:
    """Conjugate gradients, preconditioned by (D - W)ᵀ D⁻¹ (D - W).

    W holds the conductances from tails to heads, and D the larger of their sums out of and into a
    node. So each factor is one sweep, and the product is exact on a single path. Flows that have
    settled on one path are the very case in which a diagonal would do worst.
    """
    leaving = graph.sum_out(conductances)
    per_pivot = ratio(leaving > 0, jnp.maximum(leaving, graph.sum_in(conductances)))
    steps = conductances * graph.at_tails(per_pivot)

    def precondition(residual: Array) -> Array:
        return graph.backward(steps, graph.forward(steps, residual) * per_pivot)

    def inner(one: Array, other: Array) -> Array:
        return graph.node_total(one * other)

    potentials, _, info = conjugate_gradients(
        lambda nodes: (outflow(graph, conductances * drops(graph, nodes)), jnp.zeros_like(goal)),
        precondition,
        inner,
        target,
        goal=jnp.maximum(goal, reduction * inner(target, precondition(target))),
    )
    return potentials, jnp.int32(info.failed), jnp.int32(info.solver_steps)
