"""Refuse a gradient that would miss a jump.

A *jump* is a discrete choice, such as a comparison or an `argmin`, between numbers that depend both
on what is differentiated and on continuous noise. Each trial then has a gradient that leaves the
choice as it is, although the chance of the choice changes. Without noise, a choice is the same
near almost every point, and does no harm. The traced program shows where the jumps are.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, NoReturn

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jblotto.errors import InputError
from jblotto.tracing import meshes
from jblotto.tracing.dependence import LEARNS
from jblotto.trials.steps import Program, Step, Value

# A value's labels are these two, and the scope of each jump that it depends on.
MOVES, NOISE = "moves", "noise"

_ROUNDINGS = ("floor", "ceil", "round", "sign")
_COMPARISONS = ("lt", "le", "gt", "ge")
# JAX writes these continuous functions with comparisons.
_CONTINUOUS = (
    *("leaky_relu", "elu", "celu", "selu", "hard_tanh", "sparse_plus"),
    *("_interp", "_triangular", "svd", "_pinv", "_lstsq", "_solve", "inv"),
)
_LARGEST_GUARD = 1e-4


def labels_in(
    program: Program, moving: Sequence[Value], scored: Sequence[str] = ()
) -> dict[Value, set[str]]:
    """Label every value. Draws in the `scored` scopes have a log-probability, so are no noise."""
    labels: dict[Value, set[str]] = defaultdict(set, {value: {MOVES} for value in moving})

    @cache
    def is_scored(scope: str) -> bool:
        return any(name in scope for name in scored)

    def rule(step: Step, result: Value) -> set[str]:
        operands = step.operands[1:] if _marks_a_failure(step) else step.operands
        found = set().union(*(labels[operand] for operand in operands))
        if any(operand.is_key for operand in step.operands) and not is_scored(step.scope):
            found.add(NOISE)
        if not found:
            return found
        of_floats = set().union(*(labels[each] for each in step.operands if each.is_float))
        is_bits = not result.is_key and jnp.issubdtype(result.type.dtype, jnp.unsignedinteger)
        is_choice = step.name in _ROUNDINGS or not result.is_float
        may_jump = {MOVES, NOISE} <= found and (is_choice or step.name == "rem")
        if may_jump and not is_scored(step.scope) and not _is_harmless(step, labels):
            found.add(step.scope)
        if step.name == "sort" and result.is_float:  # As in a shuffle, whose keys are random bits.
            return found - {NOISE} | of_floats
        if is_bits and NOISE not in of_floats:
            return found
        return found - {MOVES, NOISE} if is_choice else found

    program.spread(labels, rule)
    return labels


def _is_our_update(step: Step) -> bool:
    """Return whether a step is an update of ours: its solver tests much, and makes no choice."""
    return step.name == "over_lanes" and LEARNS in step.scope and len(step.results) > 1


def _marks_a_failure(step: Step) -> bool:
    """Return whether a step chooses between a result and NaN."""
    literals = (each.literal for each in step.operands if each.literal is not None)
    return step.name == "select_n" and any(np.isnan(each).all() for each in literals)


def _is_harmless(step: Step, labels: dict[Value, set[str]]) -> bool:
    """Return whether a choice is almost surely the same at nearby points, or changes nothing."""
    is_continuous = _is_our_update(step) or any(f"/{name}/" in step.scope for name in _CONTINUOUS)
    if is_continuous or step.name == "is_finite":
        return True
    if step.name in ("eq", "ne"):
        left, right = step.operands
        return left is right or not all(labels[each] & {MOVES, NOISE} for each in (left, right))
    # A learner's test against about 0 guards a division or a logarithm, or stops a solver.
    limits = [each.literal for each in step.operands if each.literal is not None]
    is_guard = bool(limits) and np.abs(limits[0]).max() <= _LARGEST_GUARD
    return is_guard and step.name in _COMPARISONS and LEARNS in step.scope


class Watch(NamedTuple):
    """A call that has been traced."""

    jaxpr: Any
    inputs: list[Any]  # Its arrays, and then any that it closes over.
    structure: Any  # Of its results.

    def guard(self, refusal: Callable[[Any], str | None], scored: Sequence[str] = ()) -> Array:
        """Return a factor of 1, whose derivative raises an error if `refusal` gives a message.

        That function gets the call's results, with the set of each one's jumps in its place.
        """
        jaxpr, structure = self.jaxpr, self.structure

        @jax.custom_jvp
        def one(inputs: list[Array]) -> Array:
            return meshes.varying_with(jnp.asarray(1.0), inputs)

        def derivative(primals: Any, tangents: Any) -> tuple[Array, Array]:
            is_moving = [not isinstance(each, SymbolicZero) for each in tangents[0]]
            program = Program(jaxpr, keeps=_is_our_update)
            values = zip(program.inputs + program.constants, is_moving, strict=True)
            labels = labels_in(program, [value for value, moves in values if moves], scored)
            jumps = [labels[output] - {MOVES, NOISE} for output in program.outputs]
            factor = one(*primals)
            if not any(is_moving) or not (message := refusal(structure.unflatten(jumps))):
                return factor, jnp.zeros_like(factor)
            moved = sum(each.sum() for each in tangents[0] if not isinstance(each, SymbolicZero))
            return factor, factor * _refused.bind(moved, message=message).astype(factor.dtype)

        one.defjvp(derivative, symbolic_zeros=True)
        return one(self.inputs)


def watched(function: Callable[..., Any], *args: Any) -> tuple[Any, Watch]:
    """Return function(*args), and what can guard its results. The function is traced once."""
    arrays, rest = eqx.partition(args, eqx.is_array)
    jitted = jax.jit(lambda arrays: function(*eqx.combine(arrays, rest)))
    jaxpr, results = jax.make_jaxpr(jitted)(arrays), jitted(arrays)
    inputs = [*jax.tree.leaves(arrays), *jaxpr.consts]
    return results, Watch(jaxpr, inputs, jax.tree.structure(results))


def _refuse(*_: Any, message: str) -> NoReturn:
    raise InputError(message)


def _transposed(cotangent: Any, _: Any, *, message: str) -> list[None]:
    return [None] if isinstance(cotangent, ad.Zero) else _refuse(message=message)


# A tangent that raises an error where it is used. One that is only returned as `aux` does no harm.
_refused = Primitive("refused_derivative")
_refused.def_impl(_refuse)
_refused.def_abstract_eval(lambda tangent, message: tangent)
ad.deflinear2(_refused, _transposed)
batching.defvectorized(_refused)
mlir.register_lowering(_refused, _refuse)
