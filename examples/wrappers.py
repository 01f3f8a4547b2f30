"""Two subclasses of `Edge`, against an opponent who changes halfway.

Her `update` applies a round's memo and feedback to whatever state it is given. So a subclass may
edit the state, or hold a memo for some rounds.
"""

import jax
import jax.numpy as jnp

import jblotto as jb

graph = jb.blotto_graph(troops=3, battlefields=3)


class Delayed(jb.learners.Edge):
    """Learns from each round 20 rounds late. Her queue starts with rounds that lost nothing."""

    def init(self):
        play, memo = super().act(weights := super().init(), jax.random.key(0))
        nothing = memo, jb.learners.Feedback(play, jnp.zeros(()))
        return weights, jax.tree.map(lambda leaf: jnp.stack([leaf] * 20), nothing)

    def act(self, state, key):
        return super().act(state[0], key)

    def update(self, state, memo, feedback):
        weights, info = super().update(state[0], *jax.tree.map(lambda queue: queue[0], state[1]))
        queues = jax.tree.map(
            lambda queue, new: jnp.append(queue[1:], new[None], 0), state[1], (memo, feedback)
        )
        return (weights, queues), info

    def recommend(self, state):
        return super().recommend(state[0])


class FixedShare(jb.learners.Edge):
    """Gives a small share of the flow back to every play, so that none is written off."""

    def update(self, state, memo, feedback):
        state, info = super().update(state, memo, feedback)
        graph, weights = self.graph, self.log_weights(state)
        flow = 0.9999 * jb.edge_marginals(graph, weights) + 0.0001 * jb.edge_marginals(
            graph, 0 * weights
        )
        leaving = jax.ops.segment_sum(flow, graph.tails, graph.num_nodes)
        return graph.pack(jnp.log(flow / leaving[graph.tails])), info


def regret_of(kind):
    learner = kind(graph, jb.design(graph, "g-optimal"), gamma=0.1, eta=0.01)
    opponent = "switching:rules=4-4-2/2-4-4,at=50%"
    result = jb.simulate(learner=learner, adversary=opponent, rounds=20_000, trials=16, switches=1)
    return result.switching_regret.mean()


plain = regret_of(jb.learners.Edge)
assert regret_of(FixedShare) < 0.7 * plain
assert 0.8 * plain < regret_of(Delayed) < 1.2 * plain
