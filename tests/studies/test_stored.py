"""The study folders that release 0.2.0 (commit 7dcd6cb) wrote open, and go on where they ended."""

import hashlib
import io
import json
import platform
import shutil
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jblotto as jb

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[1] / "samples"
PLUGIN_REGRETS = [[6.309073724007559, 6.18147448015123], [1.603497164461249, 0.08317580340264552]]
EDGE_REGRETS = [27.826086956521806, 25.86956521739134]
EDGE_STUDY = {
    "troops": 2,
    "battlefields": 3,
    "values": [5, 7, 11],
    "learner": "edge",
    "exploration": "uniform",
    "dtype": "float64",
    "rounds": 400,
    "trials": 2,
}


def copy_of(sample, tmp_path):
    return shutil.copytree(SAMPLES / sample, tmp_path / "study")


def ids_in(folder):
    return [cell["id"] for cell in json.loads((folder / "study.json").read_text())["cells"]]


def test_a_study_of_a_plugins_classes_opens_whole_without_the_plugin(tmp_path):
    cells = jb.load_study(copy_of("study-plugin-v1", tmp_path))
    assert [(cell.status, cell.trials_done) for cell in cells] == [("finished", 2)] * 2
    results = [cell.load() for cell in cells]
    np.testing.assert_allclose([result.regret for result in results], PLUGIN_REGRETS)
    assert jb.tidy(results)["learner.rate"].tolist() == [0.1, 0.1, 2, 2]
    digest = hashlib.sha256((SAMPLES / "plugin_v1.py").read_bytes()).hexdigest()
    for cell in cells:
        assert cell.settings["plugins"] == {"plugin_v1.py": digest}
        classes = {each["class"] for each in cell.settings["objects"].values()}
        assert classes == {"Leader", "Coins", "Squared"}


def test_a_study_of_a_plugins_classes_gains_trials_under_the_same_ids(tmp_path, monkeypatch):
    folder = copy_of("study-plugin-v1", tmp_path)
    shutil.copy(SAMPLES / "plugin_v1.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    study = tomllib.loads((SAMPLES / "study-plugin-v1.toml").read_text()) | {"trials": 4}
    ids, stored = ids_in(folder), [cell.load() for cell in jb.load_study(folder)]

    jb.sweep(study, folder, plugin="plugin_v1.py")
    assert ids_in(folder) == ids
    for cell, before in zip(jb.load_study(folder), stored, strict=True):
        assert (cell.status, cell.trials_done) == ("finished", 4)
        for name in ("regret", "mean_loss", "best_loss", "recommended"):
            xr.testing.assert_equal(cell.load()[name].isel(trial=[0, 1]), before[name])


def restamp(checkpoint):
    """Give a checkpoint this jblotto's version, credit its rounds to "stored", and describe it."""
    with np.load(checkpoint) as stored:
        arrays = dict(stored)
    about = json.loads(arrays["about"].item()) | {"jblotto_version": jb.__version__}
    about["software"] = list((dict(about["software"]) | {"jblotto_version": "stored"}).items())
    np.savez(buffer := io.BytesIO(), **arrays | {"about": np.array(json.dumps(about))})
    cell, first, *_ = checkpoint.name.split(".")
    digest = hashlib.sha256(buffer.getvalue()).hexdigest()[:12]
    checkpoint.unlink()
    checkpoint.with_name(f"{cell}.{first}.{digest}.npz").write_bytes(buffer.getvalue())
    return about


def test_a_checkpoint_goes_on_to_the_regrets_of_an_uninterrupted_run(tmp_path):
    folder = copy_of("study-checkpoint-v1", tmp_path)
    ids, (checkpoint,) = ids_in(folder), folder.glob("checkpoints/*.npz")
    about = restamp(checkpoint)
    assert 0 < about["done"] < EDGE_STUDY["rounds"]
    assert [cell.status for cell in jb.load_study(folder)] == ["pending"]

    (cell,) = jb.sweep(EDGE_STUDY, folder, block_size=2)
    result = cell.load()
    assert ids_in(folder) == ids
    np.testing.assert_allclose(result.regret, EDGE_REGRETS)
    xr.testing.assert_allclose(result, jb.simulate(**EDGE_STUDY, block_size=2))
    assert not list(folder.glob("checkpoints/*.npz"))

    # A result names all the software that played its rounds, so it shows what was taken up.
    here = {name: version(name) for name in ("jax", "jaxlib", "numpy")}
    here["python"] = platform.python_version()
    fits = all(about[f"{name}_version"] == each for name, each in here.items())
    assert ("stored" in result.attrs["jblotto_version"]) == fits
