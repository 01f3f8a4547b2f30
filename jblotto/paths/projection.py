"""The unit flow x that minimises ⟨costs, x⟩ + Σ_e ψ(x_e), by Newton's method on the nodes.

Subtracting the drops of node potentials from the costs changes every path's cost alike. At the
minimum there are potentials under which each edge's *reduced cost* y is -ψ′(x_e). So a regulariser
turns reduced costs into flows, edge by edge, and Newton's method moves the potentials until those
flows balance at every node. A step is one solve with a weighted Laplacian.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.base import Graph
from jblotto.paths.laplacian import drops, free_nodes, outflow, solve_laplacian
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info

MAX_NEWTON_STEPS = 200

# The squared imbalance at which to stop, in the norm of the Laplacian's inverse.
_GOALS = {"float64": 1e-13, "float32": 1e-9}
_REDUCTION = 1e-4  # A step's linear solve shrinks its squared residual by this factor.
# An entropy's flows may underflow. With this added, their nodes simply follow their neighbours.
_LEAST_CONDUCTANCE = 1e-14


class Regulariser(Protocol):
    """A convex function ψ of an edge's flow, as Newton's method sees it."""

    def flow(self, reduced: Array, near: Array | None) -> tuple[Array, Array]:
        """Return the x with -ψ′(x) = `reduced`, and 1/ψ″(x). `near` is a guess at x, or None."""

    def reach(self, reduced: Array, stiffness: Array) -> Array:
        """Return how far a reduced cost may fall in one step. `stiffness` is x ψ″(x)."""


class Entropy(NamedTuple):
    """ψ(x) = x ln x - x."""

    def flow(self, reduced: Array, near: Array | None) -> tuple[Array, Array]:
        flow = jnp.exp(-reduced)
        return flow, flow + _LEAST_CONDUCTANCE

    def reach(self, reduced: Array, stiffness: Array) -> Array:
        return jnp.maximum(1, reduced - 15)  # A negligible flow may rise to e⁻¹⁵ at once.


class TsallisAndBarrier(NamedTuple):
    """ψ(x) = -2 a √x - β ln x. Its reduced costs are positive."""

    a: Array
    beta: Array

    def flow(self, reduced: Array, near: Array | None) -> tuple[Array, Array]:
        radical = jnp.sqrt(self.a**2 + 4 * self.beta * reduced)
        root = (self.a + radical) / (2 * reduced)
        return root**2, 2 * root**3 / radical

    def reach(self, reduced: Array, stiffness: Array) -> Array:
        return reduced / 2


class _Iterate(NamedTuple):
    potentials: Array
    flow: Array | None
    unfinished: Array
    failed: Array
    solver_steps: Array
    newton_steps: Array


def flow_of(
    graph: Graph, regulariser: Regulariser, reduced: Array, near: Array | None = None
) -> tuple[Array, Array]:
    """Return the flows and conductances of reduced costs, with 0 on the edges of no path."""
    flow, conductances = regulariser.flow(graph.masked(reduced, 1.0), near)
    return graph.masked(flow), graph.masked(conductances)


def balanced(
    graph: Graph, regulariser: Regulariser, costs: Array, guess: tuple[Array, Array] | None = None
) -> tuple[Array, Info, Array | None]:
    """Return the reduced costs of the minimum, starting from `costs` as the first guess at them.

    Where the solve fails they are NaN, and the `Info` says so. It counts the linear solver's steps.
    A regulariser that must search for its flows needs a `guess` at the potentials and the flows.
    Those flows are returned as the last step left them.
    """
    regulariser, costs = meshes.varying_with((regulariser, costs))

    def shortfall(flow: Array) -> Array:
        return graph.only_at("source", 1, 0, flow) - outflow(graph, flow)

    fixed_regulariser, fixed_costs = lax.stop_gradient((regulariser, costs))
    zeros = jnp.zeros_like(graph.total(fixed_costs))
    goal = zeros + _GOALS[zeros.dtype.name]

    def step(at: _Iterate) -> _Iterate:
        reduced = fixed_costs - drops(graph, at.potentials)
        flow, conductances = flow_of(graph, fixed_regulariser, reduced, at.flow)
        # A finished lane stands still, so that no trial depends on its neighbours.
        target = jnp.where(at.unfinished, shortfall(flow), 0)
        move, info = solve_laplacian(graph, conductances, target, goal, zeros + _REDUCTION)
        reach = fixed_regulariser.reach(graph.masked(reduced, 1.0), flow / conductances)
        fall = drops(graph, move)
        falls = graph.masked(fall / reach)
        steepest = falls.max(tuple(range(len(graph.edge_shape))))
        share = 1 / jnp.maximum(1, steepest)
        foreseen = jnp.maximum(flow + share * conductances * fall, flow / 2)
        return _Iterate(
            at.potentials + share * move,
            None if guess is None else jnp.where(at.unfinished, foreseen, jnp.asarray(at.flow)),
            unfinished=jnp.logical_and(info.solver_steps > 0, ~info.failed),
            failed=at.failed | info.failed,
            solver_steps=at.solver_steps + info.solver_steps,
            newton_steps=at.newton_steps + 1,
        )

    potentials, near = guess or (graph.only_at("source", 0, 0, fixed_costs), None)
    start = _Iterate(
        potentials,
        near,
        unfinished=jnp.ones_like(zeros, bool),
        failed=jnp.zeros_like(zeros, bool),
        solver_steps=jnp.zeros_like(zeros, jnp.int32),
        newton_steps=jnp.int32(0),
    )
    end = meshes.while_loop(
        lambda at: at.unfinished.any() & (at.newton_steps < MAX_NEWTON_STEPS), step, start
    )

    # Derivatives come from the balance at the solution, and so need one more linear solve.
    def reduced_by(potentials: Array) -> Array:
        return costs - drops(graph, jnp.where(free_nodes(graph, costs), potentials, 0))

    def solve(_: object, target: Array) -> Array:
        reduced = fixed_costs - drops(graph, end.potentials)
        _, conductances = flow_of(graph, fixed_regulariser, reduced, end.flow)
        free = jnp.where(free_nodes(graph, costs), target, 0)
        solution, info = solve_laplacian(graph, conductances, free, zeros, zeros + 1e-18)
        return jnp.where(info.failed, jnp.nan, solution)

    potentials = lax.custom_root(
        lambda at: -shortfall(flow_of(graph, regulariser, reduced_by(at), end.flow)[0]),
        end.potentials,
        solve=lambda _, solution: solution,
        tangent_solve=lambda times, b: meshes.custom_linear_solve(times, b, solve, symmetric=True),
    )
    failed = end.failed | end.unfinished
    reduced = jnp.where(failed, jnp.nan, reduced_by(potentials))
    return graph.masked(reduced), Info(failed, end.solver_steps), end.flow
