from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jblotto as jb
from jblotto.files.studies import read_study
from jblotto.tables import sheets
from jblotto.tables.allocations import Wanted, read_allocations
from jblotto.tables.losses import read_losses
from jblotto.tables.networks import read_edges
from jblotto.tables.numbers import to_number

ROWS = [[5, 2.5, 2.5], [0, 7, 3], [4, 4, 2], [1, 0, 9], [6, 3, 1], [2, 2, 6]]
CLEAN = "Nörd,Mid,South\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def each_line(text, change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(text.splitlines()))


SAVINGS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "blank rows": lambda text: ("\n" + text.replace("\n", "\n,,\n\n")).encode(),
    "title": lambda text: f"Report, March\n\nmade by hand\n{text}".encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "capital header": lambda text: each_line(
        text, lambda n, line: line if n else line.upper()
    ).encode(),
    "no header": lambda text: text.split("\n", 1)[1].encode(),
    "comments": lambda text: each_line(
        text, lambda n, line: line + (',"one, 2\n""three"""' if n else ",why")
    ).encode(),
    "id": lambda text: each_line(text, lambda n, line: f"{n or 'ID'},{line}").encode(),
    "footnote": lambda text: f"{text}Source: our own books\n".encode(),
    "fence": lambda text: f"```csv\n{text}```\n".encode(),
    "sep line": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("save", SAVINGS.values(), ids=SAVINGS)
def test_every_kind_of_table_reads_as_the_clean_file_does(saved, save):
    np.testing.assert_array_equal(read_allocations(saved(save(CLEAN)), Wanted()).rows, ROWS)

    history = each_line(
        CLEAN, lambda n, line: f"2026-01-0{n},{line},{n * n - 3.5}" if n else f"date,{line},profit"
    )
    live = jb.Live(budget=10, names="Nörd,Mid,South")
    live.import_history(
        saved(save(history)), reward_column="5" if save is SAVINGS["no header"] else None
    )
    assert [entry["allocation"] for entry in live.history] == ROWS
    assert [entry["outcome"] for entry in live.history] == [n * n - 3.5 for n in range(1, 7)]
    assert live.history[-1]["date"] == "2026-01-06"

    edges = read_edges(saved(save("from,to,name\ns,a,Nörd\na,t,Mid\ns,t,South\n")), "s", "t")
    assert edges[:2] == ([("s", "a"), ("a", "t"), ("s", "t")], ["Nörd", "Mid", "South"])
    np.testing.assert_array_equal(read_losses(saved(save(CLEAN)), edges, np.ones(3, bool)), ROWS)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    "extra",
    [lambda n: n + 100, lambda n: 10, lambda n: 20260100 + 3 * n, lambda n: 1000 + n**3],
    ids=["count", "total", "date", "id"],
)
def test_an_id_date_or_total_is_never_a_battlefield(saved, caplog, header, extra):
    text = each_line(CLEAN, lambda n, line: f"{line},{extra(n) if n else 'other'}")
    path = saved(text if header else text.split("\n", 1)[1])
    np.testing.assert_array_equal(read_allocations(path, Wanted()).rows, ROWS)
    assert "ignored column 4" in caplog.text
    with pytest.raises(jb.InputError, match="`columns`"):
        read_allocations(path, Wanted(4))
    assert read_allocations(path, Wanted(4, columns=["1", "2", "3", "4"])).rows.shape == (6, 4)


def test_a_battlefield_that_happens_to_count_up_is_kept(saved):
    rows = [[n, 5 - n] for n in range(6)]
    assert (
        read_allocations(saved("".join(f"{a},{b}\n" for a, b in rows)), Wanted()).rows.tolist()
        == rows
    )


def test_a_workbook_reads_as_its_csv_does(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Title"], [], ["a", "b", "c"], *ROWS, ["Total", None, None]]:
        book.active.append([None, *row])
    book.save(tmp_path / "book.xlsx")
    np.testing.assert_array_equal(read_allocations(tmp_path / "book.xlsx", Wanted()).rows, ROWS)
    book.create_sheet("more").append([7, 3])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(jb.InputError, match="several sheets"):
        read_allocations(tmp_path / "book.xlsx", Wanted())
    assert read_allocations(f"{tmp_path}/book.xlsx#more", Wanted()).rows.tolist() == [[7, 3]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("4,4,2", "4,x,2"), r"row 4, column 2 \('Mid'\): 'x' is not a finite number"),
        (CLEAN.replace("4,4,2", "4,,2"), "row 4, column 2 .* empty"),
        (CLEAN.replace("4,4,2", "4,4"), "row 4, column 3"),
        (CLEAN.replace("4,4,2", "4,4,nan"), "row 4, column 3"),
        (CLEAN.replace("4,4,2", "4,4,-2"), "row 4, column 3 .* negative"),
        (CLEAN.replace("2.5,2.5", "2,5,2,5"), "row 2, column 4.* past the last header"),
        (CLEAN.replace("4,4,2", '4,"4,2'), "row 4.*quote"),
        (CLEAN + "18,18.5,23.5\n", "row 8: it is the sum"),
        ("1,x,3\n1,2,3\n2,2,2\n", "row 1, column 2"),
        ("a;b\n950;1.200\n800;700\n", "row 2, column 2 .*`decimal="),
        ("a,b,note\n1,2,\n1,200,3,\n", "row 3, column 3.*more cells"),
        ("a,b\n30%,70%\n", "percentage"),
        ("a,b\n", "no (rows|two columns)"),
        ("\n\n", "empty"),
        ("", "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81" + bytes(range(256)), "is an image"),
        (bytes(range(256)), "not text"),
        (CLEAN.encode("utf-16-le"), "UTF-16 with a byte-order mark; save it as UTF-8"),
        (b"PK\x03\x04 and no more", "not a workbook"),
    ],
)
def test_a_fault_is_named_with_its_place(saved, text, message):
    with pytest.raises(jb.InputError, match=message):
        read_allocations(saved(text), Wanted())


def test_a_table_past_the_limit_is_refused(saved, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_CELLS", 10)
    with pytest.raises(jb.InputError, match="past the limit of 10"):
        read_allocations(saved(CLEAN), Wanted())


@given(st.integers(-(10**12), 10**12))
def test_grouped_numbers_read_back_under_either_mark(cents):
    text = f"{cents / 100:,.2f}"
    assert (
        to_number(f"${text}", ".")
        == to_number(text.translate(str.maketrans(",.", ".,")) + " €", ",")
        == cents / 100
    )


def test_loss_columns_are_found_by_name_or_arrow_in_any_order(saved):
    edges = read_edges(saved("Source,Target,Name\ns,a,up\na,t,\ns,x,dead\n"), "s", "t")
    losses = read_losses(saved("round,A -> T,UP\n1,5,7\n"), edges, np.array([True, True, False]))
    assert losses.tolist() == [[7, 5, 0]]
    with pytest.raises(jb.InputError, match="no column for the edge 'dead'"):
        read_losses(saved("a->t,up\n5,7\n"), edges, np.ones(3, bool))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_gets_the_same_care(saved, encoding):
    assert read_study(saved("names = [“Nörd”]\r\ntroops =\u00a03\r\n".encode(encoding))) == {
        "names": ["Nörd"],
        "troops": 3,
    }


def test_a_node_in_another_case_is_the_same_unless_the_file_tells_them_apart(saved):
    assert read_edges(saved("from,to\nHome,a\nhome,b\nHome,c\n"), "home", "c").pairs[1] == (
        "Home",
        "b",
    )
    assert read_edges(saved("from,to\ns,a\ns,A\na,t\nA,t\n"), "s", "t").pairs[:2] == [
        ("s", "a"),
        ("s", "A"),
    ]


@pytest.mark.parametrize(
    "text", ["-12.5", "(12.5)", "12.5-", "\N{MINUS SIGN}12.5", "-１２．５", "-1250%", "-$12.50"]
)
def test_a_negative_number_in_any_dress(text):
    assert to_number(text, ".") == -12.5


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n7,3\n2,7\n4,6\n",
        "id,1,2\n1,7,3\n2,2,7\n3,4,6\n",
        "day,a,b\nTotal,13,16\nMo,7,3\nTu,2,7\nSubtotal,9,10\nWe,4,6\n",
    ],
)
def test_numbered_headers_and_subtotals_are_not_data(saved, text):
    assert read_allocations(saved(text), Wanted()).rows.tolist() == [[7, 3], [2, 7], [4, 6]]


def test_an_id_is_found_though_one_row_misses_the_budget(saved):
    text = "who,north,south\n104,7,3\n87,2,7\n230,4,6\n5,5,5\n61,1,9\n"
    assert read_allocations(saved(text), Wanted(troops=10)).names == ["north", "south"]


def test_a_history_has_one_decimal_mark_and_no_guessed_outcome(saved):
    live = jb.Live(budget=2000, battlefields=2)
    live.import_history(saved("a;b;profit\n1.200;800;17.900,50\n"))
    assert live.history == [{"allocation": [1200, 800], "outcome": 17900.5}]
    with pytest.raises(jb.InputError, match="could be the reward or a battlefield"):
        jb.Live(budget=9, battlefields=3).import_history(saved("ads,sales,help,result\n1,2,4,9\n"))


PLANS = [[6, 3, 1, 0], [2, 2, 3, 3], [0, 5, 0, 5]]


def test_a_tournament_is_read_from_its_packed_column():
    reply = jb.best_response(Path(__file__).parents[1] / "cases/packed_strategy.csv", troops=10)
    assert (len(reply.allocation), reply.loss) == (4, pytest.approx(5 / 12))


@pytest.mark.parametrize(
    "packing",
    [
        '"[[{}, {}], [{}, {}]]"',
        '"({}, {}, {}, {})"',
        "[{}, {}, {}, {}]",
        "[{} {} {} {}]",
        "{}-{}-{}-{}",
        '"{},{},{},{}"',
        '"[np.int64({}), np.int64({}), np.int64({}), np.int64({})]"',
    ],
)
@pytest.mark.parametrize(
    ("header", "line"),
    [("won,plan,lost\n", "410,{},160"), ("name,plan\n", "Team,{}"), ("", "{},410,160")],
)
def test_a_list_in_any_dress_beside_any_columns(saved, packing, header, line):
    text = header + "".join(line.format(packing.format(*plan)) + "\n" for plan in PLANS)
    assert read_allocations(saved(text), Wanted(troops=10)).rows.tolist() == PLANS


def test_a_score_is_no_packed_plan_and_a_short_list_is_named(saved):
    assert read_allocations(saved("a,b,record\n4,6,3-1-0\n"), Wanted()).names == ["a", "b"]
    with pytest.raises(jb.InputError, match=r"row 4, .* not a list of 2"):
        read_allocations(saved("plan,won\n[4 6],1\n[5 5],2\n[1 2 7],3\n"), Wanted())


def test_totals_far_from_the_budget_are_noted(saved, caplog):
    read_allocations(saved(CLEAN), Wanted(troops=10))
    assert not caplog.text
    read_allocations(saved("won,lost\n410,160\n350,205\n"), Wanted(troops=10))
    assert "2 of 2 rows total 555 to 570, far from the budget of 10" in caplog.text


@pytest.mark.parametrize(("row", "factor"), [(".33 .33 .33", "10"), ("45 35 20", "0.1")])
def test_rows_that_total_1_or_100_are_refused_as_shares(saved, row, factor):
    with pytest.raises(jb.InputError, match=f"shares; multiply them by {factor},"):
        read_allocations(saved(f"{row}\n" * 2), Wanted(troops=10))


@pytest.mark.parametrize(("row", "troops"), [("0 1 0", 10), ("45 35 20", 90), (".5 .2 .3", 1)])
def test_other_budgets_are_no_shares(saved, row, troops):
    assert len(read_allocations(saved(f"{row}\n" * 2), Wanted(troops=troops)).rows) == 2


@pytest.mark.parametrize(
    ("last", "rows"),
    [
        ("Mean Machine,3,3,4", 3),
        ("Total,3,3,4", 3),
        ("Total Recall,5,5,0\nBob,5,5,0", 4),
        ("Sum of all,5,8,7", 2),
        ("Mean,2.5,4,3.5", 2),
    ],
)
def test_a_row_is_a_total_only_if_its_figures_are_one(saved, last, rows):
    text = "name,a,b,c\nAlpha,5,3,2\nBeta,0,5,5\n"
    assert len(read_allocations(saved(text + last), Wanted()).rows) == rows
    with pytest.raises(jb.InputError, match="no total of the other rows"):
        read_allocations(saved(text + "Total,9,12,11"), Wanted())


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("comment", ["# Spring, no ties", "# 5,5", '# a;b;"c', '"# x, y",', "#x,y"])
def test_a_comment_is_a_comment_anywhere(saved, comment, place):
    lines = ["a,b", "4,6", "2,8"]
    lines.insert(place, comment)
    read = read_allocations(saved("\n".join(lines)), Wanted())
    assert (read.rows.tolist(), read.names) == ([[4, 6], [2, 8]], ["a", "b"])


@pytest.mark.parametrize(
    "text", ["#,a,b\n7,4,6\n9,2,8", 'a,b,c\n4,6,"x\n# y"\n2,8,z', "w,a,b\n#x,4,6\n#2,2,8"]
)
def test_other_hashes_are_no_comments(saved, text):
    assert read_allocations(saved(text), Wanted()).rows.tolist() == [[4, 6], [2, 8]]


@pytest.mark.parametrize("delimiter", ";,\t")
def test_the_budget_settles_a_mark_in_doubt(saved, delimiter):
    path = saved("a b\n1.200 1.800\n2.500 1.000\n".replace(" ", delimiter))
    assert read_allocations(path, Wanted(troops=3000)).rows[0].tolist() == [1200, 1800]
    assert read_allocations(path, Wanted(troops=3)).rows[0].tolist() == [1.2, 1.8]
    if delimiter != ",":
        with pytest.raises(jb.InputError, match="`decimal="):
            read_allocations(path, Wanted(troops=100))


def test_numbers_of_any_length_are_read_exactly(saved):
    rng = np.random.default_rng(0)
    rows = rng.random((3000, 4)) * rng.choice([0, 1, 1e-200], (3000, 4))
    text = "who,a,b,c,d\n" + "".join(f"x,{','.join(map(str, row))}\n" for row in rows)
    np.testing.assert_array_equal(read_allocations(saved(text), Wanted()).rows, rows)


def test_a_very_long_cell_is_read(saved):
    text = f'a,b,why\n4,6,"{"words, " * 30_000}"\n'
    assert read_allocations(saved(text), Wanted()).rows.tolist() == [[4, 6]]


def test_tiny_numbers_are_not_taken_for_a_row_of_sums(saved):
    text = "a,b\n" + "1e-300,3e-300\n2e-300,1e-300\n" * 3
    assert read_allocations(saved(text), Wanted()).rows[-1].tolist() == [2e-300, 1e-300]


@pytest.mark.parametrize(
    "text", ["4 €;6 €\n2 €;8 €\n", "4 €,6 €\n2 €,8 €\n", "Report,March\na b\n4 6\n2 8\n"]
)
def test_a_space_is_the_delimiter_only_where_no_other_mark_is(saved, text):
    text += text[text.rindex("\n", 0, -1) + 1 :] * 8
    assert read_allocations(saved(text), Wanted()).rows[:2].tolist() == [[4, 6], [2, 8]]


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("entry,won_pct,lost_pct\n", '"[{}, {}, {}, {}]",7,3'),
        ("name,Your plan (must sum to 10)\n", '"Team, first",[{}, {}, {}, {}]'),
        ("name,a,b,c,d,record\n", "Team,{},{},{},{},6-3-1"),
        ("", "({}, {}, {}, {})"),
        ("", "Team: array([{}, {}, {}, {}]) so far"),
        ("", "1. [{}, {}, {}, {}] 55.5"),
        ("", "[{},0; {},0; {},0; {},0]"),
    ],
)
def test_the_plan_is_found_among_scores_and_words(saved, header, line):
    text = header + "".join(line.format(*plan) + "\n" for plan in PLANS)
    assert read_allocations(saved(text), Wanted(troops=10)).rows.tolist() == PLANS


def test_a_bad_first_list_is_no_header_and_brackets_in_names_stay(saved):
    with pytest.raises(jb.InputError, match="row 1, "):
        read_allocations(saved("[6, 5, -1]\n[2, 2, 6]\n[0, 5, 5]\n"), Wanted())
    assert read_allocations(saved("x[1],y (2 3)\n4,6\n"), Wanted()).names == ["x[1]", "y (2 3)"]
