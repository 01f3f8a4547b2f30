"""The readers of results give what xarray gives."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.files.migration import current_attributes
from jblotto.files.results import read_excerpt
from jblotto.results.datasets import summary_of

TESTS = Path(__file__).parents[1]
SAMPLE = TESTS / "samples/result-v1.nc"


def assert_read_as_by_xarray(path):
    ours, theirs = jb.load_result(path), xr.load_dataset(path)
    theirs.attrs = current_attributes(theirs.attrs)
    xr.testing.assert_identical(ours, theirs)
    assert list(ours.data_vars) == list(theirs.data_vars)
    assert dict(ours.dtypes) == dict(theirs.dtypes)
    assert list(map(type, ours.attrs.values())) == list(map(type, theirs.attrs.values()))


@pytest.mark.parametrize("path", sorted(TESTS.rglob("*.nc")), ids=lambda path: path.name)
def test_the_excerpt_of_a_stored_result_has_the_same_summary(path):
    assert_read_as_by_xarray(path)
    assert summary_of(read_excerpt(path)) == summary_of(jb.load_result(path))


@pytest.mark.slow
def test_routes_keep_their_names_and_a_single_trial_its_axis(tmp_path):
    graph = jb.dag([("ö", "b"), ("b", "c"), ("ö", "c")], source="ö", sink="c")
    run = {"graph": graph, "losses": np.eye(3), "learner": "hedge", "rounds": 3, "trials": 1}
    result = jb.simulate(**run, out=tmp_path / "run.nc")
    assert_read_as_by_xarray(tmp_path / "run.nc")
    assert summary_of(read_excerpt(tmp_path / "run.nc")) == summary_of(result)


@pytest.mark.parametrize(
    ("added", "encoding"),
    [
        ({"is_large": ("few", [True, False])}, {}),
        ({"when": np.datetime64("2026-01-01", "ns")}, {}),
        ({"gaps": ("few", [1.0, np.nan])}, {"gaps": {"_FillValue": -9.0}}),
        ({}, {"regret": {"dtype": "int32", "scale_factor": 1e-3, "_FillValue": -1}}),
    ],
)
def test_a_result_that_a_user_has_added_to_or_packed_is_decoded(tmp_path, added, encoding):
    result = xr.load_dataset(SAMPLE).drop_encoding().assign(added)
    result.to_netcdf(tmp_path / "own.nc", engine="h5netcdf", encoding=encoding)
    assert_read_as_by_xarray(tmp_path / "own.nc")


@pytest.mark.thorough
def test_showing_a_study_loads_neither_jax_nor_xarray():
    command = [sys.executable, "-X", "importtime", "-m", "jblotto", "show"]
    ended = subprocess.run([*command, TESTS / "samples/study-v1"], capture_output=True, check=True)
    assert b"regret" in ended.stdout
    assert not {b"jax", b"xarray"} & {line.split()[-1] for line in ended.stderr.splitlines()}
