"""Play one run. With an output file, it keeps its work beside that, as a study of one cell."""

import glob
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jblotto.api.designs import DesignStore, finished
from jblotto.api.plan import RunPlan
from jblotto.errors import InputError, note
from jblotto.execution.blocks import TrialError
from jblotto.files.disk import PathLike
from jblotto.files.locks import locked
from jblotto.files.outputs import KeptError, SavedBesideError
from jblotto.files.results import ResultOutput
from jblotto.results.datasets import dataset_of
from jblotto.settings.run import Execution
from jblotto.store.folder import Folder
from jblotto.store.ledger import Ledger
from jblotto.store.manifest import Entry, StoredCells, new_ids
from jblotto.store.replay import ChangedError

if TYPE_CHECKING:
    import xarray as xr


def play_run(
    plan: RunPlan,
    out: PathLike | None,
    execution: Execution,
    progress: bool | None,
    *,
    overwrite: bool = False,
) -> "xr.Dataset":
    """Return a run's result. With an output, go on from any earlier attempt, and save it there."""
    entry: Entry = plan.entry | {"id": next(new_ids(plan.entry))}
    trials, output = entry["settings"]["trials"], None
    if out is not None:
        run = entry["settings"], entry["inputs"], np.arange(trials)
        output_for = partial(ResultOutput, out, *run, overwrite=overwrite)
        output = output_for()
    with nullcontext() if out is None else _work_folder(out, entry) as folder:
        job = finished(plan.job, DesignStore(folder.designs if folder else None, progress))
        if job.metadata.trace and output:  # A user's code is traced only once it has its design.
            output = output_for(job.metadata.trace)
        if folder:
            StoredCells(folder).name([entry], [job])
        ledger = Ledger({entry["id"]: job}, folder)
        if folder:
            folder.write_cells([entry])
        if folder and (share := ledger.share_done):
            note("going on from %s, which holds %.0f%% of the work", folder.root, 100 * share)
        ledger.play(None, execution, f"{trials:,} trials", progress)
        result = dataset_of(ledger.tally_of(entry["id"]), job.metadata)
        if output:
            output.save(result)
    return result


@contextmanager
def _work_folder(out: PathLike, entry: Entry) -> Iterator[Folder]:
    """Yield a folder that is removed at the end, unless it holds work that can go on."""
    file, trials = Path(out), entry["settings"]["trials"]
    # The name is cut so that the folder's, which is longer, still fits a file system's limit.
    stem = os.fsdecode(os.fsencode(file.name)[:150])
    name = f"{stem}.{entry['id'][:10]}-{trials}.unfinished"
    folder = Folder(file.with_name(name))
    for other in file.parent.glob(f"{glob.escape(stem)}.*.unfinished"):
        if _is_for(Folder(other), entry):
            folder = Folder(other)
        elif other != folder.root:
            note("%s holds an unfinished run with other settings; delete it if you wish", other)
    folder.create()
    is_spent = False
    try:
        with locked(folder.lock, out):
            try:
                if not folder.manifest.exists():
                    folder.write_cells([entry])
                yield folder
                is_spent = True
            except ChangedError as error:
                raise InputError(
                    f"{folder.root} holds work of this run, but {error}; undo the change, or "
                    "delete that folder"
                ) from None
            except BaseException as error:
                is_spent = (
                    isinstance(error, TrialError | SavedBesideError) or not folder.holds_work()
                )
                if not is_spent and not isinstance(error, KeptError):
                    note(
                        "the work so far is in %s; the same command goes on from there", folder.root
                    )
                raise
    finally:
        if is_spent:
            folder.remove()


def _is_for(folder: Folder, entry: Entry) -> bool:
    """Return whether a folder holds this run, under whatever name."""
    has_its_trials = folder.root.name.endswith(f"-{entry['settings']['trials']}.unfinished")
    with suppress(InputError):
        return has_its_trials and any(StoredCells(folder).matches_among([entry]).values())
    return False
