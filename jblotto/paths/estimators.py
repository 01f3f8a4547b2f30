"""Turn the one loss that was seen into an unbiased loss for every path."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from jblotto.graphs.base import Graph
from jblotto.native.calls import solver_digits
from jblotto.paths.chain import Chain, live_reciprocal, ratio
from jblotto.paths.conjugate_gradients import conjugate_gradients
from jblotto.paths.listed import PathList
from jblotto.paths.node_solver import solve_on_nodes
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info

Operator = Callable[[Array], Array]
Inner = Callable[[Array, Array], Array]


def _reciprocals(graph: Graph, marginals: Array) -> tuple[Array, Array]:
    """Return 1/x for each edge and for each node, with 0 at the source and the sink."""
    visits = graph.sum_out(marginals)
    per_edge = live_reciprocal(graph, marginals)
    return per_edge, graph.without_source(ratio(jnp.ones_like(visits), visits))


def leverage_costs(graph: Graph, marginals: Array) -> Array:
    """Return the edge costs 1/x_e - 1/x_tail, whose sum along a path p is its leverage pᵀQp."""
    per_edge, per_node = _reciprocals(graph, marginals)
    return graph.masked(per_edge - graph.at_tails(per_node))


def chain_inverse(graph: Graph, marginals: Array) -> Operator:
    """Return Q, a generalised inverse of M for the chain with these marginals.

    (Q f)_e = f_e / x_e - (f summed out of e's tail) / x_tail, with no second term at the source.

    References:
        Maiti, Fan, Jamieson, Ratliff and Farina (COLT 2025), for estimators of this form.
    """
    per_edge, per_node = _reciprocals(graph, marginals)
    return lambda edges: graph.masked(
        edges * per_edge - graph.at_tails(graph.sum_out(edges) * per_node)
    )


def solve_to_tolerance(
    times: Operator, precondition: Operator, inner: Inner, tolerance: Array, target: Array
) -> tuple[Array, Info]:
    """Solve times(z) = target, to a relative residual. A failed solve gives NaN."""
    goal = tolerance**2 * inner(target, precondition(target))
    solution, _, info = conjugate_gradients(
        lambda z: (times(z), jnp.zeros_like(goal)), precondition, inner, target, goal
    )
    return jnp.where(info.failed, jnp.nan, solution), info


def mixture_tolerance(gamma: Array, dtype: DTypeLike) -> Array:
    """Return the relative residual at which to stop. It is NaN if γ is 0, which fails the solve."""
    # The mixture's condition number grows as 1/γ, and the error with its square root.
    return solver_digits(dtype) * jnp.sqrt(lax.stop_gradient(jnp.where(gamma > 0, gamma, jnp.nan)))


def solve_mixture(
    learnt: Chain, exploration: Chain | PathList, gamma: Array, path: Array
) -> tuple[Array, Info]:
    """Solve C z = path for C = (1 - γ) M(learnt) + γ M(exploration), with no matrix.

    Two chains are solved on the nodes. A list of paths is no chain, and is solved on the edges.
    A failed solve gives NaN, and says so. With no exploration, every solve counts as failed.
    """
    learnt, exploration, gamma, path = meshes.varying_with((learnt, exploration, gamma, path))
    graph, tolerance = learnt.graph, mixture_tolerance(gamma, path.dtype)

    def inner(one: Array, other: Array) -> Array:
        return graph.total(one * other)

    def times(edges: Array) -> Array:
        return (1 - gamma) * learnt.times(edges) + gamma * exploration.times(edges)

    def solve(operator: Operator, target: Array) -> tuple[Array, Info]:
        if isinstance(exploration, Chain):
            return solve_on_nodes(learnt, exploration, gamma, tolerance, target)
        # A mixture is no chain, so this Q is not C's inverse, but it is a good preconditioner.
        mixed = (1 - gamma) * learnt.marginals + gamma * exploration.marginals
        return solve_to_tolerance(operator, chain_inverse(graph, mixed), inner, tolerance, target)

    # Derivatives come from `times`, and so need only further solves.
    share, info = meshes.custom_linear_solve(times, path, solve, symmetric=True, has_aux=True)
    return share, info
