"""Two other combinatorial bandits, written as paths in a graph."""

import jax
import jax.numpy as jnp

import jblotto as jb


class Items(jb.games.Game):
    """With m-sets, she chooses m of n items. That is at most one troop on each battlefield."""

    chances: jax.Array  # That each item fails.

    def init(self):
        return None

    def act(self, state, key):
        losses = jax.random.bernoulli(key, self.chances) / self.graph.troops
        return jnp.zeros(self.graph.table_shape).at[:, 1].set(losses), None

    def update(self, state, memo, play):
        return state, jb.learners.Info()


two_of_four = Items(
    jb.blotto_graph(troops=2, battlefields=4, most=1), jnp.array([0.9, 0.1, 0.8, 0.2])
)
result = jb.simulate(game=two_of_four, learner="flow", rounds=3000, trials=4)
assert (result.recommended == [0, 1, 0, 1]).all()

# In a multi-task bandit, she chooses one arm in each task. The arms are parallel edges.
tasks, arms = 3, 2
row = jb.dag([(task, task + 1) for task in range(tasks) for _ in range(arms)], source=0, sink=tasks)
losses = jax.random.uniform(jax.random.key(0), (3000, tasks * arms)) + jnp.array([0, 1, 1, 0, 0, 1])
result = jb.simulate(graph=row, losses=losses, learner="flow", rounds=3000, trials=4)
assert (result.recommended == [1, 0, 0, 1, 1, 0]).all()
