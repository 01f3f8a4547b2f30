"""Solve C z = p for a mixture of two chains, by a linear system on the nodes alone.

The edges are eliminated in closed form. A step of what is left is one backward and one forward
sweep of a single array. The symbols are those of the manual's page on the mathematics.
"""

import jax.numpy as jnp
from jax import Array

from jblotto.paths.chain import Chain, live_reciprocal, ratio
from jblotto.paths.conjugate_gradients import conjugate_gradients
from jblotto.tracing.pytrees import Info


def solve_on_nodes(
    learnt: Chain, exploration: Chain, gamma: Array, tolerance: Array, p: Array
) -> tuple[Array, Info]:
    """Return z with ((1 - γ) M(learnt) + γ M(exploration)) z = p, for any sum p of paths."""
    graph, s, t = learnt.graph, learnt.steps, exploration.steps
    tails, heads = graph.at_tails, graph.at_heads
    A, B = (1 - gamma) * learnt.visits, gamma * exploration.visits
    per_X = ratio(jnp.ones_like(A + B), A + B)
    A_share, B_share = ratio(A, A + B), ratio(B, A + B)

    # Each edge's 1/x is kept as X/x, so that no product of two of them overflows.
    X_per_x = live_reciprocal(graph, tails(A_share) * s + tails(B_share) * t)
    unscaled_pi = s * t * X_per_x
    XH = graph.sum_out(unscaled_pi)
    per_XH = ratio(jnp.ones_like(XH), XH)
    pi = unscaled_pi / tails(jnp.where(XH == 0, 1, XH))
    C = A * B_share * XH
    source = graph.only_at("source", 1, 0, pi)
    c = graph.sum_in(tails(C) * pi) + gamma * (1 - gamma) * source
    d = graph.sum_out((s - t) ** 2 * X_per_x) * per_XH * per_X

    p_out, p_per_x = graph.sum_out(p), p * X_per_x
    beta = graph.sum_out(p_per_x * (t - s)) * per_XH * per_X
    # With ν's shares in place of μ's, these two terms would both be near 1, and cancel.
    alpha = graph.without_source(B_share * p_out) - graph.sum_in(tails(B_share) * t * p_per_x)
    leverage = graph.node_total(
        per_X * (graph.sum_out(p * p_per_x) - graph.without_source(p_out**2))
    )

    def times(F: Array) -> tuple[Array, Array]:
        """Return (I + G d) F, and the backward sweep of d F."""
        U = graph.backward(pi, d * F)
        k = C * (U - d * F)
        return F + k - graph.forward(pi, k - c * U), U

    U_beta = graph.backward(pi, beta)
    target = graph.forward(pi, alpha + (C - c) * U_beta) - C * U_beta
    F, U_F, info = conjugate_gradients(
        times,
        precondition=lambda residual: residual,
        inner=lambda one, other: graph.node_total(d * one * other),
        target=target,
        goal=tolerance**2 * leverage,
    )

    U = U_beta + U_F
    at_node = source * (p_out - gamma * U) - p_out * per_X
    on_edge = (p - (s - t) * tails(F)) * tails(per_X) - tails(B_share) * t * (heads(U) - tails(U))
    return graph.masked(jnp.where(info.failed, jnp.nan, tails(at_node) + on_edge * X_per_x)), info
