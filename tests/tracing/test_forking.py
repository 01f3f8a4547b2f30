import subprocess
import sys

import pytest

SCRIPT = """
import jax, multiprocessing, jblotto as jb

def regret(seed):
    return jb.simulate(troops=1, battlefields=2, learner="hedge", rounds=5, seed=seed).regret_mean

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(regret, [0]).get(timeout=100)

jb.prepare(troops=1, battlefields=2, learner="hedge")
before_jax_started = in_a_fork()
jax.numpy.zeros(2)
try:
    in_a_fork()
except jb.InputError as error:
    print(error)
assert regret(0) == before_jax_started
"""


@pytest.mark.thorough
@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not fork by default")
def test_a_fork_works_before_jax_has_started_and_names_spawn_after():
    assert "get_context('spawn')" in subprocess.check_output(
        [sys.executable, "-c", SCRIPT], text=True
    )
