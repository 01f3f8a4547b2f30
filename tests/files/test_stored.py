"""What a release stored must open in every later one. The samples never change."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.files.disk import write_bytes

SAMPLES = Path(__file__).parents[1] / "samples"
GRAPH = jb.blotto_graph(troops=2, battlefields=4)


def test_designs_of_format_1_open_for_their_own_graph_only():
    assert jb.load_design(SAMPLES / "design-v1.json", GRAPH).max_leverage == pytest.approx(
        GRAPH.rank, rel=1e-5
    )
    assert jb.load_design(
        SAMPLES / "design-paths-v1.json", GRAPH
    ).smallest_eigenvalue == pytest.approx(0.145692, rel=1e-5)
    with pytest.raises(jb.InputError, match="another graph"):
        jb.load_design(
            SAMPLES / "design-v1.json", jb.blotto_graph(troops=4, battlefields=4, lot_size=2)
        )


def test_a_result_of_format_1_opens_here_and_in_plain_xarray():
    result = jb.load_result(SAMPLES / "result-v1.nc")
    xr.testing.assert_equal(result, xr.load_dataset(SAMPLES / "result-v1.nc"))
    assert (result.troops, result.adversary, result.sizes["trial"]) == (2, "extreme-strong", 3)
    np.testing.assert_allclose(result.best_loss, 0.03)


def test_a_study_of_format_1_opens_and_needs_no_more_work(tmp_path, compilations):
    shutil.copytree(SAMPLES / "study-v1", tmp_path / "study")
    cells = jb.sweep(SAMPLES / "study-v1.toml", tmp_path / "study")
    assert [cell.status for cell in cells] == ["skipped", "finished"]
    assert not [name for name in compilations if "trials" in name]
    np.testing.assert_allclose(cells[1].load().best_loss, 0.03)


@pytest.mark.parametrize("sample", ["thompson-v1", "flow-v1", "money-v2", "headers-v3"])
def test_a_live_state_of_each_format_opens_whole(sample):
    path = SAMPLES / f"live-{sample}.json"
    live, stored = jb.Live.load(path), json.loads(path.read_text())
    assert live.history == stored["history"]
    assert live.ask().allocation == stored["pending"]
    status = live.status()  # An imported history that is this short gives no advice.
    assert (
        "too short" in status.withheld[0] if stored.get("imported") else sum(live.recommend()) == 6
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "upgrade jblotto"),
        ({"format": "other"}, "not a jblotto design"),
        ({"graph": 3}, "damaged"),
        ({"log_weights": [0, 1]}, "18 edges"),
    ],
)
def test_a_later_or_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "design.json").write_text(
        json.dumps(json.loads((SAMPLES / "design-v1.json").read_text()) | change)
    )
    with pytest.raises(jb.InputError, match=message):
        jb.load_design(tmp_path / "design.json", GRAPH)


def test_a_truncated_result_is_refused(tmp_path):
    (tmp_path / "cut.nc").write_bytes((SAMPLES / "result-v1.nc").read_bytes()[:9000])
    with pytest.raises(jb.InputError, match="damaged"):
        jb.load_result(tmp_path / "cut.nc")


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    write_bytes(tmp_path / "file", b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(jb.InputError, match="No space"):
        write_bytes(tmp_path / "file", b"new")
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("file", b"old")]


def test_a_rename_is_followed_by_a_sync_of_its_folder(tmp_path, monkeypatch):
    synced = []
    file = tmp_path / "file"
    monkeypatch.setattr("os.fsync", lambda fd: synced.append((os.fstat(fd).st_ino, file.exists())))
    write_bytes(file, b"new")
    assert synced == [(file.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


def test_an_equilibrium_of_format_1_opens_with_its_value():
    found = jb.load_equilibrium(SAMPLES / "equilibrium-v1.json")
    assert (found.value, found.exploitability) == pytest.approx((0.575, 0), abs=1e-9)


def test_a_write_removes_what_killed_writes_of_that_file_left_and_nothing_else(tmp_path):
    others = [".b[1].nc.0123abcd.partial", ".a[1].nc.notes.partial", "a[1].nc.0123abcd.partial"]
    for name in (".a[1].nc.0123abcd.partial", *others):
        (tmp_path / name).touch()
    write_bytes(tmp_path / "a[1].nc", b"new")
    assert {path.name for path in tmp_path.iterdir()} == {"a[1].nc", *others}


def test_a_write_that_another_takes_for_a_leftover_is_made_again(tmp_path, monkeypatch):
    def overtaken(descriptor):
        monkeypatch.undo()
        write_bytes(tmp_path / "file", b"quick")

    monkeypatch.setattr(os, "fsync", overtaken)
    write_bytes(tmp_path / "file", b"slow")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"slow"]
