"""A price on troops, which makes `flow-p` keep to one budget for all the rounds."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Scalar

from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import Feedback
from jblotto.learners.memos import Memo
from jblotto.learners.weights import Weights, mixture_of
from jblotto.learners.wrapper import Wrapper
from jblotto.tracing.pytrees import Info, as_leaf


class PacedState(NamedTuple):
    """The log-weights, and the pressure u, which grows with what she has spent above the pace."""

    log_weights: Weights
    pressure: Scalar


class Paced(Wrapper):
    """`FlowP` under a budget for the whole horizon. The last battlefield holds what she keeps back.

    She adds ω s to each play's loss, where s is the share of her troops that it sends. The price ω
    is the pressure, if that is positive. It fades to 0 as her mean spend falls from the pace ρ to
    half of that, since weights that were pushed any further would take too long to come back.
    """

    graph: BlottoGraph
    pace: Scalar
    price_step: Scalar

    def __init__(self, learner: Any, *, pace: float, rounds: int) -> None:
        self.graph, self.learner = learner.graph, learner
        self.pace, self.price_step = as_leaf(pace), as_leaf(1 / (pace * math.sqrt(rounds)))

    @property
    def gamma(self) -> Scalar:
        """The share of exploration in a round."""
        return self.learner.gamma

    @property
    def eta(self) -> Scalar:
        """The learning rate."""
        return self.learner.eta

    def _acting(self, state: PacedState) -> tuple[Any, Weights]:
        return self.learner, state.log_weights

    def _scaled(self, state: PacedState, eta: Scalar) -> PacedState:
        return state._replace(log_weights=self.learner._scaled(state.log_weights, eta))

    def init(self) -> PacedState:
        """Start with troops that cost nothing."""
        return PacedState(self.learner.init(), jnp.zeros(()))

    def update(self, state: PacedState, memo: Memo, feedback: Feedback) -> tuple[PacedState, Info]:
        """Update as `FlowP` does, charge every play for its troops, and move the price."""
        graph = self.graph
        log_weights, info = self.learner.update(state.log_weights, memo, feedback)
        # To reward the troops that are kept back is to charge those that are sent.
        kept = graph.spread(jnp.zeros(graph.table_shape).at[-1].set(graph.levels / graph.troops))
        mean_spend = 1 - graph.total(mixture_of(self.learner, memo).marginals * kept)
        price = jnp.maximum(state.pressure, 0) * jnp.clip(2 * mean_spend / self.pace - 1, 0, 1)
        log_weights += self.learner.eta * price * kept
        spend = 1 - feedback.play[-1].astype(state.pressure.dtype) / graph.troops
        pressure = state.pressure + self.price_step * (spend - self.pace)
        return PacedState(log_weights, jnp.minimum(pressure, 1 / self.pace)), info
