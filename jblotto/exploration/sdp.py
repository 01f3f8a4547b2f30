"""The best distribution of all, by a semidefinite programme over the paths' probabilities."""

import warnings
from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import linalg, sparse

from jblotto.errors import SolverError
from jblotto.exploration.record import Design, Step
from jblotto.exploration.search import Search
from jblotto.graphs.base import Graph
from jblotto.settings.model import Model

_CERTIFIED_GAP = 1e-5


def _sparse_axes(graph: Graph, sign: int) -> np.ndarray:
    """Return independent sums, or differences, of an edge and its mirror image.

    In these coordinates a path has few nonzeros, which an orthonormal basis would not give.
    """
    candidates = np.eye(graph.num_edges) + sign * np.eye(graph.num_edges)[graph.mirror]
    triangle, pivots = linalg.qr(graph.basis.T @ candidates, mode="r", pivoting=True)
    return np.asarray(candidates[:, pivots[: (abs(triangle.diagonal()) > 1e-9).sum()]])


def sdp(search: Search, _: Model) -> Design:
    """Maximise t over probabilities x, with Bᵀ M(x) B ⪰ t I in the graph's basis B.

    Where a path's mirror image is a path too, the two can share a probability. The constraint
    then splits into an even half and an odd half, which is many times quicker to solve.
    """
    graph, paths = search.graph, search.graph.all_paths()
    number = {path.tobytes(): row for row, path in enumerate(paths)}
    twins = np.array([number[path[graph.mirror].tobytes()] for path in paths])
    leaders = np.flatnonzero(twins >= np.arange(len(paths)))
    axes = [half for sign in (1, -1) if (half := _sparse_axes(graph, sign)).size]
    halves = [paths[leaders] @ half for half in axes]
    metrics = [half.T @ graph.basis @ (graph.basis.T @ half) for half in axes]

    # Fixing t = 1 and minimising the total mass keeps the solver's tolerance relative to λ*.
    mass = cp.Variable(len(leaders), nonneg=True)
    constraints = []
    for half, metric in zip(halves, metrics, strict=True):
        outer = sparse.csr_array(np.einsum("pi,pj->ijp", half, half).reshape(metric.size, -1))
        constraints.append(cp.reshape(outer @ mass, metric.shape, order="C") >> metric)
    problem = cp.Problem(cp.Minimize(cp.sum(mass)), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The gap is checked below.
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise SolverError(f"the semidefinite programme failed: {error}") from None
    if mass.value is None:
        raise SolverError(f"the semidefinite programme ended as {problem.status}")

    chances = np.bincount([*leaders, *twins[leaders]], np.tile(mass.value, 2), len(paths))
    kept = chances > 1e-9 * chances.max()
    design = Design.from_paths(graph, paths[kept], chances[kept] / chances[kept].sum())
    # For any Z ⪰ 0, no distribution has a λ* above the largest pᵀZp / ⟨Z, metric⟩.
    duals = [np.atleast_2d(constraint.dual_value) for constraint in constraints]
    scores = np.sum(
        [((half @ dual) * half).sum(1) for half, dual in zip(halves, duals, strict=True)], axis=0
    )
    ceiling = scores.max() / sum(map(np.vdot, duals, metrics))
    end = Step(problem.solver_stats.num_iters or 0, search.seconds, design.smallest_eigenvalue)
    converged = bool(ceiling <= end.best * (1 + _CERTIFIED_GAP))
    return replace(design, method="sdp", converged=converged, seconds=end.seconds, history=(end,))
