"""The compiled stages that all learners and games of one structure share."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jblotto.errors import InputError
from jblotto.execution.compiler import Executable
from jblotto.execution.devices import Placement, kernel_platform
from jblotto.games.reaction import behaviour_of
from jblotto.learners.wrapper import unwrapped
from jblotto.native.calls import Kernel
from jblotto.native.compiling import TO_RUN_FAST, options_for_brief_work, with_fresh_traces
from jblotto.native.layout import team_size
from jblotto.native.library import kernels_scope
from jblotto.native.trust import is_trusted, uses_kernel
from jblotto.paths.draws import usual_generator
from jblotto.tracing.precision import full_precision
from jblotto.trials.batches import Batches
from jblotto.trials.loops import stride_on
from jblotto.trials.skeleton import Lanes, Skeleton
from jblotto.trials.span_check import check_spans
from jblotto.trials.spans import rule_for
from jblotto.trials.stages import advance_trials, finish_trials, start_trials
from jblotto.trials.summing import has_shortcut

USUAL_CPU_LANES = 64  # Only a run of many trials and few rounds has wider blocks.

_LOOKING_UP = threading.Lock()


class Stages(NamedTuple):
    """The three stages of `trials.stages`, for one device and one set of shapes."""

    start: Executable
    advance: Executable  # It uses up the carry that it is given.
    finish: Executable
    team: int  # The threads that play each trial, if this is the native kernel on a GPU.
    # A turn that ends at a multiple of the second within a multiple of the first changes no bit.
    batch_and_stride: tuple[int, int]

    def stop_from(self, rounds: int) -> int:
        """Return the first such place that has at least so many rounds before it."""
        batch, stride = self.batch_and_stride
        return rounds - rounds % batch + min(math.ceil(rounds % batch / stride) * stride, batch)


class Program:
    """The stages of one skeleton in one precision, each compiled once for a device and shapes."""

    def __init__(self, skeleton: Skeleton, dtype: str, kernels: str, trace: str | None) -> None:
        self.skeleton = skeleton
        self.dtype = dtype
        self.kernels = kernels
        self.trace = trace  # Its hash, if it holds a user's code.
        self._jitted = lru_cache(maxsize=None)(self._jit)
        self._stages: dict[Any, Stages] = {}
        self._preparing = threading.Lock()

    @contextmanager
    def scope(self, *, in_jax: bool = False) -> Iterator[None]:
        """Make this thread compute in the program's precision, with its kernels and generator."""
        with (
            jax.enable_x64(self.dtype == "float64"),
            full_precision(),
            kernels_scope("jax" if in_jax else self.kernels),
            usual_generator(),
        ):
            yield

    def stages(self, device: Any, lanes: Lanes, placement: Placement) -> Stages:
        """Return the stages for lanes that are on a device. Call it, and them, within `scope`."""
        shapes = tuple((array.shape, array.dtype) for array in jax.tree.leaves(lanes))
        key = device, shapes, placement.team
        with self._preparing:
            if key not in self._stages:
                self._stages[key] = self._new_stages(device, lanes, placement)
            return self._stages[key]

    def _kernel_for_spans(self, device: Any, trial: Any, placement: Placement) -> Kernel | None:
        if self.kernels == "jax" or not self.has_spans(*trial):
            return None
        platform, learner = kernel_platform(device.platform), self.skeleton.pair[0]
        kind, is_scheduled = type(unwrapped(learner)), unwrapped(learner) is not learner
        check = partial(check_spans, kind, self.dtype, is_scheduled=is_scheduled)
        name = f"{kind.__name__} {self.dtype} {is_scheduled}"
        if uses_kernel(platform, self.kernels) and is_trusted(platform, self.kernels, name, check):
            return Kernel(platform, placement.team)
        return None

    def has_shortcut(self, scalars: list[Any], shared: list[Any]) -> bool:
        """Return whether whole batches of rounds are played at once, given one trial's arrays."""
        return self.shapes_of(_marked_if_a_shortcut, scalars, shared) is not None

    def has_spans(self, scalars: list[Any], shared: list[Any]) -> bool:
        """Return whether the native kernel could play whole spans, given one trial's arrays."""
        return self.shapes_of(_marked_if_spans, scalars, shared) is not None

    def reacts(self, scalars: list[Any], shared: list[Any]) -> bool:
        """Return whether the game may react to the learner, given one trial's arrays."""
        return self.shapes_of(_marked_if_it_reacts, scalars, shared) is not None

    def shapes_of(self, function: Callable[..., Any], *args: Any) -> Any:
        """Return the shapes of function(skeleton, *args), tracing it once and computing nothing."""
        with self.scope():
            return self._jitted(function).eval_shape(*args)

    def carry_shapes(self, lanes: Lanes) -> list[Any]:
        """Return the shapes and types of the arrays that these lanes carry between turns."""
        return list(self.shapes_of(start_trials, lanes))

    def _jit(self, function: Callable[..., Any], donated: int | None = None, **options: Any) -> Any:
        """Bind a function to the skeleton and jit it, under its own name."""
        bound: Any = partial(function, self.skeleton, **options)
        if self.trace:
            bound = with_fresh_traces(lambda *args: function(self.skeleton, *args, **options))
        bound.__name__ = function.__name__
        return jax.jit(bound, donate_argnums=donated)

    def _new_stages(self, device: Any, lanes: Lanes, placement: Placement) -> Stages:
        width, platform = len(lanes.trials), device.platform
        trial = [jax.ShapeDtypeStruct((), each.dtype) for each in lanes.per_trial], lanes.shared
        kernel, stops = self._kernel_for_spans(device, trial, placement), (stride_on(platform),) * 2
        if self.has_shortcut(*trial):
            kernel = (
                Kernel("cpu") if platform == "cpu" and uses_kernel("cpu", self.kernels) else None
            )
            marked = self._jitted(_batch_and_span, kernel=kernel, platform=platform)
            stops = marked.eval_shape(lanes).shape[1:]
        graph = self.skeleton.pair[1].graph
        # A run with wide blocks has many trials, so it starts and finishes them often.
        brief = TO_RUN_FAST if width > USUAL_CPU_LANES else options_for_brief_work(graph.num_cells)
        advance = self._jitted(advance_trials, donated=1, kernel=kernel, platform=platform)
        return Stages(
            Executable(self._jitted(start_trials), platform, brief),
            Executable(advance, platform, TO_RUN_FAST),
            Executable(self._jitted(finish_trials), platform, brief),
            (kernel and kernel.team) or team_size(graph),
            stops,
        )


def _marked_if_spans(skeleton: Skeleton, scalars: list[Any], shared: list[Any]) -> bool | None:
    """Answer by the structure of the result, which JAX keeps with the trace."""
    return True if rule_for(*skeleton.filled(scalars, shared)) else None


def _marked_if_a_shortcut(skeleton: Skeleton, scalars: list[Any], shared: list[Any]) -> bool | None:
    return has_shortcut(*skeleton.filled(scalars, shared)) or None


def _batch_and_span(skeleton: Skeleton, lanes: Lanes, **where: Any) -> jax.Array:
    """Answer by the shape of an empty array."""
    batches = Batches(skeleton, lanes, **where)
    return jnp.zeros((0, batches.every, batches.length))


def _marked_if_it_reacts(skeleton: Skeleton, scalars: list[Any], shared: list[Any]) -> bool | None:
    return behaviour_of(skeleton.filled(scalars, shared)[1]).reacts or None


@lru_cache(maxsize=64)
def _kept_for(*signature: Any) -> list[Program]:
    return []


def program_of(skeleton: Skeleton, dtype: str, kernels: str, trace: str | None = None) -> Program:
    """Return the program of a skeleton, which is the same object for every equal skeleton."""
    leaves, structure = jax.tree.flatten(skeleton)
    for leaf in leaves:
        try:
            hash(leaf)
        except TypeError:
            raise InputError(
                f"a learner or a game holds a {type(leaf).__name__}, which is neither an array "
                "nor hashable, so it cannot be compiled; make it an array or an Equinox module"
            ) from None
    with _LOOKING_UP:
        # A class stays equal to itself when a function or a constant that it reads is redefined,
        # as happens in a notebook. Its trace then differs, so the stale program is not used.
        kept = _kept_for(structure, tuple(leaves), dtype, kernels, trace)
        kept[:] = kept or [Program(skeleton, dtype, kernels, trace)]
        # An earlier probe may have been edited since it had this trace.
        kept[0].skeleton = skeleton
        return kept[0]
