"""A learner whose rates γ and η are functions of the round."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree, Scalar, ScalarLike

from jblotto.errors import InputError
from jblotto.learners import weights
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.wrapper import Wrapper, unwrapped
from jblotto.tracing.authors import is_built_in
from jblotto.tracing.pytrees import Info

Schedule = Callable[[Int[Array, ""]], ScalarLike]
Tree = TypeVar("Tree")

_LARGEST_INT32 = 2**31 - 1


class ScheduledState(NamedTuple):
    """The wrapped learner's state, and the number of rounds that it holds."""

    learnt: PyTree
    rounds: Int[Array, ""]


class Scheduled(Wrapper):
    """A learner whose γ or η is a function of the round, counted from 0, such as optax's schedules.

    Our learners with exponential weights then keep the sum of their estimates, and play by the
    weights exp(-η · sum) with each round's η. Any other learner has her field set in each round.

    Args:
        learner: A learner with a field for each rate that is given here.
        gamma: The schedule of γ, whose values lie between 0 and 1.
        eta: The schedule of η, whose values are not negative.

    >>> import jblotto as jb
    >>> hedge = jb.learners.Hedge(jb.blotto_graph(troops=2, battlefields=3), eta=1.0)
    >>> slowing = Scheduled(hedge, eta=lambda round: 1 / jnp.sqrt(round + 1))
    >>> float(slowing.rates_in(3)["eta"])
    0.5
    """

    schedules: dict[str, Schedule]
    update_every: int = eqx.field(static=True)  # `Batched` sets it.

    _states: ClassVar[tuple[str, ...]] = ("learnt",)

    def __init__(
        self, learner: Learner, *, gamma: Schedule | None = None, eta: Schedule | None = None
    ) -> None:
        given = {"gamma": gamma, "eta": eta}
        self.schedules = {name: each for name, each in given.items() if each is not None}
        if not isinstance(learner, Learner) or not all(map(callable, self.schedules.values())):
            raise InputError("Scheduled takes a Learner, and functions of the round as her rates")
        if isinstance(learner, Wrapper) and hasattr(learner, "update_every"):
            raise InputError("give both schedules at once, and wrap the result in Batched")
        own = unwrapped(learner)
        fields = {each.name for each in dataclasses.fields(own) if not each.metadata.get("static")}
        for name in self.schedules.keys() - fields:
            raise InputError(f"{type(own).__name__} has no field {name} to schedule; drop it")
        self.graph, self.update_every = learner.graph, 1
        self.learner = with_fields(learner, dict.fromkeys(self.schedules))

    def rates_in(self, number: Int[Any, ""]) -> dict[str, Scalar]:
        """Return the scheduled rates of a round, counted from 0. One out of its range is NaN.

        A batch has the rates of its last round, so that `act` and `update` agree on them.
        """
        number, every = jnp.asarray(number, jnp.uint32), jnp.uint32(self.update_every)
        last = jnp.minimum(number - number % every + (every - 1), _LARGEST_INT32).astype(int)
        rates = {name: _value_of(name, each, last) for name, each in self.schedules.items()}
        most = {"gamma": 1, "eta": float(jnp.finfo(jnp.result_type(float)).max)}
        return {
            name: jnp.where((rate >= 0) & (rate <= most[name]), rate, jnp.nan)
            for name, rate in rates.items()
        }

    @property
    def keeps_a_sum(self) -> bool:
        """Whether her state is the log-weights that she would have if η were 1."""
        own = unwrapped(self.learner)
        is_ours = all(is_built_in(own, name) for name in ("init", "act", "update"))
        return "eta" in self.schedules and is_ours and hasattr(own, "_scaled")

    def _acting(self, state: ScheduledState) -> tuple[Any, PyTree]:
        rates = self.rates_in(state.rounds)
        own = self.learner._scaled(state.learnt, rates["eta"]) if self.keeps_a_sum else state.learnt
        return with_fields(self.learner, rates), own

    def _learning(self, state: ScheduledState) -> tuple[Any, PyTree]:
        rates = self.rates_in(state.rounds)
        if self.keeps_a_sum:
            bonus = {"bonus_eta": rates["eta"]} if hasattr(unwrapped(self), "bonus_eta") else {}
            rates |= {"eta": jnp.ones(()), **bonus}
        return with_fields(self.learner, rates), state.learnt

    def init(self) -> ScheduledState:
        """Start as she does, with the rates of the first round."""
        rounds = jnp.zeros((), jnp.int32)
        return ScheduledState(with_fields(self.learner, self.rates_in(rounds)).init(), rounds)

    def _reporting(self, state: ScheduledState) -> tuple[Any, PyTree]:
        """A schedule need not go on past the last round that was played."""
        return self._learning(state._replace(rounds=jnp.maximum(state.rounds - 1, 0)))

    def update(
        self, state: ScheduledState, memo: PyTree, feedback: Feedback
    ) -> tuple[ScheduledState, Info]:
        """Update her with the round's rates."""
        learner, own = self._learning(state)
        learnt, info = learner.update(own, memo, feedback)
        return ScheduledState(learnt, state.rounds + 1), info

    def _update_by_sum(
        self, state: ScheduledState, memo: Any, paths: Float[Array, "*edges"], rounds: Array
    ) -> tuple[ScheduledState, Info]:
        learner, own = self._learning(state)
        if self.keeps_a_sum:
            memo = memo._replace(log_weights=weights.push(self.graph, own).log_weights)
        learnt, info = learner._update_by_sum(own, memo, paths, rounds)
        return ScheduledState(learnt, state.rounds + rounds), info


def _value_of(name: str, schedule: Schedule, number: Array) -> Scalar:
    try:
        rate = jnp.asarray(schedule(number), float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the schedule of {name} must take the round and return a number under jit; use jnp "
            f"and jnp.where, not NumPy, math or `if` ({str(error).splitlines()[0]})"
        ) from error
    if rate.ndim:
        raise InputError(f"the schedule of {name} must return one number, not shape {rate.shape}")
    return rate


def with_fields(learner: Any, values: dict[str, Any]) -> Any:
    """Return a copy of a learner, or of a wrapped one, in which some fields are replaced."""
    is_wrapper = isinstance(learner, Wrapper)
    return _replaced(
        learner, {"learner": with_fields(learner.learner, values)} if is_wrapper else values
    )


def _replaced(module: Tree, values: dict[str, Any]) -> Tree:
    """Unlike `eqx.tree_at`, this can replace None and a static field."""
    other = copy.copy(module)
    for name, value in values.items():
        object.__setattr__(other, name, value)
    return other


def with_one_rate_a_batch(learner: Tree, update_every: int) -> Tree:
    """Return a learner in whom every schedule gives all the rounds of a batch the same rates."""

    def is_scheduled(part: Any) -> bool:
        return isinstance(part, Scheduled)

    def in_batches(part: Any) -> Any:
        return _replaced(part, {"update_every": update_every}) if is_scheduled(part) else part

    return jax.tree.map(in_batches, learner, is_leaf=is_scheduled)
