"""The pure functions run a user's code as it is now, and compile it only when it has changed."""

import gc
import pickle

import jax
import jax.extend.backend
import numpy as np
import pytest

import jblotto as jb
from jblotto.trials import edits
from tests.own_classes import GRAPH, Stubborn, Tolls

pytestmark = pytest.mark.slow

KEY, PLAY = jax.random.key(0), np.array([1, 1, 0])
CELLS = """
import jax, jax.numpy as jnp, numpy as np, jblotto as jb
from jblotto.native.lanes import over_lanes

SENT, TABLE, FACTOR, SLOPE = 0, np.zeros(3, int), 1.0, 1.0
helper = lambda troops: troops
body = lambda troops, _: (helper(troops) + SENT + TABLE, None)
held = lambda x: x
probe = lambda seen: FACTOR * seen.number

@jax.custom_jvp
def odd(x):
    return x
odd.defjvp(lambda primals, tangents: (primals[0], SLOPE * tangents[0]))

class Steady(jb.games.Adversary):
    def act(self, state, key):
        return jax.lax.scan(body, jnp.zeros(3, int), length=1)[0], None

class Reader(jb.games.Adversary):
    def act(self, state, key):
        return jnp.ones(3) * TABLE, None

class Scaled(jb.learners.Hedge):
    @over_lanes
    def update(self, state, memo, feedback):  # JAX reads this again as it compiles.
        return state - FACTOR * self.graph.spread(feedback.table), jb.learners.Info()

class Valued(Steady):
    worth: jax.Array

    def values(self, state, usual):
        return held(self.worth) * usual
"""
EDITS = [
    "SENT = 9",
    "TABLE[:] = 9",
    "helper = lambda troops: troops + 9",
    "Steady.act = lambda self, state, key: (jnp.full(3, 9), None)",
]


@pytest.fixture
def cells():
    exec(CELLS, cells := {"__name__": "notebook"})
    return cells


@pytest.mark.parametrize("edit", EDITS)
def test_after_an_edit_she_loses_everything(edit, cells):
    learner, game = jb.learners.Hedge(GRAPH, eta=0.1), jb.games.Blotto(GRAPH, cells["Steady"]())
    world = jb.Environment(game, 5)

    def figures():
        reward = world.step(KEY, world.reset(KEY)[1], PLAY)[2]
        return [
            jb.rollout(KEY, learner, game, 2).mean_loss,
            jb.expected_regret(KEY, learner, game, 1, 1),
            reward,
        ]

    np.testing.assert_allclose(figures()[1:], [1 / 12, -1 / 6], rtol=1e-5)
    exec(edit, cells)
    np.testing.assert_allclose(figures(), [1, 0, -1], atol=1e-6)


def test_a_global_array_serves_both_precisions_in_turn(cells):
    exec("TABLE = np.full(3, 1 + 1e-12)", cells)  # In float32 it ties with one troop.
    learner, game = Stubborn(GRAPH, PLAY), jb.games.Blotto(GRAPH, cells["Reader"]())
    for _ in range(2):
        assert jb.rollout(KEY, learner, game, 2).mean_loss == pytest.approx(2 / 3)
        result = jb.simulate(learner=learner, game=game, rounds=2, trials=1)
        assert result.mean_loss.item() == pytest.approx(1)


def test_an_edit_reaches_a_probe_a_method_that_is_read_late_and_a_new_jit(cells):
    learner, game = cells["Scaled"](GRAPH, eta=0.1), jb.games.Blotto(GRAPH, jb.games.Fixed(PLAY))
    ours, probes = jb.learners.Hedge(GRAPH, eta=0.1), {"own": cells["probe"]}

    def figures():
        return [
            jb.rollout(KEY, ours, game, 1, probes=probes).probes["own"],
            np.ptp(GRAPH.unpack(jb.rollout(KEY, learner, game, 1).state)),
            np.ptp(GRAPH.unpack(jax.jit(lambda: jb.rollout(KEY, learner, game, 1))().state)),
        ]

    before = np.hstack(figures())
    exec("FACTOR = 3.0", cells)
    np.testing.assert_allclose(np.hstack(figures()) / before, 3, rtol=1e-5)


@pytest.mark.parametrize(
    ("first", "edit"), [("", "held = jax.lax.stop_gradient"), ("held = odd", "SLOPE = 0.0")]
)
def test_an_edit_that_changes_only_a_derivative_is_seen(first, edit, cells):
    @jax.grad
    def slope(worth):
        game = jb.games.Blotto(GRAPH, cells["Valued"](worth))
        return jb.expected_regret(KEY, jb.learners.Hedge(GRAPH, eta=0.1), game, 1, 1)

    exec(first, cells)
    assert slope(1.0) == pytest.approx(1 / 12)
    exec(edit, cells)
    assert slope(1.0) == 0


def test_code_that_was_not_edited_is_not_compiled_again(compilations):
    def figures(number):
        learner, game = jb.learners.Hedge(GRAPH, eta=number), Tolls(GRAPH, np.array(number))
        world = pickle.loads(pickle.dumps(jb.Environment(game, 5)))
        world.step(KEY, world.reset(KEY)[1], PLAY)
        jb.rollout(KEY, learner, game, 2, probes={"loss": lambda seen: seen.loss})
        jax.grad(lambda x: jb.expected_regret(KEY, learner, Tolls(GRAPH, x), 2, 2))(number)

    figures(0.5)
    compilations.clear()
    figures(0.7)
    assert not compilations


def test_only_a_users_code_is_traced_again_and_a_step_waits_for_a_reset(monkeypatch):
    learner, game = jb.prepare(graph=GRAPH, learner="hedge")
    own = jb.Environment(Tolls(GRAPH, np.array(1.0)), 5)
    state = own.reset(KEY)[1]
    own.step(KEY, state, PLAY)
    monkeypatch.setattr(edits, "_compiled_now", None)
    own.step(KEY, state, PLAY)
    jax.eval_shape(lambda: jb.rollout(KEY, learner, game, 2, probes="entropy"))
    jax.eval_shape(lambda: jb.expected_regret(KEY, learner, game, 2))
    jax.eval_shape(lambda: jb.Environment(game, 5).reset(KEY))


@pytest.mark.thorough
def test_the_code_of_old_edits_is_freed():
    def compiled_programs():
        gc.collect()
        return len(jax.extend.backend.get_backend().live_executables())

    scaled = edits.following_edits(lambda function, x: function(x))
    counts = []
    for start in (0, 100):
        for factor in range(start, start + edits._KEPT_PROGRAMS + 1):
            assert scaled(lambda x, factor=factor: factor * x, np.ones(())).item() == factor
        counts.append(compiled_programs())
    assert counts[1] <= counts[0]
