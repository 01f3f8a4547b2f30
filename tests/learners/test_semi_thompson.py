"""Thompson sampling from each entry's loss, against its formulas and on two arms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.learners import Feedback, Info, SemiThompson

ARMS = jb.dag([("s", "t"), ("s", "t")], source="s", sink="t")


class Failing(jb.games.Game):
    unit: jax.Array

    def init(self):
        return None

    def act(self, state, key):
        return self.unit * jax.random.bernoulli(key, jnp.array([0.1, 0.3])), None

    def update(self, state, memo, play):
        return state, Info()


def test_the_posterior_has_the_moments_of_the_losses_and_two_imagined_ones():
    learner, seen = SemiThompson(ARMS), [[0.2, 0.5, 0.1], [0.9]]
    state = learner.init()
    for play, losses in zip(np.eye(2, dtype=int), seen, strict=True):
        for loss in losses:
            state, _ = learner.update(state, None, Feedback(play, loss, play * loss))
    usual = np.mean([np.mean(losses) for losses in seen])
    for losses, mean, shape in zip(seen, *learner._posterior(state), strict=True):
        every = np.array([*losses, 0, 2 * usual])
        assert mean == pytest.approx(every.mean(), rel=1e-5)
        assert mean**2 / shape == pytest.approx(every.var() / (len(losses) + 1) / 2, rel=1e-5)


@pytest.mark.long_run
def test_no_trial_stays_on_the_worse_arm_whatever_the_unit():
    run = {"graph": ARMS, "learner": "semi-thompson", "rounds": 4_000, "trials": 8_192}
    plain, tiny = (jb.simulate(**run, game=Failing(ARMS, np.array(u))) for u in (1.0, 2.0**-30))
    assert plain.regret.max() < 400
    assert plain.regret.mean() < 10
    np.testing.assert_allclose(tiny.regret * 2**30, plain.regret)


def test_in_float32_a_tiny_unit_leaves_the_posterior_as_it_was():
    def shapes(unit):
        learner = SemiThompson(ARMS)
        state = learner.init()
        for loss in (0.2, 0.9):
            table = np.float32([loss * unit, 0])
            state, _ = learner.update(state, None, Feedback(np.array([1, 0]), table.sum(), table))
        return learner._posterior(state)[1]

    np.testing.assert_allclose(shapes(1e-25), shapes(1), rtol=1e-5)
