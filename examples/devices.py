"""A policy gradient whose keys are divided among devices, which share one set of log-weights.

Set JAX_NUM_CPU_DEVICES=4 to try it without GPUs. A `jax.lax.scan` of your own inside `shard_map`
may need its first carry marked with `jax.lax.pcast`.
"""

import jax
import jax.numpy as jnp

import jblotto as jb

graph = jb.blotto_graph(troops=3, battlefields=3)
mesh = jax.make_mesh((jax.device_count(),), ("keys",))
keys = jax.random.split(jax.random.key(0), 64 * jax.device_count())
keys = jax.device_put(keys, jax.NamedSharding(mesh, jax.P("keys")))
edge_costs = jnp.linspace(0, 1, graph.num_edges)


def weighted_cost(log_weights, key):
    path = jb.sample_path(key, graph, log_weights)
    return (path * edge_costs).sum() * jb.path_log_probability(graph, log_weights, path)


@jax.shard_map(mesh=mesh, in_specs=(jax.P(), jax.P("keys")), out_specs=jax.P())
def surrogate(log_weights, keys):
    own_share = jax.vmap(weighted_cost, (None, 0))(log_weights, keys)
    return jax.lax.pmean(own_share.mean(), "keys")


policy_gradient = jax.jit(jax.grad(surrogate))(jnp.zeros(graph.num_edges), keys)
on_one_device = jax.device_put(keys, jax.devices()[0])
each = jax.vmap(jax.grad(weighted_cost), (None, 0))(jnp.zeros(graph.num_edges), on_one_device)
assert abs(jax.device_get(policy_gradient) - jax.device_get(each.mean(0))).max() < 1e-5
