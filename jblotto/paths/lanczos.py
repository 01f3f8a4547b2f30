"""The top eigenvalue of Q on the span of the paths, in memory that follows the edges."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import eigh_tridiagonal

from jblotto.graphs.base import Graph
from jblotto.paths.span import span_of

_MOST_STEPS = 20_000
_FIRST_CHECK = 60  # The eigenvalue is first computed after this many steps.
_SETTLED = 1e-6  # The most that the eigenvalue may have risen in the last third of the steps.


def _recurrence(
    graph: Graph, per_edge: ArrayLike, per_node: ArrayLike
) -> Iterator[tuple[np.ndarray, float, float]]:
    """Yield Lanczos's vectors, each with its two entries of the tridiagonal matrix.

    They are not kept orthogonal. That only repeats eigenvalues, and leaves the largest right.
    """
    span = span_of(graph)
    times = span.operator(per_edge, per_node, float)
    vector = span.project(np.random.default_rng(0).normal(size=(graph.num_edges, 1)))
    vector /= np.linalg.norm(vector)
    before, beta = np.zeros_like(vector), 0.0
    for _ in range(_MOST_STEPS):
        image = times(vector)
        alpha = float(np.vdot(vector, image))
        image = span.project(image - alpha * vector - beta * before)  # Rounding leaves the span.
        beta = float(np.linalg.norm(image))
        yield vector[:, 0], alpha, beta
        before, vector = vector, image / beta


def top_ritz_pair(
    graph: Graph, per_edge: ArrayLike, per_node: ArrayLike
) -> tuple[float, np.ndarray]:
    """Return the top eigenvalue, and its eigenvector in the coordinates of Lanczos's vectors.

    The value is NaN if the weights are not finite or the iteration does not converge.
    """
    alphas, betas = [], []
    earlier, next_check = 0.0, _FIRST_CHECK
    steps = (
        _recurrence(graph, per_edge, per_node) if np.isfinite(np.asarray(per_edge)).all() else ()
    )
    for count, (_, alpha, beta) in enumerate(steps, 1):
        alphas.append(alpha)
        betas.append(beta)
        is_exhausted = beta <= 1e-12 * alpha
        if count == next_check or is_exhausted:
            top = (count - 1, count - 1)
            (value,), vectors = eigh_tridiagonal(alphas, betas[:-1], select="i", select_range=top)
            if is_exhausted or value - earlier <= _SETTLED * value:
                return float(value), vectors[:, 0]
            earlier, next_check = value, count * 3 // 2
    return np.nan, np.full(1, np.nan)


def top_eigenvector(graph: Graph, per_edge: ArrayLike, per_node: ArrayLike) -> NDArray[np.float32]:
    """Return the flow f of norm 1 with the largest Σ per_edge f² - Σ per_node (f out)²."""
    value, coordinates = top_ritz_pair(graph, per_edge, per_node)
    if np.isnan(value):
        return np.full(graph.num_edges, np.nan, np.float32)
    # The vectors were not kept, so they are made again.
    flow = np.zeros(graph.num_edges)
    steps = _recurrence(graph, per_edge, per_node)
    for weight, (vector, _, _) in zip(coordinates, steps, strict=False):
        flow += weight * vector
    return np.asarray(flow / np.linalg.norm(flow), np.float32)
