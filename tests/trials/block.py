"""A block of trials played through the stages alone, in spans or round by round."""

from functools import partial

import jax
import numpy as np

import jblotto as jb
from jblotto.native.library import kernels_scope
from jblotto.results.rounds import padded_curve_rounds
from jblotto.trials.skeleton import Lanes, take_apart
from jblotto.trials.spans import RULES
from jblotto.trials.stages import (
    advance_trials,
    finish_trials,
    rebuilt,
    start_trials,
)
from tests.enumeration import SMALL_GRAPHS

LEARNERS = {rule.name: kind for kind, rule in RULES.items()}


def pair_of(learner, graph, eta=0.02):
    graph, kind, rng = SMALL_GRAPHS[graph], LEARNERS[learner], np.random.default_rng(0)
    if isinstance(graph, jb.graphs.Dag):
        game = jb.games.LossTable(graph, rng.uniform(size=(5, graph.num_edges)))
    else:
        opponent = jb.games.Scatter(np.ones(graph.battlefields), troops=graph.troops)
        game = jb.games.Blotto(graph, opponent, 1 + np.arange(graph.battlefields))
    if kind in (jb.learners.Hedge, jb.learners.SemiBandit):
        return kind(graph, eta=10 * eta), game
    # With the rates, each trial's centre is scaled too. The dag's learners have none.
    is_centred = kind is not jb.learners.FlowP and not isinstance(graph, jb.graphs.Dag)
    rates = {"gamma": 0.3, "eta": eta} | ({"centred_on": 0.5} if is_centred else {})
    return kind(graph, rng.uniform(-1, 1, graph.num_edges), **rates), game


def block_of(learner, game, trials, rounds, dtype):
    """Each trial has rates of its own, as the cells of a study do that share a block."""
    skeleton, scalars, shared = take_apart(learner, game, dtype)
    numbers = np.arange(trials, dtype=np.uint32)
    per_trial = [(each * (1 - numbers / trials / 2)).astype(each.dtype) for each in scalars]
    return skeleton, Lanes(per_trial, shared, 0 * numbers, numbers, padded_curve_rounds(rounds))


def played(learner, game, kernel, trials, stops, dtype="float64", platform="cpu"):
    """Play up to each of the stops in turn. With no kernel, all of it is plain JAX."""
    with jax.enable_x64(dtype == "float64"), kernels_scope("jax"):
        skeleton, lanes = block_of(learner, game, trials, stops[-1], dtype)

        @jax.jit
        def whole(lanes):
            advance = partial(advance_trials, skeleton, lanes, kernel=kernel, platform=platform)
            ranges = np.array([[0, *stops[:-1]], stops], np.int32).T
            carry, _ = jax.lax.scan(advance, start_trials(skeleton, lanes), ranges)
            state, outputs = (
                rebuilt(skeleton, lanes, carry).state,
                finish_trials(skeleton, lanes, carry),
            )
            return {
                "weights": game.graph.masked(jax.tree.leaves(state.learner)[0]),
                "game": jax.tree.leaves(state.game),
                "faults": state.faults,
                "regret": outputs.regret_curves,
                "troops": outputs.troop_curves,
                "solver steps": outputs.figures["solver_steps"],
            }

        return jax.device_get(whole(lanes))


def assert_same_trials(native, defined, dtype="float64"):
    assert not defined["faults"].any()
    assert defined["weights"].any()
    for what, expected in defined.items():
        exact = 1e-7 if what == "weights" else 1e-12
        tolerance = 0.2 if what == "solver steps" else exact if dtype == "float64" else 1e-3
        np.testing.assert_allclose(native[what], expected, tolerance, tolerance, err_msg=what)
