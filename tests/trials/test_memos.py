"""A learner who learns from a draw besides her play has no gradient, and does not conform."""

import jax
import jax.numpy as jnp
import pytest

import jblotto as jb
from jblotto.learners import Hedge, Info, Learner
from jblotto.settings.learners import LEARNERS
from jblotto.trials.memos import draws_besides_her_play
from tests.own_classes import GRAPH

pytestmark = pytest.mark.slow

KEY, PLAYS = jax.random.key(0), GRAPH.all_plays()
GAME = jb.games.Blotto(GRAPH, jb.games.Fixed([1, 1, 0]))


class Unscored(Learner):
    """`draw` takes a key and a number for each play, and gives a play and a memo."""

    rate: jax.Array
    draw: object

    def init(self):
        return jnp.zeros(len(PLAYS))

    def act(self, state, key):
        return self.draw(key, self.rate * state)

    def update(self, state, memo, feedback):
        return state - feedback.loss * (feedback.play == PLAYS).all(1), Info()

    def recommend(self, state):
        return jnp.asarray(PLAYS)[state.argmax()]


class Scored(Unscored):
    def log_probability(self, state, memo, play):
        return jax.nn.log_softmax(self.rate * state) @ (play == PLAYS).all(1)


def row(key, logits):
    number = jax.random.categorical(key, logits)
    return jnp.asarray(PLAYS)[number], number


def path(key, logits):
    edges = jb.sample_path(key, GRAPH, logits @ GRAPH.all_paths())
    return GRAPH.to_play(edges), edges * logits[0]


def play_and_more(key, logits):
    play, _ = row(key, logits)
    return play, (play, logits * play[0])


def coin(key, logits):
    first, second = jax.random.split(key)
    explores = jax.random.bernoulli(first, jax.nn.sigmoid(logits[0]))
    return row(second, jnp.where(explores, 0, logits))[0], {"explores": explores}


def noise(key, logits):
    draws = jax.random.gumbel(key, logits.shape)
    return jnp.asarray(PLAYS)[(logits + draws).argmax()], draws


def greedy_or_a_row(key, logits):
    number = jax.random.categorical(key, jnp.append(logits, 0))
    return jnp.asarray(PLAYS)[jnp.where(number == len(PLAYS), logits.argmax(), number)], number


def two_coins(key, logits):
    coins = jax.random.bernoulli(key, jax.nn.sigmoid(logits[:2]))
    return jnp.asarray(PLAYS)[coins[0].astype(int)], coins


def the_key(key, logits):
    return row(key, logits)[0], key


@pytest.mark.parametrize("draw", [row, path, play_and_more, jax.jit(play_and_more)])
def test_a_memo_may_hold_the_play_in_any_form(draw):
    assert not draws_besides_her_play(Scored(GRAPH, jnp.ones(()), draw))


@pytest.mark.parametrize("draw", [coin, noise, greedy_or_a_row, two_coins, the_key])
def test_a_memo_may_hold_no_other_draw(draw):
    assert draws_besides_her_play(Scored(GRAPH, jnp.ones(()), draw))


class Forgetful(Hedge):
    """Her update tosses a coin, with a key that she keeps in her state."""

    def init(self):
        return super().init(), KEY

    def act(self, state, key):
        return super().act(state[0], key)

    def log_probability(self, state, memo, play):
        return super().log_probability(state[0], memo, play)

    def update(self, state, memo, feedback):
        key, toss = jax.random.split(state[1])
        weights, info = super().update(state[0], memo, feedback)
        return (weights * jax.random.bernoulli(toss, self.eta), key), info

    def recommend(self, state):
        return super().recommend(state[0])


@pytest.mark.parametrize(
    "made", [lambda x: Scored(GRAPH, x, coin), lambda x: Forgetful(GRAPH, eta=x)]
)
def test_the_gradient_and_the_check_refuse_her_but_her_regret_is_given(made):
    def regret(x):
        return jb.expected_regret(KEY, made(x), GAME, 3, 2)

    assert jnp.isfinite(regret(jnp.array(0.5)))
    with pytest.raises(jb.InputError, match="random draw besides the play"):
        jax.jit(jax.grad(regret))(0.5)
    with pytest.raises(jb.InputError, match="random draw besides the play"):
        jb.check_learner(made(jnp.array(0.5)))


def test_as_an_opponent_she_is_refused_only_where_her_draws_are_differentiated():
    def regret(eta, rate):
        game = jb.games.Blotto(GRAPH, jb.games.LearningOpponent(Scored(GRAPH, rate, coin)))
        return jb.expected_regret(KEY, Hedge(GRAPH, eta=eta), game, 3, 2)

    jax.eval_shape(jax.grad(regret, 0), 0.5, 0.5)
    with pytest.raises(jb.InputError, match="the opponent Scored makes a random choice"):
        jax.eval_shape(jax.grad(regret, 1), 0.5, 0.5)


def test_with_no_log_probability_a_memo_may_hold_anything():
    jb.check_learner(Unscored(GRAPH, jnp.ones(()), coin))


@pytest.mark.parametrize("name", LEARNERS)
def test_a_subclass_of_ours_keeps_no_other_draw(name):
    ours = jb.prepare(graph=GRAPH, learner=name)[0]
    theirs = object.__new__(type("Theirs", (type(ours),), {"__module__": __name__}))
    vars(theirs).update(vars(ours))
    assert not draws_besides_her_play(theirs)
