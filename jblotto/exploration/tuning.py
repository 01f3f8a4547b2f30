"""The exploration rate γ, the learning rate η and the regret bound that a design allows."""

import math
from typing import Any, NamedTuple

import numpy as np

from jblotto.graphs.base import Graph

CENTRE = 0.5  # What a centred learner subtracts from each loss.
PHI = (math.e**2 - 3) / 4  # The least φ with exp(y) ≤ 1 + y + φ y² for all y ≤ 2.


class Tuning(NamedTuple):
    """The rates γ and η for a horizon, with the bound on the pseudo-regret that they give.

    The bound holds if γ ≤ 1, which takes a horizon of at least `least_rounds`.
    """

    gamma: float
    eta: float
    bound: float
    least_rounds: float  # A whole number, or inf.


class Terms(NamedTuple):
    """A bound of the form ln P / η + η T cost, which needs γ = η · exploring."""

    exploring: Any
    cost: Any


def terms_of(rule: str, largest: Any, variance: int) -> Terms:
    """Return a rule's terms, from the largest estimate and the limit on its second moment."""
    if rule == "centred":
        return Terms(largest / 4, (PHI * variance + largest) / 4)
    return Terms(largest, 2 * largest + variance)


def balanced(log_paths: float, terms: Terms, rounds: int) -> Tuning:
    """Return the rates that make the bound least."""
    exploring, cost = terms
    if log_paths == 0:
        return Tuning(gamma=1.0, eta=0.0, bound=0.0, least_rounds=1)
    if not math.isfinite(cost):
        return Tuning(math.inf, 0.0, math.inf, math.inf)
    eta = math.sqrt(log_paths / cost / rounds)
    least = log_paths * exploring * (exploring / cost)
    bound = 2 * math.sqrt(cost) * math.sqrt(rounds * log_paths)
    least_rounds = math.ceil(least) if math.isfinite(least) else least
    return Tuning(eta * exploring, eta, bound, least_rounds)


def leverage_tuning(
    graph: Graph, leverage: float, rounds: int, rank: int | None = None, rule: str = "leverage"
) -> Tuning:
    """Return η = √(ln P / (V T)), under the bound 2 √(V T ln P), for the largest leverage g.

    The rule "leverage" has V = 2g + r and γ = η g, and "centred" V = (φ r + g)/4 and γ = η g/4.
    """
    terms = terms_of(rule, leverage, rank or graph.rank)
    return balanced(math.log(graph.num_paths), terms, rounds)


def second_moment_tuning(log_paths: float, moment: float, rounds: int) -> Tuning:
    """Return the η that minimises the bound ln P / η + η T K / 2, for a second moment K."""
    eta = math.sqrt(2 * log_paths / (moment * rounds))
    return Tuning(0.0, eta, math.sqrt(2 * moment * rounds * log_paths), 1)


def paper_tuning(graph: Graph, eigenvalue: float, rounds: int) -> Tuning:
    """Return the authors' tuning, which has n/λ* in place of g, and E in place of r."""
    largest_estimate = graph.longest / eigenvalue if eigenvalue else math.inf
    return leverage_tuning(graph, largest_estimate, rounds, int(graph.live.sum()))


def moment_in_batches(rule: str, rank: int, gamma: Any, eta: Any, length: int) -> Any:
    """Return (1 - γ) W, where η² k W bounds what a batch of k rounds adds to the log-moment."""
    c, kappa = (PHI / 4, PHI) if rule == "centred" else (1, 1)
    if length == 1:
        return c * rank
    by_hoeffding = c * rank + (1 - gamma) * length * (1 + kappa) ** 2 / 8
    growth = np.exp(np.minimum((1 + kappa) * eta * length, 100))  # Past that, the first is less.
    return np.minimum(by_hoeffding, c * rank * growth + (1 - gamma) * length / 8)


def bound_in_batches(
    graph: Graph, tuning: Tuning, rule: str, rank: int, rounds: int, update_every: int
) -> float:
    """Return a tuning's bound for a learner who updates in batches, if no opponent reacts."""
    gamma, eta, bound, _ = tuning
    if update_every == 1 or not eta:
        return bound
    moment = moment_in_batches(rule, rank, gamma, eta, min(update_every, rounds))
    return max(bound, math.log(graph.num_paths) / eta + rounds * float(gamma + eta * moment))
