"""Every array of a learner is a parameter, which an optimiser may move freely."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.learners import Learner
from jblotto.learners.base import reveal
from jblotto.learners.wrapper import Wrapper
from jblotto.settings.learners import LEARNERS

pytestmark = pytest.mark.usefixtures("float64")
GRAPH = jb.blotto_graph(troops=2, battlefields=3)
LISTED = jb.Design.from_paths(GRAPH, GRAPH.all_paths(), np.arange(1, 7) / 21)
EXPLORING = [name for name, record in LEARNERS.items() if record.explores]


def moved(learner):
    rng = np.random.default_rng(0)

    def step(leaf):
        size = 0.5 if np.ndim(leaf) else 0.01
        return leaf + size * rng.normal(size=leaf.shape) if eqx.is_inexact_array(leaf) else leaf

    return jax.tree.map(step, learner)


@pytest.mark.parametrize(
    ("name", "design"),
    [*((name, "uniform") for name in EXPLORING), ("edge", LISTED), ("comband", LISTED)],
    ids=lambda each: each if isinstance(each, str) else "listed",
)
def test_after_any_step_her_chances_are_a_distribution_and_her_estimates_unbiased(name, design):
    learner = moved(jb.prepare(graph=GRAPH, learner=name, exploration=design, rounds=300)[0])
    table, paths = np.random.default_rng(1).uniform(0, 1 / 3, (3, 3)), GRAPH.all_paths()

    @eqx.filter_jit
    def first_round(learner):
        _, memo = learner.act(state := learner.init(), jax.random.key(0))

        def of_play(play):
            feedback = reveal(learner, play, GRAPH.additive_loss(table, play), table)
            return learner.log_probability(state, memo, play), learner.estimate(
                state, memo, feedback
            )

        return *jax.vmap(of_play)(GRAPH.all_plays()), learner.edge_marginals(state, memo)

    logs, estimates, marginals = first_round(learner)
    chances = np.exp(logs)
    assert chances.sum() == pytest.approx(1)
    np.testing.assert_allclose(chances @ paths, marginals, atol=1e-9)
    assert np.ptp(paths @ (chances @ estimates - GRAPH.edge_losses(table))) < 1e-6


@pytest.mark.slow
def test_a_share_of_exploration_that_was_moved_below_0_fails_the_trial():
    learner, game = jb.prepare(graph=GRAPH, learner="flow", rounds=300)
    learner = eqx.tree_at(lambda each: each.gamma, learner, np.array(-0.01))
    assert np.isnan(jb.expected_regret(jax.random.key(0), learner, game, 5, 2))
    with pytest.raises(jb.SolverError, match="raise gamma"):
        jb.simulate(learner=learner, game=game, rounds=5, trials=2)


@pytest.mark.parametrize("name", [name for name in jb.learners.__all__ if name != "Learner"])
def test_each_learner_has_her_own_rule_and_at_most_one_base(name):
    kind = getattr(jb.learners, name)
    if issubclass(kind, Learner):
        acting = "_acting" if issubclass(kind, Wrapper) else "act"  # A wrapper says who acts.
        assert {"init", acting, "update"} <= {*vars(kind)}
        assert kind.__mro__.index(Learner) <= 2
    else:
        assert issubclass(kind, tuple)
