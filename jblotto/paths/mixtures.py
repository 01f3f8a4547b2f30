"""A round of play from a mixture: walking, and tilting the weights by an estimate of the losses.

Where the exploration is a chain, each of these is also an operation of the native kernel.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.base import Graph
from jblotto.native.calls import Operation, accelerated
from jblotto.paths.chain import Chain, log_chance_of_leaving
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
        if isinstance(self.exploration, PathList):
            return self.learnt.graph.walk(self.marginals, draws)
        (play,) = _walk(self.learnt.graph, *self.arrays(), draws)
        return play

    def log_chance_of_walk(self, play: Array) -> Array:
        """Return the log-probability that `walk` draws a play."""
        graph, marginals = self.learnt.graph, self.marginals
        return log_chance_of_leaving(graph, marginals, graph.edges_of(play, marginals.dtype))

    def tilt_by_flow(self, log_weights: Array, play: Array, rate: Array) -> tuple[Array, Array]:
        """Return the log-weights less rate · Q(x) p, and the mean of Q(x) p over ν's paths."""
        if isinstance(self.exploration, PathList):
            return _by_flow(self, log_weights, play, rate)
        return _tilt_by_flow(self.learnt.graph, log_weights, *self.arrays(), play, rate)

    def tilt_exactly(self, log_weights: Array, play: Array, rate: Array) -> tuple[Array, Info]:
        """Return the log-weights less rate · C⁺p, where C is the mixture's co-occurrence matrix."""
        if isinstance(self.exploration, PathList):
            tilted, failed, steps = _exactly(self, log_weights, play, rate)
        else:
            graph = self.learnt.graph
            tilted, failed, steps = _tilt_exactly(graph, log_weights, *self.arrays(), play, rate)
        return tilted, Info(failed > 0, steps)

    def reward_leverage(self, log_weights: Array, rate: Array) -> Array:
        """Return log-weights in which each path has gained rate · pᵀQ(x)p."""
        if isinstance(self.exploration, PathList):
            return log_weights + rate * leverage_costs(self.learnt.graph, self.marginals)
        return _reward_leverage(self.learnt.graph, log_weights, *self.arrays(), rate)[0]

    def arrays(self) -> tuple[Array, ...]:
        """Return a mixture of two chains as the kernel takes it."""
        learnt, exploration = self.learnt, self.exploration
        assert isinstance(exploration, Chain)
        return learnt.steps, learnt.visits, exploration.steps, exploration.visits, self.gamma

    @classmethod
    def of_arrays(cls, graph: Graph, arrays: Sequence[Array]) -> "Mixture":
        """Undo `arrays`."""
        return cls(Chain(graph, *arrays[:2]), Chain(graph, *arrays[2:4]), arrays[4])


def log_mixed(learnt: Array, exploring: Array, gamma: Array) -> Array:
    """Return log((1 - γ) ν + γ μ) from log ν and log μ, with a gradient even where γ is 1."""
    larger = lax.stop_gradient(jnp.maximum(learnt, exploring))
    mixed = (1 - gamma) * jnp.exp(learnt - larger) + gamma * jnp.exp(exploring - larger)
    return larger + jnp.log(mixed)


def walk_chain(chain: Chain, draws: Array) -> Array:
    """Draw a play from one chain (Algorithm 2)."""
    # The kernel walks only mixtures, so the chain is given as its own exploration, with γ = 0.
    arrays = chain.steps, chain.visits
    (play,) = _walk_first(chain.graph, *arrays, *arrays, jnp.zeros((), draws.dtype), draws)
    return play


def _by_flow(mixture: Mixture, log_weights: Array, play: Array, rate: Array) -> tuple[Array, Array]:
    graph = mixture.learnt.graph
    share = chain_inverse(graph, mixture.marginals)(graph.edges_of(play, log_weights.dtype))
    return log_weights - rate * share, graph.total(mixture.learnt.marginals * share)


def _exactly(mixture: Mixture, log_weights: Array, play: Array, rate: Array) -> tuple[Array, ...]:
    share, info = solve_mixture(*mixture, mixture.learnt.graph.edges_of(play, log_weights.dtype))
    return log_weights - rate * share, jnp.int32(info.failed), jnp.int32(info.solver_steps)


_WALK = Operation("walk", "enENRd", "p", node_arrays=1)


@accelerated(_WALK)
def _walk(graph: Graph, *arrays: Array) -> tuple[Array]:
    *mixture, draws = arrays
    return (graph.walk(Mixture.of_arrays(graph, mixture).marginals, draws),)


@accelerated(_WALK)
def _walk_first(graph: Graph, steps: Array, *arrays: Array) -> tuple[Array]:
    """Walk as `_walk` does where γ is 0, which lets JAX skip the mixing."""
    return (graph.walk(steps, arrays[-1]),)


@accelerated(Operation("tilt_by_flow", "eenENRpr", "er", node_arrays=1))
def _tilt_by_flow(graph: Graph, log_weights: Array, *arrays: Array) -> tuple[Array, Array]:
    *mixture, play, rate = arrays
    return _by_flow(Mixture.of_arrays(graph, mixture), log_weights, play, rate)


@accelerated(Operation("tilt_exactly", "eenENRpr", "eii", edge_arrays=1, node_arrays=12))
def _tilt_exactly(graph: Graph, log_weights: Array, *arrays: Array) -> tuple[Array, ...]:
    *mixture, play, rate = arrays
    return _exactly(Mixture.of_arrays(graph, mixture), log_weights, play, rate)


@accelerated(Operation("reward_leverage", "eenENRR", "e"))
def _reward_leverage(graph: Graph, log_weights: Array, *arrays: Array) -> tuple[Array]:
    *mixture, rate = arrays
    return (
        log_weights + rate * leverage_costs(graph, Mixture.of_arrays(graph, mixture).marginals),
    )
