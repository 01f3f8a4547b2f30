"""Run a study into a folder, or go on with it."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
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
from jblotto.execution.jobs import Setup
from jblotto.files.disk import PathLike
from jblotto.files.locks import locked
from jblotto.files.studies import read_study
from jblotto.files.tunings import with_saved_tuning
from jblotto.native.library import chosen_mode
from jblotto.settings.description import RunDescription
from jblotto.settings.keywords import with_checked_keywords
from jblotto.settings.study import SweepExecution, cells_of, device_of
from jblotto.store.edits import EditedError
from jblotto.store.folder import Folder
from jblotto.store.ledger import Ledger
from jblotto.studies.cells import Cell, load_study
from jblotto.studies.cluster import cluster_workers, connected
from jblotto.studies.gpus import off_the_gpus
from jblotto.studies.manifest import FAILED, Entry, cell_names, require_same_study
from jblotto.tracing.forking import uses_jax
from jblotto.usercode.origins import libraries_by_place

Planned = tuple[list[RunPlan], list[Entry]]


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
        block_size: The number of trials in one batch, as in `simulate`.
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
        plan_cells = partial(_plan_cells, runs, InputReader(base), mode)
        plans, entries = plan_cells()
        if how.scheduler is not None:
            client = stack.enter_context(connected(None, how.scheduler))
        folder.create()
        stack.enter_context(locked(folder.lock, folder.root))
        try:
            require_same_study(folder, entries)
        except InputError as refusal:
            plans, entries = _with_older_ids(folder, plan_cells, refusal)
        folder.write_cells(entries)
        setups = _set_up_cells(plans, entries, DesignStore(folder.designs, progress))
        folder.write_cells(entries)

        try:
            ledger = Ledger(setups, folder, how.save_seconds)
        except EditedError as error:
            raise InputError(
                f"{folder.root} holds work of {_called(error.cell, entries)}, but {error}; undo "
                "the edit, or choose a new folder"
            ) from None
        if setups and ledger.share_done < 1:
            if how.workers is not None:
                client = stack.enter_context(connected(how.workers, None))
            cluster = None
            if client is not None:
                cluster = stack.enter_context(cluster_workers(client, where))
            try:
                ledger.play(cluster, how, f"{len(setups):,} cells", progress)
            except TrialError as error:
                raise _mark_failed(error, folder, entries) from None
        return load_study(folder.root)


def _plan_cells(runs: list[RunDescription], reader: InputReader, kernels: str) -> Planned:
    """Check every cell before any work is done, and return their plans and manifest entries."""
    plans, entries = [], {}
    for number, run in enumerate(runs):
        try:
            plans.append(plan_run(run, reader, kernels))
            entry = plans[-1].entry()
            if entry["id"] in entries:
                alike = ". If they hold two library functions of one name, wrap each in a lambda"
                raise InputError(
                    "another cell has the same settings, or differs only in its trials; drop one"
                    + (alike if "objects" in entry["settings"] else "")
                )
        except InputError as error:
            name = cell_names([each.as_given() for each in runs])[number]
            which = f"the cell with {name}" if name else f"cell {number + 1}"
            raise type(error)(f"in {which}: {error}" if len(runs) > 1 else str(error)) from None
        entries[entry["id"]] = entry
    return plans, list(entries.values())


def _with_older_ids(
    folder: Folder, plan_cells: Callable[[], Planned], refusal: Exception
) -> Planned:
    """Plan a study as releases up to 0.2.0 did, which took some libraries for the user's code."""
    with suppress(InputError, RecursionError), libraries_by_place():
        plans, entries = plan_cells()
        require_same_study(folder, entries)
        return plans, entries
    raise refusal


def _set_up_cells(
    plans: list[RunPlan], entries: list[Entry], designs: DesignStore
) -> dict[str, Setup]:
    """Find the designs and tune the learners. A skipped cell's entry gets the reason."""
    setups, names = {}, cell_names([entry["settings"] for entry in entries])
    for plan, entry, name in zip(plans, entries, names, strict=True):
        try:
            setups[entry["id"]] = finished(plan.setup, designs)
        except HorizonError as error:
            entry["skipped"] = str(error)
            note("skipped the cell%s: %s", f" with {name}" if name else "", error)
    return setups


def _called(cell: str, entries: list[Entry]) -> str:
    """Return the words for a cell in a message."""
    names = cell_names([entry["settings"] for entry in entries])
    name = names[[entry["id"] for entry in entries].index(cell)]
    return f"the cell with {name}" if name else "the cell"


def _mark_failed(error: TrialError, folder: Folder, entries: list[Entry]) -> SolverError:
    """Record a cell's failure, so that the study may drop it, and return an error naming it."""
    (entry,) = (entry for entry in entries if entry["id"] == error.job)
    entry["skipped"] = f"{FAILED} {error}"
    folder.write_cells(entries)
    return SolverError(
        f"{_called(error.job, entries)} failed {error}. Change or drop it, and the rest will go on"
    )
