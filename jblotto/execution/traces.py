"""Whether a user's code has changed, as told by the programs that JAX traces from it.

A program shows every edit that could change a trial, but for the body of a host callback.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jblotto.errors import InputError
from jblotto.execution.devices import has_platform
from jblotto.games.comparators import comparator_of
from jblotto.learners.base import reveal
from jblotto.learners.wrapper import has_method, name_of
from jblotto.native.compiling import with_fresh_traces
from jblotto.results.software import HAS_A_CALLBACK, versions
from jblotto.tracing.authors import is_all_built_in
from jblotto.tracing.pytrees import strongly_typed, types_of
from jblotto.trials.contexts import blank_context, context_of, observed
from jblotto.trials.conversions import renew_conversions
from jblotto.trials.edits import hash_of, hash_together
from jblotto.trials.skeleton import Skeleton
from jblotto.trials.summaries import blank_round


def _round_of_learner(learner: Any, key: jax.Array, table: jax.Array, context: Any) -> Any:
    state = observed(learner, strongly_typed(learner.init()), context)
    play, memo = learner.act(state, key)
    after, info = learner.update(state, memo, reveal(learner, play, table.sum(), table))
    _require_lasting_types(learner, state, after)
    summary = has_method(learner, "summary") and learner.summary(after)
    return play, after, info, learner.recommend(after), summary


def _round_of_game(game: Any, key: jax.Array, play: jax.Array) -> Any:
    blank_context(game)
    state, comparator = strongly_typed(game.init()), comparator_of(game)
    table, memo = game.act(state, key)
    after, info = game.update(state, memo, play)
    _require_lasting_types(game, state, after)
    statistic = comparator.round_statistic(table, context := context_of(game, memo))
    totals = jax.tree.map(lambda term: jnp.asarray(term, float), statistic)
    return (
        table,
        game.loss(table, play),
        after,
        info,
        comparator.best_loss(totals),
        game.summary(after),
        context,
    )


def _require_lasting_types(player: Any, *states: Any) -> None:
    before, after = (jax.tree.leaves(types_of(state)) for state in states)
    if before != after:
        raise InputError(
            f"in {name_of(player)}, init gives a state of {before}, but update of {after}; "
            "give init's arrays the shapes and dtypes that they will keep"
        )


def traces_of(skeleton: Skeleton, scalars: list[Any], shared: list[Any]) -> dict[str, str]:
    """Hash the program of the learner, the game and the probes, if it holds a user's code.

    Call it within a program's scope.
    """
    graph = skeleton.pair[1].graph

    def traced(role: str, scalars: Any, shared: Any, key: Any, table: Any, play: Any) -> Any:
        learner, game = skeleton.filled(scalars, shared)
        if role == "probes":
            now = blank_round(learner, game)
            return [probe(now) for probe in skeleton.probes]
        if role == "game":
            return _round_of_game(game, key, play)
        return _round_of_learner(learner, key, table, blank_context(game))

    is_ours = dict(zip(("learner", "game"), map(is_all_built_in, skeleton.pair), strict=True))
    if skeleton.probes:
        is_ours["probes"] = is_ours["learner"] and all(each.is_built_in for each in skeleton.probes)
    key = jax.eval_shape(jax.random.key, 0)
    table = jax.ShapeDtypeStruct(graph.table_shape, jnp.result_type(float))
    inputs = scalars, shared, key, table, jax.ShapeDtypeStruct((graph.play_size,), jnp.int32)
    renew_conversions()
    with jax.default_device(_platform()):
        return {
            role: hash_of(jax.jit(with_fresh_traces(partial(traced, role))).trace(*inputs))
            for role in is_ours
            if not is_ours[role]
        }


def _platform() -> str:
    return "cpu" if has_platform("cpu") else jax.default_backend()


def stored_trace(traces: Iterable[str], arrays: Iterable[np.ndarray]) -> str:
    """Return what stored work records of its programs: the software that traced them, and a hash.

    The arrays count too, since a plugin's constructor computes them.
    """
    software = [f"{name} {versions()[f'{name}_version']}" for name in ("jblotto", "jax", "jaxlib")]
    words = [trace.split() for trace in traces]  # A program with a callback has a second word.
    digest = hash_together(" ".join(each[0] for each in words), map(_rounded, arrays))
    callback = HAS_A_CALLBACK if any(each[1:] for each in words) else ""
    return f"{', '.join(software)}, {_platform()}: {digest}{callback}"


def _rounded(array: np.ndarray) -> np.ndarray:
    """Drop the last digits, in which two machines may differ."""
    if array.dtype.kind != "f":
        return array
    noise = 1e-12 * np.abs(array[np.isfinite(array)]).max(initial=0)
    fractions, exponents = np.frexp(np.where(np.abs(array) <= noise, 0, array))
    return np.asarray(np.ldexp(np.round(fractions * 2**24), exponents - 24))
