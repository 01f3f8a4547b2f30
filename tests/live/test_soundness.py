"""A history that breaks the model is repaired, refused, or kept with its advice withheld."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jblotto as jb
from experiments.histories import NAMES, invent

CASES = Path(__file__).parents[1] / "cases"

pytestmark = pytest.mark.usefixtures("cli")  # It gives each test an empty folder.


def weekly(kind="none", seed=0, rounds=104):
    table = pd.DataFrame(invent(kind, seed, rounds).columns).round(2)
    return table.set_index(pd.date_range("2031-01-06", periods=rounds, freq="7D", name="date"))


def fresh(**settings):
    return jb.Live(budget=1000, lot_size=50, names=NAMES, **settings)


def imported(table, live=None, **options):
    table.to_csv("past.csv")
    live = live or fresh()
    live.import_history("past.csv", **options)
    return live


def stored(table, version=2, **entry):
    """Write a table as an earlier release would have imported it, with no check."""
    settings = {"troops": 1000, "lot_size": 50, "names": NAMES}
    history = [
        {"allocation": [row.a, row.b, row.c], "outcome": row.sales, "date": str(row.Index)[:10]}
        | entry
        for row in table.itertuples()
    ]
    state = {"format": "jblotto-live", "format_version": version, "settings": settings}
    state |= {"kind": "reward", "history": history} | ({"imported": True} if version > 1 else {})
    Path("old.json").write_text(json.dumps(state))
    return jb.Live.load("old.json")


def assert_same_advice(live, other):
    one, two = live.status(), other.status()
    assert (one.recommended, one.effects) == (two.recommended, two.effects)
    assert one.expected == pytest.approx(two.expected, rel=1e-4)


@pytest.mark.parametrize("as_text", [False, True])
def test_a_confounder_is_refused_and_changes_nothing_until_it_is_named(cli, as_text):
    table = weekly("control")
    if as_text:
        table["demand"] = pd.cut(table.demand, 4, labels=list("wxyz"))
    table.to_csv("past.csv")
    fresh().save("s.json")
    before, refusal = Path("s.json").read_text(), cli("live import s.json past.csv").err
    assert Path("s.json").read_text() == before
    remedy = re.search(r"--controls \w+", refusal)[0]
    assert cli(f"live import s.json past.csv {remedy}").status == 0
    assert jb.Live.load("s.json").status().controls == ["demand"]


def test_an_ignored_column_stays_ignored():
    table = weekly("control")
    live = imported(table[60:], imported(table[:60], ignore="demand"))
    assert_same_advice(live, imported(table.drop(columns="demand")))
    assert "demand" not in json.dumps(live.history)


def test_a_confounder_is_found_though_no_one_table_could_show_it():
    table = weekly("control")
    live = imported(table[:12])
    with pytest.raises(jb.InputError, match="`controls='demand'`"):
        imported(table[12:60], live)
    assert_same_advice(
        imported(table[12:], live, controls="demand"), imported(table, controls="demand")
    )


def test_the_only_evenly_spaced_reading_of_the_dates_is_taken():
    table = weekly("carry-over", rounds=60)
    table.index = pd.date_range("2026-01-01", periods=60, freq="MS", name="date")
    right, written = imported(table), table.set_index(table.index.strftime("%d/%m/%Y"))[::-1]
    for live in (imported(written), stored(written, 1), stored(written, day=None)):
        assert live.status().carry_over == right.status().carry_over is not None
    with pytest.raises(jb.InputError, match="can be read in two ways"):
        imported(written[:12])


@pytest.mark.parametrize("dated_by", ["min", "max"])
def test_split_weeks_are_joined_even_across_tables(dated_by):
    days = weekly(rounds=61).asfreq("D", method="ffill")[:-1] / 7
    parts = ((days.index.day_of_week == 0) | days.index.is_month_start).cumsum()
    dates = days.index.to_series().groupby(parts).agg(dated_by)
    split = days.groupby(parts).sum().set_index(pd.Index(dates, name="date"))
    live = imported(split.loc["2031-07-01":], imported(split.loc[:"2031-06-30"]))
    assert live.rounds == len(split) > 70
    np.testing.assert_allclose(live.fit().outcomes, weekly(rounds=61).sales[:60])


@pytest.mark.parametrize("were_paused", [False, True])
def test_a_stock_passes_through_absent_periods_as_if_their_rows_were_there(were_paused):
    table, is_there = weekly(rounds=40), np.arange(40) % 9 < 6
    series = imported(table[is_there])._analysis.series
    mean, stocks = table.b[is_there].mean(), []
    for spend in table.b.where(is_there, 0 if were_paused else mean):
        stocks.append(0.8 * [mean, *stocks][-1] + 0.2 * spend)
    stock = series.stock(1, 0.8, were_paused=were_paused)
    np.testing.assert_allclose(stock, np.array(stocks)[is_there])


@pytest.mark.parametrize("were_paused", [False, True])
def test_the_outcomes_say_whether_absent_periods_were_pauses(were_paused):
    table, is_there = weekly(rounds=156), np.arange(156) % 12 < 7
    stock = table.b.where(is_there | (not were_paused), 0).ewm(alpha=0.2, adjust=False).mean()
    live = imported(table.assign(sales=table.sales + 5 * stock)[is_there])
    assert live._analysis.effects.were_paused == were_paused


def test_a_short_history_gives_no_advice_until_more_rounds_have_come(cli):
    table = weekly(rounds=17)
    imported(table[:15]).save("s.json")
    status = cli("live status s.json --json --plot status.png")
    assert (status.status, status.json["recommended"], status.json["gain"]) == (0, None, None)
    assert "no advice" in cli("live status s.json").out
    assert "only explores" in cli("live ask s.json").err
    with pytest.raises(jb.InputError, match=r"1 more round$"):
        jb.Live.load("s.json").recommend()
    assert sum(imported(table, jb.Live.load("s.json")).recommend()) == 1000


def test_a_proposal_that_only_explores_does_not_depend_on_the_outcomes():
    table = weekly(rounds=15)
    assert imported(table).ask() == imported(table.assign(sales=table.sales.values[::-1])).ask()


def test_spend_that_follows_a_trend_needs_a_longer_history():
    assert "too short" in imported(weekly("trend", rounds=24)).status().withheld[0]
    assert imported(weekly("trend", rounds=40)).status().withheld is None


def test_a_state_of_format_1_gets_the_effects_that_its_data_support():
    assert (
        stored(table := weekly("trend", 1), 1).status()
        == imported(table, jb.Live(troops=1000, lot_size=50, names=NAMES)).status()
    )


def test_a_model_that_leaves_out_an_evident_effect_gives_no_advice(cli):
    imported(table := weekly("season"), fresh(effects="none")).save("s.json")
    assert "use `live set` with --effects auto" in cli("live status s.json").err
    cli("live set s.json --effects auto")
    assert_same_advice(jb.Live.load("s.json"), imported(table))


def test_a_stored_state_of_regions_takes_rounds_and_is_mended_in_place():
    regions = pd.concat([0.75 * weekly(), 0.25 * weekly()]).sort_index()
    live = stored(regions)
    assert "`sum_by_date`" in live.status().withheld[0]
    with pytest.raises(jb.InputError, match="2 rounds on 2031-01-06"):
        imported(weekly()[:1], live)
    assert_same_advice(imported(regions, live, sum_by_date=True), imported(weekly()))
    live = stored(regions)
    live.tell(reward=9000, allocation=live.ask().allocation)
    assert (live.rounds, live.status().recommended) == (209, None)


def test_a_mistyped_year_is_refused_in_a_table_and_mended_in_a_state(cli):
    table = weekly(rounds=30)
    typo = table.rename(index={table.index[4]: pd.Timestamp("2013-02-03")})
    with pytest.raises(jb.InputError, match="2013-02-03 is far from all the others"):
        imported(typo)
    stored(typo)
    remedy = shlex.split(cli("live status old.json").err.split("tell ")[1])[:4]
    assert cli("live tell old.json --date 2031-02-03", *remedy).status == 0
    assert_same_advice(jb.Live.load("old.json"), imported(table))


def test_a_round_after_a_pause_is_no_mistake():
    live = imported(weekly(rounds=30))
    live.tell(reward=10_000, allocation=[300, 300, 400], date="2031-12-01")
    assert live.status().withheld is None


def test_periods_of_many_lengths_are_refused_only_if_the_figures_follow_them():
    table, days = weekly(rounds=40), np.random.default_rng(0).integers(5, 13, 40)
    table.index = pd.Index(np.datetime64("2031-01-01") + days.cumsum().astype("m8[D]"), name="date")
    assert imported(table).status().withheld is None
    with pytest.raises(jb.InputError, match="periods"):
        imported(table.mul(days / 8, axis=0))


def spends(live):
    return [entry["allocation"] for entry in live.history]


def test_later_tables_are_read_by_the_first_ones_headers():
    live = jb.Live(budget=3000, battlefields=2)
    live.import_history(CASES / "thousands.csv")
    live.save("s.json")
    live = jb.Live.load("s.json")
    live.import_history(CASES / "swapped.csv")
    assert spends(live) == [[1200, 1800], [1500, 1500], [2000, 1000], [2550, 450]]
    Path("other.csv").write_text("date,radio,print,profit\n2026-02-02,1000,2000,9000")
    with pytest.raises(jb.InputError, match="no columns named search, tv"):
        live.import_history("other.csv")
    assert live.import_history("other.csv", columns="print,radio") == 1


def test_a_table_that_contradicts_the_history_must_restate_it():
    live = jb.Live(budget=3000, battlefields=2)
    live.import_history(CASES / "north.csv")
    with pytest.raises(jb.InputError, match=r"contradicts 3 .*`restate`"):
        live.import_history(CASES / "south.csv")
    assert spends(live)[0] == [1200, 1800]
    assert live.import_history(CASES / "south.csv", restate=True) == 0
    assert spends(live)[0] == [120, 80]
    live.import_history(CASES / "north.csv", restate=True)
    assert spends(live)[0] == [1200, 1800]


def test_late_conversions_need_no_flag():
    table = weekly()
    assert imported(table[-6:].assign(sales=1.2 * table.sales), imported(table[:-1])).rounds == 104


def test_ignoring_the_dates_cannot_double_a_dated_history():
    live = imported(table := weekly(rounds=20))
    with pytest.raises(jb.InputError, match="imported already"):
        imported(table, live, ignore="date")


def test_a_confounder_is_found_under_a_header_that_could_be_bookkeeping():
    table = weekly("control").rename(columns={"demand": "total demand"})
    with pytest.raises(jb.InputError, match="`controls='total demand'`"):
        imported(table)
    sound = weekly().assign(id=range(104), total=lambda own: own.a + own.b + own.c)
    assert_same_advice(imported(sound), imported(weekly()))


def test_regions_in_a_few_weeks_or_under_labels_are_a_fault_too():
    table = weekly()
    few = pd.concat([table[:-5], table[-5:] / 2, table[-5:] / 2]).sort_index()
    labelled = table.set_index(pd.Index([f"week {at}" for at in range(104)]))
    for history in (few, labelled.iloc[np.arange(208) // 2] / 2):
        assert "`sum_by_date`" in stored(history).status().withheld[0]
