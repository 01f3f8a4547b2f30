"""A job: a learner and a game, with all else that decides their trials.

Every way of running trials ends at `make_job`, whether it began with flags, a study or objects.
"""

import hashlib
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jblotto.execution.program import Program, program_of
from jblotto.execution.traces import stored_trace, traces_of
from jblotto.games.base import Game
from jblotto.games.comparators import require_comparator
from jblotto.learners.base import Learner
from jblotto.learners.batched import Batched
from jblotto.native.layout import battlefields_of
from jblotto.results.rounds import padded_curve_rounds
from jblotto.tracing.authors import is_all_built_in
from jblotto.tracing.compiled_code import make_room
from jblotto.trials.float32 import require_fit_for_float32
from jblotto.trials.probes import Probe
from jblotto.trials.skeleton import take_apart
from jblotto.trials.trial import require_compatible


class Curves(NamedTuple):
    """Where a job's curves are kept, and what the host needs of them besides their moments."""

    rounds: Any = None  # As the setting `curve_rounds` gives them.
    of_each_trial: bool = False
    as_counts: bool = False


@dataclass(frozen=True, eq=False)
class Job:
    """Trials that are ready to run. `make_job` makes one."""

    learner: Learner
    game: Game
    rounds: int
    trials: int
    seed: int
    program: Program
    scalars: list[np.ndarray]  # The learner's and the game's, in the job's precision.
    shared: list[np.ndarray]  # All their other arrays.
    curves: Curves
    traces: dict[str, str] = field(default_factory=dict)  # Of each part that holds a user's code.
    metadata: Any = None  # The `RunMetadata` of its result, if it is to have one.

    @cached_property
    def grid(self) -> np.ndarray:
        """The curve's rounds, as the lanes hold them."""
        return padded_curve_rounds(self.rounds, self.curves.rounds)

    @property
    def curve_numbers(self) -> int:
        """The size of one trial's curves."""
        probes = sum(math.prod(probe.shape) for probe in self.program.skeleton.probes)
        return len(self.grid) * (1 + battlefields_of(self.game.graph) + probes)

    @cached_property
    def shapes(self) -> Any:
        """The shape and the dtype of each array."""
        return tuple((each.shape, each.dtype) for each in (*self.scalars, *self.shared, self.grid))

    @property
    def compilation(self) -> Any:
        """What the jobs that share one compilation have in common."""
        return self.program, self.shapes

    @cached_property
    def batch_at_once(self) -> int:
        """The rounds of a batch, if they are played at once, and otherwise 0."""
        learner, trial = self.learner, (self.scalars, self.shared)
        if isinstance(learner, Batched) and self.program.has_shortcut(*trial):
            return min(learner.update_every, self.rounds)
        return 0

    @cached_property
    def stored_trace(self) -> str | None:
        """What its stored trials record of a user's code, or None if it holds none."""
        return (
            stored_trace(self.traces.values(), self.scalars + self.shared) if self.traces else None
        )

    @cached_property
    def company(self) -> Any:
        """What the jobs that can share a block have in common."""
        digest = hashlib.sha256()
        for array in (*self.shared, self.grid):
            digest.update(np.ascontiguousarray(array).view(np.uint8).data)
        return self.compilation, self.rounds, digest.digest()


def make_job(
    learner: Learner,
    game: Game,
    *,
    rounds: int,
    trials: int,
    seed: int,
    dtype: str,
    kernels: str = "auto",
    counts_switches: bool = False,
    curves: Curves = Curves(),  # noqa: B008
    probes: tuple[Probe, ...] = (),
    traces: dict[Any, Any] | None = None,
) -> Job:
    """Return the trials of a learner in a game, or refuse a pair whose numbers would be wrong.

    Trial i has the key `fold_in(key(seed), i)`, and `dtype` is "float64" or "float32". A user's
    code is traced for each job, unless the jobs are made together and share a dict of `traces`.
    """
    make_room()  # A study compiles while it builds each cell's game and design.
    require_compatible(learner, game)
    require_comparator(game)
    if dtype != "float64":
        require_fit_for_float32(learner, game, rounds, trials)
    skeleton, scalars, shared = take_apart(learner, game, dtype)
    skeleton = skeleton._replace(counts_switches=counts_switches, probes=probes)
    program = program_of(skeleton, dtype, kernels)
    job = Job(learner, game, rounds, trials, seed, program, scalars, shared, curves)
    if is_all_built_in(skeleton.pair) and all(probe.is_built_in for probe in probes):
        return job
    traces = {} if traces is None else traces
    traced = job.compilation, *(id(probe.function) for probe in probes)
    if traced not in traces:
        with program.scope(in_jax=True):
            traces[traced] = traces_of(skeleton, scalars, shared)
    program = program_of(skeleton, dtype, kernels, str(traces[traced]))
    return replace(job, program=program, traces=traces[traced])
