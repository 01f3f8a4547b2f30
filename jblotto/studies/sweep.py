"""Run a study into a folder, or go on with it."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from jblotto.api.run import Setup, set_up
from jblotto.api.sources import Sources
from jblotto.errors import DamagedError, HorizonError, InputError, SolverError
from jblotto.files.disk import PathLike, locked, note
from jblotto.files.studies import read_study
from jblotto.progress import progress_bar
from jblotto.settings.run import Settings
from jblotto.settings.study import SweepExecution, cells_of
from jblotto.simulation.blocks import TrialError
from jblotto.simulation.driver import Workers, drive, local_workers
from jblotto.simulation.jobs import plan_blocks
from jblotto.studies.cells import Cell, load_study
from jblotto.studies.cluster import cluster_workers, connected
from jblotto.studies.folder import Folder
from jblotto.studies.ledger import Ledger
from jblotto.text import described, varying

_FAILED = "it failed"


def sweep(
    study: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    client: Any = None,
    progress: bool | None = None,
    **execution: Any,
) -> list[Cell]:
    """Run every cell of a study, given as a TOML file or a dict, and return the cells.

    Trials already in `out` are not computed again. The work runs on this machine's devices,
    unless you give `workers` (a number of local Dask processes), `scheduler` (an address) or a
    Dask `client`. `save_seconds` is the time between checkpoints. `block_size` and
    `chunk_rounds` are as in `simulate`.
    """
    how = SweepExecution.checked(**execution)
    if sum(choice is not None for choice in (how.workers, how.scheduler, client)) > 1:
        raise InputError("workers, scheduler and client each choose a cluster; give only one")
    sources = Sources(
        Path() if isinstance(study, Mapping) else Path(study).parent, progress=progress
    )
    cells = _checked(cells_of(study if isinstance(study, Mapping) else read_study(study)), sources)

    folder = Folder(out)
    with ExitStack() as stack:
        if how.scheduler is not None:
            client = stack.enter_context(connected(None, how.scheduler))
        folder.create()
        stack.enter_context(locked(folder.lock, folder.root))
        entries = [entry for _, entry in cells]
        _require_same_study(folder, entries)
        folder.write_cells(entries)
        sources.design_folder = folder.designs
        setups = _set_up_all(cells, sources)
        folder.write_cells(entries)

        ledger = Ledger(folder, setups, how.save_seconds)
        if setups and ledger.share_done < 1:
            if how.workers is not None:
                client = stack.enter_context(connected(how.workers, None))
            workers = stack.enter_context(
                local_workers() if client is None else cluster_workers(client)
            )
            try:
                _run(ledger, workers, how, progress)
            except TrialError as error:
                raise _mark_failed(error, folder, entries) from None
        return load_study(folder.root)


def _mark_failed(error: TrialError, folder: Folder, entries: list[dict[str, Any]]) -> SolverError:
    """Record a cell's failure, so that the study may drop it, and return an error naming it."""
    entry = next(entry for entry in entries if entry["id"] == error.args[1])
    entry["skipped"] = f"{_FAILED} {error}"
    folder.write_cells(entries)
    cell = described(entry["settings"], varying([each["settings"] for each in entries]))
    return SolverError(
        f"the cell {f'with {cell} ' if cell else ''}failed {error}. Change or drop it, and the "
        "rest will go on"
    )


@contextmanager
def _naming(cell: dict[str, Any], keys: list[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(
            f"in the cell with {described(cell, keys)}: {error}" if keys else str(error)
        ) from None


def _checked(cells: list[Settings], sources: Sources) -> list[tuple[Settings, dict[str, Any]]]:
    """Build every cell but for its design, and return each with its entry in the manifest."""
    records = [settings.recorded() for settings in cells]
    keys, defaults = varying(records), Settings(troops=1, battlefields=2).recorded()
    checked: dict[str, tuple[Settings, dict[str, Any]]] = {}
    sources.rehearsing = True
    for settings, record in zip(cells, records, strict=True):
        with _naming(record, keys):
            inputs = set_up(settings, sources).facts.inputs
            # Defaults are left out, so that a setting added in a later release changes no id.
            own = {
                key: value
                for key, value in record.items()
                if value != defaults[key] and key != "trials"
            }
            cell = hashlib.sha256(json.dumps([own, inputs], sort_keys=True).encode()).hexdigest()[
                :16
            ]
            if cell in checked:
                raise InputError(
                    "another cell has the same settings, or differs only in its trials; drop one"
                )
        checked[cell] = settings, {"id": cell, "settings": record, "inputs": inputs}
    sources.rehearsing = False
    return list(checked.values())


def _require_same_study(folder: Folder, entries: list[dict[str, Any]]) -> None:
    """A study may gain cells or trials. It may lose skipped ones, or after a failure empty ones."""
    wanted = {entry["id"]: entry["settings"] for entry in entries}
    stored_cells = _stored_cells(folder, set(wanted))
    failed = any(stored.get("skipped", "").startswith(_FAILED) for stored in stored_cells)
    for stored in stored_cells:
        cell, old = stored["id"], stored["settings"]
        if cell in wanted and old["trials"] <= wanted[cell]["trials"]:
            continue
        empty = not any(folder.results.glob(f"{cell}.*"))
        if ("skipped" in stored and cell not in wanted) or (failed and empty):
            continue
        nearest = min(wanted.values(), key=lambda new: len(varying([old, new])))
        keys = varying([old, nearest])
        change = (
            f"a cell with {described(old, keys) or 'no ' + keys[0]}, which this study lacks"
            if keys
            else "results from files that have since changed"
        )
        raise InputError(
            f"{folder.root} belongs to a different study: it has {change}; a study may only gain "
            "cells or trials, so choose a new folder"
        )


def _stored_cells(folder: Folder, wanted: set[str]) -> list[dict[str, Any]]:
    if not folder.manifest.exists():
        return []
    try:
        return folder.read_cells()
    except DamagedError:
        # The pieces' names say whose they are, so a damaged manifest can be written again.
        owners = {
            path.name.split(".")[0]
            for path in (*folder.results.glob("*.nc"), *folder.checkpoints.glob("*.npz"))
        }
        if not folder.results.is_dir() or owners - wanted:
            raise
        note("%s is damaged; writing it again", folder.manifest)
        return []


def _set_up_all(cells: list[tuple[Settings, dict[str, Any]]], sources: Sources) -> dict[str, Setup]:
    """Find the designs and tune the learners. A skipped cell's entry gets the reason."""
    setups = {}
    keys = varying([entry["settings"] for _, entry in cells])
    for settings, entry in cells:
        try:
            setups[entry["id"]] = set_up(settings, sources)
        except HorizonError as error:
            entry["skipped"] = str(error)
            note(
                "skipped the cell%s: %s",
                f" with {described(entry['settings'], keys)}" if keys else "",
                error,
            )
    return setups


def _run(ledger: Ledger, workers: Workers, how: SweepExecution, progress: bool | None) -> None:
    fresh = plan_blocks(ledger.jobs, ledger.not_begun(), workers.size(), how.block_size)
    blocks = itertools.chain(list(ledger.running.values()), fresh)
    with progress_bar(f"{len(ledger.jobs):,} cells", show=progress) as report:
        try:
            for block in drive(blocks, workers, how.chunk_rounds):
                ledger.record(block)
                report(ledger.share_done)
        except BaseException:
            with suppress(InputError):  # A full disk must not hide the first error.
                ledger.save()
            raise
    ledger.save()
