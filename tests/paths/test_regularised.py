"""The regularised flow, against closed forms and against the conditions of an optimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jblotto as jb

BLOTTO = jb.blotto_graph(troops=3, battlefields=4)
LINKS = [
    ("s", "a"),
    ("a", "b"),
    ("a", "b"),
    ("a", "c"),
    ("b", "c"),
    ("b", "t"),
    ("c", "t"),
    ("a", "x"),
]
GRAPHS = [BLOTTO, jb.dag(LINKS, source="s", sink="t")]
REGULARISERS = {
    "entropy": lambda x: x * jnp.log(x),
    "tsallis": lambda x: -jnp.sqrt(x),
    "barrier": lambda x: -jnp.log(x),
    "hybrid": lambda x: -3 * jnp.sqrt(x) + x * jnp.log(x) + 5 * x**2,
}

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize("graph", GRAPHS, ids=["blotto", "dag"])
@pytest.mark.parametrize("name", REGULARISERS)
def test_no_path_has_a_lower_slope_than_the_flow(graph, name):
    rng, psi = np.random.default_rng(0), REGULARISERS[name]
    costs = rng.normal(size=(24, graph.num_edges)) * np.geomspace(0.01, 30, 24)[:, None]
    costs *= 1 if name == "entropy" else np.geomspace(1, 100, 24)[:, None]
    solve = jax.jit(jax.vmap(lambda c, start: jb.regularised_flow(graph, c, psi, start)))
    flows = np.asarray(solve(costs, np.ones_like(costs)))
    paths = np.asarray(graph.all_paths(), float)
    np.testing.assert_allclose(flows @ np.linalg.pinv(paths) @ paths, flows, atol=1e-6)
    np.testing.assert_allclose(flows[:, graph.tails == 0].sum(1), 1, atol=1e-6)
    if name != "entropy":  # There, flows too small to matter are not resolved.
        slopes = costs + np.vectorize(jax.grad(psi))(np.where(graph.live, flows, 1))
        assert (np.ptp(slopes @ paths.T, axis=1) < 1e-4 * (1 + abs(costs).max(1))).all()
    np.testing.assert_allclose(solve(costs, flows[::-1]), flows, atol=1e-6)


def test_on_parallel_edges_the_entropy_gives_the_softmax_and_its_gradient():
    graph, costs = jb.dag(3 * [("s", "t")], source="s", sink="t"), jnp.array([0.0, 1.0, 90.0])

    def flow(eta):
        return jb.regularised_flow(graph, costs, lambda x: x * jnp.log(x) / eta)

    def softmax(eta):
        return jax.nn.softmax(-eta * costs)

    etas = jnp.array([0.01, 0.5, 2.0])
    for change in (lambda f: f, jax.jacrev):
        found, right = (jax.jit(jax.vmap(change(each)))(etas) for each in (flow, softmax))
        np.testing.assert_allclose(found, right, rtol=1e-6, atol=1e-6)


@pytest.mark.slow
def test_derivatives_of_two_orders_equal_differences():
    @jax.jit
    def flow(costs, weight):
        return jb.regularised_flow(BLOTTO, costs, lambda x: -weight * jnp.sqrt(x))

    costs = np.random.default_rng(0).normal(size=BLOTTO.num_edges)
    check_grads(flow, (costs, 2.0), order=2, modes=["rev"], atol=1e-3, rtol=1e-3)


def test_float32_agrees():
    costs, psi = np.random.default_rng(0).normal(size=BLOTTO.num_edges), REGULARISERS["tsallis"]
    single, double = (jb.regularised_flow(BLOTTO, costs.astype(kind), psi) for kind in "fd")
    np.testing.assert_allclose(single, double, atol=1e-4)


@pytest.mark.parametrize("psi", [jnp.sqrt, lambda x: 2 * x, lambda x: x * jnp.log(x) - 9 * x**2])
def test_a_regulariser_that_is_not_convex_is_refused_even_under_jit(psi):
    costs = np.zeros(BLOTTO.num_edges)
    with pytest.raises(jb.InputError, match="curvature is not positive"):
        jb.regularised_flow(BLOTTO, costs, psi)
    with pytest.raises(jax.errors.JaxRuntimeError, match="curvature is not positive"):
        jax.jit(lambda c: jb.regularised_flow(BLOTTO, c, psi))(costs).block_until_ready()


@pytest.mark.parametrize("cost", [np.inf, -np.inf, np.nan])
def test_a_cost_that_is_not_finite_is_refused_even_under_jit(cost):
    costs = np.append(cost, np.zeros(BLOTTO.num_edges - 1))
    with pytest.raises(jax.errors.JaxRuntimeError, match="costs are finite"):
        with_xlogy(costs).block_until_ready()


@jax.jit
def with_xlogy(costs):
    return jb.regularised_flow(BLOTTO, costs, lambda x: jax.scipy.special.xlogy(x, x))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("psi", [lambda x: -jnp.log(x), lambda x: -jnp.sqrt(x)])
def test_a_start_on_any_one_path_gives_the_same_flow(psi, dtype):
    costs = np.random.default_rng(0).normal(size=BLOTTO.num_edges).astype(dtype)
    starts = np.vstack([np.ones(BLOTTO.num_edges), BLOTTO.all_paths()])
    flows = jax.jit(jax.vmap(lambda start: jb.regularised_flow(BLOTTO, costs, psi, start)))(starts)
    assert np.ptp(flows, axis=0).max() < (2e-6 if dtype == "float64" else 2e-4)
