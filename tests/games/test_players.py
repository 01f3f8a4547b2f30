"""Every learning player's loss and regret, against a replay of the recorded plays by hand."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.learners import Exp3

BUDGETS, VALUES, ROUNDS = (3, 2, 4), np.array([1, 2, 4]) / 7, 40
DUEL = {"troops": 2, "battlefields": 3, "rounds": 100, "trials": 4, "learner": "hedge"}


class Telling(Exp3):
    """Keeps her plays, so that a probe can read them."""

    def init(self):
        return super().init(), np.zeros((ROUNDS, 3), np.int32), np.int32(0)

    def act(self, state, key):
        return super().act(state[0], key)

    def update(self, state, memo, feedback):
        learnt, info = super().update(state[0], memo, feedback)
        return (learnt, state[1].at[state[2]].set(feedback.play), state[2] + 1), info

    def recommend(self, state):
        return super().recommend(state[0])


class Stubborn(Exp3):
    """Sends everything to the first battlefield, and so never reacts."""

    def act(self, state, key):
        return np.array([2, 0, 0], np.int32), None

    def update(self, state, memo, feedback):
        return state, jb.learners.Info()


@pytest.mark.slow
@pytest.mark.parametrize("how", [{}, {"learner": "flow", "update_every": 10}])
def test_an_opponent_who_ignores_the_learner_is_scored_all_the_same(how):
    graph = jb.blotto_graph(troops=2, battlefields=3)
    game = jb.games.Blotto(graph, jb.games.LearningOpponent(Stubborn(graph, eta=0.1)))
    result = jb.simulate(**DUEL | how, game=game)
    np.testing.assert_allclose(result.player_loss.sum("player"), 1)


def loss_by_hand(sent, player, rules):
    lead = np.array(rules.get("head_start", [0] * 3))
    sent = sent + np.array([lead * (lead > 0), *2 * [-lead * (lead < 0)]])
    if rules.get("contest") == "lottery":
        sent = sent + (sent.sum(0) == 0)
        won = sent[player] / sent.sum(0)
    else:
        won = (sent[player] == sent.max(0)) / (sent == sent.max(0)).sum(0)
    lost = (1 - won) @ VALUES
    return (np.sign(round(lost - 0.5, 9)) + 1) / 2 if "payoff" in rules else lost


@pytest.mark.slow
@pytest.mark.parametrize(
    "rules", [{}, {"payoff": "majority"}, {"contest": "lottery", "head_start": [1, 0, -1]}]
)
def test_each_players_regret_equals_enumeration_over_the_plays(rules):
    graphs = [jb.blotto_graph(troops=troops, battlefields=3) for troops in BUDGETS]
    probes = {"own": lambda now: now.play}
    probes["theirs"] = lambda now: now.game_state[0][1] + 10 * now.game_state[1][1]
    game = {"troops": 3, "battlefields": 3, "values": VALUES, "trials": 2, **rules}
    game |= {
        "learner": Exp3(graphs[0], eta=0.3),
        "adversary": [Telling(g, eta=0.3) for g in graphs[1:]],
    }
    longer = jb.simulate(**game, rounds=ROUNDS + 1, probes=probes, keep_curves=True)
    result = jb.simulate(**game, rounds=ROUNDS)
    for trial in range(2):
        second, first = np.divmod(longer.theirs_trial_curve.values[trial, -1], 10)
        plays = np.stack([longer.own_trial_curve.values[trial, :ROUNDS], first, second], 1)
        for player, troops in enumerate(BUDGETS):
            total = sum(loss_by_hand(sent, player, rules) for sent in plays)
            fixed = (each for each in itertools.product(range(5), repeat=3) if sum(each) == troops)
            is_hers = (np.arange(3) == player)[:, None]
            best = min(
                sum(loss_by_hand(sent, player, rules) for sent in np.where(is_hers, each, plays))
                for each in fixed
            )
            assert result.player_regret[trial, player] == pytest.approx(total - best)
            assert result.player_loss[trial, player] == pytest.approx(total / ROUNDS)
    np.testing.assert_allclose(result.cce_gap, result.player_regret.max("player") / ROUNDS)
    np.testing.assert_allclose(result.player_regret_curve[-1], result.player_regret.mean("trial"))
    np.testing.assert_allclose(result.player_regret_curve[:, 0], result.regret_curve)


def test_only_those_who_learn_are_players_and_a_gap_needs_them_all():
    result = jb.simulate(**DUEL, adversary=["uniform", "learner:name=hedge"])
    assert (result.player.values.tolist(), "cce_gap" in result) == ([0, 2], False)
    assert "player" not in jb.simulate(**DUEL).dims


@pytest.mark.slow
def test_a_player_with_too_many_plays_to_list_has_a_loss_alone():
    game = {"battlefields": 6, "payoff": "majority", "rounds": 20, "trials": 2}
    game |= {
        "learner": "flow:gamma=0.5,eta=0.01",
        "adversary": "learner:name=flow,troops=20,gamma=0.5,eta=0.01",
    }
    result = jb.simulate(**game, troops=2)
    assert np.isnan(result.player_regret).values.tolist() == 2 * [[False, True]]
    np.testing.assert_allclose(result.player_loss.sum("player"), 1)
    assert "cce_gap" not in result
    assert {"player_regret", "player_loss"} & {*jb.simulate(**game, troops=20)} == {"player_loss"}


@pytest.mark.slow
def test_under_a_total_budget_the_opponent_meets_what_was_sent():
    result = jb.simulate(**DUEL, adversary="learner:name=hedge", total_troops=50)
    np.testing.assert_allclose(result.player_loss.sum("player"), 1)
    assert "cce_gap" not in result


@pytest.mark.slow
def test_a_study_of_learners_goes_to_a_matrix_and_to_curves_by_player(cli):
    Path("study.toml").write_text(
        "troops = 2\nbattlefields = 3\nrounds = 100\ntrials = 4\nlearner = 'hedge'\n[grid]\n"
        "eta = [0.3, 0.1]\nadversary = ['learner:name=hedge,eta=0.2', 'learner:name=hedge,eta=1']"
    )
    cli("sweep study.toml --out study --block-size 2")
    results = [cell.load() for cell in jb.load_study("study")]
    whole = jb.simulate(**DUEL, eta=0.3, adversary="learner:name=hedge,eta=0.2")
    xr.testing.assert_allclose(results[0].player_regret_curve_std, whole.player_regret_curve_std)
    axes = jb.plots.grid(results, "eta", "adversary", value="cce_gap").axes[0]
    means = np.reshape([each.cce_gap.mean() for each in results], (2, 2))[::-1]
    np.testing.assert_allclose(axes.images[0].get_array(), means)
    assert (
        cli("show study --grid eta,adversary --value mean_loss --latex t.tex --plot g.svg").status
        == 0
    )
    assert f"0.3 & ${float(results[0].mean_loss.mean()):.3f}"[:-2] in Path("t.tex").read_text()
    assert "differ in adversary" in cli("show study --grid eta,learner --latex t.tex").err
    assert (
        "did you mean 'cce_gap'"
        in cli("show study --grid eta,adversary --value ccegap --latex t.tex").err
    )
    lines = jb.plots.regret_curves(whole, by_player=True).axes[0].lines
    np.testing.assert_allclose(
        [line.get_ydata()[1:] for line in lines], whole.player_regret_curve.T
    )
    np.testing.assert_array_equal(jb.tidy([whole])["player_regret.1"], whole.player_regret[:, 1])
    assert cli("show study --by-player --plot players.svg").status == 0
