"""Send objects to a Dask worker together with their code, so that it needs none of a user's files.

A parcel passes between the processes of one cluster, as all of Dask's messages do. It is never
written to a file or read from one.
"""

import dataclasses
import functools
import io
import pickle
import sys
import threading
import types
import warnings
from typing import Any

import cloudpickle
import equinox as eqx
import jax

from jblotto.usercode.origins import is_users_class, is_users_module

_CACHED_FUNCTION = type(functools.cache(len))
_REGISTRY = threading.Lock()  # cloudpickle keeps one list of the modules to send by value.


class _Packer(cloudpickle.Pickler):
    """Sends a user's classes and functions by value, and a library's by name."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[types.ModuleType] = []
        self.pytree_classes: list[type] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            self._send_by_value(value.__name__)
        elif isinstance(value, type | types.FunctionType):
            self._send_by_value(value.__module__)
        if isinstance(value, type) and is_users_class(value):
            if issubclass(value, eqx.Module):
                return _module_class_parts(value)
            if jax.tree_util.is_tree_node(value) and not issubclass(value, tuple):
                _require_registrable(value)
                self.pytree_classes.append(value)
        if isinstance(value, _CACHED_FUNCTION) and is_users_module(value.__module__):
            return _with_a_new_cache, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)

    def _send_by_value(self, name: str | None) -> None:
        module = sys.modules.get(name or "")
        if (
            module
            and is_users_module(name)
            and name not in cloudpickle.list_registry_pickle_by_value()
        ):
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)


def _with_a_new_cache(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _require_registrable(kind: type) -> None:
    if not (hasattr(kind, "tree_flatten") or dataclasses.is_dataclass(kind)):
        raise pickle.PicklingError(
            f"{kind.__name__} was made a pytree by a call that a worker cannot repeat, as it could "
            "for an Equinox module, a dataclass or a named tuple"
        )


def _module_class_parts(kind: Any) -> tuple[Any, ...]:
    """Take an Equinox class apart.

    cloudpickle would make an empty class and fill it in afterwards. But Equinox reads the fields
    when the class is made, so the copy would lose them all in its first `jit`, in silence.
    """
    static = {field.name: field.metadata.get("static", False) for field in dataclasses.fields(kind)}
    members = {
        name: member
        for name, member in vars(kind).items()
        if name not in ("__dict__", "__weakref__", "_abc_impl")
    }
    arguments = (kind.__name__, kind.__bases__, static)
    return _bare_module_class, arguments, members, None, None, _fill_class


def _bare_module_class(name: str, bases: tuple[type, ...], static: dict[str, bool]) -> type:
    namespace = {field: eqx.field(static=is_static) for field, is_static in static.items()}
    namespace["__annotations__"] = dict.fromkeys(static, Any)
    namespace["__init__"] = lambda self: None  # The real one comes with the other members.
    with warnings.catch_warnings(action="ignore"):  # Equinox would warn of that stand-in.
        kind = types.new_class(name, bases, exec_body=lambda body: body.update(namespace))
    del kind.__init__  # type: ignore[misc]
    return kind


def _fill_class(kind: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        setattr(kind, name, member)


def pack(value: Any) -> bytes:
    """Return an object, with all of the user's code that it needs, as bytes."""
    file = io.BytesIO()
    with _REGISTRY:
        packer = _Packer(file)
        try:
            packer.dump(value)
            packer.dump(packer.pytree_classes)
        finally:
            for module in packer.registered:
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()


def unpack(parcel: bytes) -> Any:
    """Undo `pack`, in a worker of the same cluster."""
    reader = pickle.Unpickler(io.BytesIO(parcel))
    value = reader.load()
    for kind in reader.load():
        _register(kind)
    return value


def _register(kind: Any) -> None:
    """Make a class a pytree again, since its decorator did not run in this process."""
    if jax.tree_util.is_tree_node(kind):
        return
    if hasattr(kind, "tree_flatten"):
        jax.tree_util.register_pytree_node_class(kind)
    else:
        fields = dataclasses.fields(kind)
        # JAX marks a static field with `static`, and Flax with `pytree_node`.
        static = [
            field.name
            for field in fields
            if field.metadata.get("static") or not field.metadata.get("pytree_node", True)
        ]
        arrays = [field.name for field in fields if field.name not in static]
        jax.tree_util.register_dataclass(kind, arrays, static)  # type: ignore[type-var]
