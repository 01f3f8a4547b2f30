"""Replace a function's JAX definition by a call to the native kernel, where that can run."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jblotto.graphs.base import Graph
from jblotto.native.layout import layout_of, team_size
from jblotto.native.library import TARGET

Definition = TypeVar("Definition", bound=Callable[..., Any])

MAX_SOLVER_STEPS = 500
_MOST_CPU_LANES = 32  # A CPU works on this many trials at most, and then reuses its scratch.

_KERNEL: ContextVar["Kernel | None"] = ContextVar("kernel", default=None)
_CALLED: ContextVar[set[str]] = ContextVar("called")


def solver_digits(dtype: Any) -> float:
    """Return the relative residual at which a solver stops, before its factor √γ."""
    return 1e-8 if dtype == jnp.float64 else 1e-5


class Argument(NamedTuple):
    """What one of the kernel's buffers holds for each trial."""

    shape: Callable[[Graph], tuple[int, ...]] = lambda graph: ()
    is_integer: bool = False
    may_be_shared: bool = False  # Whether all trials may read one copy.


REAL, INTEGER = Argument(), Argument(is_integer=True)
EDGES = Argument(lambda graph: graph.edge_shape)
NODES = Argument(lambda graph: graph.node_shape)
DRAWS = Argument(lambda graph: (graph.draws_per_walk,))
PLAY = Argument(lambda graph: (graph.play_size,), is_integer=True)
SOLVER_INFO = {"failed": INTEGER, "solver_steps": INTEGER}


class Scratch(NamedTuple):
    """The numbers of arrays over edges, over nodes and over a table's entries that work needs."""

    edges: int = 0
    nodes: int = 0
    tables: int = 0


class Operation(NamedTuple):
    """One of the operations in `kernel/operations.h`. A first output `log_weights` is in place."""

    name: str
    inputs: dict[str, Argument]
    outputs: dict[str, Argument]
    scratch: Scratch = Scratch()


class Kernel(NamedTuple):
    """The native kernel of one platform."""

    platform: str  # "cpu" or "cuda".
    team: int | None = None  # A GPU's threads for each trial. None leaves that to the graph.


@contextmanager
def native_on(platform: str | None, team: int | None = None) -> Iterator[set[str]]:
    """Trace accelerated functions as calls to a platform's kernel, or with None as plain JAX.

    The set that it yields collects the names of the operations that are called.
    """
    called = _CALLED.get(set())
    tokens = _KERNEL.set(Kernel(platform, team) if platform else None), _CALLED.set(called)
    try:
        yield called
    finally:
        _KERNEL.reset(tokens[0])
        _CALLED.reset(tokens[1])


def accelerated(
    operation: Operation, unless: Callable[[Any], bool] = lambda argument: False
) -> Callable[[Definition], Definition]:
    """Mark a function of (graph, *pytrees) as the definition of a native operation on their leaves.

    The kernel takes its place only inside a method that `over_lanes` has marked. That method
    supplies the batching and the derivatives, which a foreign call lacks. `unless` tells an
    argument that the kernel cannot take.
    """

    def decorate(definition: Definition) -> Definition:
        @wraps(definition)
        def either(graph: Graph, *arguments: Any) -> Any:
            kernel, arrays = _KERNEL.get(), jax.tree.leaves(arguments)
            is_wide = jnp.result_type(*arrays) in (jnp.float32, jnp.float64)
            if kernel is None or not is_wide or any(map(unless, arguments)):
                return definition(graph, *arguments)
            _CALLED.get().add(operation.name)
            return _call(operation, kernel, graph, arrays)

        return cast(Definition, either)

    return decorate


def _call(operation: Operation, kernel: Kernel, graph: Graph, arrays: list[Any]) -> Any:
    """Call an operation, with no reshape, which would make XLA copy what is updated in place."""
    dtype = jnp.result_type(*arrays)
    inputs = list(zip(operation.inputs.values(), map(jnp.asarray, arrays), strict=True))
    lanes = np.broadcast_shapes(*(array.shape[len(kind.shape(graph)) :] for kind, array in inputs))

    def whole(kind: Argument) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(
            kind.shape(graph) + lanes, np.int32 if kind.is_integer else dtype
        )

    def as_input(kind: Argument, array: Array) -> Array:
        is_shared = kind.may_be_shared and array.size == math.prod(kind.shape(graph))
        typed = array.astype(whole(kind).dtype)
        return typed if is_shared else jnp.broadcast_to(typed, whole(kind).shape)

    return call_kernel(
        operation.name,
        kernel,
        graph,
        [as_input(kind, array) for kind, array in inputs],
        list(map(whole, operation.outputs.values())),
        operation.scratch,
        in_place="log_weights" in operation.outputs,
        trials=math.prod(lanes),
    )


def call_kernel(
    name: str,
    kernel: Kernel,
    graph: Graph,
    inputs: Sequence[Array],
    outputs: Sequence[jax.ShapeDtypeStruct],
    scratch: Scratch,
    *,
    in_place: bool = True,
    trials: int,
    rounds: int = 1,
    rows: int = 0,
) -> tuple[Array, ...]:
    """Run an operation on buffers that have the trials last, adding its graph and its scratch.

    With `in_place`, the first output takes the first input's buffer, whose padding stays as it was.
    """
    layout, dtype = layout_of(graph, kernel.platform), inputs[0].dtype
    scratch_rows = (
        scratch.edges * len(layout.edge_cells)
        + scratch.nodes * len(layout.node_cells)
        + scratch.tables * math.prod(graph.table_shape)
    )
    is_cpu = kernel.platform == "cpu"
    scratch_lanes = min(trials, _MOST_CPU_LANES) if is_cpu else trials
    members = 1 if is_cpu else kernel.team or team_size(graph)
    *results, _ = jax.ffi.ffi_call(
        f"{TARGET}_{dtype}",
        [*outputs, jax.ShapeDtypeStruct((scratch_rows, scratch_lanes), dtype)],
        input_output_aliases={1: 0} if in_place else None,
    )(
        layout.indices,
        *inputs,
        operation=name,
        # Each attribute is looked up by name in every call, so the integers travel together.
        sizes=np.array([trials, rounds, rows, members, MAX_SOLVER_STEPS, *layout.sizes], np.int32),
        tolerance=np.float64(solver_digits(dtype)),
    )
    return tuple(results)
