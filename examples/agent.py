"""Train a small network by policy gradient in an `Environment`.

The opponent copies the agent's last move, so any fixed play loses 1/2 a round. The network learns
to beat its own last move.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

import jblotto as jb

graph = jb.blotto_graph(troops=3, battlefields=3)


class Copycat(jb.games.Adversary):
    def init(self):
        return jnp.ones(3, jnp.int32)

    def act(self, state, key):
        return state, None

    def update(self, state, memo, battle):
        return battle.rivals[0], jb.learners.Info()  # Everyone else's troops, the learner's first.


environment = jb.Environment(jb.games.Blotto(graph, Copycat()), rounds=20)
policy = eqx.nn.MLP(5, graph.num_edges, width_size=32, depth=1, key=jax.random.key(0))
optimizer = optax.adam(0.02)


def episode(policy, key):
    def one_round(carry, key):
        observation, state = carry
        path_key, game_key = jax.random.split(key)
        log_weights = policy(observation)
        path = jb.sample_path(path_key, graph, log_weights)
        observation, state, reward, *_ = environment.step(game_key, state, graph.to_play(path))
        return (observation, state), (reward, jb.path_log_probability(graph, log_weights, path))

    return jax.lax.scan(one_round, environment.reset(key), jax.random.split(key, 20))[1]


def surrogate(policy, key):
    rewards, log_probabilities = jax.vmap(episode, (None, 0))(policy, jax.random.split(key, 32))
    return -((rewards - rewards.mean()) * log_probabilities).mean(), -rewards.mean()


@eqx.filter_jit
def train(policy, optimizer_state, key):
    gradient, mean_loss = eqx.filter_grad(surrogate, has_aux=True)(policy, key)
    updates, optimizer_state = optimizer.update(gradient, optimizer_state)
    return eqx.apply_updates(policy, updates), optimizer_state, mean_loss


optimizer_state = optimizer.init(eqx.filter(policy, eqx.is_array))
for key in jax.random.split(jax.random.key(1), 300):
    policy, optimizer_state, mean_loss = train(policy, optimizer_state, key)
assert mean_loss < 0.4
