"""A round of play from a mixture: walking, and tilting the weights by an estimate of the losses.

Where the exploration is a chain, each of these is also an operation of the native kernel.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.base import Graph
from jblotto.native.calls import (
    DRAWS,
    EDGES,
    NODES,
    PLAY,
    REAL,
    SOLVER_INFO,
    Operation,
    Scratch,
    accelerated,
)
from jblotto.paths.chain import Chain, Pushed, log_chance_of_leaving
from jblotto.paths.estimators import chain_inverse, leverage_costs, solve_mixture
from jblotto.paths.listed import PathList
from jblotto.tracing.pytrees import Info


class Mixture(NamedTuple):
    """The learnt distribution ν, and an exploration μ that has a share γ of the play."""

    learnt: Chain
    exploration: Chain | PathList
    gamma: Array

    @property
    def marginals(self) -> Array:
        """x, the probability that the path uses each edge."""
        return (1 - self.gamma) * self.learnt.marginals + self.gamma * self.exploration.marginals

    def walk(self, draws: Array) -> Array:
        """Draw a play from the one chain that has the mixture's marginals."""
        return _walk(self.learnt.graph, self, draws)[0]

    def log_chance_of_walk(self, play: Array) -> Array:
        """Return the log-probability that `walk` draws a play."""
        graph, marginals = self.learnt.graph, self.marginals
        return log_chance_of_leaving(graph, marginals, graph.edges_of(play, marginals.dtype))

    def walk_either(self, explores: Array, draws: Array) -> Array:
        """Draw a play from μ or else from ν (Algorithm 2). The first draw picks from a list."""
        if isinstance(self.exploration, PathList):
            steps = jnp.where(explores, self.exploration.steps_given(draws[0]), self.learnt.steps)
            return self.learnt.graph.walk(steps, draws[1:])
        # A share of exactly 0 or 1 makes the mixture one chain or the other.
        return self._replace(gamma=explores.astype(draws.dtype)).walk(draws[1:])

    def log_chance_of_either(self, pushed: Pushed, play: Array) -> Array:
        """Return the log-probability of a play under the mixture, whose ν was pushed."""
        path = self.learnt.graph.edges_of(play, pushed.log_weights.dtype)
        exploring = self.exploration.log_probability(path)
        return log_mixed(pushed.log_probability(path), exploring, self.gamma)

    def tilt_by_flow(self, log_weights: Array, play: Array, rate: Array) -> tuple[Array, Array]:
        """Return the log-weights less rate · Q(x) p, and the mean of Q(x) p over ν's paths."""
        return _tilt_by_flow(self.learnt.graph, log_weights, self, play, rate)

    def tilt_exactly(self, log_weights: Array, play: Array, rate: Array) -> tuple[Array, Info]:
        """Return the log-weights less rate · C⁺p, where C is the mixture's co-occurrence matrix."""
        tilted, failed, steps = _tilt_exactly(self.learnt.graph, log_weights, self, play, rate)
        return tilted, Info(failed > 0, steps)

    def tilt_sum_by_flow(self, log_weights: Array, paths: Array, rate: Array) -> Array:
        """Return the log-weights less rate · Q(x) p, for a weighted sum p of paths."""
        return log_weights - rate * chain_inverse(self.learnt.graph, self.marginals)(paths)

    def tilt_sum_exactly(self, log_weights: Array, paths: Array, rate: Array) -> tuple[Array, Info]:
        """Return the log-weights less rate · C⁺p, for a weighted sum p of paths."""
        tilted, failed, steps = _tilt_sum_exactly(self.learnt.graph, log_weights, self, paths, rate)
        return tilted, Info(failed > 0, steps)

    def reward_leverage(self, log_weights: Array, rate: Array) -> Array:
        """Return log-weights in which each path has gained rate · pᵀQ(x)p."""
        return _reward_leverage(self.learnt.graph, log_weights, self, rate)[0]


def log_mixed(learnt: Array, exploring: Array, gamma: Array) -> Array:
    """Return log((1 - γ) ν + γ μ) from log ν and log μ, with a gradient even where γ is 1."""
    larger = lax.stop_gradient(jnp.maximum(learnt, exploring))
    mixed = (1 - gamma) * jnp.exp(learnt - larger) + gamma * jnp.exp(exploring - larger)
    return larger + jnp.log(mixed)


def walk_chain(chain: Chain, draws: Array) -> Array:
    """Draw a play from one chain (Algorithm 2)."""
    # The kernel walks only mixtures, so the chain is given as its own exploration, with γ = 0.
    return _walk_learnt(chain.graph, Mixture(chain, chain, jnp.zeros((), draws.dtype)), draws)[0]


def has_a_list(argument: Any) -> bool:
    """Return whether this is a mixture with a list of paths, which the kernel does not take."""
    return isinstance(argument, Mixture) and isinstance(argument.exploration, PathList)


_MIXTURE = {
    "steps": EDGES,
    "visits": NODES,
    "exploring_steps": EDGES._replace(may_be_shared=True),
    "exploring_visits": NODES._replace(may_be_shared=True),
    "gamma": REAL._replace(may_be_shared=True),
}
_WEIGHTS = {"log_weights": EDGES}
TILT, SOLVED = _WEIGHTS | _MIXTURE | {"play": PLAY, "rate": REAL}, _WEIGHTS | SOLVER_INFO
TILT_BY_A_SUM = _WEIGHTS | _MIXTURE | {"paths": EDGES, "rate": REAL}
_WALK = Operation("walk", _MIXTURE | {"draws": DRAWS}, {"play": PLAY}, Scratch(nodes=1))
_BY_FLOW = Operation("tilt_by_flow", TILT, _WEIGHTS | {"mean_share": REAL}, Scratch(nodes=1))
_REWARD = Operation("reward_leverage", _WEIGHTS | _MIXTURE | {"rate": _MIXTURE["gamma"]}, _WEIGHTS)


@accelerated(_WALK, unless=has_a_list)
def _walk(graph: Graph, mixture: Mixture, draws: Array) -> tuple[Array]:
    return (graph.walk(mixture.marginals, draws),)


@accelerated(_WALK)
def _walk_learnt(graph: Graph, mixture: Mixture, draws: Array) -> tuple[Array]:
    """Walk as `_walk` does where γ is 0, which lets JAX skip the mixing."""
    return (graph.walk(mixture.learnt.steps, draws),)


@accelerated(_BY_FLOW, unless=has_a_list)
def _tilt_by_flow(
    graph: Graph, log_weights: Array, mixture: Mixture, play: Array, rate: Array
) -> tuple[Array, Array]:
    share = chain_inverse(graph, mixture.marginals)(graph.edges_of(play, log_weights.dtype))
    return log_weights - rate * share, graph.total(mixture.learnt.marginals * share)


@accelerated(Operation("tilt_exactly", TILT, SOLVED, Scratch(edges=1, nodes=12)), unless=has_a_list)
def _tilt_exactly(
    graph: Graph, log_weights: Array, mixture: Mixture, play: Array, rate: Array
) -> Any:
    return _solved(graph, log_weights, mixture, graph.edges_of(play, log_weights.dtype), rate)


def _solved(graph: Graph, log_weights: Array, mixture: Mixture, paths: Array, rate: Array) -> Any:
    share, info = solve_mixture(*mixture, paths)
    return log_weights - rate * share, *map(jnp.int32, info)


_EXACTLY = Operation("tilt_sum_exactly", TILT_BY_A_SUM, SOLVED, Scratch(edges=2, nodes=13))
_tilt_sum_exactly = accelerated(_EXACTLY, unless=has_a_list)(_solved)


@accelerated(_REWARD, unless=has_a_list)
def _reward_leverage(
    graph: Graph, log_weights: Array, mixture: Mixture, rate: Array
) -> tuple[Array]:
    return (log_weights + rate * leverage_costs(graph, mixture.marginals),)
