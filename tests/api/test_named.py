"""The names that a user gives to her objects."""

import numpy as np
import pytest

import jblotto as jb

GRAPH = jb.blotto_graph(troops=2, battlefields=3)
SLOW, QUICK = (jb.learners.Hedge(GRAPH, eta=eta) for eta in (0.01, 0.5))
LEFT, RIGHT = jb.games.Fixed([2, 0, 0]), jb.games.Fixed([0, 0, 2])
RUN = {"rounds": 50, "trials": 4}


@pytest.mark.slow
def test_names_reach_tables_and_figures_from_a_stored_study_and_change_no_trial(cli):
    study = RUN | {"adversary": [LEFT, jb.named("$east$", RIGHT)]}
    study["grid"] = {"learner": [jb.named("slow", SLOW), jb.named("quick: 1", QUICK)]}
    for _ in range(2):
        jb.sweep(study, "study")
    results = [cell.load() for cell in jb.load_study("study")]
    assert [*jb.tidy(results).learner.unique()] == ["slow", "quick: 1"]
    figure = jb.plots.regret_curves(results)
    assert [text.get_text() for text in figure.legends[0].texts] == ["slow", "quick: 1"]
    assert "against Fixed and $east$" in cli("show study").out
    bare = jb.simulate(learner=QUICK, adversary=[LEFT, RIGHT], **RUN)
    np.testing.assert_array_equal(results[1].regret, bare.regret)


@pytest.mark.slow
def test_objects_that_share_a_name_are_told_apart_by_their_numbers():
    results = [jb.simulate(learner=jb.named("mine", each), **RUN) for each in (SLOW, QUICK)]
    assert [*jb.tidy(results).learner.unique()] == ["mine(eta=0.01)", "mine(eta=0.5)"]


@pytest.mark.slow
def test_designs_go_by_their_names_and_no_line_joins_them():
    designs = [jb.named(f"my {name}", jb.design(GRAPH, name)) for name in ("uniform", "g-optimal")]
    results = [jb.simulate(exploration=each, gamma=0.1, eta=0.01, **RUN) for each in designs]
    assert [*jb.tidy(results).exploration.unique()] == ["my uniform", "my g-optimal"]
    axes = jb.plots.regret_against(results, "exploration.smallest_eigenvalue").axes[0]
    assert axes.lines[0].get_linestyle() == "None"


@pytest.mark.parametrize(
    ("name", "value"), [(SLOW, "slow"), (" ", SLOW), ("a\nb", SLOW), ("a", "edge"), ("a", [LEFT])]
)
def test_anything_but_one_line_and_one_object_is_refused(name, value):
    with pytest.raises(jb.InputError, match="named"):
        jb.named(name, value)
