"""A bound is reported only where it is proved, and says what it limits."""

import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.files.migration import current_attributes
from jblotto.games import Adversary, Blotto, Fixed
from jblotto.learners import Info
from jblotto.settings.learners import LEARNERS
from tests.own_classes import GRAPH, Threshold, Tolls

BRIEF = {"rounds": 300, "trials": 2}
RUN = "--troops 2 --battlefields 3 --rounds 300 --trials 2 --learner exp3 --adversary"


class Steady(Adversary):
    def act(self, state, key):
        return jnp.array([1, 1, 0]), None


class Copycat(Steady):
    def init(self):
        return jnp.array([1, 1, 0], jnp.int32)

    def act(self, state, key):
        return state, None

    def update(self, state, memo, battle):
        return battle.rivals[0].astype(jnp.int32), Info()


class Inflating(Steady):
    factor: jnp.ndarray

    def values(self, state, usual):
        return self.factor * usual


class Flawless(Blotto):
    def comparator(self, totals):
        return 0 * totals.sum()


class Relisted(Flawless):
    """Its inherited comparator is not used, so the plays are listed."""

    def round_statistic(self, table):
        return table


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "game", "bounded"),
    [
        ("exp3", Blotto(GRAPH, Steady()), "regret"),
        ("exp3", Blotto(GRAPH, Copycat()), "pseudo-regret"),
        ("hedge", Blotto(GRAPH, Copycat()), "regret"),
        ("hedge", Tolls(GRAPH, jnp.array(1.0)), "regret"),
        ("hedge", Threshold(GRAPH, Fixed([1, 1, 0])), None),
        ("hedge", Flawless(GRAPH, Steady()), None),
        ("hedge", Relisted(GRAPH, Steady()), "regret"),
        ("semi-bandit", Blotto(GRAPH, Steady()), "regret"),
        ("semi-bandit", Blotto(GRAPH, Inflating(jnp.array(1.0))), None),
        ("semi-bandit", Tolls(GRAPH, jnp.array(1.0)), None),
    ],
)
def test_a_bound_is_reported_only_where_it_is_proved(learner, game, bounded):
    result = jb.simulate(learner=learner, game=game, **BRIEF)
    assert result.attrs.get("bound_on") == bounded
    assert ("bound" in result.attrs) == (bounded == "regret")
    assert ("pseudo_regret_bound" in result.attrs) == (bounded == "pseudo-regret")
    if bounded and learner == "hedge":
        assert result.bound == pytest.approx(np.sqrt(300 * np.log(6) / 2))


@pytest.mark.long_run
def test_a_regret_above_its_bound_is_called_a_pseudo_regrets_and_is_not_drawn():
    result = jb.simulate(
        graph=jb.blotto_graph(troops=3, battlefields=2, lot_size=3),
        adversary="switching:rules=1-4/best-response(troops=5,lot_size=1),at=30%",
        rounds=100_000,
        trials=128,
    )
    assert result.regret_mean > result.pseudo_regret_bound == pytest.approx(1_290, abs=1)
    assert "bound" not in result.attrs
    figure = jb.plots.regret_curves(result)
    (entry,) = figure.legends[0].texts
    assert "pseudo-regret bound 1,290" in entry.get_text().replace("\n", " ")
    assert len(figure.axes[0].lines) == 1


@pytest.mark.slow
def test_the_terminal_and_the_tables_say_which_bounds_are_on_the_pseudo_regret(cli, tmp_path):
    assert "bound on the mean" in cli(f"run {RUN} uniform --out calm.nc").out
    assert "pseudo-regret bound" in cli(f"run {RUN} best-response --out tense.nc").out
    calm, tense = (jb.load_result(f"{name}.nc") for name in ("calm", "tense"))
    assert jb.tidy([calm, tense]).bound_on.tolist() == ["regret"] * 2 + ["pseudo-regret"] * 2

    grid = {"adversary": ["uniform", "best-response"]}
    jb.sweep({"troops": 2, "battlefields": 3, "learner": "exp3", "grid": grid} | BRIEF, "study")
    calm, tense = cli("show study --json").json
    assert calm["bound"] == tense["pseudo_regret_bound"] > 0
    assert calm["pseudo_regret_bound"] is tense["bound"] is None
    assert "can exceed it" in cli("show study --latex table.tex").out
    marked = [
        line for line in (tmp_path / "table.tex").read_text().splitlines() if "dagger" in line
    ]
    assert [line.startswith("best-response") for line in marked] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "adversary"),
    [
        ("exp3", "uniform"),
        ("exp3", "switching:rules=uniform/best-response"),
        ("exp3", Copycat()),
        ("hedge", "learner:name=hedge"),
    ],
    ids=str,
)
def test_a_result_that_did_not_record_what_is_bounded_is_judged_by_its_settings(learner, adversary):
    result = jb.simulate(graph=GRAPH, learner=learner, adversary=adversary, **BRIEF)
    name = "bound" if result.bound_on == "regret" else "pseudo_regret_bound"
    older = result.attrs | {"jblotto_version": "0.2.0"}
    older["bound"] = older.pop(name)
    del older["bound_on"]
    assert current_attributes(older) == result.attrs | {"jblotto_version": "0.2.0"}


@pytest.mark.slow
@pytest.mark.parametrize("kernels", ["auto", "jax"])
@pytest.mark.parametrize("factor", [10.0, -1.0, np.nan])
def test_an_opponents_values_cannot_take_a_loss_out_of_range(factor, kernels):
    game = Blotto(GRAPH, Inflating(jnp.array(factor)))
    with pytest.raises(jb.SolverError, match=r"in round 1 of trial 0, .* outside \[0, 1\]"):
        jb.simulate(learner="hedge", game=game, kernels=kernels, **BRIEF)


WRONG = {"resamples": 0, "barrier": 0.5, "gamma": 1.5}
OPTIONS = [
    (name, option)
    for name, record in LEARNERS.items()
    for option in record.options.keywords()
    if option != "search"
]


@pytest.mark.parametrize(("name", "option"), OPTIONS)
def test_a_learners_class_refuses_what_her_options_refuse(name, option):
    record = LEARNERS[name]
    (kind,) = (each for each in jb.learners.__all__ if each.lower() == name.replace("-", ""))
    design = [jb.design(GRAPH, "uniform")] * record.explores
    needed = dict.fromkeys(record.rates, 0.1) | ({"resamples": 3} if name == "ftpl" else {})
    for wrong in (WRONG.get(option, -1.0), np.nan):
        with pytest.raises(jb.InputError, match=option):
            record.options.checked(**{option: wrong})
        with pytest.raises(jb.InputError, match=option):
            getattr(jb.learners, kind)(GRAPH, *design, **needed | {option: wrong})


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        ("BestResponse", {"graph": GRAPH, "memory": 0.5}, "memory"),
        ("Scatter", {"weights": [1, 1], "troops": -1}, "troops"),
        ("Scatter", {"weights": [1, -1], "troops": 1}, "weights"),
        ("ExtremeStrong", {"troops": 2, "battlefields": 3, "prize": 4}, "prize"),
        ("ExtremeStrong", {"troops": 2, "battlefields": 3, "epsilon": 2}, "epsilon"),
    ],
)
def test_an_opponents_class_refuses_what_its_options_refuse(kind, arguments, cause):
    with pytest.raises(jb.InputError, match=cause):
        getattr(jb.games, kind)(**arguments)


def test_a_class_still_takes_no_learning_no_exploration_and_no_forgetting():
    still = jb.learners.Flow(GRAPH, jb.design(GRAPH, "uniform"), gamma=0, eta=0)
    assert (still.gamma, still.eta) == (0, 0)
    assert jb.games.BestResponse(GRAPH, memory=np.inf).memory == np.inf


class Windfall(jb.games.Adversary):
    """In round 100 it makes the first battlefield, which the learner has given up, a huge gain."""

    def init(self):
        return jnp.zeros((), jnp.int32)

    def act(self, state, key):
        return jnp.array([0, 2]), None

    def update(self, state, memo, battle):
        return state + 1, jb.learners.Info()

    def values(self, state, usual):
        return usual * jnp.where(state == 99, jnp.array([-1e4, 1.0]), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("kernels", ["auto", "jax"])
def test_a_negative_loss_is_refused_even_for_a_play_that_she_did_not_make(kernels):
    run = {"troops": 1, "battlefields": 2, "learner": "hedge:eta=1", "rounds": 100, "trials": 2}
    with pytest.raises(jb.SolverError, match=r"in round 100 of trial 0.*outside"):
        jb.simulate(**run, adversary=Windfall(), kernels=kernels)


@pytest.mark.parametrize(
    "make",
    [
        lambda: jb.games.RandomShare(troops=2.5, battlefields=2),
        lambda: jb.games.ExtremeStrong(troops=-3, battlefields=2),
        lambda: jb.games.Switching([Windfall()] * 2, at=[20, 10]),
    ],
)
def test_an_opponents_class_refuses_the_troops_and_rounds_that_its_name_would(make):
    with pytest.raises(jb.InputError, match=r"troops|rising"):
        make()
