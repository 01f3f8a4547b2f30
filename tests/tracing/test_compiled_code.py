"""Compiled code is freed before it fills the process, and the trials stay the same."""

import sys
from pathlib import Path

import numpy as np
import pytest

import jblotto as jb

ROADS = jb.dag([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3)], source=0, sink=3)
TABLES = [np.random.default_rng(0).random((rows, 5)) for rows in range(20, 26)]
RUN = {"graph": ROADS, "learner": "hedge", "rounds": 20, "trials": 2}


def regions():
    return Path("/proc/self/maps").read_bytes().count(b"\n")


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits the regions of memory")
def test_a_study_of_many_shapes_keeps_the_code_of_few(monkeypatch, tmp_path):
    monkeypatch.setattr("jblotto.tracing.compiled_code.MOST_PROGRAMS", 0)
    first = jb.simulate(**RUN, losses=TABLES[0])
    monkeypatch.undo()
    before = regions()
    jb.simulate(**RUN, losses=TABLES[0][:-1])
    of_one_shape = regions() - before

    monkeypatch.setattr("jblotto.tracing.compiled_code.MOST_REGIONS", of_one_shape)
    cells = jb.sweep(RUN | {"grid": {"losses": TABLES}}, tmp_path)
    assert regions() - before < 3 * of_one_shape
    np.testing.assert_array_equal(cells[0].load().regret, first.regret)
