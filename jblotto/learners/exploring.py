"""A learner's exploration, which she holds as log-weights so that an optimiser may move them."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Scalar, ScalarLike

from jblotto.errors import InputError
from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.paths.chain import Chain
from jblotto.paths.functions import chain_of, per_edge
from jblotto.paths.listed import PathList
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.pytrees import as_leaf

Tree = TypeVar("Tree")


class Exploration(eqx.Module):
    """A log-weight for each edge, or for each of some `paths`. Any values give a distribution."""

    graph: Graph
    log_weights: Float[Array, " edges_or_paths"]
    paths: Bool[Any, "paths edges"] | None = None


DesignLike = Design | Exploration | Float[Any, " edges"]  # The last are log-weights.


def exploration_of(graph: Graph, given: DesignLike) -> Exploration:
    """Return the exploration that a design, or flat log-weights, stand for."""
    if not isinstance(given, Design | Exploration):
        per_edge(graph, "log_weights", given)
        return Exploration(graph, as_leaf(given))
    if given.graph != graph:
        raise InputError(f"the exploration was made for {given.graph!r}, not for {graph!r}")
    if isinstance(given, Exploration) or given.paths is None:
        return Exploration(graph, as_leaf(given.log_weights), given.paths)
    chances = np.asarray(given.probabilities)
    return Exploration(graph, as_leaf(np.log(chances[chances > 0])), given.paths[chances > 0])


def distribution_of(exploration: Exploration | Chain | PathList) -> Chain | PathList:
    """Return μ as a round uses it, unless that has been derived already."""
    if not isinstance(exploration, Exploration):
        return exploration
    graph, log_weights, paths = exploration.graph, exploration.log_weights, exploration.paths
    if paths is None:
        return chain_of(graph, log_weights)
    return PathList(graph, jnp.asarray(paths, float), jax.nn.softmax(log_weights))


def with_distributions(players: Tree, derive: Callable[..., Any] = distribution_of) -> Tree:
    """Derive every exploration among some players, so that no loop over rounds has to."""

    def is_held(part: Any) -> bool:
        return isinstance(part, Exploration)

    return jax.tree.map(
        lambda part: derive(part) if is_held(part) else part, players, is_leaf=is_held
    )


def rates_to_hold(*rates: ScalarLike | None) -> list[Any]:
    """Return γ, η and any `centred_on` as a learner's arrays, or refuse them."""
    require_options(
        LEARNERS["edge"], **dict(zip(("gamma", "eta", "centred_on"), rates, strict=False))
    )
    return [None if rate is None else as_leaf(rate) for rate in rates]


def share_of(gamma: Scalar) -> Scalar:
    """Return γ, or NaN if an optimiser has moved it out of [0, 1]. The trial then fails."""
    return jnp.where((gamma >= 0) & (gamma <= 1), gamma, jnp.nan)


def centred(loss: Scalar, centred_on: Scalar | None) -> Scalar:
    """Return the loss that a learner estimates from."""
    return loss if centred_on is None else loss - centred_on
