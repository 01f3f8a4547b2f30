"""Whether a learner's proved bound holds in a run's game, and what it limits there."""

from jblotto.execution.jobs import Job
from jblotto.games.base import Game, has_context, is_additive
from jblotto.games.blotto import has_our_tables
from jblotto.games.comparators import has_own_comparator
from jblotto.learners.batched import Batched
from jblotto.learners.paced import Paced
from jblotto.settings.records import LearnerRecord
from jblotto.tracing.authors import is_built_in


def name_of_bound(record: LearnerRecord, job: Job) -> str | None:
    """Return what a result calls a named learner's bound in a job, or None if it is not proved."""
    game = job.game
    if has_context(game):
        return None
    if isinstance(job.learner, Batched) and (
        not record.bounds_batches or job.program.reacts(job.scalars, job.shared)
    ):
        return None
    # Only a learner who paces herself can keep up with a budget's benchmark.
    if isinstance(job.learner, Paced):
        return "bound" if has_our_tables(game) else None
    if record.bound is None or not is_additive(game) or _has_a_users_comparator(game):
        return None
    if record.bound == "built-in games" and not has_our_tables(game):
        return None
    if record.bounds_any_opponent or not job.program.reacts(job.scalars, job.shared):
        return "bound"
    return "pseudo_regret_bound"


def _has_a_users_comparator(game: Game) -> bool:
    """Return whether regret is measured against something that need not be the best fixed play."""
    return has_own_comparator(game) and not is_built_in(game, "comparator")
