"""The paper's algorithms as printed, against enumeration, and `edge` against them."""

import equinox as eqx
import jax
import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.learners.edge_dense import algorithm_3
from tests.enumeration import SMALL_GRAPHS, chances_of, matrix_of, paths_of

BLOTTO, DAG = SMALL_GRAPHS["blotto"], SMALL_GRAPHS["dag"]
LISTED = jb.Design.from_paths(BLOTTO, paths_of(BLOTTO), np.arange(1, 21) / 210)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("graph", [BLOTTO, DAG], ids=["blotto", "dag"])
def test_algorithm_3_gives_the_cooccurrence_of_all_paths(graph):
    paths, weights = paths_of(graph), np.random.default_rng(0).normal(0, 3, graph.num_edges)
    np.testing.assert_allclose(
        algorithm_3(graph, weights, np.asarray(jb.h_table(graph, weights))),
        matrix_of(paths, chances_of(paths, weights)),
        rtol=1e-10,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"graph": BLOTTO, "values": [1, 2, 3, 4]},
        {"exploration": LISTED, "adversary": "extreme-strong"},
        {"graph": DAG, "losses": np.random.default_rng(0).uniform(0, 9, (50, DAG.num_edges))},
    ],
    ids=["blotto", "a list of paths", "dag"],
)
def test_edge_gives_the_trials_of_the_printed_algorithm(settings):
    fast, printed = (
        jb.simulate(**settings, learner=name, rounds=1500, trials=8, keep_curves=True)
        for name in ("edge", "edge-dense")
    )
    xr.testing.assert_allclose(
        fast.drop_vars("solver_steps"), printed.drop_vars("solver_steps"), rtol=1e-9, atol=1e-9
    )
    assert (fast.gamma, fast.eta, fast.bound) == (printed.gamma, printed.eta, printed.bound)
    assert fast.regret_curve[-1] - fast.regret_curve[-26] < 0.9 * fast.regret_curve[24]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"troops": 30, "battlefields": 9}, "at most 2,000 edges"), ({"dtype": "float32"}, "float64")],
)
def test_what_it_cannot_do_accurately_or_soon_is_refused(settings, message):
    with pytest.raises(jb.InputError, match=message):
        jb.simulate(**{"troops": 2, "battlefields": 3} | settings, learner="edge-dense")


@pytest.mark.slow
def test_a_matrix_too_near_to_singular_is_reported():
    starved = np.where(np.arange(BLOTTO.num_edges) == 5, -900.0, 0)
    learner = jb.learners.EdgeDense(BLOTTO, starved, gamma=1.0, eta=0.1)
    through = paths_of(BLOTTO)[paths_of(BLOTTO)[:, 5].argmax()]
    with jax.enable_x64():
        _, matrix = eqx.filter_jit(learner.act)(learner.init(), jax.random.key(0))
        feedback = jb.learners.Feedback(BLOTTO.to_play(through), np.array(0.5))
        assert eqx.filter_jit(learner.update)(learner.init(), matrix, feedback)[1].failed
