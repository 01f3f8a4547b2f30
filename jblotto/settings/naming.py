"""A name that a user gives to an object among the settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from jblotto.errors import InputError
from jblotto.settings.choices import as_text
from jblotto.settings.run import OBJECT_SETTINGS


@dataclass(frozen=True, eq=False)
class NamedObject:
    """An object, with what results call it."""

    name: str
    value: Any

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"a named object serves only as a setting; its `value` has any {name}")


def named(name: str, value: Any) -> Any:
    """Give an object a name for tables, legends and titles, in place of its class and numbers.

    The name is one of a run's settings, so a study takes a renamed object for another one.

    Args:
        name: One line of text.
        value: A learner, an opponent, a game, a design, a graph, losses or a schedule.

    Returns:
        What `simulate`, `prepare` and a study take in place of the object.

    >>> import jblotto as jb
    >>> hedge = jb.learners.Hedge(jb.blotto_graph(troops=2, battlefields=3), eta=0.1)
    >>> jb.tidy([jb.simulate(learner=named("quick", hedge), rounds=100)]).learner[0]
    'quick'
    """
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError("named takes a line of text and then an object, as in named('mine', it)")
    if isinstance(value, NamedObject | list | tuple | int | float | None) or isinstance(
        as_text(value), str
    ):
        kind = type(value).__name__
        raise InputError(f"named takes one object, not a {kind}; `prepare` makes one from a name")
    return NamedObject(name.strip(), value)


def without_names(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[tuple[str, int], str]]:
    """Return the settings with bare objects, and each name under its setting and its place."""
    bare, names = dict(given), {}
    for key in given.keys() & OBJECT_SETTINGS:
        is_list = isinstance(given[key], list | tuple)
        items = list(given[key]) if is_list else [given[key]]
        for place, each in enumerate(items):
            if isinstance(each, NamedObject):
                names[key, place], items[place] = each.name, each.value
                bare[key] = items if is_list else each.value
    return bare, names
