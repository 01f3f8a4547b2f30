import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import chisquare

import jblotto as jb
from tests.enumeration import (
    SMALL_GRAPHS,
    chances_of,
    kernel_of,
    matrix_of,
    paths_of,
    random_dag,
    routes,
)

pytestmark = pytest.mark.usefixtures("float64")
GRAPHS = SMALL_GRAPHS | {
    "two fields": jb.blotto_graph(troops=17, battlefields=2),
    "wide": random_dag(5, 5, 12),
}


@pytest.fixture(params=GRAPHS)
def graph(request):
    return GRAPHS[request.param]


def weights_for(graph, span, count=4):
    return np.random.default_rng(1).uniform(-span, span, (count, graph.num_edges))


@pytest.mark.parametrize("span", [2, 500])
def test_tables_equal_enumeration(graph, span):
    paths, nodes = paths_of(graph), range(graph.num_nodes)
    between = [[routes(graph, u, v) for v in nodes] for u in nodes]
    for weights in weights_for(graph, span):
        matrix = matrix_of(paths, chances_of(paths, weights))
        table = [
            [logsumexp([-np.inf, *(weights[route].sum() for route in ways)]) for ways in row]
            for row in between
        ]
        np.testing.assert_allclose(jb.h_table(graph, weights), table, atol=1e-9, rtol=0)
        np.testing.assert_allclose(jb.cooccurrence(graph, weights), matrix, rtol=1e-9, atol=1e-290)
        np.testing.assert_allclose(
            jb.edge_marginals(graph, weights), matrix.diagonal(), rtol=1e-9, atol=1e-290
        )


def test_samples_follow_the_weights(graph):
    paths, weights = paths_of(graph), weights_for(graph, 0.5)[0]
    keys = jax.random.split(jax.random.key(0), 20_000)
    samples = np.asarray(jax.vmap(jb.sample_path, (0, None, None))(keys, graph, weights))
    counts = [(samples == path).all(1).sum() for path in paths]
    assert sum(counts) == len(keys)
    assert chisquare(counts, len(keys) * chances_of(paths, weights)).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("span", "gamma"), [(2, 0.3), (2, 1e-6), (20, 1e-6), (500, 0.05), (500, 1e-6), (500, 1.0)]
)
def test_estimate_equals_the_pseudo_inverse_on_every_path(graph, span, gamma):
    paths, exploring = paths_of(graph), weights_for(graph, 1)[-1]
    estimate = jax.vmap(jb.estimate_losses, (None, None, None, None, 0, None))
    for weights in weights_for(graph, span, 3):
        mixture = (1 - gamma) * chances_of(paths, weights) + gamma * chances_of(paths, exploring)
        truth = 0.7 * kernel_of(paths, mixture)
        found = estimate(graph, weights, exploring, gamma, paths, 0.7) @ paths.T
        assert (abs(found - truth).max(1) <= 1e-6 * abs(truth).max(1)).all()


def test_a_failed_solve_is_nan():
    graph = GRAPHS["blotto"]
    weights, path = weights_for(graph, 500)[0], paths_of(graph)[3]
    assert np.isnan(jb.estimate_losses(graph, weights, np.zeros(len(path)), 0.0, path, 1.0)).all()
    assert np.isnan(jb.estimate_losses(graph, weights, weights, 0.5, path, 1.0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["limited", "dag"])
def test_gradients_match_finite_differences_and_survive_extreme_weights(name):
    graph = GRAPHS[name]
    paths, (weights, direction, exploring, _) = paths_of(graph), weights_for(graph, 1)

    def everything(weights):
        table = jb.h_table(graph, weights)
        return jnp.array(
            [
                jnp.where(jnp.isfinite(table), table, 0).sum(),
                jb.edge_marginals(graph, weights) @ direction,
                direction @ jb.cooccurrence(graph, weights) @ direction,
                jb.estimate_losses(graph, weights, exploring + weights / 500, 0.1, paths[0], 1.0)
                @ paths[-1],
            ]
        )

    slopes, values = jax.jit(jax.jacrev(everything)), jax.jit(everything)
    differences = (values(weights + 1e-4 * direction) - values(weights - 1e-4 * direction)) / 2e-4
    np.testing.assert_allclose(slopes(weights) @ direction, differences, rtol=1e-4, atol=1e-8)
    assert np.isfinite(slopes(500 * weights)).all()


def test_dtype_follows_the_weights_and_a_wrong_shape_is_refused():
    graph = GRAPHS["blotto"]
    weights, path = np.zeros(graph.num_edges, np.float32), paths_of(graph)[0]
    for function in (
        jb.h_table,
        jb.edge_marginals,
        jb.cooccurrence,
        jb.smallest_eigenvalue,
        jb.max_leverage,
    ):
        assert jax.eval_shape(function, graph, weights).dtype == np.float32
        with pytest.raises(jb.InputError, match="one number an edge"):
            function(graph, weights[1:])
    assert jb.estimate_losses(graph, weights, weights, 0.1, path, 1.0).dtype == np.float32


def test_a_dense_matrix_past_the_limit_is_refused():
    graph = jb.blotto_graph(troops=100, battlefields=10)
    with pytest.raises(jb.InputError, match="past the limit"):
        jb.cooccurrence(graph, np.zeros(graph.num_edges))
