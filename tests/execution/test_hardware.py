"""How the work is cut to fit the cores and the devices."""

import os
import re

import equinox as eqx
import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.execution.blocks import TrialRange
from jblotto.execution.compiler import Executable
from jblotto.execution.hardware import Hardware, usable_cores
from jblotto.execution.jobs import make_job
from jblotto.execution.planning import plan_blocks
from jblotto.execution.widths import block_width
from jblotto.native.compiling import TO_RUN_FAST

GAME = {"troops": 3, "battlefields": 4, "values": [1, 2, 3, 4], "rounds": 700}


def test_threads_are_the_cores_that_the_process_may_use_unless_they_are_set(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0}, raising=False)
    monkeypatch.setenv("JBLOTTO_THREADS", "5")
    assert usable_cores() == 5
    monkeypatch.delenv("JBLOTTO_THREADS")
    assert usable_cores() == 1


def test_a_thread_count_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("JBLOTTO_THREADS", "all")
    with pytest.raises(jb.InputError, match="JBLOTTO_THREADS must be a whole number"):
        usable_cores()


@pytest.mark.parametrize(
    ("trials", "turns", "platform", "width"),
    [
        (64, 128, "cpu", 8),
        (64, 2, "cpu", 32),
        (100_000, 2, "cpu", 64),
        (1, 2, "cpu", 1),
        (4_000, 1, "gpu", 4_096),
        (4_000, 4, "gpu", 1_024),
    ],
)
def test_a_long_run_has_blocks_that_fill_its_hardware(trials, turns, platform, width):
    job = make_job(*jb.prepare(**GAME), rounds=10**9, trials=trials, seed=0, dtype="float64")
    assert block_width(job, trials, Hardware(turns, platform, vector_bytes=32)) == width


def test_many_trials_of_few_rounds_get_wide_blocks_on_a_cpu():
    job = make_job(*jb.prepare(**GAME), rounds=20, trials=10**6, seed=0, dtype="float64")
    assert block_width(job, 10**6, Hardware(2, "cpu", vector_bytes=32)) == 2_048
    assert block_width(job, 100, Hardware(2, "cpu", vector_bytes=32)) <= 64


def test_a_gpus_blocks_grow_with_its_memory_and_fit_in_it():
    graph = jb.blotto_graph(troops=60, battlefields=10)
    pair = jb.prepare(graph=graph, learner="hedge")
    job = make_job(*pair, rounds=10**9, trials=10**6, seed=0, dtype="float64")
    small, large = (block_width(job, 10**6, Hardware(1, "gpu", 0, gib * 2**30)) for gib in (4, 16))
    assert 3.5 < large / small < 4.5
    assert 8 * graph.num_cells * small < 4 * 2**30 / 20


@pytest.mark.slow
def test_threads_share_one_compilation_and_no_run_borrows_its_width(monkeypatch, compilations):
    monkeypatch.setenv("JBLOTTO_THREADS", "4")
    settings = GAME | {"troops": 4, "learner": "hedge", "rounds": 50, "device": "cpu"}
    assert jb.simulate(**settings, trials=64).block_width == "16"
    assert sum("advance_trials" in name for name in compilations) == 1
    assert jb.simulate(**settings, trials=1).block_width == "1"


def test_the_width_does_not_depend_on_what_is_finished():
    job = make_job(*jb.prepare(**GAME), rounds=10**9, trials=1_025, seed=0, dtype="float64")
    cores = Hardware(1, "cpu", vector_bytes=32)
    for first in (0, 960, 1_024):
        blocks = plan_blocks({"run": job}, [TrialRange("run", first, 1_025 - first)], cores)
        assert {len(block.lanes.trials) for block in blocks} == {64}


@pytest.mark.parametrize("learner", ["edge", "thompson:discount=0.9", "comband", "edge-dense"])
def test_every_matrix_product_asks_for_full_precision(learner, monkeypatch, float64):
    monkeypatch.setenv("JBLOTTO_KERNELS", "jax")
    pair = jb.prepare(**GAME, learner=learner)

    def everything(learner, game):
        weights = jax.numpy.zeros(game.graph.num_edges)
        trial = jb.rollout(jax.random.key(0), learner, game, 5)
        return trial, jb.smallest_eigenvalue(game.graph, weights)

    products = re.findall(r"dot_general.*", eqx.filter_jit(everything).lower(*pair).as_text())
    assert products
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)


def test_a_long_running_sum_is_not_compiled_to_a_sum_for_each_prefix():
    running = Executable(jax.jit(jax.numpy.cumsum), "cpu", TO_RUN_FAST)
    assert running(np.ones(4096)).tolist() == list(range(1, 4097))
    assert "size=4096" not in running.compiled_for(np.ones(4096)).as_text()
