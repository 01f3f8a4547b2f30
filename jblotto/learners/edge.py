"""EDGE, Algorithm 4 of Vu, Loiseau and Silva (2019), exactly and with no E×E matrix."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jblotto.exploration.record import Exploration
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback
from jblotto.learners.weights import ExponentialWeights, exploration_of, walk_draws
from jblotto.paths.chain import Pushed, push_weights
from jblotto.paths.estimators import solve_mixture
from jblotto.paths.lanes import over_lanes
from jblotto.pytrees import Info, as_leaf


class Edge(ExponentialWeights):
    """Play from d = (1 - γ) ν + γ μ, then tilt ν by exp(-η · loss · C⁺p), with C = E_d[p pᵀ].

    `exploration` is μ: a design, or (E,) log-weights.
    """

    exploration: Exploration
    gamma: Array

    def __init__(self, graph: Graph, exploration: Any, *, gamma: Any, eta: Any) -> None:
        self.graph, self.exploration = graph, exploration_of(graph, exploration)
        self.gamma, self.eta = as_leaf(gamma), eta

    def act(self, state: Array, key: Array) -> tuple[Array, Pushed]:
        """Explore with probability γ, and otherwise draw by the weights (Algorithm 2)."""
        return self._choose(state, walk_draws(self.graph, key, extra=2))

    @over_lanes
    def _choose(self, log_weights: Array, draws: Array) -> tuple[Array, Pushed]:
        pushed = push_weights(self.graph, log_weights)
        explores = draws[0] <= self.gamma
        steps = jnp.where(explores, self.exploration.steps_given(draws[1]), pushed.chain.steps)
        return self.graph.walk(steps, draws[2:]), pushed

    @over_lanes
    def update(self, state: Array, memo: Pushed, feedback: Feedback) -> tuple[Array, Info]:
        """Charge every edge its share of the one loss seen."""
        path = self.graph.edges_of(feedback.play, state.dtype)
        share, info = solve_mixture(memo.chain, self.exploration, self.gamma, path)
        return memo.log_weights - self.eta * feedback.loss * share, info
