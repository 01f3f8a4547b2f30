"""The yardstick for speed: EDGE with a dense co-occurrence matrix and a Cholesky solve a round."""

import time
from collections.abc import Callable
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular

import jblotto as jb

GAMMA, ETA = 0.1, 1e-5


@cache
def _compiled(troops: int, battlefields: int, rounds: int, trials: int) -> Callable[[], Array]:
    """Return a program that plays vmapped trials against fixed losses."""
    jax.config.update("jax_enable_x64", True)
    graph = jb.blotto_graph(troops=troops, battlefields=battlefields)
    tails, heads, size = graph.tails, graph.heads, graph.num_nodes
    losses = np.random.default_rng(0).uniform(0, 1 / battlefields, graph.num_edges)
    # Flow conservation spans C's null space, so adding it makes C invertible, harmlessly.
    conservation = (np.eye(size)[heads] - np.eye(size)[tails])[:, 1:-1]

    def push(weights: Array) -> tuple[Array, Array]:
        """Return each edge's weight times H(head, sink), and the co-occurrence matrix."""
        identity = jnp.eye(size)
        table = solve_triangular(identity.at[tails, heads].set(-weights), identity)
        before, onward = table[0, tails] * weights / table[0, -1], weights * table[heads, -1]
        ordered = before[:, None] * table[heads][:, tails] * onward
        return onward, ordered + ordered.T + jnp.diag(before * table[heads, -1])

    exploring, fixed = push(jnp.ones(graph.num_edges))
    fixed = GAMMA * fixed + conservation @ conservation.T

    def one_round(log_weights: Array, key: Array) -> tuple[Array, Array]:
        draws = 1 - jax.random.uniform(key, (battlefields + 1,))
        onward, matrix = push(jnp.exp(log_weights))
        chances = jnp.where(draws[0] <= GAMMA, exploring, onward)

        def step(node: Array, draw: Array) -> tuple[Array, Array]:
            running = jnp.cumsum(chances * (tails == node))
            edge = jnp.argmax(running >= draw * running[-1])
            return jnp.asarray(heads)[edge], edge

        path = jnp.zeros_like(log_weights).at[jax.lax.scan(step, tails[0], draws[1:])[1]].set(1)
        share = cho_solve(cho_factor((1 - GAMMA) * matrix + fixed), path)
        return log_weights - ETA * (path @ losses) * share, path @ losses

    @jax.jit
    @jax.vmap
    def trial(key: Array) -> Array:
        return jax.lax.scan(one_round, jnp.zeros(graph.num_edges), jax.random.split(key, rounds))[0]

    keys = jax.random.split(jax.random.key(0), trials)
    return partial(trial.lower(keys).compile(), keys)


def seconds_a_round(troops: int, battlefields: int, rounds: int, trials: int) -> float:
    """Time one call, compilation aside."""
    program = _compiled(troops, battlefields, rounds, trials)
    began = time.perf_counter()
    if not np.isfinite(program()).all():
        raise FloatingPointError("the dense baseline diverged")
    return (time.perf_counter() - began) / (rounds * trials)
