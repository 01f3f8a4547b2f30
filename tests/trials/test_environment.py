import importlib
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.games import Blotto, Fixed, Replay
from tests.enumeration import SMALL_GRAPHS, allocations_of, blotto_loss, paths_of
from tests.own_classes import GRAPH, Threshold

KEY, VALUES = jax.random.key(0), np.array([0.2, 0.3, 0.5])
ROWS = [[1, 0, 1], [0, 2, 0], [0, 0, 3], [2, 2, 0], [1, 1, 1]]


def played(environment, plays, params=None):
    def one_step(state, inputs):
        observation, state, *rest = environment.step(inputs[0], state, inputs[1], params)
        return state, (observation, *rest)

    inputs = jax.random.split(KEY, len(plays)), jnp.asarray(plays)
    return jax.lax.scan(one_step, environment.reset(KEY, params)[1], inputs)[1]


def test_rewards_and_regret_equal_enumeration_and_the_next_episode_starts_afresh():
    environment = jb.Environment(Blotto(GRAPH, Replay(ROWS, in_order=True), VALUES), rounds=3)
    plays = allocations_of(2, 3)[[0, 4, 2, 5, 1]]
    observations, rewards, terminated, truncated, info = played(environment, plays)

    faced = [ROWS[t % 3] for t in range(5)]
    losses = np.array(
        [blotto_loss(*pair, VALUES) for pair in zip(plays, np.c_[faced][:, None], strict=True)]
    )
    np.testing.assert_allclose(rewards, -losses, atol=1e-6)
    best = min(
        sum(blotto_loss(each, [row], VALUES) for row in ROWS[:3]) for each in allocations_of(2, 3)
    )
    assert info["regret"][2] == pytest.approx(losses[:3].sum() - best, abs=1e-6)
    assert truncated.tolist() == [False, False, True, False, False]
    assert not terminated.any()
    np.testing.assert_allclose(
        info["final_observation"][2], [*plays[2] / 2, losses[2], 1], atol=1e-6
    )
    np.testing.assert_array_equal(observations[2], environment.reset(KEY)[0])
    np.testing.assert_allclose(observations[3], [*plays[3] / 2, losses[3], 1 / 3], atol=1e-6)
    assert environment.observation_space().contains(observations)


def test_it_maps_and_differentiates_over_its_params_and_passes_through_jit():
    environment = jb.Environment(Blotto(GRAPH, Fixed([1, 1, 0])), rounds=9)

    def reward(environment, values):
        game = Blotto(GRAPH, Fixed([1, 1, 0]), values)
        params = environment.default_params.replace(game=game)
        return played(environment, [[2, 0, 0]], params)[1][0]

    values = jnp.array([[1.0, 1, 2], [1, 2, 1]])
    rewards, slopes = jax.jit(jax.vmap(jax.value_and_grad(reward, 1), (None, 0)))(
        environment, values
    )
    np.testing.assert_allclose(rewards, [-0.5, -0.625])
    np.testing.assert_allclose(slopes[0], [0.125, -0.125, 0], atol=1e-7)


@pytest.mark.slow
def test_it_plays_routes_and_games_that_have_no_comparator():
    graph = SMALL_GRAPHS["dag"]
    game = jb.games.LossTable(graph, np.ones((1, graph.num_edges)))
    environment, paths = jb.Environment(game, 5), paths_of(graph)
    losses = game.offset - game.unit * played(environment, paths)[1]
    np.testing.assert_allclose(losses, paths.sum(1), rtol=1e-6)
    space = environment.action_space()
    assert space.contains(space.sample(KEY))
    assert not space.contains(np.ones(space.shape, int))

    large = Threshold(jb.blotto_graph(troops=20, battlefields=8), Fixed([3] * 8))
    _, rewards, *_, info = played(jb.Environment(large, 5), [[4] * 5 + [0] * 3, [20] + [0] * 7])
    assert (rewards.tolist(), "regret" in info) == ([0, -1], False)


def test_a_play_that_is_not_allowed_is_refused_or_under_jit_flagged():
    environment = jb.Environment(Blotto(GRAPH, Fixed([1, 1, 0])), rounds=9)
    for action in ([2, 2, 2], [2, 0], [0.5, 0.5, 1]):
        with pytest.raises(jb.InputError, match="action must be a play"):
            environment.step(KEY, environment.reset(KEY)[1], action)
    _, rewards, *_, info = played(environment, [[2.0, 0, 0], [2, 2, 2], [0.5, 0.5, 1]])
    assert info["failed"].tolist() == np.isnan(rewards).tolist() == [False, True, True]
    with pytest.raises(jb.InputError, match="rounds should be greater"):
        jb.Environment(environment.game, 0)


@pytest.fixture
def wrappers():
    return importlib.import_module("gymnax.wrappers")  # It takes seconds, so it waits until here.


# Against this opponent, the play ties the first battlefield, and loses the second: 0.1 + 0.3.
GAME, PLAY, REWARD = Blotto(GRAPH, Fixed([1, 1, 0]), VALUES), np.array([1, 0, 1]), -0.4


@pytest.mark.slow
def test_the_pure_wrappers_of_gymnax_add_up_an_episode(wrappers):
    environment = jb.Environment(GAME, rounds=3)
    wrapped = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(environment))
    assert wrapped.observation_space(None).shape == (5,)
    *_, done, info = played(wrappers.LegacyStepAPIWrapper(wrapped), [PLAY] * 3)
    assert done.tolist() == [False, False, True]
    assert info["returned_episode_returns"][2] == pytest.approx(3 * REWARD)

    timed = wrappers.GymnaxToDmEnvWrapper(environment)
    assert timed.step(KEY, timed.reset(KEY), PLAY).reward == pytest.approx(REWARD)


@pytest.mark.slow
def test_gymnasium_gets_spaces_that_hold_every_play_and_observation(wrappers):
    environment = jb.Environment(GAME, rounds=3)
    single = wrappers.GymnaxToGymWrapper(environment)
    single.reset(seed=1)
    observation, reward, *_ = single.step(PLAY)
    assert reward == pytest.approx(REWARD)
    assert np.asarray(observation) in single.observation_space
    assert all(play in single.action_space for play in allocations_of(2, 3).astype(np.int32))

    batch = wrappers.GymnaxToVectorGymWrapper(environment, num_envs=2)
    batch.reset(seed=1)
    assert batch.action_space.shape == (2, 3)
    np.testing.assert_allclose(batch.step(np.array([PLAY] * 2))[1], REWARD, rtol=1e-6)

    space = pickle.loads(pickle.dumps(environment.action_space()))
    assert space == environment.action_space()
    assert space.contains(space.sample(KEY))
    assert not space.contains([2, 2, 2])
