"""The kernel's operations on random inputs. As a script, it is what the sanitizers watch."""

from functools import partial

import jax
import numpy as np

import jblotto as jb
from jblotto.native.calls import Kernel, native_on, solver_digits
from jblotto.native.library import is_usable
from jblotto.paths.chain import push_weights
from jblotto.paths.laplacian import solve_laplacian
from jblotto.paths.mixtures import Mixture
from jblotto.paths.pooling import tilt_pooled, tilt_sum_pooled
from jblotto.paths.shortest import longest_length
from tests.enumeration import SMALL_GRAPHS
from tests.trials.block import LEARNERS, pair_of, played

_BETWEEN = [(tail, head) for tail in range(5) for head in range(5, 12) if (tail + 1) * head % 3]
GRAPHS = SMALL_GRAPHS | {
    "one edge": jb.dag([("s", "t")], source="s", sink="t"),
    # Levels of several nodes with uneven degrees, and edges that skip a level.
    "wide": jb.dag(
        [*(("s", node) for node in range(7)), *_BETWEEN, *((node, "t") for node in range(2, 12))],
        source="s",
        sink="t",
    ),
}


def inputs_for(graph, trials, dtype, span=2.0, explorations=1):
    rng = np.random.default_rng(trials)
    arrays = {
        "weights": rng.uniform(-span, span, (*graph.edge_shape, trials)),
        "exploring": rng.uniform(-1, 1, (*graph.edge_shape, explorations)),
        "gamma": rng.uniform(0.01, 0.5, explorations),
        "draws": 1 - rng.uniform(size=(graph.draws_per_walk, trials)),
        "rate": rng.uniform(0, 0.01, trials),
    }
    return {name: array.astype(dtype) for name, array in arrays.items()}


def one_round(platform, graph, weights, exploring, gamma, draws, rate):
    with native_on(platform):
        pushed = push_weights(graph, weights)
        mixture = Mixture(pushed.chain, push_weights(graph, exploring).chain, gamma)
        play = mixture.walk(draws)
        by_flow, mean = mixture.tilt_by_flow(pushed.log_weights, play, rate)
        exactly, info = mixture.tilt_exactly(pushed.log_weights, play, rate)
        rewarded = mixture.reward_leverage(pushed.log_weights, rate)
        longest = longest_length(graph, weights)
        goal = np.full(len(rate), solver_digits(rate.dtype) ** 2, rate.dtype)
        source = graph.only_at("source", 1, 0, weights)
        conductances = graph.masked(0.1 + mixture.marginals)
        potentials, solved = solve_laplacian(graph, conductances, source, goal, goal)
        is_blotto = len(graph.table_shape) == 2
        pooled = tilt_pooled(mixture, pushed.log_weights, play, rate)[0] if is_blotto else exactly
        paths = 3 * graph.edges_of(play, rate.dtype) - mixture.marginals
        summed, _ = mixture.tilt_sum_exactly(pushed.log_weights, paths, rate)
        pooled_sum = (
            tilt_sum_pooled(mixture, pushed.log_weights, paths, rate)[0] if is_blotto else summed
        )
    return {
        "exactly, of a sum": graph.masked(summed - pushed.log_weights),
        "pooled, of a sum": graph.masked(pooled_sum - pushed.log_weights),
        "potentials": potentials,
        "potentials failed": solved.failed,
        "pooled": graph.masked(pooled - pushed.log_weights),
        "longest": longest,
        "steps": pushed.chain.steps,
        "visits": pushed.chain.visits,
        "log partition": pushed.log_shift + pushed.log_mass,
        "play": play,
        "by flow": graph.masked(by_flow - pushed.log_weights),
        "rewarded": graph.masked(rewarded - pushed.log_weights),
        "mean by flow": mean,
        "exactly": graph.masked(exactly - pushed.log_weights),
        "failed": info.failed,
    }


def tilted_by_every_edge(platform, graph, weights, exploring, gamma, draws, rate):
    """Return the weights after a play of all edges at once, and after one of each first exit."""
    with native_on(platform):
        pushed = push_weights(graph, weights)
        mixture = Mixture(pushed.chain, push_weights(graph, exploring).chain, gamma)
        first_exits = mixture.walk(1e-12 * draws)
        plays = jax.numpy.ones_like(first_exits), first_exits
        return [mixture.tilt_exactly(pushed.log_weights, play, rate)[0] for play in plays]


def assert_same_round(native, defined, dtype):
    for what, expected in defined.items():
        is_solved = what.startswith(("exactly", "pooled", "potentials"))
        tolerance = 2e-4 if dtype == "float32" else 1e-7 if is_solved else 1e-11
        np.testing.assert_allclose(native[what], expected, tolerance, tolerance, err_msg=what)


compiled_round = jax.jit(one_round, static_argnums=0)

if __name__ == "__main__":
    assert is_usable("cpu", "native")
    jax.config.update("jax_enable_x64", True)
    # Uncompiled, each buffer is an allocation of its own, so an overrun cannot land in another.
    for name, dtype in [("limited", "float64"), ("dag", "float32")]:
        inputs = inputs_for(GRAPHS[name], 59, dtype, span=500.0)
        inputs["weights"][..., :3] = [np.nan, np.inf, -np.inf]
        found = partial(one_round, "cpu", GRAPHS[name])(**inputs)
        assert found["failed"].tolist() == [True] * 2 + [False] * 57
    tilted_by_every_edge("cpu", GRAPHS["wide"], **inputs_for(GRAPHS["wide"], 59, "float64"))
    for name in LEARNERS:
        played(*pair_of(name, "limited"), Kernel("cpu"), trials=13, stops=[5])
    for name, graph in [("edge", "limited"), ("flow", "dag")]:
        learner, game = pair_of(name, graph)
        played(jb.learners.Batched(learner, 150), game, Kernel("cpu"), trials=3, stops=[7, 400])
