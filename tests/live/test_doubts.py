"""Histories that cannot support confident advice, and regular ones that get no note."""

import shlex
from pathlib import Path

import numpy as np
import pytest

import jblotto as jb

CASES = Path(__file__).parents[1] / "cases"
MONDAY, DAY = np.datetime64("2031-01-06"), np.timedelta64(1, "D")
WEEKS = MONDAY + 7 * DAY * np.arange(30)
MONTHS = np.arange("2031-01", "2033-07", dtype="datetime64[M]")
WEEKDAYS = np.busday_offset(MONDAY, np.arange(30))


def fresh(names="podcast,mail,web", **settings):
    return jb.Live(budget=1000, lot_size=50, names=names, **settings)


def imported(name, *names, **settings):
    live = fresh(*names, **settings)
    live.import_history(CASES / f"{name}.csv")
    return live


def rounds_of(live):
    return [(*entry["allocation"], entry["outcome"]) for entry in live.history]


@pytest.fixture
def table(tmp_path):
    """Write a history whose spends and sales are in proportion to each row's length."""

    def write(dates, lengths=1.0, change=lambda rows: None):
        rng = np.random.default_rng(0)
        spend = rng.uniform(100, 570, (len(dates), 3))
        sales = 3000 + np.sqrt(spend) @ [40, 30, 20] + rng.normal(0, 50, len(dates))
        rows = np.column_stack([spend, sales]) * np.reshape(lengths, (-1, 1))
        change(rows)
        rows = rows.round(2)
        lines = [",".join(map(str, [date, *row])) for date, row in zip(dates, rows, strict=True)]
        (tmp_path / "past.csv").write_text("\n".join(["date,podcast,mail,web,sales", *lines]))
        return tmp_path / "past.csv"

    return write


def test_an_untested_channel_is_named_and_tried_and_its_interval_holds_the_truth(caplog):
    live = imported("unused")
    low, high = np.transpose(live.status().interval90)
    assert (low <= [520, 330, 150]).all()
    assert (high >= [520, 330, 150]).all()
    assert "no spend on podcast" in caplog.text
    assert all(
        imported("unused", effects="none", seed=seed).ask().allocation[0] >= 150
        for seed in range(3)
    )
    caplog.clear()
    live.tell(reward=4800, allocation=live.ask().allocation)
    live.status()
    assert "untested" not in caplog.text


def test_a_channel_that_may_get_nothing_gets_no_trial():
    assert imported("unused", effects="none", most=[0, 1000, 1000]).ask().allocation[0] == 0


@pytest.mark.parametrize(
    ("limit", "named"),
    [
        ({"max_change": "30%"}, "cannot move under `max_change`, which holds podcast at 0"),
        ({"most": [100.005, 1000, 1000]}, "`most` binds on podcast,"),
        ({"least": [0, 0, 600]}, "`least` binds on web,"),
        ({"least": 10, "most": 990}, ""),
    ],
)
def test_a_limit_changes_no_interval_and_is_named_where_it_binds(limit, named, caplog):
    live = imported("paused", effects="none")
    caplog.clear()
    free, limited = live.status(), live.status(**limit)
    assert limited.interval90 == free.interval90
    assert (limited.expected_shortfall > free.expected_shortfall) == bool(named)
    assert (named in caplog.text, bool(caplog.text)) == (True, bool(named))


REGULAR = {
    "newest first": WEEKS[::-1],
    "ISO weeks": ["{}-W{:02}".format(*day.item().isocalendar()) for day in WEEKS + 280 * DAY],
    "a report a day late": WEEKS + DAY * (np.arange(30) % 7 == 3),
    "months": MONTHS,
    "ends of months": MONTHS.astype("datetime64[D]") - DAY,
    "half months": np.add.outer(
        MONTHS[:15].astype("datetime64[D]"), DAY * np.array([0, 14])
    ).ravel(),
    "4-4-5 weeks": MONDAY + 7 * DAY * np.cumsum([4, 4, 5] * 10),
    "weekdays": WEEKDAYS,
    "Mondays and Thursdays": np.busday_offset(MONDAY, np.arange(30), weekmask="Mon Thu"),
    "days with any time": [f"{MONDAY + day * DAY} {9 + day % 3 * 5}:30" for day in range(30)],
    "hours": np.datetime64("2031-01-06T00:00") + np.timedelta64(60, "m") * np.arange(30),
}


@pytest.mark.parametrize("calendar", REGULAR)
def test_a_regular_calendar_gets_no_note(table, calendar, caplog):
    live = fresh(effects="none")
    live.import_history(table(REGULAR[calendar]))
    assert (live.rounds, caplog.text) == (30, "")


@pytest.mark.parametrize(
    ("dates", "absent"),
    [
        (np.delete(WEEKS, [2, 3])[::-1], {2: 2}),
        (np.delete(MONTHS, 1), {1: 1}),
        (np.delete(WEEKDAYS, 5), {5: 1}),
        ([MONDAY + 2 * DAY, *WEEKS[1:]], {}),
    ],
)
def test_absent_periods_are_counted(table, dates, absent):
    live = fresh(effects="none")
    live.import_history(table(dates))
    assert {at: n for at, n in enumerate(live._analysis.series.absent) if n} == absent


def test_a_round_with_no_date_fills_a_gap(table):
    live = fresh(effects="none")
    live.import_history(table(WEEKS[:6]))
    live.tell(reward=4600, allocation=[300, 300, 300])  # It stands for the seventh week.
    live.import_history(table(WEEKS[[7, 8, 11]]))
    assert live._analysis.series.absent.tolist() == [0] * 9 + [2]


def test_weeks_that_turn_into_days_are_refused_in_one_table_or_in_two(table):
    with pytest.raises(jb.InputError, match="from 7 to 1 at 2032-01-05"):
        imported("mixed")
    live = fresh(effects="none")
    live.import_history(table(WEEKS[:12]))
    with pytest.raises(jb.InputError, match="from 7 to 1 at 2031-03-31"):
        live.import_history(table(WEEKS[12] + DAY * np.arange(2), 1 / 7))
    with pytest.raises(jb.InputError, match=r"from 7 to 3[01].* at 2031-04-01"):
        live.import_history(table(MONTHS[3:9], 4.3))
    with pytest.raises(jb.InputError, match="from 1 to 7 at 2031-01-06"):
        live.import_history(table(MONDAY - DAY * np.arange(1, 6), 1 / 7))
    assert live.rounds == 12


def test_a_state_that_holds_weeks_and_days_learns_from_the_days_alone(table, caplog):
    live = fresh(effects="none")
    live.import_history(table(WEEKS[:6]))
    for day in range(4):
        live.tell(reward=650 + day, allocation=[40, 50, 60], date=WEEKS[6] + day * DAY)
    status = live.status(budget=150)
    assert (status.rounds, status.expected) == (10, pytest.approx(650, rel=0.02))
    assert "from 7 to 1 at 2031-02-17" in caplog.text


def test_short_first_and_last_weeks_are_left_out_and_make_no_effect(caplog):
    status = imported("partial").status()
    assert (status.outlier_rounds, status.effects) == ([1, 52], [])
    assert caplog.text.count("only part of a period") == 4


def test_short_weeks_stay_out_when_a_later_table_continues_them(table):
    live = fresh(effects="none")
    live.import_history(table(WEEKS[:20], [3 / 7, *[1] * 18, 2 / 7]))
    live.import_history(table(WEEKS[20:]))
    assert live.status().outlier_rounds == [1, 20]


def test_a_last_week_that_merely_spent_nothing_is_kept(table):
    def paused(rows):
        rows[-1] = 0, 0, 0, 3000

    live = fresh()
    live.import_history(table(WEEKS, change=paused))
    assert live.status().outlier_rounds == []


def test_bursts_that_recur_and_move_the_outcome_are_real():
    status = imported("event", "mail,web,fair").status()
    assert (status.outlier_rounds, status.interval90[2][1]) == ([], 1000)


@pytest.mark.parametrize(("lift", "wild"), [(0, [6, 13, 21]), (2000, [21])])
def test_far_spends_that_the_outcome_does_not_follow_stay_wild(table, lift, wild):
    def slipped(rows):
        rows[[5, 12, 20], 0] = 30_000
        rows[[5, 12], 3] += lift

    live = fresh(effects="none")
    live.import_history(table(MONDAY + DAY * np.arange(60), change=slipped))
    assert live.status().outlier_rounds == wild


def test_rows_of_subtotals_are_no_bursts(table):
    live = fresh(effects="none")
    live.import_history(table(WEEKS[:28], 2 * [*[1] * 13, 30]))
    assert live.status().outlier_rounds == [14, 28]


def test_a_season_that_the_discount_forgets_withholds_the_advice_until_that_is_lifted():
    live = imported("seasonal", learner="thompson:discount=0.5")
    assert "`learner='thompson'`" in live.status().withheld[0]
    with pytest.raises(jb.InputError, match="cannot take over"):
        fresh(range=(0, 1)).set(learner="adaptive")
    live.set(learner="thompson")
    assert live.status() == imported("seasonal").status()


@pytest.mark.slow
def test_figures_far_outside_all_outcomes_are_withheld(table):
    live = jb.Live(budget=20_000, names="podcast,mail,web", effects="none", reach="unlimited")
    live.import_history(table(WEEKS))
    (reason,) = live.status().withheld
    assert live.status(budget=reason.split("`budget=")[1].rstrip("`")).expected < 5300


@pytest.mark.parametrize(
    ("name", "names", "flags", "rounds"),
    [
        (
            "blank_spend",
            "mail,web,poster",
            "",
            [(400, 600, 0, 5200), (550, 450, 0, 5310), (300, 400, 300, 5480), (500, 500, 0, 5270)],
        ),
        ("blank_spend_long", "mail,web", "--long campaign,cost", [(40, 0, 4), (45, 55, 6)]),
        (
            "blank_results",
            "mail,web",
            "--long 'Ad title,Money out (EUR)' --reward-column Orders",
            [(40, 60, 3), (45, 55, 0), (70, 30, 3)],
        ),
    ],
)
def test_a_blank_is_refused_with_the_flag_that_makes_it_zero(cli, name, names, flags, rounds):
    fresh(names).save("s.json")
    words = CASES / f"{name}.csv", *shlex.split(flags)
    assert "--blank-is-zero" in cli("live import s.json", *words).err
    assert cli("live import s.json --blank-is-zero", *words).status == 0
    assert rounds_of(jb.Live.load("s.json")) == rounds


@pytest.mark.parametrize("header", ["Ad title", "Ad's title", "Ad, or title"])
def test_the_suggested_flag_works_when_pasted_into_a_shell(cli, header):
    fresh("mail,web").save("s.json")
    text = (CASES / "blank_results.csv").read_text()
    Path("past.csv").write_text(text.replace("Ad title", f'"{header}"'))
    command = "live import s.json past.csv --reward-column Orders --blank-is-zero"
    assert cli(command, *shlex.split(cli(command).err.partition("as in ")[2])).status == 0
