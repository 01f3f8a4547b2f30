"""A span of rounds in one call gives the trials that its rounds give one by one, in a short run."""

import re
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jblotto as jb
from jblotto.games import Blotto, Fixed, Game, Scatter
from jblotto.learners import Edge, Hedge, Info
from jblotto.native.calls import Kernel
from jblotto.tracing.pytrees import with_fresh_views
from jblotto.trials import spans
from jblotto.trials.spans import rule_for
from jblotto.trials.stages import advance_trials, start_trials
from tests.enumeration import SMALL_GRAPHS
from tests.own_classes import Threshold, Tolls
from tests.trials.block import LEARNERS, assert_same_trials, block_of, pair_of, played

pytestmark = pytest.mark.usefixtures("float64", "native_kernel")

GRAPH, CPU = SMALL_GRAPHS["blotto"], Kernel("cpu")
TRIALS = 29  # On every processor, this has groups of more than one width.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "graph"),
    [*((name, "limited") for name in LEARNERS), ("flow", "dag"), ("semi-bandit", "dag")],
)
def test_a_span_equals_its_rounds(learner, graph):
    play = partial(played, *pair_of(learner, graph), trials=TRIALS, stops=[3, 250])
    assert_same_trials(play(CPU), play(None))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rates"),
    [("edge", "gamma eta"), ("flow-p", "eta"), ("flow", "gamma"), ("hedge", "eta")],
)
def test_a_span_follows_a_schedule(name, rates):
    learner, game = pair_of(name, "limited")
    schedules = {"gamma": lambda t: 0.5 / (1 + t / 50), "eta": optax.linear_schedule(0, 0.03, 90)}
    scheduled = jb.learners.Scheduled(learner, **{rate: schedules[rate] for rate in rates.split()})
    assert rule_for(scheduled, game)
    play = partial(played, scheduled, game, trials=9, stops=[3, 150])
    assert_same_trials(play(CPU), play(None))


def test_the_weights_of_too_many_paths_are_not_scaled_in_a_span():
    learner, game = jb.prepare(troops=40, battlefields=40, learner="hedge", eta=lambda t: 0.1)
    assert rule_for(learner, game)
    with jax.enable_x64(False):
        assert not rule_for(*with_fresh_views((learner, game)))


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_no_sum_depends_on_where_the_spans_end(dtype, monkeypatch):
    play = partial(played, *pair_of("edge", "blotto"), CPU, trials=8, dtype=dtype)
    whole = play(stops=[300])
    monkeypatch.setitem(spans.ROOMS, "cpu", spans.ROOMS["cpu"]._replace(most_rounds=7))
    jax.tree.map(np.testing.assert_array_equal, play(stops=[1, 100, 300]), whole)


class Squares(Tolls):
    """An additive game whose comparator adds up arrays of its own choice."""

    def round_statistic(self, table):
        return {"table": table, "squares": (table**2).sum()}

    def comparator(self, totals):
        return super().comparator(totals["table"]) + totals["squares"] / 100


@pytest.mark.slow
def test_a_users_game_with_a_state_and_a_comparator_of_its_own_plays_in_spans():
    learner, game = pair_of("flow", "blotto")[0], Squares(GRAPH, np.array(0.9))
    assert rule_for(learner, game)
    play = partial(played, learner, game, trials=3, stops=[3, 40])
    assert_same_trials(play(CPU), play(None))


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "trials"), [(CPU, 3), (None, 3), (None, 1)])
def test_a_gpus_strides_play_each_round_once(kernel, trials, monkeypatch):
    monkeypatch.setitem(spans.ROOMS, "cpu", spans.ROOMS["cpu"]._replace(most_rounds=37))
    learner, game = pair_of("hedge", "blotto")[0], Tolls(GRAPH, np.array(0.9))
    play = partial(played, learner, game, kernel, trials, stops=[3, 48, 50, 4_000])
    assert_same_trials(play(platform="gpu"), play())


class Breaks(Game):
    """In round 7 its update fails, and from round 5 on its losses are NaN."""

    def init(self):
        return jnp.zeros((), jnp.int32)

    def act(self, state, key):
        return jnp.where(state < 4, 0.1, jnp.nan), None

    def update(self, state, memo, play):
        return state + 1, Info(failed=state == 6)


@pytest.mark.slow
def test_each_fault_has_its_first_round():
    learner = pair_of("edge", "blotto")[0]
    faults = played(learner, Breaks(GRAPH), CPU, trials=2, stops=[2, 9])["faults"]
    # The loss of round 5 spoils the weights, from which the solve of round 6 starts.
    assert faults.tolist() == [[5, 6, 0, 7]] * 2


class Forgetful(Edge):
    def update(self, state, memo, feedback):
        return jnp.zeros_like(state), Info()


class Coarse(Tolls):
    def act(self, state, key):
        table, memo = super().act(state, key)
        return table.astype(jnp.float32), memo


def test_a_pair_that_a_span_would_change_plays_round_by_round():
    edge, game = pair_of("edge", "blotto")
    listed = jb.Design.from_paths(GRAPH, GRAPH.all_paths(), np.full(20, 1 / 20))
    rates = {"gamma": edge.gamma, "eta": edge.eta}
    assert rule_for(edge, game)
    assert not rule_for(Forgetful(GRAPH, edge.exploration, **rates), game)
    assert not rule_for(Edge(GRAPH, listed, **rates), game)
    assert not rule_for(Hedge(GRAPH, eta=GRAPH.filled(0.1)), game)
    assert not rule_for(edge, Blotto(GRAPH, jb.games.BestResponse(GRAPH)))
    assert not rule_for(edge, Threshold(GRAPH, Fixed([1, 1, 1, 0])))
    assert not rule_for(edge, Coarse(GRAPH, np.array(1.0)))


@pytest.mark.slow
def test_simulate_keeps_a_subclass_to_its_own_update():
    edge, game = pair_of("edge", "blotto")
    own = Forgetful(GRAPH, edge.exploration, gamma=edge.gamma, eta=edge.eta)
    idle = eqx.tree_at(lambda each: each.eta, edge, np.zeros(()))
    regrets = [
        jb.simulate(learner=each, game=game, rounds=200, trials=8).regret for each in (own, idle)
    ]
    np.testing.assert_allclose(*regrets, rtol=1e-12)


@pytest.mark.parametrize("opponent", [Fixed([1, 1, 1, 0]), Scatter(np.ones(4), troops=3)])
def test_for_a_gpu_no_loop_runs_over_the_rounds_of_a_span(opponent):
    edge, _ = pair_of("edge", "blotto")
    skeleton, lanes = block_of(edge, Blotto(GRAPH, opponent), 64, 100_000, "float64")
    carry = jax.eval_shape(partial(start_trials, skeleton), lanes)
    advance = jax.jit(partial(advance_trials, skeleton, kernel=Kernel("cuda")))
    traced = advance.trace(lanes, carry, np.zeros(2, np.int32))
    text = str(jax.interpreters.partial_eval.dce_jaxpr(traced.jaxpr.jaxpr, True)[0])
    # One loop is over the spans, and the other over the curve's rounds.
    assert len(re.findall(r"= (?:while|scan)\[", text)) == 2
    assert re.findall(r"'operation', '(\w+)'", text) == ["edge", *["add_up"] * 4]
