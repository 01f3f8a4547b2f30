"""The built-in probes."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap

from jblotto.errors import InputError, counted
from jblotto.graphs.base import Graph
from jblotto.graphs.semirings import safe_log
from jblotto.learners.base import Learner
from jblotto.learners.wrapper import has_method, name_of
from jblotto.paths import spectrum
from jblotto.paths.chain import Chain
from jblotto.paths.functions import chain_of, cooccurrence
from jblotto.paths.listed import PathList
from jblotto.paths.mixtures import Mixture
from jblotto.tracing import meshes
from jblotto.tracing.precision import matmul
from jblotto.trials.probes import Round

MAX_LISTED_ENTRIES = 1_000_000  # Paths times the rank.


def _ask_learner(now: Round, method: str, *arguments: Any) -> Any:
    if not has_method(now.learner, method):
        raise InputError(
            f"{name_of(now.learner)} has no method {method}; choose a learner such as edge"
        )
    return getattr(now.learner, method)(now.state, *arguments)


def _learnt_chain(now: Round) -> Chain:
    return chain_of(now.learner.graph, _ask_learner(now, "log_weights"))


def entropy(now: Round) -> Array:
    """Return the entropy, in nats, of the distribution ν that the weights give to the paths."""
    chain = _learnt_chain(now)
    return 0 - chain.graph.total(
        chain.marginals * jnp.log(jnp.where(chain.steps > 0, chain.steps, 1))
    )


def second_moment(now: Round) -> Array:
    """Return the mean of (qᵀz)² over the paths q of ν, where z is the round's estimate."""
    chain = _learnt_chain(now)
    per_edge = _ask_learner(now, "estimate", now.memo, now.feedback)
    estimate = chain.graph.masked(chain.graph.pack(per_edge))
    return chain.graph.total(estimate * chain.times(estimate))


def _drawn_from(now: Round) -> Any:
    """Return the distribution of the round's play: a chain, a mixture or a co-occurrence matrix."""
    learner: Learner = now.learner
    if not has_method(learner, "_drawn_from", for_her_act=True):
        raise InputError(
            f"jblotto does not know the distribution that {name_of(learner)} plays from; "
            "choose a learner such as edge, or write a probe of your own"
        )
    return _ask_learner(now, "_drawn_from", now.memo)


def _log_steps(chain: Chain) -> Array:
    return safe_log(chain.graph.unpack(jnp.asarray(chain.steps)))


def _cooccurrence(drawn_from: Any) -> Array:
    if isinstance(drawn_from, Mixture):
        learnt, exploration, gamma = drawn_from
        return (1 - gamma) * _cooccurrence(learnt) + gamma * _cooccurrence(exploration)
    if isinstance(drawn_from, PathList):
        return matmul(drawn_from.paths.T * drawn_from.probabilities, drawn_from.paths)
    if isinstance(drawn_from, Chain):
        return cooccurrence(drawn_from.graph, _log_steps(drawn_from))
    return jnp.asarray(drawn_from)


def _on_the_span(graph: Graph, drawn_from: Any) -> Array:
    """Return the co-occurrence matrix in the basis of the paths' span, where it is invertible."""
    return matmul(matmul(graph.basis.T, _cooccurrence(drawn_from)), graph.basis)


def _trial_by_trial(function: Callable[..., Array]) -> Callable[..., Array]:
    """Return the function, made to take a block's trials one after another on a CPU.

    A run that calls LAPACK on a whole block can play only one at a time.
    """

    @jax.custom_jvp
    def in_turn(*arrays: Array) -> Array:
        return lax.platform_dependent(*arrays, cpu=sequential_vmap(function), default=function)

    in_turn.defjvp(partial(jax.jvp, function))
    return in_turn


@_trial_by_trial
def _least_eigenvalue(matrix: Array) -> Array:
    return jnp.linalg.svdvals(matrix)[-1]  # Unlike eigvalsh, it finds no vectors.


def _largest_form(matrix: Array, columns: Array) -> Array:
    """Return the largest cᵀM⁻¹c over the columns c.

    Cholesky's method turns [M, C] into [Lᵀ, L⁻¹C]. LAPACK's triangular solver would be no quicker,
    and leaves threads spinning on the cores that play.
    """
    given = jnp.hstack([matrix, columns])

    def next_row(number: Array, done: Array) -> Array:
        row = given[number] - matmul(done[:, number], done)
        return done.at[number].set(row * lax.rsqrt(row[number]))

    factored = meshes.fori_loop(0, len(matrix), next_row, jnp.zeros_like(given))
    return jnp.asarray((factored[:, len(matrix) :] ** 2).sum(0).max())


def smallest_eigenvalue(now: Round) -> Array:
    """Return λ* of the distribution that the round's play was drawn from."""
    graph, drawn_from = now.learner.graph, _drawn_from(now)
    if graph.num_edges > spectrum.MOST_EDGES_FOR_DENSE:
        raise InputError(
            f"it takes at most {spectrum.MOST_EDGES_FOR_DENSE:,} edges, not {graph.num_edges:,}"
        )
    if isinstance(drawn_from, Chain):
        return _trial_by_trial(partial(spectrum.smallest_eigenvalue, graph))(_log_steps(drawn_from))
    return _least_eigenvalue(_on_the_span(graph, drawn_from))


def max_leverage(now: Round) -> Array:
    """Return the largest leverage of any path under that distribution."""
    graph, drawn_from = now.learner.graph, _drawn_from(now)
    if isinstance(drawn_from, Chain):
        return spectrum.max_leverage(graph, _log_steps(drawn_from))
    # A mixture is no chain, so a path's leverage is no sum over its edges.
    if graph.num_paths * graph.rank > MAX_LISTED_ENTRIES:
        raise InputError(
            f"for a mixture it tries every path, and takes at most "
            f"{MAX_LISTED_ENTRIES // graph.rank:,} on this graph, not {counted(graph.num_paths)}; "
            "use `learner='flow'`, who plays from a chain"
        )
    matrix = _on_the_span(graph, drawn_from)
    coordinates = jnp.asarray((graph.all_paths() @ graph.basis).T, matrix.dtype)
    return _largest_form(matrix, coordinates)


_BUILT_IN = {
    each.__name__: each for each in (entropy, smallest_eigenvalue, max_leverage, second_moment)
}


def functions_of(probes: Mapping[str, Any]) -> dict[str, Callable[[Round], Any]]:
    """Return the probes, with the built-in function of its name in place of each None."""
    return {name: _BUILT_IN[name] if own is None else own for name, own in probes.items()}
