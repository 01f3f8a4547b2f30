import json
from pathlib import Path

import numpy as np
import optax
import pytest

import jblotto as jb
from jblotto.execution.family import Family

GAME = {"troops": 2, "battlefields": 3, "rounds": 100}
SAMPLE = Path(__file__).parents[1] / "samples/tuning-v1.json"


@pytest.mark.long_run
def test_tune_nears_the_best_of_a_grid_and_run_uses_what_it_saves(cli):
    game = "--troops 2 --battlefields 3 --rounds 100"
    tuned = cli(
        f"tune {game} --learner flow --against extreme-strong --out t.json --steps 30 --json"
    )
    assert "no regret bound" in tuned.err
    tuned = tuned.json

    def regret(**settings):
        return jb.simulate(**GAME, adversary="extreme-strong", trials=1_024, seed=1, **settings)

    grid = [
        float(regret(learner="flow", gamma=gamma, eta=eta).regret_mean)
        for gamma in (0.01, 0.03, 0.1, 0.3)
        for eta in (0.05, 0.1, 0.2, 0.4)
    ]
    assert tuned["regret_after"] < 1.1 * min(grid) < 0.7 * tuned["regret_before"]
    again = regret(learner="t.json")
    assert (again.gamma, again.eta) == (tuned["gamma"], tuned["eta"])
    assert "bound" not in again.attrs
    low, high = tuned["regret_after_ci95"]
    assert abs(again.regret_mean - tuned["regret_after"]) < 1.5 * (high - low)


def hedge_and_game():
    return jb.prepare(**GAME, learner="hedge", adversary="extreme-strong")


@pytest.mark.slow
def test_an_optimiser_that_climbs_gives_back_the_start(caplog):
    hedge, game = hedge_and_game()
    tuned = jb.tune(hedge, game, 100, optimizer=optax.scale(20.0), steps=3)
    assert tuned.learner is hedge
    assert tuned.regret_after == tuned.regret_before
    assert "no candidate did better" in caplog.text


@pytest.mark.slow
def test_ctrl_c_keeps_the_best_so_far(monkeypatch, tmp_path):
    gradient, calls = Family.cost_and_gradient, iter(range(4))

    def interrupted_later(*args):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return gradient(*args)

    monkeypatch.setattr(Family, "cost_and_gradient", interrupted_later)
    tuned = jb.tune(*hedge_and_game(), 100, out=tmp_path / "t.json")
    assert tuned.interrupted
    assert tuned.regret_after < tuned.regret_before
    assert json.loads((tmp_path / "t.json").read_text())["eta"] == tuned.eta


@pytest.mark.parametrize(
    ("learner", "options", "message"),
    [
        ("thompson", {}, "Thompson gives no log-probability"),
        ("adaptive", {}, "no field gamma or eta"),
        ("hedge", {"exploration_too": True}, "Hedge holds none"),
        ("hedge", {"optimizer": "adam"}, "must be an optax optimiser"),
        ("hedge", {"out": "tuned.txt"}, "must end in .json"),
        ("hedge", {"trials": 100_000, "rounds": 10**9}, "past the limit"),
    ],
)
def test_what_cannot_be_tuned_is_refused(learner, options, message):
    with pytest.raises(jb.InputError, match=message):
        jb.tune(*jb.prepare(**GAME, learner=learner), **{"rounds": 100} | options)


@pytest.mark.slow
def test_a_tuning_of_version_1_opens_as_a_learner_as_a_design_and_in_a_study(tmp_path):
    stored, game = json.loads(SAMPLE.read_text()), GAME | {"rounds": 10, "trials": 8}
    learner, _ = jb.prepare(**game, learner=SAMPLE)
    assert (type(learner).__name__, learner.gamma) == ("Flow", stored["gamma"])
    design = jb.load_design(SAMPLE, learner.graph)
    np.testing.assert_array_equal(design.log_weights, stored["design"]["log_weights"])
    np.testing.assert_array_equal(learner.exploration.log_weights, design.log_weights)
    (cell,) = jb.sweep(game | {"learner": str(SAMPLE)}, tmp_path)
    assert cell.load().eta == stored["eta"]
    with pytest.raises(jb.InputError, match="gamma cannot go with"):
        jb.prepare(**game, learner=SAMPLE, gamma=0.1)


@pytest.mark.slow
def test_a_saved_tuning_keeps_the_learners_other_options(tmp_path):
    learner, game = jb.prepare(**GAME, learner="exp3-oe:beta=2", adversary="extreme-strong")
    tuned = jb.tune(learner, game, rounds=20, steps=3, trials=2, out=tmp_path / "tuned.json")
    saved, _ = jb.prepare(**GAME, learner=str(tmp_path / "tuned.json"))
    assert (type(saved), saved.beta, saved.eta) == (jb.learners.Exp3Oe, 2, tuned.eta)
