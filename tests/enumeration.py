"""Independent truth: everything by listing all paths, with none of the package's sweeps."""

import itertools
from decimal import Decimal, localcontext

import numpy as np
from scipy.special import logsumexp

import jblotto as jb

AUTHORS_VALUES = [0.19111493, 0.11137238, 0.1715812, 0.25752549, 0.19212109, 0.07628491]


def random_dag(seed, nodes=7, edges=14):
    """Shuffled edges, some parallel, and some on no path: into the source and out of the sink."""
    rng = np.random.default_rng(seed)
    pairs = [(node, node + 1) for node in range(nodes - 1)] + [(1, "stray")]
    pairs += [tuple(sorted(rng.choice(nodes, 2, replace=False).tolist())) for _ in range(edges)]
    pairs += [("before", 0), (nodes - 1, "after")]
    return jb.dag([pairs[index] for index in rng.permutation(len(pairs))], source=0, sink=nodes - 1)


SMALL_GRAPHS = {
    "blotto": jb.blotto_graph(troops=3, battlefields=4),
    "limited": jb.blotto_graph(
        troops=8, battlefields=3, lot_size=2, least=[2, 0, 0], most=[8, 4, 6]
    ),
    "dag": random_dag(0),
}


def routes(graph, start, end):
    if start == end:
        return [[]]
    return [
        [edge, *rest]
        for edge in np.flatnonzero(graph.tails == start)
        for rest in routes(graph, graph.heads[edge], end)
    ]


def paths_of(graph):
    return np.array(
        [
            np.bincount(route, minlength=graph.num_edges)
            for route in routes(graph, 0, graph.num_nodes - 1)
        ],
        float,
    )


def chances_of(paths, log_weights):
    logs = paths @ np.asarray(log_weights)
    return np.exp(logs - logsumexp(logs))


def matrix_of(paths, chances):
    return paths.T * chances @ paths


def smallest_eigenvalue_of(paths, chances):
    return np.linalg.eigvalsh(matrix_of(paths, chances))[-np.linalg.matrix_rank(paths)]


def kernel_of(paths, chances):
    """Return pᵀ M⁺ q for all pairs of paths, by elimination in 60 digits."""
    columns = []
    for edge in range(paths.shape[1]):
        if np.linalg.matrix_rank(paths[:, [*columns, edge]]) > len(columns):
            columns.append(edge)
    with localcontext(prec=60):
        rows = paths[:, columns].astype(int).astype(object)
        system = np.hstack(
            [rows.T * np.array([Decimal(chance) for chance in chances]) @ rows, rows.T]
        )
        for pivot in range(len(columns)):
            leading = system[pivot] / system[pivot, pivot]
            system = system - np.outer(system[:, pivot], leading)
            system[pivot] = leading
        return (rows @ system[:, len(columns) :]).astype(float)


def allocations_of(troops, battlefields):
    return np.array(
        [
            each
            for each in itertools.product(range(troops + 1), repeat=battlefields)
            if sum(each) == troops
        ]
    )


def blotto_loss(allocation, rivals, values):
    loss = 0.0
    for own, theirs, value in zip(allocation, np.transpose(rivals), values, strict=True):
        tied = list(theirs).count(own)
        loss += value if max(theirs) > own else value * tied / (tied + 1)
    return loss
