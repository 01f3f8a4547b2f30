"""Vectorise a method along its last axes, where vector units and the native kernel can use them.

A marked method becomes one JAX primitive, and its rules keep the three concerns apart. `vmap`
adds an axis of lanes. A derivative comes from the method's plain JAX form. The choice between
that form and the native kernel waits for lowering, when the platform is known.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jblotto.graphs.blotto import tracing_for
from jblotto.native.calls import native_on
from jblotto.native.library import chosen_mode, say_jax_is_used
from jblotto.native.trust import uses_kernel
from jblotto.tracing import meshes
from jblotto.tracing.authors import is_all_built_in

Method = TypeVar("Method", bound=Callable[..., Any])

# Under this, a program is lowered only to be compared, so jblotto's own methods are merely named.
IN_OUTLINE = jax.make_user_context(False)


@dataclass(frozen=True)
class _Call:
    """A marked method, with the structure of its arguments and results."""

    method: Callable[..., Any]
    arguments: Any
    first_leaves: int  # How many leaves its first argument has.
    results: tuple[tuple[tuple[int, ...], Any], ...]  # Each one's shape for one trial, and dtype.
    mode: str
    is_ours: bool  # Whether no argument can bring a user's code into it.
    lanes: tuple[int, ...] = ()  # An axis for each `vmap`, which every leaf has at its end.

    def __repr__(self) -> str:
        return f"{self.method.__qualname__}{list(self.lanes)}"

    def evaluate(self, platform: str | None, *leaves: Array) -> list[Array]:
        """Run the method, with the native kernel of a platform or with none."""

        def widened(leaf: Array) -> Array:
            return jnp.broadcast_to(leaf, leaf.shape[: leaf.ndim - len(self.lanes)] + self.lanes)

        leaves = (*leaves[: self.first_leaves], *map(widened, leaves[self.first_leaves :]))
        with native_on(platform):
            results = jax.tree.leaves(self.method(*jax.tree.unflatten(self.arguments, leaves)))
        results = [
            jnp.broadcast_to(result, shape + self.lanes).astype(dtype)
            for result, (shape, dtype) in zip(results, self.results, strict=True)
        ]
        return meshes.varying_with(results, leaves)


def over_lanes(method: Method) -> Method:
    """Make `vmap` hand a method its trials as one more axis at the end of every array.

    `vmap` alone puts the trials first, which leaves inner loops as short as the troop count.
    The method must carry trailing axes along, as the graph's operations do. What the trials
    share of the first argument gets an axis of length 1.
    """

    @wraps(method)
    @meshes.with_auto_axes
    def call(*args: Any) -> Any:
        # Under `shard_map`, a gradient is summed over the devices at this cast.
        args = meshes.varying_with(jax.tree.map(jnp.asarray, args))
        mode = chosen_mode()
        # The kernel's shapes are the same as the definition's, and far quicker to trace.
        with native_on("cpu") as called:
            returned = jax.eval_shape(lambda *args: method(*args), *jax.tree.map(_plain, args))
        if not called:
            mode = "jax"  # Nobody should wait for a build that this method has no use for.
        shapes, structure = jax.tree.flatten(returned)
        leaves, arguments = jax.tree.flatten(args)
        results = tuple((shape.shape, shape.dtype) for shape in shapes)
        marked = _Call(
            method, arguments, len(jax.tree.leaves(args[0])), results, mode, is_all_built_in(args)
        )
        return jax.tree.unflatten(structure, _over_lanes.bind(*leaves, call=marked))

    return cast(Method, call)


def _plain(leaf: Any) -> Any:
    """Return an array's type without its place on a mesh, of which a foreign call knows nothing."""
    return jax.core.ShapedArray(leaf.shape, leaf.dtype, leaf.weak_type)


def _shapes(*operands: Any, call: _Call) -> list[Any]:
    """Return the results' types. They vary over the same mesh axes as every operand does."""
    like = operands[0]
    whole = like.sharding.update(spec=jax.P())
    return [
        like.update(shape=shape + call.lanes, dtype=dtype, weak_type=False, sharding=whole)
        for shape, dtype in call.results
    ]


def _batched(leaves: Sequence[Array], axes: Sequence[int | None], *, call: _Call) -> Any:
    last = [
        leaf[..., None] if axis is None else jnp.moveaxis(leaf, axis, -1)
        for leaf, axis in zip(leaves, axes, strict=True)
    ]
    last = meshes.varying_with(last)  # A `vmap` around `shard_map` can add an axis to some alone.
    (size,) = {leaf.shape[-1] for leaf, axis in zip(last, axes, strict=True) if axis is not None}
    if size == 1:  # An innermost loop of length 1 would keep the one above it from vectorising.
        results = _over_lanes.bind(*(leaf[..., 0] for leaf in last), call=call)
        return [result[..., None] for result in results], [result.ndim for result in results]
    results = _over_lanes.bind(*last, call=replace(call, lanes=(*call.lanes, size)))
    return results, [result.ndim - 1 for result in results]


def _derivative(primals: Sequence[Array], tangents: Sequence[Any], *, call: _Call) -> Any:
    moving = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]

    def of_the_moving(*values: Array) -> list[Array]:
        leaves = list(primals)
        for place, value in zip(moving, values, strict=True):
            leaves[place] = value
        return call.evaluate(None, *leaves)

    return jax.jvp(
        of_the_moving, [primals[place] for place in moving], [tangents[place] for place in moving]
    )


def _automatic_partitions(axes: Any) -> int:
    """Return the number of devices among which XLA is left to divide the work."""
    if isinstance(axes, mlir.SPMDAxisContext):
        sizes = axes.mesh.shape
        return math.prod(sizes[name] for name in sizes if name not in axes.manual_axes)
    return axes.num_devices


def _lowered(platform: str | None, context: Any, *operands: Any, call: _Call) -> Any:
    if IN_OUTLINE.value and call.is_ours:
        return mlir.lower_fun(jax.ffi.ffi_call(repr(call), context.avals_out))(context, *operands)
    # `jax.export` refuses a foreign call, since the machine that loads it may lack the library.
    is_exported = context.module_context.lowering_parameters.for_export and call.mode != "native"
    is_native = platform is not None and not is_exported and uses_kernel(platform, call.mode)
    if is_native and _automatic_partitions(context.module_context.axis_context) > 1:
        # XLA cannot divide a foreign call among devices, so each would run it on all the trials.
        say_jax_is_used("only under jax.shard_map can the native kernel be divided among devices")
        is_native = False
    context = context.replace(avals_in=list(map(_plain, context.avals_in)))
    evaluate = partial(call.evaluate, platform if is_native else None)
    with tracing_for(platform):
        return mlir.lower_fun(evaluate, multiple_results=True)(context, *operands)


_over_lanes = Primitive("over_lanes")
_over_lanes.multiple_results = True
_over_lanes.def_impl(lambda *leaves, call: call.evaluate(None, *map(jnp.asarray, leaves)))
_over_lanes.def_abstract_eval(_shapes)
batching.primitive_batchers[_over_lanes] = _batched
ad.primitive_jvps[_over_lanes] = _derivative
mlir.register_lowering(_over_lanes, partial(_lowered, None))
for _platform in ("cpu", "cuda"):
    mlir.register_lowering(_over_lanes, partial(_lowered, _platform), platform=_platform)
