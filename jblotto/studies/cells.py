"""A study's cells, finished or not, as read back from its folder."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jblotto.errors import DamagedError, InputError
from jblotto.files.disk import PathLike
from jblotto.files.results import load_whole_result, read_excerpt
from jblotto.results.datasets import dataset_of, parts_of, settings_of
from jblotto.results.tally import merged
from jblotto.settings.run import Settings
from jblotto.store.folder import Folder, Piece

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Cell:
    """One run of a study."""

    settings: dict[str, Any]
    trials_done: int
    reason: str | None = None  # Why it was skipped.
    files: tuple[Path, ...] = field(default=(), repr=False)

    @property
    def status(self) -> str:
        """One of "finished", "partial", "pending" and "skipped"."""
        if self.reason is not None:
            return "skipped"
        if self.trials_done >= self.settings["trials"]:
            return "finished"
        return "partial" if self.trials_done else "pending"

    def load(self) -> "xr.Dataset | None":
        """Read the finished trials as `simulate` returns them, or None if there are none."""
        try:
            pieces = [load_whole_result(file) for file in self.files]
        except InputError:
            if all(file.exists() for file in self.files) or self.files[0].parent.name != "cells":
                raise
            # A running sweep has merged the pieces since they were listed.
            cell = self.files[0].name.split(".")[0]
            now = Folder(self.files[0].parents[1]).pieces(repair=False)[cell]
            pieces = [load_whole_result(piece.path) for piece in now]
        if len(pieces) < 2:
            return pieces[0] if pieces else None
        tallies, metadata = zip(*map(parts_of, pieces), strict=True)
        return dataset_of(merged(tallies), metadata[-1]).assign_coords(
            trial=np.concatenate([piece["trial"] for piece in pieces])
        )


def summarisable(cell: Cell) -> Any:
    """Return the finished trials of a study's cell in the form that is soonest read."""
    if len(cell.files) == 1:
        with suppress(InputError):  # A running sweep may have merged it into another.
            return read_excerpt(cell.files[0])
    return cell.load()


def load_study(path: PathLike) -> list[Cell]:
    """Open a study, finished or not. Nothing is run, and nothing is changed.

    Args:
        path: A study's folder, or the file of a single run.

    Returns:
        The cells. Each has its `settings`, its `status`, `trials_done`, the `reason` if it was
        skipped, and `load()`, which returns its finished trials as a dataset.

    >>> import jblotto as jb
    >>> study = {"troops": 2, "battlefields": 3, "learner": "hedge", "rounds": 100}
    >>> _ = jb.sweep(study, "study")
    >>> [(cell.status, cell.trials_done) for cell in load_study("study")]
    [('finished', 64)]
    """
    if not Path(path).is_dir():
        result = load_whole_result(path)
        return [Cell(settings_of(result), result.sizes["trial"], files=(Path(path),))]
    folder = Folder(path)
    entries, pieces = folder.read_cells(), folder.pieces(repair=False)
    for number, entry in enumerate(entries, start=1):
        _require_true_settings(folder, number, entry["settings"], pieces[entry["id"]])
    return [
        Cell(
            entry["settings"],
            sum(piece.end - piece.first for piece in pieces[entry["id"]]),
            entry.get("skipped"),
            tuple(piece.path for piece in pieces[entry["id"]]),
        )
        for entry in entries
    ]


def _require_true_settings(
    folder: Folder, number: int, settings: dict[str, Any], pieces: list[Piece]
) -> None:
    """Refuse a manifest that was edited. Each piece records its own settings, under a checksum."""
    played = settings
    with suppress(InputError):  # A running sweep may have merged the piece into another.
        played = json.loads(pieces[0].attributes()["settings"]) if pieces else settings
    played = played | {"trials": max([settings["trials"], *(piece.end for piece in pieces)])}
    for key in Settings.model_fields:
        if settings.get(key) != played.get(key):
            raise DamagedError(
                f"{folder.manifest} gives cell {number} the {key} {settings.get(key)!r}, but it "
                f"was played with {played.get(key)!r}; undo the edit, or run the sweep again"
            )
