"""The running record of a search, which holds the best so far if the search is stopped."""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jblotto.errors import InputError
from jblotto.exploration.record import Design, Step, numbers_in
from jblotto.graphs.base import Graph
from jblotto.progress import Report


class Search:
    """A method offers each candidate here. Uniform weights stand until the first offer."""

    def __init__(self, graph: Graph, method: str, seed: int, report: Report) -> None:
        self.graph, self.method, self.seed, self.report = graph, method, seed, report
        self.objective = "smallest_eigenvalue"
        self.evaluations = 0
        self.log_weights = np.zeros(graph.num_edges)
        self.history: list[Step] = []
        self._began = time.perf_counter()
        self._branches: list[Search] = []
        self._result: Design | None = None

    @property
    def seconds(self) -> float:
        """The time since the search began, compilation included."""
        return time.perf_counter() - self._began

    def branch(self, start: np.ndarray) -> "Search":
        """Open the record of one start. What is offered to it is not offered here."""
        branch = Search(self.graph, self.method, self.seed, self.report)
        branch.objective, branch.log_weights = self.objective, np.where(self.graph.live, start, 0)
        self._branches.append(branch)
        return branch

    def require_finite_start(self) -> None:
        """Refuse to go on if no finite value has been offered."""
        if not self.history:
            raise InputError("the objective is not finite at the start; choose another start")

    def offer(self, value: float, log_weights: ArrayLike, evaluations: int = 1) -> None:
        """Count some evaluations, and keep a candidate if it is the best yet."""
        self.evaluations += evaluations
        sign = -1 if self.objective in ("max_leverage", "flow_leverage") else 1
        if np.isfinite(value) and (not self.history or sign * value > sign * self.history[-1].best):
            self.log_weights = np.where(self.graph.live, np.asarray(log_weights, float), 0.0)
            self.history.append(Step(self.evaluations, self.seconds, value))

    def result(self, *, converged: bool, interrupted: bool = False) -> Design:
        """End the search, and return its best candidate. The history ends with all it spent."""
        end = [Step(self.evaluations, self.seconds, step.best) for step in self.history[-1:]]
        self._result = Design(
            self.graph,
            self.method,
            self.log_weights,
            converged=converged,
            interrupted=interrupted,
            seconds=self.seconds,
            objective=self.objective,
            history=(*self.history, *end),
            starts=tuple(
                branch._result or branch.result(converged=False, interrupted=interrupted)
                for branch in self._branches
            ),
        )
        return self._result


def rows_of(graph: Graph, start: Any) -> Float[np.ndarray, "starts edges"]:
    """Return the log-weights of a design, or check one or more rows of them."""
    start = start.log_weights if isinstance(start, Design) else start
    if start is None:
        raise InputError("start must have edge weights, and this design is a list of paths")
    rows = np.atleast_2d(numbers_in("start", start))
    if not len(rows):
        raise InputError("start has no rows; give at least one row of log-weights")
    return np.array([Design.from_log_weights(graph, row).log_weights for row in rows])


def value_of(objective: Callable[[Any], Any], log_weights: Any) -> float:
    """Evaluate an objective, which must return one real number."""
    try:
        value = np.asarray(objective(log_weights))
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            "JAX cannot trace the objective; write it with jax.numpy, or use zoopt with no jit"
        ) from error
    if value.shape or value.dtype.kind not in "fiu":
        raise InputError(f"objective must return one real number, not {value!r:.60}")
    return float(value)
