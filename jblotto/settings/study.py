"""A study: settings that all cells share, a grid of axes, and a list of cases."""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import Field

from jblotto.errors import InputError, unknown
from jblotto.settings.choices import Catalogue
from jblotto.settings.description import RunDescription, describe_run
from jblotto.settings.model import Count, Real, option
from jblotto.settings.naming import NamedObject
from jblotto.settings.run import Execution, Settings

MAX_CELLS = 10_000
VERSION = 1

_TOP_KEYS = ("grid", "cases", "format_version", "device")  # These belong to no cell.


class SweepExecution(Execution):
    """Where a study runs, and how often it is saved."""

    workers: Annotated[Count, Field(le=256)] | None = option(
        "Start a local Dask cluster of this many processes.", "N"
    )
    scheduler: str | None = option("Join the Dask scheduler at this address.", "ADDRESS")
    save_seconds: Annotated[Real, Field(ge=0)] = 5.0


def _with_plain_keys(table: Any, where: str, also: tuple[str, ...] = ()) -> dict[str, Any]:
    """Check a table's keys, which may be written in any case and with hyphens, as flags are."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of settings")
    plain: dict[str, Any] = {}
    for key, value in table.items():
        name = re.sub(r"[-\s]+", "_", str(key).strip().lower())
        if name in ("plugin", "plugins"):
            raise InputError(
                f"{where} names a plugin, but a study never runs code; give `plugin` beside it"
            )
        if name not in (*Settings.model_fields, *also):
            raise unknown(f"key in {where}:", key, (*Settings.model_fields, *also))
        if name in plain:
            raise InputError(f"{name} is set twice in {where}")
        plain[name] = value.strip() if isinstance(value, str) else value
    return plain


def _spelt(settings: Mapping[str, Any]) -> str:
    """Write a cell's own settings for a message, with an object as the name of its class."""

    def spelt(value: Any) -> str:
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(spelt, value))}]"
        value = value.name if isinstance(value, NamedObject) else value
        plain = value is None or isinstance(value, str | int | float | Mapping)
        return repr(value) if plain else type(value).__name__

    return "{" + ", ".join(f"{key!r}: {spelt(value):.80}" for key, value in settings.items()) + "}"


def device_of(study: Mapping[str, Any]) -> str:
    """Return where a study asks to be played."""
    given = _with_plain_keys(study, "the study", _TOP_KEYS).get("device")
    return Execution.checked(device=given).device or "auto"


def cells_of(
    study: Mapping[str, Any],
    catalogue: Catalogue | None = None,
    expand: Callable[[Any], Mapping[str, Any]] = dict,
) -> list[RunDescription]:
    """Return every cell's settings: each case at each grid point, the last axis fastest.

    `expand` replaces any setting that stands for several, before a cell is checked.
    """
    shared = _with_plain_keys(study, "the study", _TOP_KEYS)
    shared.pop("device", None)
    if shared.pop("format_version", VERSION) != VERSION:
        raise InputError(
            f"this release reads studies of format_version {VERSION} only; upgrade jblotto"
        )
    grid = _with_plain_keys(shared.pop("grid", {}), "[grid]")
    listed = shared.pop("cases", [{}])
    if not isinstance(listed, list | tuple) or not listed:
        raise InputError("cases must be a list of tables; begin each with [[cases]]")
    cases = [
        _with_plain_keys(case, f"case {number}") for number, case in enumerate(listed, start=1)
    ]

    for key, given in grid.items():
        grid[key] = axis = given.tolist() if hasattr(given, "tolist") else given
        if not isinstance(axis, list | tuple | range) or not axis:
            raise InputError(
                f"{key} under [grid] must be a list of values; put a single value above [grid]"
            )
        if key in shared or any(key in case for case in cases):
            raise InputError(f"{key} is an axis of [grid], so it cannot be set elsewhere too")
    count = len(cases) * math.prod(map(len, grid.values()))
    if count > MAX_CELLS:
        raise InputError(
            f"the study has {count:,} cells, past the limit of {MAX_CELLS:,}; split it"
        )

    cells = []
    for case, point in itertools.product(cases, itertools.product(*grid.values())):
        own = case | dict(zip(grid, point, strict=True))
        try:
            cells.append(describe_run(expand(shared | own), catalogue))
        except InputError as error:
            raise InputError(f"in the cell {_spelt(own)}: {error}" if own else str(error)) from None
    return cells
