"""Plain text and JSON on standard output. Users' words are never read as markup."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from rich.cells import cell_len

from jblotto.settings.text import printable, shown


def say(text: str = "") -> None:
    """Print a line."""
    print(printable(text))


def say_written(*paths: str | None) -> None:
    """Name each file that was written. None stands for one that was not asked for."""
    for path in filter(None, paths):
        say(f"Wrote {path}")


def print_json(value: Any) -> None:
    """Print strict JSON."""
    print(json.dumps(value, allow_nan=False))


def print_table(rows: Iterable[Sequence[Any]], indent: int = 0) -> None:
    """Print rows in aligned columns."""
    cells = [[printable(shown(cell)) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        )
        print(" " * indent + "  ".join(padded).rstrip())


def span(interval: Sequence[float] | None) -> str:
    """Write an interval."""
    return "-" if interval is None else " to ".join(map(shown, interval))


def plural(noun: str, count: int) -> str:
    """Return a noun, with an s if there are several."""
    return f"{noun}s" if count > 1 else noun
