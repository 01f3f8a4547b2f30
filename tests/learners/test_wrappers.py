"""An update starts from the state that it is given, and takes only its estimate from the memo."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import log_softmax

import jblotto as jb
from jblotto.learners import Edge, Feedback, Learner, weights
from jblotto.learners.base import reveal
from jblotto.trials.trial import begin, play_round, role_keys
from tests.enumeration import paths_of

pytestmark = pytest.mark.usefixtures("float64")
GRAPH = jb.blotto_graph(troops=3, battlefields=4)
KEY = jax.random.key(0)


def log_chances(log_weights):
    return log_softmax(paths_of(GRAPH) @ GRAPH.unpack(log_weights))


def random_weights(seed):
    return GRAPH.pack(np.random.default_rng(seed).normal(size=GRAPH.num_edges))


def learner_of(name):
    return jb.prepare(graph=GRAPH, learner=name, exploration="uniform", rounds=2_000)[0]


@eqx.filter_jit
def updated(learner, state, drawn_from):
    """Return each state after the round that was drawn from the second."""
    play, memo = learner.act(drawn_from, KEY)
    table = jax.random.uniform(KEY, (4, 4)) / 4
    feedback = reveal(learner, play, GRAPH.additive_loss(table, play), table)
    return [learner.update(each, memo, feedback)[0] for each in (state, drawn_from)]


@pytest.mark.parametrize("name", ["edge", "flow", "pooled", "hedge", "semi-bandit", "exp3-oe"])
def test_any_state_is_tilted_by_the_memos_estimate(name):
    before = random_weights(1), random_weights(2)
    after = updated(learner_of(name), *before)
    given, own = (log_chances(a) - log_chances(b) for a, b in zip(after, before, strict=True))
    assert np.ptp(own) > 1e-3
    assert np.ptp(given - own) < 1e-9


def test_adaptive_adds_the_memos_estimate_and_measures_the_gap_of_the_given_state():
    learner = eqx.tree_at(lambda each: each.optimism, learner_of("adaptive"), np.zeros(()))
    before = [
        learner.init()._replace(estimates=random_weights(seed), gap=gap, rounds=jnp.int32(rounds))
        for seed, gap, rounds in [(1, jnp.array(9.0), 400), (2, jnp.array(5.0), 30)]
    ]
    after = updated(learner, *before)
    given, own = (
        paths_of(GRAPH) @ GRAPH.unpack(a.estimates - b.estimates)
        for a, b in zip(after, before, strict=True)
    )
    assert np.ptp(given - own) < 1e-9 < np.ptp(own)
    eta = np.log(GRAPH.num_paths) / 9
    chances = np.exp(log_chances(-eta * before[0].estimates))
    gap = chances @ own + np.log(chances @ np.exp(-eta * own)) / eta
    assert float(after[0].gap) - 9 == pytest.approx(float(gap), rel=1e-7)


class Delayed(Learner):
    """Learn from each round 20 rounds late."""

    inner: Learner

    def init(self):
        state = self.inner.init()
        play, memo = self.inner.act(state, KEY)
        nothing = memo, Feedback(play, jnp.zeros(()))
        return state, jax.tree.map(lambda leaf: jnp.stack([leaf] * 20), nothing)

    def act(self, state, key):
        return self.inner.act(state[0], key)

    def update(self, state, memo, feedback):
        learnt, queue = state
        learnt, info = self.inner.update(learnt, *jax.tree.map(lambda rows: rows[0], queue))
        joined = jax.tree.map(
            lambda rows, new: jnp.concatenate([rows[1:], new[None]]), queue, (memo, feedback)
        )
        return (learnt, joined), info

    def recommend(self, state):
        return self.inner.recommend(state[0])


class Watched(Edge):
    def act(self, state, key):
        return super().act(state, key)


class FadesInAct(Edge):
    def act(self, state, key):
        return super().act(0.99 * state, key)


class Jitted(Edge):
    @eqx.filter_jit
    def act(self, state, key):
        return super().act(state, key)


class Jitters(Edge):
    def act(self, state, key):
        return super().act(state + jax.random.normal(key, state.shape), key)


class FadesItsMemo(Edge):
    def update(self, state, memo, feedback):
        return super().update(state, memo._replace(log_weights=0.99 * memo.log_weights), feedback)


class FadesAfterUpdate(Edge):
    def update(self, state, memo, feedback):
        learnt, info = super().update(state, memo, feedback)
        return 0.99 * learnt, info


def like_edge(kind):
    edge = learner_of("edge")
    return kind(GRAPH, edge.exploration, gamma=edge.gamma, eta=edge.eta)


@pytest.mark.parametrize(("kind", "kept"), [(Watched, 1), (Jitted, 1), (FadesInAct, 0.99)])
def test_a_subclass_with_its_own_act_updates_the_state_that_it_is_given(kind, kept):
    before = random_weights(1), random_weights(2)
    expected = updated(like_edge(Edge), *(kept * each for each in before))
    for ours, theirs in zip(updated(like_edge(kind), *before), expected, strict=True):
        np.testing.assert_allclose(log_chances(ours), log_chances(theirs), atol=1e-9)


@pytest.mark.parametrize("kind", [Jitters, FadesItsMemo])
@pytest.mark.slow
def test_an_edit_that_only_the_memo_holds_is_kept(kind):
    learner, state = like_edge(kind), random_weights(1)
    play, memo = learner.act(state, jax.random.key(5))
    after, _ = learner.update(state, memo, Feedback(play, jnp.zeros(())))
    expected = memo.log_weights * (0.99 if kind is FadesItsMemo else 1)
    np.testing.assert_allclose(log_chances(after), log_chances(expected), atol=1e-9)


def regrets(learner):
    return jb.simulate(learner=learner, adversary="extreme-strong", rounds=2_000, trials=8).regret


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Edge, Watched])
def test_a_delay_costs_little_and_the_weights_stay_small(kind):
    delayed = Delayed(GRAPH, like_edge(kind))
    assert 0.9 < regrets(delayed).mean() / regrets(like_edge(Edge)).mean() < 1.1
    _, game = jb.prepare(graph=GRAPH, learner="hedge", adversary="extreme-strong")
    assert abs(jb.rollout(KEY, delayed, game, 2_000).state[0]).max() < 100


@pytest.mark.slow
def test_an_edit_in_act_is_kept_by_an_inherited_update():
    faded = regrets(like_edge(FadesInAct))
    np.testing.assert_allclose(faded, regrets(like_edge(FadesAfterUpdate)), rtol=1e-9)
    assert faded.mean() > 1.5 * regrets(like_edge(Edge)).mean()


def test_an_unwrapped_learner_pushes_her_weights_once_a_round(monkeypatch):
    pushes, push = [], weights.push
    learner, game = jb.prepare(graph=GRAPH, learner="flow", adversary="learner:name=hedge")
    keys, first = role_keys(KEY), jax.eval_shape(lambda: begin(learner, game))
    monkeypatch.setattr(weights, "push", lambda *given: pushes.append(1) or push(*given))
    trial = jax.eval_shape(lambda state: play_round(learner, game, keys, state, 0), first)
    assert (trial.learner.shape, len(pushes)) == (GRAPH.edge_shape, 2)  # Hers and the opponent's.
