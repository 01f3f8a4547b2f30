"""Quantiles from counts are near those of the trials, and do not depend on the blocks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jblotto as jb
from jblotto.results.histograms import Histogram, added

SHARES = [0, 0.001, 0.3, 0.5, 0.999, 1]
REGRETS = st.floats(-2e9, 2e9, allow_subnormal=False)


def counted(regrets):
    return Histogram.of(np.array(regrets)[:, None])


@given(
    st.lists(st.floats(-2e9, 2e9, allow_subnormal=False), min_size=2, max_size=40),
    st.integers(1, 39),
)
def test_counts_merge_exactly_and_each_trial_is_found_within_one_percent(regrets, cut):
    cut = min(cut, len(regrets) - 1)
    whole, merged = counted(regrets), added([counted(regrets[:cut]), counted(regrets[cut:])])
    np.testing.assert_equal(merged, whole)
    found = whole.quantiles(np.linspace(0, 1, len(regrets)))[:, 0]
    slack = 1e-14 * np.ptp(regrets) * len(regrets)  # A share is a rank only to rounding.
    np.testing.assert_allclose(found, np.sort(regrets), rtol=0.0051, atol=slack)


@pytest.mark.slow
def test_quantile_curves_are_those_of_the_trials_for_any_block_size():
    losses = np.repeat([[0.0, 1], [1, 0], [0.3, 0.6]], [20, 20, 20], axis=0)
    graph = jb.dag([(0, 1), (0, 1)], source=0, sink=1)
    run = {"graph": graph, "losses": losses, "learner": "hedge:eta=0.05", "rounds": 60}
    run |= {"trials": 700, "quantiles": SHARES}
    result = jb.simulate(**run, keep_curves=True)
    truth = np.quantile(result.trial_curve, SHARES, axis=0)
    assert truth.min() < -1 < 1 < truth.max()
    assert result.regret_quantile_curve.dims == ("quantile", "round")
    np.testing.assert_allclose(result.regret_quantile_curve, truth, rtol=0.01, atol=1e-12)
    other = jb.simulate(**run, block_size=64)
    np.testing.assert_array_equal(other.regret_quantile_curve, result.regret_quantile_curve)


@pytest.mark.slow
@pytest.mark.parametrize("closed", [1e-6, 1.0, 1e30])
def test_quantiles_are_good_to_one_percent_in_any_unit_and_beside_a_closed_road(closed):
    graph = jb.dag([(0, 1)] * 3, source=0, sink=1)
    losses = 1e-6 * (np.random.default_rng(0).random((500, 3)) + np.arange(3))
    losses[7, 2] = closed
    result = jb.simulate(graph=graph, losses=losses, learner="hedge", rounds=500, quantiles=0.3)
    truth = np.quantile(result.regret, 0.3)
    assert result.regret_quantile_curve[0, -1].item() == pytest.approx(truth, rel=0.01)
