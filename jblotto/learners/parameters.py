"""A learner's rates and exploration as unconstrained numbers, which an optimiser can move."""

import dataclasses
from functools import partial
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import softmax

from jblotto.errors import InputError
from jblotto.exploration.record import Design
from jblotto.learners.adaptive import Adaptive
from jblotto.learners.base import Learner
from jblotto.learners.comband import ComBand
from jblotto.learners.combexp import CombExp
from jblotto.learners.exploring import Exploration
from jblotto.learners.flow import Flow
from jblotto.learners.flow_p import FlowP
from jblotto.learners.scheduled import Scheduled
from jblotto.learners.wrapper import name_of, unwrapped, wrapper_in

AnyLearner = TypeVar("AnyLearner", bound=Learner)
Parameters = dict[str, Any]  # logit γ, log η and the exploration's log-weights, by field.


def rates_of(learner: Learner) -> dict[str, float]:
    """Return those of γ and η that the learner keeps in fields of her own."""
    learner = unwrapped(learner)
    fields = {field.name: field for field in dataclasses.fields(learner)}
    return {
        name: float(getattr(learner, name))
        for name in ("gamma", "eta")
        if name in fields
        and not fields[name].metadata.get("static")
        and np.shape(getattr(learner, name)) == ()
        and getattr(learner, name) is not None
    }


def design_of(learner: Learner) -> Design | None:
    """Return the exploration that a learner holds, if a design can describe it."""
    graph, held = learner.graph, getattr(unwrapped(learner), "exploration", None)
    if isinstance(inner := unwrapped(learner), ComBand):
        held = Exploration(graph, inner.exploration, inner.paths)
    if not isinstance(held, Exploration):
        return None
    if held.paths is None:
        return Design.from_log_weights(graph, held.log_weights)
    return Design.from_paths(graph, held.paths, softmax(np.asarray(held.log_weights, float)))


def plays_marginals(learner: Learner) -> bool:
    """Return whether a learner explores by the chain with her design's marginals, in its place."""
    return isinstance(unwrapped(learner), Flow | FlowP | Adaptive | CombExp)


def rate_parameters(learner: Learner) -> Parameters:
    """Return logit γ and log η, or refuse a learner who has neither to tune."""
    rates, name = rates_of(learner), name_of(learner)
    if wrapper_in(learner, Scheduled):
        raise InputError(
            "tune finds constant rates, and this learner has a schedule; start from another "
            "`tuning`, or descend expected_regret in the schedule's own numbers"
        )
    if not rates:
        raise InputError(
            f"{name} has no field gamma or eta to tune; choose a learner such as flow, or descend "
            "expected_regret in arrays of your own choice"
        )
    if not (0 < rates.get("gamma", 0.5) < 1 and 0 < rates.get("eta", 1) < np.inf):
        raise InputError(f"tuning must start from 0 < gamma < 1 and eta > 0, not from {rates}")
    return {
        name: np.log(rate / (1 - rate) if name == "gamma" else rate) for name, rate in rates.items()
    }


def exploration_parameters(learner: Learner) -> Parameters:
    """Return the exploration's log-weights, or refuse a learner whose exploration has none."""
    held = getattr(unwrapped(learner), "exploration", None)
    if not isinstance(held, Exploration) or held.paths is not None:
        raise InputError(
            f"exploration_too needs an exploration of edge weights, and this "
            f"{name_of(learner)} holds none; drop it, or use edge or flow with such a design"
        )
    return {"exploration": np.asarray(held.log_weights, float)}


def with_parameters(learner: AnyLearner, parameters: Parameters) -> AnyLearner:
    """Return a copy of the learner with these fields set. It can be differentiated in them."""
    meanings: dict[str, Any] = {"gamma": jax.nn.sigmoid, "eta": jnp.exp}
    meanings["exploration"] = partial(Exploration, learner.graph)
    values = [meanings[name](value) for name, value in parameters.items()]
    return eqx.tree_at(
        lambda each: [getattr(unwrapped(each), name) for name in parameters], learner, values
    )
