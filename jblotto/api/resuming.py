"""Play one run. With an output file, it keeps its work beside that, as a study of one cell."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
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
from jblotto.store.edits import EditedError
from jblotto.store.folder import Folder
from jblotto.store.ledger import Ledger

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
    trials = plan.settings["trials"]
    name = f"{plan.cell[:10]}-{trials}"
    output = None
    if out is not None:
        run = plan.settings, plan.input_digests, np.arange(trials)
        output_for = partial(ResultOutput, out, *run, overwrite=overwrite)
        output = output_for()
    with nullcontext() if out is None else _work_folder(out, name) as folder:
        if folder:
            folder.write_cells([plan.entry()])
        setup = finished(plan.setup, DesignStore(folder.designs if folder else None, progress))
        if output and setup.metadata.trace:  # A user's code is traced only once it has its design.
            output = output_for(setup.metadata.trace)
        ledger = Ledger({plan.cell: setup}, folder)
        if folder and (share := ledger.share_done):
            note("going on from %s, which holds %.0f%% of the work", folder.root, 100 * share)
        ledger.play(None, execution, f"{trials:,} trials", progress)
        result = dataset_of(ledger.tally_of(plan.cell), setup.metadata)
        if output:
            output.save(result)
    return result


@contextmanager
def _work_folder(out: PathLike, name: str) -> Iterator[Folder]:
    """Yield a folder that is removed at the end, unless it holds work that can go on."""
    file = Path(out)
    # The name is cut so that the folder's, which is longer, still fits a file system's limit.
    stem = os.fsdecode(os.fsencode(file.name)[:150])
    folder = Folder(file.with_name(f"{stem}.{name}.unfinished"))
    for other in file.parent.glob("*.unfinished"):
        if other.name.startswith(f"{stem}.") and other.name != folder.root.name:
            note("%s holds an unfinished run with other settings; delete it if you wish", other)
    folder.create()
    is_spent = False
    try:
        with locked(folder.lock, out):
            try:
                yield folder
                is_spent = True
            except EditedError as error:
                raise InputError(
                    f"{folder.root} holds work of this run, but {error}; undo the edit, or delete "
                    "that folder"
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
