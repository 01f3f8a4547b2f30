"""The simulator under the compiler's settings that users have, which the other tests change."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import jblotto as jb

GAME = {"troops": 2, "battlefields": 4, "rounds": 500, "trials": 3, "seed": 1}
RUNS = [
    GAME | {"learner": "edge", "adversary": "uniform", "probes": ["entropy"]},
    GAME | {"learner": "flow", "adversary": "best-response", "kernels": "jax"},
    GAME | {"learner": "ftrl", "adversary": "extreme-strong"},
]
SCRIPT = """
import json, sys, jax, jblotto as jb
assert not jax.config.read("jax_disable_most_optimizations")
print(json.dumps([jb.simulate(**run).regret.values.tolist() for run in json.loads(sys.argv[1])]))
"""


@pytest.mark.thorough
def test_a_users_process_plays_the_same_trials_as_the_suite():
    changed = ("XLA_", "JAX_", "JBLOTTO_THREADS", "OPENBLAS_")
    plain = {name: value for name, value in os.environ.items() if not name.startswith(changed)}
    command = [sys.executable, "-W", "error::DeprecationWarning", "-c", SCRIPT, json.dumps(RUNS)]
    theirs = json.loads(subprocess.check_output(command, env=plain))
    np.testing.assert_allclose(theirs, [jb.simulate(**run).regret for run in RUNS], rtol=1e-9)
