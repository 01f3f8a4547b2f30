"""Follow the regularised leader, over the probabilities of using each edge."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray, Scalar, ScalarLike

from jblotto.exploration.tuning import CENTRE
from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import finite_or_zero
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned
from jblotto.learners.flows import FlowLearner, FlowState, log_weights_of, raised_to, shares_of
from jblotto.learners.weights import (
    PerEdge,
    Play,
    walk,
    walk_draws,
)
from jblotto.native.lanes import over_lanes
from jblotto.paths.chain import Chain
from jblotto.paths.estimators import chain_inverse
from jblotto.paths.laplacian import drops
from jblotto.paths.projection import TsallisAndBarrier, balanced, flow_of
from jblotto.paths.shortest import to_sink
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info, as_leaf


class Ftrl(FlowLearner):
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

    def init(self) -> FlowState:
        """Start from the flow that minimises the regulariser alone."""
        return self._first_state(self.graph.filled(1))

    def act(self, state: FlowState, key: PRNGKeyArray) -> tuple[Play, Chain]:
        """Draw a play from the chain that has her flow as marginals."""
        chain = self._chain(state)
        return walk(self.graph, chain, walk_draws(self.graph, key)), chain

    @over_lanes
    def update(self, state: FlowState, memo: Chain, feedback: Feedback) -> tuple[FlowState, Info]:
        """Add this round's estimate, and find the next round's leader."""
        return self._after(state, (feedback.loss - CENTRE) * shares_of(memo, feedback.play), 1)

    @over_lanes
    def _update_by_sum(
        self, state: FlowState, memo: Chain, paths: Array, rounds: Array
    ) -> tuple[FlowState, Info]:
        """Take a batch's updates at once, as `Edge` does."""
        return self._after(state, chain_inverse(self.graph, memo.marginals)(paths), rounds)

    def _after(self, state: FlowState, estimates: Array, rounds: Any) -> tuple[FlowState, Info]:
        graph, regulariser = self.graph, self._regulariser(state.rounds + rounds)
        costs = state.reduced_costs + estimates
        # One round's estimate leaves a cost above this if it was drawn from this very state.
        # Any other step may not, and Newton's method then starts from where no flow exceeds 1.
        is_low = graph.total(graph.masked(costs < self.barrier - CENTRE)) > 0
        floor = regulariser.a + regulariser.beta
        start = meshes.cond(
            is_low.any(),
            lambda costs: jnp.where(is_low, raised_to(graph, costs, floor), costs),
            lambda costs: costs,
            costs,
        )
        reduced, info, _ = balanced(graph, regulariser, start)
        return FlowState(reduced, state.rounds + rounds), info

    def estimate(self, state: FlowState, memo: Chain, feedback: Feedback) -> PerEdge:
        """Return the round's (E,) estimate of the losses. Only its sums along paths count."""
        return self.graph.unpack((feedback.loss - CENTRE) * shares_of(memo, feedback.play))

    def log_weights(self, state: FlowState) -> PerEdge:
        """Return the (E,) log-weights of the chain that she plays from."""
        return log_weights_of(self.graph, self._chain(state).marginals)

    def _regulariser(self, rounds_played: Array) -> TsallisAndBarrier:
        time = (rounds_played + 1).astype(jnp.result_type(self.tsallis))
        return TsallisAndBarrier(self.tsallis * jnp.sqrt(time), self.barrier)

    @over_lanes
    def _chain(self, state: FlowState) -> Chain:
        flow, _ = flow_of(self.graph, self._regulariser(state.rounds), state.reduced_costs)
        return Chain.from_flow(self.graph, flow)

    @over_lanes
    def _first_state(self, ones: Array) -> FlowState:
        graph = self.graph
        rounds = jnp.zeros_like(graph.total(ones), jnp.int32)
        # Potentials that fall by c + β or more along every edge leave no flow above 1.
        depths = finite_or_zero(to_sink(graph, ones))
        costs = (self.tsallis + self.barrier) * drops(graph, depths)
        # If this fails, its NaN makes the first update fail.
        return FlowState(balanced(graph, self._regulariser(rounds), costs)[0], rounds)


def build(request: Request) -> Tuned:
    """Build the learner `ftrl`."""
    learner = Ftrl(request.graph, **request.options)
    return Tuned(learner, learner.bound(request.rounds))
