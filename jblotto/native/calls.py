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


class Operation(NamedTuple):
    """One of the kernel's operations, with the signature that `kernel/checks.h` explains."""

    name: str
    inputs: str
    outputs: str
    # The numbers of arrays over edges, nodes and a table's entries that it needs as scratch.
    edge_arrays: int = 0
    node_arrays: int = 0
    tables: int = 0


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


def accelerated(operation: Operation) -> Callable[[Definition], Definition]:
    """Mark a function of (graph, *arrays) as the definition of a native operation.

    The kernel takes its place only inside a method that `over_lanes` has marked. That method
    supplies the batching and the derivatives, which a foreign call lacks.
    """

    def decorate(definition: Definition) -> Definition:
        @wraps(definition)
        def either(graph: Graph, *arrays: Any) -> Any:
            kernel, dtype = _KERNEL.get(), jnp.result_type(*arrays)
            if kernel is None or dtype not in (jnp.float32, jnp.float64):
                return definition(graph, *arrays)
            _CALLED.get().add(operation.name)
            return _call(operation, kernel, graph, dtype, list(map(jnp.asarray, arrays)))

        return cast(Definition, either)

    return decorate


def _call(
    operation: Operation, kernel: Kernel, graph: Graph, dtype: Any, arrays: list[Array]
) -> tuple[Array, ...]:
    """Call one of the kernel's operations.

    The arrays keep their shapes, since a reshape would make XLA copy those updated in place.
    """
    shapes = {
        "e": graph.edge_shape,
        "n": graph.node_shape,
        "t": graph.table_shape,
        "d": (graph.draws_per_walk,),
        "p": (graph.play_size,),
        "r": (),
        "i": (),
    }
    inputs = list(zip(operation.inputs, arrays, strict=True))
    lanes = np.broadcast_shapes(
        *(array.shape[len(shapes[kind.lower()]) :] for kind, array in inputs)
    )

    def whole(kind: str) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(
            shapes[kind.lower()] + lanes, jnp.int32 if kind in "pi" else dtype
        )

    def as_input(kind: str, array: Array) -> Array:
        is_shared = kind.isupper() and array.size == math.prod(shapes[kind.lower()])
        typed = array.astype(whole(kind).dtype)
        return typed if is_shared else jnp.broadcast_to(typed, whole(kind).shape)

    return call_kernel(
        operation,
        kernel,
        graph,
        [as_input(kind, array) for kind, array in inputs],
        list(map(whole, operation.outputs)),
        trials=math.prod(lanes),
    )


def call_kernel(
    operation: Operation,
    kernel: Kernel,
    graph: Graph,
    inputs: Sequence[Array],
    outputs: Sequence[jax.ShapeDtypeStruct],
    *,
    trials: int,
    rounds: int = 1,
    rows: int = 0,
) -> tuple[Array, ...]:
    """Run an operation on buffers that have the trials last, adding its graph and its scratch."""
    layout, dtype = layout_of(graph, kernel.platform), inputs[0].dtype
    scratch_rows = (
        operation.edge_arrays * len(layout.edge_cells)
        + operation.node_arrays * len(layout.node_cells)
        + operation.tables * math.prod(graph.table_shape)
    )
    is_cpu = kernel.platform == "cpu"
    scratch_lanes = min(trials, _MOST_CPU_LANES) if is_cpu else trials
    members = 1 if is_cpu else kernel.team or team_size(graph)
    *results, _ = jax.ffi.ffi_call(
        f"{TARGET}_{dtype}",
        [*outputs, jax.ShapeDtypeStruct((scratch_rows, scratch_lanes), dtype)],
        # Log-weights and sums are updated in place. The padding of the first is left as it was.
        input_output_aliases={1: 0} if operation.outputs[0] in "ek" else None,
    )(
        layout.indices,
        *inputs,
        operation=operation.name,
        # Each attribute is looked up by name in every call, so the integers travel together.
        sizes=np.array([trials, rounds, rows, members, MAX_SOLVER_STEPS, *layout.sizes], np.int32),
        tolerance=np.float64(solver_digits(dtype)),
    )
    return tuple(results)
