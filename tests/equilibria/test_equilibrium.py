import itertools
from pathlib import Path

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.equilibria import record, replies
from tests.enumeration import allocations_of
from tests.equilibria.matrices import matrix_of, value_of

VALUES = [1, 2, 3]
RULES = [
    {"contest": contest, "head_start": start, "payoff": payoff}
    for contest, start, payoff in itertools.product(
        ["auction", "lottery"], [None, [1.5, 0, -2]], ["sum", "majority"]
    )
]


@pytest.mark.parametrize(
    ("troops", "theirs", "values", "value"),
    [(3, 4, [1] * 6, 7 / 12), (5, 6, [1, 2, 2], 0.575), (20, 25, range(1, 11), 13 / 22)],
)
def test_known_values(troops, theirs, values, value):
    found = jb.equilibrium(troops=troops, opponent_troops=theirs, values=values)
    assert (found.value, found.exploitability) == pytest.approx((value, 0), abs=1e-8)


@pytest.mark.slow
def test_a_game_between_equals_is_worth_a_half():
    for troops, battlefields in itertools.product([1, 2, 5], [2, 3, 4]):
        found = jb.equilibrium(troops=troops, battlefields=battlefields)
        assert found.value == pytest.approx(0.5, abs=1e-8)


@pytest.mark.parametrize("rules", RULES, ids=str)
@pytest.mark.parametrize("limited", [False, True])
def test_both_strategies_solve_the_full_matrix_game(rules, limited):
    limits = {"lot_size": 2, "least": [2, 0, 0], "most": 4} if limited else {}
    found = jb.equilibrium(troops=6, opponent_troops=7, values=VALUES, **limits, **rules)
    plays, rows = allocations_of(6, 3), allocations_of(7, 3)
    if limited:
        plays = plays[(plays % 2 == 0).all(1) & (plays[:, 0] >= 2) & (plays <= 4).all(1)]
    value, own, theirs = (
        value_of(matrix_of(plays, rows, VALUES, **rules)),
        found.strategy,
        found.opponent_strategy,
    )
    assert found.value == pytest.approx(value, abs=1e-8)
    assert set(map(tuple, own.allocations)) <= set(map(tuple, plays))
    worst = own.probabilities @ matrix_of(own.allocations, rows, VALUES, **rules)
    best = matrix_of(plays, theirs.allocations, VALUES, **rules) @ theirs.probabilities
    assert (worst.max(), best.min()) == pytest.approx((value, value), abs=1e-8)


def test_a_wrong_solution_is_caught_by_the_best_replies(monkeypatch):
    all_in = np.array([[3, 0, 0]]), np.ones(1)
    monkeypatch.setattr(record, "minimax", lambda *_: (all_in, all_in))
    with pytest.raises(jb.SolverError, match=r"exploited by 0\.33"):
        jb.equilibrium(troops=3, battlefields=3)


def test_samples_have_the_strategys_marginals():
    strategy = jb.equilibrium(troops=10, lot_size=2, values=[1, 2, 2]).strategy
    drawn = jax.jit(lambda key: strategy.sample(key, (20_000,)))(jax.random.key(0))
    shares = (np.asarray(drawn)[..., None] == strategy.graph.levels).mean(0)
    np.testing.assert_allclose(shares, strategy.marginals, atol=2 / np.sqrt(20_000))


@pytest.mark.parametrize("flags", ["--troops 300", "--troops 20 --payoff majority"])
def test_a_game_that_is_too_large_is_pointed_to_self_play(cli, flags):
    ended = cli(f"equilibrium --battlefields 10 {flags}")
    assert (ended.status, "self-play" in ended.err) == (2, True)


@pytest.mark.parametrize("rules", RULES, ids=str)
def test_a_best_response_equals_that_of_enumeration(rules):
    rows = np.random.default_rng(0).multinomial(14, [1 / 3] * 3, 12) / 2
    reply, plays = jb.best_response(rows, troops=7, values=VALUES, **rules), allocations_of(7, 3)
    own = matrix_of([reply.allocation], rows, VALUES, **rules).mean()
    assert reply.loss == pytest.approx(own)
    assert own == pytest.approx(matrix_of(plays, rows, VALUES, **rules).mean(1).min())
    assert reply.optimal


@pytest.mark.parametrize("rules", RULES[1::2], ids=str)
def test_the_search_keeps_to_the_limits_and_finds_the_optimum_without_claiming_it(
    rules, monkeypatch
):
    rows = np.random.default_rng(1).multinomial(30, np.arange(1, 7) / 21, 200)
    game = {"troops": 30, "lot_size": 2, "least": 2, "most": 12, "values": range(1, 7)}
    game |= rules | {"head_start": rules["head_start"] and rules["head_start"] * 2}
    exact = jb.best_response(rows, **game)
    monkeypatch.setattr(replies, "MAX_LISTED_PLAYS", 0)
    monkeypatch.setattr(replies, "_WORK", 20_000_000)
    found = jb.best_response(rows, **game)
    assert (found.loss, found.optimal) == (pytest.approx(exact.loss), False)
    assert set(found.allocation) <= set(range(2, 13, 2))


@pytest.mark.slow
@pytest.mark.parametrize(("contest", "share"), [(1, 0.9191), (2, 0.8536), (4, 0.8646)])
def test_the_search_wins_the_riddlers_contests(data, contest, share, monkeypatch):
    monkeypatch.setattr(replies, "_WORK", replies._WORK // 8)  # A longer search only adds to it.
    path = data / f"riddler/round-{contest}.csv"
    reply = jb.best_response(path, troops=100, values=range(1, 11), payoff="majority")
    margins = np.sign(reply.allocation - np.loadtxt(path, delimiter=",", skiprows=1)) @ range(1, 11)
    assert reply.win_rate == pytest.approx((1 + np.sign(margins).mean()) / 2)
    assert reply.win_rate >= share


@pytest.mark.slow
def test_a_saved_equilibrium_holds_a_learner_to_its_value(cli):
    game = "--troops 3 --names a,b,c --values 1,2,3 --contest lottery --head-start 0,1,-1"
    found = cli(f"equilibrium {game} --opponent-troops 4 --out e.json --plot e.png --json").json
    assert Path("e.png").read_bytes().startswith(b"\x89PNG")
    run = f"run {game} --learner hedge --rounds 2000 --trials 16 --json --adversary"
    solved, loaded = (cli(run, f"equilibrium:{how}").json for how in ("troops=4", "file=e.json"))
    assert solved["regret"] == loaded["regret"]
    assert found["value"] - 1e-9 <= solved["mean_loss_ci95"][1] <= found["value"] + 0.02
    assert "also reads" in cli(run, "equilibrium:file=e.json", "--out", "e.json").err


def test_values_may_be_an_iterator_when_the_battlefields_are_counted_too():
    found = jb.equilibrium(troops=3, battlefields=3, values=iter([1, 2, 5]))
    assert found.side.values.tolist() == [1 / 8, 2 / 8, 5 / 8]
