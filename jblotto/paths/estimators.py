"""Turn the one loss that was seen into an unbiased loss for every path."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.base import Graph
from jblotto.paths.chain import ratio
from jblotto.pytrees import Info

MAX_SOLVER_STEPS = 500

Operator = Callable[[Array], Array]


class Distribution(Protocol):
    """A distribution over paths, as an estimator sees it."""

    @property
    def graph(self) -> Graph: ...

    @property
    def marginals(self) -> Array: ...

    def times(self, edges: Array) -> Array: ...


def _reciprocals(graph: Graph, marginals: Array) -> tuple[Array, Array]:
    visits = graph.sum_out(marginals)
    per_edge = graph.masked(1 / graph.masked(marginals, 1.0))
    return per_edge, graph.without_source(ratio(jnp.ones_like(visits), visits))


def leverage_costs(graph: Graph, marginals: Array) -> Array:
    """Return the edge costs 1/x_e - 1/x_tail, whose sum along a path p is its leverage pᵀQp."""
    per_edge, per_node = _reciprocals(graph, marginals)
    return graph.masked(per_edge - graph.at_tails(per_node))


def chain_inverse(graph: Graph, marginals: Array) -> Operator:
    """Return Q, a generalised inverse of M for the chain with these marginals.

    (Q f)_e = f_e / x_e - (f summed out of e's tail) / x_tail, with no second term at the source.
    """
    per_edge, per_node = _reciprocals(graph, marginals)
    return lambda edges: graph.masked(
        edges * per_edge - graph.at_tails(graph.sum_out(edges) * per_node)
    )


class _Iterate(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    size: Array  # The residual's squared norm under the preconditioner.
    momentum: Array  # How much of this direction the next one keeps.
    steps: Array


def _conjugate_gradients(
    graph: Graph, times: Operator, precondition: Operator, target: Array, tolerance: Array
) -> tuple[Array, Info]:
    """Solve times(z) = target in each lane. Where that fails, z is NaN."""
    size = graph.total(target * precondition(target))
    goal = tolerance**2 * size

    def unfinished(at: _Iterate) -> Array:
        return (at.size > goal) & (at.steps < MAX_SOLVER_STEPS)

    def step(at: _Iterate) -> _Iterate:
        # A finished lane stands still, so that no trial depends on its neighbours.
        moving = unfinished(at)
        direction = precondition(at.residual) + at.momentum * at.direction
        image = times(direction)
        length = jnp.where(moving, at.size / graph.total(direction * image), 0)
        solution, residual = at.solution + length * direction, at.residual - length * image
        size = jnp.where(moving, graph.total(residual * precondition(residual)), at.size)
        momentum = jnp.where(moving, size / at.size, 0)
        return _Iterate(solution, residual, direction, size, momentum, at.steps + moving)

    edges, lanes = jnp.zeros_like(target), jnp.zeros_like(size)
    start = _Iterate(edges, target, edges, size, lanes, lanes.astype(jnp.int32))
    end = lax.while_loop(lambda at: unfinished(at).any(), step, start)
    solved = (end.size <= goal) & jnp.isfinite(goal)
    return jnp.where(solved, end.solution, jnp.nan), Info(~solved, end.steps)


def solve_mixture(
    learnt: Distribution, exploration: Distribution, gamma: Array, path: Array
) -> tuple[Array, Info]:
    """Solve C z = path for C = (1 - γ) M(learnt) + γ M(exploration), with no matrix.

    A mixture of chains is no chain, so Q of its marginals is not C's inverse, but it is near
    enough to precondition conjugate gradients. A failed solve gives NaN, and says so.
    """
    graph = learnt.graph
    mixed = lax.stop_gradient((1 - gamma) * learnt.marginals + gamma * exploration.marginals)
    precondition = chain_inverse(graph, mixed)
    # C's condition number grows as 1/γ, and the error with its square root.
    digits = 1e-8 if path.dtype == jnp.float64 else 1e-5
    tolerance = digits * jnp.sqrt(lax.stop_gradient(gamma))

    def times(edges: Array) -> Array:
        return (1 - gamma) * learnt.times(edges) + gamma * exploration.times(edges)

    def solve(operator: Operator, target: Array) -> tuple[Array, Info]:
        return _conjugate_gradients(graph, operator, precondition, target, tolerance)

    share, info = lax.custom_linear_solve(times, path, solve, symmetric=True, has_aux=True)
    return share, info
