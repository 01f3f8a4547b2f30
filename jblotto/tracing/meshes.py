"""What lets pure functions run on a mesh of several devices, under a user's own code.

Inside `jax.shard_map`, an array's type names the mesh axes over which it *varies*, which means
that its value may differ from device to device. A gradient is summed over the devices wherever a
shared array becomes a varying one, so those types must be exact. JAX infers them for arithmetic,
but leaves them to the caller in loops, branches and solves. The versions here infer them too, and
the package uses no others. Outside `shard_map`, each is its namesake in `jax.lax`.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import AbstractMesh, auto_axes, get_abstract_mesh, use_abstract_mesh

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, Array)


def _explicit_mesh(tree: Any) -> AbstractMesh | None:
    """Return the mesh that a pytree's arrays lie on, if any of its axes are still Explicit."""
    for array in filter(_is_array, jax.tree.leaves(tree)):
        mesh = jax.typeof(array).sharding.mesh
        if mesh.explicit_axes:
            current = mesh if get_abstract_mesh().empty else get_abstract_mesh()
            return current if current.explicit_axes else None
    return None


def with_auto_axes(function: Function) -> Function:
    """Leave it to XLA to place a function's arrays, even on a mesh with Explicit axes.

    `jax.make_mesh` makes such axes by default, and JAX cannot map a scatter or every loop over
    them. The results are replicated, apart from any axes that `vmap` adds.
    """

    def on_mesh(mesh: AbstractMesh, arguments: Any) -> Any:
        arrays, rest = eqx.partition(arguments, _is_array)

        def of_arrays(arrays: Any) -> Any:
            args, keywords = eqx.combine(arrays, rest)
            return function(*args, **keywords)

        with use_abstract_mesh(mesh):
            return auto_axes(of_arrays, axes=mesh.explicit_axes, out_sharding=jax.P())(arrays)

    # An abstract mesh names no devices. `jit` finds them in the arguments, if it keeps them all.
    jitted = eqx.filter_jit(on_mesh, keep_unused=True)  # type: ignore[call-overload]

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        mesh = _explicit_mesh((args, keywords))
        return function(*args, **keywords) if mesh is None else jitted(mesh, (args, keywords))

    return cast(Function, call)


def _manual_axes() -> frozenset[Any]:
    """Return the mesh axes of the enclosing `shard_map`. Outside one, there are none."""
    return frozenset(get_abstract_mesh().manual_axes)


def _varying_axes(tree: Any) -> frozenset[Any]:
    """Return the mesh axes over which any of a pytree's arrays, or types of arrays, varies."""
    types = (jax.typeof(leaf) if _is_array(leaf) else leaf for leaf in jax.tree.leaves(tree))
    found = (getattr(each, "manual_axis_type", None) for each in types)
    return frozenset().union(*(each.varying for each in found if each is not None))


def varying_with(tree: Tree, *others: Any) -> Tree:
    """Return a pytree whose leaves all vary over every axis that it or the others vary over."""
    if not _manual_axes():
        return tree
    axes = _varying_axes((tree, others))
    return jax.tree.map(
        lambda leaf: lax.pcast(leaf, tuple(axes - _varying_axes(leaf)), to="varying"), tree
    )


def _varying_like(tree: Tree, like: Any) -> Tree:
    """Let each leaf vary as its counterpart does. JAX itself reports structures that differ."""
    structures = {jax.tree.structure(tree), jax.tree.structure(like)}
    return jax.tree.map(varying_with, tree, like) if len(structures) == 1 else tree


def _with_final_axes(step: Callable[[Tree], Tree], carry: Tree) -> Tree:
    """Let each leaf of a carry vary over all the axes that any number of steps would give it."""

    def axes_of(carry: Tree) -> list[frozenset[Any]]:
        return [_varying_axes(leaf) for leaf in jax.tree.leaves(carry)]

    before = None
    while (axes := axes_of(carry)) != before and any(each != _manual_axes() for each in axes):
        before, carry = axes, _varying_like(carry, jax.eval_shape(step, carry))
    return carry


def scan(
    step: Callable[[Any, Any], tuple[Any, Any]], first: Any, inputs: Any = None, **options: Any
) -> tuple[Any, Any]:
    """Return `lax.scan(step, first, inputs, **options)`."""
    if not _manual_axes():
        return lax.scan(step, first, inputs, **options)

    def typed_step(carry: Any, row: Any) -> tuple[Any, Any]:
        after, output = step(carry, row)
        return _varying_like(after, carry), output

    def any_row(rows: Array) -> Array:
        return varying_with(jnp.zeros_like(rows, shape=rows.shape[1:]), rows)  # It may have none.

    def any_step(carry: Any) -> Any:
        return step(carry, jax.tree.map(any_row, inputs))[0]

    return lax.scan(typed_step, _with_final_axes(any_step, first), inputs, **options)


def while_loop(goes_on: Callable[[Tree], Array], step: Callable[[Tree], Tree], first: Tree) -> Tree:
    """Return `lax.while_loop(goes_on, step, first)`."""
    if not _manual_axes():
        return lax.while_loop(goes_on, step, first)

    def any_step(carry: Tree) -> Tree:
        # Where devices stop at different times, even a count of the steps varies.
        test = goes_on(carry)
        return jax.tree.map(lambda leaf: varying_with(leaf, test), step(carry))

    first = _with_final_axes(any_step, first)
    return lax.while_loop(goes_on, lambda carry: _varying_like(step(carry), carry), first)


def fori_loop(start: Any, stop: Any, step: Callable[[Any, Tree], Tree], first: Tree) -> Tree:
    """Return `lax.fori_loop(start, stop, step, first)`."""
    if not _manual_axes():
        return lax.fori_loop(start, stop, step, first)
    start, stop = varying_with((start, stop))
    first = jax.tree.map(lambda leaf: varying_with(leaf, stop), first)
    first = _with_final_axes(lambda carry: step(jnp.asarray(start), carry), first)
    return lax.fori_loop(
        start, stop, lambda number, carry: _varying_like(step(number, carry), carry), first
    )


def cond(test: Array, if_so: Callable[..., Tree], if_not: Callable[..., Tree], *args: Any) -> Tree:
    """Return `lax.cond(test, if_so, if_not, *args)`."""
    if not _manual_axes():
        return lax.cond(test, if_so, if_not, *args)
    types = [jax.eval_shape(branch, *args) for branch in (if_so, if_not)]

    def typed(branch: Callable[..., Tree]) -> Callable[..., Tree]:
        return lambda *args: jax.tree.map(
            lambda *leaves: varying_with(*leaves, test), branch(*args), *types
        )

    return lax.cond(test, typed(if_so), typed(if_not), *args)


def custom_linear_solve(
    times: Callable[[Array], Array], target: Array, solve: Callable[..., Any], **options: Any
) -> Any:
    """Return `lax.custom_linear_solve(times, target, solve, **options)`.

    The target and the traced arrays that the functions read must have been through one call of
    `varying_with`. JAX casts them all alike, but only after it has traced the functions.
    """
    if not _manual_axes():
        return lax.custom_linear_solve(times, target, solve, **options)

    # `jit` keeps a function's constants inside it, out of the reach of that cast.
    def typed_solve(operator: Callable[[Array], Array], target: Array) -> Any:
        return varying_with(jax.jit(lambda target: solve(operator, target))(target), target)

    return lax.custom_linear_solve(jax.jit(times), target, typed_solve, **options)
