"""Probes: pure functions of a round, which a run records without changing its trials."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, Scalar

from jblotto.errors import InputError
from jblotto.learners.base import Learner


class Round(NamedTuple):
    """One round of one trial, as a probe sees it.

    Attributes:
        number: The round, counted from 1.
        learner: The learner, whose methods a probe may call.
        state: Her state before the round, once she has seen any context.
        memo: What her `act` passed on to her `update`.
        play: What she played. Once a total budget has run out, it sends no troops.
        loss: What that lost, between 0 and 1.
        table: The round's whole table of losses, whatever she is shown of it.
        game_state: The game's state before the round.
        feedback: What the learner is told of the round, as her `update` and `estimate` take it.
        context: What the game showed her before she played, or None.

    >>> import jblotto as jb
    >>> probes = {"first_field": lambda round: round.play[0]}
    >>> result = jb.simulate(troops=2, battlefields=3, learner="hedge", rounds=100, probes=probes)
    >>> result.first_field_curve.dims
    ('round',)
    """

    number: Int[Array, ""]
    learner: Learner
    state: PyTree
    memo: PyTree
    play: Int[Array, " play"]
    loss: Scalar
    table: Float[Array, "*table"]
    game_state: PyTree
    feedback: PyTree
    context: PyTree = None


def read(name: str, function: Callable[[Round], Any], now: Round) -> Array:
    """Return a probe's value, or an error that names the probe."""
    try:
        value = function(now)
    except Exception as error:
        cause = str(error).partition("\n")[0]
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        raise InputError(f"the probe {name} failed: {kind}{cause}") from error
    try:
        array = None if value is None else jnp.asarray(value)
    except (TypeError, ValueError):
        array = None
    kinds = (jnp.floating, jnp.integer, jnp.bool_)
    if array is None or not any(jnp.issubdtype(array.dtype, kind) for kind in kinds):
        found = type(value).__name__ if array is None else f"array of {array.dtype}"
        raise InputError(f"the probe {name} must return one array of real numbers, not a {found}")
    if not array.size:
        raise InputError(f"the probe {name} returns an array with no numbers in it")
    return array


@dataclass(frozen=True)
class Probe:
    """A probe of a block of trials. Its trace tells two functions apart."""

    name: str
    shape: tuple[int, ...]
    function: Callable[[Round], Any] = field(compare=False)
    is_built_in: bool = False

    def __call__(self, now: Round) -> Array:
        value = read(self.name, self.function, now)
        if value.shape != self.shape:
            raise InputError(
                f"the probe {self.name} gave the shape {self.shape} and then {value.shape}; it "
                "must be a pure function of the round"
            )
        return value.astype(float)
