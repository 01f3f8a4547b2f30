"""The learners who can take a whole batch's updates at once, and what they draw its plays from."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jblotto.exploration.tuning import CENTRE
from jblotto.games.base import Game
from jblotto.learners import Batched, Edge, Flow, FlowP, Ftrl, Learner, Pooled, Scheduled
from jblotto.learners.weights import MixedWeights, chances_of, mixture_of
from jblotto.learners.wrapper import unwrapped
from jblotto.trials.ahead import can_be_made_ahead

# Only these exact classes match, since the shortcut would ignore a subclass's own methods.
SUMMING = (Edge, Pooled, Flow, FlowP, Ftrl)


def has_shortcut(learner: Learner, game: Game) -> bool:
    """Return whether a learner's batches can be played at once in a game."""
    own = _summing(learner) if type(learner) is Batched else None
    if type(own) not in SUMMING:
        return False
    if isinstance(own, MixedWeights):
        is_listed = getattr(own.exploration, "paths", None) is not None  # Such a play is no walk.
        rates = jax.tree.leaves((own.gamma, own.eta, own.centred_on))
        if (is_listed and not own._plays_marginals) or any(map(jnp.ndim, rates)):
            return False
    return can_be_made_ahead(game)


def _summing(batched: Any, held: Any = None) -> Any:
    """Return the learner inside a batch and any schedule, with the rates of a state if given."""
    own = batched.learner
    if type(own) is not Scheduled:
        return own
    return own.learner if held is None else own._acting(held)[0]


def drawn_from(learner: Batched, held: Any) -> tuple[Any, Array, Any]:
    """Return the memo of a batch, the chances that its walks follow, and any γ to explore with."""
    _, memo = learner.learner.act(held, jax.random.key(0))  # The memo holds no draw.
    own = _summing(learner, held)
    if not isinstance(own, MixedWeights):
        return memo, memo.steps, None
    if own._plays_marginals:
        return memo, chances_of(mixture_of(own, memo)), None
    return memo, memo.chain.steps, own.gamma


def centre_of(learner: Learner, _: Game) -> Any:
    """Return what a learner subtracts from each loss."""
    centre = getattr(unwrapped(learner), "centred_on", CENTRE)
    return 0.0 if centre is None else centre
