from collections import Counter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import chisquare, multinomial

import jblotto as jb
from jblotto.games import (
    Battle,
    BestResponse,
    Blotto,
    ExtremeStrong,
    Fixed,
    RandomShare,
    Replay,
    Scatter,
    Switching,
)
from jblotto.games.oblivious import _running_sums
from tests.enumeration import allocations_of, blotto_loss, chances_of, paths_of

pytestmark = pytest.mark.usefixtures("float64")
GRAPH, KEY = jb.blotto_graph(troops=3, battlefields=3), jax.random.key(0)
ALLOCATIONS, VALUES = allocations_of(3, 3), np.array([0.2, 0.3, 0.5])


def draws_of(adversary, count=20_000):
    return np.asarray(
        jax.jit(jax.vmap(lambda key: adversary.act(adversary.init(), key)[0]))(
            jax.random.split(KEY, count)
        )
    )


def moves_of(adversary, plays):
    state, moves = adversary.init(), []
    for play in plays:
        move, memo = adversary.act(state, KEY)
        moves.append(move.tolist())
        state, _ = adversary.update(state, memo, Battle(jax.numpy.array([play]), VALUES))
    return moves


@pytest.mark.parametrize("rivals", [[[1, 1, 1]], [[1, 0, 2], [1, 3, 2], [1, 0, 0]], [[0.5, 2, 9]]])
def test_losses_follow_the_papers_tie_rule(rivals):
    game = Blotto(GRAPH, [Fixed(rival) for rival in rivals], 10 * VALUES)
    table = game.act(game.init(), KEY)[0]
    np.testing.assert_allclose(
        [game.loss(table, each) for each in ALLOCATIONS],
        [blotto_loss(each, rivals, VALUES) for each in ALLOCATIONS],
    )


@pytest.mark.parametrize("is_float64", [False, True])
def test_chances_are_added_up_on_the_host_in_either_precision(is_float64, monkeypatch):
    weights = np.random.default_rng(0).uniform(size=40).astype(float if is_float64 else "f4")
    opponent = jb.games.MixedStrategy(np.eye(40), weights)
    monkeypatch.setattr(jnp, "cumsum", lambda terms: terms @ np.triu(np.ones((40, 40))))
    with jax.enable_x64(is_float64):
        sums = _running_sums(jnp.asarray(weights), opponent._sums)
    np.testing.assert_array_equal(sums, np.cumsum(weights), strict=True)


def test_an_opponent_draws_by_chances_that_were_put_in_later():
    key = jax.random.key(0)
    scatter = eqx.tree_at(lambda it: it.weights, jb.games.Scatter([1, 0], troops=3), np.arange(2.0))
    assert scatter.act(None, key)[0].tolist() == [0, 3]
    mixed = jb.games.MixedStrategy([[2, 0], [1, 1]], [1, 1e-9])
    mixed = eqx.tree_at(lambda it: it.probabilities, mixed, np.array([1e-9, 1]))
    assert mixed.act(None, key)[0].tolist() == [1, 1]


def test_extreme_strong_leaves_one_win_and_two_ties():
    game = Blotto(GRAPH, ExtremeStrong(troops=3, battlefields=3, prize=2, epsilon=0.1))
    table = game.act(game.init(), KEY)[0]
    assert Counter(round(float(game.loss(table, each)), 9) for each in ALLOCATIONS) == {
        0.1: 1,
        0.55: 2,
        1.0: 7,
    }
    assert game.loss(table, np.array([0, 3, 0])) == pytest.approx(0.1)


def test_scatter_is_multinomial_for_small_and_large_armies():
    draws = draws_of(Scatter(VALUES, troops=3))
    counts = [(draws == each).all(1).sum() for each in ALLOCATIONS]
    assert chisquare(counts, len(draws) * multinomial(3, VALUES).pmf(ALLOCATIONS)).pvalue > 1e-4
    large = draws_of(Scatter(VALUES, troops=10_000), 2_000)
    assert (large.sum(1) == 10_000).all()
    np.testing.assert_allclose(large.mean(0), 10_000 * VALUES, atol=4 * 50 / np.sqrt(2_000))


def test_random_share_follows_its_rule():
    draws = draws_of(RandomShare(troops=3, battlefields=3))
    chances = [np.mean([1 / 4 / (4 - first) for first in each]) for each in ALLOCATIONS]
    assert (
        chisquare(
            [(draws == each).all(1).sum() for each in ALLOCATIONS], len(draws) * np.array(chances)
        ).pvalue
        > 1e-4
    )


def test_replay_draws_rows_evenly_or_in_order():
    rows = ALLOCATIONS[:3].tolist()
    assert chisquare(np.unique(draws_of(Replay(rows)), axis=0, return_counts=True)[1]).pvalue > 1e-4
    assert moves_of(Replay(rows, in_order=True), ALLOCATIONS[:4]) == [*rows, rows[0]]


class Splitter(jb.games.Adversary):
    """Draws as `Scatter` does, from one of the keys that it derives from its own."""

    which: int

    def act(self, state, key):
        return Scatter(VALUES, troops=3).act(None, jax.random.split(key, 3)[self.which])


@pytest.mark.parametrize("which", range(3))
def test_opponents_draw_independently_however_they_split_their_keys(which):
    game = Blotto(GRAPH, [Splitter(which), Scatter(VALUES, troops=3), Scatter(VALUES, troops=3)])
    rivals = jax.jit(jax.vmap(lambda key: game.act(game.init(), key)[1][0].rivals))
    sent = np.asarray(rivals(jax.random.split(KEY, 4_000)))
    by_chance = (multinomial(3, VALUES).pmf(ALLOCATIONS) ** 2).sum()
    for one, other in ((0, 1), (0, 2), (1, 2)):
        alike = (sent[:, one] == sent[:, other]).all(1).mean()
        assert alike == pytest.approx(by_chance, abs=4 * np.sqrt(by_chance / 4_000))


def test_switching_changes_after_the_set_rounds():
    one, other = [3, 0, 0], [0, 0, 3]
    assert moves_of(Switching([Fixed(one), Fixed(other)], at=[2, 3]), ALLOCATIONS[:4]) == [
        one,
        one,
        other,
        one,
    ]


@pytest.mark.slow
def test_best_response_answers_recent_play():
    plays = ALLOCATIONS[[1, 7, 7, 4, 0]]
    last = moves_of(BestResponse(GRAPH, memory=2), plays)[-1]

    def faded_loss(reply):
        return sum(
            0.5**age * blotto_loss(reply, [play], VALUES) for age, play in enumerate(plays[-2::-1])
        )

    assert faded_loss(last) == pytest.approx(min(map(faded_loss, ALLOCATIONS)))


@pytest.mark.long_run
def test_self_play_encloses_the_linear_programmes_value_ever_more_tightly():
    theirs = allocations_of(4, 3)
    losses = np.array(
        [[blotto_loss(own, [other], VALUES) for other in theirs] for own in ALLOCATIONS]
    )
    size = len(ALLOCATIONS)
    value = linprog(
        np.eye(size + 1)[-1],
        np.c_[losses.T, -np.ones(len(theirs))],
        np.zeros(len(theirs)),
        [[1] * size + [0]],
        [1],
    ).fun
    game = {
        "troops": 3,
        "battlefields": 3,
        "values": VALUES,
        "learner": "flow",
        "adversary": "learner:name=flow,troops=4",
        "trials": 4,
    }
    short, long = (jb.simulate(**game, rounds=rounds) for rounds in (1_000, 50_000))
    for result in (short, long):
        assert ((result.value_low <= value + 1e-9) & (value <= result.value_high + 1e-9)).all()
    assert long.exploitability.max() < short.exploitability.min() / 2

    strategy = long.strategy[0].to_numpy()
    mixed = chances_of(paths_of(GRAPH), np.maximum(strategy, -1e3))
    assert (mixed @ losses).max() == pytest.approx(float(long.value_high[0]))
    assert GRAPH.to_play(jb.sample_path(KEY, GRAPH, strategy)).sum() == 3
