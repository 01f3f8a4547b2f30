"""Find a folder's stored cells among those that are wanted, by what they recorded.

A cell's id is only the name of its files. A wanted cell takes that of the stored one that it is.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Any

from jblotto import __version__
from jblotto.errors import DamagedError, InputError, note
from jblotto.execution.jobs import Job
from jblotto.results.labels import readable
from jblotto.settings.run import Settings
from jblotto.settings.text import shown, varying
from jblotto.store.folder import Folder, Piece
from jblotto.store.replay import ChangedError, require_same_trials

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


def _settings_key(entry: Entry) -> str:
    """Return all of a cell's settings but its trials, with its inputs' hashes. None is left out."""
    settings = [entry["settings"].get(key) for key in Settings.model_fields if key != "trials"]
    return json.dumps([settings, entry.get("inputs", {})], sort_keys=True)


def hashes_in(entry: Entry, kind: str) -> dict[str, str]:
    """Return the hash of the "data" or of the "code" of each of a cell's objects."""
    return {label: each[kind] for label, each in entry["settings"].get("objects", {}).items()}


def new_ids(entry: Entry) -> Iterator[str]:
    """Yield names for a cell that is not stored yet."""
    record = _settings_key(entry), sorted(hashes_in(entry, "data").items())
    return (hashlib.sha256(ascii((record, twin)).encode()).hexdigest()[:16] for twin in count())


class StoredCells:
    """The cells of a folder. A finished piece has a checksum, so its record comes first."""

    def __init__(self, folder: Folder) -> None:
        self.folder, self.pieces = folder, folder.pieces(repair=False, quiet=True)
        self.entries: dict[str, Entry] = {}
        try:
            if folder.manifest.exists():
                self.entries = {entry["id"]: entry for entry in folder.read_cells()}
        except DamagedError:
            if not folder.results.is_dir():
                raise
            note("%s is damaged; writing it again", folder.manifest)
        # Pieces that a sound manifest does not list belong to a failed cell that was dropped.
        unlisted = {"skipped": "dropped"} if self.entries else {}
        for cell, pieces in self.pieces.items():
            if pieces:
                self.entries[cell] = _as_played(self.entries.get(cell, unlisted), pieces[0])

    def matches_among(self, wanted: Sequence[Entry]) -> dict[str, list[int]]:
        """Return the places of the wanted cells that each stored one may be, or refuse the study.

        A study may gain cells or trials. It may lose only cells that were skipped or never ran.
        """
        places = defaultdict(list)
        for place, entry in enumerate(wanted):
            places[_settings_key(entry)].append(place)
        found = {}
        for cell, stored in self.entries.items():
            alike = places[_settings_key(stored)]
            found[cell] = [place for place in alike if _may_be(stored, wanted[place])]
            if not found[cell] and not self._may_be_dropped(cell):
                raise self._refusal(stored, wanted)
        return found

    def name(self, wanted: Sequence[Entry], jobs: Sequence[Job | None]) -> None:
        """Give each wanted cell the id of its stored trials, which are checked, or a new one."""
        ids: dict[int, str] = {}
        for cell, places in self.matches_among(wanted).items():
            codes, change = hashes_in(self.entries[cell], "code"), None
            free = [place for place in places if place not in ids]
            for place in sorted(free, key=lambda place: hashes_in(wanted[place], "code") != codes):
                try:
                    if job := jobs[place]:
                        require_same_trials(cell, job, self.pieces[cell])
                    elif self.pieces[cell]:
                        raise ChangedError(
                            cell, f"it would now be skipped: {wanted[place]['skipped']}"
                        )
                except ChangedError as error:
                    change = change or error
                else:
                    ids[place] = cell
                    break
            else:
                if not self._may_be_dropped(cell):
                    raise change or self._refusal(self.entries[cell], wanted)
        taken = {*ids.values(), *(cell for cell in self.pieces if self.pieces[cell])}
        for place, entry in enumerate(wanted):
            entry["id"] = ids.get(place) or next(new for new in new_ids(entry) if new not in taken)
            taken.add(entry["id"])

    def _may_be_dropped(self, cell: str) -> bool:
        # A user's own code may have raised an error, which leaves no mark in the manifest.
        may_have_failed = any(
            "objects" in each["settings"] or each.get("skipped", "").startswith(FAILED)
            for each in self.entries.values()
        )
        return "skipped" in self.entries[cell] or (may_have_failed and not self.pieces[cell])

    def _refusal(self, stored: Entry, wanted: Sequence[Entry]) -> InputError:
        """Say how a stored cell differs from the nearest of those that are wanted."""
        pairs = (readable([stored["settings"], each["settings"]]) for each in wanted)
        old, nearest = min(pairs, key=lambda pair: len(varying(pair)))
        change = "results from files that have since changed, or a cell that this study lacks"
        if keys := varying([old, nearest]):
            change = (
                f"a cell with {_described(old, keys) or 'no ' + keys[0]}, which this study lacks"
            )
        return InputError(
            f"{self.folder.root} belongs to a different study: it has {change}; "
            "a study may only gain cells or trials, so choose a new folder"
        )


def _as_played(listed: Entry, piece: Piece) -> Entry:
    attributes = piece.attributes()
    settings, inputs = (json.loads(attributes[key]) for key in ("settings", "inputs"))
    settings["trials"] = max(settings["trials"], listed.get("settings", settings)["trials"])
    is_older = __version__ not in attributes["jblotto_version"].split(", ")
    return listed | {"settings": settings, "inputs": inputs, "is_older": is_older}


def _may_be(stored: Entry, wanted: Entry) -> bool:
    """Compare two cells' trials and objects. Another release may have hashed those otherwise."""
    if stored["settings"]["trials"] > wanted["settings"]["trials"]:
        return False
    if not stored.get("is_older"):
        return hashes_in(stored, "data") == hashes_in(wanted, "data")
    then, now = (each["settings"].get("objects", {}) for each in (stored, wanted))
    return all(
        now[label]["numbers"].get(path, number) == number
        for label in then.keys() & now.keys()
        for path, number in then[label]["numbers"].items()
        if path != "max_leverage"  # Its last digits depend on the machine.
    )
