"""A copy of a learner for each context."""

from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PyTree, Shaped

from jblotto.errors import InputError
from jblotto.learners.base import Feedback, Learner, require_learner
from jblotto.learners.weights import Play
from jblotto.learners.wrapper import Wrapper, has_method
from jblotto.tracing.pytrees import Info, strongly_typed

MAX_CONTEXTS = 10_000


class PerContextState(NamedTuple):
    """The copies' states, along a first axis, with the round's context and each one's rounds."""

    copies: PyTree
    context: Int[Array, ""]
    rounds: Int[Array, " contexts"]


class PerContext(Wrapper):
    """Keeps a copy of a learner for each context, which plays and learns only in its own rounds.

    A result's `recommended_by_context` has each copy's recommendation, and `recommended` is that of
    the commonest context.

    Args:
        learner: Any learner. Tune her for the rounds that one context will have.
        contexts: The number of copies. The game's context is a whole number from 0 up to that.

    >>> import jblotto as jb
    >>> hedge = jb.learners.Hedge(jb.blotto_graph(troops=2, battlefields=3), eta=0.1)
    >>> PerContext(hedge, contexts=2).init().rounds.tolist()
    [0, 0]
    """

    contexts: int = eqx.field(static=True)

    def __init__(self, learner: Learner, contexts: int) -> None:
        require_learner(learner)
        if not (isinstance(contexts, Integral) and 1 <= contexts <= MAX_CONTEXTS):
            raise InputError(f"contexts must be a whole number from 1 to {MAX_CONTEXTS:,}")
        self.graph, self.learner, self.contexts = learner.graph, learner, int(contexts)

    def _acting(self, state: PerContextState) -> tuple[Any, PyTree]:
        return self.learner, jax.tree.map(lambda each: each[state.context], state.copies)

    def _scaled(self, state: PerContextState, eta: Array) -> PerContextState:
        scaled = jax.vmap(self.learner._scaled, (0, None))
        return state._replace(copies=scaled(state.copies, eta))

    def init(self) -> PerContextState:
        """Start every copy as she starts."""
        copies = jax.vmap(lambda: strongly_typed(self.learner.init()), axis_size=self.contexts)()
        return PerContextState(copies, jnp.int32(0), jnp.zeros(self.contexts, jnp.int32))

    def observe(self, state: PerContextState, context: Int[Array, ""]) -> PerContextState:
        """Give the round to the context's copy."""
        is_one = isinstance(context, int) or getattr(context, "shape", None) == ()
        if not is_one or jnp.issubdtype(jnp.result_type(context), jnp.inexact):
            raise InputError("PerContext needs a game whose context is one whole number")
        return state._replace(context=jnp.asarray(context, jnp.int32))

    def update(
        self, state: PerContextState, memo: PyTree, feedback: Feedback
    ) -> tuple[PerContextState, Info]:
        """Update that copy. It fails if the context has none."""
        at = state.context
        learnt, info = self._ask("update", state, memo, feedback)
        copies = jax.tree.map(lambda each, own: each.at[at].set(own), state.copies, learnt)
        info = info._replace(failed=info.failed | (at < 0) | (at >= self.contexts))
        return PerContextState(copies, at, state.rounds.at[at].add(1)), info

    def recommend(self, state: PerContextState) -> Play:
        """Return the play that looks best in the commonest context."""
        return self._ask("recommend", state._replace(context=state.rounds.argmax()))

    def summary(self, state: PerContextState) -> dict[str, Shaped[Array, "..."]]:
        """Return each copy's recommendation, and any figures of her own."""
        each = partial(jax.vmap, axis_size=self.contexts)
        own = self.learner
        hers = each(own.summary)(state.copies) if has_method(own, "summary") else {}
        return {"recommended_by_context": each(own.recommend)(state.copies), **hers}
