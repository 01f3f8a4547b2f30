"""`update_every`, schedules and the anytime tuning, through every way of running trials."""

import json
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jblotto as jb
from jblotto.learners import Batched, Edge, Hedge, Scheduled
from jblotto.trials import batches
from tests.own_classes import GRAPH, Greedy

GAME = {"troops": 2, "battlefields": 3, "rounds": 200, "trials": 4}
RUN = GAME | {"update_every": 7}


class Plain(Edge):
    """A subclass takes no shortcut."""


def running_entropy(seen):
    chances = jax.nn.softmax(GRAPH.all_paths() @ GRAPH.unpack(seen.state.running))
    return -chances @ jnp.log(chances)


@pytest.mark.thorough
def test_a_probe_sees_the_wrappers_own_state_and_changes_no_bit():
    edge, _ = jb.prepare(**GAME)
    plain = Plain(GRAPH, edge.exploration, gamma=edge.gamma, eta=edge.eta)
    probes = ["entropy", {"running": running_entropy, "played": lambda seen: seen.state.rounds}]
    quick, defined = (jb.simulate(**RUN, learner=each, probes=probes) for each in (edge, plain))
    for name in ("regret", "recommended", "entropy_curve", "running_curve", "allocation_curve"):
        np.testing.assert_allclose(quick[name], defined[name], rtol=1e-7, err_msg=name)
    assert (quick.running_curve != quick.entropy_curve).any()
    np.testing.assert_array_equal(quick.played_curve, quick["round"] - 1)
    np.testing.assert_array_equal(jb.simulate(**RUN, learner=edge).regret, quick.regret)


@pytest.mark.slow
def test_turns_change_no_bit_and_a_result_is_played_again(own_programs, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(batches, "_LONGEST_SPAN", 4)
    run = RUN | {"update_every": 11, "values": [1, 2, 4], "tuning": "anytime", "curve_rounds": 7}
    whole = jb.simulate(**run, quantiles=0.5, out="run.nc")
    assert jb.simulate(**run, quantiles=0.5, chunk_rounds=3).identical(whole)
    assert (whole.update_every, whole.tuning, "eta" in whole.attrs) == (11, "anytime", False)
    assert jb.rerun("run.nc").agrees


@pytest.mark.parametrize(
    ("settings", "every"),
    [({}, 28), ({"learner": "pooled"}, 18), ({"learner": "thompson"}, 28), ({"lot_size": 3}, 6)],
)
def test_auto_is_the_dimension_of_the_estimates(settings, every):
    learner, _ = jb.prepare(troops=3, battlefields=6, update_every="auto", **settings)
    assert learner.update_every == every


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "bounds"),
    [
        ({}, {"bound"}),
        ({"adversary": "best-response"}, set()),
        ({"learner": "flow-p"}, set()),
        ({"learner": "hedge"}, set()),
        (
            {"update_every": 1, "tuning": "anytime", "adversary": "best-response"},
            {"pseudo_regret_bound"},
        ),
        ({"gamma": 0.1, "eta": lambda t: 0.01}, set()),
    ],
)
def test_a_bound_is_claimed_only_where_it_is_proved(settings, bounds):
    result = jb.simulate(**RUN | settings)
    assert {"bound", "pseudo_regret_bound", "bound_p95"} & set(result.attrs) == bounds


@pytest.mark.slow
def test_the_command_line_takes_both_and_anytime_needs_no_least_horizon(cli):
    flags = "run --troops 2 --battlefields 3 --rounds 2 --trials 4 --update-every auto"
    assert "--tuning anytime" in cli(flags).err
    summary = json.loads(cli(f"{flags} --tuning anytime --json").out)
    assert (summary["update_every"], summary["eta"]) == (6, None)
    assert "edge in batches of 6 against uniform" in cli(f"{flags} --tuning anytime").out
    assert "--update-every should be" in cli(flags.replace("auto", "often")).err


class Counting(Greedy):
    def summary(self, state):
        return {"lowest": state.loss}


class Cheat(Greedy):
    def act(self, state, key):
        return jnp.array([2, 2, 2], jnp.int32), None


@pytest.mark.slow
def test_a_users_learner_keeps_her_summary_and_her_checks():
    result = jb.simulate(**RUN, learner=Counting(GRAPH, np.array(0.5)))
    assert result.update_every == 7
    assert (result.lowest < 1).all()
    with pytest.raises(jb.SolverError, match="does not allow"):
        jb.simulate(**GAME, learner=Batched(Cheat(GRAPH, np.array(0.5)), 3))


@pytest.mark.slow
def test_a_study_tells_batches_and_schedules_apart_and_goes_on(tmp_path):
    def study(start):
        etas = [optax.linear_schedule(first, 0.0, 300) for first in (start, 0.5)]
        return GAME | {"learner": "hedge", "grid": {"eta": etas, "update_every": [1, "auto"]}}

    cells = jb.sweep(study(0.1), tmp_path)
    assert [cell.settings["update_every"] for cell in cells] == [1, 6, 1, 6]
    assert len({cell.load().regret_mean.item() for cell in cells}) == 4
    assert [cell.trials_done for cell in jb.sweep(study(0.1) | {"trials": 5}, tmp_path)] == [5] * 4
    with pytest.raises(jb.InputError, match="different study"):
        jb.sweep(study(0.2) | {"trials": 5}, tmp_path)
    with pytest.raises(jb.InputError, match="its eta was a schedule from Python"):
        jb.rerun(next(tmp_path.glob("cells/*.nc")))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"eta": lambda t: 0.1 - t / 1_000}, "eta must be finite and not negative"),
        ({"gamma": lambda t: 1.5 + 0 * t}, "gamma must be above 0 and at most 1"),
        # The last batch has the rates of the round 202.
        ({"gamma": optax.linear_schedule(0.5, 0, 200)}, "not at the round 202"),
        ({"eta": lambda t: 1 / math.sqrt(t + 1)}, "use jnp"),
        ({"eta": lambda t: jnp.ones(2)}, "one number"),
        ({"learner": "ftrl", "gamma": None, "eta": jnp.sqrt}, "ftrl has no eta"),
        (
            {"gamma": None, "eta": None, "tuning": "anytime", "learner": "hedge"},
            "no anytime tuning",
        ),
        ({"update_every": 0}, "update_every should be greater than or equal to 1"),
    ],
)
def test_a_bad_schedule_is_refused_before_any_trial(settings, cause):
    with pytest.raises(jb.InputError, match=cause):
        jb.prepare(**RUN | {"gamma": 0.1, "eta": 0.1} | settings)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_the_gradient_in_a_schedule_under_batches_is_that_of_the_formula():
    """She sees that one of two plays loses 1/4 more, so her regret is a sum of logistic terms."""
    hedge, game = jb.prepare(troops=1, battlefields=2, learner="hedge", adversary="2-0")

    def regret(scale):
        learner = Scheduled(Hedge(hedge.graph, eta=1.0), eta=lambda t: scale / (t + 1))
        return jb.expected_regret(jax.random.key(0), Batched(learner, 3), game, 8, trials=2)

    def formula(scale):
        rounds, seen, last = np.array([[3, 3, 2], [0, 3, 6], [3, 6, 9]])
        return rounds / 4 @ jax.nn.sigmoid(-scale / last * seen / 4)

    np.testing.assert_allclose(jax.value_and_grad(regret)(2.0), jax.value_and_grad(formula)(2.0))


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_the_anytime_tuning_can_be_trained():
    learner, game = jb.prepare(**RUN, learner="flow", tuning="anytime", adversary="extreme-strong")
    gradient = eqx.filter_grad(lambda own: jb.expected_regret(jax.random.key(0), own, game, 60))
    assert gradient(jax.tree.map(jnp.asarray, learner)).learner.schedules["eta"].first < 0


@pytest.mark.long_run
@pytest.mark.parametrize(
    ("learner", "unbatched"),
    [("edge", 7_493), ("flow", 11_042), ("pooled", 5_986), ("flow-p", 4_158)],
)
def test_batches_cost_almost_no_regret(learner, unbatched):
    settings = {"troops": 3, "battlefields": 6, "adversary": "extreme-strong", "rounds": 100_000}
    result = jb.simulate(**settings, learner=learner, update_every="auto")
    assert result.regret_mean.item() == pytest.approx(unbatched, rel=0.03)


PLUGIN = """
import jax.numpy as jnp
from jaxtyping import Scalar
from jblotto.learners import Info, Learner

class Adding(Learner):
    eta: Scalar
    def init(self): return jnp.zeros(())
    def act(self, state, key): return jnp.array([2, 0, 0]), None
    def update(self, state, memo, feedback): return state + self.eta, Info()
    def recommend(self, state): return jnp.array([2, 0, 0])
    def summary(self, state): return {"total": state, "last": self.eta}

class Halving(Adding):
    step: Scalar
    def __init__(self, graph, eta: Scalar): self.graph, self.eta, self.step = graph, eta, eta / 2
"""


def test_a_plugin_follows_a_schedule_only_if_her_field_is_all_that_holds_the_rate(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    settings = GAME | {"plugin": tmp_path / "mine.py", "eta": lambda t: 0.1 * (199 - t)}
    result = jb.simulate(learner="Adding", **settings)
    np.testing.assert_allclose(result.total, 0.1 * 199 * 200 / 2)
    np.testing.assert_array_equal(result.last, 0)  # The schedule is negative in the next round.
    assert '"eta": 0.5' not in result.attrs["settings"]
    with pytest.raises(jb.InputError, match="the constructor of Halving works something out"):
        jb.simulate(learner="Halving", **settings)


def test_a_design_is_found_while_jit_traces_a_schedule():
    def first_rate(scale):
        game = {"troops": 4, "battlefields": 2, "learner": "flow", "gamma": 0.2}
        return jb.prepare(**game, eta=lambda t: scale / (t + 2))[0].rates_in(0)["eta"]

    assert jax.jit(jax.grad(first_rate))(1.0) == 0.5


def test_a_refusal_names_the_learner_and_not_her_wrapper():
    with pytest.raises(jb.InputError, match=r"^Hedge learns from a table"):
        jb.simulate(**RUN, learner="hedge", payoff="majority")
