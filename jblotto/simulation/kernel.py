"""The three compiled programs that run a batch of trials: start, advance and finish."""

import contextlib
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.blotto import BlottoGraph
from jblotto.simulation.trial import TrialState, begin, conclude, play_rounds, regret_of

CURVE_POINTS = 100

# Plain loops, fused with their inputs, sum an axis several times faster than the library call or
# the tree of partial sums that XLA would otherwise use.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
}

_TRACING = threading.Lock()
# Two host threads inside batched LAPACK calls can deadlock.
_LAPACK = threading.Lock()


class Lanes(NamedTuple):
    """A batch's inputs. `own` and `shared` are two parts of one (learner, game) pair."""

    own: Any  # The scalars, with an entry a trial, so that one batch can mix settings.
    shared: Any  # All other arrays.
    seeds: Any
    trials: Any
    grid: Any  # The rounds at which curves are kept, padded with the last.


class Carry(NamedTuple):
    """A trial's state, with its curves so far."""

    state: TrialState
    regret: Array  # (points,)
    troops: Array  # (points, battlefields), summed over the rounds. Empty on other graphs.


def _start(learner: Any, game: Any, key: Array, grid: Array) -> Carry:
    fields = game.graph.battlefields if isinstance(game.graph, BlottoGraph) else 0
    return Carry(begin(learner, game), jnp.zeros(CURVE_POINTS), jnp.zeros((CURVE_POINTS, fields)))


def _advance(
    learner: Any, game: Any, key: Array, grid: Array, carry: Carry, rounds: Array
) -> Carry:
    def to_next_point(progress: tuple[Array, Carry]) -> tuple[Array, Carry]:
        done, carry = progress
        point = (grid <= done).sum()
        end = jnp.minimum(grid[point], rounds[1])
        state = play_rounds(learner, game, key, carry.state, (done, end))
        regret = lax.dynamic_update_index_in_dim(carry.regret, regret_of(game, state), point, 0)
        troops = lax.dynamic_update_index_in_dim(
            carry.troops, state.play.value[: carry.troops.shape[1]], point, 0
        )
        return end, Carry(state, regret, troops)

    return lax.while_loop(
        lambda progress: progress[0] < rounds[1], to_next_point, (rounds[0], carry)
    )[1]


def _finish(learner: Any, game: Any, key: Array, grid: Array, carry: Carry) -> dict[str, Array]:
    trial = conclude(learner, game, carry.state, grid[-1])
    return {
        "regret": trial.regret,
        "mean_loss": trial.mean_loss,
        "best_loss": trial.best_loss,
        "recommended": trial.recommended.astype(jnp.int32),
        "solver_steps": carry.state.solver_steps.value / grid[-1],
        "trial_curve": carry.regret,
        "troops": carry.troops,
        **game.summary(carry.state.game),
    }


_STAGES: dict[str, Callable[..., Any]] = {"start": _start, "advance": _advance, "finish": _finish}


def batched(stage: str, static: Any) -> Callable[..., Any]:
    """Return a stage as a pure function of the lanes, then any carry, then any range of rounds."""

    def run(lanes: Lanes, *rest: Any) -> Any:
        def one_trial(own: Any, seed: Array, trial: Array, *carry: Carry) -> Any:
            learner, game = eqx.combine(own, lanes.shared, static)
            key = jax.random.fold_in(jax.random.key(seed), trial)
            return _STAGES[stage](learner, game, key, lanes.grid, *carry, *rest[1:])

        return jax.vmap(one_trial)(lanes.own, lanes.seeds, lanes.trials, *rest[:1])

    run.__name__ = f"{stage}_trials"
    return run


@lru_cache(maxsize=64)
def _jitted(stage: str, structure: Any, leaves: tuple[Any, ...]) -> Any:
    return jax.jit(batched(stage, jax.tree.unflatten(structure, leaves)))


def _compile(lowered: Any, device: Any) -> Any:
    if device.platform == "cpu":
        # The options change speed alone, and a later XLA may not know them.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            return lowered.compile(_CPU_OPTIONS)
    return lowered.compile()


class _Program:
    """A stage compiled for one device and one set of shapes, when it is first called."""

    def __init__(self) -> None:
        self._compiling = threading.Lock()
        self._compiled: Any = None
        self._guard: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()

    def run(self, jitted: Any, device: Any, args: tuple[Any, ...]) -> Any:
        with self._compiling:
            if self._compiled is None:
                with _TRACING:
                    lowered = jitted.lower(*args)
                if "lapack_" in lowered.as_text():
                    self._guard = _LAPACK
                self._compiled = _compile(lowered, device)
        with self._guard:
            return jax.block_until_ready(self._compiled(*args))


@lru_cache(maxsize=256)
def _program(*_: Any) -> _Program:
    return _Program()


def run_stage(stage: str, static: Any, device: Any, *args: Any) -> Any:
    """Run a stage on arguments that are on a device, compiling it only for a new structure."""
    leaves, structure = jax.tree.flatten(static)
    arrays, layout = jax.tree.flatten(args)
    with _TRACING:
        jitted = _jitted(stage, structure, tuple(leaves))
        shapes = tuple((array.shape, array.dtype) for array in arrays)
        program = _program(jitted, device, layout, shapes, jax.dtypes.canonicalize_dtype(float))
    return program.run(jitted, device, args)
