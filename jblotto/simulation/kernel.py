"""The three compiled programs that run a batch of trials: start, advance and finish."""

import contextlib
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from jblotto.graphs.blotto import BlottoGraph
from jblotto.simulation.trial import TrialState, begin, conclude, play_round, regret_of, role_keys

CURVE_POINTS = 100

# Plain loops, fused with their inputs, sum an axis several times faster than the library call or
# the tree of partial sums that XLA would otherwise use. Reusing buffers keeps a round in the
# cache, and on one thread.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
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
    """The trials' states, with their curves so far."""

    state: TrialState
    regret: Array  # (trials, points)
    troops: Array  # (trials, points, battlefields), summed over rounds. Empty on other graphs.


def _each_trial(
    static: Any, lanes: Lanes, function: Callable[..., Any], *axes: Any, out: Any = 0
) -> Callable[..., Any]:
    """Map function(learner, game, *args) over the trials."""

    def one(own: Any, *args: Any) -> Any:
        return function(*eqx.combine(own, lanes.shared, static), *args)

    return partial(jax.vmap(one, (0, *axes), out, axis_size=len(lanes.trials)), lanes.own)


def _state_axes(static: Any) -> Any:
    """Say where a state has its trials. Keeping them last saves two transposes a round."""
    return TrialState(-1 if static[0].in_lanes else 0, *[0] * (len(TrialState._fields) - 1))  # type: ignore[arg-type]


def _start(static: Any, lanes: Lanes) -> Carry:
    graph, curve = static[1].graph, (len(lanes.trials), CURVE_POINTS)
    fields = graph.battlefields if isinstance(graph, BlottoGraph) else 0
    state = _each_trial(static, lanes, begin, out=_state_axes(static))()
    return Carry(state, jnp.zeros(curve), jnp.zeros((*curve, fields)))


def _advance(static: Any, lanes: Lanes, carry: Carry, rounds: Array) -> Carry:
    axes = _state_axes(static)
    keys = jax.vmap(lambda seed, trial: role_keys(jax.random.fold_in(jax.random.key(seed), trial)))(
        lanes.seeds, lanes.trials
    )
    play = _each_trial(static, lanes, play_round, 0, axes, None, out=axes)
    regrets = _each_trial(static, lanes, lambda _, game, state: regret_of(game, state), axes)

    def to_next_point(progress: tuple[Array, Carry]) -> tuple[Array, Carry]:
        done, carry = progress
        point = (lanes.grid <= done).sum()
        end = jnp.minimum(lanes.grid[point], rounds[1])
        state = lax.fori_loop(
            done, end, lambda number, state: play(keys, state, number), carry.state
        )
        troops = state.play.value[:, : carry.troops.shape[-1]]
        curves = zip((carry.regret, carry.troops), (regrets(state), troops), strict=True)
        return end, Carry(
            state, *(lax.dynamic_update_index_in_dim(*pair, point, 1) for pair in curves)
        )

    return lax.while_loop(
        lambda progress: progress[0] < rounds[1], to_next_point, (rounds[0], carry)
    )[1]


def _finish(static: Any, lanes: Lanes, carry: Carry) -> dict[str, Array]:
    def figures(learner: Any, game: Any, state: TrialState) -> dict[str, Array]:
        trial = conclude(learner, game, state, lanes.grid[-1])
        return {
            "regret": trial.regret,
            "mean_loss": trial.mean_loss,
            "best_loss": trial.best_loss,
            "recommended": trial.recommended.astype(jnp.int32),
            "solver_steps": state.solver_steps.value / lanes.grid[-1],
            **game.summary(state.game),
        }

    curves = {"trial_curve": carry.regret, "troops": carry.troops}
    return curves | _each_trial(static, lanes, figures, _state_axes(static))(carry.state)


_STAGES: dict[str, Callable[..., Any]] = {"start": _start, "advance": _advance, "finish": _finish}


def batched(stage: str, static: Any) -> Callable[..., Any]:
    """Return a stage as a pure function of the lanes, then any carry, then any range of rounds."""

    def run(*args: Any) -> Any:
        return _STAGES[stage](static, *args)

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
