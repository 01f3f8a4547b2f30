"""Regrets at the paper's horizon, against published and reference figures."""

import numpy as np
import pytest

import jblotto as jb
from tests.enumeration import AUTHORS_VALUES

PAPER = {"troops": 3, "battlefields": 6, "rounds": 100_000, "trials": 8}
EXTREME = {"adversary": "extreme-strong"}
WISE = {"adversary": "battlefield-wise", "values": AUTHORS_VALUES}
UNIFORM = {"exploration": "uniform", "tuning": "paper"}


@pytest.mark.long_run
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (WISE | UNIFORM, 6_183),
        (EXTREME | UNIFORM, 20_700),
        (EXTREME, 7_500),
        (EXTREME | {"dtype": "float32"}, 7_500),
        (EXTREME | {"learner": "flow"}, 11_100),
        (EXTREME | {"exploration": "zoopt", "tuning": "paper"}, 14_800),
    ],
    ids=str,
)
def test_mean_regret_is_within_three_percent_of_the_reference(settings, expected):
    result = jb.simulate(**PAPER | settings)
    assert result.regret_mean == pytest.approx(expected, rel=0.03)
    assert result.regret_mean < result.bound


@pytest.mark.long_run
@pytest.mark.parametrize(
    ("learner", "game", "most"),
    [
        ("adaptive", EXTREME, 1_200),
        ("adaptive", WISE, 400),
        ("thompson", EXTREME, 200),
        ("thompson", WISE, 200),
        ("thompson", WISE | {"dtype": "float32"}, 200),
    ],
    ids=str,
)
def test_self_tuned_learners_have_a_tenth_of_the_papers_regret(learner, game, most):
    assert jb.simulate(**PAPER | game, learner=learner).regret_mean < most


@pytest.mark.long_run
@pytest.mark.parametrize(
    ("learner", "adversary"),
    [
        ("edge", "best-response"),
        ("flow", "switching"),
        ("adaptive", "switching"),
        ("hedge", "best-response"),
        ("semi-bandit", "switching"),
    ],
)
def test_a_learner_learns_against_an_opponent_who_changes(learner, adversary):
    game = {"troops": 3, "battlefields": 6, "rounds": 20_000, "trials": 8, "adversary": adversary}
    result = jb.simulate(**game, learner=learner)
    edges = 2 * np.sqrt(3 * 28 * 20_000 * np.log(56))
    assert result.regret_mean < result.attrs.get("bound", edges)
    # The bounds are so loose here that uniform play meets some of them too.
    idle = jb.simulate(**game, learner="hedge:eta=1e-300")
    assert result.regret_ci95[1] < 0.8 * idle.regret_ci95[0]


@pytest.mark.long_run
def test_thompson_follows_a_moving_prize():
    game = {
        "troops": 3,
        "battlefields": 6,
        "rounds": 20_000,
        "trials": 8,
        "adversary": "switching",
    }
    for learner in ("thompson", "thompson:discount=0.999"):  # No fixed play has a regret below 0.
        assert jb.simulate(**game, learner=learner).regret_mean < 0


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["edge", "adaptive", "thompson"])
def test_a_game_with_one_allocation_has_no_regret(learner):
    result = jb.simulate(troops=2, battlefields=2, least=1, rounds=20, trials=2, learner=learner)
    np.testing.assert_allclose(result.regret, 0, atol=1e-12)


@pytest.mark.long_run
@pytest.mark.parametrize(
    ("learner", "size", "most"), [("ftrl", (3, 6), 740), ("pooled", (5, 10), 14_500)]
)
def test_the_learners_with_a_proof_reach_their_goals(learner, size, most):
    game = {"troops": size[0], "battlefields": size[1], "trials": 4}
    result = jb.simulate(**PAPER | EXTREME | game, learner=learner)
    assert result.regret_mean < min(most, result.bound)
