"""A live state's file, kept safe from other writers."""

import hashlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jblotto.errors import InputError
from jblotto.files.disk import PathLike, read_bytes, require_writable
from jblotto.files.locks import locked
from jblotto.live.state import State, StateOutput, read_state

_LOCK_SECONDS = 30
_held: set[tuple[int, int, Path]] = set()  # The process and the thread that hold each file's lock.


@contextmanager
def holding(path: PathLike) -> Iterator[None]:
    """Hold a state's lock. A thread that holds it already does not wait for itself."""
    require_writable(path)
    file = Path(os.path.realpath(path))
    holder = os.getpid(), threading.get_ident(), file
    if holder in _held:
        yield
        return
    with locked(file.with_name(f".{file.name}.lock"), path, _LOCK_SECONDS):
        _held.add(holder)
        try:
            yield
        finally:
            _held.remove(holder)


class StateFiles:
    """The files that one learner has read or written, so that it replaces no one else's work."""

    def __init__(self) -> None:
        self._digests: dict[str, str] = {}

    def read(self, path: PathLike) -> State:
        """Read a state."""
        self._digests[os.path.realpath(path)] = _digest(path)
        return read_state(path)

    def write(self, state: State, path: PathLike, *, overwrite: bool) -> None:
        """Write a state under its lock."""
        file = os.path.realpath(path)
        with holding(path):
            is_own = file in self._digests and Path(file).exists()
            if is_own and not overwrite and self._digests[file] != _digest(file):
                raise InputError(f"{path} has changed since it was loaded; load it again")
            StateOutput(path, overwrite=overwrite or is_own).save(state)
            self._digests[file] = _digest(file)


def _digest(path: PathLike) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest()
