"""The functions that a user builds a learner from, against the list of all paths."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

import jblotto as jb
from tests.enumeration import SMALL_GRAPHS, chances_of, kernel_of, paths_of

pytestmark = pytest.mark.usefixtures("float64")


@pytest.fixture(params=["limited", "dag"])
def graph(request):
    return SMALL_GRAPHS[request.param]


def weights_for(graph):
    """Four rows of log-weights, of which the last spans e^±500."""
    spans = np.array([[1], [1], [5], [500]])
    return spans * np.random.default_rng(0).uniform(-1, 1, (4, graph.num_edges))


def each_row(function, graph, *rest):
    return jax.jit(jax.vmap(lambda row: function(graph, row, *rest)))


def test_log_partition_sums_all_paths_and_its_gradient_is_the_marginals(graph):
    paths, weights = paths_of(graph), weights_for(graph)
    values, slopes = each_row(jax.value_and_grad(jb.log_partition, 1), graph)(weights)
    np.testing.assert_allclose(values, logsumexp(weights @ paths.T, axis=1), rtol=1e-12)
    marginals = [chances_of(paths, row) @ paths for row in weights]
    np.testing.assert_allclose(slopes, marginals, atol=1e-12)


def test_a_paths_log_probability_and_its_score_equal_enumeration(graph):
    paths, weights = paths_of(graph), weights_for(graph)[0]
    weights[np.flatnonzero(paths.std(0))[0]] = -np.inf
    chances = chances_of(paths, np.maximum(weights, -1e9))
    both = jax.vmap(jax.value_and_grad(jb.path_log_probability, 1), (None, None, 0))
    strays = np.array([0 * paths[0], paths[0] + paths[-1], paths[-1] / 2, np.roll(paths[-1], 1)])
    logs, scores = jax.device_get(both(graph, weights, np.concatenate([paths, strays])))
    np.testing.assert_allclose(np.exp(logs), [*chances, 0, 0, 0, 0], rtol=1e-12)
    possible = np.flatnonzero(chances)
    np.testing.assert_allclose(scores[possible], paths[possible] - chances @ paths, atol=1e-12)


def test_the_shortest_path_is_the_cheapest_of_all(graph):
    paths, costs = paths_of(graph), weights_for(graph)
    shortest = each_row(jb.shortest_path, graph)
    np.testing.assert_array_equal(shortest(costs), paths[(costs @ paths.T).argmin(1)])

    cheapest = paths[(paths @ costs[0]).argmin()]
    least_cost = jax.grad(lambda row: jb.shortest_path(graph, row) @ row)
    np.testing.assert_array_equal(jax.jit(least_cost)(costs[0]), cheapest)

    costs[0, np.flatnonzero(cheapest * paths.std(0))[0]] = np.inf
    costs[1], costs[2, graph.live.argmax()], costs[3] = np.inf, np.nan, 0
    found = np.asarray(shortest(costs))
    np.testing.assert_array_equal(found[0], paths[(paths @ np.minimum(costs[0], 1e9)).argmin()])
    assert np.isnan(found[1:3]).all()
    np.testing.assert_array_equal(found[3], paths[0])


@pytest.mark.slow
def test_smoothed_leverage_is_a_soft_maximum_over_all_paths(graph):
    paths, weights = paths_of(graph), weights_for(graph)

    def listed(row):
        return logsumexp(0.3 * kernel_of(paths, chances_of(paths, row)).diagonal()) / 0.3

    weights[3, graph.live.argmax()] = -np.inf
    values, slopes = each_row(jax.value_and_grad(jb.smoothed_leverage, 1), graph, 0.3)(weights)
    np.testing.assert_allclose(values, [*map(listed, weights[:3]), np.inf], rtol=1e-9)
    step = 1e-6 * weights[1]
    difference = (listed(weights[0] + step) - listed(weights[0] - step)) / 2
    assert slopes[0] @ step == pytest.approx(difference, rel=1e-6)


def test_edge_losses_add_up_to_each_plays_loss(graph):
    paths, table = paths_of(graph), np.random.default_rng(0).uniform(size=graph.table_shape)
    if isinstance(graph, jb.graphs.Dag):
        expected = paths @ table
    else:
        lots = np.asarray(graph.to_play(paths)) // graph.lot_size
        expected = table[np.arange(graph.battlefields), lots].sum(1)
    losses = jax.jit(jax.vmap(graph.edge_losses))(jnp.stack([table, 2 * table]))
    np.testing.assert_allclose(losses @ paths.T, [expected, 2 * expected])
    slope = jax.jit(jax.grad(lambda table: graph.edge_losses(table) @ paths[0]))(table)
    assert np.vdot(slope, table) == pytest.approx(expected[0])
    with pytest.raises(jb.InputError, match="tables have shape"):
        graph.edge_losses(table[1:])


def test_the_basis_is_orthonormal_and_spans_exactly_the_paths(graph):
    paths = paths_of(graph)
    np.testing.assert_allclose(
        graph.basis.T @ graph.basis, np.eye(np.linalg.matrix_rank(paths)), atol=1e-12
    )
    np.testing.assert_allclose(paths @ graph.basis @ graph.basis.T, paths, atol=1e-12)
