"""The unit flow that minimises its cost plus a user's regulariser ψ of each edge's flow."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Scalar

from jblotto.errors import InputError, SolverError
from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import MAX
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain
from jblotto.paths.functions import per_edge
from jblotto.paths.laplacian import drops
from jblotto.paths.projection import balanced, flow_of
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import is_traced

_NOT_CONVEX = (
    "the regulariser's curvature is not positive and finite at some flow between 0 and 1; it must "
    "be strictly convex there, as x * log(x) and -sqrt(x) are"
)
_FAILED = (
    "regularised_flow did not converge; check that the costs are finite, and that the regulariser "
    "has a positive curvature and a slope of -inf at 0, and use float64"
)
_NEGLIGIBLE, _VANISHING = 1e-6, 1e-12  # Flows.
_TRIED = np.append(np.geomspace(_NEGLIGIBLE, 0.02, 12), np.linspace(0.04, 0.99, 20))
_MOST_STEPS = 100
_LAST_CHANGE = 1e-3  # A step of Halley's this small, in proportion, leaves an error of its cube.


def regularised_flow(
    graph: Graph,
    edge_costs: Float[ArrayLike, " edges"],
    regulariser: Callable[[Scalar], Scalar],
    start: Float[ArrayLike, " edges"] | None = None,
) -> Float[Array, " edges"]:
    """Return the unit flow x that minimises ⟨edge_costs, x⟩ + Σ_e regulariser(x_e).

    This is the step of follow-the-regularised-leader. It works under `vmap`, and can be
    differentiated in the costs and in any array that the regulariser closes over. Outside `jit`,
    each call compiles anew.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        edge_costs: (E,) finite costs, which may be negative.
        regulariser: A function of one edge's flow. It is strictly convex, with a slope of -∞ at 0.
        start: An (E,) flow near the answer, such as the last round's. It changes only the speed.

    Returns:
        The (E,) probabilities of using each edge, good to 1e-6, or in float32 to 1e-4. A flow
        below 1e-20, or in float32 below 1e-9, is raised to about that.

    Raises:
        InputError: If the regulariser's curvature is not positive at a flow that is tried.
        SolverError: If the solve fails. Under `jit`, both come as JAX's runtime errors.

    >>> import jblotto as jb
    >>> graph = jb.dag([("s", "t"), ("s", "t")], source="s", sink="t")
    >>> costs = jnp.log(jnp.array([1.0, 3.0]))
    >>> print(f"{regularised_flow(graph, costs, lambda x: x * jnp.log(x))[0]:.3f}")
    0.750
    """
    costs = graph.pack(per_edge(graph, "edge_costs", edge_costs))
    start = jnp.ones(graph.num_edges) if start is None else per_edge(graph, "start", start)
    one_flow = jax.ShapeDtypeStruct((), costs.dtype)
    if getattr(jax.eval_shape(lambda x: regulariser(x), one_flow), "shape", None) != ():
        raise InputError("the regulariser must take one edge's flow, and return one number")
    slope, curvature = jax.grad(regulariser), jax.grad(jax.grad(regulariser))
    slopes, curvatures = jax.vmap(jax.value_and_grad(slope))(jnp.asarray(_TRIED, costs.dtype))
    is_convex = ((curvatures > 0) & jnp.isfinite(slopes + curvatures)).all()
    # The solver's goal is in this unit, so that scaling the whole problem changes nothing.
    unit = lax.stop_gradient(curvature(jnp.asarray(0.5, costs.dtype)))
    # Tracing brings out the arrays that ψ closes over, so that they can be given lanes too.
    three = slope, curvature, jax.grad(curvature)
    traced = jax.make_jaxpr(lambda x: [each(x) / unit for each in three])(one_flow)
    given = _Given(traced.jaxpr, [*traced.consts], slopes[0] / unit)
    start = lax.stop_gradient(graph.pack(start.astype(costs.dtype)))
    flow = graph.unpack(_solved(graph, given, costs / unit, start))
    if is_traced(flow):
        return _checked(flow, is_convex)
    if not is_convex:
        raise InputError(_NOT_CONVEX)
    if jnp.isnan(flow).any():
        raise SolverError(_FAILED)
    return flow


@over_lanes  # A trace then only names it, so its callbacks do not count as a user's.
def _checked(flow: Array, is_convex: Array) -> Array:
    flow = eqx.error_if(flow, ~is_convex.all(), _NOT_CONVEX)
    return jnp.asarray(eqx.error_if(flow, jnp.isnan(flow).any(), _FAILED))


class _Given(eqx.Module):
    """A user's ψ as a `Regulariser`. Past a flow of 1, where it need not exist, it is extended."""

    jaxpr: Any = eqx.field(static=True)  # Of ψ′, ψ″ and ψ‴.
    arrays: list[Any]  # Its constants.
    negligible_slope: Array  # ψ′ at a flow so small that any edge may rise to it at once.

    @jax.jit  # Each method is then traced once, though a solve calls it many times.
    def derivatives(self, flow: Array) -> tuple[Array, Array, Array]:
        inside = jnp.minimum(flow, 1 - _NEGLIGIBLE)
        ranks = [each.aval.ndim for each in self.jaxpr.constvars]  # Their lanes come after these.
        lanes = self.arrays[0].ndim - ranks[0] if ranks else 0
        function: Any = partial(jax.core.eval_jaxpr, self.jaxpr)
        for axis in range(flow.ndim):
            function = jax.vmap(function, (ranks if axis < lanes else None, 0))
        slope, curvature, third = function(self.arrays, inside)
        return slope + curvature * (flow - inside), curvature, jnp.where(flow > inside, 0, third)

    @jax.jit
    def flow(self, reduced: Array, near: Any) -> tuple[Array, Array]:
        flow = lax.custom_root(
            lambda flow: self.derivatives(flow)[0] + reduced,
            near,
            lambda _, near: lax.stop_gradient(self)._inverse(lax.stop_gradient(reduced), near),
            lambda times, change: change / times(jnp.ones_like(change)),
        )
        curvature = self.derivatives(jnp.maximum(flow, _VANISHING))[1]
        return flow, 1 / curvature

    def reach(self, reduced: Array, stiffness: Array) -> Array:
        return jnp.maximum(stiffness / 2, reduced + self.negligible_slope)

    def _inverse(self, reduced: Array, near: Array) -> Array:
        """Solve -ψ′(x) = `reduced` by Halley's method, which needs no costly exp or log."""
        precision = jnp.finfo(near.dtype)

        def is_moving(flow: Array, last: Array) -> Array:
            return abs(flow - last) > _LAST_CHANGE * flow

        def step(at: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            flow, last, steps = at
            slope, curvature, third = self.derivatives(flow)
            excess = slope + reduced
            change = excess / jnp.clip(
                curvature - excess * third / (2 * curvature), curvature / 4, 1e4 * curvature
            )
            after = jnp.maximum(jnp.maximum(flow - change, flow / 100), precision.eps**1.25)
            return jnp.where(is_moving(flow, last), after, flow), flow, steps + 1

        # An edge on no path has no flow to start from, and stands still at 1.
        first = jnp.where(near > 0, near, 1), jnp.where(near > 0, -near, 1), jnp.int32(0)
        flow, last, _ = meshes.while_loop(
            lambda at: is_moving(*at[:2]).any() & (at[2] < _MOST_STEPS), step, first
        )
        return jnp.where(is_moving(flow, last), jnp.nan, flow)


@over_lanes
def _solved(graph: Graph, given: _Given, costs: Array, start: Array) -> Array:
    start = graph.masked(jnp.clip(jnp.nan_to_num(start), jnp.finfo(start.dtype).eps ** 0.75, 0.999))
    potentials = _first_potentials(graph, *lax.stop_gradient((given, costs)), start)
    reduced, _, near = balanced(graph, given, costs, (potentials, start))
    return jnp.where(jnp.isfinite(reduced), flow_of(graph, given, reduced, near)[0], jnp.nan)


def _first_potentials(graph: Graph, given: _Given, costs: Array, start: Array) -> Array:
    """Return potentials under which the flows are near `start`, and none is over twice as large."""

    def excess_at(flow: Array) -> Array:
        return costs + given.derivatives(graph.masked(flow, 1.0))[0]

    steps = Chain.from_flow(graph, start).steps
    onward = graph.backward(steps, graph.sum_out(graph.masked(steps * excess_at(start))))
    lacks = drops(graph, onward) - excess_at(jnp.minimum(2 * start, 0.999))
    return onward - graph.backward(graph.masked(lacks, -jnp.inf), jnp.zeros_like(onward), MAX)
