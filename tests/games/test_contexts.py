"""Games that show a context, and learners who see it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.games import Blotto, Contextual, Fixed, Game, LossTable
from jblotto.learners import Batched, Hedge, Info, PerContext, Scheduled

GRAPH = jb.blotto_graph(troops=2, battlefields=2)
GAMES = [
    Blotto(GRAPH, Fixed(sent), values) for sent, values in (([1, 1], [3, 1]), ([1, 1], [1, 3]))
]
GAME, HEDGE = Contextual(GAMES, [1, 3]), Hedge(GRAPH, eta=0.5)
LOSSES = np.array([[0.75, 0.5, 0.25], [0.25, 0.5, 0.75]])  # Of sending 0, 1 or 2 troops left.
RUN, KEY = {"troops": 2, "battlefields": 2, "rounds": 100, "trials": 4}, jax.random.key(0)


@pytest.mark.parametrize(
    "learner",
    [
        HEDGE,
        PerContext(HEDGE, 2),
        Batched(PerContext(HEDGE, 3), 7),
        Scheduled(PerContext(HEDGE, 2), eta=lambda t: 2 / (t + 1) ** 0.5),
    ],
    ids=lambda learner: type(learner).__name__,
)
def test_regret_is_against_the_best_play_for_each_context(learner):
    probes = {"shown": lambda now: now.context, "left": lambda now: now.play[0]}
    result = jb.simulate(**RUN, learner=learner, game=GAME, probes=probes, keep_curves=True)
    shown, left = (result[f"{name}_trial_curve"].values.astype(int) for name in probes)
    assert shown.mean() == pytest.approx(0.75, abs=0.07)
    assert len(np.unique(shown, axis=0)) == 4
    np.testing.assert_allclose(result.regret, LOSSES[shown, left].sum(1) - 25)
    if learner is not HEDGE:
        assert result.recommended_by_context[0, :2].values.tolist() == [[2, 0], [0, 2]]
        assert result.regret.max() < 10


def test_a_named_learner_has_no_bound_and_takes_no_shortcut():
    result = jb.simulate(**RUN, learner="hedge", game=GAME)
    assert not {"bound", "pseudo_regret_bound"} & result.attrs.keys()
    assert result.regret.min() > 8
    jb.check_game(GAME)


def test_the_gradient_of_two_rounds_equals_its_formula():
    def exact(eta):
        chances = jax.nn.softmax(-eta * LOSSES)
        again = ((chances * LOSSES).sum(1) - 0.5) @ np.array([1, 9]) / 16
        return 0.5 + again

    def estimate(eta):
        return jb.expected_regret(KEY, PerContext(Hedge(GRAPH, eta=eta), 2), GAME, 2, 20_000)

    found, right = (np.array(jax.value_and_grad(f)(2.0)) for f in (estimate, exact))
    np.testing.assert_allclose(found, right, rtol=0.03)
    with pytest.raises(jb.InputError, match="no gradient"):
        jax.grad(lambda p: jb.expected_regret(KEY, HEDGE, Contextual(GAMES, p), 2, 2))(jnp.ones(2))


def test_an_agent_sees_the_context_of_the_round_that_she_is_about_to_play():
    environment = jb.Environment(GAME, rounds=5)
    seen, state = environment.reset(KEY)
    assert environment.observation_space().shape == seen.shape == (5,)
    shown = []
    for key in jax.random.split(KEY, 12):
        shown.append(int(seen[-1]))
        seen, state, reward, _, _, info = environment.step(key, state, jnp.array([2, 0]))
        assert -reward == LOSSES[shown[-1], 2]
    assert ({*shown}, info["regret"]) == ({0, 1}, 0.5 * sum(shown[10:]))


def test_a_table_whose_paths_all_lose_alike_does_not_set_the_unit():
    graph = jb.dag([("s", "t"), ("s", "t")], source="s", sink="t")
    game = Contextual([LossTable(graph, [[1e-3, 3e-3]]), LossTable(graph, [[2e-3, 2e-3]])])
    np.testing.assert_allclose([own.rows[0] for own in game.games], [[0, 1], [0.5, 0.5]])


def test_tables_of_losses_keep_their_own_unit():
    graph = jb.dag([("s", "t"), ("s", "t")], source="s", sink="t")
    game = Contextual([LossTable(graph, [[10, 12]]), LossTable(graph, [[500, 100]])])
    probes = {"shown": lambda now: now.context, "first": lambda now: now.play[0]}
    run = {"rounds": 50, "trials": 2, "probes": probes, "keep_curves": True}
    result = jb.simulate(graph=graph, game=game, learner="hedge", **run)
    shown, first = (result[f"{name}_trial_curve"].values.astype(int) for name in probes)
    np.testing.assert_allclose(
        result.mean_loss, np.array([[12, 10], [100, 500]])[shown, first].mean(1)
    )
    np.testing.assert_allclose(result.regret, np.array([[2, 0], [0, 400]])[shown, first].sum(1))


class Counting(Game):
    def init(self):
        return jnp.int32(0)

    def act(self, state, key):
        return jnp.zeros(GRAPH.table_shape), state

    def update(self, state, memo, play):
        return state + 1, Info()

    def context(self, memo):
        return memo


class Growing(Counting):
    def context(self, memo):
        return jnp.zeros(memo)


class Keeping(Hedge):
    def observe(self, state, context):
        return state + jnp.zeros((2, 1, 1, 1))


@pytest.mark.parametrize(
    ("learner", "game", "message"),
    [
        (PerContext(HEDGE, 1), GAME, "2 contexts, so PerContext needs `contexts=2`"),
        (PerContext(HEDGE, 2), GAMES[0], "Blotto has none"),
        (PerContext(HEDGE, 2), Counting(GRAPH), "in round 3 .* not below PerContext's 2"),
        (HEDGE, Growing(GRAPH), "one shape and dtype in every round"),
        (Keeping(GRAPH, eta=0.1), GAME, "Keeping.observe changes her state"),
    ],
)
def test_a_mistake_is_named(learner, game, message):
    with pytest.raises((jb.InputError, jb.SolverError), match=message):
        jb.simulate(**RUN, learner=learner, game=game)
