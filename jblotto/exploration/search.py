"""The running record of a search, which holds the best so far if the search is stopped."""

import time

import numpy as np
from numpy.typing import ArrayLike

from jblotto.exploration.record import Design, Step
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

    @property
    def seconds(self) -> float:
        """The time since the search began, compilation included."""
        return time.perf_counter() - self._began

    def offer(self, value: float, log_weights: ArrayLike, evaluations: int = 1) -> None:
        """Count some evaluations, and keep a candidate if it is the best yet."""
        self.evaluations += evaluations
        sign = -1 if self.objective == "max_leverage" else 1
        if np.isfinite(value) and (not self.history or sign * value > sign * self.history[-1].best):
            self.log_weights = np.where(self.graph.live, np.asarray(log_weights, float), 0.0)
            self.history.append(Step(self.evaluations, self.seconds, value))

    def result(self, *, converged: bool, interrupted: bool = False) -> Design:
        """Return the best candidate. The history ends with all that was spent."""
        end = [Step(self.evaluations, self.seconds, step.best) for step in self.history[-1:]]
        return Design(
            self.graph,
            self.method,
            self.log_weights,
            converged=converged,
            interrupted=interrupted,
            seconds=self.seconds,
            objective=self.objective,
            history=(*self.history, *end),
        )
