"""Who wrote an object's methods: jblotto, or a user."""

from typing import Any

import jax
import numpy as np


def author_of(owner: object, name: str) -> type:
    """Return the class that defines an object's method, or `object` if none does."""
    kinds = type(owner).__mro__
    return next((kind for kind in kinds if hasattr(vars(kind).get(name), "__get__")), object)


def is_built_in(owner: object, name: str | None = None) -> bool:
    """Return whether an object's class, or the one that wrote a method of it, is jblotto's own."""
    return (author_of(owner, name) if name else type(owner)).__module__.startswith("jblotto.")


def is_written_for(owner: object, name: str, *others: str) -> bool:
    """Return whether a method exists, and no subclass of its class has overridden the others."""
    place = type(owner).__mro__.index
    return all(place(author_of(owner, name)) <= place(author_of(owner, each)) for each in others)


def is_all_built_in(tree: Any) -> bool:
    """Return whether a learner or a game holds no code but ours, in any of its parts."""

    def is_foreign(node: Any) -> bool:
        is_data = node is None or isinstance(node, tuple | list | dict | np.ndarray | jax.Array)
        return not (is_built_in(node) or is_data or np.isscalar(node))

    return not any(map(is_foreign, jax.tree.leaves(tree, is_leaf=is_foreign)))
