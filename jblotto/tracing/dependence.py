"""Which results of a traced program may depend on which of its inputs."""

from collections.abc import Sequence
from typing import Any

from jax.extend.core import Jaxpr, Literal

# Named scopes, by which the check of a gradient finds the parts of a traced round.
LEARNER_ACTS = "jblotto.learner_acts"
OPPONENT_ACTS = "jblotto.opponent_{}_acts"
LEARNS = "jblotto.learns"


def may_depend(jaxpr: Jaxpr, inputs: Sequence[bool]) -> list[bool]:
    """Return whether each output of a program may depend on any of the marked inputs."""
    marked = {
        variable for variable, is_marked in zip(jaxpr.invars, inputs, strict=True) if is_marked
    }

    def marks(atoms: Sequence[Any]) -> list[bool]:
        return [not isinstance(atom, Literal) and atom in marked for atom in atoms]

    for equation in jaxpr.eqns:
        operands = marks(equation.invars)
        if not any(operands):
            continue
        results = [True] * len(equation.outvars)
        if equation.primitive.name == "jit":
            results = may_depend(equation.params["jaxpr"].jaxpr, operands)
        marked.update(
            out for out, is_marked in zip(equation.outvars, results, strict=True) if is_marked
        )
    return marks(jaxpr.outvars)
