"""A column of counts or probabilities is used or refused, and never dropped."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import jblotto as jb

CASES = Path(__file__).parents[1] / "cases"
ROWS, COUNTS = [[6, 0, 0], [0, 3, 3], [1, 2, 3]], [18, 1, 1]
GAME = {"troops": 6, "values": [5, 2, 2]}


@pytest.mark.parametrize("payoff", ["sum", "majority"])
def test_weights_equal_repeated_rows(payoff):
    repeated = jb.best_response(np.repeat(ROWS, COUNTS, axis=0), **GAME, payoff=payoff)
    for given, weights in ((CASES / "weighted.csv", "probability"), (ROWS, COUNTS)):
        reply = jb.best_response(given, **GAME, weights=weights, payoff=payoff)
        assert reply.allocation == repeated.allocation
        assert (reply.loss, reply.win_rate) == pytest.approx((repeated.loss, repeated.win_rate))


@pytest.mark.parametrize("flags", ["", "--values 5,2,2"])
@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("a,b,c,count\n", "{},{},{},{count}"),
        ("Anzahl,a,b,c\n", "{count},{},{},{}"),
        ("a,b,c,p\n", "{},{},{},{chance}"),
        ("", "{},{},{},{count}"),
        ("plan,n\n", "{}-{}-{},{count}"),
    ],
)
def test_both_remedies_of_a_refusal_work(cli, header, line, flags):
    lines = [line.format(*row, count=n, chance=n / 20) for row, n in zip(ROWS, COUNTS, strict=True)]
    Path("plans.csv").write_text(header + "\n".join(lines))
    command = f"best-response plans.csv --troops 6 --json {flags}"
    remedies = cli(command).err.partition("use it with ")[2].split(", or leave it out with ")
    for remedy, weights in zip(remedies, (COUNTS, None), strict=True):
        right = jb.best_response(
            ROWS, troops=6, values=(flags and GAME["values"]) or None, weights=weights
        )
        assert cli(command, *shlex.split(remedy)).json["loss"] == pytest.approx(right.loss)


@pytest.mark.parametrize("header", ["n", "players", "number", "Anzahl"])
def test_leading_counts_that_all_differ_are_no_ids(tmp_path, header):
    rows = ["50,6,0,0", "21,0,3,3", "12,1,2,3", "7,2,2,2", "3,4,1,1"]
    (tmp_path / "plans.csv").write_text("\n".join([f"{header},a,b,c", *rows]))
    with pytest.raises(jb.InputError, match=f"`weights='{header}'`"):
        jb.best_response(tmp_path / "plans.csv", troops=6)


def test_a_battlefield_may_have_the_name_of_weights(tmp_path):
    (tmp_path / "plans.csv").write_text("Park,Chance,Rail\n1,2,3\n4,1,1")
    assert len(jb.best_response(tmp_path / "plans.csv", troops=6).names) == 3


def test_equal_counts_need_no_choice():
    assert jb.best_response(CASES / "commented.csv", troops=4).rows == 3


@pytest.mark.parametrize("weights", [[1, -1, 1], [0, 0, 0], [1, 2], "count", [1, np.nan, 1]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(jb.InputError, match="weights must be 3 numbers"):
        jb.best_response(ROWS, troops=6, weights=weights)


def test_replay_draws_rows_by_their_weights():
    game = {"troops": 6, "battlefields": 3, "learner": "hedge"}
    with pytest.raises(jb.InputError, match="`adversary='replay:file=") as refusal:
        jb.prepare(**game, adversary=str(CASES / "weighted.csv"))
    pasted = str(refusal.value).split("'")[3]
    (opponent,) = jb.prepare(**game, adversary=pasted)[1].adversaries
    np.testing.assert_allclose(opponent.probabilities, [0.9, 0.05, 0.05])
    with pytest.raises(jb.InputError, match="drop order=file"):
        jb.prepare(**game, adversary=f"{pasted},order=file")
