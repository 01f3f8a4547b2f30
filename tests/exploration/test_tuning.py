import math

import pandas as pd
import pytest

import jblotto as jb
from jblotto.exploration.tuning import leverage_tuning, paper_tuning

GRAPH = jb.blotto_graph(troops=3, battlefields=6)


def test_paper_tuning_gives_the_authors_figures():
    assert jb.design(GRAPH, "uniform").tuning(100_000, "paper") == pytest.approx(
        (0.0707736, 0.000261239, 30_817.3, 501), rel=2e-6
    )


def test_paper_tuning_gives_every_published_run(data):
    for run in pd.read_csv(data / "published-runs.csv").itertuples():
        assert paper_tuning(GRAPH, run.smallest_eigenvalue, run.rounds)[:3] == pytest.approx(
            (run.gamma, run.eta, run.bound), rel=1e-5
        )


def test_leverage_tuning_follows_its_formula_and_gamma_reaches_one_at_the_least_horizon():
    tuning = leverage_tuning(GRAPH, 40.0, 1000)
    eta = math.sqrt(math.log(56) / (108 * 1000))
    assert tuning[:3] == pytest.approx((40 * eta, eta, 2 * math.sqrt(108 * 1000 * math.log(56))))
    least = tuning.least_rounds
    assert (
        leverage_tuning(GRAPH, 40.0, least).gamma
        <= 1
        < leverage_tuning(GRAPH, 40.0, least - 1).gamma
    )
