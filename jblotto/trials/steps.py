"""A traced program as one flat list of steps, with its calls, loops and branches written out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Literal

from jblotto.tracing.pytrees import is_key

COPY = "copy"  # The step by which a value enters or leaves a loop or a branch.

_RESHAPINGS = ("broadcast_in_dim", "convert_element_type", "pvary")
_CALLS = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}


@dataclass(frozen=True, eq=False)
class Value:
    """An array in a program."""

    type: Any
    literal: Any = None  # The number that fills it, if that is written in the program.

    @property
    def is_float(self) -> bool:
        return not self.is_key and jnp.issubdtype(self.type.dtype, jnp.inexact)

    @property
    def is_key(self) -> bool:
        return is_key(self.type) or not hasattr(self.type, "dtype")  # A token is as opaque.


class Step(NamedTuple):
    """One operation."""

    name: str
    operands: Sequence[Value]
    results: Sequence[Value]
    scope: str  # The named scopes and jitted functions around it, each followed by a slash.


class Program:
    """A program's inputs, steps and outputs. A step in a loop may feed an earlier one.

    Methods marked `over_lanes` are written out too, unless `keeps` is true of them as one step.
    """

    def __init__(self, jaxpr: Any, keeps: Callable[[Step], bool] = lambda step: False) -> None:
        self._keeps = keeps
        self.steps: list[Step] = []
        self.inputs = _values_for(jaxpr.jaxpr.invars)
        self.constants = _values_for(jaxpr.jaxpr.constvars)
        self.outputs = self._add(jaxpr, self.inputs, "/", self.constants)

    def spread(self, labels: dict[Value, Any], rule: Callable[[Step, Value], set[Any]]) -> None:
        """Add rule(step, result) to the labels of each step's results, until none is new."""
        has_grown = True
        while has_grown:
            has_grown = False
            for step in self.steps:
                for result in step.results:
                    if new := rule(step, result) - labels[result]:
                        labels[result] |= new
                        has_grown = True

    def _add(
        self, jaxpr: Any, inputs: Sequence[Value], scope: str, constants: Sequence[Value] = ()
    ) -> list[Value]:
        jaxpr = getattr(jaxpr, "jaxpr", jaxpr)
        known = dict(zip(jaxpr.constvars, constants or _values_for(jaxpr.constvars), strict=True))
        known |= zip(jaxpr.invars, inputs, strict=True)

        def values(atoms: Sequence[Any]) -> list[Value]:
            return [Value(x.aval, x.val) if isinstance(x, Literal) else known[x] for x in atoms]

        for equation in jaxpr.eqns:
            inner = f"{scope}{equation.source_info.name_stack}/"
            results = self._add_equation(equation, values(equation.invars), inner)
            known |= zip(equation.outvars, results, strict=True)
        return values(jaxpr.outvars)

    def _add_equation(self, equation: Any, operands: list[Value], scope: str) -> list[Value]:
        name, params = equation.primitive.name, equation.params
        if name in _CALLS:
            return self._add(params[_CALLS[name]], operands, f"{scope}{params.get('name', '')}/")
        if name in _RESHAPINGS and operands[0].literal is not None:
            return [Value(equation.outvars[0].aval, operands[0].literal)]
        step = Step(name, operands, results := _values_for(equation.outvars), scope)
        if name == "over_lanes" and not self._keeps(step):
            types = [jax.ShapeDtypeStruct(it.type.shape, it.type.dtype) for it in operands]
            plain_form = jax.make_jaxpr(partial(params["call"].evaluate, None))(*types)
            return self._add(plain_form, operands, scope)
        if name == "cond":
            for branch in params["branches"]:
                self._copy(self._add(branch, operands[1:], scope), results, scope, operands[0])
        elif name == "scan":
            self._add_scan(params["jaxpr"].jaxpr, operands, results, scope)
        elif name == "while":
            tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
            self._copy(operands[fixed:], results, scope)
            (goes_on,) = self._add(params["cond_jaxpr"], operands[:tested] + results, scope)
            after = self._add(params["body_jaxpr"], operands[tested:fixed] + results, scope)
            self._copy(after, results, scope, goes_on)
        else:
            self.steps.append(step)
        return results

    def _add_scan(self, body: Any, operands: list[Value], results: list[Value], scope: str) -> None:
        # Each JAX counts a scan's parts in its own way. The mapped ones have one more axis outside.
        def unmapped(outer: list[Value], inner: Any) -> int:
            return sum(a.type.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

        end, carried = unmapped(operands, body.invars), unmapped(results, body.outvars)
        start = end - carried
        inputs = operands[:start] + _values_for(body.invars[start:])
        self._copy(operands[start:], inputs[start:], scope)
        outputs = self._add(body, inputs, scope)
        self._copy(outputs[:carried], inputs[start:end], scope)
        self._copy(outputs, results, scope)

    def _copy(self, old: list[Value], new: list[Value], scope: str, *tests: Value) -> None:
        self.steps += [Step(COPY, [a, *tests], [b], scope) for a, b in zip(old, new, strict=True)]


def _values_for(variables: Sequence[Any]) -> list[Value]:
    return [Value(variable.aval) for variable in variables]
