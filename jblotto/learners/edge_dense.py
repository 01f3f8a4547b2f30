"""The paper's Algorithms 2 to 4, as printed, with dense matrices.

This file is meant to be read beside the paper. It keeps the paper's symbols, and each comment
gives the number of the line that it implements. s is the source, d the sink, and e = (u, v) an
edge. It departs from the page in four ways:

- The weights w and the table H are held as logarithms, since they would underflow. So the
  paper's products are sums here.
- C is singular, because the paths do not span all E dimensions. C⁻¹ is read as the pseudo-inverse.
- Algorithm 2 takes n steps and not n + 1, since a path has n edges.
- The loops over edges are written as operations on whole arrays.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar

from jblotto.errors import InputError
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.semirings import safe_log
from jblotto.learners.base import Feedback
from jblotto.learners.building import Request, Tuned, with_both_rates
from jblotto.learners.exploring import (
    centred,
    distribution_of,
    share_of,
)
from jblotto.learners.weights import (
    MixedWeights,
    walk_draws,
)
from jblotto.paths.chain import Chain
from jblotto.paths.draws import choose_row
from jblotto.paths.functions import cooccurrence, h_table, path_log_probability, shortest_path
from jblotto.paths.listed import PathList
from jblotto.paths.mixtures import log_mixed
from jblotto.settings.learners import LEARNERS
from jblotto.tracing import meshes
from jblotto.tracing.pytrees import Info

MAX_EDGES = 2_000
_NULL_EIGENVALUE = 1e-11  # Below this share of C's largest, an eigenvalue is only rounding.

Edges = Float[Array, " edges"]
EdgePairs = Float[Array, "edges edges"]
NodePairs = Float[Array, "nodes nodes"]


def algorithm_2(graph: Graph, log_w: Edges, log_H: NodePairs, draws: Array) -> Edges:
    """The WP algorithm: sample a path by the edges' weights, from uniform draws in (0, 1]."""
    s, d = 0, graph.num_nodes - 1
    tails, heads = jnp.asarray(graph.tails), jnp.asarray(graph.heads)

    def step(k: Array, walk: tuple[Array, Edges]) -> tuple[Array, Edges]:
        u_k, p = walk
        # Line 3: sample u_{k+1} with probability w_e H(u_{k+1}, d) / H(u_k, d).
        chances = jnp.where(tails == u_k, jnp.exp(log_w + log_H[heads, d] - log_H[u_k, d]), 0)
        # As in `Edge`, a Blotto graph has a draw for each step, and any other for each node.
        draw = draws[k if isinstance(graph, BlottoGraph) else u_k]
        e = choose_row(chances, draw)
        # Line 4: add u_{k+1} to the path. A path of fewer than n edges waits at the sink.
        return jnp.where(u_k == d, d, heads[e]), jnp.where(u_k == d, p, p.at[e].set(1))

    # Line 1: start at u_0 = s. Line 2: take n steps.
    return meshes.fori_loop(0, graph.longest, step, (jnp.int32(s), jnp.zeros_like(log_w)))[1]


def algorithm_3(graph: Graph, log_w: Edges, log_H: NodePairs) -> EdgePairs:
    """Compute the co-occurrence matrix M of the distribution that the weights give."""
    s, d, u, v = 0, graph.num_nodes - 1, graph.tails, graph.heads
    # Line 1, H(u, v) for all pairs of nodes, is `h_table`. It is passed in, as `log_H`.
    # Lines 2 and 3: M[e, e] = H(s, u) w_e H(v, d) / H(s, d).
    diagonal = jnp.exp(log_H[s, u] + log_w + log_H[v, d] - log_H[s, d])
    # Lines 4 and 5: M[e1, e2] = H(s, u1) w_e1 H(v1, u2) w_e2 H(v2, d) / H(s, d) for e2 after e1.
    # If e2 cannot follow e1, then H(v1, u2) is 0, and so is the entry.
    up_to_e1, from_e2 = log_H[s, u] + log_w, log_w + log_H[v, d]
    e1_first = jnp.exp(up_to_e1[:, None] + log_H[v][:, u] + from_e2 - log_H[s, d])
    # Line 6: M is symmetric.
    return jnp.diag(diagonal) + e1_first + e1_first.T


class EdgeDense(MixedWeights):
    """EDGE(μ), the paper's Algorithm 4, as printed. It is the reference for `Edge`.

    It takes the same arguments and the same random draws as `Edge`, so a seed gives the same
    trials. A round costs O(E³) and not O(E). It needs float64, and at most 2,000 edges.

    Args:
        graph: A graph from `blotto_graph` or `dag`.
        exploration: μ, as a `Design` or as (E,) log-weights.
        gamma: γ, the probability of exploring in a round.
        eta: η, the learning rate.
        centred_on: A number to subtract from each loss. The centred tuning takes 0.5.

    References:
        Vu, Loiseau and Silva (2019), Algorithms 2 to 4.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> EdgeDense(graph, jb.design(graph, "uniform"), gamma=0.1, eta=0.01).init().shape
    (12,)
    """

    needs_float64: ClassVar[bool] = LEARNERS["edge-dense"].needs_float64
    in_lanes: ClassVar[bool] = False

    def __check_init__(self) -> None:
        require_few_edges(self.graph)

    def init(self) -> Edges:
        """Line 1: w_e = 1 for every edge. The simulator does lines 2 and 3."""
        return jnp.zeros(self.graph.num_edges)

    def act(self, log_w: Edges, key: PRNGKeyArray) -> tuple[Int[Array, " play"], EdgePairs]:
        """Lines 4 to 6, and line 8, which does not depend on the loss. The memo is C."""
        graph, mu, gamma = self.graph, distribution_of(self.exploration), share_of(self.gamma)
        draws = walk_draws(graph, key, extra=2)

        # Line 4: sample β from the Bernoulli distribution B(γ).
        beta = draws[0] <= gamma
        # Line 5: if β = 0, sample a path by the WP algorithm.
        log_H = h_table(graph, log_w)
        by_weights = graph.to_play(algorithm_2(graph, log_w, log_H, draws[2:]))
        # Line 6: otherwise, sample a path from μ.
        from_mu = graph.walk(mu.steps_given(draws[1]), draws[2:])

        # Line 8: C = (1 - γ) M(ν) + γ M(μ), where ν is the distribution that the weights give.
        C = (1 - gamma) * algorithm_3(graph, log_w, log_H) + gamma * _cooccurrence_of(mu)
        return jnp.where(beta, from_mu, by_weights), C

    def update(self, log_w: Edges, C: EdgePairs, feedback: Feedback) -> tuple[Edges, Info]:
        """Lines 7, 9 and 10."""
        estimate, solved = self._lines_7_and_9(C, feedback)
        # Line 10: w_e ← w_e exp(-η estimate_e).
        return log_w - self.eta * estimate, Info(failed=~solved)

    def _lines_7_and_9(self, C: EdgePairs, feedback: Feedback) -> tuple[Edges, Array]:
        # Line 7: observe the loss L(p). The paper does not centre it.
        p, L = self.graph.to_path(feedback.play), centred(feedback.loss, self.centred_on)
        # Line 9: estimate the edges' losses as L(p) C⁻¹ p.
        solution = jnp.linalg.pinv(C, rtol=_NULL_EIGENVALUE, hermitian=True) @ p
        # Not in the paper: with too small a γ, the pseudo-inverse would drop a part of p.
        return L * solution, jnp.abs(C @ solution - p).max() < 1e-4

    def log_weights(self, log_w: Edges) -> Edges:
        """Return the (E,) log-weights of ν, which are her state."""
        return log_w

    def estimate(self, log_w: Edges, C: EdgePairs, feedback: Feedback) -> Edges:
        """Return the round's (E,) estimate of the losses."""
        return self._lines_7_and_9(C, feedback)[0]

    def _drawn_from(self, log_w: Edges, C: EdgePairs) -> EdgePairs:
        return C

    def recommend(self, log_w: Edges) -> Int[Array, " play"]:
        """Return the likeliest play."""
        return self.graph.to_play(shortest_path(self.graph, -log_w))

    def log_probability(self, log_w: Edges, C: EdgePairs, play: Int[Array, " play"]) -> Scalar:
        """Not in the paper: the log-probability of a play, for `expected_regret`."""
        p = self.graph.to_path(play)
        log_mu = distribution_of(self.exploration).log_probability(self.graph.pack(p))
        return log_mixed(path_log_probability(self.graph, log_w, p), log_mu, self.gamma)

    def edge_marginals(self, log_w: Edges, C: Any) -> Edges:
        """Not in the paper: the probability of using each edge, for `expected_regret`."""
        return C.diagonal()


def _cooccurrence_of(mu: Chain | PathList) -> EdgePairs:
    """Return M(μ): from its weights under the paper's Assumption 1, or else from its list."""
    if isinstance(mu, Chain):
        return cooccurrence(mu.graph, safe_log(mu.graph.unpack(jnp.asarray(mu.steps))))
    return jnp.matmul(mu.paths.T * mu.probabilities, mu.paths)


def require_few_edges(graph: Graph) -> None:
    """Refuse a graph whose E by E matrices would take too long to invert in every round."""
    if graph.num_edges > MAX_EDGES:
        raise InputError(
            f"edge-dense takes at most {MAX_EDGES:,} edges, not {graph.num_edges:,}; use "
            "`learner='edge'`, which gives the same trials"
        )


def build(request: Request) -> Tuned:
    """Build the learner `edge-dense`."""
    return with_both_rates(EdgeDense, request)
