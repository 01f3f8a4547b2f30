import numpy as np
import pandas as pd
import pytest

import jblotto as jb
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
    assert game.rows.min() > -1e-12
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


def test_a_data_frames_columns_are_taken_by_name():
    graph = jb.dag(map(tuple, ["sa", "at", "st"]), source="s", sink="t")
    losses = pd.DataFrame({"s->t": [100], "s->a": [1], "a->t": [2]})
    assert jb.prepare(graph=graph, losses=losses, learner="hedge")[1].rows.tolist() == [
        [0.01, 0.02, 1]
    ]
