"""How a block's rounds and its probes' readings are cut up."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from jblotto.execution import program
from jblotto.execution.blocks import TrialRange
from jblotto.execution.driver import play_jobs
from jblotto.execution.jobs import make_job
from jblotto.execution.planning import make_block
from jblotto.settings.run import Execution
from jblotto.trials import skeleton as skeletons
from jblotto.trials.loops import over_rounds
from jblotto.trials.probes import Probe
from jblotto.trials.stages import read_probes, rebuilt, start_trials

GAME = {"troops": 3, "battlefields": 4, "learner": "hedge"}


def test_strides_play_every_round_of_any_range_once_and_in_order():
    def note(number, state):
        count, numbers = state
        return count + 1, numbers.at[count].set(number)

    loop = jax.jit(lambda *ends: over_rounds(*ends, note, (0, jnp.zeros(20, int)), stride=4))
    for first, last in zip(*np.triu_indices(20), strict=True):
        count, numbers = jax.device_get(loop(first, last))
        assert numbers[:count].tolist() == list(range(first, last))


@pytest.mark.slow
def test_a_turn_ends_between_two_strides(own_programs, monkeypatch):
    monkeypatch.setattr(program, "stride_on", lambda _: 16)
    job = make_job(*jb.prepare(**GAME), rounds=10**9, trials=8, seed=0, dtype="float64")
    turns = play_jobs({"run": job}, [TrialRange("run", 0, 8)], Execution())
    assert next(turns).progress.done % 16 == 0
    turns.close()


def with_a_large_temporary(round):
    """It makes a matrix of about 1,000 × 1,000, which XLA cannot fuse away."""
    weights = round.learner.log_weights(round.state) + round.loss + round.learner.eta
    column = jnp.resize(weights, 1_000)
    return jnp.sort(jnp.outer(column, column))[:2, 500]


def first_readings(skeleton, lanes):
    carry = rebuilt(skeleton, lanes, start_trials(skeleton, lanes))
    return read_probes(skeleton, lanes, carry, lanes.grid[0])


def readings_of(trials):
    probe = Probe("large", (2,), with_a_large_temporary)
    players = jb.prepare(**GAME)
    job = make_job(*players, rounds=9, trials=trials, seed=0, dtype="float32", probes=(probe,))
    lanes = make_block({"run": job}, [TrialRange("run", 0, trials)], trials).lanes
    lanes = lanes._replace(per_trial=[each + np.arange(trials) for each in lanes.per_trial])
    return jax.jit(partial(first_readings, job.program.skeleton)), lanes


@pytest.mark.slow
def test_a_probes_temporaries_do_not_grow_with_the_block():
    read, lanes = readings_of(1_024)
    taken = read.lower(lanes).compile().memory_analysis().temp_size_in_bytes
    assert 4 * 1_000**2 < taken < 4 * skeletons._MOST_NUMBERS_IN_A_GROUP  # All at once take 4 GB.


@pytest.mark.slow
def test_probes_read_in_groups_equal_those_read_together(monkeypatch):
    read, lanes = readings_of(3)
    together = read(lanes)["large"]
    assert len(np.unique(together[0])) == 3
    monkeypatch.setattr(
        skeletons, "_numbers_made", lambda _: 3 * skeletons._MOST_NUMBERS_IN_A_GROUP // 2
    )
    np.testing.assert_allclose(readings_of(3)[0](lanes)["large"], together, rtol=1e-6)
