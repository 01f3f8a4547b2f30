"""The native kernel against its JAX definition, and against enumeration."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.native import calls
from jblotto.native.calls import EDGES, INTEGER, NODES, REAL, Operation, Scratch, native_on
from jblotto.paths.chain import push_weights
from jblotto.paths.mixtures import Mixture
from tests.enumeration import chances_of, kernel_of, paths_of
from tests.native.operations import GRAPHS, assert_same_round, compiled_round, inputs_for

pytestmark = pytest.mark.usefixtures("float64", "native_kernel")

# On every processor this fills pairs of vectors, a single vector, and lanes of width 1.
TRIALS = 61


@pytest.mark.parametrize(
    ("name", "dtype", "explorations"),
    [
        ("limited", "float64", 1),
        ("dag", "float64", TRIALS),
        ("one edge", "float64", 1),
        ("blotto", "float32", TRIALS),
    ],
)
@pytest.mark.slow
def test_every_operation_equals_its_definition(name, dtype, explorations):
    for span in (2.0, 500.0 if dtype == "float64" else 30.0):
        inputs = inputs_for(GRAPHS[name], TRIALS, dtype, span, explorations)
        native, defined = (compiled_round(each, GRAPHS[name], **inputs) for each in ("cpu", None))
        assert not defined["failed"].any()
        assert_same_round(native, defined, dtype)


def test_no_lane_affects_another_and_bad_weights_are_reported_as_in_jax():
    graph = GRAPHS["limited"]
    inputs = inputs_for(graph, TRIALS, "float64")
    before = compiled_round("cpu", graph, **inputs)
    bad = [1, 30, TRIALS - 1]
    inputs["weights"][..., bad] = [np.nan, np.inf, np.nan]
    after, defined = (compiled_round(each, graph, **inputs) for each in ("cpu", None))
    assert np.flatnonzero(after["failed"]).tolist() == bad
    assert np.flatnonzero(defined["failed"]).tolist() == bad
    np.testing.assert_array_equal(after["longest"][np.array(bad)], [np.nan, np.inf, np.nan])
    assert np.isnan(graph.unpack(after["exactly"])[:, bad]).all()
    for what in after:
        np.testing.assert_array_equal(*(np.delete(each[what], bad, -1) for each in (before, after)))


@jax.jit
def native_estimates(graph, weights, exploring, gamma, plays):
    with native_on("cpu"):
        chains = [push_weights(graph, graph.pack(w[:, None])).chain for w in (weights, exploring)]
        zeros = jnp.zeros((*graph.edge_shape, len(plays)), weights.dtype)
        tilted, _ = Mixture(*chains, gamma[None]).tilt_exactly(zeros, plays.T, -1.0)
    return graph.unpack(tilted).T


@pytest.mark.parametrize("name", ["blotto", "dag"])
@pytest.mark.parametrize(
    ("span", "gamma"), [(2, 0.3), (2, 1e-6), (20, 1e-6), (500, 0.05), (500, 1e-6), (500, 1.0)]
)
def test_its_estimate_equals_the_pseudo_inverse_on_every_path(name, span, gamma):
    graph, rng = GRAPHS[name], np.random.default_rng(0)
    paths, exploring = paths_of(graph), rng.uniform(-1, 1, graph.num_edges)
    for weights in rng.uniform(-span, span, (2, graph.num_edges)):
        mixture = (1 - gamma) * chances_of(paths, weights) + gamma * chances_of(paths, exploring)
        truth = kernel_of(paths, mixture)
        found = native_estimates(graph, weights, exploring, gamma, graph.to_play(paths)) @ paths.T
        assert (abs(found - truth).max(1) <= 1e-6 * abs(truth).max(1)).all()


def test_float32_keeps_a_small_estimate_accurate_under_a_tiny_gamma_in_both_forms():
    graph, gamma = GRAPHS["blotto"], np.float32(1e-6)
    paths, exploring = paths_of(graph), np.zeros(graph.num_edges, np.float32)
    weights = np.random.default_rng(0).uniform(-30, 30, graph.num_edges).astype(np.float32)
    learnt = chances_of(paths, weights)
    likeliest = paths[[learnt.argmax()]]
    truth = kernel_of(paths, (1 - 1e-6) * learnt + 1e-6 / len(paths))[learnt.argmax()]
    native = native_estimates(graph, weights, exploring, gamma, graph.to_play(likeliest))[0]
    defined = jb.estimate_losses(graph, weights, exploring, gamma, likeliest[0], np.float32(1))
    for found in (native, defined):
        assert found.dtype == np.float32
        np.testing.assert_allclose(paths @ found, truth, atol=1e-4 * abs(truth).max())


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_more_paths_than_a_float_can_count_do_not_overflow(dtype):
    graph = jb.dag([(node, node + 1) for node in range(1_100) for _ in range(2)], 0, 1_100)
    with native_on("cpu"):
        pushed = push_weights(graph, np.zeros((graph.num_edges, 9), dtype))
    np.testing.assert_allclose(pushed.chain.marginals, 0.5, rtol=1e-5)
    np.testing.assert_allclose(pushed.log_shift + pushed.log_mass, 1_100 * np.log(2), rtol=1e-5)


PUSHED = {"log_weights": EDGES, "steps": EDGES, "visits": NODES, "shift": REAL}
PUSH = Operation("push", {"log_weights": EDGES}, PUSHED | {"mass": REAL}, Scratch(nodes=3))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"inputs": {"nodes": NODES}, "outputs": {"nodes": NODES}}, "inputs"),
        ({"outputs": PUSHED | {"mass": INTEGER}}, "outputs"),
        ({"outputs": PUSHED}, "outputs"),
        ({"scratch": Scratch(nodes=2)}, "size of scratch"),
        ({"name": "pull"}, "operation"),
    ],
)
def test_a_buffer_of_the_wrong_shape_is_refused(changes, fault):
    graph, operation = GRAPHS["dag"], PUSH._replace(**changes)
    given = [jnp.zeros(kind.shape(graph)) for kind in operation.inputs.values()]
    with pytest.raises(Exception, match=f"kernel got the wrong {fault}"):
        jax.block_until_ready(calls._call(operation, calls.Kernel("cpu"), graph, given))
