"""A result records the exploration and the tuning that were played, and no others."""

import numpy as np
import pytest

import jblotto as jb
from jblotto.results.datasets import settings_of
from jblotto.settings.description import describe_run
from jblotto.settings.learners import LEARNERS
from tests.enumeration import paths_of

GRAPH = jb.blotto_graph(troops=2, battlefields=4)
RUN = {"graph": GRAPH, "rounds": 1_000, "trials": 2}


@pytest.mark.parametrize("name", LEARNERS)
def test_only_a_learner_who_has_an_exploration_or_a_tuning_records_one(name):
    recorded = describe_run(
        RUN | {"learner": name, "exploration": "uniform", "tuning": "centred"}
    ).recorded()
    tuned = {"edge", "edge-dense", "comband", "flow", "flow-p", "pooled", "combexp"}
    assert recorded["tuning"] == ("centred" if name in tuned else None)
    assert recorded["exploration"] == ("uniform" if name in {*tuned, "adaptive"} else None)


@pytest.mark.slow
@pytest.mark.parametrize("exploration", [None, "pooled", "g-optimal"])
def test_pooled_plays_the_design_that_she_is_given_as_learner_and_as_opponent(exploration):
    is_own = exploration != "g-optimal"
    design = jb.learners.Pooled.design(GRAPH) if is_own else jb.design(GRAPH, "g-optimal")
    opponent = "learner:name=pooled" + (f",exploration={exploration}" if exploration else "")
    run = RUN | {"learner": "pooled", "exploration": exploration}
    learner, game = jb.prepare(**run, adversary=opponent)
    for each in (learner, game.adversaries[0].learner):
        np.testing.assert_allclose(each.exploration.log_weights, design.log_weights)
    assert settings_of(jb.simulate(**run))["exploration"] == (exploration or "pooled")


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["edge", "flow", "adaptive"])
def test_the_figures_of_a_list_of_paths_are_those_of_what_she_explores_with(learner):
    paths = paths_of(GRAPH)
    chances = np.random.default_rng(0).dirichlet(np.ones(len(paths)))
    listed = jb.Design.from_paths(GRAPH, paths, chances)
    if learner != "edge":
        flows = chances @ paths
        steps = flows / np.bincount(GRAPH.tails, flows)[GRAPH.tails]
        chances = np.where(paths, steps, 1).prod(1)
    matrix = paths.T * chances @ paths
    row = jb.tidy([jb.simulate(**RUN, learner=learner, exploration=listed)]).iloc[0]
    assert row.smallest_eigenvalue == pytest.approx(np.linalg.eigvalsh(matrix)[-GRAPH.rank])
    leverages = np.diag(paths @ np.linalg.pinv(matrix, 1e-10) @ paths.T)
    assert row.max_leverage == pytest.approx(leverages.max())
