"""Which cells a study has, what each is called, and whether a folder holds the same study."""

from collections.abc import Sequence
from typing import Any

from jblotto.errors import DamagedError, InputError, note
from jblotto.results.labels import readable
from jblotto.settings.text import shown, varying
from jblotto.store.folder import Folder

FAILED = "it failed"  # How the reason begins for a cell that was skipped after a fault.

Entry = dict[str, Any]  # A cell in study.json: its id, settings, inputs, and why it was skipped.


def _described(settings: Any, keys: list[str]) -> str:
    return ", ".join(
        f"{key} {shown(settings[key])}" for key in keys if settings.get(key) is not None
    )


def cell_names(settings: Sequence[dict[str, Any]]) -> list[str]:
    """Name each cell by the settings that set it apart. A study's only cell has an empty name."""
    records = readable(settings)
    keys = varying(records)
    return [_described(record, keys) for record in records]


def require_same_study(folder: Folder, entries: list[Entry]) -> None:
    """A study may gain cells or trials. It may lose only cells that were skipped or never ran."""
    wanted = {entry["id"]: entry["settings"] for entry in entries}
    stored_cells = _stored_cells(folder, set(wanted))
    failed = any(stored.get("skipped", "").startswith(FAILED) for stored in stored_cells)
    # A user's own code may have raised an error, which leaves no mark in the manifest.
    may_have_failed = failed or any("objects" in stored["settings"] for stored in stored_cells)
    for stored in stored_cells:
        cell, old = stored["id"], stored["settings"]
        if cell in wanted and old["trials"] <= wanted[cell]["trials"]:
            continue
        is_empty = not any(folder.results.glob(f"{cell}.*"))
        if ("skipped" in stored and cell not in wanted) or (may_have_failed and is_empty):
            continue
        change = _change(old, list(wanted.values()))
        raise InputError(
            f"{folder.root} belongs to a different study: it has {change}; "
            "a study may only gain cells or trials, so choose a new folder"
        )


def _change(old: dict[str, Any], wanted: list[dict[str, Any]]) -> str:
    """Say how a stored cell differs from the nearest of those that are wanted."""
    codes = {
        (each["class"], each["code"]) for new in wanted for each in new.get("objects", {}).values()
    }
    for identity in old.get("objects", {}).values():
        name = identity["class"]
        if (name, identity["code"]) not in codes and name in dict(codes):
            return (
                f"results of {name}, whose code has since been edited or runs on another "
                "version of Python"
            )
    pairs = (readable([old, new]) for new in wanted)
    stored, nearest = min(pairs, key=lambda pair: len(varying(pair)))
    if keys := varying([stored, nearest]):
        return f"a cell with {_described(stored, keys) or 'no ' + keys[0]}, which this study lacks"
    return "results from files that have since changed"


def _stored_cells(folder: Folder, wanted: set[str]) -> list[Entry]:
    """Return the manifest's cells, or none if it is missing or can safely be written again."""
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
