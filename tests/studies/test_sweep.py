import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.files.locks import locked
from jblotto.store.folder import Folder
from jblotto.store.ledger import Ledger

SHARED = {
    "troops": 2,
    "battlefields": 3,
    "learner": "flow",
    "rounds": 300,
    "trials": 6,
    "eta": 0.01,
}
STUDY = SHARED | {"grid": {"gamma": [0.1, 0.2]}}
CUT = {"block_size": 4, "chunk_rounds": 100, "save_seconds": 0}


def assert_same(cells, others):
    assert [cell.status for cell in cells] == ["finished"] * len(others)
    for cell, other in zip(cells, others, strict=True):
        xr.testing.assert_allclose(cell.load(), other.load(), rtol=1e-12)


@pytest.fixture(scope="module")
def left_alone(tmp_path_factory):
    return jb.sweep(STUDY, tmp_path_factory.mktemp("alone"), **CUT)


@pytest.fixture
def turns(monkeypatch):
    """Records each turn's block. `turns.after[n]` is called once n turns are in."""

    class Turns(list):
        pass

    seen, record = Turns(), Ledger.record
    seen.after = {}

    def watched(ledger, block):
        record(ledger, block)
        seen.append(block)
        seen.after.pop(len(seen), lambda: None)()

    monkeypatch.setattr(Ledger, "record", watched)
    return seen


def ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.slow
def test_a_cell_is_the_run_with_its_settings(left_alone):
    xr.testing.assert_allclose(left_alone[1].load(), jb.simulate(**SHARED, gamma=0.2, block_size=4))


@pytest.mark.slow
def test_a_grid_of_numbers_compiles_once(tmp_path, compilations):
    grid = {
        "gamma": [0.1, 0.3],
        "values": [[1, 2, 3], [3, 1, 1]],
        "exploration": ["uniform", "g-optimal"],
    }
    assert len(jb.sweep(SHARED | {"troops": 1, "grid": grid}, tmp_path)) == 8
    assert sum("advance_trials" in name for name in compilations) == 1


@pytest.mark.parametrize("stop", [1, 4, 7])
def test_a_stopped_sweep_goes_on_from_its_checkpoints(tmp_path, left_alone, turns, stop):
    turns.after[stop] = ctrl_c
    with pytest.raises(KeyboardInterrupt):
        jb.sweep(STUDY, tmp_path, **CUT)
    assert {cell.status for cell in jb.load_study(tmp_path)} != {"finished"}
    assert_same(jb.sweep(STUDY, tmp_path, **CUT), left_alone)
    assert len(turns) == 9  # Three blocks of three turns: none was played twice.
    assert not list((tmp_path / "checkpoints").iterdir())


def test_a_full_disk_loses_nothing(tmp_path, left_alone, turns, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as disk:
        turns.after[3] = lambda: disk.setattr("os.fsync", full)
        with pytest.raises(jb.InputError, match="No space"):
            jb.sweep(STUDY, tmp_path, **CUT)
    assert_same(jb.sweep(STUDY, tmp_path, **CUT), left_alone)


@pytest.mark.long_run
def test_a_sweep_that_is_killed_gives_the_same_numbers(tmp_path):
    study, cut = STUDY | {"rounds": 60_000}, CUT | {"chunk_rounds": 500}
    code = f"import jblotto; jblotto.sweep({study}, {str(tmp_path / 'killed')!r}, **{cut})"
    for moment in ("checkpoints/*.npz", "cells/*.nc"):
        with subprocess.Popen([sys.executable, "-c", code]) as process:
            while process.poll() is None and not list((tmp_path / "killed").glob(moment)):
                time.sleep(0.01)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    assert_same(
        jb.sweep(study, tmp_path / "killed", block_size=4),
        jb.sweep(study, tmp_path / "alone", block_size=4),
    )


def test_only_new_trials_and_cells_are_computed(tmp_path, left_alone, turns):
    jb.sweep(STUDY | {"trials": 4, "grid": {"gamma": [0.2]}}, tmp_path, block_size=4)
    turns.clear()
    assert_same(jb.sweep(STUDY, tmp_path, block_size=4), left_alone)
    assert sum(block.trials for block in turns if block.finished) == 6 + 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "piece", ["cells/*.nc", "checkpoints/*.npz", "designs/*.json", "study.json"]
)
def test_a_damaged_piece_is_named_and_computed_again(tmp_path, left_alone, turns, caplog, piece):
    turns.after[7] = ctrl_c
    with pytest.raises(KeyboardInterrupt):
        jb.sweep(STUDY, tmp_path, **CUT)
    path = next(tmp_path.glob(piece))
    path.write_bytes(path.read_bytes()[:-40])
    assert_same(jb.sweep(STUDY, tmp_path, **CUT), left_alone)
    assert path.name in caplog.text


def test_a_short_horizon_skips_its_cell_but_a_fault_stops_all_before_any_work(tmp_path):
    study = {key: SHARED[key] for key in ("troops", "battlefields", "learner", "trials")}
    short, long = jb.sweep(study | {"grid": {"rounds": [2, 300]}}, tmp_path / "skips", block_size=4)
    assert (short.status, long.status) == ("skipped", "finished")
    assert "needs at least" in short.reason
    with pytest.raises(jb.InputError, match=r"absent\.csv"):
        jb.sweep(study | {"grid": {"adversary": ["uniform", "absent.csv"]}}, tmp_path / "faulty")
    assert not (tmp_path / "faulty").exists()


def test_a_folder_of_another_study_or_in_use_is_refused_untouched(left_alone, tmp_path):
    root = left_alone[0].files[0].parents[1]
    before = {path: path.read_bytes() for path in root.rglob("*.*")}
    for change, message in (
        ({"seed": 1}, "seed 0"),
        ({"trials": 5}, "trials 6"),
        ({"grid": {"gamma": [0.1]}}, "gamma 0.2"),
    ):
        with pytest.raises(jb.InputError, match=f"different study.*{message}"):
            jb.sweep(STUDY | change, root)
    with locked(Folder(root).lock, root), pytest.raises(jb.InputError, match="in use"):
        jb.sweep(STUDY, root)
    assert before == {path: path.read_bytes() for path in root.rglob("*.*")}
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(jb.InputError, match=r"holds thesis\.tex"):
        jb.sweep(STUDY, tmp_path)


@pytest.mark.slow
def test_a_changed_input_file_makes_a_different_study(tmp_path):
    (tmp_path / "rows.csv").write_text("2,0,0\n0,1,1\n")
    (tmp_path / "study.toml").write_text(
        "troops = 2\nbattlefields = 3\nrounds = 9\nlearner = 'hedge'\nadversary = 'rows.csv'"
    )
    jb.sweep(tmp_path / "study.toml", tmp_path / "out")
    (tmp_path / "rows.csv").write_text("2,0,0\n1,0,1\n")
    with pytest.raises(jb.InputError, match="files that have since changed"):
        jb.sweep(tmp_path / "study.toml", tmp_path / "out")


@pytest.mark.slow
def test_two_dask_workers_give_the_same_trials_though_one_is_killed(tmp_path, left_alone, turns):
    from jblotto.studies.cluster import connected

    with connected(2, None) as client:
        victims = client.run(os.getpid)
        assert len(set(victims.values()) - {os.getpid()}) == 2
        turns.after[2] = lambda: os.kill(next(iter(victims.values())), signal.SIGKILL)
        assert_same(jb.sweep(STUDY, tmp_path, client=client, **CUT), left_alone)
    assert not turns.after


@pytest.mark.thorough
def test_a_scheduler_is_joined_by_its_address(tmp_path, left_alone):
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **loopback) as started:
        assert_same(
            jb.sweep(STUDY, tmp_path, scheduler=started.scheduler_address, **CUT), left_alone
        )


@pytest.mark.slow
def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr("jblotto.studies.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        with pytest.raises(jb.InputError, match="no Dask scheduler answered"):
            jb.sweep(STUDY, tmp_path, scheduler=f"tcp://127.0.0.1:{unanswered.getsockname()[1]}")


def test_paired_differences_name_what_differs(left_alone):
    first, second = (cell.load() for cell in left_alone)
    stranger = second.assign_attrs(settings=json.dumps(left_alone[1].settings | {"seed": 9}))
    (pair,) = jb.paired_differences([first, second, stranger])
    assert (pair["cell"], pair["baseline"], pair["differ"]) == (2, 1, {"gamma": [0.2, 0.1]})
    assert pair["difference"] == pytest.approx(
        np.mean(second.regret.to_numpy() - first.regret.to_numpy())
    )


def test_a_failed_cell_is_named_and_can_be_dropped(tmp_path, left_alone):
    study = {key: value for key, value in STUDY.items() if key != "eta"}
    with pytest.raises(jb.SolverError, match=r"eta 1e\+308.* failed in round"):
        jb.sweep(study | {"cases": [{"eta": 0.01}, {"eta": 1e308}]}, tmp_path, **CUT)
    assert_same(jb.sweep(STUDY, tmp_path, **CUT), left_alone)


def test_an_unfinished_cell_loads_even_if_the_sweep_has_moved_on(tmp_path):
    early = jb.sweep(STUDY | {"trials": 4}, tmp_path, block_size=4)
    jb.sweep(STUDY, tmp_path, block_size=4)
    assert early[0].load().sizes["trial"] == 6
