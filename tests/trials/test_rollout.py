"""What `rollout` lets a user differentiate, and the precision that the pure functions need."""

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.games import Blotto, Fixed, LearningOpponent
from jblotto.learners import Hedge
from tests.enumeration import blotto_loss
from tests.own_classes import GRAPH, Stubborn

pytestmark = pytest.mark.slow

KEY, RIVAL = jax.random.key(0), [1, 1, 0]
GAME = Blotto(GRAPH, Fixed(RIVAL))


def trial(eta):
    return jb.rollout(KEY, Hedge(GRAPH, eta=eta), GAME, 10)


@pytest.mark.parametrize("figure", ["regret", "mean_loss"])
@pytest.mark.parametrize("derivative", [jax.grad, jax.jacfwd, lambda f: jax.grad(jax.jit(f))])
def test_the_gradient_of_a_figure_that_the_plays_decide_is_refused(figure, derivative):
    with pytest.raises(jb.InputError, match=r"differentiate jblotto\.expected_regret"):
        derivative(lambda eta: getattr(trial(eta), figure))(0.1)


def test_the_best_loss_has_no_gradient_against_an_opponent_whose_draws_change():
    def best(x):
        game = Blotto(GRAPH, jb.games.Scatter([1, 1, x], troops=2))
        return jb.rollout(KEY, Hedge(GRAPH, eta=0.1), game, 10).best_loss

    with pytest.raises(jb.InputError, match="expected_regret"):
        jax.eval_shape(jax.grad(best), 1.0)


def test_the_state_has_its_gradient_beside_a_regret_that_is_only_reported():
    plays = np.array([[0, 0, 2], [1, 0, 1]])
    way = 1.0 * GRAPH.to_path(plays[0]) - GRAPH.to_path(plays[1])

    def lead(eta):
        ended = trial(eta)
        return GRAPH.unpack(ended.state) @ way, ended.regret

    first, second = (blotto_loss(play, [RIVAL], GAME.values) for play in plays)
    exact = pytest.approx(10 * (second - first), rel=1e-4)
    assert jax.grad(lead, has_aux=True)(0.1) == (exact, trial(0.1).regret)
    assert jax.jit(jax.jacfwd(lambda eta: lead(eta)[0]))(0.1) == exact


def test_a_loss_has_its_gradient_where_no_draw_changes():
    def loss(x):
        learner = Stubborn(GRAPH, np.array([2, 0, 0]))
        return jb.rollout(KEY, learner, Blotto(GRAPH, Fixed(RIVAL), [1, x, 2]), 10).mean_loss

    assert jax.grad(loss)(2.0) == pytest.approx(2 / 25)  # The loss is (x + 1) / (x + 3).


ARMS = jb.dag([("s", "t")] * 2, source="s", sink="t")
CALLS = {
    "rollout": lambda learner, game: jb.rollout(KEY, learner, game, 9),
    "expected_regret": lambda learner, game: jb.expected_regret(KEY, learner, game, 9, 2),
    "Environment": lambda _, game: jb.Environment(game, 9).reset(KEY),
}


@pytest.mark.parametrize("call", CALLS)
def test_what_simulate_refuses_in_float32_is_refused_with_a_remedy_that_works(call):
    ftrl = jb.prepare(graph=GRAPH, learner="ftrl")[0]
    pairs = [
        (Hedge(ARMS, eta=0.1), jb.games.LossTable(ARMS, [[1e8, 1e8 + 1], [0, 1]])),
        (Hedge(GRAPH, eta=0.1), Blotto(GRAPH, LearningOpponent(ftrl))),
        (ftrl, GAME),
    ]
    for pair in pairs[:2] if call == "Environment" else pairs:
        with pytest.raises(jb.InputError, match=r"float64.*`with jax.enable_x64\(\):`"):
            CALLS[call](*pair)
        with jax.enable_x64():
            jax.eval_shape(lambda pair=pair: CALLS[call](*pair))


@pytest.mark.parametrize("first", [False, True], ids=["float32 first", "float64 first"])
def test_objects_that_a_jit_of_one_precision_holds_work_in_the_other(first):
    def players():
        graph = jb.blotto_graph(troops=2, battlefields=3)
        learner = jb.learners.Flow(graph, jb.design(graph, "uniform"), gamma=0.3, eta=0.1)
        return learner, Blotto(graph, jb.games.ExtremeStrong(troops=2, battlefields=3))

    def figures(learner, game):
        dtype, world = "float32" if first else "float64", jb.Environment(game, 9)
        result = jb.simulate(learner=learner, game=game, rounds=9, trials=2, dtype=dtype)
        with jax.enable_x64(not first):
            reward = world.step(KEY, world.reset(KEY)[1], [2, 0, 0])[2]
            ended = jax.jit(lambda: jb.rollout(KEY, learner, game, 9))()
            basis = jax.jit(lambda x: x * learner.graph.basis)(1.0)
        return [result.regret, result["value"], reward, ended.regret, basis]

    pair = players()
    leaves = [*jax.tree.leaves(pair), pair[0].graph.basis]
    holding = jax.jit(lambda x: [x * leaf for leaf in leaves])
    with jax.enable_x64(first):
        holding(1.0)
    for found, fresh in zip(figures(*pair), figures(*players()), strict=True):
        np.testing.assert_array_equal(found, fresh, strict=True)


def test_a_design_whose_weights_a_float32_jit_holds_is_still_measured_in_float64():
    weights = np.linspace(0, 1, GRAPH.num_edges)
    held, fresh = (jb.Design.from_log_weights(GRAPH, weights.copy()) for _ in range(2))
    holding = jax.jit(lambda x: x * held.log_weights)
    holding(1.0)
    assert held.max_leverage == fresh.max_leverage
