"""What jblotto's own files share: a kind, a version and a schema."""

import json
from collections.abc import Mapping
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from jblotto.errors import DamagedError, InputError
from jblotto.files.disk import PathLike, decode, read_bytes, write_bytes

HDF5 = b"\x89HDF\r\n\x1a\n"  # How a netCDF-4 file begins.

_MAX_DEPTH = 40
_MAX_PARSED_BYTES = 1_200_000_000
# The memory that a parsed JSON text takes, in bytes for each of these characters.
_BYTES_FOR = {",": 8, ".": 24, '"': 20, "[": 72, "{": 200}


def stamp(kind: str, version: int) -> dict[str, Any]:
    """Return the keys that say what a file is."""
    return {"format": f"jblotto-{kind}", "format_version": version}


def require_format(path: PathLike, content: Mapping[Any, Any], kind: str, version: int) -> None:
    """Refuse a file of another kind, or one from a later release."""
    if str(content.get("format")) != f"jblotto-{kind}":
        raise InputError(f"{path} is not a jblotto {kind} file")
    found = str(content.get("format_version")).removesuffix(".0")
    if found not in map(str, range(1, version + 1)):
        raise InputError(
            f"{path} has {kind} format {found:.40}, and this release reads up to {version}; "
            "upgrade jblotto"
        )


_adapter_for = cache(TypeAdapter)  # Making one takes far longer than using it.


def validated(path: PathLike, schema: Any, content: Any) -> Any:
    """Return a file's content as a type that pydantic knows, or name the first wrong key."""
    try:
        return _adapter_for(schema).validate_python(content)
    except ValidationError as failure:
        error = failure.errors(include_input=False)[0]
        key = ".".join(str(part) for part in error["loc"] if "[" not in str(part))
        cause = error["msg"].removeprefix("Value error, ")
        raise DamagedError(f"{path} is damaged: {key and key + ': '}{cause}") from None


def require_modest(content: Any, depth: int = 0) -> None:
    """Raise a `ValueError` for nesting or whole numbers far past those of any real file."""
    if depth > _MAX_DEPTH:
        raise ValueError(f"it is nested more than {_MAX_DEPTH} deep")
    for item in content.values() if isinstance(content, dict) else content:
        if isinstance(item, dict | list):
            require_modest(item, depth + 1)
        elif isinstance(item, int) and item.bit_length() > 1000:
            raise ValueError("it has a whole number of over 300 digits")


def parse_failure(error: Exception) -> str:
    """Say why a parser gave up, in a user's words."""
    if isinstance(error, RecursionError):
        return f"it is nested more than {_MAX_DEPTH} deep"
    return "it has a whole number of over 300 digits" if "digits)" in str(error) else str(error)


def parse_json(text: str, path: PathLike, kind: str) -> dict[str, Any]:
    """Return the JSON object in the text of a file that should be one of jblotto's."""
    if sum(text.count(mark) * size for mark, size in _BYTES_FOR.items()) > _MAX_PARSED_BYTES:
        raise InputError(f"{path} holds more values than any {kind} file may")
    try:
        content = json.loads(text)
        require_modest([content])
    except (ValueError, RecursionError) as error:
        cause = parse_failure(error)
        raise DamagedError(f"{path} is no {kind} file, or is damaged: {cause}") from None
    return content if isinstance(content, dict) else {}


def read_json(path: PathLike, kind: str) -> dict[str, Any]:
    """Return the JSON object in a file that should be one of jblotto's, of some kind."""
    return parse_json(decode(read_bytes(path), path), path, kind)


def read_versioned_json(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Return the content of one of jblotto's JSON files."""
    content = read_json(path, kind)
    require_format(path, content, kind, version)
    return content


def json_bytes(content: dict[str, Any]) -> bytes:
    """Return a JSON object as a file's content, with one key a line."""
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}"
        for key, value in content.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def write_json(path: PathLike, content: dict[str, Any]) -> None:
    """Write a JSON object atomically, in a study's folder. A user's own name takes an `Output`."""
    write_bytes(path, json_bytes(content))
