import itertools

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.trials.switches import best_with_switches
from tests.enumeration import SMALL_GRAPHS, paths_of


def least_by_enumeration(losses, switches):
    """`losses` has a row for each stretch of rounds, and a column for each play."""
    cuts = itertools.combinations(range(1, len(losses)), min(switches, len(losses) - 1))
    return min(sum(part.sum(0).min() for part in np.split(losses, each)) for each in cuts)


@pytest.mark.parametrize("points", [1, 4, 7])
def test_the_best_sequence_equals_that_of_enumeration(points, float64):
    losses = np.random.default_rng(points).uniform(-1, 1, (7, 5))
    found = jax.jit(lambda totals: best_with_switches(lambda sums: sums.min(), totals, points))(
        losses.cumsum(0)
    )
    np.testing.assert_allclose(found, [least_by_enumeration(losses[:points], k) for k in range(7)])


@pytest.mark.slow
def test_a_run_reports_it_in_the_users_unit_whatever_its_turns(tmp_path):
    graph = SMALL_GRAPHS["dag"]
    losses = np.random.default_rng(0).uniform(-10, 90, (12, graph.num_edges))
    run = {"graph": graph, "losses": losses, "learner": "exp3", "rounds": 12, "trials": 3}
    for switches in (0, 2, 50):
        out = tmp_path / f"{switches}.nc"
        result = jb.simulate(**run, switches=switches, chunk_rounds=5, out=out)
        best = least_by_enumeration(losses @ paths_of(graph).T, switches)
        np.testing.assert_allclose(result.switching_regret, 12 * result.mean_loss - best)
    assert "switching_regret" in jb.tidy([jb.load_result(out)])


@pytest.mark.slow
def test_one_switch_follows_an_opponent_who_switches_once(cli):
    command = "run --troops 1 --battlefields 2 --learner exp3 --rounds 1000 --trials 2 --json"
    run = cli(command, "--adversary", "switching:rules=2-0/0-2,at=50%", "--switches", 1).json
    # A fixed play loses 5/8 a round, and one that switches too loses 1/2.
    np.testing.assert_allclose(run["switching_regret"], np.add(run["regret"], 125))
    assert run["switching_regret_mean"] == pytest.approx(run["regret_mean"] + 125)
