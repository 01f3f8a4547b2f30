"""Reading within a limit, writing atomically, and locking."""

import codecs
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jblotto.errors import DamagedError, InputError

MAX_FILE_BYTES = 256 * 2**20

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """Return a file's content, or say why not."""
    try:
        with Path(path).open("rb") as file:
            content = (
                b""
                if (too_large := os.fstat(file.fileno()).st_size > limit)
                else file.read(limit + 1)
            )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    if too_large or len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20:,} MiB")
    return content


def decode(content: bytes, path: PathLike) -> str:
    """Return text saved as UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    start = content[:400]
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif start.count(0) > len(start) / 4:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    else:
        encodings = ["utf-8", "cp1252"]
    for encoding in encodings:
        with suppress(UnicodeDecodeError):
            text = content.decode(encoding).replace("\ufeff", "").rstrip("\x1a\0")
            if "\0" not in text:
                return _unfenced(re.sub("\r\r\n|\r\n?", "\n", text))
    raise InputError(f"{path} is not text in UTF-8, UTF-16 or Windows-1252; save it as UTF-8")


def _unfenced(text: str) -> str:
    """Blank the Markdown fence that pasted text may have kept."""
    if not text.lstrip().startswith("```"):
        return text
    return re.sub(r"(?m)^```\w*$", "", text)


def read_json(path: PathLike, kind: str) -> dict[str, Any]:
    """Return the JSON object in a file that should be one of jblotto's, of some kind."""
    try:
        content = json.loads(decode(read_bytes(path), path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise DamagedError(f"{path} is not a {kind} file, or is damaged: {error}") from None
    return content if isinstance(content, dict) else {}


def read_versioned_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Return the content of one of jblotto's JSON files."""
    content = read_json(path, kind)
    require_format(path, content, kind, version)
    return content


def stamp(kind: str, version: int) -> dict[str, Any]:
    """Return the keys that say what a file is."""
    return {"format": f"jblotto-{kind}", "format_version": version}


def require_format(path: PathLike, content: Any, kind: str, version: int) -> None:
    """Refuse a file of another kind, or one from a later release."""
    if content.get("format") != f"jblotto-{kind}":
        raise InputError(f"{path} is not a jblotto {kind} file")
    if content.get("format_version") not in range(1, version + 1):
        raise InputError(
            f"{path} has {kind} format {content.get('format_version')!r}, and this release reads "
            f"up to {version}; upgrade jblotto"
        )


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")


def require_writable(path: PathLike) -> None:
    """Refuse an output that could not be written, before any work is spent on it."""
    target = Path(os.path.realpath(path))
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: its folder does not exist")
        (probe := _beside(target)).touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_bytes(path: PathLike, content: bytes | memoryview) -> None:
    """Replace a file in one step, so that a crash leaves the old content or the new."""
    require_writable(path)
    target = Path(os.path.realpath(path))
    temporary = _beside(target)
    try:
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_json(path: PathLike, content: dict[str, Any]) -> None:
    """Write a JSON object atomically, with one key a line."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in content.items()
    )
    write_bytes(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


@contextmanager
def locked(lock: Path, what: PathLike, seconds: float = 0) -> Iterator[None]:
    """Hold a lock, which the system frees if the process dies."""
    from filelock import FileLock, Timeout

    held = FileLock(lock, timeout=seconds)
    try:
        held.acquire()
    except Timeout:
        raise InputError(f"{what} is in use by another jblotto; wait for that to end") from None
    except OSError as error:
        raise InputError(f"cannot lock {what}: {error.strerror}") from None
    try:
        yield
    finally:
        held.release()
