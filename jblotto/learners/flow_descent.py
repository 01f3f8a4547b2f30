"""Learners whose state is a unit flow, found anew in each round by Newton's method."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import MAX, finite_or_zero
from jblotto.learners.base import BuiltIn, Feedback
from jblotto.learners.building import Request, Tuned
from jblotto.learners.flow import with_flow_rates
from jblotto.learners.weights import WithExploration, walk_draws
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain
from jblotto.paths.estimators import chain_inverse
from jblotto.paths.laplacian import drops
from jblotto.paths.mixtures import walk_chain
from jblotto.paths.projection import Entropy, TsallisAndBarrier, balanced, flow_of
from jblotto.paths.shortest import likeliest_play, to_sink
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.pytrees import Info, as_leaf


class FlowState(NamedTuple):
    """The summed estimates, less the node potentials that make them give a unit flow."""

    reduced_costs: Float[Array, "*edges"]
    rounds: Int[Array, ""]


class _FlowLearner(BuiltIn):
    """It plays from the Markov chain that has its flow as marginals."""

    in_lanes: ClassVar[bool] = True

    @abstractmethod
    def _flow(self, state: FlowState) -> Array:
        """Return the unit flow to play from."""

    def act(self, state: FlowState, key: PRNGKeyArray) -> tuple[Int[Array, " play"], Chain]:
        """Draw a play."""
        return self._choose(state, walk_draws(self.graph, key))

    @over_lanes
    def _choose(self, state: FlowState, draws: Array) -> tuple[Array, Chain]:
        chain = Chain.from_flow(self.graph, self._flow(state))
        return walk_chain(chain, draws), chain

    @over_lanes
    def log_probability(self, state: FlowState, memo: Chain, play: Int[Array, " play"]) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return memo.log_probability(self.graph.edges_of(play, memo.steps.dtype))

    @over_lanes
    def edge_marginals(self, state: FlowState, memo: Chain) -> Float[Array, " edges"]:
        """Return the (E,) probabilities that the play of `act` uses each edge."""
        return self.graph.unpack(memo.marginals)

    def _share(self, chain: Chain, play: Array) -> Array:
        """Return Q p. It is unbiased even for an inexact flow, since Q is the chain's own."""
        path = self.graph.edges_of(play, chain.steps.dtype)
        return chain_inverse(self.graph, chain.marginals)(path)

    def _log_weights_of(self, flow: Array) -> Array:
        """Return the flat log-weights of the chain with a unit flow as its marginals."""
        steps = Chain.from_flow(self.graph, flow).steps
        return self.graph.unpack(jnp.log(self.graph.masked(steps, 1.0)))

    def _drawn_from(self, state: FlowState, memo: Chain) -> Chain:
        return memo

    def recommend(self, state: FlowState) -> Int[Array, " play"]:
        """Return the play with the least estimated loss."""
        return likeliest_play(self.graph, -state.reduced_costs)


class Ftrl(_FlowLearner):
    """Follow the regularised leader over unit flows, with no horizon and no exploration.

    In round t it plays from the flow x that minimises

        ⟨Σ z, x⟩ - Σ_e (2 c √t √x_e + β ln x_e),        z = (loss - 1/2) · Q(x) p,

    where p is the path played and Q is as for `Flow`. The manual proves its bound, which holds at
    every horizon at once.

    Unlike the original, it centres the loss, which allows a weaker barrier. The constants and the
    proof are ours, so the original's bound against a steady opponent is not claimed.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        tsallis: c, the weight of the Tsallis entropy.
        barrier: β, the weight of the logarithmic barrier. It must exceed 1/2.

    References:
        Ito, Jamieson, Luo, Maiti and Tsuchiya (2025), arXiv:2510.17103.

    >>> import jblotto as jb
    >>> learner = Ftrl(jb.blotto_graph(troops=3, battlefields=6))
    >>> learner.bound(400_000) < 2 * learner.bound(100_000)
    True
    """

    tsallis: Scalar
    barrier: Scalar

    needs_float64: ClassVar[bool] = LEARNERS["ftrl"].needs_float64

    def __init__(
        self, graph: Graph, *, tsallis: ScalarLike = 0.25, barrier: ScalarLike = 1.0
    ) -> None:
        self.graph, self.tsallis, self.barrier = graph, as_leaf(tsallis), as_leaf(barrier)

    def __check_init__(self) -> None:
        require_options(LEARNERS["ftrl"], tsallis=self.tsallis, barrier=self.barrier)

    def bound(self, rounds: int) -> float:
        """Return the bound on the pseudo-regret after any number of rounds."""
        require_options(LEARNERS["ftrl"], tsallis=self.tsallis, barrier=self.barrier)
        graph, c, beta = self.graph, float(self.tsallis), float(self.barrier)
        edges = int(graph.live.sum())
        kappa = (1 + math.sqrt(2 * beta / (2 * beta - 1))) ** 2 / 4
        penalty = 2 * c * math.sqrt(graph.longest * edges * rounds)
        stability = kappa / (2 * c) * math.sqrt(graph.longest * (graph.rank - 1) * rounds)
        return penalty + stability + beta * edges * math.log(rounds) + 1

    def _regulariser(self, rounds_played: Array) -> TsallisAndBarrier:
        time = (rounds_played + 1).astype(jnp.result_type(self.tsallis))
        return TsallisAndBarrier(self.tsallis * jnp.sqrt(time), self.barrier)

    def _flow(self, state: FlowState) -> Array:
        return flow_of(self.graph, self._regulariser(state.rounds), state.reduced_costs)[0]

    def init(self) -> FlowState:
        """Start from the flow that minimises the regulariser alone."""
        return self._first(self.graph.filled(1))

    @over_lanes
    def _first(self, ones: Array) -> FlowState:
        graph = self.graph
        rounds = jnp.zeros_like(graph.total(ones), jnp.int32)
        # Potentials that fall by c + β or more along every edge leave no flow above 1.
        depths = finite_or_zero(to_sink(graph, ones))
        costs = (self.tsallis + self.barrier) * drops(graph, depths)
        # If this fails, its NaN makes the first update fail.
        return FlowState(balanced(graph, self._regulariser(rounds), costs)[0], rounds)

    def log_weights(self, state: FlowState) -> Float[Array, " edges"]:
        """Return the (E,) log-weights of the chain that she plays from."""
        return self._log_weights_of(self._flow(state))

    def estimate(self, state: FlowState, memo: Chain, feedback: Feedback) -> Float[Array, " edges"]:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        return self.graph.unpack((feedback.loss - 0.5) * self._share(memo, feedback.play))

    @over_lanes
    def update(self, state: FlowState, memo: Chain, feedback: Feedback) -> tuple[FlowState, Info]:
        """Add this round's estimate, and find the next round's leader."""
        costs = state.reduced_costs + (feedback.loss - 0.5) * self._share(memo, feedback.play)
        reduced, info = balanced(self.graph, self._regulariser(state.rounds + 1), costs)
        return FlowState(reduced, state.rounds + 1), info


class CombExp(WithExploration, _FlowLearner):
    """CombEXP: mirror descent on the edges' marginals, with the entropy as its distance.

    It keeps a unit flow q, which starts at the marginals of μ. It plays from the flow
    x = (1 - γ) q + γ x(μ), multiplies q by exp(-η · loss · Q(x) p), and projects the result on the
    unit flows in the Kullback-Leibler divergence.

    The original decomposes x into a few paths and inverts their co-occurrence matrix. Here x is
    played as a Markov chain, whose inverse Q has a closed form, and Newton's method projects. The
    defaults are a G-optimal μ and the rates of `flow`, not the original's uniform μ and rates, so
    its bound does not apply and none is reported.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design` or as (E,) log-weights.
        gamma: γ, the share of exploration in a round.
        eta: η, the learning rate.

    References:
        Combes and others (2015), "Combinatorial bandits revisited", arXiv:1502.03475.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> int(CombExp(graph, jb.design(graph, "uniform"), gamma=0.1, eta=0.01).init().rounds)
    0
    """

    needs_float64: ClassVar[bool] = LEARNERS["combexp"].needs_float64

    def _flow(self, state: FlowState) -> Array:
        learnt, _ = flow_of(self.graph, Entropy(), state.reduced_costs)
        return (1 - self.gamma) * learnt + self.gamma * self.exploration.marginals

    def init(self) -> FlowState:
        """Start from the exploration's marginals."""
        marginals = self.graph.masked(self.exploration.marginals, 1.0)
        return FlowState(-jnp.log(marginals), jnp.zeros((), jnp.int32))

    def log_weights(self, state: FlowState) -> Float[Array, " edges"]:
        """Return the (E,) log-weights of the chain whose marginals are q."""
        return self._log_weights_of(flow_of(self.graph, Entropy(), state.reduced_costs)[0])

    def estimate(self, state: FlowState, memo: Chain, feedback: Feedback) -> Float[Array, " edges"]:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        return self.graph.unpack(feedback.loss * self._share(memo, feedback.play))

    @over_lanes
    def update(self, state: FlowState, memo: Chain, feedback: Feedback) -> tuple[FlowState, Info]:
        """Tilt the flow by this round's estimate, and project it."""
        graph = self.graph
        costs = state.reduced_costs + self.eta * feedback.loss * self._share(memo, feedback.play)
        # A large step can leave costs far below 0. These potentials bring every flow down to 1.
        zeros = graph.only_at("sink", 0, 0, costs)
        gains = graph.backward(graph.masked(-lax.stop_gradient(costs), -jnp.inf), zeros, MAX)
        reduced, info = balanced(graph, Entropy(), costs + drops(graph, gains))
        return FlowState(reduced, state.rounds + 1), info


def build_ftrl(request: Request) -> Tuned:
    """Build the learner `ftrl`."""
    learner = Ftrl(request.graph, **request.options)
    return Tuned(learner, learner.bound(request.rounds))


def build_combexp(request: Request) -> Tuned:
    """Build the learner `combexp`."""
    return Tuned(with_flow_rates(CombExp, request).learner)
