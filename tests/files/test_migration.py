"""What release 0.3.0 (commit 1176749) stored opens whole, and is described as it would be today."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jblotto as jb

SAMPLES = Path(__file__).parents[1] / "samples"
STORED = SAMPLES / "release-0.3.0"


@pytest.mark.parametrize("file", sorted(STORED.rglob("*.nc")), ids=lambda file: file.name[:8])
def test_every_stored_variable_loads_unchanged(file):
    xr.testing.assert_equal(jb.load_result(file), xr.load_dataset(file))


@pytest.mark.slow
def test_its_design_tuning_equilibrium_and_live_state_open():
    graph = jb.blotto_graph(troops=2, battlefields=3)
    design = jb.load_design(STORED / "design.json", graph)
    assert (design.seed, design.options) == (3, {"evaluations": 30})
    assert design.smallest_eigenvalue == pytest.approx(0.182493, rel=1e-5)
    learner, _ = jb.prepare(graph=graph, learner=STORED / "tuning.json")
    assert learner.gamma == json.loads((STORED / "tuning.json").read_text())["gamma"]
    assert jb.load_equilibrium(STORED / "equilibrium.json").value == pytest.approx(0.5)
    assert jb.Live.load(STORED / "live.json").ask().allocation == [1.4, 0.2, 4.4]


def test_a_bound_on_the_pseudo_regret_gets_that_name_and_hedge_loses_its_tuning(cli):
    cells = jb.load_study(STORED / "study")
    _, hedge, _, reacting, _ = (cell.load() for cell in cells)
    assert "bound" not in reacting.attrs
    assert reacting.pseudo_regret_bound == xr.load_dataset(cells[3].files[0]).bound
    assert hedge.bound == pytest.approx(np.sqrt(300 * np.log(6) / 2))
    assert not {"tuning", "exploration"} & {*hedge.attrs}
    records = cli("show --json", STORED / "study").json
    assert (records[1]["tuning"], cells[1].settings["tuning"], records[3]["bound"]) == (None,) * 3


def test_a_bound_that_release_0_2_0_gave_a_games_own_comparator_is_dropped():
    stored = xr.load_dataset(SAMPLES / "result-comparator-v1.nc")
    assert stored.regret_mean > stored.bound
    loaded = jb.load_result(SAMPLES / "result-comparator-v1.nc")
    assert not [name for name in loaded.attrs if "bound" in name]


@pytest.mark.slow
def test_flow_is_rated_by_the_marginals_of_her_stored_list_of_paths():
    stored = jb.load_result(STORED / "listed.nc")
    graph = jb.blotto_graph(troops=2, battlefields=4)
    listed = jb.load_design(SAMPLES / "design-paths-v1.json", graph)
    today = jb.simulate(learner="flow", exploration=listed, rounds=1000, trials=2)
    then, now = jb.tidy([stored, today]).smallest_eigenvalue[::2]
    assert then == pytest.approx(now) != listed.smallest_eigenvalue


@pytest.mark.slow
def test_its_study_gains_trials_whose_counts_join_the_stored_ones(tmp_path):
    folder = shutil.copytree(STORED / "study", tmp_path / "study")
    manifest = json.loads((folder / "study.json").read_text())
    manifest["cells"] = manifest["cells"][:1]
    (folder / "study.json").write_text(json.dumps(manifest))
    before = jb.load_study(folder)[0].load()
    run = {"troops": 2, "battlefields": 3, "values": [5, 7, 11], "learner": "pooled"}
    run |= {"rounds": 300, "trials": 5, "curve_rounds": 4, "quantiles": [0.5]}
    (cell,) = jb.sweep(run, folder)
    result = cell.load()
    np.testing.assert_array_equal(result.regret[:2], before.regret)
    assert (result.regret_counts.sum("regret_bin") == 5).all()
    assert result.regret_quantile_curve[0, -1] == pytest.approx(np.median(result.regret), rel=0.01)
