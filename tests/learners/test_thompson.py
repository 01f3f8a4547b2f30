"""A few unlucky rounds do not make Thompson sampling give up the best play."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb


class Coins(jb.games.Game):
    chances: jax.Array
    stakes: jax.Array

    def init(self):
        return None

    def act(self, state, key):
        return jax.random.bernoulli(key, self.chances) * self.stakes, None

    def update(self, state, memo, play):
        return state, jb.learners.Info()


@pytest.mark.long_run
@pytest.mark.parametrize(
    ("length", "chances", "stakes"),
    [
        (1, [0.1, 0.3], [1, 1]),
        (1, [0.02, 0.1], [1, 1]),
        (1, [0.2, 1], [1, 0.5]),  # The worse arm has no noise.
        (4, [0.1, 0.3], [1, 1]),
        (4, [0.2, 1], [1, 0.5]),
    ],
)
def test_no_trial_stays_on_the_worse_of_two_routes(length, chances, stakes):
    routes = [["s", *[(side, step) for step in range(1, length)], "t"] for side in (0, 1)]
    edges = [(route[at], route[at + 1]) for route in routes for at in range(length)]
    graph = jb.dag(edges, source="s", sink="t")
    at_the_first_edge = np.kron(stakes, np.eye(length)[0])
    game = Coins(graph, jnp.repeat(jnp.array(chances), length), jnp.asarray(at_the_first_edge))
    result = jb.simulate(game=game, learner="thompson", rounds=4_000, trials=512)
    assert result.regret.max() < 200
    assert result.recommended[:, 0].all()
