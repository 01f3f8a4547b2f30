"""Histories with seasons, trends, carry-over and controls, against the truth that made them."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import jblotto as jb
from experiments.histories import KINDS, NAMES, invent
from experiments.live import judged

CASES = Path(__file__).parents[1] / "cases"


def imported(path, names=NAMES, budget=1000, lot_size=50, **settings):
    live = jb.Live(budget=budget, lot_size=lot_size, names=names, **settings)
    live.import_history(path)
    return live


def test_the_season_is_not_credited_to_the_channel_that_follows_it():
    status = imported(CASES / "season.csv", "kites,flyers").status()
    assert (status.recommended, status.effects) == ([0, 1000], ["season"])
    assert status.season_lengths == [52.18]
    assert status.noise == pytest.approx(100, rel=0.2)


def test_with_carry_over_the_advice_and_its_figures_are_for_the_long_run():
    # Sales are 4,000 + 3 stock + 1.5 coupons, and the stock keeps 0.8 of itself.
    status = imported(CASES / "carry_over.csv", "murals,coupons").status()
    assert (status.recommended, status.carry_over) == ([1000, 0], [0.8, 0])
    assert status.expected == pytest.approx(7000, rel=0.05)
    assert status.marginal_returns == pytest.approx([3, 1.5], rel=0.35)
    assert status.gain90[0] < 1.5 * (1000 - status.current[0]) < status.gain90[1]


@pytest.mark.slow
def test_advice_stays_near_the_history_unless_that_is_lifted(caplog):
    live = imported(CASES / "tiny_channel.csv", "posters,trams,jingles", 100_000, 2000)
    assert live.status().recommended == pytest.approx([54_000, 46_000, 0], abs=2000)
    assert "near the highest spend so far on jingles" in caplog.text
    assert live.ask().allocation[2] == 0
    assert live.recommend(reach="unlimited")[2] > 2000
    live.set(reach=3)
    assert live.recommend()[2] == 2000


def test_a_budget_that_the_history_cannot_hold_is_spent_in_its_proportions(caplog):
    status = imported(CASES / "tiny_channel.csv", "posters,trams,jingles", 260_000, None).status()
    assert (sum(status.recommended), status.recommended[2] < 4_000) == (260_000, True)
    assert "cannot be spent within reach" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS[1:])
def test_intervals_hold_the_truth_and_the_claimed_shortfall_is_honest(kind):
    held, _, real, claimed = np.mean([judged(kind, seed) for seed in range(5)], axis=0)
    assert held >= 0.8
    assert real <= min(2 * claimed, 120)  # Modelling the spend alone falls short by 190 or more.


@pytest.mark.parametrize("kind", ["none", "trend", "carry-over"])
def test_the_effects_that_made_a_history_are_the_ones_named(kind, tmp_path):
    status = imported(invent(kind, 1).save(tmp_path / "past.csv")).status()
    assert status.effects == [kind] * (kind != "none")


def test_time_follows_the_dates_and_a_season_is_found_without_them(tmp_path):
    header, *rows = (CASES / "carry_over.csv").read_text().splitlines()
    (tmp_path / "newest.csv").write_text("\n".join([header, *rows[::-1]]))
    assert imported(tmp_path / "newest.csv", "murals,coupons").status().carry_over == [0.8, 0]
    undated = [row.partition(",")[2] for row in (CASES / "season.csv").read_text().splitlines()]
    (tmp_path / "undated.csv").write_text("\n".join(undated))
    status = imported(tmp_path / "undated.csv", "kites,flyers").status()
    assert status.season_lengths == pytest.approx([52], abs=1)


def test_a_control_may_be_missing_from_later_rounds(tmp_path, caplog):
    history, live = invent("control", 0), jb.Live(budget=1000, lot_size=50, names=NAMES)
    live.import_history(history.save(tmp_path / "past.csv"), controls=["demand"])
    # Rounds that lack the control are noisy, and neither wild nor allowed to steer.
    for demand in (2, -2):
        spend = [500 + 200 * demand, 50, 50]
        live.tell(reward=8000 + 700 * demand + history.response(spend), allocation=spend)
    live.tell(reward=8000 + history.response([0] * 3), allocation=[0] * 3, controls="Demand=100")
    status = live.status()
    assert (status.controls, status.outlier_rounds) == (["demand"], [])
    assert live.history[-1]["controls"] == {"demand": 100}
    assert history.response(history.best()) - history.response(status.recommended) < 50
    assert "2 rounds lack the control demand" in caplog.text


@pytest.mark.parametrize(
    ("column", "factor"), [("sales", 10), ("sales", 0), ("sales", 1e99), ("c", 1e4)]
)
def test_a_wild_number_is_named_and_does_not_steer(tmp_path, caplog, column, factor):
    history = invent("season", 0)
    clean = imported(history.save(tmp_path / "clean.csv")).status()
    history.columns[column][40] *= factor
    status = imported(history.save(tmp_path / "typo.csv")).status()
    assert (clean.outlier_rounds, status.outlier_rounds) == ([], [41])
    assert status.recommended == pytest.approx(clean.recommended, abs=50)
    assert "round 41 (2031-10-13)" in caplog.text
    assert "`round=41`" in caplog.text


def test_a_told_spend_of_a_billion_is_left_out_until_it_is_confirmed():
    live = jb.Live(troops=100, lot_size=5, battlefields=5)
    live.tell(reward=3, allocation=[100.00000000000001, 0, 0, 0, 0])
    live.tell(reward=5, allocation=[20] * 5)
    assert sum(live.ask().allocation) == 100
    before = live.recommend()
    live.tell(reward=4, allocation=[1e9, 0, 0, 0, 0])
    status = live.status()
    assert (status.outlier_rounds, status.recommended, status.confidence < 0.5) == (
        [3],
        before,
        True,
    )
    live.tell(reward=4, round=3)
    assert live.status().outlier_rounds == []


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(int(os.environ.get("JBLOTTO_FUZZ_TRIES", "12"))))
def test_any_odd_history_gives_a_split_of_the_budget_and_finite_figures(tmp_path, seed):
    rng = np.random.default_rng(seed)
    rounds = rng.choice([1, 2, 5, 17, 24, 60, 400])

    def column():
        ramp, noise = np.arange(rounds), rng.uniform(0, 1, rounds)
        shapes = [
            noise,
            noise,
            noise > 0.9,
            0 * ramp,
            ramp < 1,
            ramp,
            ramp % 2,
            1 + 0 * ramp,
            1 / noise,
        ]
        return shapes[rng.integers(len(shapes))] * 10.0 ** rng.choice([-200, -3, 2, 2, 2, 9, 100])

    a, b, c, z = (column() for _ in range(4))
    step = np.timedelta64(rng.choice([1, 1, 7, 30]), "D")
    days = np.datetime64("2031-01-01") + step * rng.permutation(rounds)
    rows = zip(days, a, b, c, z, rng.choice([column(), a + b, z, column() - a]), strict=True)
    path = tmp_path / "odd.csv"
    path.write_text("\n".join(["date,a,b,c,z,loss", *(",".join(map(str, row)) for row in rows)]))
    live = jb.Live(
        budget=100,
        lot_size=10,
        names=NAMES,
        effects=rng.choice(["auto", "trend,season,carry-over"]),
    )
    live.import_history(path, **{rng.choice(["controls", "ignore"]): "z"})
    status = live.status()
    assert (status.recommended is None) == bool(status.withheld)
    assert sum(status.recommended or [100]) == pytest.approx(100) == sum(live.ask().allocation)
    assert json.loads(json.dumps(status._asdict(), allow_nan=False))["rounds"] == rounds
