"""Lotteries, head starts and majority rule, as the simulator plays them."""

import json

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.equilibria.duel import Side
from jblotto.games import Blotto, Fixed, LearningOpponent, Majority
from jblotto.games.adversary import Battle, loss_table
from jblotto.games.rules import Rules
from jblotto.learners import Info, Learner
from tests.enumeration import allocations_of
from tests.equilibria.matrices import loss_of, matrix_of
from tests.equilibria.test_equilibrium import RULES, VALUES

GRAPH = jb.blotto_graph(troops=4, battlefields=3)


class Witness(Learner):
    """Sends the same troops, and keeps the loss that it is told."""

    def init(self):
        return jnp.zeros(())

    def act(self, state, key):
        return jnp.array([0, 1, 3]), None

    def update(self, state, memo, feedback):
        return feedback.loss, Info()

    def recommend(self, state):
        return jnp.array([0, 1, 3])


@pytest.mark.parametrize("rules", RULES, ids=str)
@pytest.mark.parametrize("others", [[], [[0, 2, 2.5]]], ids=["one", "two"])
def test_each_player_loses_what_the_rules_say(rules, others, float64):
    kind, plays = Majority if rules["payoff"] == "majority" else Blotto, allocations_of(4, 3)
    opponents = [LearningOpponent(Witness(GRAPH)), *map(Fixed, others)]
    game = kind(GRAPH, opponents, VALUES, contest=rules["contest"], head_start=rules["head_start"])

    @jax.jit
    @jax.vmap
    def losses(play):
        table, memo = game.act(game.init(), jax.random.key(0))
        return game.loss(table, play), game.update(game.init(), memo, play)[0][0]

    own, theirs = losses(plays)
    np.testing.assert_allclose(
        own, [loss_of(p, [[0, 1, 3], *others], VALUES, **rules) for p in plays]
    )
    starts = np.array(rules["head_start"] or [0, 0, 0])
    ahead, behind = np.maximum(starts, 0), np.maximum(-starts, 0)
    plain = rules | {"head_start": None}
    rivals = [[play + ahead, *(other + behind for other in others)] for play in plays]
    np.testing.assert_allclose(
        theirs, [loss_of(np.add([0, 1, 3], behind), r, VALUES, **plain) for r in rivals]
    )


@pytest.mark.parametrize(("troops", "fields"), [(5, 3), (6, 4)])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_majority_equals_openspiels_blotto(troops, fields, dtype):
    theirs = pytest.importorskip("pyspiel").load_game("blotto", {"coins": troops, "fields": fields})
    first = theirs.new_initial_state()
    plays = np.array(
        [json.loads(first.action_to_string(0, each)) for each in first.legal_actions(0)]
    )
    returns = np.zeros((len(plays), len(plays)))
    for own, other in np.ndindex(returns.shape):
        state = theirs.new_initial_state()
        state.apply_actions([own, other])
        returns[own, other] = state.returns()[0]
    graph = jb.blotto_graph(troops=troops, battlefields=fields)

    def loss(own, other):
        game = Majority(graph, Fixed(other))
        return game.loss(game.act(game.init(), jax.random.key(0))[0], own)

    with jax.enable_x64(dtype == "float64"):
        ours = jax.jit(jax.vmap(jax.vmap(loss, (None, 0)), (0, None)))(plays, plays)
    assert len(plays) == graph.num_paths
    np.testing.assert_array_equal(1 - 2 * np.asarray(ours), returns)


@pytest.mark.slow
def test_regret_under_majority_is_against_the_best_listed_play_and_has_no_bound():
    rows = np.random.default_rng(0).multinomial(4, [1 / 3] * 3, 30)
    replay = jb.games.Replay(rows, in_order=True)
    result = jb.simulate(
        graph=GRAPH, values=VALUES, adversary=replay, payoff="majority", learner="exp3", rounds=30
    )
    best = matrix_of(allocations_of(4, 3), rows, VALUES, payoff="majority").mean(1).min()
    np.testing.assert_allclose(result.best_loss, best)
    assert "bound" not in result.attrs


@pytest.mark.slow
@pytest.mark.parametrize("rules", [RULES[3], RULES[6]], ids=str)
def test_self_plays_bounds_enclose_the_value(rules):
    game = {"troops": 4, "battlefields": 3, "values": VALUES, **rules}
    value = jb.equilibrium(**game, opponent_troops=5).value
    result = jb.simulate(
        **game, learner="exp3", adversary="learner:name=exp3,troops=5", rounds=5000, trials=8
    )
    assert result.value_low.max() - 1e-9 <= value <= result.value_high.min() + 1e-9
    # The mean gap is both players' regrets a round, and EXP3's is at most √(2 K log K / T).
    assert result.exploitability.mean() < sum(np.sqrt(2 * k * np.log(k) / 5000) for k in (15, 21))


@pytest.mark.slow
def test_with_too_many_plays_a_run_reports_its_loss_and_no_regret(cli):
    flags = "--troops 12 --battlefields 9 --payoff majority --learner adaptive --rounds 50"
    ended = cli(f"run {flags} --trials 3 --out run.nc --plot run.png --json")
    run = ended.json
    assert (run["regret"], run["best_loss"], run["bound"]) == (None, None, None)
    assert "a loss but no regret" in ended.err
    assert jb.load_result("run.nc").loss_curve[-1] == pytest.approx(50 * run["mean_loss"])
    shown = cli("show run.nc --csv run.csv").out
    assert ("loss a round" in shown, "regret" in shown) == (True, False)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--payoff majority --learner hedge", "Hedge learns from a table"),
        ("--payoff majority --learner exp3 --adversary learner:name=ftpl", "the opponent, Ftpl"),
        ("--contest lottery --learner exp3-oe", "only where the most troops win"),
        ("--head-start 1,2", "2 numbers for 9"),
        ("--payoff majority --learner ftrl --switches 1", "can be listed"),
        ("--payoff majority --adversary best-response", "choose another opponent"),
    ],
)
def test_what_the_rules_cannot_serve_is_refused(cli, flags, message):
    ended = cli(f"run --troops 12 --battlefields 9 {flags}")
    assert (ended.status, message in ended.err) == (2, True), ended.err


def first_shares(troops, theirs, head_start):
    """Return what sending no troops, and all of them, loses of the first of two battlefields."""
    graph = jb.blotto_graph(troops=troops, battlefields=2, lot_size=troops)
    game = Blotto(graph, Fixed([theirs, 0]), head_start=[head_start, 0])
    table, _ = eqx.filter_jit(Blotto.act)(game, game.init(), jax.random.key(0))
    return (2 * table[0]).tolist()


@pytest.mark.parametrize("is_float64", [True, False])
@pytest.mark.parametrize(
    ("troops", "theirs", "head_start", "lost"),
    [
        (1, 1.14, 0.14, [1, 0.5]),
        (1, 0.86, -0.14, [1, 0.5]),
        (1, 1.1401, 0.14, [1, 1]),
        (1_000, 1_000, 1e-30, [1, 0]),
        (50_000_000, 50_000_001, 0, [1, 1]),
        (50_000_000, 50_000_001, 1, [1, 0.5]),
        (1, 50_000_001, 50_000_001, [0.5, 0]),
        (1, 5_000_000, 5_000_000.1, [0, 0]),
        (2_000_000_000, 1, -1_999_999_999, [1, 0.5]),
    ],
)
def test_rounding_neither_makes_nor_breaks_a_tie(troops, theirs, head_start, lost, is_float64):
    with jax.enable_x64(is_float64):
        assert first_shares(troops, theirs, head_start) == lost


@pytest.mark.parametrize("is_float64", [True, False])
def test_ties_are_those_of_the_decimals_as_typed_for_every_player_and_solver(is_float64):
    rng, fields = np.random.default_rng(0), 400
    starts = rng.integers(-300, 300, fields)  # All in hundredths.
    theirs = np.maximum(starts + 100 * rng.integers(0, 4, fields) + rng.integers(-1, 2, fields), 0)
    levels = np.arange(4)
    lost = (1 + np.sign(theirs[:, None] - 100 * levels - starts[:, None])) / 2
    assert 0.5 in lost
    rules = Rules(fields, None, None, starts / 100)
    side = Side(jb.blotto_graph(troops=3, battlefields=fields), np.ones(fields), rules)
    by_solver = [side.value_lost(at, levels, theirs[[at]] / 100)[:, 0] for at in range(fields)]
    np.testing.assert_array_equal(by_solver, lost)
    with jax.enable_x64(is_float64):
        rivals, ones = jnp.asarray(theirs[None] / 100), jnp.ones(fields)
        hers = Battle(rivals, ones, rules, is_learners=True)
        np.testing.assert_array_equal(eqx.filter_jit(loss_table)(levels, hers), lost)
        # The opponent with those troops sees a rival who has her head start, and one who has not.
        rules = Rules(fields, None, None, -starts / 100)
        its = Battle(jnp.concatenate([rivals, 0 * rivals - 9]), ones, rules, is_learners=False)
        np.testing.assert_array_equal(eqx.filter_jit(loss_table)(levels, its), lost)
