import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from experiments.harness import kept


@pytest.mark.long_run
def test_the_paper_runs_in_quick_mode(tmp_path):
    command = [sys.executable, "-m", "experiments.paper", "--quick", "--out", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    assert {path.stem for path in tmp_path.glob("*.png")} == {
        "graph",
        "times",
        "designs",
        "extreme",
        "appendix",
    }
    row = (tmp_path / "appendix.md").read_text().splitlines()[-1].replace(",", "").split("|")
    # The authors' two runs of 20,000 rounds had regrets of 1,492 and 1,503.
    np.testing.assert_allclose(float(row[4].split()[0]), 1_498, rtol=0.05)
    assert bool(row[5].strip()) == ("JBLOTTO_DATA" in os.environ)


@pytest.mark.thorough
def test_the_race_runs_in_quick_mode(tmp_path):
    command = [sys.executable, "-m", "experiments.race", "--quick", "--out", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    assert (tmp_path / "race.png").exists()
    assert "`uniform`, 0.16667" in (tmp_path / "race.md").read_text()  # Six paths, of rank 6.


@pytest.mark.thorough
def test_the_search_for_the_worst_opponent_runs_in_quick_mode(tmp_path):
    command = [sys.executable, "-m", "experiments.bounds", "--quick", "--only", "attack"]
    root = Path(__file__).parents[1]
    subprocess.run([*command, "--out", tmp_path], cwd=root, check=True, capture_output=True)
    flow_p, flow = (json.loads(each.read_text()) for each in sorted(tmp_path.glob("*.json")))
    assert 0 < flow_p["p95"] < flow_p["mean"] < 1
    assert 0 < flow["pseudo"] <= flow["mean"] + 1e-6


@pytest.mark.long_run
def test_the_large_games_run_in_quick_mode(tmp_path):
    command = [sys.executable, "-m", "experiments.batches", "--quick", "--out", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    assert (tmp_path / "batches.png").exists()
    mean, at_the_end, best = (tmp_path / "riddler.md").read_text().splitlines()[-1].split("|")[6:9]
    assert float(best) < float(at_the_end) < float(mean)


@pytest.mark.long_run
def test_semi_thompson_comes_near_the_true_prior_on_the_binomial_bridge(tmp_path):
    command = [sys.executable, "-m", "experiments.bridge", "--out", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    rows = [line.split("|") for line in (tmp_path / "bridge.md").read_text().splitlines()[2:5]]
    exact, ours, _ = (float(row[2].split("±")[0].replace(",", "")) for row in rows)
    assert ours < 1.3 * exact


def test_a_measurement_is_made_once(tmp_path):
    readings = iter([1, 2])
    assert [kept(tmp_path / "reading.json", next, readings) for _ in range(2)] == [1, 1]
