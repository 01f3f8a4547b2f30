"""Learners and games as a user would write them, from public names alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import jblotto as jb
from jblotto.games import Blotto, Game
from jblotto.learners import Info, Learner

GRAPH = jb.blotto_graph(troops=2, battlefields=3)


class Stubborn(Learner):
    play: jax.Array

    def init(self):
        return None

    def act(self, state, key):
        return jnp.asarray(self.play), None

    def update(self, state, memo, feedback):
        return state, Info()

    def recommend(self, state):
        return jnp.asarray(self.play)


class Best(NamedTuple):
    play: jax.Array
    loss: jax.Array


def all_in(key):
    return 2 * (jnp.arange(3) == jax.random.randint(key, (), 0, 3)).astype(jnp.int32)


class Greedy(Learner):
    """Repeats the best play so far, and now and then puts both troops on a random battlefield."""

    curiosity: jax.Array

    def init(self):
        return Best(jnp.array([0, 1, 1], jnp.int32), jnp.ones(()))

    def act(self, state, key):
        coin, field = jax.random.split(key)
        return jnp.where(jax.random.uniform(coin) < self.curiosity, all_in(field), state.play), None

    def update(self, state, memo, feedback):
        play = jnp.where(feedback.loss < state.loss, feedback.play, state.play)
        return Best(play, jnp.minimum(feedback.loss, state.loss)), Info()

    def recommend(self, state):
        return state.play


class Threshold(Blotto):
    """The learner loses the whole round if she loses more than `limit` of the value."""

    limit: jax.Array

    def __init__(self, graph, adversaries, values=None, limit=0.55):
        super().__init__(graph, adversaries, values)
        self.limit = jnp.asarray(limit)

    def loss(self, table, play):
        return 1.0 * (super().loss(table, play) > self.limit)


class Tolls(Game):
    """Every entry of the table is drawn afresh, up to its share of `scale`."""

    scale: jax.Array

    def init(self):
        return jnp.zeros(self.graph.table_shape)

    def act(self, state, key):
        table = self.scale * jax.random.uniform(key, state.shape) / self.graph.longest
        return table, table

    def update(self, state, memo, play):
        return state + memo, Info()

    def summary(self, state):
        return {"tolls": state, "dearest": state.max()}
