"""Histories as they are exported, and exported again."""

from pathlib import Path

import numpy as np
import pytest

import jblotto as jb
from jblotto.live.reading.dates import days_of

CASES = Path(__file__).parents[1] / "cases"


@pytest.fixture
def live():
    return jb.Live(budget=200, lot_size=10, names="kites,flyers")


@pytest.fixture
def table(tmp_path):
    def write(*rows, header="date,kites,flyers,sales"):
        (tmp_path / "past.csv").write_text("\n".join([header, *rows]))
        return tmp_path / "past.csv"

    return write


def rounds_of(live):
    return [(*entry["allocation"], entry["outcome"]) for entry in live.history]


def test_long_format_is_read_as_its_refusal_advises(live):
    with pytest.raises(jb.InputError, match="`long='campaign,spend'`"):
        live.import_history(CASES / "long_format.csv")
    live.import_history(CASES / "long_format.csv", long="campaign,spend")
    assert rounds_of(live) == [(120.5, 80.25, 910), (60, 140.75, 840), (170.1, 30.4, 830)]


def test_long_rows_are_summed_and_an_absent_channel_spent_nothing(live, table):
    rows = ["2031-03-03,kites,0.1,5", "3 Mar 2031,Kites,0.2,6", "2031-03-04,flyers,9,7"]
    live.import_history(table(*rows, header="date,channel,cost,sales"), long=["channel", "cost"])
    assert rounds_of(live) == [(0.3, 0, 11), (0, 9, 7)]
    with pytest.raises(jb.InputError, match="did you mean 'kites'"):
        live.import_history(table("2031-03-05,kite,1,1", header="date,c,s,sales"), long="c,s")


def test_a_days_outcome_that_is_repeated_in_its_long_rows_counts_once(live, table):
    rows = [f"2031-03-0{day},{name},{day},{day}0" for day in (1, 2) for name in live.names]
    live.import_history(table(*rows, header="date,channel,cost,sales"), long="channel,cost")
    assert rounds_of(live) == [(1, 1, 10), (2, 2, 20)]


def test_regions_are_refused_until_they_are_summed_or_their_dates_are_ignored(live):
    with pytest.raises(jb.InputError, match=r"`sum_by_date`.*`ignore='date'`"):
        live.import_history(CASES / "panel.csv")
    live.import_history(CASES / "panel.csv", sum_by_date=True)
    assert rounds_of(live) == [(570, 430, 7900), (350, 655, 7650)]
    other = jb.Live(budget=200, names="kites,flyers")
    assert other.import_history(CASES / "panel.csv", ignore="date") == 4


def test_a_restated_day_is_a_correction_that_an_old_export_does_not_undo(live, caplog):
    live.import_history(CASES / "restated_first.csv")
    assert live.import_history(CASES / "restated.csv") == 1
    assert rounds_of(live)[2:] == [(100, 100, 955), (40, 160, 870)]
    assert "2031-03-05, round 3" in caplog.text
    with pytest.raises(jb.InputError, match="imported already"):
        live.import_history(CASES / "restated_first.csv")


@pytest.mark.parametrize("dates", [["2031-03-03", "2031-03-04"], ["", ""]])
@pytest.mark.parametrize("fix", [{}, {"allocation": [7, 8]}, {"date": "2031-04-01"}])
def test_importing_again_restores_no_row_that_was_corrected(live, table, dates, fix):
    path = table(f"{dates[0]},1,2,30", f"{dates[1]},3,4,50")
    live.import_history(path)
    live.tell(round=1, reward=31, **fix)
    with pytest.raises(jb.InputError, match="imported already"):
        live.import_history(path)


@pytest.mark.parametrize(
    "text",
    [
        *("2031-03-25", "2031/3/25", "20310325", "25/03/2031", "3/25/31", "25.3.2031", "47932"),
        *("25 Mar 2031", "March 25th, 2031", "25-Mar-31", "Tue, 25 Mar 2031", "2031-W13-2"),
        *("2031-03-25T00:00:00", "2031-03-25 00:00:00+01:00", "3/25/2031 12:00 AM"),
    ],
)
def test_one_day_has_many_spellings(text):
    assert days_of([text]) == ["2031-03-25"]


@pytest.mark.parametrize("text", ["monday", "week 3", "12", "March 5", "2031-02-30", "03/04/2031"])
def test_what_names_no_one_day_stays_text(text):
    assert days_of([text]) == [None]


def test_day_against_month_is_settled_by_the_column_or_by_the_user(live, table):
    assert days_of(["03/04/2031", "13/04/2031"]) == ["2031-04-03", "2031-04-13"]
    path = table("03/04/2031,1,2,30", "04/04/2031,3,4,50")
    with pytest.raises(jb.InputError, match="`dates='day-first'`"):
        live.import_history(path)
    assert live.import_history(path, dates="day-first") == 2
    assert live.import_history(table("2031-04-03,1,2,33", "4 April 2031,3,4,50")) == 0
    assert rounds_of(live) == [(1, 2, 33), (3, 4, 50)]
    with pytest.raises(jb.InputError, match="no date with the month first"):
        live.import_history(table("13/04/2031,1,2,3"), dates="month-first")


def test_a_label_that_comes_round_again_is_a_new_round(live, table):
    live.import_history(table("week 1,1,2,30"))
    assert live.import_history(table("week 1,5,6,70")) == 1


def test_the_finest_column_of_dates_is_the_date(live, table):
    rows = [f"2031-03,2031-03-0{day},{day},2,30" for day in (1, 8)]
    for part in (rows[:1], rows):
        live.import_history(table(*part, header="month,date,kites,flyers,sales"))
    assert [entry["date"] for entry in live.history] == ["2031-03-01", "2031-03-08"]


@pytest.mark.parametrize(
    "dates",
    [
        ["24-01-29", "24-01-30", "24-01-31", "24-02-01"],
        ["Jan 8-14, 2024", "Jan 15-21, 2024", "Jan 22-28, 2024", "Jan 1-7, 2025"],
        ["2024-12", "2024-13", "2025-01", "2024-11"],
        ["Q3 2024", "Q4 2024", "Q1 2025", "Q2 2025"],
        ["week 9", "week 10", "week 11", "week 12"],
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_dates_that_stay_text_still_order_the_rounds(live, table, dates, step, caplog):
    live.import_history(table(*[f'"{date}",{at},2,{at}' for at, date in enumerate(dates)][::step]))
    assert live.fit().outcomes.tolist() == [0, 1, 2, 3]
    assert "stay text" in caplog.text


def test_a_round_that_comes_back_in_another_form_is_not_counted_twice(live, table):
    live.tell(reward="1,030", allocation=[1, 2])
    live.import_history(table("02/03/2031,1,2,1030", "03/03/2031,3,4,50"), dates="day-first")
    with pytest.raises(jb.InputError, match="imported already"):
        live.import_history(table("2031-03-02,1,2,1030", "2031-03-03,3,4,50"))
    assert [entry["day"] for entry in live.history] == ["2031-03-02", "2031-03-03"]


def test_a_corrected_control_stays_and_a_restated_spend_comes_through(live, table):
    header = "date,kites,flyers,price,sales"
    live.import_history(table("2031-03-03,1,2,999,30", header=header), controls="price")
    live.tell(round=1, reward=31, controls={"price": 9.99})
    with pytest.raises(jb.InputError, match="imported already"):
        live.import_history(table("2031-03-03,1,2,999,30", header=header))
    live.import_history(table("2031-03-03,5,6,30"))
    assert (rounds_of(live), live.history[0]["controls"]) == ([(5, 6, 30)], {"price": 9.99})


def test_a_proposal_from_before_an_import_is_brought_within_reach(live, table):
    assert max(live.ask().allocation) > 110
    live.import_history(table("2031-03-03,88,1,30", "2031-03-04,1,88,40"))
    assert max(live.ask().allocation) <= 110


@pytest.mark.parametrize("wild", [0, 20_000])
def test_a_wild_outcome_is_left_out_of_a_short_history(live, table, wild):
    outcomes = [2000, 2100, wild, 1950, 2050, 1900]
    live.import_history(table(*(f",{30 * at},90,{each}" for at, each in enumerate(outcomes))))
    assert live.status().outlier_rounds == [3]


@pytest.mark.parametrize("campaigns", [("kites", "kites", "flyers"), 2 * ("kites", "flyers")])
def test_a_days_outcome_counts_once_however_many_rows_each_channel_has(live, table, campaigns):
    rows = [f"2031-03-0{day},{name},1,{day}0" for day in (1, 2) for name in campaigns]
    live.import_history(table(*rows, header="date,channel,cost,sales"), long="channel,cost")
    assert [entry["outcome"] for entry in live.history] == [10, 20]


def test_the_outcomes_column_is_remembered(live, table):
    header, rows = "date,kites,flyers,sales,margin", ["2031-03-03,1,2,90,9", "2031-03-04,3,4,80,8"]
    live.import_history(table(rows[0], header=header), reward_column="margin")
    live.import_history(table(*rows, header=header))
    assert rounds_of(live) == [(1, 2, 9), (3, 4, 8)]
    with pytest.raises(jb.InputError, match=r"no column 'margin'.*`reward_column`"):
        live.import_history(table("2031-03-05,5,6,70"))


@pytest.mark.parametrize(
    ("header", "parts", "day"),
    [
        ("year,week", "51", "2031-12-15"),
        ("Year,Month,Week No", "12,W51", "2031-12-15"),
        ("year,month", "3", "2031-03-01"),
        ("year,month", "March", "2031-03-01"),
        ("year,month,day", "3,5", "2031-03-05"),
    ],
)
def test_a_date_may_be_spread_over_columns(live, table, header, parts, day):
    for year in (2030, 2031):
        path = table(f"{year},{parts},1,2,{year}", header=f"{header},kites,flyers,sales")
        assert live.import_history(path) == 1
    assert live.history[1].get("day", live.history[1]["date"]) == day


def test_a_date_in_doubt_that_may_restate_a_day_must_be_settled(live, table):
    live.import_history(table("2031-03-03,1,2,30", "2031-03-04,3,4,50"))
    path = table("03/03/2031,1,2,30", "04/03/2031,3,4,55")
    with pytest.raises(jb.InputError, match="can be read in two ways"):
        live.import_history(path)
    live.import_history(path, dates="day-first")
    assert rounds_of(live) == [(1, 2, 30), (3, 4, 55)]


@pytest.mark.parametrize("times", [("", " 23:59:59"), (" 23:59:59", "")])
def test_a_time_that_all_days_share_makes_no_new_days(live, table, times):
    for time, last in zip(times, (50, 55), strict=True):
        live.import_history(table(f"2031-03-03{time},1,2,30", f"2031-03-04{time},3,4,{last}"))
    assert rounds_of(live) == [(1, 2, 30), (3, 4, 55)]
    with pytest.raises(jb.InputError, match=r"`round=2` to correct .* `round=3` to add"):
        live.tell(reward=1, allocation=[5, 6], date=f"4 March 2031{times[0]}")


def test_an_export_corrects_the_rounded_figures_that_were_told(live, table):
    live.tell(reward=900, allocation="1,000;100")
    live.tell(reward=800, allocation=[50, 150])
    path = table("2031-03-03,1000.2,99.8,901.5", "2031-03-04,50,150,805", "2031-03-05,50,150,700")
    assert live.import_history(path) == 1
    assert rounds_of(live) == [(1000.2, 99.8, 901.5), (50, 150, 805), (50, 150, 700)]
    with pytest.raises(jb.InputError, match="imported already"):
        live.import_history(path)


def test_an_old_export_restores_no_control_that_a_later_one_corrected(live, table):
    header = "date,kites,flyers,price,sales"
    for price in (8, 80):
        live.import_history(table(f"2031-03-03,1,2,{price},30", header=header), controls="price")
    with pytest.raises(jb.InputError, match="imported already"):
        live.import_history(table("2031-03-03,1,2,8,30", header=header))
    assert live.history[0]["controls"] == {"price": 80}


@pytest.mark.parametrize("typo", [999, 0.0999])
def test_a_wild_control_is_named_and_moves_no_prediction(live, table, typo, caplog):
    draws = np.random.default_rng(0)
    kites, price = draws.uniform(0, 200, 40), draws.uniform(9, 11, 40)
    sales = 5_000 + 3 * kites - 300 * price + draws.normal(0, 10, 40)
    truth, price[7] = 5_600 - 300 * price.mean(), typo
    rows = [f"{a},{200 - a},{b},{c}" for a, b, c in zip(kites, price, sales, strict=True)]
    live.import_history(table(*rows, header="kites,flyers,price,sales"), controls="price")
    status = live.status()
    assert (status.outlier_rounds, status.expected) == ([8], pytest.approx(truth, abs=30))
    assert f"round 8 has price at {typo}" in caplog.text


def test_later_days_in_doubt_are_new_rounds_though_one_reading_is_in_the_history(live, table):
    live.import_history(table("04/01/2031,1,2,30", "31/03/2031,1,2,50"))
    assert live.import_history(table("01/04/2031,1,2,70")) == 1
