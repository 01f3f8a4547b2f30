"""The memo of a learner who pushes weights, and when an update may reuse the weights in it.

Pushing shifts the log-weights so that they stay bounded, and the memo keeps the shifted copy. If
`update` gets the state that `act` got, it starts from that copy. Any other state is pushed again,
since the shift of another state would make its weights overflow.
"""

from collections.abc import Callable
from typing import Any

import jax

from jblotto.learners.base import Learner
from jblotto.paths.chain import Pushed
from jblotto.tracing.authors import is_written_for
from jblotto.tracing.dependence import may_depend


class Memo(Pushed):
    """Pushed weights, with the state object that they came from as `source`.

    `source` is not a field of the tuple, so JAX drops it when the memo is stored or transformed.
    """

    source: Any = None

    def _replace(self, **changes: Any) -> "Memo":  # type: ignore[misc]
        return memo_of(super()._replace(**changes), self.source)


def memo_of(pushed: Pushed, state: Any) -> Memo:
    """Return the memo of an `act` that was given a state."""
    memo = Memo(*pushed)
    memo.source = state
    return memo


def memo_to_start_from(learner: Learner, state: Any, memo: Any) -> Any:
    """Return the memo whose weights an update of a state starts from, or None to push the state.

    A subclass may edit the state in its `act`, and leave an inherited `update` to keep the edit.
    """
    if _source_of(memo) is state:
        return memo
    if is_written_for(learner, "update", "act"):
        return None

    def source_in(memo: Any) -> Any:
        source = _source_of(memo)
        return None if source is state else [source]

    key = jax.random.key(0)
    if jax.eval_shape(lambda: source_in(learner.act(state, key)[1])) is None:
        return None
    return memo_for(learner, state, memo, source_in)


def memo_for(
    learner: Learner, state: Any, memo: Any, part: Callable[[Any], Any] = lambda memo: memo
) -> Any:
    """Return the memo that `act` makes of a state, or the given one if a part of that is random.

    An edit that is random, or has side effects, cannot be made a second time.
    """
    key = jax.random.key(0)
    edit = jax.make_jaxpr(lambda key: part(learner.act(state, key)[1]))(key)
    is_repeatable = not (edit.effects or any(may_depend(edit.jaxpr, [True])))
    return learner.act(state, key)[1] if is_repeatable else memo


def _source_of(memo: Any) -> Any:
    parts = jax.tree.leaves(memo, is_leaf=lambda part: isinstance(part, Memo))
    return next((part.source for part in parts if isinstance(part, Memo)), None)
