"""Batches and schedules: their rules over listed paths, and each step of their proofs."""

import itertools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.special import logsumexp, softmax

import jblotto as jb
from jblotto.exploration.anytime import Anytime
from jblotto.exploration.tuning import bound_in_batches, leverage_tuning, moment_in_batches
from jblotto.learners import (
    Batched,
    ComBand,
    Edge,
    EdgeDense,
    Exp3,
    Feedback,
    Flow,
    FlowP,
    Ftpl,
    Ftrl,
    Hedge,
    Pooled,
    Scheduled,
)
from jblotto.learners.base import reveal
from jblotto.settings.learners import LEARNERS
from tests.enumeration import SMALL_GRAPHS, chances_of, paths_of
from tests.learners.test_guarantees import PHI, ROUNDING, round_of
from tests.learners.test_updates import exploration_for

pytestmark = pytest.mark.usefixtures("float64")

GRAPH, KEY = SMALL_GRAPHS["blotto"], jax.random.key(0)
PATHS = paths_of(GRAPH)


def gamma_at(number):
    return 0.6 / (1 + number / 5)


def eta_at(number):
    return 0.05 * jnp.maximum(number - 2, 0) / (1 + number)  # It starts from 0, and rises.


@eqx.filter_jit
def step(learner, state, play, loss):
    """Return the chance of each path in a round, and the state after it."""
    _, memo = learner.act(state, KEY)
    plays = jnp.asarray(GRAPH.to_play(PATHS))
    logs = jax.vmap(lambda play: learner.log_probability(state, memo, play))(plays)
    return jnp.exp(logs), learner.update(state, memo, Feedback(play, loss))[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "every", "is_scheduled"),
    [
        (Edge, 4, False),
        (Flow, 3, False),
        (Pooled, 3, True),
        (FlowP, 3, True),
        (Edge, 1, True),
        (ComBand, 2, True),
        (EdgeDense, 4, True),
        (Exp3, 3, True),
    ],
)
def test_a_batch_is_drawn_from_the_estimates_of_the_earlier_batches(kind, every, is_scheduled):
    rng, (design, exploring) = np.random.default_rng(1), exploration_for(GRAPH, "weights")
    learner = Exp3(GRAPH, eta=0.04) if kind is Exp3 else kind(GRAPH, design, gamma=0.3, eta=0.04)
    if is_scheduled:
        learner = Scheduled(learner, eta=eta_at, gamma=None if kind is Exp3 else gamma_at)
    learner = Batched(learner, every) if every > 1 else learner
    state, held, running = learner.init(), np.zeros(len(PATHS)), np.zeros(len(PATHS))
    for number in range(14):
        held = held if number % every else running.copy()
        last = (number // every + 1) * every - 1
        gamma, eta = (gamma_at(last), float(eta_at(last))) if is_scheduled else (0.3, 0.04)
        if kind is Exp3:
            drawn = softmax(-eta * held)
            kernel = np.diag(1 / drawn)
        else:
            mixture = (1 - gamma) * softmax(-eta * held) + gamma * exploring
            drawn, kernel = round_of(kind, GRAPH, PATHS, mixture)
        played, loss = rng.integers(len(PATHS)), rng.uniform()
        chances, state = step(learner, state, GRAPH.to_play(PATHS[played]), jnp.array(loss))
        np.testing.assert_allclose(chances, drawn, rtol=1e-6)
        running += (loss - 0.5 * (kind is FlowP)) * kernel[played]
        running -= (kind is FlowP) * PHI / 4 * eta * kernel.diagonal()
    np.testing.assert_array_equal(learner.recommend(state), GRAPH.to_play(PATHS[running.argmin()]))


@pytest.mark.slow
def test_ftrl_follows_the_leader_of_a_whole_batch():
    """Sixty lucky rounds on one play take reduced costs below 0, from which Newton cannot start."""
    learner, play = Batched(Ftrl(GRAPH), 60), GRAPH.to_play(PATHS[3])
    state = learner.init()
    for _ in range(60):
        drawn, state = step(learner, state, play, jnp.zeros(()))
    _, kernel = round_of(Flow, GRAPH, PATHS, np.asarray(drawn))
    flow = np.asarray(step(learner, state, play, jnp.zeros(()))[0]) @ PATHS
    # At the minimum, every path has the same sum of estimates and the regulariser's slopes.
    slopes = -30 * kernel[3] - PATHS @ (0.25 * np.sqrt(61 / flow) + 1 / flow)
    assert np.ptp(slopes) < 1e-4 * np.ptp(30 * kernel[3])


def test_ftpl_draws_again_from_the_state_that_she_played_from():
    learner, table = Ftpl(GRAPH, eta=0.5, resamples=50), jnp.full((4, 4), 0.1)
    held, running = jax.random.uniform(KEY, (2, 4, 4)) * 9

    @jax.jit
    def added_to(state):
        play, memo = learner.act(held, KEY)
        return learner.update(state, memo, reveal(learner, play, 0.4, table))[0] - state

    np.testing.assert_allclose(added_to(running), added_to(held), atol=1e-12)


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.slow
def test_every_learner_takes_batches_and_any_schedules(name):
    rates = {rate: optax.constant_schedule(0.2) for rate in LEARNERS[name].rates}
    settings = {"troops": 2, "battlefields": 3, "learner": name, "update_every": 4}
    learner, game = jb.prepare(**settings, **rates)
    assert learner.feedback == LEARNERS[name].feedback
    assert jax.eval_shape(lambda: jb.rollout(KEY, learner, game, 9)).regret.shape == ()


def test_a_learner_that_cannot_be_wrapped_so_is_refused():
    hedge = Hedge(GRAPH, eta=0.1)
    for make, cause in [
        (lambda: Batched(hedge, 0), "update_every should be greater than or equal to 1"),
        (lambda: Batched(hedge, 2.5), "update_every should be a valid integer"),
        (lambda: Batched("hedge", 2), "instance of a Learner"),
        (lambda: Batched(Batched(hedge, 2), 3), "in batches already"),
        (lambda: Scheduled(Batched(hedge, 2), eta=eta_at), "wrap the result in Batched"),
        (lambda: Scheduled(hedge, gamma=gamma_at), "Hedge has no field gamma"),
        (lambda: Scheduled(hedge, eta=0.1), "functions of the round"),
    ]:
        with pytest.raises(jb.InputError, match=cause):
            make()


SMALL = jb.blotto_graph(troops=2, battlefields=3)


def strained_batches(kind, rule):
    """Yield rounds at the largest η that the rule allows, where ν is up to nearly one path."""
    paths, rng = paths_of(SMALL), np.random.default_rng(0)
    design = jb.design(SMALL, "uniform")
    exploring = chances_of(paths, design.log_weights)
    leverage = design.flow_leverage if kind is Flow else None
    leverage = leverage or round_of(kind, SMALL, paths, exploring)[1].diagonal().max()
    for gamma, spread in itertools.product((0.02, 0.5), (0, 2, 10)):
        learnt = chances_of(paths, spread * rng.normal(size=SMALL.num_edges))
        drawn, kernel = round_of(kind, SMALL, paths, (1 - gamma) * learnt + gamma * exploring)
        losses = paths @ np.asarray(SMALL.edge_losses(rng.uniform(size=(3, *SMALL.table_shape))[0]))
        losses = (losses - losses.min()) / np.ptp(losses) - 0.5 * (rule == "centred")
        yield (
            gamma,
            gamma / leverage * (4 if rule == "centred" else 1),
            learnt,
            drawn,
            kernel,
            losses,
        )


@pytest.mark.parametrize("rule", ["leverage", "centred"])
@pytest.mark.parametrize("kind", [Edge, Flow, Pooled])
def test_each_step_of_the_bound_for_batches_holds(kind, rule):
    c, kappa = (PHI / 4, PHI) if rule == "centred" else (1, 1)
    rank = 6  # Of the paths and of the table's features alike.
    for gamma, eta, learnt, drawn, kernel, losses in strained_batches(kind, rule):
        estimates, leverages = losses[:, None] * kernel, kernel.diagonal()  # A row for each play.
        one_round = -eta * losses + eta**2 * c * leverages
        assert (np.log(drawn @ np.exp(-eta * estimates)) <= one_round + ROUNDING).all()
        assert (eta * c * leverages).max() <= kappa + ROUNDING
        assert learnt @ leverages <= rank / (1 - gamma) + ROUNDING
        for rounds in (2, 4, 30, 1_000):
            by_jensen = logsumexp(rounds * one_round, b=learnt)
            if rounds <= 4:
                plays = np.array(list(itertools.product(range(len(drawn)), repeat=rounds)))
                moments = logsumexp(-eta * estimates[plays].sum(1), axis=1, b=learnt)
                assert drawn[plays].prod(1) @ moments <= by_jensen + ROUNDING
            own = c * rank / (1 - gamma)
            by_hoeffding = own + rounds * (1 + kappa) ** 2 / 8
            tilted_first = own * np.exp(min((1 + kappa) * eta * rounds, 500)) + rounds / 8
            for moment in (by_hoeffding, tilted_first):
                assert (
                    by_jensen
                    <= -eta * rounds * learnt @ losses + eta**2 * rounds * moment + ROUNDING
                )
            reported = moment_in_batches(rule, rank, gamma, eta, rounds) / (1 - gamma)
            assert reported == pytest.approx(min(by_hoeffding, tilted_first))


def test_the_potentials_of_falling_rates_telescope():
    rng = np.random.default_rng(0)
    for _ in range(20):
        etas, estimates = np.sort(rng.uniform(0.01, 3, 8))[::-1], rng.normal(size=(8, 6)) * 5
        before = np.cumsum(estimates, 0) - estimates
        potentials = [-(logsumexp(-eta * before[-1]) - np.log(6)) / eta for eta in etas]
        assert (np.diff(potentials) >= -ROUNDING).all()
        mixed = [
            -logsumexp(-eta * own, b=softmax(-eta * sums)) / eta
            for eta, own, sums in zip(etas, estimates, before, strict=True)
        ]
        assert sum(mixed) <= estimates.sum(0).min() + np.log(6) / etas[-1] + ROUNDING


def test_batches_of_up_to_twice_the_leverage_keep_the_bound():
    graph = jb.blotto_graph(troops=3, battlefields=6)
    tuning = leverage_tuning(graph, 28, 100_000)
    bounds = [bound_in_batches(graph, tuning, "leverage", 28, 100_000, k) for k in (2, 56, 1_000)]
    assert tuning.bound == bounds[0] == bounds[1] < bounds[2]
    centred = leverage_tuning(graph, 28, 100_000, rule="centred")
    assert 5_564 < bound_in_batches(graph, centred, "centred", 28, 100_000, 28) < 5_565


@pytest.mark.parametrize(("rounds", "every"), [(1, 1), (5, 28), (100_000, 28), (3_000_000, 1)])
def test_the_anytime_bound_is_at_least_its_sum_and_hardly_more(rounds, every):
    graph, g = jb.blotto_graph(troops=3, battlefields=6), 28.0
    t = np.ceil(np.arange(1, rounds + 1) / every) * every
    eta = np.minimum(2 / g, np.sqrt(np.log(56) / (2 * (PHI * 28 + g) / 4 * t)))
    gamma, k = eta * g / 4, min(every, rounds)
    moment = PHI * 28 / (4 * (1 - gamma))
    if k > 1:
        moment = np.minimum(
            moment + k * (1 + PHI) ** 2 / 8, moment * np.exp((1 + PHI) * eta * k) + k / 8
        )
    exact = np.log(56) / eta[-1] + (gamma + eta * moment).sum()
    anytime = Anytime.for_design(graph, g, 28)
    assert exact * (1 - 1e-12) <= anytime.bound(rounds, every) <= exact * 1.0001
    last = jnp.asarray(t[-1] - 1, int)
    np.testing.assert_allclose([anytime.gamma(last), anytime.eta(last)], [gamma[-1], eta[-1]])
