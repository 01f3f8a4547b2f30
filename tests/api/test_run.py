"""How keywords, names and objects become a learner and a game."""

import inspect
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.games import ExtremeStrong, Fixed, Switching
from jblotto.learners.building import Tuned
from jblotto.live.settings import LiveSettings
from jblotto.settings.learners import LEARNERS
from jblotto.settings.model import Model
from jblotto.settings.records import LearnerRecord
from jblotto.settings.run import RULE_SETTINGS, Execution, Settings, TuneSettings
from jblotto.settings.study import SweepExecution
from tests.enumeration import SMALL_GRAPHS
from tests.own_classes import GRAPH, Stubborn, Tolls

STUBBORN, TOLLS = Stubborn(GRAPH, np.array([1, 1, 0])), Tolls(GRAPH, np.array(1.0))
OTHER, DAG = jb.blotto_graph(troops=3, battlefields=3), SMALL_GRAPHS["dag"]


@pytest.mark.parametrize(
    ("function", "model"),
    [(jb.simulate, Settings), (jb.prepare, Settings), (jb.Live, LiveSettings)],
)
def test_every_setting_is_a_typed_keyword_with_its_default(function, model):
    parameters = inspect.signature(function).parameters
    assert {each.kind for each in parameters.values()} == {inspect.Parameter.KEYWORD_ONLY}
    for name, field in model.model_fields.items():
        assert parameters[name].annotation is not inspect.Parameter.empty
        assert field.is_required() or parameters[name].default == field.default
    with pytest.raises(jb.InputError, match="did you mean 'troops'"):
        function(troop=3)


@pytest.mark.parametrize(
    ("function", "models", "others"),
    [
        (jb.simulate, [Settings, Execution], {"plugin", "out", "overwrite", "plot", "progress"}),
        (jb.sweep, [SweepExecution], {"study", "out", "plugin", "client", "progress"}),
        (
            jb.tune,
            [TuneSettings],
            {"learner", "games", "optimizer", "out", "overwrite", "progress"},
        ),
    ],
)
def test_no_keyword_is_missing_from_the_settings_that_check_it(function, models, others):
    parameters = inspect.signature(function).parameters
    fields = {name: field for model in models for name, field in model.model_fields.items()}
    assert parameters.keys() == fields.keys() | others
    for name, field in fields.items():
        assert parameters[name].default in (field.default, "auto", inspect.Parameter.empty), name


@pytest.mark.parametrize("name", RULE_SETTINGS)
def test_every_rule_reaches_the_game_and_the_equilibrium(name):
    changed = {"contest": "lottery", "head_start": [1.0, 0.0, -1.0], "payoff": "majority"}[name]
    settings = {"troops": 2, "battlefields": 3, name: changed}
    _, game = jb.prepare(**settings, learner="exp3")
    assert game.battle_rules.keywords()[name] == changed
    assert jb.equilibrium(**settings).side.rules.keywords()[name] == changed


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"graph": GRAPH, "troops": 7}, "troops disagrees"),
        ({"graph": GRAPH, "battlefields": 4}, "battlefields disagrees"),
        ({"learner": STUBBORN, "lot_size": 2}, "lot_size disagrees"),
        ({"game": TOLLS, "most": 1}, "most disagrees"),
        ({"graph": DAG, "losses": np.ones((1, 23)), "sink": 3}, "the graph was made with 6"),
        ({"graph": OTHER, "learner": STUBBORN}, "learner was made for"),
        ({"graph": OTHER, "game": TOLLS}, "game was made for"),
        ({"graph": OTHER, "exploration": jb.design(GRAPH, "uniform")}, "exploration was made for"),
        ({"game": TOLLS, "adversary": "uniform"}, "adversary cannot go with this `game`"),
        ({"game": TOLLS, "values": [1, 2, 3]}, "values cannot go with this `game`"),
        ({"graph": GRAPH, "learner": Stubborn}, "not the class Stubborn"),
        ({"graph": GRAPH, "game": STUBBORN}, "instance of a Game, not a Stubborn"),
        ({"graph": [(0, 1)]}, "come from blotto_graph or dag"),
        ({"learner": STUBBORN, "eta": 0.1}, "has its own tuning"),
    ],
)
def test_settings_that_disagree_with_an_object_are_refused(settings, message):
    with pytest.raises(jb.InputError, match=message):
        jb.prepare(**settings)


def test_settings_that_agree_with_an_object_are_taken():
    learner, _ = jb.prepare(graph=GRAPH, troops=2, battlefields=3, most=9, learner="hedge")
    assert learner.graph is GRAPH


@pytest.mark.parametrize("role", ["learner", "adversary"])
def test_a_comband_object_is_refused_in_float32_as_its_name_is(role):
    comband = jb.learners.ComBand(GRAPH, jb.design(GRAPH, "uniform"), gamma=0.1, eta=0.01)
    with pytest.raises(jb.InputError, match="ComBand is not accurate in float32"):
        jb.simulate(**{"learner": STUBBORN, role: comband}, dtype="float32")


@pytest.mark.slow
def test_a_users_learner_records_no_exploration_and_is_told_that_one_is_ignored(caplog):
    result = jb.simulate(learner=STUBBORN, exploration="zoopt", rounds=5, trials=1)
    assert "exploration" not in result.attrs
    assert json.loads(result.settings)["exploration"] is None
    assert "ignores `exploration`" in caplog.text


PRIZES = [ExtremeStrong(troops=2, battlefields=3, prize=prize) for prize in (1, 3)]


@pytest.mark.slow
@pytest.mark.parametrize("second", [PRIZES[1], Fixed([1, 1, 1])], ids=["prize", "fixed"])
def test_the_values_that_a_switching_object_sets_are_recorded_and_aimed_by(second):
    settings = {
        "learner": STUBBORN,
        "adversary": ["battlefield-wise", Switching([PRIZES[0], second], at=[3])],
    }
    _, game = jb.prepare(**settings)
    _, (battle, _) = game.act(game.init(), jax.random.key(0))
    recorded = jb.simulate(**settings, rounds=5, trials=1).value
    for values in (battle.values, game.adversaries[0].weights, recorded):
        np.testing.assert_allclose(values, [0.98, 0.01, 0.01], rtol=1e-6)


def test_values_that_a_switching_object_would_override_are_refused():
    with pytest.raises(jb.InputError, match="Switching sets the values itself"):
        jb.prepare(graph=GRAPH, adversary=Switching(PRIZES, at=[3]), values=[1, 2, 3])


class Keyed(Stubborn):
    """Holds a PRNG key in a field and another in its state."""

    key: jax.Array

    def init(self):
        return self.key

    def act(self, state, key):
        return jax.random.permutation(state, self.play), None

    def update(self, state, memo, feedback):
        return jax.random.split(state)[0], jb.learners.Info()


@pytest.mark.slow
def test_a_learner_that_holds_keys_is_checked_simulated_and_checkpointed(tmp_path):
    learner, key, plays = (
        Keyed(GRAPH, jnp.array([2, 0, 0]), jax.random.key(3)),
        jax.random.key(3),
        [],
    )
    for _ in range(12):
        plays.append(jax.random.permutation(key, learner.play))
        key = jax.random.split(key)[0]
    jb.check_learner(learner)
    settings = {"learner": learner, "rounds": 12, "trials": 2}
    (cell,) = jb.sweep(settings, tmp_path, chunk_rounds=5, save_seconds=0)
    np.testing.assert_array_equal(cell.load().allocation_curve, plays)
    np.testing.assert_array_equal(jb.simulate(**settings).allocation_curve, plays)


def build_stubborn(request):
    return Tuned(Stubborn(request.graph, np.array([request.options["first"], 0, 0])), bound=7.0)


@pytest.mark.slow
def test_a_new_learner_takes_its_builder_and_one_record(monkeypatch, cli):
    class Options(Model):
        first: int = 2

    record = LearnerRecord(
        name="stubborn",
        summary="Never moves.",
        options=Options,
        builder=build_stubborn,
        needs_float64=True,
        bound="additive games",
        live="updates",
    )
    monkeypatch.setitem(LEARNERS, "stubborn", record)
    run = "run --troops 2 --battlefields 3 --rounds 5 --trials 1 --json --learner stubborn"
    assert (cli(run).json["recommended"], cli(run).json["bound"]) == ([[2, 0, 0]], 7)
    assert "--dtype float64" in cli(run, "--dtype", "float32").err
    assert jb.prepare(graph=GRAPH, adversary="learner:name=stubborn")[1].their_graph == GRAPH
    live = jb.Live(troops=2, battlefields=3, learner="stubborn", range=(0, 1))
    assert live.ask().allocation == [2, 0, 0]


@pytest.mark.parametrize("name", LEARNERS)
def test_a_learner_is_what_its_record_says_and_is_in_the_help(name, cli):
    record, (learner, _) = LEARNERS[name], jb.prepare(graph=GRAPH, learner=name)
    assert (learner.feedback, learner.needs_float64) == (record.feedback, record.needs_float64)
    assert hasattr(learner, "exploration") == record.explores
    assert all(hasattr(learner, rate) for rate in record.rates)
    assert record.summary in cli("run --help").out
