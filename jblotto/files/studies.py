"""Study files."""

import re
import textwrap
import tomllib
from typing import Any

from jblotto.errors import InputError
from jblotto.files.disk import PathLike, decode, read_bytes


def read_study(path: PathLike) -> dict[str, Any]:
    """Read TOML, whatever its encoding and line ends, or a word processor's spaces and quotes."""
    text = decode(read_bytes(path, 16 * 2**20), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        try:
            return tomllib.loads(text.translate(str.maketrans("“”„‘’\u00a0", '"""\'\' ', "\u200b")))
        except tomllib.TOMLDecodeError:
            line = re.search(r"line (\d+)", str(error))
            found = (
                f": {textwrap.shorten(text.split(chr(10))[int(line[1]) - 1], 80)!r}" if line else ""
            )
            raise InputError(f"{path} is not valid TOML. {error}{found}") from None
