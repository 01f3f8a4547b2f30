"""A probe reads a round as it was, and changes no trial."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.errors import InputError
from jblotto.settings.curves import PROBES
from tests.api.test_resuming import interrupt_after
from tests.enumeration import (
    SMALL_GRAPHS,
    chances_of,
    kernel_of,
    paths_of,
    smallest_eigenvalue_of,
)
from tests.learners.test_updates import chain_with

GRAPH = SMALL_GRAPHS["blotto"]
RUN = {"graph": GRAPH, "adversary": "extreme-strong", "rounds": 300, "trials": 5}
SEEN = {
    "weights": lambda round: round.learner.log_weights(round.state),
    "path": lambda round: round.learner.graph.to_path(round.play),
    "loss": lambda round: round.loss,
    "estimate": lambda round: round.learner.estimate(round.state, round.memo, round.feedback),
}


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("name", "shape"),
    [("edge", "blotto"), ("edge-dense", "blotto"), ("comband", "blotto"), ("flow", "blotto"),
     ("edge", "dag"), ("flow", "dag")],
)  # fmt: skip
def test_each_built_in_probe_equals_its_value_by_enumeration(name, shape):
    graph, rng = SMALL_GRAPHS[shape], np.random.default_rng(0)
    paths, exploration = paths_of(graph), rng.normal(size=graph.num_edges)
    game = {"losses": rng.random((9, graph.num_edges))} if shape == "dag" else {}
    learner, game = jb.prepare(
        graph=graph, learner=name, exploration=exploration, gamma=0.2, eta=0.01, **game
    )
    read = jb.rollout(jax.random.key(0), learner, game, 40, probes=[SEEN, *PROBES]).probes
    for row in (0, 17, 39):
        now = {key: np.asarray(values[row]) for key, values in read.items()}
        learnt = chances_of(paths, now["weights"])
        mixed = 0.8 * learnt + 0.2 * chances_of(paths, exploration)
        played = chain_with(graph, paths, mixed @ paths) if name == "flow" else mixed
        kernel = kernel_of(paths, played)
        estimates = now["loss"] * kernel[(paths == now["path"]).all(1).argmax()]
        np.testing.assert_allclose(paths @ now["estimate"], estimates, atol=1e-6)
        expected = {
            "entropy": -learnt @ np.log(learnt),
            "smallest_eigenvalue": smallest_eigenvalue_of(paths, played),
            "max_leverage": kernel.diagonal().max(),
            "second_moment": learnt @ estimates**2,
        }
        assert {key: now[key] for key in PROBES} == pytest.approx(expected, rel=1e-6)
    assert np.ptp(read["entropy"]) > 1e-3


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    "name", ["pooled", "hedge", "semi-bandit", "exp3-oe", "combexp", "ftrl", "adaptive"]
)
def test_log_weights_give_the_marginals_or_the_next_weights_that_a_learner_has(name):
    learner, game = jb.prepare(**RUN, learner=name)
    paths = paths_of(GRAPH)
    trial = jb.rollout(jax.random.key(1), learner, game, 20, probes=SEEN)
    weights, estimates = (trial.probes[key] @ paths.T for key in ("weights", "estimate"))
    assert np.ptp(estimates[:-1], axis=1).max() > 0.1
    if name in ("combexp", "ftrl", "adaptive"):
        marginals = chances_of(paths, learner.log_weights(trial.state)) @ paths
        memo = learner.act(trial.state, jax.random.key(0))[1]
        share = {
            "combexp": getattr(learner, "gamma", 0),
            "adaptive": getattr(memo, "gamma", 0),
        }.get(name, 0)
        if share:
            marginals = (1 - share) * marginals + share * jb.design(GRAPH, "g-optimal").marginals
        np.testing.assert_allclose(marginals, learner.edge_marginals(trial.state, memo), atol=1e-6)
    else:  # Exponential weights move by -η times the estimate, up to a constant.
        assert np.ptp(np.diff(weights, axis=0) + learner.eta * estimates[:-1], axis=1).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("adversary", ["uniform", "best-response"])
def test_a_probed_run_has_the_trials_of_a_plain_one_and_the_readings_of_a_rollout(adversary):
    run = RUN | {"adversary": adversary, "curve_rounds": [1, 2, 150, 299], "keep_curves": True}
    probes = [{"sent": lambda round: round.play, "number": lambda round: round.number}, "entropy"]
    plain, probed = (
        jb.simulate(**run),
        jb.simulate(**run, probes=probes, block_size=2, chunk_rounds=149),
    )
    xr.testing.assert_allclose(probed[list(plain)], plain, rtol=1e-12)
    np.testing.assert_array_equal(probed.number_curve, [1, 2, 150, 299, 300])
    with jax.enable_x64():
        key = jax.random.fold_in(jax.random.key(0), 3)
        alone = jb.rollout(key, *jb.prepare(**run), 300, probes=probes)
    assert float(alone.regret) == pytest.approx(float(plain.regret[3]))
    for name in ("sent", "entropy"):
        each = probed[f"{name}_trial_curve"]
        np.testing.assert_allclose(each[3], np.asarray(alone.probes[name])[probed["round"] - 1])
        np.testing.assert_allclose(probed[f"{name}_curve"], each.mean("trial"))
        np.testing.assert_allclose(
            probed[f"{name}_curve_std"], each.std("trial", ddof=1), atol=1e-12
        )


@pytest.mark.slow
def test_an_interrupted_run_keeps_its_probes_and_its_counts(tmp_path, monkeypatch):
    run = RUN | {"probes": "entropy", "quantiles": [0.5], "block_size": 3, "chunk_rounds": 100}
    interrupt_after(monkeypatch, 4)
    with pytest.raises(KeyboardInterrupt):
        jb.simulate(**run, out=tmp_path / "run.nc")
    jb.simulate(**run, out=tmp_path / "run.nc")
    xr.testing.assert_allclose(jb.load_result(tmp_path / "run.nc"), jb.simulate(**run), rtol=1e-12)


@pytest.mark.thorough
def test_a_study_on_workers_grows_to_the_probes_and_counts_of_one_run(tmp_path):
    run = RUN | {"probes": {"lost": lambda round: 2 * round.loss}, "quantiles": [0.9]}
    jb.sweep(run | {"trials": 2}, tmp_path)
    (cell,) = jb.sweep(run, tmp_path, workers=1)
    xr.testing.assert_allclose(cell.load(), jb.simulate(**run), rtol=1e-12)
    with pytest.raises(InputError, match=r"cell|study"):
        jb.sweep(run | {"probes": {"lost": lambda round: 3 * round.loss}}, tmp_path)


@pytest.mark.slow
def test_an_edited_probe_is_not_served_from_old_code():
    def curve(**limit):
        probes = {"lost": lambda round: jnp.clip(round.loss, **limit)}
        return jb.simulate(**RUN, learner="hedge", probes=probes).lost_curve

    assert (curve(max=0.01).max(), curve(min=2.0).min()) == pytest.approx((0.01, 2))


def growing():
    sizes = iter(range(1, 99))
    return lambda round: jnp.zeros(next(sizes))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"probes": {"x": lambda round: 1 / 0}}, "the probe x failed: ZeroDivisionError"),
        ({"probes": {"x": lambda round: round.play[: round.number]}}, "the probe x failed"),
        ({"probes": {"x": lambda round: "text"}}, "one array of real numbers"),
        ({"probes": {"x": growing()}}, "gave the shape"),
        ({"probes": {"regret": lambda round: 0}}, "already has regret"),
        ({"probes": {"allocation": lambda round: 0}}, "already has allocation_curve"),
        ({"probes": {"x": lambda round: jnp.zeros(10**7)}}, "past the limit"),
        ({"probes": "entrophy"}, "did you mean 'entropy'"),
        ({"probes": "entropy", "learner": "thompson"}, "no method log_weights"),
        ({"curve_rounds": 10_001}, "from 1 to 10,000"),
        ({"curve_rounds": [0, 5]}, "counted from 1"),
        ({"curve_rounds": [2 * 10**9]}, "a trial has only"),
        ({"quantiles": [95]}, "quantiles"),
    ],
)
def test_a_wrong_probe_or_curve_is_refused_before_the_run(settings, message):
    with pytest.raises(InputError, match=message):
        jb.simulate(**RUN | {"rounds": 10**9} | settings)


@pytest.mark.parametrize(
    ("chosen", "rounds"),
    [(3, [100, 200, 300]), ("log:3", [1, 17, 300]), ([7, 2, 7], [2, 7, 300]), (400, range(1, 301))],
)
@pytest.mark.slow
def test_the_curve_is_kept_at_the_chosen_rounds_and_switches_at_the_usual_ones(chosen, rounds):
    run = RUN | {"learner": "hedge", "adversary": "uniform", "switches": 2}
    every, result = (jb.simulate(**run, curve_rounds=each) for each in (300, chosen))
    assert result["round"].values.tolist() == list(rounds)
    np.testing.assert_allclose(result.regret_curve, every.regret_curve.sel(round=list(rounds)))
    np.testing.assert_allclose(result.switching_regret, jb.simulate(**run).switching_regret)


class Summarised(jb.learners.Hedge):
    form: str = eqx.field(static=True, default="dict")

    def __init__(self, form):
        super().__init__(GRAPH, eta=0.1)
        self.form = form

    def summary(self, state):
        marginals = jb.edge_marginals(self.graph, self.log_weights(state))
        return {"dict": {"marginals": marginals}, "text": "a text"}[self.form]


@pytest.mark.slow
def test_a_learners_summary_is_kept_and_any_fault_in_it_is_raised():
    kept = jb.simulate(**RUN, learner=Summarised("dict"))
    np.testing.assert_allclose(kept.marginals.sum("marginals_item"), GRAPH.battlefields)
    with pytest.raises(InputError, match=r"Summarised\.summary must return a dict"):
        jb.simulate(**RUN, learner=Summarised("text"))
    with pytest.raises(KeyError, match="mistyped"):
        jb.simulate(**RUN, learner=Summarised("mistyped"))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["edge", "flow"])
def test_built_in_probes_do_not_make_blocks_take_turns(name, monkeypatch):
    monkeypatch.setattr("jblotto.execution.compiler._LAPACK", None)  # Taking it would raise.
    result = jb.simulate(**RUN, learner=name, probes=PROBES[::-1])
    assert (result.smallest_eigenvalue_curve * result.max_leverage_curve >= 1).all()


def test_a_probe_with_no_numbers_is_refused():
    with pytest.raises(InputError, match="no numbers in it"):
        jb.simulate(**RUN, probes={"x": lambda round: jnp.zeros(0)})


@pytest.mark.slow
def test_a_summary_keeps_its_name_beside_the_designs_figure():
    class Telling(jb.learners.Edge):
        def summary(self, state):
            return {"max_leverage": jnp.array(-7.0)}

    learner = Telling(GRAPH, jb.design(GRAPH, "g-optimal"), gamma=0.1, eta=0.01)
    row = jb.tidy([jb.simulate(**RUN, learner=learner)]).iloc[0]
    assert row["max_leverage"] == -7
    assert row["exploration.max_leverage"] == pytest.approx(GRAPH.rank, rel=1e-4)
