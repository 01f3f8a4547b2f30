"""The three algebras that a sweep runs in: sums, longest paths, and sums kept as logarithms."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Semiring(NamedTuple):
    """How weights combine along a path (`times`) and across paths (all the rest)."""

    zero: float
    times: Callable[[Array, Array], Array]
    plus: Callable[[Array, Array], Array]
    over: Callable[[Array, int], Array]
    scatter: Callable[[Array, Array, Array], Array]


def finite_or_zero(values: Array) -> Array:
    """Return a shift that is safe to subtract: the values, with 0 for -inf and no gradient."""
    return lax.stop_gradient(jnp.where(values == -jnp.inf, 0, values))


def safe_log(mass: Array) -> Array:
    """Return the logarithm, with a zero gradient where it is -inf."""
    return jnp.where(mass == 0, -jnp.inf, jnp.log(jnp.where(mass == 0, 1, mass)))


def _log_over(terms: Array, axis: int) -> Array:
    peak = finite_or_zero(terms.max(axis, keepdims=True))
    return peak.squeeze(axis) + safe_log(jnp.exp(terms - peak).sum(axis))


def _log_scatter(nodes: Array, at: Array, terms: Array) -> Array:
    before = nodes[at]
    peak = finite_or_zero(lax.stop_gradient(nodes).at[at].max(lax.stop_gradient(terms))[at])
    mass = nodes.at[at].set(jnp.exp(before - peak)).at[at].add(jnp.exp(terms - peak))
    return mass.at[at].set(peak + safe_log(mass[at]))


SUM = Semiring(
    zero=0.0,
    times=jnp.multiply,
    plus=jnp.add,
    over=jnp.sum,
    scatter=lambda nodes, at, terms: nodes.at[at].add(terms),
)
MAX = Semiring(
    zero=-jnp.inf,
    times=jnp.add,
    plus=jnp.maximum,
    over=jnp.max,
    scatter=lambda nodes, at, terms: nodes.at[at].max(terms),
)
LOG = Semiring(
    zero=-jnp.inf,
    times=jnp.add,
    plus=lambda one, other: _log_over(jnp.stack(jnp.broadcast_arrays(one, other)), 0),
    over=_log_over,
    scatter=_log_scatter,
)
