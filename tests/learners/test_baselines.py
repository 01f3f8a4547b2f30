"""The baselines' updates against independent versions, over the list of all paths."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.special import softmax

import jblotto as jb
from jblotto.exploration import pooled
from jblotto.games.adversary import Battle, loss_table
from jblotto.learners import CombExp, Exp3, Exp3Oe, Feedback, Ftpl, Ftrl, LinUcb, Pooled
from jblotto.learners.base import reveal
from jblotto.paths import projection
from tests.enumeration import SMALL_GRAPHS, chances_of, paths_of
from tests.learners.test_updates import chain_with, exploration_for, step
from tests.own_classes import Tolls

pytestmark = pytest.mark.usefixtures("float64")
BLOTTO = SMALL_GRAPHS["blotto"]


def features_of(graph):
    plays = graph.all_plays()
    used = plays[..., None] == graph.levels if hasattr(graph, "levels") else plays
    return used.reshape(len(plays), -1).astype(float)


def pooled_kernel(graph, chances):
    features = features_of(graph)
    return features @ np.linalg.pinv(features.T * chances @ features, 1e-11) @ features.T


@eqx.filter_jit
def marginals_of(learner, state):
    return learner.edge_marginals(state, learner.act(state, jax.random.key(0))[1])


@pytest.mark.parametrize(("name", "kind"), [("blotto", "weights"), ("limited", "list")])
def test_pooled_follows_the_pseudo_inverse_on_the_table_and_is_unbiased(name, kind):
    graph, rng = SMALL_GRAPHS[name], np.random.default_rng(0)
    paths, (design, exploring) = paths_of(graph), exploration_for(graph, kind)
    learner, logs = Pooled(graph, design, gamma=0.1, eta=0.05), np.zeros(len(paths))
    state, losses = (
        learner.init(),
        features_of(graph) @ rng.uniform(size=np.prod(graph.table_shape)),
    )
    for _ in range(15):
        mixture = 0.9 * softmax(logs) + 0.1 * exploring
        played, kernel = rng.choice(len(paths), p=mixture), pooled_kernel(graph, mixture)
        np.testing.assert_allclose(mixture * losses @ kernel, losses)
        logs -= 0.05 * losses[played] / 4 * kernel[played]
        state = step(
            learner, state, Feedback(graph.all_plays()[played], np.array(losses[played] / 4))
        )
    np.testing.assert_allclose(chances_of(paths, graph.unpack(state)), softmax(logs), rtol=1e-6)


def test_the_pooled_rank_is_that_of_the_features_under_any_limits():
    rng = np.random.default_rng(0)
    for _ in range(100):
        least = rng.integers(0, 2, rng.integers(2, 5))
        most = least + rng.integers(0, 5, len(least)) + (np.arange(len(least)) == 0)
        troops = rng.integers(max(least.sum(), 1), most.sum() + 1)
        graph = jb.blotto_graph(troops=troops, battlefields=len(least), least=least, most=most)
        assert pooled.pooled_rank(graph) == np.linalg.matrix_rank(features_of(graph))


@pytest.mark.parametrize("name", ["blotto", "limited"])
def test_the_pooled_leverage_is_exact_if_listed_and_an_upper_bound_otherwise(name, monkeypatch):
    graph, leverage = SMALL_GRAPHS[name], pooled.pooled_leverage.__wrapped__
    for design in (Pooled.design(graph), exploration_for(graph, "weights")[0]):
        exact = (
            pooled_kernel(graph, chances_of(paths_of(graph), design.log_weights)).diagonal().max()
        )
        assert exact <= leverage(design) <= exact * (1 + 1e-8)
        for limit in ("_MAX_LISTED", "MAX_ENTRIES"):
            with monkeypatch.context() as larger:
                larger.setattr(pooled, limit, 0)
                assert exact * (1 - 1e-12) <= leverage(design) <= design.max_leverage
    assert leverage(Pooled.design(graph)) < 1.2 * pooled.pooled_rank(graph)


def least_flow(graph, start, gradient, curvature):
    """Minimise a separable function over the unit flows, by damped Newton steps on the edges."""
    paths, x = paths_of(graph)[:, graph.live], start[graph.live]
    moves = null_space(null_space(paths - paths[0]).T)
    for _ in range(100):
        move = moves @ np.linalg.solve(moves.T * curvature(x) @ moves, -moves.T @ gradient(x))
        x = x + move / max(1, 2 * abs(move / x).max())
    flow = np.zeros(graph.num_edges)
    flow[graph.live] = x
    return flow


@pytest.mark.parametrize("name", ["blotto", "dag"])
@pytest.mark.parametrize("rule", [Ftrl, CombExp])
@pytest.mark.slow
def test_ftrl_and_combexp_find_their_minimum_after_every_round(rule, name):
    graph, rng = SMALL_GRAPHS[name], np.random.default_rng(1)
    paths, (design, exploring) = paths_of(graph), exploration_for(graph, "weights")
    learner = Ftrl(graph) if rule is Ftrl else CombExp(graph, design, gamma=0.1, eta=0.05)
    state, mu = eqx.filter_jit(rule.init)(learner), exploring @ paths
    sums, to_edges = np.zeros(len(paths)), np.linalg.pinv(paths[:, graph.live])
    for t in range(1, 12):
        costs, a = to_edges @ sums, 0.25 * np.sqrt(t)
        if rule is Ftrl:
            slope, curve = (
                lambda x, costs=costs, a=a: costs - a / np.sqrt(x) - 1 / x,
                lambda x, a=a: a / 2 / x**1.5 + 1 / x**2,
            )
            flow = least_flow(graph, mu, slope, curve)
        else:
            tilted = np.log(mu[graph.live]) - 0.05 * costs
            flow = least_flow(graph, mu, lambda x, to=tilted: np.log(x) - to, np.reciprocal)
            flow = 0.9 * flow + 0.1 * mu
        np.testing.assert_allclose(marginals_of(learner, state), flow, rtol=1e-5, atol=1e-12)
        drawn = chain_with(graph, paths, flow)
        played, loss = rng.choice(len(paths), p=drawn), rng.uniform()
        kernel = paths @ np.linalg.pinv(paths.T * drawn @ paths, 1e-11) @ paths.T
        sums += (loss - 0.5 * (rule is Ftrl)) * kernel[played]
        state = step(learner, state, Feedback(graph.all_plays()[played], np.array(loss)))


def test_the_two_inequalities_in_ftrls_proof():
    """A round's stability, edge by edge, and its sum over the edges of any flow."""
    rng, u = np.random.default_rng(2), np.expm1(np.linspace(-12, 12, 20_001))
    for beta, weight, w in zip(
        *rng.uniform([0.51, 1e-3, -0.5], [3, 3, 0.5], (300, 3)).T, strict=True
    ):
        kappa = (1 + np.sqrt(2 * beta / (2 * beta - 1))) ** 2 / 4
        gain = -w * u - beta * (u - np.log1p(u)) - weight * (np.sqrt(1 + u) - 1) ** 2
        assert gain.max() <= kappa * w**2 / weight
    for graph in SMALL_GRAPHS.values():
        paths = paths_of(graph)
        for x in rng.dirichlet(np.ones(len(paths)), 50) @ paths:
            steps = x / np.maximum(np.bincount(graph.tails, x)[graph.tails], 1e-300)
            assert np.sqrt(x) @ (1 - steps) <= np.sqrt(graph.longest * (graph.rank - 1))


@pytest.mark.slow
def test_a_projection_has_the_derivatives_of_its_solution_and_reports_a_failure(monkeypatch):
    graph, rng = SMALL_GRAPHS["dag"], np.random.default_rng(3)
    costs, direction, weights = rng.uniform(0, 3, (3, graph.num_edges))

    def value(shift):
        reduced, info, _ = projection.balanced(
            graph, projection.Entropy(), costs + shift * direction
        )
        return weights @ projection.flow_of(graph, projection.Entropy(), reduced)[0], info

    both = jax.jit(jax.value_and_grad(value, has_aux=True))
    slope = (both(0.01)[0][0] - both(-0.01)[0][0]) / 0.02
    np.testing.assert_allclose(both(0.0)[1], slope, rtol=1e-3)
    monkeypatch.setattr(projection, "MAX_NEWTON_STEPS", 1)
    unfinished, info = jax.jit(lambda: value(0.0))()
    assert (bool(info.failed), bool(np.isnan(unfinished))) == (True, True)


def test_exp3_divides_the_loss_by_its_paths_chance():
    graph, rng = SMALL_GRAPHS["dag"], np.random.default_rng(4)
    learner, logs = Exp3(graph, eta=0.05), np.zeros(graph.num_paths)
    state = learner.init()
    for loss in rng.uniform(size=20):
        played = rng.choice(len(logs), p=softmax(logs))
        logs[played] -= 0.05 * loss / softmax(logs)[played]
        state = step(learner, state, Feedback(graph.all_plays()[played], np.array(loss)))
    np.testing.assert_allclose(softmax(state), softmax(logs))
    keys = jax.random.split(jax.random.key(0), 20_000)
    plays = jax.jit(jax.vmap(lambda key: learner.act(state, key)[0]))(keys)
    np.testing.assert_allclose(plays.mean(0), softmax(logs) @ paths_of(graph), atol=2 / 20_000**0.5)


@pytest.mark.parametrize(("name", "search"), [("blotto", False), ("dag", False), ("blotto", True)])
def test_linucb_plays_the_least_index_of_a_ridge_regression(name, search):
    graph, rng = SMALL_GRAPHS[name], np.random.default_rng(5)
    learner, features = LinUcb(graph, alpha=0.5, ridge=2.0, search=search), features_of(graph)
    state, act = learner.init(), eqx.filter_jit(LinUcb.act)
    table = rng.uniform(size=features.shape[1]) / graph.longest
    matrix, pull = 2 * np.eye(len(table)), np.zeros(len(table))
    for number in range(40):
        means = features @ np.linalg.solve(matrix, pull)
        indices = means - 0.5 * np.sqrt((features @ np.linalg.inv(matrix) * features).sum(1))
        play = act(learner, state, jax.random.key(number))[0]
        (row,) = np.flatnonzero((graph.all_plays() == play).all(1))
        # The search is never worse than the greedy play that it starts from.
        allowed = indices[means < means.min() + 1e-8].max() if search else indices.min()
        assert indices[row] <= allowed + 1e-8
        loss = features[row] @ table + 0.05 * rng.normal()
        matrix, pull = matrix + np.outer(features[row], features[row]), pull + loss * features[row]
        state = step(learner, state, Feedback(play, np.array(loss)))
    np.testing.assert_allclose(state.belief.mean, np.linalg.solve(matrix, pull), atol=1e-12)


@pytest.mark.slow
def test_ftpl_plays_the_perturbed_leader_and_its_estimate_has_the_stated_mean():
    graph, rng, draws = SMALL_GRAPHS["limited"], np.random.default_rng(6), 20_000
    learner, features = Ftpl(graph, eta=0.5, resamples=4), features_of(graph)
    sums, table = rng.uniform(0, 3, graph.table_shape), rng.uniform(0, 0.3, graph.table_shape)
    noise = rng.exponential(size=(10 * draws, sums.size))
    chances = features[((0.5 * sums.ravel() - noise) @ features.T).argmin(1)].mean(0)

    @jax.jit
    @jax.vmap
    def estimate(key):
        play, memo = learner.act(sums, key)
        return learner.update(sums, memo, reveal(learner, play, 0.0, table))[0] - sums

    estimates = np.asarray(estimate(jax.random.split(jax.random.key(0), draws))).reshape(draws, -1)
    np.testing.assert_allclose((estimates > 0).mean(0), chances, atol=2 / np.sqrt(draws))
    error = abs(estimates.mean(0) - table.ravel() * (1 - (1 - chances) ** 4))
    assert (error <= 4.5 * estimates.std(0) / np.sqrt(draws)).all()


@pytest.mark.parametrize("rivals", [[[0, 1, 3, 5]], [[2, 0, 1.5, 3], [2, 0, 1, 0]]])
def test_exp3_oe_uses_what_defeats_and_ties_reveal_and_is_unbiased(rivals):
    learner, plays, paths = Exp3Oe(BLOTTO, eta=1.0), BLOTTO.all_plays(), paths_of(BLOTTO)
    weights = np.random.default_rng(7).normal(size=BLOTTO.num_edges)
    chances, most = chances_of(paths, weights), np.max(rivals, 0)
    table = np.asarray(loss_table(BLOTTO.levels, Battle(jnp.array(rivals), jnp.full(4, 0.25))))
    # Sending j troops reveals a loss with k if k ≤ j, and she does not win.
    reveals = (np.arange(4) <= plays[:, :, None]) & (plays <= most)[:, :, None]
    tables = reveals * table / np.maximum(np.tensordot(chances, reveals, 1), 1e-300)
    expected = tables.reshape(len(plays), -1) @ features_of(BLOTTO).T

    @jax.jit
    @jax.vmap
    def estimate(play):
        memo = learner.act(BLOTTO.pack(weights), jax.random.key(0))[1]
        after = learner.update(BLOTTO.pack(weights), memo, reveal(learner, play, 0.0, table))[0]
        return paths @ BLOTTO.unpack(memo.log_weights - after)

    np.testing.assert_allclose(estimate(plays), expected, atol=1e-12)
    np.testing.assert_allclose(chances @ expected, features_of(BLOTTO) @ table.ravel())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learner": "exp3-oe", "graph": SMALL_GRAPHS["dag"], "losses": [[1] * 23]}, "routes"),
        ({"learner": "exp3-oe", "game": Tolls(BLOTTO, 1.0)}, "the most troops win"),
        ({"learner": "exp3", "troops": 30, "battlefields": 10}, "lists every path"),
        ({"learner": "ftrl:barrier=0.5", "graph": BLOTTO}, "greater than 0.5"),
        ({"learner": "pooled", "graph": BLOTTO, "tuning": "paper"}, "no tuning from the paper"),
    ],
)
def test_a_baseline_refuses_what_it_cannot_play(settings, message):
    with pytest.raises(jb.InputError, match=message):
        jb.simulate(**settings)
