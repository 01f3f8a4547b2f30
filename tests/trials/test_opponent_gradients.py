"""The gradient in a game's arrays equals the exact one, from every history, or is refused."""

import functools
import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multinomial

import jblotto as jb
from jblotto.games import Blotto, LearningOpponent, MixedStrategy, Scatter, SelfPlay
from jblotto.games.campaign import Campaign
from jblotto.games.majority import Majority, MajoritySelfPlay
from jblotto.games.switching import Switching
from jblotto.learners import Hedge, Info
from jblotto.settings.learners import LEARNERS
from tests.enumeration import allocations_of, blotto_loss
from tests.own_classes import GRAPH, Threshold, Tolls
from tests.trials.test_expectation import Policy

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("float64")]

KEY, VALUES, ETA, ROUNDS = jax.random.key(0), np.array([0.2, 0.35, 0.45]), 3.0, 2
PLAYS = allocations_of(2, 3)
ROWS = np.array([[2, 0, 0], [0, 1, 2], [0, 1, 2]])


def scatter(x):
    chances = multinomial.pmf(PLAYS, 2, np.array([1, 1, x]) / (2 + x))
    return PLAYS, lambda totals: chances


def mixed(x):
    return ROWS, lambda totals: np.array([1, x, x * x]) / (1 + x + x * x)


def hedge(x):
    return PLAYS, lambda totals: softmax(-3 * x * totals)


OPPONENTS = {
    scatter: lambda x: Scatter([1, 1, x], troops=2),
    mixed: lambda x: MixedStrategy(ROWS, [1, x, x * x]),
    hedge: lambda x: LearningOpponent(Hedge(GRAPH, eta=3 * x)),
}


def exact_regret(x, rivals, payoff, eta):
    """Follow every history of Hedge and her rivals. A player's state is her plays' totals."""
    options, rules = zip(
        (PLAYS, lambda totals: softmax(-eta * totals)), *(r(x) for r in rivals), strict=True
    )

    def onward(done, totals):
        if done == ROUNDS:
            return -totals[0].min()
        chances, regret = [rule(own) for rule, own in zip(rules, totals, strict=True)], 0
        for picks in itertools.product(*(range(len(each)) for each in options)):
            sent = [each[pick] for each, pick in zip(options, picks, strict=True)]
            losses = np.array(
                [losses_of(*map(tuple, sent[:at] + sent[at + 1 :])) for at in range(len(sent))]
            )
            chance = np.prod([each[pick] for each, pick in zip(chances, picks, strict=True)])
            lost = payoff(losses)
            regret += chance * (lost[0, picks[0]] + onward(done + 1, totals + lost))
        return regret

    return onward(0, np.zeros((len(options), len(PLAYS))))


@functools.cache
def losses_of(*others):
    return [blotto_loss(play, np.array(others), VALUES) for play in PLAYS]


def assert_slope_is(truth, regret):
    """The reverse mode is within 4.5 small standard errors, and the forward mode equals it."""
    keys = jax.random.split(KEY, 64)
    slopes = np.array(list(map(jax.jit(lambda key: jax.grad(regret)(1.2, key)), keys)))
    error = slopes.std(ddof=1) / 8
    assert abs(slopes.mean() - truth) < 4.5 * error < 0.3 * abs(truth)
    assert jax.jacfwd(regret)(1.2, keys[0]) == pytest.approx(slopes[0])


@pytest.mark.parametrize(
    ("kind", "rivals"),
    [(Blotto, [scatter]), (Blotto, [mixed, hedge]), (SelfPlay, [hedge]), (Majority, [mixed])],
)
def test_the_gradient_in_an_opponent_equals_the_exact_one(kind, rivals):
    is_majority = kind is Majority
    payoff = (lambda lost: (np.sign(lost.round(9) - 0.5) + 1) / 2) if is_majority else np.asarray
    # Under majority rule she may not see a table, so she is a bandit who does not learn.
    learner = jb.learners.Exp3(GRAPH, eta=0.0) if is_majority else Hedge(GRAPH, eta=ETA)

    def regret(x, key):
        opponents = [OPPONENTS[rival](x) for rival in rivals]
        game = kind(GRAPH, opponents if len(rivals) > 1 else opponents[0], VALUES)
        return jb.expected_regret(key, learner, game, ROUNDS, 4096)

    low, high = (exact_regret(x, rivals, payoff, float(learner.eta)) for x in (1.199, 1.201))
    assert_slope_is((high - low) / 0.002, regret)


def test_the_gradient_under_a_total_budget_equals_the_exact_one():
    """In one round, with troops to spare, uniform play has the mean loss less the least."""
    graph = jb.blotto_graph(troops=2, battlefields=4)
    lost = [[blotto_loss(play[:3], [row], VALUES) for play in allocations_of(2, 4)] for row in ROWS]
    first, second, _ = np.mean(lost, 1) - np.min(lost, 1)

    def regret(x, key):
        game = Campaign(graph, Blotto(GRAPH, MixedStrategy(ROWS[:2], [1, x]), VALUES), 2, 1)
        return jb.expected_regret(key, jb.learners.Exp3(graph, eta=0.0), game, 1, 4096)

    assert_slope_is((second - first) / 2.2**2, regret)


def test_under_majority_rule_self_play_changes_no_gradient():
    def slope(kind):
        def regret(eta):
            game = kind(GRAPH, LearningOpponent(jb.learners.Exp3(GRAPH, eta=eta)), VALUES)
            return jb.expected_regret(KEY, jb.learners.Exp3(GRAPH, eta=0.1), game, 3, 16)

        return jax.grad(regret)(0.2)

    assert slope(MajoritySelfPlay) == pytest.approx(slope(Majority)) != 0


class Drawn(jb.games.Game):
    """Its table is a function of a key and of its one number."""

    number: jax.Array
    draw: object

    def init(self):
        return None

    def act(self, state, key):
        return self.draw(key, self.number, self.graph.table_shape) / 3, None

    def update(self, state, memo, play):
        return state, Info()


class Late(Tolls):
    """It compares its scale with the noise of earlier rounds."""

    def act(self, state, key):
        return (state > self.scale) / 3, jax.random.uniform(key, state.shape)


class Shuffled(Scatter):
    def act(self, state, key):
        return super().act(state, key)[0][::-1], None


class Mirrored(Blotto):
    def act(self, state, key):
        table, memo = super().act(state, key)
        return table[::-1], memo


class Noisy(jb.games.Adversary):
    mean: jax.Array

    def act(self, state, key):
        return self.mean * jax.random.exponential(key, (3,)), None


def coins(key, chance, shape):
    return jax.random.bernoulli(key, chance, shape)


def one_of(key, x, shape):
    scores = x * jnp.arange(3) + jax.random.gumbel(key, shape)
    return scores == scores.max()


def thompson(x):
    return LearningOpponent(
        eqx.tree_at(lambda it: it.discount, jb.learners.Thompson(GRAPH, discount=0.9), x)
    )


UNSCORED = {
    "coins": lambda x: Drawn(GRAPH, x, coins),
    "closure": lambda x: Drawn(GRAPH, 0, lambda key, _, shape: coins(key, x, shape)),
    "largest": lambda x: Drawn(GRAPH, x, one_of),
    "poisson": lambda x: Drawn(GRAPH, x, lambda *args: jax.random.poisson(*args).clip(max=1)),
    "late": lambda x: Late(GRAPH, x),
    "own act": lambda x: Blotto(GRAPH, Shuffled([1, 1, x], troops=2)),
    "own game": lambda x: Mirrored(GRAPH, OPPONENTS[scatter](x)),
    "switching": lambda x: Blotto(GRAPH, Switching([OPPONENTS[mixed](x)], at=[1])),
    "auction": lambda x: Blotto(GRAPH, [OPPONENTS[scatter](x), Noisy(x)]),
    "head start": lambda x: Blotto(GRAPH, Noisy(np.ones(())), head_start=x),
    "thompson": lambda x: Blotto(GRAPH, thompson(x)),
    "thompson's values": lambda x: Blotto(GRAPH, thompson(np.array(0.9)), [1, 1, x]),
}


def slope_in(x, made, learner=None, derivative=jax.grad):
    def regret(x):
        return jb.expected_regret(
            KEY, learner(x) if learner else Hedge(GRAPH, eta=1.0), made(x), 3, 2
        )

    return derivative(regret)(x)


@pytest.mark.parametrize("name", UNSCORED)
def test_any_other_draw_is_refused_but_only_if_its_chance_is_differentiated(name):
    with pytest.raises(jb.InputError, match="makes a random choice that depends on what is diff"):
        jax.eval_shape(lambda x: slope_in(x, UNSCORED[name]), 0.9)

    def in_the_learner(eta, x):
        return slope_in(eta, lambda _: UNSCORED[name](x), lambda eta: Hedge(GRAPH, eta=eta))

    jax.eval_shape(in_the_learner, 0.1, 0.9)


@pytest.mark.parametrize(
    "derivative",
    [
        jax.jacfwd,
        lambda f: jax.jit(jax.jacfwd(f)),
        lambda f: jax.grad(jax.jit(f)),
        lambda f: lambda x: jax.vmap(jax.grad(f))(jnp.full(2, x)),
    ],
)
def test_the_refusal_holds_in_every_mode_and_names_the_game(derivative):
    with pytest.raises(jb.InputError, match="Drawn makes a random choice"):
        slope_in(0.5, UNSCORED["coins"], derivative=derivative)


def test_a_second_derivative_is_refused_too_and_the_remedy_works():
    def in_eta(x, held=lambda game: game):
        return slope_in(1.0, lambda _: held(UNSCORED["late"](x)), lambda eta: Hedge(GRAPH, eta=eta))

    with pytest.raises(jb.InputError, match="Late makes a random choice"):
        jax.eval_shape(jax.grad(in_eta), 0.5)
    jax.eval_shape(jax.grad(lambda x: in_eta(x, jax.lax.stop_gradient)), 0.5)


SMOOTH = {
    "tolls": lambda x: Tolls(GRAPH, x),
    "beta": lambda x: Drawn(GRAPH, x, lambda key, x, shape: jax.random.beta(key, x, 2.0, shape)),
    "clipped": lambda x: Drawn(
        GRAPH, x, lambda key, x, shape: jnp.clip(x + jax.random.normal(key, shape), 0, 1)
    ),
    "scaled coins": lambda x: Drawn(GRAPH, x, lambda key, x, shape: x * coins(key, 0.5, shape)),
    "shuffle": lambda x: Drawn(
        GRAPH, x, lambda key, x, _: jax.random.permutation(key, x * jnp.eye(3)) > 0.5
    ),
    "lottery": lambda x: Blotto(GRAPH, Noisy(x), contest="lottery", head_start=x),
    "values": lambda x: Blotto(
        GRAPH, [Noisy(np.ones(())), Shuffled([1, 1, 1], troops=2)], [1, 1, x]
    ),
    "threshold": lambda x: Threshold(
        GRAPH, jb.games.RandomShare(troops=2, battlefields=3), [1, 1, x]
    ),
    "best response": lambda x: Blotto(GRAPH, jb.games.BestResponse(GRAPH, memory=1 + x), [1, 1, x]),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_a_gradient_through_noise_or_a_choice_but_not_both_is_allowed(name):
    jax.eval_shape(lambda x: slope_in(x, SMOOTH[name]), 0.9)


def test_the_gradient_in_a_scale_of_noise_equals_that_of_one_rounds_formula():
    """Of two arms that lose x times a uniform draw, a random one loses x/2 and the best x/3."""
    arms = jb.dag([("s", "t")] * 2, source="s", sink="t")
    learner = Hedge(arms, eta=1.0)
    assert_slope_is(1 / 6, lambda x, key: jb.expected_regret(key, learner, Tolls(arms, x), 1, 64))


class Guarded(Policy):
    def update(self, state, memo, feedback):
        loss = jax.nn.leaky_relu(self.layer[0] * feedback.loss - 0.5)
        return jnp.where(loss > 0, loss * jnp.log(jnp.where(loss > 0, loss, 1)), 0.0), Info()


class FromTheToolkit(Policy):
    def init(self):
        return self.layer

    def _log_weights(self, state):
        return state

    def update(self, state, memo, feedback):
        graph, path = self.graph, self.graph.to_path(feedback.play)
        state -= jb.estimate_losses(graph, state, self.layer, 0.3, path, feedback.loss)
        return jnp.log(jb.edge_marginals(graph, state)) - jb.log_partition(graph, state), Info()


@pytest.mark.thorough
@pytest.mark.parametrize(
    "name",
    [
        *sorted({*LEARNERS} - {"thompson", "semi-thompson", "ftpl", "linucb"}),
        Guarded,
        FromTheToolkit,
    ],
)
def test_every_learner_can_be_differentiated_against_noise(name):
    is_ours = isinstance(name, str)
    learner = jb.prepare(graph=GRAPH, learner=name)[0] if is_ours else name(GRAPH, jnp.ones(12))
    game = Blotto(GRAPH, Noisy(np.ones(())), contest="auction" if name == "exp3-oe" else "lottery")
    regret = eqx.filter_grad(lambda learner: jb.expected_regret(KEY, learner, game, 2, 2))
    eqx.filter_eval_shape(regret, learner)


@pytest.mark.slow
def test_a_gradient_in_a_chance_of_zero_is_refused_even_under_jit():
    def regret(weight, eta):
        game = Blotto(GRAPH, Scatter([1, 1, weight], troops=2))
        return jb.expected_regret(jax.random.key(0), Hedge(GRAPH, eta=eta), game, 2, trials=2)

    with pytest.raises(jb.InputError, match="one is 0"):
        jax.grad(regret)(0.0, 1.0)
    with pytest.raises(jax.errors.JaxRuntimeError, match="one is 0"):
        jax.jit(jax.grad(regret))(0.0, 1.0).block_until_ready()
    assert np.isfinite(jax.jit(jax.grad(regret, 1))(0.0, 1.0))
