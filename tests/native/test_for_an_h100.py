"""What `simulate` would ask of an H100, as XLA compiles it. `make test-h100` runs these."""

import re
from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jblotto as jb
from experiments.census import (
    STRIDE,
    census_of,
    compiled_for_an_h100,
    job_of,
    on_an_h100,
)
from jblotto.execution.compiler import Executable
from jblotto.trials.probes import Probe
from jblotto.trials.readings import functions_of

pytestmark = [
    pytest.mark.long_run,
    pytest.mark.skipif(
        not find_spec("jax_cuda13_plugin"), reason="needs JAX's CUDA plugin; run `make test-h100`"
    ),
]

T4_BYTES = 12 * 2**30  # What JAX takes of the smallest card.


@pytest.mark.parametrize(
    ("size", "adversary", "probe"),
    [
        ((3, 6), "uniform", None),
        ((100, 10), "uniform", None),
        ((10, 20), "best-response", None),
        ((10, 20), "uniform", "smallest_eigenvalue"),
    ],
)
def test_the_two_blocks_under_way_fit_in_a_small_cards_memory(size, adversary, probe):
    functions = functions_of({probe: None} if probe else {})
    probes = tuple(Probe(name, (), function, True) for name, function in functions.items())
    job = job_of(size, adversary=adversary, trials=10**6, probes=probes)
    used = compiled_for_an_h100(job, T4_BYTES).memory_analysis()
    # Each block's state has a copy, which a checkpoint may be reading.
    assert 2 * (2 * used.argument_size_in_bytes + used.temp_size_in_bytes) < T4_BYTES


@pytest.mark.parametrize(("learner", "kernels"), [("edge", "native"), ("flow", "jax")])
def test_the_host_does_not_wait_within_a_stride_of_rounds(learner, kernels):
    stride = census_of(job_of((3, 6), learner, "best-response", kernels=kernels), STRIDE)
    assert stride.launches
    assert not stride.open_loops


def test_a_scatter_of_floats_adds_in_a_fixed_order():
    def scatters(platform):
        add = jax.jit(lambda at, terms: jnp.zeros((8, 64)).at[at].add(terms))
        shapes = on_an_h100((np.zeros(32, np.int32), np.zeros((32, 64), np.float32)))
        text = Executable(add, platform, ()).compiled_for(*shapes).as_text()
        return re.findall(r" scatter\(.*", text)

    assert all("unique_indices=true" in each for each in scatters("gpu"))
    assert any("unique_indices=true" not in each for each in scatters("another"))


def test_a_span_waits_only_at_the_curves_points():
    assert len(census_of(job_of((3, 6)), None).open_loops) == 1


def test_a_game_that_keeps_a_state_makes_its_tables_in_strides():
    job = job_of((3, 6), adversary=jb.games.Replay(np.eye(6, dtype=int), in_order=True))
    assert job.program.has_spans(job.scalars, job.shared)
    assert not census_of(job, STRIDE).open_loops


def test_a_batch_waits_only_for_its_spans_and_its_update_and_sorts_nothing():
    job = job_of((3, 6), update_every="auto", trials=64)
    assert len(census_of(job, None).open_loops) == 2
    assert " sort(" not in compiled_for_an_h100(job).as_text()
