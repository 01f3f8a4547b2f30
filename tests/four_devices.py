"""Compare every pure function on four CPU devices with the same function on one.

The number of devices is fixed when JAX starts, so `test_meshes.py` runs this as a program. With
the argument `every`, it tries every combination of graph, placement and kernels.
"""

import gc
import itertools
import re
import sys
from functools import cache

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding

import jblotto as jb
from jblotto.native.compiling import TO_COMPILE_FAST, known
from jblotto.native.library import TARGET, kernels_scope

BLOTTO = jb.blotto_graph(troops=2, battlefields=3)
DAG = jb.dag([("s", "a"), ("s", "b"), ("a", "b"), ("a", "t"), ("b", "t")], source="s", sink="t")
GAMES = {
    "blotto": jb.games.Blotto(BLOTTO, jb.games.Scatter([1, 1, 1], troops=2)),
    "dag": jb.games.LossTable(DAG, np.random.default_rng(0).uniform(0, 0.3, (5, DAG.num_edges))),
}
# No axis of either graph is as long as the batch, or as one device's share of it.
BATCH, SHARE = 44, 11
QUICKLY = (*TO_COMPILE_FAST, ("xla_cpu_parallel_codegen_split_count", 1))
IN_SPECS = jax.P(), jax.P("batch"), jax.P("batch")


def functions_of(game):
    """Return scalar functions of log-weights that all devices share, a key and a number."""
    graph, paths = game.graph, game.graph.all_paths().astype(float)
    mix = np.random.default_rng(1).normal(size=graph.num_edges)

    def policy_gradient(weights, key, _):
        path = jb.sample_path(key, graph, weights)
        return (path * mix).sum() * jb.path_log_probability(graph, weights, path)

    def estimate(weights, _, scale):
        return (jb.estimate_losses(graph, weights, mix, scale, paths[1], 1.0) * paths[1]).sum()

    def trial(weights, key, _):
        learner = jb.learners.Flow(graph, weights, gamma=0.3, eta=0.05)
        ended = jb.rollout(key, learner, game, 3)
        return (graph.unpack(ended.state) * (paths[1] - paths[0])).sum()

    def expectation(weights, key, _):
        return jb.expected_regret(key, jb.learners.Hedge(graph, eta=weights[0] ** 2), game, 2, 2)

    def episode(weights, key, _):
        environment = jb.Environment(game, rounds=2)

        def step(state, key):
            path = jb.sample_path(key, graph, mix)
            _, state, reward, *_ = environment.step(key, state, graph.to_play(path))
            return state, reward * (path * weights).sum()

        return jax.lax.scan(step, environment.reset(key)[1], jax.random.split(key, 3))[1].sum()

    def scaled(function, *more):
        return lambda weights, _, scale: function(graph, scale * weights, *more)

    return {
        "h_table": scaled(lambda *args: jb.h_table(*args)[0, -1]),
        "log_partition": scaled(jb.log_partition),
        "shortest_path": scaled(lambda _, costs: (jb.shortest_path(graph, costs) * costs).sum()),
        "edge_marginals": scaled(lambda *args: (jb.edge_marginals(*args) * mix).sum()),
        "cooccurrence": scaled(lambda *args: (jb.cooccurrence(*args) * mix).sum()),
        "smallest_eigenvalue": scaled(jb.smallest_eigenvalue),
        "smoothed_eigenvalue": scaled(jb.smoothed_eigenvalue, 3.0),
        "max_leverage": scaled(jb.max_leverage),
        "smoothed_leverage": scaled(jb.smoothed_leverage, 0.5),
        "policy_gradient": policy_gradient,
        "estimate_losses": estimate,
        "rollout": trial,
        "expected_regret": expectation,
        "Environment": episode,
    }


def batched(functions):
    """Join the functions in one program. Each has weights of its own, and so its own gradient."""

    def each(weights, key, scale):
        return {name: function(weights[name], key, scale) for name, function in functions.items()}

    return jax.vmap(each, (None, 0, 0))


def with_gradient(program):
    def total(*args):
        values = program(*args)
        return sum(value.sum() for value in values.values()), values

    return jax.grad(total, has_aux=True)


def compiled(program, kernels, *args):
    with kernels_scope(kernels):
        return jax.jit(program).lower(*args).compile(known(QUICKLY))


def kernel_calls(text):
    """Return the set of axis lengths in the results of each call to the native kernel."""
    results = re.findall(rf'= (.*) custom-call\(.*custom_call_target="{TARGET}', text)
    shapes = (",".join(re.findall(r"\[([\d,]+)\]", each)) for each in results)
    return [set(map(int, each.split(","))) for each in shapes]


def arguments(graph, names, step=0.0):
    start, way = np.random.default_rng(2).normal(size=(2, graph.num_edges))
    keys = jax.random.split(jax.random.key(0), BATCH)
    return (dict.fromkeys(names, start + step * way), keys, np.linspace(0.2, 0.8, BATCH)), way


@cache
def on_one_device(game):
    """Return a program of the step along a line of log-weights, which gives every value."""
    graph, functions = GAMES[game].graph, functions_of(GAMES[game])
    program = compiled(batched(functions), "native", *arguments(graph, functions)[0])
    return lambda step: jax.device_get(program(*arguments(graph, functions, step)[0]))


@cache
def slope_on_one_device(game, name):
    """Differences cost no compiling. Only the expected regret has a gradient that they miss."""
    if name != "expected_regret":
        return (on_one_device(game)(1e-6)[name] - on_one_device(game)(-1e-6)[name]).sum() / 2e-6
    args, way = arguments(GAMES[game].graph, [name])
    program = with_gradient(batched({name: functions_of(GAMES[game])[name]}))
    return np.dot(compiled(program, "jax", *args)(*args)[0][name], way)


def compare(game, placement, kernels, differentiates, names=None):
    """Check the named functions, or all, under `shard_map` or under `jit` with a type of axis."""
    functions = functions_of(GAMES[game])
    functions = {name: functions[name] for name in names or functions}
    (weights, *batch), way = arguments(GAMES[game].graph, functions)
    axis_type = AxisType.Auto if placement == "Auto" else AxisType.Explicit
    mesh = jax.make_mesh((4,), ("batch",), (axis_type,))
    args = weights, *jax.device_put(batch, NamedSharding(mesh, jax.P("batch")))

    program = batched(functions)
    if placement == "shard_map":
        program = jax.shard_map(program, mesh=mesh, in_specs=IN_SPECS, out_specs=jax.P("batch"))
    program = compiled(with_gradient(program) if differentiates else program, kernels, *args)
    gradients, values = program(*args) if differentiates else ({}, program(*args))
    for name, value in values.items():
        np.testing.assert_allclose(value, on_one_device(game)(0.0)[name], 1e-7, 1e-9, err_msg=name)
    for name, gradient in gradients.items():
        slope = slope_on_one_device(game, name)
        assert abs(slope) > 1e-3, name
        np.testing.assert_allclose(np.dot(gradient, way), slope, 1e-5, err_msg=name)

    text = program.as_text()
    assert not re.search("all-gather|all-to-all|collective-permute", text)
    assert not re.search(rf"\w\[(\d+,)*{BATCH}(,\d+)*\]", text), "a device holds the whole batch"
    calls = kernel_calls(text)
    if (placement, kernels) != ("shard_map", "native"):
        assert not calls
    elif not differentiates:
        assert any(SHARE in lengths for lengths in calls), calls


# Compiling every combination takes minutes. These cover each function, graph and placement.
USUAL = [
    ("blotto", "shard_map", "jax", True),
    ("dag", "shard_map", "native", False),
    ("dag", "shard_map", "native", True, ["log_partition", "policy_gradient"]),
    ("blotto", "Auto", "native", False, ["rollout", "policy_gradient"]),
    ("dag", "Explicit", "native", False, ["rollout", "policy_gradient"]),
]
EVERY = itertools.product(
    GAMES, ["shard_map", "Auto", "Explicit"], ["native", "jax"], [False, True]
)

if __name__ == "__main__":
    gc.set_threshold(200_000, 30, 100)  # As in `conftest.py`.
    assert jax.device_count() == 4, "set JAX_PLATFORMS=cpu and JAX_NUM_CPU_DEVICES=4"
    jax.config.update("jax_enable_x64", True)
    for case in EVERY if sys.argv[1:] == ["every"] else USUAL:
        print(case, flush=True)
        compare(*case)
