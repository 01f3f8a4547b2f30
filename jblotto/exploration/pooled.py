"""The exploration of the learner `pooled`, and an upper bound on its leverage max φᵀΣ⁺φ."""

import math
from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jblotto.exploration.methods import start_named
from jblotto.exploration.record import Design
from jblotto.graphs.blotto import BlottoGraph
from jblotto.native.compiling import run_briefly
from jblotto.paths.chain import Chain, push_weights, ratio
from jblotto.paths.listed import PathList
from jblotto.paths.shortest import least_loss
from jblotto.tracing import meshes

# Forming Σ takes one product for each entry of the table, so it is formed within these limits.
MAX_ENTRIES = 2_500
_MAX_WORK = 500_000_000  # The entries times the graph's cells.
_MAX_LISTED = 20_000_000  # Allocations times pairs of battlefields.
_MAX_POLISHED = 40_000_000  # The products in a step over the list of all allocations.
_SWEEPS = 200
_ROUNDING = 1e-9  # Added to a computed leverage, as a share of it.


def _usable_entries(graph: BlottoGraph) -> np.ndarray:
    """Return the table that is true at the entries which some allocation uses."""
    entries = np.arange(math.prod(graph.table_shape)).reshape(graph.table_shape)
    return np.isin(entries, graph.places().entries)


def pooled_rank(graph: BlottoGraph) -> int:
    """Return d, the dimension that the allocations' features span.

    Each row of φ sums to 1, and the troops sum to the budget, which makes n constraints. With only
    two battlefields to choose between, each allocation is a dimension of its own.
    """
    choices = _usable_entries(graph).sum(1)
    return graph.num_paths if (choices > 1).sum() < 3 else int(choices.sum()) - graph.battlefields


def _can_form_moments(graph: BlottoGraph) -> bool:
    entries = math.prod(graph.table_shape)
    return entries <= MAX_ENTRIES and entries * graph.num_cells <= _MAX_WORK


def _climb_log_chances(graph: BlottoGraph, log_weights: Array) -> Array:
    """Maximise the sum over the entries of log x, with x the chance of using an entry.

    That is the likelihood of seeing each entry once, by an unseen allocation, so expectation-
    maximisation climbs it. At the top, Σ 1/x is the same along every allocation.
    """

    def sweep(_: int, chain: Chain) -> Chain:
        chances = graph.collect(chain.marginals)
        return Chain.from_flow(graph, chain.times(graph.spread(ratio(chances > 0, chances))))

    start = push_weights(graph, graph.pack(log_weights)).chain
    return jnp.log(graph.unpack(meshes.fori_loop(0, _SWEEPS, sweep, start).steps))


@lru_cache(maxsize=8)
def pooled_design(graph: BlottoGraph) -> Design:
    """Return the design that `pooled` takes by default.

    If Σ is too large to form, it is the edges' G-optimal design, whose leverage needs no Σ.
    """
    g_optimal = start_named(graph, "g-optimal", seed=0, progress=False)
    of_edges = Design(graph, "pooled", g_optimal.log_weights)
    if not _can_form_moments(graph):
        return of_edges
    with jax.enable_x64():
        log_weights = np.asarray(run_briefly(_climb_log_chances, graph, of_edges.log_weights))
    candidates = [Design(graph, "pooled", log_weights), of_edges]
    work_per_path = max(graph.num_edges, math.prod(graph.table_shape) ** 2)
    if graph.num_paths * work_per_path <= _MAX_POLISHED:
        candidates.append(Design(graph, "pooled", _climb_log_det(graph, log_weights)))
    return min(candidates, key=pooled_leverage)


def _climb_log_det(graph: BlottoGraph, log_weights: np.ndarray) -> np.ndarray:
    """Climb log det Σ itself, which on few battlefields is far from the sum of the log x.

    A step weighs each allocation by its leverage, and takes the chain with the resulting marginals.
    """
    paths = graph.all_paths().astype(float)
    features = 1.0 * (graph.all_plays()[..., None] == graph.levels).reshape(len(paths), -1)
    coordinates = np.linalg.svd(features, full_matrices=False).U[:, : pooled_rank(graph)]
    for _ in range(_SWEEPS):
        chances = np.exp(paths @ log_weights)
        inverse = np.linalg.inv(coordinates.T * chances @ coordinates)
        flow = chances * (coordinates @ inverse * coordinates).sum(1) @ paths
        log_weights = np.log(flow / np.bincount(graph.tails, flow)[graph.tails])
    return log_weights


def _moments(graph: BlottoGraph, exploration: Chain | PathList) -> Array:
    """Return Σ = E[φ φᵀ], over the flattened table."""

    def column(unit: Array) -> Array:
        edges = graph.spread(unit.reshape(graph.table_shape))
        return graph.collect(exploration.times(edges)).ravel()

    return lax.map(column, jnp.eye(math.prod(graph.table_shape)))


def _bound_by_longest_paths(graph: BlottoGraph, inverse: Array) -> Array:
    """Bound φᵀKφ = Σ_i φ_i (Kφ)_i, by giving each (Kφ)_i its most over the plays that use i."""

    def largest_sum(table: Array) -> Array:
        return -least_loss(graph, -table.reshape(graph.table_shape))

    entries = jnp.arange(len(inverse))
    width = graph.lots + 1

    def largest_given(entry: Array) -> Array:
        # A play that uses an entry uses no other on the same battlefield.
        is_rival = (entries // width == entry // width) & (entries != entry)
        return largest_sum(jnp.where(is_rival, -jnp.inf, inverse[entry]))

    return largest_sum(lax.map(largest_given, entries))


@lru_cache(maxsize=16)
def pooled_leverage(exploration: Design) -> float:
    """Return g ≥ max φᵀΣ⁺φ, which is exact where the allocations can be listed.

    If Σ is too large to form or too near singular to invert, g is the leverage on the edges. That
    is a bound too, since φ is a linear function of the path.
    """
    graph = exploration.graph
    assert isinstance(graph, BlottoGraph)
    inverse = _inverse_moments(graph, exploration) if _can_form_moments(graph) else None
    if inverse is None:
        return exploration.max_leverage
    if graph.num_paths * graph.battlefields**2 <= _MAX_LISTED:
        row_starts = np.arange(graph.battlefields) * (graph.lots + 1)
        used = row_starts + graph.all_plays() // graph.lot_size  # Entries of the flattened table.
        return float(inverse[used[:, :, None], used[:, None]].sum((1, 2)).max()) * (1 + _ROUNDING)
    with jax.enable_x64():
        bound = float(run_briefly(_bound_by_longest_paths, graph, inverse)) * (1 + _ROUNDING)
    return min(bound, exploration.max_leverage)


def _inverse_moments(graph: BlottoGraph, exploration: Design) -> np.ndarray | None:
    """Return a generalised inverse of Σ, or None if its digits would not be sure."""
    with jax.enable_x64():
        moments = np.asarray(run_briefly(_moments, graph, exploration.distribution))
    possible, rank = _usable_entries(graph).ravel(), pooled_rank(graph)
    if not moments.diagonal()[possible].min() > 1e-100:
        return None
    scale = possible / np.sqrt(np.where(possible, moments.diagonal(), 1))
    values, vectors = np.linalg.eigh(scale[:, None] * moments * scale)
    values, vectors = values[-rank:], scale[:, None] * vectors[:, -rank:]
    return vectors / values @ vectors.T if values[0] > 1e-5 else None
