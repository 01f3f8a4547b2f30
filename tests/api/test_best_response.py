import numpy as np
import pytest

import jblotto as jb
from tests.enumeration import allocations_of, blotto_loss

CASTLES = range(1, 11)


def test_best_response_equals_enumeration():
    rows, values = np.random.default_rng(0).integers(0, 4, (30, 4)), np.arange(1, 5) / 10
    losses = np.array(
        [[blotto_loss(each, [row], values) for row in rows] for each in allocations_of(5, 4)]
    )
    reply, best = jb.best_response(rows, troops=5, values=values), losses.mean(1).argmin()
    assert reply.allocation == allocations_of(5, 4)[best].tolist()
    assert reply.loss == pytest.approx(losses[best].mean())
    assert reply.win_rate == pytest.approx(
        np.mean((1 + np.sign((0.5 - losses[best]).round(9))) / 2)
    )


@pytest.mark.parametrize(
    ("name", "rows", "single", "in_tens"),
    [
        ("1", 1349, 0.368940, 0.455523),
        ("2", 902, 0.405745, 0.445082),
        ("4", 938, 0.416205, 0.483233),
    ],
)
def test_best_response_to_the_riddler_entries(data, name, rows, single, in_tens):
    replies = [
        jb.best_response(
            data / f"riddler/round-{name}.csv", troops=100, values=CASTLES, lot_size=lot
        )
        for lot in (1, 10)
    ]
    assert [(reply.rows, round(reply.loss, 6)) for reply in replies] == [
        (rows, single),
        (rows, in_tens),
    ]


@pytest.mark.long_run
def test_edge_learns_against_the_riddler_entries_in_lots(data):
    result = jb.simulate(
        troops=100,
        lot_size=10,
        battlefields=10,
        values=CASTLES,
        adversary=data / "riddler/round-1.csv",
        trials=8,
    )
    # A round's loss has a standard deviation below 0.2.
    assert result.best_loss.mean() == pytest.approx(0.455523, abs=4 * 0.2 / np.sqrt(8 * 10_000))
    assert set(result.recommended.sum("battlefield").to_numpy()) == {100}
    assert result.regret_curve[-1] - result.regret_curve[-31] < result.regret_curve[29]
