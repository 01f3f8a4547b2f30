"""The log-probabilities of the players' draws, whose derivatives are their *scores*."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jblotto.errors import InputError
from jblotto.games.adversary import Adversary
from jblotto.games.blotto import Blotto
from jblotto.games.campaign import without_budget
from jblotto.games.oblivious import MixedStrategy, Scatter
from jblotto.games.players import learner_in, opponents_in
from jblotto.learners.wrapper import has_method, name_of
from jblotto.tracing.authors import author_of
from jblotto.tracing.dependence import LEARNS
from jblotto.tracing.pytrees import is_traced

_NEVER_DRAWN = (
    "an opponent's chances are differentiated, but one is 0, so no trial shows its effect; make it "
    "positive, or hold them all fixed with jax.lax.stop_gradient"
)


def log_probability_of(learner: Any, state: Any, memo: Any, play: Array) -> Array:
    """Return the log-probability of a learner's play."""
    with jax.named_scope(LEARNS):
        own: Array = learner.log_probability(state, memo, play)
    if jnp.ndim(own):
        raise InputError(f"{name_of(learner)}.log_probability must return one number")
    return own


def is_scored(opponent: Adversary) -> bool:
    """Return whether the log-probability of an opponent's allocation is known."""
    if (learner := learner_in(opponent)) is not None:
        return has_method(learner, "log_probability", for_her_act=True)
    return author_of(opponent, "act") in (Scatter, MixedStrategy)


def opponents_score(game: Any, state: Any, memo: Any) -> Array | float:
    """Return 0, with the derivatives of the log-probability of the opponents' allocations."""
    opponents, blotto = opponents_in(game), without_budget(game)
    if not any(map(is_scored, opponents)):
        return 0.0
    if blotto is not game:
        state, memo = state.blotto, memo[1]
    states = state if author_of(blotto, "act") is Blotto else state.opponent
    battle, memos = memo
    total: Any = 0.0
    for opponent, own, sent, kept in zip(opponents, states, battle.rivals, memos, strict=True):
        if not is_scored(opponent):
            continue
        if (learner := learner_in(opponent)) is None:
            assert isinstance(opponent, Scatter | MixedStrategy)
            total += opponent._log_probability_of(jax.lax.stop_gradient(sent))
        else:
            play, learners_memo = kept
            total += log_probability_of(learner, own, learners_memo, play)
    return _derivatives_of(total)


@jax.custom_jvp
def _derivatives_of(number: Array) -> Array:
    """Return number - stop_gradient(number), in a form that costs nothing unless it moves."""
    return jnp.zeros_like(number)


_derivatives_of.defjvp(lambda primals, tangents: (_derivatives_of(*primals), tangents[0]))


def refusing_a_chance_of_zero(regret: Array, game: Any) -> Array:
    """Return the regret, made to refuse a derivative in some chances of which one is 0."""
    for opponent in opponents_in(game):
        if isinstance(opponent, Scatter | MixedStrategy):
            chances = opponent.weights if isinstance(opponent, Scatter) else opponent.probabilities
            if is_traced(chances):
                regret *= _one(jnp.asarray(chances, regret.dtype))
    return regret


@jax.custom_jvp
def _one(chances: Array) -> Array:
    return jnp.ones((), chances.dtype)


@_one.defjvp
def _one_unless_a_chance_is_zero(primals: Any, _: Any) -> tuple[Array, Array]:
    one, has_zero = _one(*primals), (primals[0] == 0).any()
    if is_traced(has_zero):
        one = eqx.error_if(one, has_zero, _NEVER_DRAWN)
    elif has_zero:
        raise InputError(_NEVER_DRAWN)
    return one, jnp.zeros_like(one)
