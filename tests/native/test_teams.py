"""The kernel's GPU form gives JAX's results, as host threads under ThreadSanitizer."""

import shutil
from functools import partial

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.native import build, calls
from jblotto.native.calls import Kernel, native_on
from jblotto.native.layout import MOST_MEMBERS, team_size
from jblotto.paths.shortest import longest_length
from tests.native import host_threads
from tests.native.operations import (
    GRAPHS,
    assert_same_round,
    compiled_round,
    inputs_for,
    one_round,
    tilted_by_every_edge,
)
from tests.trials.block import assert_same_trials, pair_of, played

pytestmark = pytest.mark.usefixtures("float64")

# The blocks below hold two or three trials, so the last is never full.
TRIALS = 5


@pytest.fixture(scope="module")
def program():
    return host_threads.built("host_threads")


@pytest.fixture
def blocks(program, monkeypatch):
    """Return a function that sets the shape of the blocks that stand in for a GPU's."""

    def shaped(members, teams, fast_share):
        stand_in = host_threads.in_place_of_ffi_call(program, teams, fast_share)
        monkeypatch.setattr(jax.ffi, "ffi_call", stand_in)
        monkeypatch.setattr(calls, "team_size", lambda graph: members or team_size(graph))

    with jax.default_device("cpu"):
        yield shaped


# The levels of "blotto" have four nodes. The scratch is all in shared memory, all in global memory,
# or split. No members means the usual team, and no teams the block that a T4 would get.
@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "dtype", "members", "teams", "fast_share"),
    [
        ("blotto", "float64", 3, 2, 1.0),
        ("blotto", "float32", 5, 3, 0.5),
        ("limited", "float64", None, 0, 0.0),
        ("dag", "float64", 2, 3, 0.0),
        ("dag", "float32", 1, 2, 0.7),
        ("wide", "float64", 3, 2, 0.3),
    ],
)
def test_every_operation_equals_its_definition(blocks, name, dtype, members, teams, fast_share):
    blocks(members, teams, fast_share)
    graph = GRAPHS[name]
    inputs = inputs_for(graph, TRIALS, dtype, explorations=TRIALS if name == "dag" else 1)
    native = jax.jit(partial(one_round, "cuda", graph))(**inputs)
    assert_same_round(native, compiled_round(None, graph, **inputs), dtype)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("learner", "graph", "dtype", "members", "teams", "fast_share"),
    [
        ("edge", "blotto", "float64", 3, 2, 0.6),
        ("edge", "dag", "float32", 2, 3, 1.0),
        ("pooled", "limited", "float64", 2, 3, 0.0),
        ("flow", "blotto", "float32", None, 0, 0.0),
        ("flow-p", "dag", "float64", 3, 2, 0.5),
        ("hedge", "dag", "float64", 3, 2, 0.4),
        ("semi-bandit", "blotto", "float64", 5, 2, 1.0),
    ],
)
def test_a_span_equals_its_rounds(blocks, learner, graph, dtype, members, teams, fast_share):
    blocks(members, teams, fast_share)
    play = partial(played, *pair_of(learner, graph), trials=TRIALS, stops=[1, 4], dtype=dtype)
    assert_same_trials(play(Kernel("cuda")), play(None), dtype)


@pytest.mark.thorough
def test_a_trial_that_fails_leaves_the_others_of_its_block_as_they_were(blocks):
    blocks(3, 3, 0.5)
    graph = GRAPHS["blotto"]
    inputs, play = inputs_for(graph, TRIALS, "float64"), jax.jit(partial(one_round, "cuda", graph))
    before = play(**inputs)
    inputs["weights"][..., 1] = np.nan
    after = play(**inputs)
    assert np.flatnonzero(after["failed"]).tolist() == [1]
    for what in after:
        np.testing.assert_array_equal(*(np.delete(each[what], 1, -1) for each in (before, after)))


@pytest.mark.thorough
def test_a_play_that_is_no_path_counts_as_its_first_exits(blocks):
    blocks(3, 2, 1.0)
    graph = GRAPHS["wide"]
    inputs = inputs_for(graph, TRIALS, "float64")
    np.testing.assert_array_equal(*jax.jit(partial(tilted_by_every_edge, "cuda", graph))(**inputs))


@pytest.mark.thorough
def test_the_sanitizer_reports_missing_barriers(blocks, monkeypatch):
    blocks(3, 2, 1.0)
    monkeypatch.setenv("WITHOUT_BARRIERS", "1")
    with native_on("cuda"), pytest.raises(Exception, match="data race"):
        longest_length(GRAPHS["blotto"], GRAPHS["blotto"].filled(1)).block_until_ready()


@pytest.mark.thorough
@pytest.mark.usefixtures("program")
def test_an_error_in_a_header_is_not_hidden_by_an_earlier_build(monkeypatch, tmp_path):
    monkeypatch.setattr(build, "SOURCES", shutil.copytree(build.SOURCES, tmp_path / "sources"))
    (build.SOURCES / "crew.h").write_text('#error edited\n#include "absent.h"\n')
    with pytest.raises(build.BuildError, match="#error edited"):
        host_threads.built("host_threads")


def test_a_team_has_a_member_for_each_node_of_a_usual_level_and_fits_a_block():
    sizes = [team_size(jb.blotto_graph(troops=each, battlefields=6)) for each in (3, 100, 300)]
    assert sizes == [4, 101, 151]
    assert 2 * 151 > 301 > MOST_MEMBERS
    assert team_size(jb.dag([(node, node + 1) for node in range(9)], 0, 9)) == 1
