"""The files that a user names as outputs, and what each may replace."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from contextvars import Context
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from jblotto.errors import InputError
from jblotto.files.disk import MAX_FILE_BYTES, PathLike, decode, require_writable, write_bytes
from jblotto.files.stored import HDF5

EDITED_CODE = "your code, or a library that traces or runs it, has changed since it was made"
FINISHED_ONLY = "a search that was stopped early does not replace an earlier one"
NOT_OURS = "jblotto did not write it, or it has been edited since"

_STUDY_FOLDERS = ("cells", "checkpoints", "designs")
_LONGEST_SHOWN = 60


class KeptError(InputError):
    """There is a file that an output may not replace."""

    def __init__(self, path: PathLike, reason: str, remedy: str = "choose another name") -> None:
        super().__init__(path, reason, remedy)

    def __str__(self) -> str:
        return "cannot write {}: {}; {}".format(*self.args)


class SavedBesideError(KeptError):
    """That was found only after the work, which has been saved under another name."""

    spare: Path


class Output:
    """A file that is going to be written.

    Making one refuses a file that it may not replace, so it is made before the work. Writing
    checks again. Each kind of output says in `_objection` what replacing a file would lose.
    """

    kind: str

    def __init__(self, path: PathLike, *, overwrite: bool) -> None:
        self.path, self._overwrite = path, overwrite
        require_writable(path)
        self._require_replaceable()

    def _objection(self) -> str | None:
        """Return why the file must be kept, if it must. An `InputError` means it is not ours."""
        return "it exists already"

    def _require_replaceable(self) -> None:
        file = Path(os.path.realpath(self.path))
        if not file.exists() or not file.stat().st_size:
            return
        if (found := _kind_of(file)) not in (None, self.kind):
            raise KeptError(self.path, f"it would replace a jblotto {found} file")
        if self._overwrite:
            return
        try:
            reason = Context().run(self._objection)  # Outside the scope that forbids reading it.
        except InputError:
            reason = "it is damaged, or from a later release" if found else NOT_OURS
        if reason:
            raise KeptError(self.path, reason, "choose another name, or give `overwrite=True`")

    def _write(self, content: bytes) -> None:
        """Write the file. If another has taken its place meanwhile, keep both and say so."""
        try:
            write_bytes(self.path, content, guard=self._require_replaceable)
        except KeptError as refusal:
            spare = _write_beside(Path(self.path), content)
            remedy = f"the new {self.kind} is in {spare} instead"
            error = SavedBesideError(self.path, refusal.args[1], remedy)
            error.spare = spare
            raise error from None


def _write_beside(file: Path, content: bytes) -> Path:
    """Write to the first free name of run-2.nc, run-3.nc and so on, and return it."""
    stem = os.fsdecode(os.fsencode(file.stem)[:200])  # A name has at most 255 bytes.
    numbers = count(2)
    while True:
        spare = file.with_name(f"{stem}-{next(numbers)}{file.suffix}")
        with suppress(KeptError):
            _require_free(spare)
            write_bytes(spare, content, guard=partial(_require_free, spare))
            return spare


def _require_free(file: Path) -> None:
    if os.path.lexists(file):
        raise KeptError(file, "it exists already")


def other_settings(stored: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Name the first setting that differs. One that is missing counts as null."""
    for key in {**new, **stored}:
        if (old := stored.get(key)) == new.get(key):
            continue
        if key == "inputs":
            return "it was made from input files that have since changed"
        if key == "plugins":
            return EDITED_CODE
        change = f"{key} {old}, not {new.get(key)}".replace("None", "unset")
        is_legible = len(change) <= _LONGEST_SHOWN and not isinstance(old, dict)
        return f"it was made with other settings ({change if is_legible else key})"
    return None


def _kind_of(file: Path) -> str | None:
    """Return the kind of one of jblotto's files, even if it is damaged, and None for any other."""
    in_a_study = file.parent.name in _STUDY_FOLDERS and (file.parents[1] / "study.json").exists()
    if in_a_study or file.suffix.lower() == ".toml":
        return "study"
    with suppress(OSError, InputError), file.open("rb") as stream:
        start = stream.read(1024)
        if start.startswith(HDF5):
            import h5py

            with suppress(Exception), h5py.File(stream) as stored:  # Damage has many errors.
                return "result" if "jblotto-result" in str(stored.attrs.get("format")) else None
        if start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            text = decode(start + stream.read(min(file.stat().st_size, MAX_FILE_BYTES)), file)
            kinds = re.findall(r'"format"\s*:\s*"jblotto-(\w+)"', text)
            # A tuning's file may hold a design, so any other kind comes first.
            return max(kinds, key=lambda kind: kind != "design", default=None)
    return None
