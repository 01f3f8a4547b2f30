"""The shortcut for batches gives the trials of the wrapper that defines it, in a short run."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jblotto as jb
from jblotto import games
from jblotto.learners import Batched, Edge, Flow, Ftrl, Scheduled
from jblotto.native.calls import Kernel
from jblotto.paths.walks import sum_of_rounds
from jblotto.trials import batches, stages
from jblotto.trials.rivals import only_rival
from jblotto.trials.summing import has_shortcut
from tests.enumeration import SMALL_GRAPHS, paths_of
from tests.own_classes import Threshold, Tolls
from tests.trials.block import pair_of, played
from tests.trials.test_spans import Breaks, Forgetful, Squares

pytestmark = pytest.mark.usefixtures("float64", "native_kernel")

GRAPH, LIMITED, CPU = SMALL_GRAPHS["blotto"], SMALL_GRAPHS["limited"], Kernel("cpu")
SCHEDULES = {"gamma": lambda t: 0.5 / (1 + t / 50), "eta": optax.linear_schedule(0, 0.02, 90)}


def three_ways(learner, game, monkeypatch, dtype="float64", **how):
    """Check the kernel and the JAX form against the wrapper, and return the wrapper's trials."""
    play = partial(played, learner, game, dtype=dtype, **{"trials": 3, "stops": [5, 250]} | how)
    found = play(CPU), play(None)
    assert has_shortcut(learner, game)
    monkeypatch.setattr(stages, "has_shortcut", lambda *_: False)
    defined, tolerance = play(None), 1e-9 if dtype == "float64" else 1e-3
    assert not defined["faults"].any()
    for each in found:
        for what in ("regret", "troops", "game", "faults"):
            np.testing.assert_allclose(
                each[what], defined[what], tolerance, tolerance, err_msg=what
            )
    return found, defined


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "graph", "every", "is_scheduled"),
    [
        ("edge", "blotto", 25, False),
        ("edge", "dag", 10, True),
        ("pooled", "limited", 1, False),
        ("flow", "dag", 50, False),
        ("flow-p", "limited", 125, True),
    ],
)
def test_each_learner_learns_what_the_wrapper_does(name, graph, every, is_scheduled, monkeypatch):
    learner, game = pair_of(name, graph, eta=0.005)
    learner = Batched(Scheduled(learner, **SCHEDULES) if is_scheduled else learner, every)
    found, defined = three_ways(learner, game, monkeypatch)
    # Pushing shifts the weights by potentials, which leave the differences of paths as they are.
    logs = [paths_of(game.graph) @ game.graph.unpack(each["weights"]) for each in (*found, defined)]
    assert np.ptp(logs[-1], axis=0).min() > 0.01
    for own in logs[:-1]:
        assert np.ptp(own - logs[-1], axis=0).max() < 1e-7 * abs(logs[-1]).max()


@pytest.mark.slow
def test_ftrl_takes_a_whole_batchs_step(monkeypatch):
    game = games.Blotto(GRAPH, games.ExtremeStrong(troops=3, battlefields=4))
    three_ways(Batched(Ftrl(GRAPH, barrier=1.2), 60), game, monkeypatch)


ROWS = [[2, 0, 6], [1.5, 4, 2.5], [0, 0, 30], [3, 3, 2]]
OPPONENTS = {
    "more troops than she has": games.Scatter([3.0, 0, 1], troops=19),
    "too many to draw singly": games.Scatter([98.0, 1, 1], troops=300),
    "fractions, in order": games.Replay(ROWS, in_order=True),
    "at random": games.Replay(ROWS),
}


@pytest.mark.thorough
@pytest.mark.parametrize("opponent", OPPONENTS)
def test_a_rivals_troops_score_as_the_table_does(opponent, monkeypatch):
    game = games.Blotto(LIMITED, OPPONENTS[opponent], [1, 2, 4])
    assert only_rival(game)
    three_ways(Batched(pair_of("flow", "limited")[0], 33), game, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize(
    "game",
    [
        games.Blotto(GRAPH, [games.Fixed([1, 1, 1, 0]), games.Scatter(np.ones(4), troops=3)]),
        games.Blotto(GRAPH, games.Fixed([1, 1, 1, 0]), contest="lottery", head_start=0.5),
        Squares(GRAPH, np.array(0.9)),
    ],
    ids=["two opponents", "lottery", "a user's"],
)
def test_any_other_game_keeps_its_tables(game, monkeypatch):
    assert not only_rival(game)
    monkeypatch.setattr(batches, "_LONGEST_SPAN", 16)
    three_ways(Batched(pair_of("flow", "blotto")[0], 47), game, monkeypatch, trials=1)


@pytest.mark.thorough
@pytest.mark.parametrize(("troops", "dtype"), [(12, "float64"), (70, "float64"), (40, "float32")])
def test_a_node_with_many_exits_is_searched_right(troops, dtype, monkeypatch):
    graph = jb.blotto_graph(troops=troops, battlefields=3)
    rng, opponent = np.random.default_rng(0), games.Scatter(np.ones(3), troops=troops)
    learner = Edge(graph, rng.uniform(-1, 1, graph.num_edges), gamma=0.3, eta=1e-4)
    three_ways(Batched(learner, 140), games.Blotto(graph, opponent), monkeypatch, dtype, trials=2)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [CPU, None])
def test_where_spans_end_changes_no_bit_of_what_is_learnt(kernel, monkeypatch):
    learner, game = pair_of("edge", "blotto")
    play = partial(played, Batched(learner, 70), game, kernel, trials=2, dtype="float32")
    whole = play(stops=[300])
    monkeypatch.setattr(batches, "_LONGEST_SPAN", 9)
    np.testing.assert_array_equal(play(stops=[1, 70, 99, 300])["weights"], whole["weights"])


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [CPU, None])
def test_each_fault_has_its_first_round(kernel):
    learner = Batched(pair_of("flow", "blotto")[0], 4)
    faults = played(learner, Breaks(GRAPH), kernel, trials=2, stops=[2, 9])["faults"]
    assert faults.tolist() == [[5, 0, 0, 7]] * 2


@pytest.mark.slow
@pytest.mark.parametrize("kernels", ["native", "jax"])
def test_a_batch_that_lost_nothing_is_no_failure_and_one_with_no_exploration_is(kernels):
    game = games.Blotto(GRAPH, games.Fixed([0, 0, 0, 0]), head_start=1)
    run = partial(jb.simulate, game=game, update_every=7, rounds=20, trials=1, kernels=kernels)
    edge = partial(Edge, GRAPH, np.zeros(GRAPH.num_edges), eta=0.1)
    assert run(learner=edge(gamma=0.5)).regret.item() == 0
    with pytest.raises(jb.SolverError, match="in round 7 of trial 0, the learner's update failed"):
        run(learner=edge(gamma=0.0))


def test_a_pair_that_the_shortcut_would_change_plays_by_the_wrapper():
    edge, game = pair_of("edge", "blotto")
    listed = jb.Design.from_paths(GRAPH, GRAPH.all_paths(), np.full(20, 1 / 20))
    rates = {"gamma": edge.gamma, "eta": edge.eta}
    assert has_shortcut(Batched(Flow(GRAPH, listed, **rates), 5), game)
    assert has_shortcut(Batched(edge, 5), Tolls(GRAPH, np.array(1.0)))
    paced, _ = jb.prepare(troops=3, battlefields=3, learner="flow-p", total_troops=20_000)
    for learner in (
        Forgetful(GRAPH, edge.exploration, **rates),
        Edge(GRAPH, listed, **rates),
        paced,
    ):
        assert not has_shortcut(Batched(learner, 5), game)
    for other in (
        games.Blotto(GRAPH, games.BestResponse(GRAPH)),
        Threshold(GRAPH, games.Fixed([1, 1, 1, 0])),
    ):
        assert not has_shortcut(Batched(edge, 5), other)


def test_float32_loses_no_digits_in_the_sum_of_a_long_span():
    terms = np.full((60_000, 2), 0.09, np.float32)
    total = jax.jit(sum_of_rounds)(jnp.asarray(terms), 59_999)
    np.testing.assert_allclose(total, 59_999 * float(terms[0, 0]), rtol=1e-6)


@pytest.mark.long_run
def test_float32_sums_a_long_batch_with_no_bias():
    """With 2²² rounds a weight has 8 bits, and a loss of 0.3 lies between two of its values."""
    graph = jb.dag([("s", "t"), ("s", "t")], source="s", sink="t")
    game = games.LossTable(graph, [[0.3, 1], [0.3, 0]])
    learner = Batched(Flow(graph, np.zeros(2), gamma=0.5, eta=1e-6), 2**22)
    found = played(learner, game, CPU, trials=1, stops=[2**22], dtype="float32")
    # The estimates' difference has a mean of 0.2 a round, and a deviation below 1.
    gap = (found["weights"][0] - found["weights"][1]).item() / 1e-6 / 2**22
    assert gap == pytest.approx(0.2, abs=4 / 2**11)
    best = 0.3 * 2**22
    assert found["regret"][0, -1] == pytest.approx(0.4 * 2**22 - best, abs=4 * 0.4 * 2**11)
