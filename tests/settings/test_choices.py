import pytest
from hypothesis import given
from hypothesis import strategies as st

import jblotto as jb
from jblotto.settings.choices import Catalogue, as_text
from jblotto.settings.study import cells_of


@pytest.mark.parametrize(
    ("given", "name", "options"),
    [
        ("uniform:troops=5", "uniform", {"troops": 5}),
        ("Extreme-Strong: prize=2, epsilon=0.1", "extreme-strong", {"prize": 2, "epsilon": 0.1}),
        ("a (1).csv", "replay", {"file": "a (1).csv", "order": "random"}),
        ("old/a,b.csv", "replay", {"file": "old/a,b.csv", "order": "random"}),
        (r"C:\data\x.csv", "replay", {"file": r"C:\data\x.csv", "order": "random"}),
        ({"name": "fixed", "allocation": [1, 0, 2]}, "fixed", {"allocation": (1, 0, 2)}),
        (
            {"name": "learner", "learner": "flow", "troops": 8},
            "learner",
            {"name": "flow", "troops": 8, "exploration": "g-optimal"},
        ),
        (
            {
                "name": "switching",
                "rules": [[3, 0], "uniform:troops=2", {"file": "a/b.csv"}],
                "at": [5, "50%"],
            },
            "switching",
            {
                "rules": ("3-0", "uniform(troops=2)", "replay(file=a/b.csv,order=random)"),
                "at": ("5", "50%"),
            },
        ),
    ],
)
def test_an_opponent_is_text_a_file_or_a_table(given, name, options):
    choice = Catalogue().opponent(as_text(given))
    assert (choice.record.name, choice.options) == (name, options)


@pytest.mark.slow
@given(st.text(min_size=1))
def test_any_file_name_survives_a_table(name):
    assert Catalogue().opponent(as_text({"file": name})).options["file"] == name


def test_a_study_is_its_cases_times_its_grid():
    cells = cells_of(
        {
            "Trials": 3,
            "grid": {"rounds": [10, 20], "lot-size": [1, 2]},
            "cases": [{"troops": 2, "battlefields": 3}, {"troops": 4, "battlefields": 2}],
        }
    )
    cells = [cell.settings for cell in cells]
    assert [(cell.troops, cell.rounds, cell.lot_size, cell.trials) for cell in cells] == [
        (m, t, k, 3) for m in (2, 4) for t in (10, 20) for k in (1, 2)
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trails": 3}, "did you mean 'trials'"),
        ({"grid": {"round": [1]}}, "did you mean 'rounds'"),
        ({"grid": {"rounds": 5}}, "must be a list"),
        ({"grid": {"troops": [1]}}, "cannot be set elsewhere"),
        ({"grid": {"rounds": [5, -1]}}, "'rounds': -1"),
        ({"trials": True}, "should be a number"),
        ({"grid": {"seed": range(200), "rounds": range(1, 200)}}, "past the limit"),
    ],
)
def test_a_fault_in_a_study_is_named(change, message):
    with pytest.raises(jb.InputError, match=message):
        cells_of({"troops": 2, "battlefields": 3} | change)
