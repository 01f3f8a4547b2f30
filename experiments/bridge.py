"""Learning from each edge's loss on the binomial bridge, beside Thompson sampling's true prior.

The graph and its delays are those of Russo and others (2018), "A tutorial on Thompson sampling".
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jblotto as jb
from experiments.harness import report, start
from jblotto.results.intervals import rounded_mean

LEARNERS = ("semi-thompson", "semi-bandit")


def bridge(stages: int) -> Any:
    """Return a square lattice that is crossed from one corner to the other in so many steps."""
    side = stages // 2
    nodes = [(x, y) for x in range(side + 1) for y in range(side + 1)]
    links = [((x, y), to) for x, y in nodes for to in ((x + 1, y), (x, y + 1)) if max(to) <= side]
    return jb.dag([(str(a), str(b)) for a, b in links], source=str(nodes[0]), sink=str(nodes[-1]))


@partial(jax.jit, static_argnums=0)
def regret_with_the_true_prior(graph: Any, delays: jax.Array, key: jax.Array) -> jax.Array:
    """Return the regret of sampling the logarithm of each mean delay from its exact posterior."""

    def one_round(state: Any, drawn: Any) -> tuple[Any, jax.Array]:
        (counts, sums), (row, key) = state, drawn
        noise = jax.random.normal(key, row.shape) / jnp.sqrt(counts)
        path = jb.shortest_path(graph, jnp.exp(sums / counts + noise))
        return (counts + path, sums + path * (jnp.log(row) + 0.5)), path @ row

    prior = jnp.ones(graph.num_edges), jnp.full(graph.num_edges, -0.5)
    losses = jax.lax.scan(one_round, prior, (delays, jax.random.split(key, len(delays))))[1]
    return losses.sum() - jb.shortest_path(graph, delays.sum(0)) @ delays.sum(0)


def main() -> None:
    """Print each learner's mean regret over some graphs, each with its own mean delays."""
    flags = start("bridge", __doc__)
    graph, rounds, count = (bridge(4), 20, 2) if flags.quick else (bridge(20), 500, 64)
    regrets: dict[str, list[float]] = {name: [] for name in ("the true prior", *LEARNERS)}
    for seed in range(count):
        rng = np.random.default_rng(seed)
        means = rng.lognormal(-0.5, 1, graph.num_edges)
        delays = means * rng.lognormal(-0.5, 1, (rounds, graph.num_edges))
        exact = regret_with_the_true_prior(graph, delays, jax.random.key(seed))
        regrets["the true prior"].append(float(exact))
        for name in LEARNERS:
            run = {"rounds": rounds, "trials": 1, "seed": seed, "progress": False}
            result = jb.simulate(graph=graph, losses=delays, learner=name, **run)
            regrets[name].append(float(result.regret_mean))
    rows = [[name, " ± ".join(rounded_mean(np.array(own))[0])] for name, own in regrets.items()]
    report(flags.out / "bridge.md", ["Learner", "Regret"], rows)


if __name__ == "__main__":
    main()
