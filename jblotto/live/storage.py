"""A live state's file, kept safe from other writers."""

import hashlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jblotto.files.disk import PathLike, read_bytes, require_writable
from jblotto.files.locks import locked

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


def digest_of(path: PathLike) -> str:
    """Return a file's SHA-256, which shows whether another writer has changed it."""
    return hashlib.sha256(read_bytes(path)).hexdigest()
