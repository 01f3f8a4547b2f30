"""The pure functions work on several devices, under `shard_map` and under a sharded `jit`."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest
from jax import lax
from jax.sharding import AbstractMesh, AxisType, NamedSharding

import jblotto as jb
from jblotto.settings.learners import LEARNERS
from jblotto.settings.opponents import OPPONENTS
from jblotto.tracing import meshes
from tests import four_devices
from tests.own_classes import GRAPH, Greedy, Tolls

# Tracing needs no devices.
MESH = AbstractMesh((4, 2), ("batch", "other"), (AxisType.Explicit,) * 2)
OPTIONS = {"fixed": ":allocation=1-0-4", "replay": ":file=rows.csv", "learner": ":name=hedge"}


def varying_axes(function):
    """Trace function(key, x, y), and return the mesh axes over which each result varies.

    The key and x vary over the axis `batch`, and y over the axis `other`.
    """
    found = []

    def on_a_device(keys, x, y):
        leaves = jax.tree.leaves(function(keys[0], x[0], y[0]))
        found.extend(jax.typeof(leaf).manual_axis_type.varying for leaf in leaves)

    specs = jax.P("batch"), jax.P("batch"), jax.P("other")
    dtypes = jax.random.key(0).dtype, jnp.float32, jnp.float32
    args = [
        jax.ShapeDtypeStruct((4,), dtype, sharding=NamedSharding(MESH, spec))
        for dtype, spec in zip(dtypes, specs, strict=True)
    ]
    jax.eval_shape(jax.shard_map(on_a_device, mesh=MESH, in_specs=specs, out_specs=None), *args)
    return found


def assert_a_trial_varies_with_its_key(learner, game):
    found = varying_axes(lambda key, x, y: jb.rollout(key, learner, game, 2))
    assert set(found) == {frozenset({"batch"})}


@pytest.mark.thorough
@pytest.mark.usefixtures("native_kernel")
def test_four_devices_give_the_values_and_gradients_of_one_and_each_holds_only_its_share():
    settings = {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"}
    ended = subprocess.run(
        [sys.executable, "-m", four_devices.__name__],
        cwd=Path(__file__).parents[2],
        env=os.environ | settings,
        capture_output=True,
        text=True,
        check=False,
    )
    assert ended.returncode == 0, ended.stdout + ended.stderr


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_every_function_can_be_mapped_over_an_explicit_axis_and_keeps_it():
    game = four_devices.GAMES["blotto"]
    functions, divided = four_devices.functions_of(game), NamedSharding(MESH, jax.P("batch"))
    (weights, *batch), _ = four_devices.arguments(game.graph, functions)
    batch = [jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=divided) for each in batch]
    values = jax.eval_shape(four_devices.batched(functions), weights, *batch)
    assert {value.sharding.spec for value in values.values()} == {jax.P("batch")}


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", [*LEARNERS, "linucb:search=true"])
def test_our_learners_can_be_traced_under_shard_map(name):
    learner, _ = jb.prepare(graph=GRAPH, learner=name)
    assert_a_trial_varies_with_its_key(learner, jb.games.Blotto(GRAPH, jb.games.Fixed([1, 0, 1])))


@pytest.mark.slow
@pytest.mark.parametrize("name", OPPONENTS)
def test_our_opponents_can_be_traced_under_shard_map(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rows.csv").write_text("a,b,c\n2,0,0\n0,1,1\n")
    _, game = jb.prepare(graph=GRAPH, learner="hedge", adversary=name + OPTIONS.get(name, ""))
    assert_a_trial_varies_with_its_key(Greedy(GRAPH, 0.5), game)


class Branching(Greedy):
    def update(self, state, memo, feedback):
        # Both branches must have one type, in the first round too. The play is shared.
        loss = lax.cond(feedback.loss < state.loss, lambda: feedback.loss, lambda: state.loss)
        return state._replace(play=jnp.array([0, 1, 1], jnp.int32), loss=loss), jb.learners.Info()


def test_a_users_learner_needs_no_casts_of_its_own():
    assert_a_trial_varies_with_its_key(Branching(GRAPH, 0.5), Tolls(GRAPH, 1.0))


LOOPS = {
    "scan": lambda step, first: meshes.scan(lambda at, _: (step(at), None), first, length=3)[0],
    "while_loop": lambda step, first: meshes.while_loop(lambda at: at[0] < 3, step, first),
    "fori_loop": lambda step, first: meshes.fori_loop(0, 3, lambda _, at: step(at), first),
}


@pytest.mark.parametrize("name", LOOPS)
def test_each_part_of_a_carry_varies_over_the_axes_that_reach_it_and_no_others(name):
    def loop(_, x, y):
        def step(at):
            count, first, second, _, _ = at
            return count + 1, first + x, first + y, second, 0.0

        return LOOPS[name](step, (0, 0.0, 0.0, 0.0, y))

    both = {"batch", "other"}
    assert varying_axes(loop) == [set(), {"batch"}, both, both, {"other"}]


def test_a_result_varies_with_the_test_that_ends_its_loop_or_picks_its_branch():
    def counts(_, x, y):
        return (
            meshes.while_loop(lambda count: count < x, lambda count: count + 1, 0),
            meshes.fori_loop(0, y.astype(int), lambda _, count: count + 1, 0),
            meshes.cond(x > 0, lambda: y, lambda: 0.0),
        )

    assert varying_axes(counts) == [{"batch"}, {"other"}, {"batch", "other"}]


def test_shared_arguments_give_shared_results():
    """Otherwise a gradient taken inside `shard_map` would count every device's copy."""
    weights = jnp.zeros(GRAPH.num_edges)
    found = varying_axes(
        lambda *_: (jb.log_partition(GRAPH, weights), jb.edge_marginals(GRAPH, weights))
    )
    assert found == [set(), set()]


def test_the_package_takes_its_loops_from_one_module():
    # The stages run on one device, in programs that the package makes for itself.
    for file in Path(jb.__file__).parent.rglob("*.py"):
        if file.name not in ("meshes.py", "stages.py"):
            loops = r"\blax\.(scan|while_loop|fori_loop|cond|switch|custom_linear_solve)\("
            assert not re.search(loops, file.read_text()), file
