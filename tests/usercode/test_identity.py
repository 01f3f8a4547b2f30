"""An object's identity changes when what it holds changes, and at no other time."""

import functools
import os
import subprocess
import sys
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jblotto as jb
from jblotto.usercode.identity import identity_of
from tests.own_classes import GRAPH, Greedy


class Holder(eqx.Module):
    held: object


def test_objects_that_hold_different_things_differ():
    def scaled(factor):
        return lambda x: factor * x

    held = [
        *(0.1, 0.1 + 1e-16 * 2, np.float32(0.1), 1, 1.0, True, "1", None, [1], {"a": 1}),
        *(np.zeros(100), np.eye(100)[50], np.zeros((10, 10)), jax.random.key(0), jax.random.key(1)),
        *(jax.nn.relu, jax.nn.gelu, jnp.tanh, optax.adam(0.1), optax.adam(0.2), optax.sgd(0.1)),
        *(scaled(2), scaled(3), functools.partial(pow, 2), functools.partial(pow, 3)),
        *(GRAPH, jb.blotto_graph(troops=3, battlefields=3)),
    ]
    assert len({identity_of(Holder(each))["data"] for each in held}) == len(held)


def test_a_design_is_known_by_its_distribution_and_not_by_its_search():
    weights = np.sin(np.arange(12))
    found = jb.Design(GRAPH, "gradient", weights, seconds=3.0)
    assert (
        identity_of(found)["data"]
        == identity_of(jb.Design.from_log_weights(GRAPH, weights))["data"]
    )
    assert (
        identity_of(found)["data"]
        != identity_of(jb.Design.from_log_weights(GRAPH, -weights))["data"]
    )


def test_an_identity_lists_the_numbers_as_they_were_typed():
    held = {"rate": jnp.float32(0.1), "cap": np.inf, "play": np.arange(3), "big": np.zeros(99)}
    assert identity_of(Holder(held))["numbers"] == {
        "held.rate": 0.1,
        "held.cap": "inf",
        "held.play": [0, 1, 2],
    }


def test_the_rate_in_an_optimiser_or_a_partial_is_among_its_numbers():
    for make in (optax.adam, lambda rate: functools.partial(jnp.clip, max=rate)):
        one, other = (identity_of(Holder(make(rate))) for rate in (0.1, 0.01))
        differing = {
            abs(number) for key, number in other["numbers"].items() if number != one["numbers"][key]
        }
        assert differing == {0.01}


@pytest.mark.thorough
def test_identities_are_the_same_in_another_process():
    made = "[Greedy(GRAPH, np.array(0.2)), optax.adam(0.1), eqx.nn.Identity(), {'x', 'y', 'z'}]"
    code = (
        "import numpy as np, optax, equinox as eqx; from tests.own_classes import *; "
        f"from jblotto.usercode.identity import identity_of; print(identity_of({made}))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "7"},
        text=True,
    )
    here = [Greedy(GRAPH, np.array(0.2)), optax.adam(0.1), eqx.nn.Identity(), {"x", "y", "z"}]
    assert printed.strip() == str(identity_of(here))
