"""One budget of troops for the whole horizon, and games with a benchmark of their own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import linprog

import jblotto as jb
from tests.enumeration import allocations_of, blotto_loss

GAME = {"troops": 3, "battlefields": 3, "values": [1, 2, 3], "adversary": "1-0-2"}
WITH_RESERVE = jb.blotto_graph(troops=3, battlefields=4)


def best_mixture(losses, spends, pace):
    return linprog(losses, A_ub=[spends], b_ub=[pace], A_eq=[np.ones(len(losses))], b_eq=[1]).fun


class Spendthrift(jb.learners.Learner):
    def init(self):
        return None

    def act(self, state, key):
        return self.recommend(state), None

    def update(self, state, memo, feedback):
        return state, jb.learners.Info()

    def recommend(self, state):
        return jnp.array([0, 0, 3, 0])


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("limits", [{}, {"lot_size": 2, "most": [2, 6, 4]}], ids=str)
def test_the_comparator_equals_a_linear_programme_over_listed_plays(limits):
    rng = np.random.default_rng(0)
    compare = jax.jit(lambda game, totals: game.comparator(game.round_statistic(totals)))
    for total in (1, 99, 200, 333, 600, 5_000):
        settings = {"troops": 6, "battlefields": 3, "learner": "hedge", "rounds": 100}
        _, game = jb.prepare(**settings, **limits, total_troops=total)
        plays = np.array([each for each in allocations_of(6, 4) if game.graph.allows(each)])[:, :3]
        for totals in 100 * rng.random((5, *game.graph.table_shape)):
            losses = totals[np.arange(3), plays // game.graph.lot_size].sum(1)
            expected = best_mixture(losses, plays.sum(1), total / 100)
            assert float(compare(game, totals)) == pytest.approx(expected)


@pytest.mark.slow
def test_the_game_stops_a_users_learner_and_still_counts_the_true_losses():
    run = GAME | {"total_troops": 32, "rounds": 20, "trials": 2}
    probes = {"sent": lambda now: now.play[:3], "chosen": lambda now: now.feedback.play[:3]}
    result = jb.simulate(**run, learner=Spendthrift(WITH_RESERVE), probes=probes)
    np.testing.assert_array_equal(result.sent_curve, result.allocation_curve)
    assert result.chosen_curve.values.tolist() == [[0, 0, 3]] * 20
    plays = allocations_of(3, 4)[:, :3]
    losses = {
        tuple(play): blotto_loss(play, [[1, 0, 2]], np.array([1, 2, 3]) / 6) for play in plays
    }
    best = best_mixture(list(losses.values()), plays.sum(1), 32 / 20)
    np.testing.assert_allclose(result.regret, 10 * (losses[0, 0, 3] + losses[0, 0, 0]) - 20 * best)
    assert result.troops_spent.values.tolist() == [30, 30]
    assert result.allocation_curve.values.tolist() == [[0, 0, 3]] * 10 + [[0, 0, 0]] * 10
    assert result.recommended.values.tolist() == [[0, 0, 3]] * 2
    assert "bound" not in result.attrs


@pytest.mark.slow
def test_the_terminal_gives_the_mean_allocation_which_keeps_the_budget(cli):
    run = "run --troops 3 --names a,b,c --learner hedge --total-troops 200 --rounds 430 --trials 4"
    figures = cli(f"{run} --json").json
    assert 430 * sum(figures["mean_allocation"]) == pytest.approx(figures["troops_spent"])
    printed = cli(run).out
    assert "recommended" not in printed
    assert f"a {figures['mean_allocation'][0]:.4g}, b " in printed


def test_opponents_see_only_the_troops_that_are_sent():
    _, game = jb.prepare(**GAME | {"adversary": "best-response"}, learner="hedge", total_troops=2)
    table, memo = game.act(game.init(), jax.random.key(0))
    stopped, idle = (
        game.update(game.init(), memo, jnp.array(p))[0] for p in ([3, 0, 0, 0], [0, 0, 0, 3])
    )
    jax.tree.map(np.testing.assert_array_equal, stopped, idle)
    assert game.loss(table, jnp.array([3, 0, 0, 0])) == table[:3, 0].sum()


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"learner": "edge", "adversary": "learner:name=flow-p"},
        {"learner": "exp3-oe", "head_start": 1},
        {"learner": "thompson", "contest": "lottery", "dtype": "float32"},
    ],
    ids=str,
)
def test_no_trial_overspends_and_only_flow_p_has_a_bound(settings):
    result = jb.simulate(**GAME | settings, total_troops=200, rounds=400, trials=4)
    assert 197 < result.troops_spent.min() <= result.troops_spent.max() <= 200
    assert not {"bound", "bound_p95", "bound_on"} & {*result.attrs}


@pytest.mark.long_run
@pytest.mark.parametrize("total", [75_000, 7_500])
def test_flow_p_spends_nearly_all_and_keeps_her_bounds(total):
    phi, most = (np.e**2 - 3) / 4, 150_000 / total  # At (3,7), r = 34, E = 58 and P = 84.
    cost = phi * 34 / 2 + (1 + most) * 58 / 4 + (1 + 2 * phi + most) ** 2 / 8
    bound = 2 * np.sqrt(2 * cost * 50_000 * np.log(84)) + (np.sqrt(50_000) + 1) * most
    game = {"troops": 3, "battlefields": 6, "values": range(1, 7), "rounds": 50_000, "trials": 8}
    paced = jb.simulate(**game, learner="flow-p", total_troops=total)
    assert 0.95 * total < paced.troops_spent.min() <= paced.troops_spent.max() <= total
    assert paced.regret.max() < 2_400
    assert (paced.bound, paced.bound_on) == (pytest.approx(bound, abs=1), "regret")
    assert paced.allocation_curve[90].sum() > 0.2 * total / 50_000  # She has not run out early.


@pytest.mark.slow
def test_a_budgeted_run_is_stored_extended_drawn_and_played_again(tmp_path, cli):
    run = GAME | {"learner": "flow-p", "total_troops": 600, "rounds": 400}
    jb.sweep(run | {"trials": 2}, tmp_path / "study")
    (cell,) = jb.sweep(run | {"trials": 4}, tmp_path / "study")
    result = jb.simulate(**run, trials=4, out=tmp_path / "run.nc", probes=["second_moment"])
    np.testing.assert_allclose(cell.load().regret, result.regret)
    assert jb.rerun(tmp_path / "run.nc").agrees
    assert {"troops_spent", "bound_p95", "max_leverage"} <= {*jb.tidy([result]).columns}
    shown = cli("show run.nc").out
    assert "bound at 95%" in shown
    assert "troops spent" in shown
    spend = jb.plots.allocation_over_time(result).axes[1].lines[0].get_ydata()
    assert spend[-1] == pytest.approx(100 * float(result.troops_spent.mean()) / 600)
    alone = Figure().subplots()
    assert jb.plots.allocation_over_time(result, ax=alone).axes[0].get_ylabel() == "battlefield"

    _, game = jb.prepare(**run)
    by_object = jb.simulate(game=game, learner="flow-p", rounds=400, trials=4)
    np.testing.assert_allclose(by_object.regret, result.regret)
    with pytest.raises(jb.InputError, match="are for 400 rounds"):
        jb.simulate(game=game, rounds=300)
    assert (by_object.battlefields, by_object.total_troops) == (3, 600)


def test_a_budget_is_never_played_past_its_horizon():
    learner, game = jb.prepare(**GAME, learner="flow-p", total_troops=60, rounds=40)
    for function in (jb.rollout, jb.expected_regret):
        with pytest.raises(jb.InputError, match="are for 40 rounds"):
            function(jax.random.key(0), learner, game, 41)
    for too_long in (lambda: jb.tune(learner, game, 41), lambda: jb.Environment(game, 41)):
        with pytest.raises(jb.InputError, match="are for 40 rounds"):
            too_long()


@pytest.mark.slow
def test_a_paced_learner_and_her_game_conform():
    learner, game = jb.prepare(**GAME, learner="flow-p", total_troops=40, rounds=36)
    jb.check_learner(learner)
    jb.check_game(game)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"least": 1}, "cannot go with `least`"),
        ({"payoff": "majority"}, "cannot go with `payoff='majority'`"),
        ({"switches": 1}, "switches cannot go with `total_troops`"),
        ({"total_troops": 0}, "total_troops should be greater"),
        (
            {"learner": Spendthrift(jb.blotto_graph(troops=3, battlefields=3))},
            r"made for blotto_graph\(troops=3, battlefields=4\)",
        ),
    ],
)
def test_what_cannot_go_with_a_budget_is_refused_by_name(settings, message):
    with pytest.raises(jb.InputError, match=message):
        jb.simulate(**GAME | {"learner": "hedge", "total_troops": 50} | settings)


def test_a_budget_is_refused_on_routes():
    graph = jb.dag([(0, 1), (0, 1)], source=0, sink=1)
    with pytest.raises(jb.InputError, match="total_troops belongs to a Blotto game"):
        jb.simulate(graph=graph, losses=[[0, 1]], total_troops=5)


class AgainstNoLoss(jb.games.Blotto):
    def comparator(self, totals):
        return 0 * totals.sum()


class Declared(AgainstNoLoss):
    own_benchmark = True


class Unwritten(jb.games.Blotto):
    own_benchmark = True


@pytest.mark.slow
def test_check_game_accepts_a_benchmark_only_if_it_is_declared_and_written():
    parts = jb.blotto_graph(troops=1, battlefields=2), jb.games.Fixed([2, 0])
    jb.check_game(Declared(*parts))
    for kind, message in ((AgainstNoLoss, "own_benchmark = True"), (Unwritten, "no comparator")):
        with pytest.raises(jb.InputError, match=message):
            jb.check_game(kind(*parts))
    result = jb.simulate(game=Declared(*parts), learner="flow-p", rounds=50, trials=2)
    np.testing.assert_allclose(result.regret, 50 * result.mean_loss)
    assert "bound" not in result.attrs
