"""An exploration distribution, with the figures that say how good it is."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Real
from numpy.typing import ArrayLike, NDArray

from jblotto.errors import InputError, SolverError
from jblotto.exploration.tuning import Tuning, leverage_tuning, paper_tuning
from jblotto.graphs.base import MAX_DENSE_CELLS, Graph
from jblotto.native.compiling import run_briefly
from jblotto.paths.chain import Chain
from jblotto.paths.functions import chain_of
from jblotto.paths.listed import PathList
from jblotto.paths.shortest import longest_length
from jblotto.paths.spectrum import (
    MOST_EDGES_FOR_DENSE,
    max_leverage,
    smallest_eigenvalue,
    smallest_eigenvalue_on_host,
)
from jblotto.progress import progress_bar
from jblotto.settings.model import TUNING_RULES

Floats = NDArray[np.float64]


class Step(NamedTuple):
    """The best value that a search had found, and what it had spent by then."""

    evaluations: int
    seconds: float
    best: float


@dataclass(frozen=True, eq=False)
class Design:
    """An exploration distribution over paths, with the figures that say how good it is.

    Get one from `design`, `load_design`, `Design.from_log_weights` or `Design.from_paths`. Its
    figures are computed in float64 when they are first asked for.

    Attributes:
        graph: The graph that it was made for.
        method: The method that found it, or "custom".
        log_weights: The (E,) log-weights of the edges, or None if it is a list of paths.
        paths: In that case, the (K, E) paths.
        probabilities: And their (K,) probabilities.
        converged: Whether the search met its tolerance, or had stopped improving. For "sdp" that
            is a duality gap under 1e-5, and for "zoopt" that it used all its evaluations.
        interrupted: Whether Ctrl-C ended the search.
        seconds: How long the search took.
        objective: The name of the figure that `history` follows.
        history: The evaluations, seconds and best value at each improvement.
        seed: The seed that `design` was given, or None if that is not known.
        options: The options that `design` was given, each as a JSON value. One that is an object
            is a short description of it.
        starts: For `gradient`, the design that each start led to. A file does not keep these.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> uniform = Design.from_log_weights(graph, np.zeros(graph.num_edges))
    >>> print(f"{uniform.max_leverage:.1f} {uniform.bound(10_000):,.0f}")
    6.0 1,136
    """

    graph: Graph
    method: str = "custom"
    log_weights: Float[np.ndarray, " edges"] | None = field(default=None, repr=False)
    paths: Bool[np.ndarray, "paths edges"] | None = field(default=None, repr=False)
    probabilities: Float[np.ndarray, " paths"] | None = field(default=None, repr=False)
    converged: bool = True
    interrupted: bool = False
    seconds: float = 0.0
    objective: str = "smallest_eigenvalue"
    history: tuple[Step, ...] = field(default=(), repr=False)
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    starts: tuple["Design", ...] = field(default=(), repr=False)

    @classmethod
    def from_log_weights(cls, graph: Graph, log_weights: Float[Any, " edges"]) -> Self:
        """Return the design in which a path's probability follows the product of its weights."""
        weights = numbers_in("log_weights", log_weights)
        if weights.shape != (graph.num_edges,):
            raise InputError(
                f"log_weights has shape {weights.shape}; give one for each of "
                f"{graph.num_edges} edges"
            )
        if not np.isfinite(weights[graph.live]).all():
            raise InputError("log_weights must be finite: an exploration has to reach every edge")
        return cls(graph, log_weights=np.where(graph.live, weights, 0.0))

    @classmethod
    def from_paths(
        cls, graph: Graph, paths: Real[Any, "paths _"], probabilities: Float[Any, " paths"]
    ) -> Self:
        """Return the design that draws these paths with these probabilities, exactly.

        `paths` has a row for each: (E,) of 0 and 1, or an allocation on a Blotto graph.
        """
        rows = _as_paths(graph, numbers_in("paths", paths))
        chances = numbers_in("probabilities", probabilities)
        if chances.shape != (len(rows),):
            raise InputError(
                f"there are {len(rows)} paths but {chances.size} probabilities; give one each"
            )
        if not ((chances >= 0).all() and abs(chances.sum() - 1) < 1e-6):
            raise InputError(
                f"probabilities must not be negative, and must sum to 1, not {chances.sum():.7g}"
            )
        spanned = np.linalg.matrix_rank(rows[chances > 0].astype(float))
        if spanned < graph.rank:
            raise InputError(
                f"the listed paths span {spanned} of the {graph.rank} dimensions of all paths, so "
                "some losses could never be estimated; add paths with positive probability"
            )
        return cls(graph, paths=rows, probabilities=chances / chances.sum())

    @cached_property
    def distribution(self) -> Chain | PathList:
        """The distribution as a round uses it. It holds NumPy arrays, which outlive any scope."""
        if self.log_weights is None:
            listed: Any = [np.asarray(x, float) for x in (self.paths, self.probabilities)]
            return PathList(self.graph, *listed)
        with jax.enable_x64():
            return jax.device_get(run_briefly(chain_of, self.graph, self.log_weights))

    @property
    def rank(self) -> int:
        """The dimension that the paths span, which is the least that g can be."""
        return self.graph.rank

    @cached_property
    def marginals(self) -> Float[np.ndarray, " edges"]:
        """The (E,) probabilities that a path uses each edge."""
        if self.log_weights is None:
            return np.asarray(self.probabilities) @ np.asarray(self.paths)
        chain, places = self.distribution, self.graph.places()
        assert isinstance(chain, Chain)
        visits = np.ravel(chain.visits)[places.node_cells]
        return visits[self.graph.tails] * np.ravel(chain.steps)[places.edge_cells]

    @cached_property
    def _listed_factor(self) -> Floats:
        """R with RᵀR the co-occurrence matrix of the list, in the graph's basis."""
        coordinates = np.asarray(self.paths) @ self.graph.basis
        return np.linalg.qr(np.sqrt(np.asarray(self.probabilities))[:, None] * coordinates).R

    @cached_property
    def smallest_eigenvalue(self) -> float:
        """λ*, which the paper's bound wants large."""
        if self.log_weights is None:
            return float(np.linalg.svdvals(self._listed_factor)[-1] ** 2)
        with jax.enable_x64():
            if self.graph.num_edges > MOST_EDGES_FOR_DENSE:
                value = smallest_eigenvalue_on_host(self.graph, self.log_weights)
            else:
                value = float(run_briefly(smallest_eigenvalue, self.graph, self.log_weights))
        if np.isnan(value):
            raise SolverError("Lanczos iteration did not converge to λ*")
        return value

    @cached_property
    def max_leverage(self) -> float:
        """g, which the leverage bound wants small.

        For a list of paths on a graph too large to enumerate, it is the upper bound n/λ*.
        """
        graph = self.graph
        if self.log_weights is not None:
            with jax.enable_x64():
                return float(run_briefly(max_leverage, graph, self.log_weights))
        if graph.num_paths * graph.num_edges > MAX_DENSE_CELLS:
            return graph.longest / self.smallest_eigenvalue
        whitened = graph.all_paths() @ (graph.basis @ np.linalg.inv(self._listed_factor))
        return float((whitened**2).sum(1).max())

    @property
    def certificate(self) -> float:
        """The ratio g/r. No distribution has less than 1."""
        return self.max_leverage / self.rank

    @cached_property
    def flow_leverage(self) -> float:
        """g′, the longest path under the cost 1/x_e, which takes g's place for the flow learner."""
        with jax.enable_x64(), np.errstate(divide="ignore", over="ignore"):
            longest = float(run_briefly(_longest_path, self.graph, 1 / self.marginals))
        return np.inf if np.isnan(longest) else longest  # Some edge's probability has underflowed.

    def ceiling(self, *, progress: bool | None = None) -> float:
        """Return a proved upper bound on the λ* of every distribution over this graph's paths.

        The search for the proof starts from this design, so on a large graph the design with the
        largest λ* gives the tightest bound. It visits every path, and takes at most 100 million.

        Args:
            progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

        Returns:
            The bound. `smallest_eigenvalue` over it is the least share of the optimum reached.

        >>> import jblotto as jb
        >>> uniform = jb.design(jb.blotto_graph(troops=3, battlefields=3), "uniform")
        >>> print(f"{uniform.ceiling():.3f}")  # The optimum is 1/9.
        0.111
        """
        from jblotto.exploration.ceiling import ceiling_from  # SciPy's solvers are slow to import.
        from jblotto.exploration.halves import tiles_of

        with progress_bar("ceiling", show=progress) as report:
            tiles = tiles_of(self.graph)  # This refuses a large graph before λ* is sought.
            start: Any = self.distribution if self.log_weights is None else self.log_weights
            return ceiling_from(self.graph, tiles, start, self.smallest_eigenvalue, report)

    def tuning(self, rounds: int, rule: str = "leverage") -> Tuning:
        """Return EDGE's γ, η, regret bound and least horizon, under a tuning.

        The rule is "leverage", "paper" or "centred". For the last, give her `centred_on=0.5`.
        """
        if rule not in TUNING_RULES:
            raise InputError(f"the rule is 'leverage', 'paper' or 'centred', not {rule!r}")
        if rule == "paper":
            return paper_tuning(self.graph, self.smallest_eigenvalue, rounds)
        return leverage_tuning(self.graph, self.max_leverage, rounds, rule=rule)

    def bound(self, rounds: int, rule: str = "leverage") -> float | None:
        """Return the bound on EDGE's pseudo-regret, or None if the horizon is too short."""
        tuning = self.tuning(rounds, rule)
        return tuning.bound if rounds >= tuning.least_rounds else None


def _longest_path(graph: Graph, lengths: Array) -> Array:
    return longest_length(graph, graph.pack(lengths))


def numbers_in(name: str, given: ArrayLike) -> Floats:
    """Return an argument as an array of floats, or refuse it by its name."""
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of one length") from None


@partial(jax.jit, static_argnums=2)
def _read_rows(graph: Graph, rows: Array, are_paths: bool) -> tuple[Array, Array]:
    """Return each row's path, and whether the row is exactly that path or its play."""
    plays = graph.to_play(rows) if are_paths else rows.astype(jnp.int32)
    paths = jax.vmap(graph.to_path)(plays) > 0
    return paths, jax.vmap(graph.allows)(plays) & (rows == (paths if are_paths else plays)).all(1)


def _as_paths(graph: Graph, rows: Floats) -> NDArray[np.bool_]:
    """Return (K, E) paths, from rows that are either all paths or all plays."""
    if rows.ndim != 2 or not len(rows) or rows.shape[1] not in (graph.num_edges, graph.play_size):
        raise InputError(
            f"paths has shape {rows.shape}; give each as a row of {graph.num_edges} zeros and ones"
        )
    are_paths = rows.shape[1] == graph.num_edges
    if graph.play_size == graph.num_edges:  # The width cannot tell the two apart.
        are_paths = rows.max() <= 1
    with jax.enable_x64():
        paths, sound = jax.device_get(_read_rows(graph, rows, bool(are_paths)))
    if not sound.all():
        raise InputError(f"row {np.argmin(sound) + 1} of paths is not a path of {graph!r}")
    return np.asarray(paths)
