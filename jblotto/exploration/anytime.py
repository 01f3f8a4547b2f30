"""The anytime tuning: centred rates that fall with the round, and so need no horizon."""

import math
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Scalar

from jblotto.errors import HorizonError
from jblotto.exploration.tuning import moment_in_batches, terms_of
from jblotto.graphs.base import Graph
from jblotto.tracing.pytrees import as_leaf

_STEPS_OF_THE_SUM = 200_000


class InverseRoot(eqx.Module):
    """The schedule min(most, first / √t), where t is the round counted from 1."""

    first: Any = eqx.field(converter=as_leaf)
    most: Any = eqx.field(converter=as_leaf)

    def __call__(self, number: Int[Array, ""]) -> Scalar:
        return jnp.minimum(self.most, self.first / jnp.sqrt(number.astype(float) + 1))


class Anytime(NamedTuple):
    """η_t = min(2/g, √(ln P / (2 V t))) and γ_t = η_t g/4, with the centred tuning's V."""

    gamma: InverseRoot
    eta: InverseRoot
    log_paths: float
    rank: int

    @classmethod
    def for_design(cls, graph: Graph, leverage: float, rank: int) -> Self:
        """Return the tuning for estimates with the largest leverage g and the rank r."""
        if not math.isfinite(leverage):
            raise HorizonError(
                "the exploration gives some path too small a chance for any tuning; use "
                "`exploration='g-optimal'`"
            )
        exploring, cost = terms_of("centred", leverage, rank)
        log_paths = math.log(graph.num_paths)
        first, most = math.sqrt(log_paths / (2 * cost)), 2 / leverage
        gamma = InverseRoot(first * exploring, most * exploring)
        return cls(gamma, InverseRoot(first, most), log_paths, rank)

    def bound(self, rounds: int, update_every: int) -> float:
        """Return ln P / η_T + Σ (γ_t + η_t W_t), where a batch has the rates of its last round.

        The terms fall, so each stands in for those up to the next on a geometric grid of batches.
        """
        last = -(-rounds // update_every)
        batches = np.unique(np.geomspace(1, last, _STEPS_OF_THE_SUM).round())
        gamma, eta = (
            np.minimum(rate.most, rate.first / np.sqrt(batches * update_every))
            for rate in (self.gamma, self.eta)
        )
        moment = moment_in_batches("centred", self.rank, gamma, eta, min(update_every, rounds))
        lengths = np.diff((batches - 1) * update_every, append=rounds)
        return float(self.log_paths / eta[-1] + lengths @ (gamma + eta * moment / (1 - gamma)))
