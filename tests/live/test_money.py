"""Budgets and limits as people write them."""

from decimal import Decimal
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import jblotto as jb
from jblotto.live.money import amount, amounts
from jblotto.live.purse import Purse
from jblotto.live.splits import best_splits, losses_at

CASES = Path(__file__).parents[1] / "cases"


def total(allocation):
    return sum(Decimal(str(each)) for each in allocation)


@pytest.mark.parametrize(
    "text", ["1250.5", "1,250.50", "1.250,50", "1 250,50", "1'250.50", "$1,250.50", "1_250.5"]
)
def test_an_amount_is_read_as_it_is_written(text):
    assert amount("budget", text) == 1250.5


@pytest.mark.parametrize(
    ("text", "channels", "read"),
    [
        ("1,000", 2, [1000]),
        ("100,250", 2, [100, 250]),
        ("12,500", 3, [12_500]),
        ("1,000;2,500.50", 2, [1000, 2500.5]),
        ("0.5,0,20", 3, [0.5, 0, 20]),
    ],
)
def test_limits_tell_grouped_thousands_from_lists(text, channels, read):
    assert amounts("most", text, channels, 20_000) == read


def test_an_amount_in_doubt_is_refused_with_both_its_spellings():
    with pytest.raises(jb.InputError, match=r"write 10000 or 10\.0000"):
        jb.Live(budget="10.000", battlefields=2)
    with pytest.raises(jb.InputError, match="write 1200 or '1;200'"):
        jb.Live(budget=3000, battlefields=2, least="1,200")


def test_a_budget_of_one_is_split_in_tenths():
    live = jb.Live(budget=1, lot_size=0.1, names="kites,flyers", effects="none")
    live.import_history(CASES / "fractions.csv")
    assert live.recommend() == [0.5, 0.5]


def test_proposals_add_up_exactly_within_limits_that_are_no_whole_lots(cli):
    made = cli(
        "live new s.json --budget 1,000.37 --names a,b,c --least 12.34,0,333 --most 333.99 --json"
    )
    assert made.json["lot_size"] == 25
    for budget in ("1000.37", "777.77"):
        allocation = cli(f"live ask s.json --budget {budget} --json").json["allocation"]
        assert total(allocation) == Decimal(budget)
        assert (np.greater_equal(allocation, [12.34, 0, 333]).all(), max(allocation) <= 333.99) == (
            1,
            1,
        )
        assert cli(f"live tell s.json --reward {budget}").status == 0


@pytest.mark.slow
def test_a_learner_with_no_model_spends_money_in_whole_lots(tmp_path):
    live = jb.Live(budget="99.90", battlefields=2, learner="adaptive", range=(0, 1))
    live.ask()
    live.save(tmp_path / "s.json")
    live = jb.Live.load(tmp_path / "s.json")
    live.tell(loss=0.5)
    assert (live.lot_size, total(live.recommend())) == (9.99, Decimal("99.9"))


def test_the_best_split_between_lots_is_near_the_best_of_all_splits():
    rng = np.random.default_rng(0)
    tables = -rng.uniform(1, 3, (50, 3, 1)) * np.sqrt(np.arange(11))
    purse = Purse(97, 10, (3, 0, 14), (41, 97, 58), is_money=False)
    splits = best_splits(purse, tables)
    every = np.array([(a, 97 - a - c, c) for a, c in product(range(3, 42), range(14, 59))])
    every = every[every[:, 1] >= 0]
    least = np.min([losses_at(tables, split / 10).sum(1) for split in every], axis=0)
    assert all(map(purse.holds, splits.tolist()))
    assert (splits.sum(1) == 97).all()
    assert (losses_at(tables, splits / 10).sum(1) - least).mean() < 1e-3 * abs(least).mean()


def test_status_takes_limits_and_a_largest_change_and_keeps_none_of_them(cli):
    cli("live new s.json --budget 1000 --lot-size 50 --names murals,coupons")
    cli("live import s.json", CASES / "carry_over.csv")
    cli("live tell s.json --reward 6100 --allocation 410,590")
    before = Path("s.json").read_text()
    for flags, murals in (
        ("--max-change 30%", 533),
        ("--most 812.5", 812.5),
        ("--least 0,260", 740),
    ):
        assert cli(f"live status s.json {flags} --json").json["recommended"][0] == murals
    assert Path("s.json").read_text() == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("new t.json --names a,b", "either --budget"),
        ("new t.json --names a,b --budget 5 --troops 5", "either --budget"),
        ("new t.json --names a,b --budget lots", "such as 1,250.50"),
        ("new t.json --names a,b --budget 100 --most 49.99", "room for 99.98"),
        ("new t.json --names a,b,c --budget 9000 --most 1,000,2,000,7,0", "semicolons"),
        ("new t.json --names a,b --budget 100 --lot-size 0", "--lot-size must lie"),
        ("new t.json --names a,b --budget 100 --effects seasons", "did you mean 'season'"),
        ("new t.json --names a,b --troops 100 --lot-size 0.5", "--lot-size"),
        ("status s.json --max-change 30", "such as 30%"),
        ("status s.json --max-change 30%", "none yet"),
        ("status s.json --least 60", "asks for 120"),
        ("status s.json --reach 0.5", "--reach"),
        ("ask s.json --budget 100.01", "at most the 100"),
        ("tell s.json --reward 1e308 --allocation 1,1", "outside the range"),
        ("tell s.json --reward 1 --allocation 1e308,1", "at most 1e+150"),
    ],
)
def test_what_cannot_be_spent_is_refused(cli, command, message):
    cli("live new s.json --names a,b --budget 100")
    ended = cli(f"live {command}")
    assert (ended.status, message in ended.err) == (2, True), ended.err
