"""What a result records of an object from Python: its class, its numbers and their hashes."""

import contextlib
import dataclasses
import hashlib
import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from types import FunctionType
from typing import Any

import jax
import numpy as np

from jblotto.exploration.record import Design
from jblotto.graphs.base import Graph
from jblotto.graphs.general import Dag
from jblotto.tracing.pytrees import plain_array

_MOST_NUMBERS = 64
_LONGEST_LIST = 12
_DEEPEST = 16


def identity_of(value: Any) -> dict[str, Any]:
    """Return an object's identity as JSON values. Its `code` stays empty until it is traced.

    `data` is a hash of all that it holds, and `arrays` of what is too large to show as `numbers`.
    """
    data, arrays = hashlib.sha256(), hashlib.sha256()
    for path, leaf in _leaves_in(value, "", shown=False):
        array = np.asarray(leaf if isinstance(leaf, np.ndarray) else ascii(leaf))
        data.update(ascii((path, array.dtype.str, array.shape)).encode() + array.tobytes())
        if not _is_short(array):
            arrays.update(array.tobytes())
    hashes = {"data": data.hexdigest()[:16], "arrays": arrays.hexdigest()[:16]}
    return {"class": type(value).__name__, "numbers": numbers_of(value), "code": "", **hashes}


def numbers_of(value: Any) -> dict[str, Any]:
    """Return an object's scalars and short lists, each under the path that leads to it."""
    leaves = _leaves_in(value, "", shown=True)
    short = ((path, _written(leaf)) for path, leaf in leaves if path and _is_short(leaf))
    return dict(islice(short, _MOST_NUMBERS))


def _is_short(leaf: Any) -> bool:
    return np.ndim(leaf) <= 1 and np.size(leaf) <= _LONGEST_LIST


def _leaves_in(value: Any, path: str, depth: int = 0, *, shown: bool) -> Iterator[tuple[str, Any]]:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        if (array := np.asarray(plain_array(value))).dtype.kind in "biuf":
            yield path, array
    elif isinstance(value, bool | int | float | str):
        yield path, value
    elif depth > _DEEPEST:
        return
    elif callable(value) and hasattr(value, "__name__") and not dataclasses.is_dataclass(value):
        yield path, value.__name__
        # An optimiser or a schedule keeps its rates in closures, which may nest deeply.
        for inner, leaf in _leaves_in(_closure_of(value), "", depth + 1, shown=shown):
            if not isinstance(leaf, str):
                yield f"{path}.{inner.rpartition('.')[2]}".removeprefix("."), leaf
    else:
        for name, part in _named_parts(value, shown=shown):
            yield from _leaves_in(
                part, f"{path}.{name}" if path else str(name), depth + 1, shown=shown
            )


def _named_parts(value: Any, *, shown: bool) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, Design):  # How it was found decides nothing, but helps a reader.
        names = ("method", "max_leverage") if shown else ("log_weights", "paths", "probabilities")
        yield from ((name, getattr(value, name)) for name in names)
    elif isinstance(value, Graph) and not shown:
        yield from enumerate([value.digest, *map(str, getattr(value, "nodes", ()))])
    elif isinstance(value, Dag):
        yield "edges", value.num_edges
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            if not (shown and field.name in ("graph", "beyond_float32")):
                yield field.name, getattr(value, field.name, None)
    elif isinstance(value, partial):
        yield from (*enumerate(value.args), *value.keywords.items())
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from zip(getattr(value, "_fields", range(len(value))), value, strict=True)


def _closure_of(function: Any) -> dict[str, Any]:
    held = {}
    if isinstance(function, FunctionType):
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # The variable has no value yet.
                held[name] = cell.cell_contents
    return held


def _written(number: Any) -> Any:
    """Return a number as it was typed, so that a float32 of 0.1 is 0.1. JSON has no infinity."""
    if isinstance(number, np.ndarray):
        return list(map(_written, number)) if number.ndim else _written(number[()])
    if isinstance(number, float | np.floating):
        return float(str(number)) if math.isfinite(number) else str(number)
    return number.item() if isinstance(number, np.generic) else number
