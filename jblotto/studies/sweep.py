"""Run a study into a folder, or go on with it."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Literal

from jblotto.api.designs import DesignStore, finished
from jblotto.api.inputs import InputReader
from jblotto.api.plan import RunPlan, plan_run
from jblotto.api.plugins import Plugins, catalogue_with
from jblotto.errors import HorizonError, InputError, SolverError, note
from jblotto.execution.blocks import TrialError
from jblotto.execution.devices import device_scope, local_mode
from jblotto.execution.jobs import Job
from jblotto.files.disk import PathLike
from jblotto.files.locks import locked
from jblotto.files.studies import read_study
from jblotto.files.tunings import with_saved_tuning
from jblotto.native.library import chosen_mode
from jblotto.results.software import is_same_code
from jblotto.settings.description import RunDescription
from jblotto.settings.keywords import with_checked_keywords
from jblotto.settings.study import SweepExecution, cells_of, device_of
from jblotto.store.folder import Folder
from jblotto.store.ledger import Ledger
from jblotto.store.manifest import FAILED, Entry, StoredCells, cell_names, hashes_in
from jblotto.store.replay import ChangedError
from jblotto.studies.cells import Cell, load_study
from jblotto.studies.cluster import cluster_workers, connected
from jblotto.studies.gpus import off_the_gpus
from jblotto.tracing.forking import uses_jax


@with_checked_keywords
@uses_jax
def sweep(
    study: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    plugin: Plugins = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
    save_seconds: float = 5.0,
    kernels: Literal["auto", "native", "jax"] | None = None,
    device: Literal["auto", "cpu", "gpu"] | None = None,
    block_size: int | None = None,
    chunk_rounds: int | None = None,
) -> list[Cell]:
    """Run every cell of a study. Trials that are already in its folder are not computed again.

    The work runs on this machine's devices, unless you give one of `workers`, `scheduler` and
    `client`. Your own classes are sent to Dask's workers, which need none of your files.

    Args:
        study: A TOML file, or a dict of the same form. It holds the settings that all cells
            share, a `grid` with a list of values for each axis, and any list of `cases`. A dict
            takes objects wherever `simulate` does.
        out: The study's folder.
        plugin: Files, modules or classes whose names the study uses, as in `simulate`.
        workers: The number of Dask processes to start on this machine.
        scheduler: The address of a Dask scheduler to join.
        client: A Dask client to use.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.
        save_seconds: The time between checkpoints.
        kernels: The choice of kernels, as in `simulate`. It is no part of a cell's identity.
        device: Where to play, as in `simulate`. It is no part of a cell's identity either. The
            default is the study's own key `device`, or else "auto".
        block_size: The number of trials in one block, as in `simulate`.
        chunk_rounds: The number of rounds in one call to a device, as in `simulate`.

    Returns:
        The cells, as `load_study` gives them. They are each case at each point of the grid, with
        the last axis changing fastest.

    >>> study = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> study["grid"] = {"eta": [0.01, 0.1]}
    >>> [(cell.settings["eta"], cell.status) for cell in sweep(study, "study")]
    [(0.01, 'finished'), (0.1, 'finished')]
    """
    keywords = dict(locals())
    how = SweepExecution.checked(**{key: keywords[key] for key in SweepExecution.model_fields})
    clusters = sum(choice is not None for choice in (workers, scheduler, client))
    if clusters > 1:
        raise InputError("`workers`, `scheduler` and a client each choose a cluster; give only one")
    base = Path() if isinstance(study, Mapping) else Path(study).parent
    content = study if isinstance(study, Mapping) else read_study(study)
    where = how.device or device_of(content)
    folder = Folder(out)
    with ExitStack() as stack:
        stack.enter_context(off_the_gpus() if clusters else device_scope(where))
        mode = chosen_mode(kernels) if clusters else local_mode(kernels)
        runs = cells_of(content, catalogue_with(plugin), partial(with_saved_tuning, base=base))
        plans = _plan_cells(runs, InputReader(base), mode)
        if how.scheduler is not None:
            client = stack.enter_context(connected(None, how.scheduler))
        folder.create()
        stack.enter_context(locked(folder.lock, folder.root))
        ledger, entries = _open(folder, plans, how.save_seconds, progress)
        if ledger.jobs and ledger.share_done < 1:
            if how.workers is not None:
                client = stack.enter_context(connected(how.workers, None))
            cluster = None
            if client is not None:
                cluster = stack.enter_context(cluster_workers(client, where))
            try:
                ledger.play(cluster, how, f"{len(ledger.jobs):,} cells", progress)
            except TrialError as error:
                raise _mark_failed(error, folder, entries) from None
        return load_study(folder.root)


def _plan_cells(runs: list[RunDescription], reader: InputReader, kernels: str) -> list[RunPlan]:
    """Check every cell before any work is done."""
    plans, designs = [], DesignStore()
    alike: dict[str, list[RunPlan]] = defaultdict(list)
    for number, run in enumerate(runs):
        try:
            plans.append(plan := plan_run(run, reader, kernels))
            twins = alike[repr([run.as_given() | {"trials": 0}, hashes_in(plan.entry, "data")])]
            twins.append(plan)
            if len(twins) > 1 and not _differ_in_code(twins, designs):
                raise InputError(
                    "another cell has the same settings, or differs only in its trials; drop one"
                )
        except InputError as error:
            name = cell_names([each.as_given() for each in runs])[number]
            which = f"the cell with {name}" if name else f"cell {number + 1}"
            raise type(error)(f"in {which}: {error}" if len(runs) > 1 else str(error)) from None
    return plans


def _differ_in_code(twins: list[RunPlan], designs: DesignStore) -> bool:
    """Return whether cells that record the same may all differ, by their traces."""
    if "objects" not in twins[0].entry["settings"]:
        return False
    *others, last = (finished(twin.job, designs).metadata.trace for twin in twins)
    return not any(is_same_code(other, last) for other in others)


def _open(
    folder: Folder, plans: list[RunPlan], save_seconds: float, progress: bool | None
) -> tuple[Ledger, list[Entry]]:
    """Set up the cells, find their stored work, and only then rewrite the manifest."""
    entries, stored = [plan.entry for plan in plans], StoredCells(folder)
    stored.matches_among(entries)  # This refuses another study before any search for a design.
    if not stored.entries:
        stored.name(entries, [None] * len(entries))
        folder.write_cells(entries)
    designs, jobs = DesignStore(folder.designs, progress), list[Job | None]()
    for plan, name in zip(plans, cell_names([entry["settings"] for entry in entries]), strict=True):
        try:
            jobs.append(finished(plan.job, designs))
        except HorizonError as error:
            jobs.append(None)
            plan.entry["skipped"] = str(error)
            note("skipped the cell%s: %s", f" with {name}" if name else "", error)
    try:
        stored.name(entries, jobs)
        by_id = {entry["id"]: job for entry, job in zip(entries, jobs, strict=True) if job}
        ledger = Ledger(by_id, folder, save_seconds)
    except ChangedError as error:
        old = [entry | {"id": cell} for cell, entry in stored.entries.items()]
        raise InputError(
            f"{folder.root} holds work of {_called(error.cell, old)}, but {error}; undo the "
            "change, or choose a new folder"
        ) from None
    folder.write_cells(entries)
    return ledger, entries


def _called(cell: str, entries: list[Entry]) -> str:
    """Return the words for a cell in a message."""
    names = cell_names([entry["settings"] for entry in entries])
    name = dict(zip((entry["id"] for entry in entries), names, strict=True)).get(cell)
    return f"the cell with {name}" if name else "the cell"


def _mark_failed(error: TrialError, folder: Folder, entries: list[Entry]) -> SolverError:
    """Record a cell's failure, so that the study may drop it, and return an error naming it."""
    (entry,) = (entry for entry in entries if entry["id"] == error.job)
    entry["skipped"] = f"{FAILED} {error}"
    folder.write_cells(entries)
    return SolverError(
        f"{_called(error.job, entries)} failed {error}. Change or drop it, and the rest will go on"
    )
