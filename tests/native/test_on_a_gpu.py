"""What only a real GPU can show."""

import numpy as np
import pytest

import jblotto as jb
from jblotto.execution.devices import has_platform
from tests.enumeration import SMALL_GRAPHS
from tests.trials.block import LEARNERS

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not has_platform("cuda"), reason="needs a GPU")]

BLOTTO = {"troops": 40, "battlefields": 4, "exploration": "uniform", "eta": 1e-5, "gamma": 0.2}
ROUTES = {"graph": SMALL_GRAPHS["dag"], "losses": np.random.default_rng(0).uniform(size=(9, 23))}


@pytest.mark.parametrize(
    "settings",
    [
        *({"troops": 3, "battlefields": 4, "learner": name} for name in [*LEARNERS, "ftrl"]),
        BLOTTO,
        BLOTTO | {"adversary": "best-response"},
        ROUTES,
    ],
)
def test_a_gpu_plays_the_trials_of_the_cores(settings):
    settings = settings | {"rounds": 700, "trials": 45, "kernels": "native"}
    cores, gpu = (jb.simulate(**settings, device=device) for device in ("cpu", "gpu"))
    assert (gpu.attrs["device"], gpu.attrs["kernels"]) == ("gpu", "native")
    assert gpu.attrs["team"]
    np.testing.assert_allclose(gpu.regret, cores.regret, rtol=1e-9)
