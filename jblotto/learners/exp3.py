"""Exp3 with each path as an arm: the method that ignores what paths have in common."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray, Scalar, ScalarLike

from jblotto.errors import InputError, counted
from jblotto.exploration.tuning import Tuning, second_moment_tuning
from jblotto.graphs.base import Graph
from jblotto.learners.base import Feedback, Learner
from jblotto.learners.building import Request, Tuned, with_one_rate
from jblotto.learners.memos import memo_for
from jblotto.learners.weights import scaled
from jblotto.paths.draws import choose_row, draw_uniforms
from jblotto.settings.learners import LEARNERS
from jblotto.settings.limits import require_options
from jblotto.tracing.authors import is_written_for
from jblotto.tracing.pytrees import Info, as_leaf

MAX_PATHS = 1_000_000
MAX_ENTRIES = 20_000_000  # Paths times the numbers in a play.


class Exp3(Learner):
    """Exponential weights over the list of all paths, which learn only about the path played.

    It multiplies that path's weight by exp(-η · loss / its probability). Its bound, √(2 P T ln P),
    grows with the number of paths P, and so does the cost of a round.

    The original estimates gains, and mixes in uniform play. This form estimates losses instead.

    Args:
        graph: A graph from `blotto_graph` or `dag`, with at most a million paths.
        eta: η, the learning rate. `tuning(graph, rounds)` gives the one with the least bound.

    References:
        Auer and others (2002), "The nonstochastic multiarmed bandit problem".

    >>> import jblotto as jb
    >>> Exp3(jb.blotto_graph(troops=2, battlefields=3), eta=0.01).init().shape
    (6,)
    """

    plays: Int[Any, "paths play"]
    eta: Scalar

    _scaled = scaled

    def __init__(self, graph: Graph, *, eta: ScalarLike) -> None:
        require_few_paths(graph)
        self.graph, self.plays, self.eta = graph, graph.all_plays(), as_leaf(eta)

    def __check_init__(self) -> None:
        require_options(LEARNERS["exp3"], eta=self.eta)

    @staticmethod
    def tuning(graph: Graph, rounds: int) -> Tuning:
        """Return η = √(2 ln P / (P T)), and its bound."""
        return second_moment_tuning(math.log(graph.num_paths), graph.num_paths, rounds)

    def init(self) -> Float[Array, " paths"]:
        """Start from the uniform distribution. The state has a log-weight for each path."""
        return jnp.zeros(len(self.plays))

    def act(
        self, state: Float[Array, " paths"], key: PRNGKeyArray
    ) -> tuple[Int[Array, " play"], Float[Array, " paths"]]:
        """Draw a play by the weights. The memo holds the log-probabilities."""
        log_chances = jax.nn.log_softmax(state)
        row = choose_row(jnp.exp(log_chances), draw_uniforms(key, 1))
        return jnp.asarray(self.plays)[row], log_chances

    def log_probability(
        self, state: Float[Array, " paths"], memo: Float[Array, " paths"], play: Int[Array, " play"]
    ) -> Scalar:
        """Return the log-probability that `act` draws a play."""
        return memo[row_of(self.plays, play)]

    def update(
        self, state: Float[Array, " paths"], memo: Float[Array, " paths"], feedback: Feedback
    ) -> tuple[Float[Array, " paths"], Info]:
        """Charge the path played its loss, over its probability."""
        row = row_of(self.plays, feedback.play)
        step = self.eta * feedback.loss * jnp.exp(-memo[row])
        is_her_own = is_written_for(self, "update", "act")
        start = jax.nn.log_softmax(state) if is_her_own else memo_for(self, state, memo)
        return start.at[row].add(-step), Info(failed=~jnp.isfinite(step))

    def recommend(self, state: Float[Array, " paths"]) -> Int[Array, " play"]:
        """Return the likeliest play."""
        return jnp.asarray(self.plays)[jnp.argmax(state)]


def row_of(plays: Array, play: Array) -> Array:
    """Return the place of a play in a list of them."""
    return jnp.argmax((plays == play).all(1))


def require_few_paths(graph: Graph) -> None:
    """Refuse a graph whose paths are too many to list."""
    most = min(MAX_PATHS, MAX_ENTRIES // graph.play_size)
    if graph.num_paths > most:
        raise InputError(
            f"exp3 lists every path, and takes at most {most:,} on a graph of this size, not "
            f"{counted(graph.num_paths)}; use `learner='ftrl'`"
        )


def build(request: Request) -> Tuned:
    """Build the learner `exp3`."""
    return with_one_rate(Exp3, request)
