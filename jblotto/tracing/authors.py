"""Who wrote an object's method. A field of the same name cannot hide one."""

from collections.abc import Callable
from typing import Any


def author_of(owner: object, name: str) -> type:
    """Return the class that defines an object's method, or `object` if none does."""
    kinds = type(owner).__mro__
    return next((kind for kind in kinds if hasattr(vars(kind).get(name), "__get__")), object)


def method_of(owner: object, name: str) -> Callable[..., Any]:
    """Return a method that some class defines, bound to the object."""
    bound: Callable[..., Any] = vars(author_of(owner, name))[name].__get__(owner, type(owner))
    return bound


def is_built_in(owner: object, name: str | None = None) -> bool:
    """Return whether an object's class, or the one that wrote a method of it, is jblotto's own."""
    return (author_of(owner, name) if name else type(owner)).__module__.startswith("jblotto.")


def is_written_for(owner: object, name: str, *others: str) -> bool:
    """Return whether a method exists, and no subclass of its class has overridden the others."""
    place = type(owner).__mro__.index
    return all(place(author_of(owner, name)) <= place(author_of(owner, each)) for each in others)
