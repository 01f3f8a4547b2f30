"""What a sweep or a run has done and has yet to do, and when that goes to any folder."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path

from jblotto.errors import InputError
from jblotto.execution.blocks import Block, TrialRange
from jblotto.execution.driver import Workers, play_jobs
from jblotto.execution.jobs import Job
from jblotto.execution.tallying import tallies_of
from jblotto.progress import progress_bar
from jblotto.results.datasets import note_float32_rounding, note_unbounded_probes
from jblotto.results.tally import Gathered, Tally
from jblotto.settings.run import Execution
from jblotto.store.checkpoints import read_checkpoints, write_checkpoint
from jblotto.store.folder import Folder

# Saving takes at most this share of the time, however slow the disk or large the state.
_MOST_TIME_SAVING = 0.1


class Ledger:
    """The trials of some cells, whether stored, unsaved, running or not begun.

    Opening it on a folder finds the stored trials, and the checkpoints that can go on. It raises
    `ChangedError` if a job would no longer play what its checkpoint holds. With no folder,
    finished trials stay in memory.
    """

    def __init__(
        self, jobs: Mapping[str, Job], folder: Folder | None = None, save_seconds: float = 5.0
    ) -> None:
        self.jobs, self.folder, self.save_seconds = jobs, folder, save_seconds
        self.pieces = folder.pieces(repair=True) if folder else defaultdict(list)
        self.finished = {
            cell: sum(piece.end - piece.first for piece in self.pieces[cell]) for cell in jobs
        }
        self.unsaved: dict[str, Gathered] = defaultdict(lambda: Gathered(from_the_start=not folder))
        self.running: dict[tuple[TrialRange, ...], Block] = {}
        self.checkpoints: dict[tuple[TrialRange, ...], Path] = {}
        self._taken = {
            cell: [(piece.first, piece.end) for piece in self.pieces[cell]] for cell in jobs
        }
        self._next_save = time.monotonic() + save_seconds

        self._resume_checkpoints()
        for cell in jobs:
            self._close_if_finished(cell)
        self._all_rounds = sum(job.trials * job.rounds for job in jobs.values())
        self._finished_rounds = sum(
            self.finished[cell] * job.rounds for cell, job in self.jobs.items()
        )

    def _resume_checkpoints(self) -> None:
        """Take up the checkpoints, the furthest first, and remove any whose trials are taken."""
        stored = read_checkpoints(self.folder, self.jobs) if self.folder else ()
        for path, block in sorted(stored, key=lambda found: -found[1].progress.done):
            if any(
                first < end and start < first + trials
                for cell, first, trials in block.ranges
                for start, end in self._taken[cell]
            ):
                path.unlink()
                continue
            self.running[block.ranges] = block
            self.checkpoints[block.ranges] = path
            for cell, first, trials in block.ranges:
                self._taken[cell].append((first, first + trials))

    def not_begun(self) -> Iterator[TrialRange]:
        """Yield the trials that had neither a result nor a checkpoint at the opening."""
        for cell, taken in self._taken.items():
            start = 0
            for first, end in [*sorted(taken), (self.jobs[cell].trials, 0)]:
                if first > start:
                    yield TrialRange(cell, start, first - start)
                start = end

    @property
    def share_done(self) -> float:
        """The share of all rounds of all trials that has been played."""
        running = sum(block.progress.done * block.trials for block in self.running.values())
        return (self._finished_rounds + running) / self._all_rounds

    def play(
        self, cluster: Workers | None, how: Execution, title: str, progress: bool | None
    ) -> None:
        """Play all that is left, on a cluster or here. Whatever ends it, the work is saved."""
        turns = play_jobs(self.jobs, self.not_begun(), how, list(self.running.values()), cluster)
        with progress_bar(title, show=progress) as report, closing(turns):
            try:
                for block in turns:
                    self.record(block)
                    report(self.share_done)
            except BaseException:
                with suppress(InputError):  # A full disk must not hide the first error.
                    self.save()
                raise
        self.save()

    def record(self, block: Block) -> None:
        """Take in a block after one of its turns."""
        self.running[block.ranges] = block
        if block.finished:
            del self.running[block.ranges]
            self._finished_rounds += block.trials * block.rounds
            for cell, tally in tallies_of(block, self.jobs):
                self.unsaved[cell].add(tally)
                self.finished[cell] += tally.trials
                self._close_if_finished(cell)
        if time.monotonic() >= self._next_save:
            self.save()

    def tally_of(self, cell: str) -> Tally:
        """Return all the trials of a finished cell."""
        parts = Gathered(from_the_start=False)
        unsaved = self.unsaved[cell].runs() if cell in self.unsaved else ()
        for tally in chain(unsaved, (piece.tally() for piece in self.pieces[cell])):
            parts.add(tally)
        (whole,) = parts.runs()
        return whole

    def _close_if_finished(self, cell: str) -> None:
        """Merge a finished cell's trials, and replace its pieces by one file."""
        parts = self.pieces[cell]
        is_one_file = len(parts) == 1 and cell not in self.unsaved
        if self.finished[cell] < self.jobs[cell].trials or is_one_file:
            return
        whole = self.tally_of(cell)
        note_float32_rounding(whole, self.jobs[cell].metadata)
        note_unbounded_probes(whole, self.jobs[cell].metadata)
        if self.folder is None:
            del self.unsaved[cell]
            self.unsaved[cell].add(whole)
            return
        self.pieces[cell] = [self.folder.write_piece(cell, whole, self.jobs[cell].metadata)]
        self.unsaved.pop(cell, None)
        for piece in parts:
            piece.path.unlink(missing_ok=True)

    def save(self) -> None:
        """Store the finished trials and the running blocks, then drop older checkpoints."""
        if self.folder is None:
            return
        began = time.monotonic()
        for cell in list(self.unsaved):
            for tally in self.unsaved.pop(cell).runs():
                self.pieces[cell].append(
                    self.folder.write_piece(cell, tally, self.jobs[cell].metadata)
                )
        older = set(self.checkpoints.values())
        self.checkpoints = {
            ranges: write_checkpoint(self.folder, block, self.jobs)
            for ranges, block in self.running.items()
        }
        for path in older - set(self.checkpoints.values()):
            path.unlink(missing_ok=True)
        ended = time.monotonic()
        self._next_save = ended + max(self.save_seconds, (ended - began) / _MOST_TIME_SAVING)
