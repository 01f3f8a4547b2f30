"""A study's folder: its manifest, its finished trials and its checkpoints.

Every piece has a digest of its content in its name. So one rename makes it whole and
checkable, and damage is found before a parser meets it.
"""

import hashlib
import re
import shutil
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any, NamedTuple, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike, opened, require_input, sync_folder, write_bytes
from jblotto.files.migration import current_settings
from jblotto.files.results import MAX_RESULT_BYTES, load_whole_result, read_excerpt, result_bytes
from jblotto.files.stored import read_versioned_json, stamp, validated, write_json
from jblotto.results.datasets import dataset_of, parts_of
from jblotto.results.metadata import RunMetadata
from jblotto.results.tally import Tally
from jblotto.settings.recorded import RecordedSettings

VERSION = 2
_DIGEST_LENGTH = 12


class _CellRecord(TypedDict):
    """The schema of a cell in the manifest."""

    id: Annotated[str, Field(pattern=r"^\w+$")]
    settings: RecordedSettings
    inputs: NotRequired[dict[str, str]]
    skipped: NotRequired[str]


class Piece(NamedTuple):
    """A result file that holds the trials first ≤ i < end of one cell."""

    first: int
    end: int
    path: Path

    def attributes(self) -> dict[str, Any]:
        """Read the result's attributes alone."""
        return read_excerpt(self.path, with_arrays=False).attrs

    def tally(self) -> Tally:
        """Read the trials."""
        return parts_of(load_whole_result(self.path))[0]


def digest_of(content: bytes) -> str:
    """Return the digest that a file of this content has in its name."""
    return hashlib.sha256(content).hexdigest()[:_DIGEST_LENGTH]


class Folder:
    """The files of one study."""

    def __init__(self, root: PathLike) -> None:
        self.root = Path(root)
        self.manifest = self.root / "study.json"
        self.lock = self.root / ".lock"
        self.results = self.root / "cells"
        self.designs = self.root / "designs"
        self.checkpoints = self.root / "checkpoints"

    def create(self) -> None:
        """Make the folder, unless it holds something that is no study."""
        try:
            self.root.mkdir(parents=True, exist_ok=True)
            sync_folder(self.root.resolve().parent)
            foreign = [path for path in self.root.iterdir() if not path.name.startswith(".")]
        except OSError as error:
            raise InputError(f"cannot make the folder {self.root}: {error.strerror}") from None
        if foreign and not self.manifest.exists():
            raise InputError(
                f"{self.root} holds {foreign[0].name} and no study.json; choose a new "
                "or empty folder"
            )

    def read_cells(self) -> list[dict[str, Any]]:
        """Return the manifest's cells: an id, settings, and perhaps why it was skipped."""
        if not self.manifest.exists():
            raise InputError(f"{self.root} is not a study's folder: it has no study.json")
        content = read_versioned_json(self.manifest, "study", VERSION)
        cells: Any = content.get("cells")
        schema = dict[str, Annotated[list[_CellRecord], Field(min_length=1)]]
        validated(self.manifest, schema, {"cells": cells})
        if float(content["format_version"]) == VERSION:
            return list(cells)
        return [cell | {"settings": current_settings(cell["settings"])} for cell in cells]

    def holds_work(self) -> bool:
        """Return whether any trials, checkpoints or designs are stored."""
        return any(self.root.glob("*/[!.]*"))

    def remove(self) -> None:
        """Delete the folder. Its manifest goes last, so that a crash leaves a study."""
        for folder in (self.checkpoints, self.results, self.designs, self.root):
            shutil.rmtree(folder, ignore_errors=True)

    def write_cells(self, cells: list[dict[str, Any]]) -> None:
        """Write the manifest, and clear away what a crash left half written."""
        write_json(self.manifest, stamp("study", VERSION) | {"cells": cells})
        for folder in (self.root, self.results, self.designs, self.checkpoints):
            try:
                folder.mkdir(exist_ok=True)
                sync_folder(self.root)
            except OSError as error:
                raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
            for leftover in folder.glob(".*.partial"):
                leftover.unlink()

    def is_intact(self, path: Path, *, repair: bool, quiet: bool = False) -> bool:
        """Return whether a file has the digest in its name. `repair` removes one that has not."""
        require_input(path)
        try:
            with opened(path, MAX_RESULT_BYTES) as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]
            if digest[:_DIGEST_LENGTH] == path.suffixes[-2][1:]:
                return True
        except InputError:
            if path.exists():
                raise
            return False  # A running sweep has just merged it into another.
        remedy = "computing it again" if repair else "run the sweep to compute it again"
        if not quiet:
            note("%s is damaged; %s", path, remedy)
        if repair:
            path.unlink()
        return False

    def pieces(self, *, repair: bool, quiet: bool = False) -> dict[str, list[Piece]]:
        """Return each cell's intact pieces, in order and disjoint. `repair` removes the rest."""
        found: dict[str, list[Piece]] = defaultdict(list)
        listed = []
        for path in self.results.glob("*.nc"):
            if match := re.fullmatch(r"(\w+)\.(\d+)-(\d+)\.\w+\.nc", path.name):
                cell, first, end = match.groups()
                listed.append((cell, Piece(int(first), int(end), path)))
        # Of pieces that begin together the longest comes first, since it has the others' trials.
        for cell, piece in sorted(listed, key=lambda entry: (entry[1].first, -entry[1].end)):
            if found[cell] and piece.first < found[cell][-1].end:
                if repair:
                    piece.path.unlink()
            elif self.is_intact(piece.path, repair=repair, quiet=quiet):
                found[cell].append(piece)
        return found

    def write_piece(self, cell: str, tally: Tally, metadata: RunMetadata) -> Piece:
        """Store finished trials."""
        content = result_bytes(dataset_of(tally, metadata))
        end = tally.first + tally.trials
        path = self.results / f"{cell}.{tally.first}-{end}.{digest_of(content)}.nc"
        write_bytes(path, content)
        return Piece(tally.first, end, path)
