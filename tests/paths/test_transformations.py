"""`jit`, `vmap`, `grad` and `jvp` compose in every order, with either kind of kernel."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb

pytestmark = pytest.mark.usefixtures("float64")

GRAPH = jb.blotto_graph(troops=2, battlefields=3)
KEY, PATH = jax.random.key(0), GRAPH.all_paths()[2].astype(float)
START, WAY, MIX = np.random.default_rng(0).normal(size=(3, GRAPH.num_edges))
POINTS = np.array([0.3, 0.7])


def toolkit(scale):
    weights = START + scale * WAY
    table = jb.h_table(GRAPH, weights)
    terms = [
        jnp.where(jnp.isfinite(table), table, 0).sum(),
        jb.log_partition(GRAPH, weights),
        jb.path_log_probability(GRAPH, weights, PATH),
        jb.edge_marginals(GRAPH, weights) @ MIX,
        MIX @ jb.cooccurrence(GRAPH, weights) @ MIX,
        jb.sample_path(KEY, GRAPH, weights) @ weights,
        jb.shortest_path(GRAPH, weights) @ weights,
        jb.estimate_losses(GRAPH, weights, -weights, scale, PATH, 1.0) @ PATH,
        jb.smallest_eigenvalue(GRAPH, weights),
        jb.smoothed_eigenvalue(GRAPH, weights, 3.0),
        jnp.log(jb.max_leverage(GRAPH, weights)),
        jnp.log(jb.smoothed_leverage(GRAPH, weights, 0.1)),
    ]
    return sum(terms)


def players(scale):
    learner = jb.learners.Edge(GRAPH, scale * WAY, gamma=scale, eta=scale / 50)
    return learner, jb.games.Blotto(
        GRAPH, jb.games.Scatter([1, 1, 1], troops=2), scale + np.arange(3)
    )


def trial(scale):
    ended = jb.rollout(KEY, *players(scale), 4)
    return GRAPH.unpack(ended.state) @ (PATH - GRAPH.all_paths()[0])


def expectation(scale):
    return jb.expected_regret(KEY, *players(scale), 4, 2)


def transformed(function, order):
    """Apply the transformations from the inside out. Each keeps the shape of the argument."""

    def summed(inner):
        return jax.grad(lambda x: inner(x).sum())

    def pushed(inner):
        return lambda x: jax.jvp(inner, (x,), (jnp.ones_like(x),))[1]

    steps = {"jit": jax.jit, "vmap": jax.vmap, "grad": summed, "jvp": pushed}
    for name in order:
        function = steps[name](function)
    return function


@pytest.fixture(params=["native", "jax"])
def kernels(request, monkeypatch):
    if request.param == "native":
        request.getfixturevalue("native_kernel")
    monkeypatch.setenv("JBLOTTO_KERNELS", request.param)


@pytest.mark.thorough
@pytest.mark.parametrize("function", [toolkit, trial, expectation])
def test_every_order_can_be_traced(function):
    """The kernels are chosen later, when a trace is lowered."""
    for derivative in ("grad", "jvp"):
        for order in itertools.permutations(["jit", "vmap", derivative]):
            assert jax.eval_shape(transformed(function, order), POINTS).shape == (2,), order


@pytest.mark.thorough
@pytest.mark.usefixtures("kernels")
@pytest.mark.parametrize("function", [toolkit, trial])
def test_derivatives_outside_and_inside_a_batch_equal_finite_differences(function):
    values = jax.jit(jax.vmap(lambda scale: function(scale)))
    differences = (values(POINTS + 1e-5) - values(POINTS - 1e-5)) / 2e-5
    for order in [("vmap", "grad", "jit"), ("jvp", "vmap", "jit")]:
        np.testing.assert_allclose(transformed(function, order)(POINTS), differences, rtol=1e-4)
