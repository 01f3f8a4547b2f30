"""What a result records of an object from Python: its class, its numbers and its digests."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from types import FunctionType
from typing import Any

import jax
import numpy as np

from jblotto.exploration.record import Design
from jblotto.graphs.general import Dag
from jblotto.tracing.pytrees import plain_array
from jblotto.usercode.digest import closure_of, digests_of, is_short

_MOST_NUMBERS = 64
_DEEPEST = 12


def identity_of(value: Any) -> dict[str, Any]:
    """Return an object's identity as JSON values.

    The digests `code` and `data` cover everything. `numbers` is for people to read, and
    holds the object's scalars and short lists, each under the path of fields that leads to it.
    """
    numbers = dict(islice(_numbers_in(value, ""), _MOST_NUMBERS))
    return {"class": type(value).__name__, "numbers": numbers, **digests_of(value)._asdict()}


def _numbers_in(value: Any, path: str, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        array = np.asarray(plain_array(value))
        if path and is_short(array) and array.dtype.kind in "biuf":
            yield path, [_written(each) for each in array] if array.ndim else _written(array[()])
    elif isinstance(value, bool | int | float | str):
        yield path, _written(value)
    elif callable(value) and hasattr(value, "__name__") and not dataclasses.is_dataclass(value):
        yield path, value.__name__
        # An optimiser or a schedule keeps its rates in closures, which may nest deeply.
        held = closure_of(value) if isinstance(value, FunctionType) else {}
        for inner, number in _numbers_in(held, "", depth + 1):
            if not isinstance(number, str):
                yield f"{path}.{inner.rpartition('.')[2]}", number
    elif depth < _DEEPEST:
        for name, part in _named_parts(value):
            yield from _numbers_in(part, f"{path}.{name}" if path else str(name), depth + 1)


def _named_parts(value: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, Design):
        yield from {"method": value.method, "max_leverage": value.max_leverage}.items()
    elif isinstance(value, Dag):
        yield "edges", value.num_edges
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            if field.name != "graph":  # The settings describe it.
                yield field.name, getattr(value, field.name, None)
    elif isinstance(value, partial):
        yield from (*enumerate(value.args), *value.keywords.items())
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from zip(getattr(value, "_fields", range(len(value))), value, strict=True)


def _written(number: Any) -> Any:
    """Return a number as it was typed, so that a float32 of 0.1 is 0.1. JSON has no infinity."""
    if isinstance(number, float | np.floating):
        return float(str(number)) if math.isfinite(number) else str(number)
    return number.item() if isinstance(number, np.generic) else number
