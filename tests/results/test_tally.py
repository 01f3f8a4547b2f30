"""Tallies merge to the moments of all their trials, and do not pile up while they wait."""

import tracemalloc

import numpy as np

from jblotto.results.tally import Gathered, Moments, Tally


def tally_of(first, curves):
    moments = Moments(curves.mean(0), curves.std(0, ddof=min(1, len(curves) - 1)))
    figures = {"mean_loss": first + np.arange(len(curves))}
    return Tally(first, figures, moments, curves[:, :1].mean(0), set(), set(), {"x": moments}, None)


def test_the_order_of_the_blocks_changes_no_digit(monkeypatch):
    monkeypatch.setattr("jblotto.results.tally._NUMBERS_BEFORE_MERGING", 50)
    rng = np.random.default_rng(0)
    curves, ends = rng.normal(size=(40, 5)), [0, 1, 4, 12, 13, 20, 33, 40]
    wholes = []
    for _ in range(6):
        gathered = Gathered(from_the_start=True)
        for at in rng.permutation(len(ends) - 1):
            gathered.add(tally_of(ends[at], curves[ends[at] : ends[at + 1]]))
        wholes += gathered.runs()
    np.testing.assert_equal(wholes, [wholes[0]] * 6)
    np.testing.assert_equal(wholes[0].figures["mean_loss"], np.arange(40))
    np.testing.assert_allclose(wholes[0].probes["x"], [curves.mean(0), curves.std(0, ddof=1)])
    np.testing.assert_allclose(wholes[0].allocation, curves[:, 0].mean())


def test_memory_does_not_grow_with_the_number_of_blocks(monkeypatch):
    monkeypatch.setattr("jblotto.results.tally._NUMBERS_BEFORE_MERGING", 100_000)
    gathered = Gathered(from_the_start=True)
    tracemalloc.start()
    for first in range(200):
        gathered.add(tally_of(first, np.ones((1, 10_000))))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3e6  # The blocks' curves take 32 MB in all.
