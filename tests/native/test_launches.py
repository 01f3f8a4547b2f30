"""`gpu.h` launches only what real cards allow, as a stub of CUDA's runtime sees it."""

import itertools
import subprocess
from functools import partial

import jax
import numpy as np
import pytest

import jblotto as jb
from jblotto.native.layout import MOST_MEMBERS
from jblotto.paths import native_check
from jblotto.trials import span_check
from tests.native import host_threads

pytestmark = pytest.mark.thorough

KIB = 1_024
# The processors, and the shared memory of one, and the most that a block may opt in to.
CARDS = {
    "V100": (80, 96 * KIB, 96 * KIB),
    "T4": (40, 64 * KIB, 64 * KIB),
    "A100": (108, 164 * KIB, 163 * KIB),
    "4090": (128, 100 * KIB, 99 * KIB),
    "H100": (132, 228 * KIB, 227 * KIB),
}
WITHOUT_OPTING_IN = 48 * KIB


def launched(card, calls, *more):
    """Return the blocks, threads, shared bytes and fast rows of each call, or raise the refusal."""
    ended = subprocess.run(
        [host_threads.built("launches"), *map(str, CARDS[card]), *more],
        input="\n".join(" ".join(map(str, call)) for call in calls),
        capture_output=True,
        text=True,
        check=False,
    )
    if ended.returncode:
        raise RuntimeError(ended.stderr)
    return np.array(ended.stdout.split(), int).reshape(len(calls), 4).T


@pytest.mark.parametrize("card", CARDS)
def test_every_block_fits_the_card_and_every_trial_has_a_team(card):
    counts, scratch = [1, 2, 45, 263, 4_097, 131_072, 2**31 - 1], [0, 1, 700, 6_000, 10**5, 10**8]
    calls = list(itertools.product(counts, range(1, MOST_MEMBERS + 1), scratch, [4, 8]))
    trials, members, rows, size = np.array(calls).T
    blocks, threads, shared, fast_rows = launched(card, calls)
    teams, spare = np.divmod(threads, members)
    assert not spare.any()
    np.testing.assert_array_equal(blocks, np.ceil(trials / teams))
    assert ((fast_rows >= 0) & (fast_rows <= rows)).all()
    # Each member has two rows for the team's sums, before the fast rows.
    np.testing.assert_array_equal(shared, teams * (2 * members + fast_rows) * size)
    assert WITHOUT_OPTING_IN < shared.max() <= CARDS[card][2]


def test_a_team_too_large_and_memory_that_was_not_opted_in_to_are_refused():
    with pytest.raises(RuntimeError, match="a team has 1 to 256 threads"):
        launched("T4", [(8, MOST_MEMBERS + 1, 100, 8)])
    with pytest.raises(RuntimeError, match="too much shared memory"):
        launched("T4", [(8, 4, 10**5, 8)], "without opting in")


@pytest.mark.parametrize(
    ("check", "operations"),
    [
        (native_check.check_operations, {"tilt_exactly", "tilt_pooled"}),
        # Of all spans, this one has the least scratch.
        (partial(span_check.check_spans, jb.learners.Flow, "float32"), {"flow"}),
    ],
    ids=["operations", "span"],
)
def test_a_first_check_opts_in_and_uses_global_scratch_on_every_card(
    check, operations, monkeypatch
):
    calls = {}

    def ffi_call(target, results, **_):
        def call(*arguments, operation, sizes, **_):
            (trials, _, _, members, *_), scratch = sizes, results[-1]
            calls[operation, scratch.dtype] = trials, members, len(scratch), scratch.dtype.itemsize
            return [jax.numpy.zeros(each.shape, each.dtype) for each in results]

        return call

    monkeypatch.setattr(jax.ffi, "ffi_call", ffi_call)
    for module in (native_check, span_check):
        monkeypatch.setattr(module, "first_difference", lambda *_: None)
    check("cuda", jax.devices("cpu")[0])
    native_check._every_operation.clear_cache()
    largest = [call for (operation, _), call in calls.items() if operation in operations]
    _, members, rows, _ = np.array(largest).T
    for card in CARDS:
        _, threads, shared, fast_rows = launched(card, largest)
        assert (shared > WITHOUT_OPTING_IN).all()
        assert (fast_rows < rows).all()
        assert (threads > members).all()  # Several teams lie side by side in both memories.
