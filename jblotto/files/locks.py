"""A lock between processes, which the system frees if its holder dies."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from jblotto.errors import InputError


@contextmanager
def locked(lock: Path, what: object, seconds: float = 0) -> Iterator[None]:
    """Hold the file `lock`, which guards `what`, waiting up to `seconds` for it."""
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(lock, timeout=seconds))
        except Timeout:
            raise InputError(
                f"{what} is in use by another jblotto, which holds {lock}; wait for that to end"
            ) from None
        except OSError as error:
            raise InputError(f"cannot lock {what} with {lock}: {error.strerror}") from None
        yield
