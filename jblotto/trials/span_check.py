"""Check a learner's spans against her rounds in JAX, before a GPU is trusted with them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.exploration.anytime import InverseRoot
from jblotto.games.blotto import Blotto
from jblotto.games.oblivious import Scatter
from jblotto.learners.scheduled import Scheduled
from jblotto.learners.weights import MixedWeights
from jblotto.native.calls import Kernel
from jblotto.native.library import kernels_scope
from jblotto.paths.native_check import blocks_to_check, first_difference
from jblotto.tracing.precision import full_precision
from jblotto.trials.skeleton import Lanes, take_apart
from jblotto.trials.stages import advance_trials, rebuilt, start_trials

_ROUNDS = 6


def check_spans(
    kind: Any, dtype: str, platform: str, device: Any, *, is_scheduled: bool = False
) -> str | None:
    """Return a description of a class's spans if they differ from JAX on a device, or None."""
    for graph, trials, team in blocks_to_check():
        if _differs(kind, dtype, Kernel(platform, team), device, graph, trials, is_scheduled):
            return f"a span of {kind.__name__}'s rounds, in {dtype}"
    return None


def _differs(
    kind: Any, dtype: str, kernel: Kernel, device: Any, graph: Any, trials: int, is_scheduled: bool
) -> bool:
    with jax.enable_x64(dtype == "float64"), full_precision(), kernels_scope("jax"):
        if issubclass(kind, MixedWeights):
            learner = kind(graph, np.zeros(graph.num_edges), gamma=0.3, eta=1 / graph.num_edges)
        else:
            learner = kind(graph, eta=0.01)
        if is_scheduled:
            learner = Scheduled(learner, eta=InverseRoot(learner.eta, 1))
        game = Blotto(graph, Scatter(np.ones(graph.battlefields), troops=graph.troops))
        skeleton, scalars, shared = take_apart(learner, game, dtype)
        numbers = np.arange(trials, dtype=np.uint32)
        per_trial = [np.full(trials, each) for each in scalars]
        lanes = Lanes(per_trial, shared, 0 * numbers, numbers, np.array([_ROUNDS], np.int32))

        def play(kernel: Kernel | None, lanes: Lanes) -> dict[str, Array]:
            rounds = jnp.array([0, _ROUNDS], jnp.int32)
            carry, _ = advance_trials(
                skeleton, lanes, start_trials(skeleton, lanes), rounds, kernel
            )
            state = rebuilt(skeleton, lanes, carry).state
            return {
                "weights": graph.masked(jax.tree.leaves(state.learner)[0]),
                "losses": state.loss.value,
                "totals": state.totals.value,
                "troops": state.troops.value,
                "faults": state.faults,
            }

        played = jax.jit(play, static_argnums=0)
        native, defined = (played(each, jax.device_put(lanes, device)) for each in (kernel, None))
        return first_difference(native, defined, dtype) is not None
