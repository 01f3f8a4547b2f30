"""Each learner's update against its formula, over the list of all paths."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

import jblotto as jb
from jblotto.learners import Adaptive, ComBand, Edge, Feedback, Flow, Hedge, SemiBandit, Thompson
from jblotto.learners.base import reveal
from tests.enumeration import SMALL_GRAPHS, chances_of, kernel_of, paths_of

pytestmark = pytest.mark.usefixtures("float64")
BLOTTO = SMALL_GRAPHS["blotto"]


@eqx.filter_jit
def step(learner, state, feedback):
    return learner.update(state, learner.act(state, jax.random.key(0))[1], feedback)[0]


def exploration_for(graph, kind):
    paths, rng = paths_of(graph), np.random.default_rng(0)
    if kind == "list":
        chances = rng.dirichlet(np.ones(len(paths)))
        return jb.Design.from_paths(graph, paths, chances), chances
    weights = rng.normal(0, 0.5, graph.num_edges)
    return jb.Design.from_log_weights(graph, weights), chances_of(paths, weights)


def chain_with(graph, paths, marginals):
    leaving = np.bincount(graph.tails, marginals, graph.num_nodes)[graph.tails]
    return np.prod(np.where(paths > 0, marginals / np.where(leaving > 0, leaving, 1), 1), axis=1)


@pytest.mark.parametrize(
    ("name", "kind"), [("blotto", "weights"), ("blotto", "list"), ("dag", "weights")]
)
def test_comband_and_edge_hold_algorithm_ones_distribution_after_the_same_history(name, kind):
    graph, rng = SMALL_GRAPHS[name], np.random.default_rng(1)
    paths, (design, exploring) = paths_of(graph), exploration_for(graph, kind)
    learners = [each(graph, design, gamma=0.1, eta=0.02) for each in (Edge, ComBand)]
    states, logs = [each.init() for each in learners], np.zeros(len(paths))
    for _ in range(15):
        mixture = 0.9 * softmax(logs) + 0.1 * exploring
        played, loss = rng.choice(len(paths), p=mixture), rng.uniform()
        logs -= 0.02 * loss * kernel_of(paths, mixture)[played]
        feedback = Feedback(graph.to_play(paths[played]), jnp.array(loss))
        states = [step(each, state, feedback) for each, state in zip(learners, states, strict=True)]
    np.testing.assert_allclose(chances_of(paths, graph.unpack(states[0])), softmax(logs), rtol=1e-6)
    np.testing.assert_allclose(softmax(states[1]), softmax(logs), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "kind"), [(Edge, "weights"), (Edge, "list"), (ComBand, "list"), (Flow, "list")]
)
def test_plays_follow_the_mixture(rule, kind):
    paths, (design, exploring) = paths_of(BLOTTO), exploration_for(BLOTTO, kind)
    learner, keys = (
        rule(BLOTTO, design, gamma=0.6, eta=0.1),
        jax.random.split(jax.random.key(0), 30_000),
    )
    plays = np.asarray(jax.jit(jax.vmap(lambda key: learner.act(learner.init(), key)[0]))(keys))
    mixture = 0.4 / len(paths) + 0.6 * exploring
    expected = chain_with(BLOTTO, paths, mixture @ paths) if rule is Flow else mixture
    counts = [(plays == play).all(1).sum() for play in np.asarray(BLOTTO.to_play(paths))]
    assert chisquare(counts, len(keys) * expected).pvalue > 1e-4


@pytest.mark.parametrize("name", ["blotto", "dag"])
@pytest.mark.parametrize("rule", [Flow, SemiBandit, Hedge])
def test_estimate_is_unbiased_on_every_path(rule, name):
    graph, rng = SMALL_GRAPHS[name], np.random.default_rng(2)
    paths, (design, exploring) = paths_of(graph), exploration_for(graph, "weights")
    weights, table = (
        rng.normal(size=graph.num_edges),
        rng.uniform(size=graph.table_shape) / graph.longest,
    )
    losses, learnt = paths @ graph.unpack(graph.spread(table)), chances_of(paths, weights)
    learner = Flow(graph, design, gamma=0.2, eta=1.0) if rule is Flow else rule(graph, eta=1.0)
    drawn = (
        chain_with(graph, paths, (0.8 * learnt + 0.2 * exploring) @ paths)
        if rule is Flow
        else learnt
    )

    @jax.jit
    @jax.vmap
    def estimate(play, loss):
        memo = learner.act(graph.pack(weights), jax.random.key(0))[1]
        after = learner.update(graph.pack(weights), memo, reveal(learner, play, loss, table))[0]
        return paths @ graph.unpack(memo.log_weights - after)

    estimates = np.asarray(estimate(graph.to_play(paths), losses))
    np.testing.assert_allclose(drawn @ estimates, losses, rtol=1e-9)
    if rule is Flow:  # The two facts that its bound rests on.
        assert abs(estimates).max() <= design.flow_leverage / 0.2
        assert drawn @ estimates**2 @ learnt <= graph.rank / 0.8


def test_adaptive_follows_its_formulas():
    paths, (design, exploring), rng = (
        paths_of(BLOTTO),
        exploration_for(BLOTTO, "weights"),
        np.random.default_rng(3),
    )
    learner, log_paths = Adaptive(BLOTTO, design, optimism=0.1), np.log(len(paths))
    state, sums, gap, seen = learner.init(), np.zeros(len(paths)), 1.0, []
    for t in range(1, 16):
        eta, gamma = log_paths / gap, min(0.5, 0.25 * np.sqrt(design.max_leverage / t))
        learnt = softmax(-eta * sums)
        drawn = chain_with(BLOTTO, paths, ((1 - gamma) * learnt + gamma * exploring) @ paths)
        played, loss, kernel = (
            rng.choice(len(paths), p=drawn),
            rng.uniform(),
            kernel_of(paths, drawn),
        )
        estimate = (loss - (np.mean(seen) if seen else 0)) * kernel[played]
        gap += max(0, learnt @ estimate + logsumexp(-eta * estimate, b=learnt) / eta)
        sums += estimate - 0.1 * np.sqrt(log_paths / BLOTTO.rank / t) * kernel.diagonal()
        seen.append(loss)
        state = step(learner, state, Feedback(BLOTTO.to_play(paths[played]), jnp.array(loss)))
    assert state.gap == pytest.approx(gap, rel=1e-9)
    assert np.ptp(paths @ BLOTTO.unpack(state.estimates) - sums) < 1e-8


def test_thompson_holds_the_exact_posterior_and_finds_the_noise():
    learner, rng = Thompson(BLOTTO), np.random.default_rng(4)
    plays, table = np.asarray(BLOTTO.to_play(paths_of(BLOTTO))), rng.uniform(0, 0.25, 16)
    state = learner.init()
    precision = np.linalg.inv(learner.prior.root @ learner.prior.root.T)
    pull = precision @ learner.prior.mean
    least_loss = least_noise = 1
    for play in rng.choice(plays, 1500):
        used, noise = 1.0 * (play[:, None] == np.arange(4)).ravel(), float(state.noise) + 1e-6
        loss = used @ table + 0.05 * rng.normal()
        least_loss, doubt = min(least_loss, loss), np.sqrt(used @ np.linalg.solve(precision, used))
        noise += doubt * min(1 / 16 + 8 * (loss - least_loss) ** 4, 1)
        precision, pull = precision + np.outer(used, used) / noise, pull + used * loss / noise
        state = step(learner, state, Feedback(play, np.array(loss)))
        widening = max(float(state.noise) / (1.5 * min(least_noise, noise)), 1)
        least_noise = min(least_noise, noise) * widening
        precision, pull = precision / widening, pull / widening
    np.testing.assert_allclose(
        state.belief.root @ state.belief.root.T, np.linalg.inv(precision), atol=1e-10
    )
    np.testing.assert_allclose(state.belief.mean, np.linalg.solve(precision, pull), atol=1e-8)
    assert np.sqrt(state.noise) == pytest.approx(0.05, rel=4 / np.sqrt(2 * 1500))


@pytest.mark.slow
def test_a_rounding_error_does_not_break_a_tie_between_recommendations():
    log_weights = np.zeros(BLOTTO.num_edges)
    log_weights[[1, 2]] = 2e-18, -0.06  # They send one troop, and two, to the first battlefield.
    assert Hedge(BLOTTO, eta=1).recommend(BLOTTO.pack(log_weights)).tolist() == [0, 0, 0, 3]


def test_a_learner_is_handed_only_the_feedback_that_it_declares():
    play, table = jnp.array([1, 0, 2, 0]), jnp.arange(1.0, 17).reshape(4, 4)
    assert reveal(Thompson(BLOTTO), play, 0.5, table).table is None
    assert set(reveal(SemiBandit(BLOTTO, eta=1), play, 0.5, table).table.ravel().tolist()) == {
        0,
        2,
        5,
        11,
        13,
    }
    np.testing.assert_array_equal(reveal(Hedge(BLOTTO, eta=1), play, 0.5, table).table, table)
