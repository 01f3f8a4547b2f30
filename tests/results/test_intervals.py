"""A 95% interval holds the mean that often, even when a few trials are far worse than the rest."""

import numpy as np
import pytest
from scipy import stats

from jblotto.results.intervals import interval95


def test_a_symmetric_sample_gets_students_interval():
    samples = np.array([1.0, 2, 4, 6, 7])
    assert interval95(samples) == pytest.approx(stats.t.interval(0.95, 4, 4, stats.sem(samples)))
    assert interval95(np.full(3, 2.5)) == [2.5, 2.5]


def test_the_end_on_the_longer_tail_solves_halls_equation():
    samples = np.random.default_rng(0).exponential(size=40)
    low, high = interval95(samples)
    student = stats.t.interval(0.95, 39, samples.mean(), stats.sem(samples))
    skew = np.mean(stats.zscore(samples, ddof=1) ** 3) / (6 * np.sqrt(40))
    t = (samples.mean() - high) / stats.sem(samples)
    assert t + 2 * skew * t**2 + 4 / 3 * skew**2 * t**3 + skew == pytest.approx(
        stats.t.ppf(0.025, 39)
    )
    assert (low, high > student[1]) == (pytest.approx(student[0]), True)
    np.testing.assert_allclose(interval95(-1e-300 * samples), [-1e-300 * high, -1e-300 * low])


def test_it_holds_a_skewed_mean_where_students_does_not():
    rng, runs = np.random.default_rng(0), 2_000
    samples = rng.normal(size=(runs, 64)) + 30 * rng.exponential(size=(runs, 64)) * (
        rng.random((runs, 64)) < 0.15
    )
    ours = np.transpose(list(map(interval95, samples)))
    student = stats.t.interval(0.95, 63, samples.mean(1), stats.sem(samples, 1))
    held = [np.mean((low < 4.5) & (high > 4.5)) for low, high in (student, ours)]
    assert held[0] < 0.9
    assert held[1] > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs)
