"""What a run records along the way: the rounds of its curves, and the probes that it reads."""

import numbers
import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from jblotto.errors import InputError, unknown
from jblotto.settings.model import Count, Real, listed

PLAYER_REGRET = "player_regret"  # Its curves are kept as those of a probe are.
CURVE_POINTS = 100
MAX_CURVE_POINTS = 10_000
PROBES = ("entropy", "smallest_eigenvalue", "max_leverage", "second_moment")

_Points = Annotated[Count, Field(le=MAX_CURVE_POINTS)]
_Rounds = Annotated[list[Count], Field(min_length=1, max_length=MAX_CURVE_POINTS)]


def _chosen_rounds(given: Any) -> int | str | tuple[int, ...] | None:
    """Read a count, "log:" with a count, or a list of rounds. The usual count becomes None."""
    if given is None:
        return None
    given = given.tolist() if hasattr(given, "tolist") else given
    try:
        if isinstance(given, str) and (found := re.fullmatch(r"(?i)\s*log\s*:(.*)", given)):
            return f"log:{TypeAdapter(_Points).validate_python(found[1])}"
        if isinstance(given, numbers.Number) or (isinstance(given, str) and "," not in given):
            count = TypeAdapter(_Points).validate_python(given)
            return None if count == CURVE_POINTS else int(count)
        rounds = listed(given.rstrip(", ") if isinstance(given, str) else given)
        return tuple(sorted(set(TypeAdapter(_Rounds).validate_python(rounds))))
    except ValueError:
        raise ValueError(
            f"should be a count from 1 to {MAX_CURVE_POINTS:,}, such as 200 or log:200, or a list "
            "of at most that many rounds, counted from 1"
        ) from None


def probes_by_name(given: Any) -> dict[str, Any] | None:
    """Read names of built-in probes, which get None, and mappings of names to functions."""
    probes: dict[str, Any] = {}
    for item in given if isinstance(given, list | tuple) else [{} if given is None else given]:
        if isinstance(item, str):
            named = dict.fromkeys(name.lower().replace("-", "_") for name in listed(item))
            for name in named.keys() - PROBES:
                raise unknown("probe", name, PROBES)
        elif isinstance(item, Mapping) and all(map(callable, item.values())):
            named = dict(item)
        else:
            raise InputError(
                "probes should be a dict of functions by their names, the name of a built-in "
                f"probe, or a list of those, not {item!r:.80}"
            )
        for name, function in named.items():
            if not (isinstance(name, str) and name.isidentifier() and name.isascii()):
                raise InputError(
                    f"a probe's name must be letters, digits and underscores, not {name!r}"
                )
            if probes.setdefault(name, function) is not function:
                raise InputError(f"two probes are called {name}; rename one")
    return probes or None


CurveRounds = Annotated[Any, BeforeValidator(_chosen_rounds)]
Probes = Annotated[Any, BeforeValidator(probes_by_name)]
Quantiles = Annotated[
    tuple[Annotated[Real, Field(ge=0, le=1)], ...],
    BeforeValidator(listed),
    Field(min_length=1, max_length=1_000),
    AfterValidator(lambda shares: tuple(dict.fromkeys(shares))),
]
