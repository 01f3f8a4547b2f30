"""Digests of any object: of the code that it runs, and of the data that it holds.

The code digest follows a user's classes and functions to every function, constant and module of
the user's that they read. A library's code, jblotto's included, counts by its name alone.
"""

import argparse
import contextlib
import copyreg
import dataclasses
import functools
import hashlib
import importlib
import importlib.util
import io
import logging
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np

from jblotto.exploration.record import Design
from jblotto.games.adversary import Adversary
from jblotto.games.base import Game
from jblotto.graphs.base import Graph
from jblotto.learners.base import Learner
from jblotto.tracing.pytrees import DERIVED, OPTIONAL, is_key
from jblotto.usercode.bytecode import read_code
from jblotto.usercode.origins import (
    home_of,
    is_library_file,
    is_users_class,
    is_users_module,
    package_of,
)

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, np.dtype)
_NAMESPACES = (argparse.Namespace, SimpleNamespace)
# A variable of these types that a function only writes is an output, and changes as it runs.
_LOGS = (int, list, dict, set, io.IOBase)
_LONGEST_LIST = 12
_METHODS = (FunctionType, property, staticmethod, classmethod)


class Digests(NamedTuple):
    """Each is the start of a SHA-256."""

    code: str
    data: str
    arrays: str  # Of that part of the data which is too large to show as numbers.


def is_short(array: np.ndarray) -> bool:
    """Return whether an array is a number, or a list that is short enough to show."""
    return array.ndim <= 1 and array.size <= _LONGEST_LIST


def digests_of(value: Any) -> Digests:
    """Return an object's digests. They are the same in every process of one Python version."""
    walk = _Walk()
    walk.add(value, walk.data)
    return Digests(*(sink.hexdigest()[:16] for sink in (walk.code, walk.data, walk.arrays)))


def _write(sink: Any, *words: object) -> None:
    sink.update(repr(words).encode(errors="backslashreplace"))


class _Walk:
    """One pass over an object. A `sink` is the digest that the value at hand goes into."""

    def __init__(self) -> None:
        self.code, self.data, self.arrays = hashlib.sha256(), hashlib.sha256(), hashlib.sha256()
        self._read: dict[Any, Any] = {}  # Code that is in the digest already, kept alive.
        self._open: set[int] = set()  # The containers that the walk is inside of.
        self._packages: set[str] = set()  # Installed packages that supply a learner or the like.

    def add(self, value: Any, sink: Any) -> None:
        if isinstance(value, np.ndarray | np.generic | jax.Array):
            self._add_array(value, sink)
        elif isinstance(value, _PLAIN):
            _write(sink, value)
        elif isinstance(value, Graph):
            _write(sink, value.digest, *map(str, getattr(value, "nodes", ())))
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, FunctionType):
            self._add_function(value, sink)
        elif isinstance(value, ModuleType):
            self._add_module(value, vars(value))
        elif id(value) not in self._open and not isinstance(value, logging.Logger):
            self._open.add(id(value))
            self._add_class(type(value))
            _write(sink, "begin")
            for part in _parts_of(value):
                self.add(part, sink)
            _write(sink, "end")
            self._open.remove(id(value))

    def _add_array(self, value: Any, sink: Any) -> None:
        if is_key(value):
            _write(sink, str(value.dtype))
            value = jax.random.key_data(value)
        array = np.asarray(value)
        _write(sink, str(array.dtype), array.shape)
        if array.dtype.hasobject:
            self.add(array.tolist(), sink)
        else:
            sink.update(array.tobytes())
            if sink is self.data and not is_short(array):
                self.arrays.update(array.tobytes())

    def _first_time(self, key: Any, code: Any) -> bool:
        """Return whether some code is new to the walk, and write its number in order of meeting."""
        is_new = key not in self._read
        number, _ = self._read.setdefault(key, (len(self._read), code))
        _write(self.code, number)
        return is_new

    def _is_users(self, module_name: str | None) -> bool:
        return package_of(module_name) in self._packages or is_users_module(module_name)

    def _add_class(self, kind: type) -> None:
        package = package_of(kind.__module__)
        is_users = is_users_class(kind)
        if issubclass(kind, Learner | Adversary | Game) and package != "jblotto" and not is_users:
            self._packages.add(package)
        if not (is_users or package in self._packages):
            _write(self.code, package, kind.__name__)
        elif self._first_time(id(kind), kind):
            _write(self.code, kind.__name__, getattr(kind, "_fields", ()))
            for base in kind.__bases__:
                self._add_class(base)
            for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
                if _is_optional(field):
                    continue
                self.add((field.name, dict(field.metadata), field.default_factory), self.code)
            for name, member in sorted(vars(kind).items()):
                is_special = name.startswith(("__", "_abc_"))
                is_bookkeeping = is_special and not isinstance(member, _METHODS)
                if not is_bookkeeping and name != "__annotate_func__":
                    _write(self.code, name)
                    self.add(member, self.code)

    def _add_function(self, function: FunctionType, sink: Any) -> None:
        """Add a function's code. If it is a field's value, what it closes over is data."""
        code = function.__code__
        if code.co_qualname.startswith("__create_fn__"):
            # A dataclass wrote this method, and only its defaults are the user's.
            self.add((function.__defaults__, function.__kwdefaults__), self.code)
        elif not self._is_users(home_of(function)):
            self._add_library_function(function, sink)
        elif self._first_time(id(function), function):
            reading = read_code(code)
            _write(self.code, reading.digest)
            self.add((function.__defaults__, function.__kwdefaults__), self.code)
            used = {name: function.__globals__.get(name) for name in reading.global_names}
            used |= {name: _users_import(name, function) for name in reading.imports}
            closure = closure_of(function)
            for name, value in sorted((used | closure).items()):
                if isinstance(value, ModuleType):
                    names = vars(value) if name in reading.read_whole else reading.all_names
                    self._add_module(value, names)
                elif isinstance(value, _NAMESPACES) and name not in reading.read_whole:
                    # A script's other flags, such as its number of trials, are no part of the code.
                    flags = [getattr(value, each, None) for each in sorted(reading.all_names)]
                    self.add(flags, self.code)
                elif name in reading.read or not isinstance(value, _LOGS):
                    self.add(value, sink if name in closure else self.code)

    def _add_library_function(self, function: FunctionType, sink: Any) -> None:
        """A library's function may wrap a user's, or close over a user's numbers as optax's do."""
        _write(self.code, package_of(home_of(function)), function.__name__)
        if self._first_time(id(function), function):
            self.add(getattr(function, "__wrapped__", None), sink)
            if "<locals>" in function.__qualname__:
                self.add(closure_of(function), sink)

    def _add_module(self, module: ModuleType, names: Iterable[str]) -> None:
        """Add those of a user's module's members that a function may read."""
        if not self._is_users(module.__name__):
            _write(self.code, module.__name__)
            return
        names = tuple(sorted(name for name in names if not name.startswith("__")))
        if self._first_time((id(module), names), module):
            for member in (vars(module)[name] for name in names if name in vars(module)):
                if isinstance(member, ModuleType):
                    self._add_module(member, names)
                else:
                    self.add(member, self.code)


def closure_of(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function closes over."""
    held = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            held[name] = cell.cell_contents
    return held


def _users_import(name: str, function: FunctionType) -> ModuleType | None:
    """Return the module that a function imports in its body, if that is the user's."""
    try:
        name = importlib.util.resolve_name(name, function.__globals__.get("__package__"))
        package = package_of(name)
        if package in sys.modules:
            is_users = is_users_module(package)
        else:
            spec = importlib.util.find_spec(package)
            is_users = bool(spec and spec.has_location and not is_library_file(str(spec.origin)))
        return importlib.import_module(name) if is_users else None
    except ImportError:
        return None


def _is_optional(field: "dataclasses.Field[Any]") -> bool:
    return OPTIONAL.items() <= field.metadata.items()


def _parts_of(value: Any) -> Iterator[Any]:
    """Yield all that decides how an object behaves, its class aside."""
    if isinstance(value, Design):  # How it was found, and how long that took, decide nothing.
        yield from (value.graph, value.log_weights, value.paths, value.probabilities)
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, set | frozenset):
        yield from sorted(value, key=digests_of)
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, property):
        yield value.fget
    elif isinstance(value, functools.cached_property):
        yield value.func
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if DERIVED.items() <= field.metadata.items():
                continue
            if (part := getattr(value, field.name, None)) is not None or not _is_optional(field):
                yield part
    elif hasattr(value, "__wrapped__"):  # As `jax.jit` and `jax.custom_jvp` leave a function.
        yield value.__wrapped__
        yield from (getattr(value, rule, None) for rule in ("jvp", "fwd", "bwd"))
    else:
        yield from _reduced(value)


def _reduced(value: Any) -> list[Any]:
    """Return the parts that `copy` would rebuild an object from, or none if it cannot be copied."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        parts: Any = reducer(value) if reducer else value.__reduce_ex__(4)
    except (TypeError, ValueError, AttributeError, RuntimeError, NotImplementedError):
        return []
    if isinstance(parts, str):
        return [parts]
    return [list(part) if isinstance(part, Iterator) else part for part in parts[1:]]
