import jax
import numpy as np
import pandas as pd
import pytest

import jblotto as jb
from jblotto.games.table import require_float32_suffices
from tests.enumeration import SMALL_GRAPHS, paths_of

GRAPH = SMALL_GRAPHS["dag"]


@pytest.mark.parametrize("least", [0, -40])
def test_every_path_is_scaled_into_the_unit_interval_and_back(least):
    losses, paths = (
        np.random.default_rng(0).uniform(least, 90, (50, GRAPH.num_edges)),
        paths_of(GRAPH),
    )
    game = jb.games.LossTable(GRAPH, losses)
    scaled = game.rows @ paths.T
    assert game.rows.min() >= 0
    assert scaled.max() == pytest.approx(1)
    np.testing.assert_allclose(game.offset + game.unit * scaled, losses @ paths.T, atol=1e-9)


@pytest.mark.slow
def test_results_are_in_the_users_units():
    losses = np.random.default_rng(0).uniform(-10, 90, (50, GRAPH.num_edges))
    small, large = (
        jb.simulate(graph=GRAPH, losses=unit * losses, rounds=2_000, trials=4) for unit in (1, 1024)
    )
    np.testing.assert_allclose(small.best_loss, (paths_of(GRAPH) @ losses.mean(0)).min())
    np.testing.assert_allclose(small.regret, 2_000 * (small.mean_loss - small.best_loss))
    np.testing.assert_allclose(large.regret, 1024 * small.regret)
    assert large.bound == pytest.approx(1024 * small.bound)


@pytest.mark.parametrize("seed", range(5))
def test_tolls_that_every_route_pays_change_only_the_offset(seed):
    rng = np.random.default_rng(seed)
    losses, heights = rng.uniform(0, 9, (50, GRAPH.num_edges)), rng.normal(0, 500, GRAPH.num_nodes)
    tolls = heights[GRAPH.tails] - heights[GRAPH.heads]
    plain, tolled = (jb.games.LossTable(GRAPH, losses + each) for each in (0, tolls))
    np.testing.assert_allclose(tolled.rows, plain.rows, atol=1e-12)
    assert tolled.unit == pytest.approx(plain.unit)
    assert tolled.offset == pytest.approx(plain.offset + paths_of(GRAPH)[0] @ tolls)


def test_a_data_frames_columns_are_taken_by_name():
    graph = jb.dag(map(tuple, ["sa", "at", "st"]), source="s", sink="t")
    losses = pd.DataFrame({"s->t": [100], "s->a": [1], "a->t": [2]})
    _, game = jb.prepare(graph=graph, losses=losses, learner="hedge")
    assert (game.rows.tolist(), game.offset, game.unit) == ([[0, 0, 1]], 3, 97)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-310, 1e-300, 1e160, 1e290])
def test_summaries_scale_with_a_unit_whose_square_is_no_float(unit):
    losses = np.random.default_rng(0).uniform(-10, 90, (50, GRAPH.num_edges))
    run = {"graph": GRAPH, "rounds": 2_000, "trials": 4, "block_size": 2}
    usual, extreme = jb.simulate(losses=losses, **run), jb.simulate(losses=unit * losses, **run)
    for name in ("regret", "regret_ci95", "regret_curve_std", "best_loss"):
        np.testing.assert_allclose(extreme[name] / unit, usual[name], rtol=1e-9)
    assert usual.regret_curve_std[-1] == pytest.approx(usual.regret.std(ddof=1))
    assert "in units of 1e" in jb.plots.regret_curves(extreme).axes[0].get_ylabel()


@pytest.mark.parametrize(("unit", "remedy"), [(1e307, "divide them"), (1e-321, "smaller unit")])
def test_a_unit_whose_regret_is_no_float_is_refused(unit, remedy):
    with pytest.raises(jb.InputError, match=remedy):
        jb.simulate(graph=GRAPH, losses=unit * np.eye(GRAPH.num_edges), learner="hedge")


@pytest.mark.parametrize("baseline", [1e5, 1e6, 1e8])
def test_float32_refuses_routes_that_share_a_large_and_changing_baseline(baseline):
    losses = np.random.default_rng(0).uniform(0, 1, (50, GRAPH.num_edges))
    require_float32_suffices(jb.games.LossTable(GRAPH, losses + 10), 10**6, 1000)
    losses += baseline * (GRAPH.tails == 0)
    require_float32_suffices(jb.games.LossTable(GRAPH, losses), 10**6, 1000)
    losses[::2] += baseline * (GRAPH.tails == 0)
    with pytest.raises(jb.InputError, match="float64"):
        jb.simulate(graph=GRAPH, losses=losses, learner="hedge", dtype="float32")
    with pytest.raises(jb.InputError, match="float64"):
        jb.rollout(jax.random.key(0), *jb.prepare(graph=GRAPH, losses=losses, learner="hedge"), 9)
