"""Whether a job would play the trials that were stored: by what they recorded, or by a replay.

Every cell is checked by its `parameters`, and one with a user's code by its trace. After an
upgrade, or with a host callback, such a cell plays 16 trials again to the end, or all if it has a
user's probe. Any other cell of another release that gains trials or holds objects plays its trials
again, to the last point of its curve within 1,000 rounds, or else to the first.
"""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jblotto import __version__
from jblotto.execution.blocks import TrialRange
from jblotto.execution.driver import play_jobs
from jblotto.execution.jobs import Curves, Job
from jblotto.execution.placing import as_recorded
from jblotto.execution.program import program_of
from jblotto.execution.tallying import tallies_of
from jblotto.results.datasets import TOLERANCES
from jblotto.results.rounds import rounds_of_curves
from jblotto.results.software import is_same_code
from jblotto.results.tally import Tally, merged
from jblotto.settings.run import Execution
from jblotto.store.folder import Piece

_REPLAYED_TRIALS = 16
_STEADY_ROUNDS = 1_000  # Rounding has not yet parted two plays of a trial after so few.


class ChangedError(Exception):
    """A cell has stored work that its job would no longer do. The message says what has changed."""

    def __init__(self, cell: str, change: str) -> None:
        super().__init__(change)
        self.cell = cell


def require_unchanged(
    cell: str, job: Job, trace: str | None, parameters: Mapping[str, Any]
) -> bool:
    """Refuse a job whose parameters or code differ from the stored. Return whether that is sure."""
    for name, then in parameters.items():
        if not math.isclose(now := job.metadata.parameters.get(name, then), then, rel_tol=1e-4):
            raise ChangedError(cell, f"its {name} was {then:g}, and would now be {now:g}")
    if (is_same := is_same_code(trace, job.metadata.trace)) is False:
        raise ChangedError(cell, "your code, or a library that it calls, has changed since then")
    return bool(is_same)


def require_same_trials(cell: str, job: Job, pieces: Sequence[Piece]) -> None:
    """Refuse a job that would not play a cell's stored trials."""
    gains_trials = sum(piece.end - piece.first for piece in pieces) < job.trials
    stored = [(piece, piece.attributes()) for piece in pieces]
    by_software = {
        (attrs["jblotto_version"], attrs.get("trace")): (p, attrs) for p, attrs in stored
    }
    for (version, trace), (piece, attrs) in by_software.items():
        if not require_unchanged(cell, job, trace, json.loads(attrs["parameters"])):
            rounds, cause = job.rounds, "your code, or jblotto, has changed since then"
        elif __version__ not in version.split(", ") and (
            gains_trials or "objects" in job.metadata.settings
        ):
            points = rounds_of_curves(job.metadata.settings)
            rounds = int(points[points <= _STEADY_ROUNDS].max(initial=points[0]))
            cause = f"the learner or the game has changed since jblotto {version} played them"
        else:
            continue
        if not _plays_the_same(cell, job, piece.tally(), attrs, rounds):
            raise ChangedError(cell, f"its trials do not come again, so {cause}")


def _plays_the_same(cell: str, job: Job, stored: Tally, attrs: Any, rounds: int) -> bool:
    """Play some stored trials up to one of the curve's rounds, and compare."""
    program, is_whole = job.program, rounds == job.rounds
    # A curve is a mean over all the trials, and is the only record of a probe or of an early round.
    by_curves = not is_whole or not all(probe.is_built_in for probe in program.skeleton.probes)
    count = stored.trials if by_curves else min(stored.trials, _REPLAYED_TRIALS)
    point = int(np.searchsorted(rounds_of_curves(job.metadata.settings), rounds))
    with as_recorded(attrs) as kernels:
        program = program_of(program.skeleton, program.dtype, kernels, program.trace)
        curves = job.curves if is_whole else Curves([rounds], *job.curves[1:])
        jobs = {
            cell: replace(job, program=program, rounds=rounds, trials=stored.trials, curves=curves)
        }
        turns = play_jobs(jobs, [TrialRange(cell, stored.first, count)], Execution())
        parts = [tally for block in turns if block.finished for _, tally in tallies_of(block, jobs)]
    again, pairs = merged(sorted(parts, key=lambda tally: tally.first)), []
    if is_whole:
        names = stored.figures.keys() & again.figures.keys() - {"solver_steps"}
        pairs += [(stored.figures[name][:count], again.figures[name]) for name in names]
    if by_curves:
        probes = stored.probes.keys() & again.probes.keys()
        curves_of = [
            [each.regret, *map(each.probes.__getitem__, probes)] for each in (stored, again)
        ]
        kept = slice(None) if is_whole else [point]
        pairs += [(then.mean[kept], now.mean) for then, now in zip(*curves_of, strict=True)]
    tolerance = TOLERANCES[program.dtype]
    return all(
        then.shape == now.shape
        and np.allclose(now, then, tolerance, tolerance * job.metadata.unit, equal_nan=True)
        for then, now in pairs
    )
