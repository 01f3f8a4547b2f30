"""Reading within a limit, and writing atomically."""

import errno
import fnmatch
import glob
import gzip
import hashlib
import io
import os
import re
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from jblotto.errors import InputError

MAX_FILE_BYTES = 256 * 2**20

PathLike = str | os.PathLike[str]

_OUTPUTS: ContextVar[tuple[PathLike, ...]] = ContextVar("outputs", default=())
_DIGESTS: ContextVar[dict[str, str] | None] = ContextVar("digests", default=None)


def located(base: Path, name: PathLike) -> Path:
    """Return the file that a setting names, from a `base` folder or, after ~, from home."""
    with suppress(RuntimeError, ValueError):  # No such user.
        return base / Path(name).expanduser()
    return base / name


def _is_same(one: PathLike, other: PathLike) -> bool:
    with suppress(OSError, ValueError):
        return os.path.realpath(one) == os.path.realpath(other) or Path(one).samefile(other)
    return False


@contextmanager
def with_outputs(*outputs: PathLike | None) -> Iterator[None]:
    """Return a scope in which these files will be written, and so may not be read as inputs.

    Every input passes through `read_bytes`, so it does not matter how a setting names it.
    """
    named = [output for output in outputs if output]
    for place, output in enumerate(named):
        if any(_is_same(output, other) for other in named[:place]):
            raise InputError(f"cannot write {output} twice; choose another name for one of them")
    token = _OUTPUTS.set((*_OUTPUTS.get(), *named))
    try:
        yield
    finally:
        _OUTPUTS.reset(token)


def require_input(path: PathLike) -> None:
    """Refuse an input that is also among the outputs."""
    for output in _OUTPUTS.get():
        if _is_same(output, path):
            raise InputError(
                f"cannot write {output}: this command also reads it; choose another name"
            )


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content, or say why not."""
    require_input(path)
    with opened(path, limit) as file:
        content = _read_within(file, path, limit)
    if (digests := _DIGESTS.get()) is not None:
        digests[str(Path(path))] = hashlib.sha256(content).hexdigest()
    return content


@contextmanager
def recording_digests(digests: dict[str, str]) -> Iterator[None]:
    """Return a scope that enters the SHA-256 of each file that is read, under its path."""
    token = _DIGESTS.set(digests)
    try:
        yield
    finally:
        _DIGESTS.reset(token)


@contextmanager
def opened(path: PathLike, limit: int) -> Iterator[BinaryIO]:
    """Open a file of at most `limit` bytes for reading, or say why not."""
    if "\0" in str(path):
        raise InputError(f"cannot read {path}: a file's name cannot hold a null character")
    try:
        with Path(path).open("rb") as file:
            _require_within(os.fstat(file.fileno()).st_size, path, limit)
            yield file
    except (OSError, UnicodeEncodeError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def _require_within(size: int, path: PathLike, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20:,} MiB")


def _read_within(file: BinaryIO | gzip.GzipFile, path: PathLike, limit: int) -> bytes:
    """Read by parts, since a pipe or a compressed file does not tell its size."""
    content = io.BytesIO()
    while content.write(file.read(2**20)):
        _require_within(content.tell(), path, limit)
    return content.getvalue()


def read_unzipped(path: PathLike) -> bytes:
    """Return a file's content, unpacked if gzip has compressed it."""
    content = read_bytes(path)
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return _read_within(gzip.GzipFile(fileobj=io.BytesIO(content)), path, MAX_FILE_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be unpacked: {error}") from None


def decode(content: bytes, path: PathLike) -> str:
    """Return text saved as UTF-8, Windows-1252, or UTF-16 or UTF-32 with a byte-order mark."""
    from bs4 import UnicodeDammit

    if not content:  # The library takes that for a failure.
        return ""
    read = UnicodeDammit(content, user_encodings=["utf-8", "cp1252"])
    text = _without_debris(read.unicode_markup or "")
    if "\0" in text or read.contains_replacement_characters:
        raise InputError(
            f"{path} is not text in UTF-8, in Windows-1252, or in UTF-16 with a byte-order mark; "
            "save it as UTF-8"
        )
    return text


def _without_debris(text: str) -> str:
    """Make line ends plain, and drop what joining, padding or pasting may have left in a file."""
    text = re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a\0"))
    return re.sub(r"(?m)^```\w*$", "", text) if re.match(r"\s*```", text) else text


def _temporary_for(target: Path) -> Path:
    """Return a fresh name for a temporary file in the target's folder."""
    return target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")


def _remove_leftovers(target: Path) -> None:
    """Remove the temporary files that other writes of a target have left, as killed ones do."""
    with suppress(OSError):  # They may be another user's.
        for name in fnmatch.filter(
            os.listdir(target.parent),  # noqa: PTH208, since a study's folder has many files.
            f".{glob.escape(target.name[:50])}.{'[0-9a-f]' * 8}.partial",
        ):
            target.with_name(name).unlink(missing_ok=True)


def require_writable(path: PathLike) -> None:
    """Refuse an output that could not be written, before any work is spent on it."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        (probe := _temporary_for(target)).touch()
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_bytes(
    path: PathLike, content: bytes | memoryview, guard: Callable[[], None] | None = None
) -> None:
    """Replace a file in one step, so that a crash leaves the old content or the new.

    A `guard` is called at the last moment before a file is replaced, and may raise an error.
    """
    require_writable(path)
    target = Path(os.path.realpath(path))
    try:
        while not _try_to_write(target, content, guard):
            pass
        sync_folder(target.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    _remove_leftovers(target)


def _try_to_link(target: Path, source: Path) -> bool:
    """Give a file a further name, unless that is taken. Two writers cannot both succeed."""
    try:
        target.hardlink_to(source)
    except OSError:  # Some file systems have no links.
        return False
    return True


def _try_to_write(
    target: Path, content: bytes | memoryview, guard: Callable[[], None] | None
) -> bool:
    """Write the target, and return False if another writer took the new file for a leftover."""
    temporary = _temporary_for(target)
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if guard:
            if _try_to_link(target, temporary):
                return True
            guard()
        with suppress(FileNotFoundError):
            if target.exists():
                temporary.chmod(target.stat().st_mode)
            temporary.replace(target)
            return True
        return False
    finally:
        temporary.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make a folder's entries outlast a power cut, where the system can sync a folder at all."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # As on Windows.
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
            raise
    finally:
        os.close(descriptor)
