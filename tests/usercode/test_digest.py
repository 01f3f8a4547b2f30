"""An object's digests change when what it does changes, and at no other time."""

import functools
import os
import subprocess
import sys
import types
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jblotto as jb
from jblotto.usercode.digest import digests_of
from jblotto.usercode.identity import identity_of
from tests.own_classes import GRAPH, Greedy

SOURCE = '''
import argparse, equinox as eqx, jax, numpy as np
import config

SCALE, TABLE, CALLS, COUNTS = 2.0, np.arange(3), [], {"act": 0}
SETTINGS, FLAGS, TRACES = {"floor": 0}, argparse.Namespace(rate=0.3, trials=2), 0

@jax.jit
def helper(x, shift=1):
    """Scales."""
    return SCALE * x + shift  # A comment.

def unused():
    return 1

def maker(power):
    return lambda x: x**power

class Base(eqx.Module):
    def inherited(self):
        return 10

class Rule(Base):
    rate: float = 0.5
    kind: str = eqx.field(static=True, default="one")
    constant = 7
    closed = staticmethod(maker(3))

    @property
    def derived(self):
        return 20

    def act(self, x):
        import lazily
        global TRACES
        TRACES += 1
        SETTINGS.update(seen=True) if SETTINGS["floor"] > FLAGS.rate else None
        CALLS.append(x)
        COUNTS["act"] += 1
        return [helper(each) for each in x], TABLE, config.LIMIT, lazily.depth(), {"a", "b"}
'''


@pytest.fixture
def module_from(monkeypatch):
    def run(source=SOURCE, config="LIMIT, OTHER = 5, 6", lazily="depth = lambda: 1"):
        for name, text in (("config", config), ("lazily", lazily), ("rules", source)):
            monkeypatch.setitem(sys.modules, name, module := types.ModuleType(name))
            exec(text, vars(module))
        return module

    return run


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE * x", "SCALE / x"),
        ("= 2.0,", "= 2.5,"),
        ("arange(3)", "arange(1, 4)"),
        ("shift=1", "shift=2"),
        ("return 10", "return 11"),
        ("return 20", "return 21"),
        ("constant = 7", "constant = 8"),
        ("maker(3)", "maker(4)"),
        ("helper(each)", "helper(-each)"),
        ("= 0.5", "= 0.25"),
        ('"floor": 0', '"floor": 1'),
        ("rate=0.3", "rate=0.4"),
        ("static=True", "static=False"),
    ],
)
def test_an_edit_that_the_class_can_reach_changes_its_code_digest(module_from, old, new):
    before = digests_of(module_from().Rule)
    assert digests_of(module_from(SOURCE.replace(old, new)).Rule).code != before.code


def test_so_does_an_edit_in_another_of_the_users_modules(module_from):
    changes = [{}, {"config": "LIMIT = 4"}, {"lazily": "depth = lambda: 2"}]
    assert len({digests_of(module_from(**change).Rule).code for change in changes}) == 3


def test_the_name_of_the_module_changes_nothing():
    source = "import dataclasses\n@dataclasses.dataclass\nclass Rule:\n    rate: float = 0.5"
    script, plugin = {"__name__": "__main__"}, {"__name__": "tests.own_classes"}
    exec(source, script)
    exec(source, plugin)
    assert digests_of(script["Rule"]()) == digests_of(plugin["Rule"]())


def test_comments_layout_unused_code_and_a_log_of_calls_change_nothing(module_from):
    before = digests_of(module_from().Rule())
    edited = (
        SOURCE.replace("Scales.", "Other words.")
        .replace("trials=2", "trials=4")
        .replace("# A comment.", "\n\n")
    )
    module = module_from(edited.replace("return 1\n", "return 2\n"), config="LIMIT = 5")
    module.Rule().act([1.0])
    assert module.COUNTS == {"act": 1}
    assert digests_of(module.Rule()) == before


class Holder(eqx.Module):
    held: object


def test_objects_that_hold_different_things_differ():
    def scaled(factor):
        return lambda x: factor * x

    held = [
        *(0.1, 0.1 + 1e-16 * 2, np.float32(0.1), 1, 1.0, True, "1", None, (1,), [1], {"a": 1}),
        *(np.zeros(100), np.eye(100)[50], np.zeros((10, 10)), jax.random.key(0), jax.random.key(1)),
        *(jax.nn.relu, jax.nn.gelu, jnp.tanh, optax.adam(0.1), optax.adam(0.2), optax.sgd(0.1)),
        *(scaled(2), scaled(3), functools.partial(pow, 2), functools.partial(pow, 3)),
        *(types.SimpleNamespace(a=1), types.SimpleNamespace(a=2), {1, 2}, {1, 3}),
        *(GRAPH, jb.blotto_graph(troops=3, battlefields=3)),
    ]
    assert len({digests_of(Holder(each)) for each in held}) == len(held)


def test_a_design_is_known_by_its_distribution_and_not_by_its_search():
    weights = np.sin(np.arange(12))
    found = jb.Design(GRAPH, "gradient", weights, seconds=3.0)
    assert digests_of(found) == digests_of(jb.Design.from_log_weights(GRAPH, weights))
    assert digests_of(found) != digests_of(jb.Design.from_log_weights(GRAPH, -weights))


def test_an_identity_lists_the_numbers_as_they_were_typed():
    held = {"rate": jnp.float32(0.1), "cap": np.inf, "play": np.arange(3), "big": np.zeros(99)}
    assert identity_of(Holder(held))["numbers"] == {
        "held.rate": 0.1,
        "held.cap": "inf",
        "held.play": [0, 1, 2],
    }


def test_the_rate_in_an_optimiser_or_a_partial_is_a_number_and_not_code():
    for make in (optax.adam, lambda rate: functools.partial(jnp.clip, max=rate)):
        one, other = (identity_of(Holder(make(rate))) for rate in (0.1, 0.01))
        assert one["code"] == other["code"]
        differing = {
            abs(number) for key, number in other["numbers"].items() if number != one["numbers"][key]
        }
        assert differing == {0.01}


@pytest.mark.slow
def test_digests_are_the_same_in_another_process():
    made = "[Greedy(GRAPH, np.array(0.2)), optax.adam(0.1), eqx.nn.Identity(), {'x', 'y', 'z'}]"
    code = (
        "import numpy as np, optax, equinox as eqx; from tests.own_classes import *; "
        f"from jblotto.usercode.digest import digests_of; print(digests_of({made}))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        text=True,
    )
    here = [Greedy(GRAPH, np.array(0.2)), optax.adam(0.1), eqx.nn.Identity(), {"x", "y", "z"}]
    assert printed.strip() == str(digests_of(here))
