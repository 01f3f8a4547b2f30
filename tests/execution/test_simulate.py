import json
import os
import re
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.execution.blocks import TrialRange
from jblotto.execution.jobs import make_job
from jblotto.execution.planning import make_block
from jblotto.results.intervals import interval95
from jblotto.trials.stages import advance_trials, finish_trials, start_trials
from tests.enumeration import SMALL_GRAPHS, allocations_of, blotto_loss
from tests.own_classes import Stubborn

GAME = {"troops": 3, "battlefields": 4, "values": [1, 2, 3, 4], "rounds": 700, "trials": 8}


def test_regret_and_its_curve_equal_enumeration():
    rows, play, values = (
        np.random.default_rng(0).integers(0, 3, (7, 4)),
        np.array([1, 1, 0, 1]),
        np.arange(1, 5) / 10,
    )
    result = jb.simulate(
        **GAME | {"rounds": 250},
        learner=Stubborn(SMALL_GRAPHS["blotto"], play),
        adversary=jb.games.Replay(rows, in_order=True),
    )
    totals = {
        tuple(each): np.cumsum([blotto_loss(each, [rows[t % 7]], values) for t in range(250)])
        for each in allocations_of(3, 4)
    }
    curve = totals[tuple(play)] - np.min(list(totals.values()), axis=0)
    np.testing.assert_allclose(result.regret_curve, curve[result["round"] - 1], atol=1e-10)
    np.testing.assert_allclose(result.regret, curve[-1])
    np.testing.assert_allclose(result.allocation_curve, np.tile(play, (100, 1)))


@pytest.mark.slow
def test_trials_do_not_depend_on_their_count_the_block_or_the_chunk():
    whole = jb.simulate(**GAME, keep_curves=True)
    cut = jb.simulate(**GAME | {"trials": 11}, keep_curves=True, block_size=3, chunk_rounds=47)
    xr.testing.assert_allclose(
        cut[["regret", "trial_curve", "recommended"]].isel(trial=slice(8)),
        whole[["regret", "trial_curve", "recommended"]],
    )
    np.testing.assert_allclose(cut.regret_curve, cut.trial_curve.mean("trial"))
    np.testing.assert_allclose(cut.regret_curve_std, cut.trial_curve.std("trial", ddof=1))
    np.testing.assert_allclose(cut.regret_ci95, interval95(cut.regret.values))


@pytest.mark.thorough
@pytest.mark.parametrize("learner", ["edge", "comband"])
def test_four_devices_give_the_same_trials(learner):
    flags = (
        "run --troops 3 --battlefields 4 --values 1,2,3,4 --rounds 700 --trials 8 --learner "
        f"{learner} --json"
    )
    ended = subprocess.run(
        [sys.executable, "-m", "jblotto", *flags.split()],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"},
        capture_output=True,
        check=True,
        timeout=200,
    )
    np.testing.assert_allclose(
        json.loads(ended.stdout)["regret"], jb.simulate(**GAME, learner=learner).regret, rtol=1e-9
    )


def test_learners_under_one_seed_meet_the_same_draws():
    np.testing.assert_array_equal(
        jb.simulate(**GAME).best_loss, jb.simulate(**GAME, learner="comband").best_loss
    )


def test_changing_numbers_compiles_nothing(compilations):
    jb.simulate(**GAME, gamma=0.1, eta=0.01)
    compilations.clear()
    other = jb.simulate(**GAME | {"rounds": 90, "values": "random"}, gamma=0.2, eta=0.003, seed=5)
    assert compilations == []
    assert (other.gamma, other.eta, other.seed) == (0.2, 0.003, 5)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_rollout_is_a_trial_of_simulate_and_can_be_differentiated():
    learner, game = jb.prepare(**GAME)
    key = jax.random.fold_in(jax.random.key(0), 5)

    def best_loss(values):
        trial = jb.rollout(key, learner, eqx.tree_at(lambda game: game.values, game, values), 700)
        return trial.best_loss, trial.regret

    (value, regret), slope = jax.value_and_grad(best_loss, has_aux=True)(game.values)
    assert regret == pytest.approx(float(jb.simulate(**GAME).regret[5]))
    assert slope @ game.values == pytest.approx(value)  # It is linear in the values.


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    "settings",
    [
        GAME,
        GAME | {"learner": "thompson", "adversary": "learner:name=adaptive"},
        {"graph": SMALL_GRAPHS["dag"], "losses": np.ones((2, 23))},
    ],
    ids=["edge", "self-play", "dag"],
)
def test_the_whole_simulation_lowers_for_cuda(settings):
    job = make_job(*jb.prepare(**settings), rounds=700, trials=4, seed=0, dtype="float64")
    block, skeleton = make_block({"job": job}, [TrialRange("job", 0, 4)], 4), job.program.skeleton
    leaves, structure = jax.tree.flatten(block.lanes)

    @jax.jit
    def whole(*leaves):
        lanes = jax.tree.unflatten(structure, leaves)
        carry = start_trials(skeleton, lanes)
        carry, _ = advance_trials(skeleton, lanes, carry, jnp.array([0, 700], jnp.int32))
        return finish_trials(skeleton, lanes, carry).figures

    exported = jax.export.export(whole, platforms=["cuda"])(*leaves)
    # Only a CPU could make these calls: to Python, to LAPACK, or to the CPU's kernel.
    calls = re.findall(r"custom_call @(\w+)", exported.mlir_module())
    assert not [call for call in calls if re.search("callback|lapack|jblotto", call)]
    assert exported.out_avals[0].shape == (4,)


def test_a_failed_solve_and_an_impossible_play_are_reported():
    graph = SMALL_GRAPHS["blotto"]
    starved = np.where(np.arange(graph.num_edges) == 5, -900.0, 0)
    with pytest.raises(
        jb.SolverError, match=r"in round \d+ of trial \d+, the learner's update failed"
    ):
        jb.simulate(**GAME, exploration=starved, gamma=1.0, eta=0.1)
    with pytest.raises(jb.SolverError, match=r"round 1 of trial 0.*does not allow"):
        jb.simulate(**GAME, learner=Stubborn(graph, np.array([3, 3, 3, 3])))


@pytest.mark.slow
def test_a_list_of_paths_explores_with_its_own_probabilities():
    graph = SMALL_GRAPHS["blotto"]
    allocations = allocations_of(3, 4)
    chances = np.random.default_rng(0).dirichlet(np.ones(len(allocations)))
    listed = jb.Design.from_paths(graph, allocations, chances)
    result = jb.simulate(**GAME, exploration=listed, gamma=1.0, eta=0.001)
    # A battlefield's troops have a standard deviation below 1.5.
    np.testing.assert_allclose(
        result.allocation_curve.mean("round"),
        chances @ allocations,
        atol=4 * 1.5 / np.sqrt(8 * 700),
    )
