"""Where a run plays. On a machine with no GPU, the CPU's device stands in for one."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.execution import devices, placing
from jblotto.execution.blocks import Progress, TrialRange
from jblotto.execution.devices import Placement, has_platform
from jblotto.execution.driver import play_jobs
from jblotto.execution.jobs import make_job
from jblotto.execution.planning import make_block
from jblotto.settings.run import Execution

SAMPLES = Path(__file__).parents[1] / "samples"
GAME = {"troops": 3, "battlefields": 4, "learner": "hedge", "rounds": 300}
CORES, GPU = Placement("cpu"), Placement("gpu")


@pytest.fixture
def gpu_machine(monkeypatch):
    """A GPU beside 16 cores."""
    monkeypatch.setenv("JBLOTTO_THREADS", "16")
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(Placement, "devices", lambda _: jax.devices("cpu"))
    monkeypatch.setattr(devices, "has_platform", lambda _: True)


@pytest.fixture
def place(gpu_machine, monkeypatch):
    """Return a function that gives the place of a run's last trials, and plays none."""

    def placed(trials, rounds=10**6, left=None, resumed_from=None, adversary=None, **options):
        options = {"dtype": "float64", "seed": 0} | options
        players = jb.prepare(**GAME, adversary=adversary)
        jobs = {"run": make_job(*players, rounds=rounds, trials=trials, **options)}
        ranges, resumed = [TrialRange("run", trials - (left or trials), left or trials)], []
        if resumed_from:
            progress = Progress(software=frozenset({("device", resumed_from)}))
            ranges, resumed = [], [replace(make_block(jobs, ranges, trials), progress=progress)]
        ((placement, _, _),) = placing.by_placement(jobs, ranges, resumed)
        return placement

    return placed


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_gpu_gets_many_trials_unless_the_cores_would_finish_before_it_compiled(place, dtype):
    assert place(64, rounds=10**9, dtype=dtype) == CORES
    assert place(1_024, dtype=dtype) == GPU
    assert place(1_024, rounds=100, dtype=dtype) == CORES


@pytest.mark.parametrize("no_spans", [{"kernels": "jax"}, {"adversary": "best-response"}])
def test_with_no_spans_a_round_must_repay_its_launches(place, no_spans):
    assert place(1_024, **no_spans) == CORES
    assert place(100_000, **no_spans) == GPU


def test_the_choice_does_not_depend_on_what_is_finished(place):
    assert place(1_024, left=1) == GPU


def test_a_device_chosen_through_jax_is_kept(place, monkeypatch):
    with jax.default_device(jax.devices("cpu")[0]):
        assert place(100_000) == Placement("cpu", 0)
    monkeypatch.setattr(devices, "chosen_placement", lambda: GPU)
    monkeypatch.setattr(placing, "chosen_placement", lambda: GPU)
    assert place(8, rounds=100) == GPU


def test_with_no_cpu_backend_even_a_tiny_run_stays_on_the_gpu(place, monkeypatch):
    monkeypatch.setattr(placing, "has_platform", lambda platform: platform != "cpu")
    assert place(8, rounds=100) == GPU


def test_a_checkpoint_goes_on_where_it_began(place):
    assert place(1_024, resumed_from="cpu") == CORES
    assert place(8, rounds=100, resumed_from="gpu") == GPU


def test_a_recorded_team_and_width_replace_the_usual_ones(place):
    with placing.played_with(team=3, width=96):
        assert place(1_024) == GPU._replace(team=3, width=96)
    assert place(1_024) == GPU


@pytest.mark.slow
def test_a_blocks_state_stays_on_its_device_and_only_reduced_curves_leave_it():
    job = make_job(*jb.prepare(**GAME), rounds=300, trials=8, seed=0, dtype="float64")
    turns = play_jobs({"run": job}, [TrialRange("run", 0, 8)], Execution(chunk_rounds=100))
    first, _, last = (block.progress for block in turns)
    # A checkpoint can still read it, although later turns have been played from it.
    assert all(isinstance(array, jax.Array) and not array.is_deleted() for array in first.carry)
    assert last.outputs.regret_curves is last.outputs.troop_curves is None


@pytest.mark.slow
def test_the_reduced_curves_are_those_of_each_cells_own_trials(tmp_path):
    study = GAME | {"trials": 3, "keep_curves": True, "grid": {"eta": [0.01, 0.1]}}
    for cell in jb.sweep(study, tmp_path, block_size=8):
        result = cell.load()
        each = result.trial_curve.to_numpy()
        np.testing.assert_allclose(result.regret_curve, each.mean(0), rtol=1e-12)
        np.testing.assert_allclose(result.regret_curve_std, each.std(0, ddof=1), atol=1e-12)
        np.testing.assert_allclose(result.allocation_curve.sum("battlefield"), 3)


def test_the_device_is_recorded_and_is_no_part_of_a_cell(cli, tmp_path):
    flags = "run --troops 3 --battlefields 4 --learner hedge --rounds 300 --trials 8 --json"
    summary = cli(flags).json
    assert (summary["device"], summary["team"]) == ("cpu", None)
    jb.sweep(GAME | {"trials": 8, "device": "cpu"}, tmp_path / "study")
    (cell,) = jb.sweep(GAME | {"trials": 16}, tmp_path / "study", device="auto")
    assert (cell.trials_done, cell.load().attrs["device"]) == (16, "cpu")
    assert cli("show --json", SAMPLES / "result-v1.nc").json[0]["device"] == "unknown"


def test_a_wrong_or_absent_device_is_named(cli, tmp_path):
    with pytest.raises(jb.InputError, match="device should be 'auto', 'cpu' or 'gpu'"):
        jb.sweep(GAME | {"device": "cuda"}, tmp_path)
    if not has_platform("gpu"):
        ended = cli("run --troops 3 --battlefields 4 --device gpu")
        assert ended.status
        assert "finds no GPU" in ended.err
        assert "--device auto" in ended.err
