"""A `jit` that runs a user's code as it is now.

JAX knows a function by its identity, so it keeps compiled code after a helper or a constant
has been redefined. Here a user's code is traced at each call, and known by the traced program.
"""

import hashlib
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, Literal, subjaxprs

from jblotto.native.compiling import with_fresh_traces
from jblotto.native.lanes import IN_OUTLINE
from jblotto.tracing.authors import is_all_built_in
from jblotto.tracing.pytrees import is_traced, plain_array
from jblotto.trials.conversions import renew_conversions
from jblotto.usercode.origins import is_library_file

_KEPT_PROGRAMS = 32

Compiled = Callable[["_Call", list[Any]], Any]


def hash_of(traced: jax.stages.Traced) -> str:
    """Return a hash of what a traced function computes."""
    with IN_OUTLINE(True):
        text = traced.lower().as_text()  # It has no source locations, so comments do not count.
    # Nothing is known of a callback's body, so no later run may reuse a program that has one.
    once = f" {secrets.token_hex()}" if "_callback" in text else ""
    return hash_together(text, _constants_in(traced.jaxpr.jaxpr)) + once


def hash_together(text: str, arrays: Iterable[np.ndarray]) -> str:
    """Return a short hash of a text and some arrays."""
    digest = hashlib.sha256(text.encode(errors="backslashreplace"))
    for array in arrays:
        digest.update(array.tobytes())
    return digest.hexdigest()[:16]


def _programs_in(jaxpr: Jaxpr) -> Iterator[Jaxpr]:
    yield jaxpr
    for inner in subjaxprs(jaxpr):
        yield from _programs_in(inner)


def _constants_in(jaxpr: Jaxpr) -> Iterator[np.ndarray]:
    """Yield the arrays that JAX may pass as hidden arguments, and so leave out of the text."""
    for program in _programs_in(jaxpr):
        for atom in (*(atom for each in program.eqns for atom in each.invars), *program.outvars):
            if isinstance(atom, Literal) and np.ndim(atom.val):
                yield np.asarray(plain_array(atom.val))


def _has_a_users_derivative(jaxpr: Jaxpr) -> bool:
    """Return whether a program has a user's `custom_jvp` or `custom_vjp`, whose rule it hides."""
    files = {
        equation.params["call_jaxpr"].jaxpr.debug_info.func_filename
        for program in _programs_in(jaxpr)
        for equation in program.eqns
        if equation.primitive.name in ("custom_jvp_call", "custom_vjp_call")
    }
    ours = str(Path(__file__).parent)  # This folder holds all of jblotto's that reach a trial.
    return any(not (file and (file.startswith(ours) or is_library_file(file))) for file in files)


@dataclass(frozen=True)
class _Call:
    """A call without its arrays. All are equal, since the traced program tells them apart."""

    function: Callable[..., Any] = field(compare=False)
    structure: Any = field(compare=False)
    others: tuple[Any, ...] = field(compare=False)  # The leaves, with None for each array.

    @classmethod
    def apart(cls, function: Callable[..., Any], args: Any) -> tuple["_Call", list[Any]]:
        leaves, structure = jax.tree.flatten(args)
        others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        return cls(function, structure, others), list(filter(eqx.is_array, leaves))

    def on(self, arrays: list[Any]) -> Any:
        rest = iter(arrays)
        leaves = [next(rest) if other is None else other for other in self.others]
        return self.function(*jax.tree.unflatten(self.structure, leaves))


def _new_jit() -> Any:
    """Return a function that shares no compiled code, so that dropping it frees its own."""
    return jax.jit(lambda call, arrays: call.on(arrays), static_argnums=0, keep_unused=True)


@lru_cache(maxsize=_KEPT_PROGRAMS)
def _kept_jit(program: Any) -> Compiled:
    return with_fresh_traces(_new_jit())


def _types_of(arrays: list[Any]) -> list[jax.ShapeDtypeStruct]:
    types = map(jax.typeof, arrays)
    return [jax.ShapeDtypeStruct(it.shape, it.dtype, weak_type=it.weak_type) for it in types]


def _program_of(call: _Call, arrays: list[Any]) -> Any:
    """Return what identifies a call's program, or None if its compiled code cannot be reused."""
    jitted, types = _new_jit(), _types_of(arrays)
    closed = jax.make_jaxpr(jitted, static_argnums=0)(call, types)
    if closed.effects or is_traced(closed.consts):
        return None
    if is_traced(arrays) and _has_a_users_derivative(closed.jaxpr):
        return None
    traced = jitted.trace(call, types)
    digest = hash_of(traced)
    # Lowering drops what only a derivative uses, such as `stop_gradient`.
    steps = hash_together(re.sub(r" at 0x\w+", "", str(closed)), ())
    return None if " " in digest else (digest, steps, traced.out_tree)


def _compiled_now(call: _Call, arrays: list[Any]) -> Compiled:
    renew_conversions()
    # Under a user's `jit` or `shard_map`, the trace becomes part of a program that is not ours.
    is_nested = is_traced(lax.iota(np.int32, 1)) or jax.sharding.get_abstract_mesh().manual_axes
    program = None if is_nested else with_fresh_traces(_program_of)(call, arrays)
    return with_fresh_traces(_new_jit()) if program is None else _kept_jit(program)


class following_edits:  # It is named as a decorator.
    """`eqx.filter_jit`, for a function whose arguments may hold a user's code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.for_our_code = eqx.filter_jit(function)

    def __call__(self, *args: Any, seen: dict[Any, Compiled] | None = None) -> Any:
        """Call the function. Arguments of a kind that is in `seen` run the code as it was then."""
        if is_all_built_in(args):
            return self.for_our_code(*args)
        call, arrays = _Call.apart(self._function, args)
        if seen is None:
            return _compiled_now(call, arrays)(call, arrays)
        kind = call.structure, call.others, *_types_of(arrays)
        if kind not in seen:
            seen[kind] = _compiled_now(call, arrays)
        return seen[kind](call, arrays)
