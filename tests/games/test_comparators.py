"""A game owns its payoff, and its regret is measured against the best play under that payoff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.games import Blotto, Fixed, LearningOpponent, Replay, SelfPlay
from tests.enumeration import SMALL_GRAPHS, allocations_of, blotto_loss, paths_of
from tests.own_classes import GRAPH, Stubborn, Threshold, Tolls

ROWS, VALUES = np.random.default_rng(0).integers(0, 3, (7, 3)), np.array([0.2, 0.3, 0.5])
LARGE = jb.blotto_graph(troops=20, battlefields=8)


class Halved(Blotto):
    def loss(self, table, play):
        return super().loss(table, play) / 2

    def round_statistic(self, table):
        return {"halves": table / 2}

    def comparator(self, totals):
        costs = self.graph.edge_losses(totals["halves"])
        return jb.shortest_path(self.graph, costs) @ costs


class Quartered(Halved):
    def loss(self, table, play):
        return super().loss(table, play) / 2


@pytest.mark.parametrize(
    ("kind", "payoff", "dtype"),
    [
        (Threshold, lambda loss: loss > 0.55 + 1e-9, "float64"),
        (Halved, lambda loss: loss / 2, "float32"),
        (Quartered, lambda loss: loss / 4, "float64"),
    ],
    ids=["listed", "its own comparator", "an inherited comparator is not trusted"],
)
@pytest.mark.slow
def test_regret_and_its_curve_follow_the_games_own_payoff(kind, payoff, dtype):
    play = np.array([1, 1, 0])
    limit = {"limit": 0.56} if kind is Threshold else {}
    game = kind(GRAPH, Replay(ROWS, in_order=True), VALUES, **limit)
    result = jb.simulate(
        learner=Stubborn(GRAPH, play), game=game, rounds=200, trials=2, dtype=dtype
    )
    totals = {
        tuple(each): np.cumsum(
            [payoff(blotto_loss(each, [ROWS[t % 7]], VALUES)) for t in range(200)]
        )
        for each in allocations_of(2, 3)
    }
    curve = totals[tuple(play)] - np.min(list(totals.values()), axis=0)
    assert curve[-1] > 5
    np.testing.assert_allclose(result.regret_curve, curve[result["round"] - 1], atol=1e-4)
    np.testing.assert_allclose(result.regret, curve[-1], atol=1e-4)
    alone = jb.rollout(jax.random.key(0), Stubborn(GRAPH, play), game, 200)
    assert alone.regret == pytest.approx(curve[-1], abs=1e-4)


def test_a_payoff_with_no_comparator_is_refused_where_the_plays_are_too_many():
    game, learner = Threshold(LARGE, Fixed([2] * 8)), jb.learners.Hedge(LARGE, eta=0.1)
    for call in (
        lambda: jb.simulate(game=game),
        lambda: jb.rollout(jax.random.key(0), learner, game, 5),
        lambda: jb.check_game(game),
    ):
        with pytest.raises(jb.InputError, match=r"Threshold has its own loss.*888,030 plays"):
            call()


def test_self_play_gives_no_value_under_another_payoff():
    class Rounded(SelfPlay):
        def loss(self, table, play):
            return super().loss(table, play).round()

    game = Rounded(GRAPH, LearningOpponent(Stubborn(GRAPH, np.array([1, 1, 0]))))
    assert set(jax.eval_shape(lambda: game.summary(game.init()))) == {
        "strategy",
        "opponent_strategy",
    }


@pytest.mark.slow
@pytest.mark.parametrize("graph", [GRAPH, SMALL_GRAPHS["dag"]], ids=["blotto", "dag"])
def test_any_game_gives_a_result_that_is_saved_shown_and_drawn(graph, cli):
    game = Tolls(graph, jnp.array(1.0))
    result = jb.simulate(
        game=game, learner="hedge", rounds=50, trials=3, out="run.nc", plot="run.svg"
    )
    xr.testing.assert_equal(jb.load_result("run.nc"), result)
    assert result.tolls.shape == (3, *graph.table_shape)
    assert "value" not in result.coords
    totals = np.array([graph.edge_losses(each) for each in result.tolls.to_numpy()])
    np.testing.assert_allclose(
        50 * result.best_loss, (totals @ paths_of(graph).T).min(1), rtol=1e-6
    )
    assert cli("show run.nc --csv run.csv").out.startswith("hedge in Tolls")
    assert (
        jb.tidy([result]).dearest.tolist() == result.tolls.to_numpy().reshape(3, -1).max(1).tolist()
    )


@pytest.mark.slow
def test_a_loss_outside_the_unit_interval_stops_a_run_but_not_a_rollout():
    game, learner = Tolls(GRAPH, jnp.array(50.0)), Stubborn(GRAPH, np.array([1, 1, 0]))
    with pytest.raises(
        jb.SolverError, match=r"round 1 of trial 0, the game gave a loss .* \[0, 1\]"
    ):
        jb.simulate(learner=learner, game=game, rounds=50, trials=1)
    assert np.isfinite(jb.rollout(jax.random.key(0), learner, game, 5).regret)


def test_a_comparator_that_is_not_a_number_stops_the_run():
    broken = type("Broken", (Tolls,), {"comparator": lambda self, totals: jnp.log(-totals.sum())})
    with pytest.raises(jb.SolverError, match="not a finite number"):
        jb.simulate(learner=Stubborn(GRAPH, np.array([1, 1, 0])), game=broken(GRAPH, 1.0), trials=1)


@pytest.mark.parametrize("name", ["regret", "seed", "a/b"])
def test_a_summary_cannot_take_a_name_that_a_result_needs(name):
    game = type("Clashing", (Tolls,), {"summary": lambda self, state: {name: state}})(GRAPH, 1.0)
    with pytest.raises(jb.InputError, match=f"cannot call a figure '{name}'"):
        jb.simulate(game=game)
