"""A stored result is played again from its file, or the error says what is missing."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jblotto as jb
from jblotto.api.agreement import _has_another_mean
from jblotto.errors import InputError

pytestmark = pytest.mark.slow
SAMPLES = Path(__file__).parents[1] / "samples"
RUN = {"troops": 2, "battlefields": 3, "rounds": 200, "trials": 3}


@pytest.mark.parametrize(
    "file", [SAMPLES / "result-v1.nc", *SAMPLES.glob("study-v1/cells/*.nc")], ids=["run", "cell"]
)
def test_an_older_result_is_played_again_and_plots(file):
    stored, again = jb.load_result(file), jb.rerun(file)
    assert (again.agrees, again.compared) == (1, "means")
    np.testing.assert_allclose(again.regret, stored.regret)
    assert jb.plots.regret_tail(stored).axes[0].has_data()


def test_the_design_comes_from_the_file_and_a_users_probe_is_left_out(cli, caplog):
    graph = jb.blotto_graph(troops=2, battlefields=3)
    weights = np.random.default_rng(0).normal(0, 0.3, graph.num_edges)
    probes = ["entropy", {"own": lambda round: round.loss}]
    jb.simulate(**RUN, exploration=weights, probes=probes, quantiles=0.5, out="run.nc")
    again = jb.rerun("run.nc")
    assert again.compared == "trials"
    assert (again.agrees, "entropy_curve" in again, "own_curve" in again) == (1, True, False)
    assert "these probes are left out: own" in caplog.text


def test_a_changed_number_is_named_and_fails_the_command(cli):
    result = jb.simulate(**RUN, out="run.nc")
    assert cli("rerun run.nc --json").json["agrees"] is True
    jb.save_result(result.assign(regret=result.regret + np.array([0, 0.01, 0])), "changed.nc")
    ended = cli("rerun changed.nc")
    assert (ended.status, "differ from those in changed.nc: regret" in ended.err) == (1, True)


@pytest.mark.parametrize("how", [{"kernels": "jax"}, {"block_size": 1}, {"learner": "pooled"}])
def test_the_recorded_kernels_and_width_give_every_bit_again(cli, how, monkeypatch):
    stored = jb.simulate(**RUN, **how, probes="entropy", out="run.nc")
    monkeypatch.setenv("JBLOTTO_THREADS", "3")
    again = jb.rerun("run.nc")
    assert (again.agrees, again.compared) == (1, "trials")
    np.testing.assert_array_equal(again.entropy_curve, stored.entropy_curve)


@pytest.mark.parametrize(("block_size", "compared"), [(None, "trials"), (5, "means")])
def test_a_cell_is_played_in_the_width_that_it_shared(tmp_path, block_size, compared):
    study = RUN | {"learner": "hedge", "grid": {"eta": [0.01, 0.02, 0.03]}}
    *_, last = jb.sweep(study, tmp_path, block_size=block_size)
    jb.save_result(last.load(), tmp_path / "last.nc")
    again = jb.rerun(tmp_path / "last.nc")
    assert (again.agrees, again.compared) == (1, compared)
    assert again.block_width == last.load().block_width


@pytest.mark.parametrize(
    ("then", "reason"),
    [
        ({"device": "cpu+gpu"}, "device was cpu+gpu, and is cpu"),
        ({"jax_version": "0.1"}, "jax_version was 0.1"),
        ({"block_width": "16+8"}, "block_width was 16+8"),
        ({"rounding": "0"}, "the processor"),
    ],
)
def test_under_other_rounding_other_trials_agree_and_another_mean_does_not(
    cli, caplog, then, reason
):
    result = jb.simulate(**RUN | {"trials": 32}).assign_attrs(then)
    others = jb.simulate(**RUN | {"trials": 32}, seed=1).regret
    jb.save_result(result.assign(regret=others), "others.nc")
    again = jb.rerun("others.nc")
    assert (again.agrees, again.compared, reason in caplog.text) == (1, "means", True)
    standard_error = (others - result.regret).std(ddof=1) / np.sqrt(32)
    jb.save_result(result.assign(regret=others + 8 * standard_error), "higher.nc")
    assert jb.rerun("higher.nc").differs == "regret"


def test_other_kernels_can_be_asked_for_but_one_trial_that_differs_has_no_verdict(cli):
    result = jb.simulate(**RUN | {"trials": 1}, kernels="jax", out="run.nc")
    assert jb.rerun("run.nc", kernels="native").compared == "means"
    jb.save_result(result.assign(regret=result.regret + 1), "changed.nc")
    with pytest.raises(InputError, match="one trial cannot show"):
        jb.rerun("changed.nc", kernels="native")


def test_the_test_of_means_keeps_its_level_when_the_regret_is_skewed():
    first, second = np.random.default_rng(0).lognormal(0, 2, (2, 4_000, 8))
    alarms = np.mean([_has_another_mean(gaps, level=0.05) for gaps in first - second])
    assert 0 < alarms < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 4_000)


def test_an_input_is_found_beside_the_result_and_must_have_its_hash(cli):
    Path("past.csv").write_text("1,1,0\n0,0,2\n")
    jb.simulate(**RUN, adversary="past.csv", out="run.nc")
    Path("moved").mkdir()
    shutil.move("run.nc", "moved")
    shutil.move("past.csv", "moved")
    assert jb.rerun("moved/run.nc").agrees == 1
    Path("moved/past.csv").write_text("1,1,0\n0,2,0\n")
    with pytest.raises(InputError, match=r"past\.csv has changed"):
        jb.rerun("moved/run.nc")
    Path("moved/past.csv").unlink()
    with pytest.raises(InputError, match=r"past\.csv is missing"):
        jb.rerun("moved/run.nc")


def test_a_plugin_runs_only_if_it_is_given_and_an_object_is_named_as_missing(cli):
    cell = next(SAMPLES.glob("study-plugin-v1/cells/*.nc"))
    with pytest.raises(InputError, match=r"needs the class .*plugin_v1\.py"):
        jb.rerun(cell)
    assert jb.rerun(cell, plugin=SAMPLES / "plugin_v1.py").agrees == 1
    Path("edited.py").write_text((SAMPLES / "plugin_v1.py").read_text() + "\nEDITED = 1\n")
    with pytest.raises(InputError, match="has the SHA-256 of"):
        jb.rerun(cell, plugin="edited.py")
    jb.simulate(learner=jb.prepare(**RUN, learner="hedge")[0], rounds=9, trials=1, out="run.nc")
    with pytest.raises(InputError, match="its learner was a Hedge from Python"):
        jb.rerun("run.nc")
