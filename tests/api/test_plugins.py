"""A user's file, whose classes then go by name."""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jblotto as jb
from jblotto.paths.functions import chain_of

HELPER = """
import jax.numpy as jnp

def rolled(play, steps):
    return jnp.roll(play, steps)
"""
PLUGIN = '''
import dataclasses
import functools
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

import jblotto as jb
import rolling
from jblotto.games import Adversary, Blotto
from jblotto.learners import Flow, Info, Learner


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Memory:
    play: jax.Array
    key: jax.Array


@functools.cache
def half():
    return 0.5


class Coin(eqx.Module):
    bias: jax.Array = eqx.field(converter=jnp.asarray)

    def toss(self, key):
        return jax.random.uniform(key) < self.bias


class Roller(Learner):
    """Moves her troops along now and then."""

    restlessness: jax.Array
    steps: int = eqx.field(static=True, default=1)
    style: Literal["bold", "shy"] = "bold"
    firstPlay: Int[Array, "fields"] = eqx.field(default_factory=lambda: jnp.array([2, 0, 0]))

    def init(self):
        return Memory(jnp.asarray(self.firstPlay, jnp.int32), jax.random.key(5))

    def act(self, state, key):
        moves = Coin(self.restlessness).toss(key)
        return jnp.where(moves, rolling.rolled(state.play, self.steps), state.play), None

    def update(self, state, memo, feedback):
        return Memory(feedback.play, jax.random.split(state.key)[0]), Info()

    def recommend(self, state):
        return state.play


class Wall(Adversary):
    troops: jax.Array
    battlefields: int = eqx.field(static=True)

    def act(self, state, key):
        return jnp.full(self.battlefields, self.troops / self.battlefields), None


class Majority(Blotto):
    def loss(self, table, play):
        return 1.0 * (super().loss(table, play) > half())


class Cautious(Flow):
    def update(self, state, memo, feedback):
        return super().update(state, memo, feedback._replace(loss=feedback.loss / 2))


class Unfinished(Learner):
    def init(self):
        return None
'''
SMALL = {"troops": 2, "battlefields": 3}
RUN = "run --troops 2 --battlefields 3 --rounds 40 --trials 2 --plugin code/mine.py"


@pytest.fixture(autouse=True)
def plugin(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("code").mkdir()
    Path("code/mine.py").write_text(PLUGIN)
    Path("code/rolling.py").write_text(HELPER)
    yield "code/mine.py"
    for name in ("rolling", "mine"):
        sys.modules.pop(name, None)


@pytest.mark.slow
def test_a_plugins_classes_go_by_name_and_its_digest_is_recorded(cli):
    flags = "--learner Roller:restlessness=0 --adversary Wall --game Majority --values 1,3,3"
    run = cli(f"{RUN} {flags} --json --out run.nc").json
    # She keeps both troops on the least valuable battlefield, where one on each other would win.
    assert (run["regret"], run["recommended"][0]) == ([40, 40], [2, 0, 0])
    assert run["plugins"] == {"code/mine.py": hashlib.sha256(PLUGIN.encode()).hexdigest()}
    assert (run["exploration"], run["bound"]) == (None, None)
    Path("code/mine.py").write_text("raise SystemExit('a result ran code')")
    assert cli("show run.nc").out.startswith("Roller:restlessness=0 against Wall in Majority")


def test_fields_are_options_of_the_types_that_the_class_declares(plugin):
    text = "roller:restlessness=1,steps=2,style=shy,firstplay=0/1/1"
    learner, game = jb.prepare(**SMALL, plugin=plugin, learner=text, adversary="Wall:troops=9")
    assert (learner.restlessness.dtype, learner.steps, learner.style) == (np.float64, 2, "shy")
    assert (learner.firstPlay.tolist(), learner.firstPlay.dtype.kind) == ([0, 1, 1], "i")
    assert (game.adversaries[0].troops, game.adversaries[0].battlefields) == (9, 3)


def test_its_classes_go_wherever_our_names_do(plugin):
    opponents = [
        "learner:name=Roller,restlessness=0.5,troops=2",
        {"name": "switching", "rules": [{"name": "Wall", "troops": 6}, "uniform"]},
    ]
    learner, game = jb.prepare(
        **SMALL, plugin=plugin, learner="Cautious", gamma=0.2, eta=0.1, adversary=opponents
    )
    expected = jb.design(learner.graph, "g-optimal").distribution.steps
    np.testing.assert_allclose(
        chain_of(learner.graph, learner.exploration.log_weights).steps, expected
    )
    assert game.adversaries[0].learner.restlessness == 0.5
    assert game.adversaries[1].rules[0].troops == 6


SIZED = """
import jax, jax.numpy as jnp, jblotto as jb

class Sized(jb.games.Fixed):
    allocation: jax.Array

    def __init__(self, allocation: int = 3):
        import sizes
        self.allocation = sizes.TROOPS * jnp.ones(allocation)
"""


def test_each_plugin_gets_the_files_beside_it_as_they_are_now():
    for folder, troops in (("one", 1), ("other", 2), ("one", 3)):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "sized.py").write_text(SIZED)
        Path(folder, "sizes.py").write_text(f"TROOPS = {troops}")
        _, game = jb.prepare(
            **SMALL, learner="hedge", plugin=f"{folder}/sized.py", adversary="Sized:allocation=3"
        )
        assert game.adversaries[0].allocation.tolist() == [troops] * 3


def test_a_module_or_a_class_is_a_plugin_too(monkeypatch):
    monkeypatch.chdir("code")
    by_name, _ = jb.prepare(**SMALL, plugin="mine", learner="Roller:restlessness=0.5")
    for plugin in (sys.modules["mine"], [type(by_name), "mine"]):
        learner, _ = jb.prepare(**SMALL, plugin=plugin, learner="Roller:restlessness=0.5")
        assert type(learner) is sys.modules["mine"].Roller


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--learner Roller", "restlessness is required"),
        ("--learner Roller:restlesness=1", "did you mean 'restlessness'"),
        ("--learner Roller:restlessness=high", "should be a finite number"),
        ("--learner Roller:restlessness=nan", "should be a finite number"),
        ("--learner Roller:restlessness=1,steps=1.5", "steps should be a valid integer"),
        ("--learner Roller:restlessness=1,style=meek", "'bold' or 'shy'"),
        ("--learner Rollr", "did you mean 'Roller'"),
        ("--learner Unfinished", "lacks act and recommend and update"),
        ("--game Minority", "did you mean 'Majority'"),
        ("--plugin absent.py", "cannot read absent.py"),
        ("--plugin absent", "neither a module"),
        ("--plugin code/rolling.py", "no subclass of Learner"),
        ("--plugin broken.py", "failed at line 2: ZeroDivisionError"),
        ("--plugin unparsed.py", "SyntaxError"),
        ("--plugin twin.py", "that name is taken"),
        ("--out code/mine.py", "also reads"),
    ],
)
def test_a_mistake_with_a_plugin_gets_one_clear_line(cli, flags, message):
    Path("broken.py").write_text("x = 0\n1 / x\n")
    Path("unparsed.py").write_text("class :\n")
    Path("twin.py").write_text("import jblotto as jb\nclass Wall(jb.games.Fixed): pass\n")
    ended = cli(f"{RUN} {flags}")
    assert (ended.status, ended.err.count("\n")) == (2, 1)
    assert message in ended.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('plugin = "trap.py"', "never runs code"),
        ('learner = "trap.py"', "unknown learner"),
        ('learner = "trap:Learner"', "unknown learner"),
        ('game = "trap.Game"', "name its file in --plugin"),
    ],
)
def test_a_study_file_never_runs_code(cli, line, message):
    Path("trap.py").write_text("open('sprung', 'w').close()")
    Path("study.toml").write_text(f"troops = 2\nbattlefields = 3\n{line}\n")
    assert message in cli("sweep study.toml --out study").err
    assert not Path("sprung").exists()


STUDY = """
troops = 2
battlefields = 3
rounds = 40
trials = 2
adversary = "Wall"
values = [1, 2, 4]
[grid]
learner = ["Roller:restlessness=0.1", { name = "Roller", restlessness = 0.6 }]
"""


@pytest.mark.slow
def test_a_study_outlives_a_new_comment_but_not_new_code(cli, plugin):
    Path("study.toml").write_text(STUDY)
    sweep = f"sweep study.toml --out study --json --plugin {plugin}"
    first = cli(sweep).json
    assert first[0]["regret"] != first[1]["regret"]
    assert cli("show study --against learner.restlessness --plot rate.svg").status == 0
    Path(plugin).write_text(f"# A new comment.\n{PLUGIN}")
    assert [cell["regret"] for cell in cli(sweep).json] == [cell["regret"] for cell in first]
    Path(plugin).write_text(PLUGIN.replace("< self.bias", "> self.bias"))
    assert "Roller:restlessness=0.1, but your code" in cli(sweep).err


@pytest.mark.slow
def test_dask_workers_get_the_code_and_need_none_of_the_files(plugin):
    from jblotto.studies.cluster import connected

    cases = [
        {"learner": "Roller:restlessness=0.3", "adversary": "Wall", "game": "Majority"},
        {"learner": "Cautious:gamma=0.2,eta=0.1"},
    ]
    study, cut = (
        SMALL | {"rounds": 40, "trials": 4, "cases": cases},
        {"block_size": 4, "device": "cpu"},
    )
    here = jb.sweep(study, "here", plugin=plugin, **cut)
    Path("code/rolling.py").unlink()
    with connected(2, None) as client:
        there = jb.sweep(study, "there", plugin=plugin, client=client, chunk_rounds=15, **cut)
        assert not any(client.run(lambda: "rolling" in sys.modules).values())
    for one, other in zip(here, there, strict=True):
        xr.testing.assert_identical(one.load(), other.load())
    assert json.loads(there[0].load().attrs["settings"])["plugins"]
