"""The linear programmes that give minimax strategies, solved by SciPy's HiGHS."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from jblotto.equilibria.duel import Side
from jblotto.errors import InputError, SolverError, counted
from jblotto.graphs.blotto import BlottoGraph

MAX_EDGES = 200_000  # Of the two graphs together, for a payoff that is a sum.
MAX_PLAYS = 5_000  # Of either player, under majority rule.
MAX_PLAYS_ON_THREE = 2_000  # On three battlefields, an equilibrium mixes about half of them.

_NEGLIGIBLE = 1e-11  # A flow or a probability up to this is taken for rounding.
_GAP = 1e-8  # A reply joins the matrix game only if it gains more than this.
_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# No loss, share or potential is negative, so this bound never binds. With none at all, the presolve
# of SciPy 1.14's HiGHS calls about half of these programmes infeasible.
_FREE = (-1, None)

# The allocations that a mixed strategy plays, and their probabilities.
Support = tuple[np.ndarray, np.ndarray]


def require_solvable(side: Side, theirs: BlottoGraph) -> None:
    """Refuse a game whose programme would take too long."""
    if side.rules.payoff == "majority":
        size = max(side.graph.num_paths, theirs.num_paths)
        limit = MAX_PLAYS_ON_THREE if theirs.battlefields == 3 else MAX_PLAYS
        what = "plays a side"
    else:
        size = side.graph.num_edges + theirs.num_edges
        limit = MAX_EDGES
        what = "edges in both graphs"
    if size > limit:
        raise InputError(
            f"an exact equilibrium takes at most {limit:,} {what}, and this game has "
            f"{counted(size)}; use a larger `lot_size`, or approach it by self-play, in a run "
            "against the opponent learner:name=adaptive"
        )


def minimax(side: Side, theirs: BlottoGraph) -> tuple[Support, Support]:
    """Return the minimax strategies of the learner and of her opponent."""
    require_solvable(side, theirs)
    if side.rules.payoff == "sum":
        return _over_flows(side, theirs)
    return _double_oracle(side, theirs)


def _solve_programme(costs: np.ndarray, **constraints: Any) -> Any:
    solution = linprog(costs, method="highs-ipm", options=_OPTIONS, **constraints)
    if not solution.success:
        raise SolverError(f"HiGHS did not solve the game's linear programme: {solution.message}")
    return solution


def _incidence(rows: np.ndarray, count: int) -> sparse.csr_array:
    """Return the matrix with a column for each edge, which holds a 1 in the given row."""
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), (count, len(rows)))


def _outflow_and_entries(graph: BlottoGraph) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the maps from a flow to each node's outflow, the sink aside, and to its table."""
    outflow = _incidence(graph.tails, graph.num_nodes) - _incidence(graph.heads, graph.num_nodes)
    return outflow[:-1], _incidence(graph.places().entries, math.prod(graph.table_shape))


def _over_flows(side: Side, theirs: BlottoGraph) -> tuple[Support, Support]:
    """Solve a game whose payoff is a sum, by one linear programme.

    The variables are her unit flow, its table of marginals, what she then loses to each entry of
    the opponent's table, and a potential for each of the opponent's nodes. The potentials bound
    the opponent's longest path, which is minimised. The multipliers of those bounds are its flow.

    References:
        Behnezhad and others (2017), "Faster and simpler algorithm for optimal strategies of Blotto
        game".
    """
    own = side.graph
    outflow, entries = _outflow_and_entries(own)
    their_outflow, their_entries = _outflow_and_entries(theirs)
    blocks = [
        side.value_lost(field, own.levels, theirs.levels).T for field in range(own.battlefields)
    ]
    payoff = sparse.block_diag(list(map(sparse.csr_array, blocks)))
    own_size, their_size = entries.shape[0], their_entries.shape[0]
    equalities = sparse.block_array(
        [
            [outflow, None, None, sparse.csr_array((outflow.shape[0], their_outflow.shape[0]))],
            [entries, -sparse.eye_array(own_size), None, None],
            [None, payoff, -sparse.eye_array(their_size), None],
        ]
    )
    unused = sparse.csr_array((theirs.num_edges, own.num_edges + own_size))
    source_potential = own.num_edges + own_size + their_size  # Its place among the variables.
    solution = _solve_programme(
        np.arange(equalities.shape[1]) == source_potential,
        A_eq=equalities,
        b_eq=np.arange(equalities.shape[0]) == 0,
        A_ub=sparse.hstack([unused, their_entries.T, -their_outflow.T]),
        b_ub=np.zeros(theirs.num_edges),
        bounds=[(0, None)] * own.num_edges + [_FREE] * (equalities.shape[1] - own.num_edges),
    )
    return (
        _split_into_paths(own, solution.x[: own.num_edges]),
        _split_into_paths(theirs, -solution.ineqlin.marginals),
    )


def _split_into_paths(graph: BlottoGraph, flow: np.ndarray) -> Support:
    """Split a unit flow into paths. Each follows the largest flows, and uses up one of them."""
    left, troops = flow.copy(), graph.places().play_values
    starts = np.searchsorted(graph.tails, np.arange(graph.num_nodes))  # Edges are sorted by tail.
    allocations, probabilities = [], []
    while left[: starts[1]].max() > _NEGLIGIBLE:
        path, node = [], 0
        while node < graph.num_nodes - 1:
            path.append(starts[node] + left[starts[node] : starts[node + 1]].argmax())
            node = graph.heads[path[-1]]
        least = left[path].min()
        if least > _NEGLIGIBLE:
            allocations.append(troops[path])
            probabilities.append(least)
            left[path] -= least
        else:  # Rounding has left a trace of flow that leads nowhere.
            left[path[np.argmax(left[path] <= _NEGLIGIBLE) - 1]] = 0
    return _support_of(np.array(allocations), np.array(probabilities))


def _support_of(allocations: np.ndarray, weights: np.ndarray) -> Support:
    """Keep the allocations whose weight is not negligible, the likeliest first."""
    order = np.argsort(-weights, kind="stable")[: (weights > _NEGLIGIBLE).sum()]
    return allocations[order], weights[order] / weights[order].sum()


def _double_oracle(side: Side, theirs: BlottoGraph) -> tuple[Support, Support]:
    """Solve the matrix game on a few plays, and add the best replies to them until none gains."""
    own_plays, their_plays = side.graph.all_plays(), theirs.all_plays()
    parts = np.array_split(own_plays, math.ceil(len(own_plays) / 500))
    matrix = np.concatenate([side.losses(part, their_plays) for part in parts])
    rows, columns = matrix.mean(1).argsort()[:10], matrix.mean(0).argsort()[-10:]
    while True:
        own, other = _matrix_game(matrix[np.ix_(rows, columns)])
        losses = matrix[:, columns] @ other
        gains = own @ matrix[rows]
        value = own @ losses[rows]
        most_new = 10 + (len(rows) + len(columns)) // 4
        new_rows = _best_new_plays(losses - value, rows, most_new)
        new_columns = _best_new_plays(value - gains, columns, most_new)
        if len(new_rows) == len(new_columns) == 0:
            return _support_of(own_plays[rows], own), _support_of(their_plays[columns], other)
        rows, columns = np.append(rows, new_rows), np.append(columns, new_columns)


def _best_new_plays(excess: np.ndarray, taken: np.ndarray, most: int) -> np.ndarray:
    """Return the plays not yet taken that do better than the value, the best first."""
    better = np.setdiff1d(np.flatnonzero(excess < -_GAP), taken)
    return better[np.argsort(excess[better], kind="stable")[:most]]


def _matrix_game(losses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the minimax chances of the rows, whose player loses, and of the columns."""
    rows, columns = losses.shape
    solution = _solve_programme(
        np.append(np.zeros(rows), 1),
        A_ub=np.hstack([losses.T, -np.ones((columns, 1))]),
        b_ub=np.zeros(columns),
        A_eq=np.append(np.ones(rows), 0)[None],
        b_eq=[1],
        bounds=[(0, None)] * rows + [_FREE],
    )
    return solution.x[:-1], -solution.ineqlin.marginals
