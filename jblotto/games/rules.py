"""The rules that a Blotto game may vary: the contest on a battlefield, head starts and the payoff.

The functions here take NumPy's arrays or JAX's, so that the simulator and the solvers share them.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jblotto.errors import InputError, unknown
from jblotto.tracing.pytrees import as_leaf

CONTESTS = ("auction", "lottery")


def share_lost(own: Any, most: Any, tied: Any = 1) -> Any:
    """Return the share of a battlefield's value that a player loses. This is the tie rule.

    She sent `own` troops, and `tied` others each sent `most`, the most of any rival. If she is
    outnumbered she loses it all, and if she ties with α others she loses α/(α + 1). The arguments
    broadcast.
    """
    return (most > own) + (most == own) * (tied / (tied + 1))


def _share_of_lottery(own: Any, rivals: Any) -> Any:
    """Return the share lost in a lottery. `rivals` holds floats, with a row for each player."""
    theirs = rivals.sum(0)
    is_empty = own + theirs == 0  # Then it is shared, as if everyone had sent one troop.
    return (theirs + is_empty * len(rivals)) / (own + theirs + is_empty * (len(rivals) + 1))


def _margins(own: Any, rivals: Any, lead: Any, rest_of_lead: Any) -> Any:
    """Return how far each rival is ahead, given its lead in head starts, with an exact sign.

    The troops are subtracted before the lead is added, which rounds no whole number.
    """
    ahead = rivals - own
    if ahead.dtype.kind != "f":
        rounded = ahead.astype(lead.dtype)
        rest = (ahead - rounded.astype(ahead.dtype)).astype(lead.dtype)
        return (rounded + lead) + (rest + rest_of_lead)
    # 1.14 and 0.14 are rounded as they are stored, and are still meant to differ by exactly 1.
    fractional = sum(abs(troops) * (troops % 1 > 0) for troops in (own, rivals))
    rounding = jnp.finfo(ahead.dtype).eps * (fractional / 2 + abs(lead))
    margins = ahead + lead + rest_of_lead
    return margins * ~((fractional > 0) & (lead != 0) & (abs(margins) < rounding))


def match_lost(value_lost: Any, battlefields: int) -> Any:
    """Return 1 if more than half of the value is lost, 1/2 if half is, and otherwise 0."""
    rounding = float(2 * (battlefields + 4) * jnp.finfo(value_lost.dtype).eps)
    draw_or_worse = (value_lost >= 0.5 - rounding).astype(value_lost.dtype)
    return (draw_or_worse + (value_lost > 0.5 + rounding)) / 2


class Rules(eqx.Module):
    """How a round is scored. A positive head start is the learner's, a negative one her rivals'."""

    contest: str = eqx.field(static=True)
    payoff: str = eqx.field(static=True)
    has_head_start: bool = eqx.field(static=True)
    head_start: Any  # (battlefields,)
    beyond_float32: Any  # What float32 would round off each.

    def __init__(
        self,
        battlefields: int,
        contest: str | None = None,
        payoff: str | None = None,
        head_start: Any = None,
    ) -> None:
        if contest not in (None, *CONTESTS):
            raise unknown("contest", contest, CONTESTS)
        given = as_leaf(0 if head_start is None else head_start)
        is_finite = isinstance(given, jax.core.Tracer) or np.isfinite(given).all()
        if given.shape not in ((), (1,), (battlefields,)) or not is_finite:
            raise InputError(
                f"head_start must be one finite number, or one for each of {battlefields} "
                "battlefields"
            )
        self.contest, self.payoff = contest or "auction", payoff or "sum"
        self.has_head_start = head_start is not None
        self.head_start = given + np.zeros(battlefields)
        self.beyond_float32 = self.head_start - self.head_start.astype(np.float32)

    def keywords(self) -> dict[str, Any]:
        """Return the rules as JSON values, from which they can be made again."""
        return {
            "contest": self.contest,
            "payoff": self.payoff,
            "head_start": self.head_start.tolist(),
        }

    def opposite(self) -> "Rules":
        """Return the same rules as an opponent would state them."""
        return Rules(len(self.head_start), **self.keywords() | {"head_start": -self.head_start})

    def share_lost(
        self, own: Any, rivals: Any, fields: Any, dtype: Any, *, is_learners: bool
    ) -> Any:
        """Return the share of a battlefield that each number of `own` troops loses.

        `rivals` has a row for each player. Unless the troops are the learner's, the first is she.
        `fields` indexes the head starts, so that they broadcast with `own` and with each row.
        """
        start, rest = (
            each[fields].astype(dtype) for each in (self.head_start, self.beyond_float32)
        )
        # Who gets a positive head start: 1 for the learner, and 0 for an opponent.
        is_hers = np.zeros((len(rivals), *[1] * (rivals.ndim - 1)), dtype)
        is_hers[0] = not is_learners
        if self.contest == "lottery":
            hers, theirs = start * (start > 0), -start * (start < 0)
            return _share_of_lottery(
                own.astype(dtype) + (hers if is_learners else theirs),
                rivals.astype(dtype) + (is_hers * hers + (1 - is_hers) * theirs),
            )
        sides = is_hers - is_learners
        margins = _margins(own, rivals, sides * start, sides * rest * (dtype == np.float32))
        return share_lost(0, margins.max(0), (margins == 0).sum(0).astype(dtype))
