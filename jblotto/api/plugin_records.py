"""The record of a user's class, in which the arguments of its constructor are the options.

An argument that is annotated as an array gets one, of floats unless its default or its annotation
is an integer. One that is annotated `int`, `float`, `bool`, `str` or `Literal` gets that type. Any
other gets what its option looks like: a number, true or false, a tuple of numbers, or text.
"""

import contextlib
import math
import re
import types
import typing
from collections.abc import Mapping
from functools import lru_cache, partial
from inspect import Parameter, signature
from typing import Annotated, Any, Literal

import equinox as eqx
import jax
import numpy as np
from pydantic import BeforeValidator, Field, create_model

from jblotto.api.opponents import Arena
from jblotto.errors import InputError
from jblotto.games.adversary import Adversary
from jblotto.learners.base import Learner
from jblotto.learners.building import Request, Tuned
from jblotto.settings.choices import Choice
from jblotto.settings.model import Model, Real, Whole
from jblotto.settings.records import GameRecord, LearnerRecord, OpponentRecord, Record
from jblotto.tracing.pytrees import is_key

# An argument with one of these names and no default is taken from the run, unless it is given.
_FROM_THE_RUN = ("rounds", "troops", "battlefields")
_PLAIN_TYPES: dict[Any, Any] = {bool: bool, int: Whole, float: Real, str: str}


def _is_required(argument: Parameter) -> bool:
    return argument.default is Parameter.empty


def _is_array(argument: Parameter) -> bool:
    is_annotated = re.search("Array|ndarray|Scalar", str(argument.annotation))
    return eqx.is_array(argument.default) or bool(is_annotated)


@lru_cache(maxsize=256)
def record_of(kind: type) -> Record:
    """Return the record of a subclass of `Learner`, `Adversary` or `Game`."""
    arguments = _arguments_of(kind)
    supplied = {"graph"}
    if issubclass(kind, Learner) and _takes_a_design(arguments.get("exploration")):
        supplied.add("exploration")
    elif "adversaries" in arguments and not issubclass(kind, Learner | Adversary):
        supplied |= {"adversaries", "values"} & set(arguments)

    construct = partial(_construct, kind, arguments, supplied)
    shared: dict[str, Any] = {
        "name": kind.__name__,
        "summary": (kind.__doc__ or "").strip().partition("\n")[0],
        "options": _options_model(
            [each for each in arguments.values() if each.name not in supplied]
        ),
        "plugin_class": kind,
    }
    if issubclass(kind, Learner):

        def build_learner(request: Request) -> Tuned:
            return Tuned(construct(request._asdict(), request.options))

        return LearnerRecord(
            **shared,
            builder=build_learner,
            feedback=kind.feedback,
            explores="exploration" in supplied,
            needs_float64=kind.needs_float64,
        )
    if issubclass(kind, Adversary):

        def build_opponent(arena: Arena, choice: Choice[Any]) -> Any:
            return construct(
                {"graph": arena.graph, "rounds": arena.settings.rounds}, choice.options
            )

        return OpponentRecord(**shared, builder=build_opponent)
    settings = {"adversaries": "adversary", "values": "values"}
    taken = tuple(setting for name, setting in settings.items() if name in supplied)
    return GameRecord(**shared, builder=construct, settings=taken)


def _arguments_of(kind: Any) -> dict[str, Parameter]:
    """Return the constructor's arguments. One with no type of its own has that of its field."""
    of_fields, own = _annotations(kind), _annotations(kind.__init__)
    # Equinox blurs the types in a constructor that it wrote, so there the fields are believed.
    is_written_by_hand = not kind.__init__.__code__.co_qualname.startswith("__create_fn__")
    arguments = {}
    for name, parameter in signature(kind).parameters.items():
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            annotation = own.get(name, Any) if is_written_by_hand else of_fields.get(name, Any)
            if annotation is Any and name != "exploration":
                annotation = of_fields.get(name, Any)
            arguments[name] = parameter.replace(annotation=_without_none(annotation))
    return arguments


def _annotations(owner: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(owner)
    except (NameError, TypeError):  # An annotation may name what was never imported.
        return dict(owner.__annotations__)


def _without_none(annotation: Any) -> Any:
    if typing.get_origin(annotation) not in (typing.Union, types.UnionType):
        return annotation
    others = [each for each in typing.get_args(annotation) if each is not type(None)]
    return others[0] if len(others) == 1 else annotation


def _takes_a_design(argument: Parameter | None) -> bool:
    """Tell a design from a rate, which a learner may well call its exploration too."""
    if argument is None:
        return False
    is_untyped = argument.annotation is Any
    return "Design" in str(argument.annotation) or (is_untyped and _is_required(argument))


def _option_type(argument: Parameter) -> Any:
    if _is_array(argument):
        return Annotated[Any, BeforeValidator(_numbers)]
    if argument.annotation in _PLAIN_TYPES:
        return _PLAIN_TYPES[argument.annotation]
    is_literal = typing.get_origin(argument.annotation) is Literal
    return Annotated[argument.annotation if is_literal else Any, BeforeValidator(_as_written)]


def _options_model(arguments: list[Parameter]) -> type[Model]:
    fields: dict[str, Any] = {}
    for number, argument in enumerate(arguments):
        needed = _is_required(argument) and argument.name not in _FROM_THE_RUN
        # The alias lets an option have a name that pydantic keeps for itself.
        field = Field(... if needed else None, alias=argument.name)
        fields[f"option_{number}"] = _option_type(argument), field
    return create_model("Options", __base__=Model, **fields)


def _as_written(text: Any) -> Any:
    """Read a whole number, a finite real, true or false, a list such as 1/0/2, or else text."""
    if not isinstance(text, str):
        return text
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if "/" in text:
        items = [_as_written(item) for item in text.split("/")]
        return text if any(isinstance(item, str) for item in items) else items
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        return float(text) if math.isfinite(float(text)) else text
    return text


def _numbers(text: Any) -> Any:
    if isinstance(value := _as_written(text), str):
        raise ValueError("should be a finite number, or a list such as 1/0/2")
    return value


def _as_argument(argument: Parameter, value: Any) -> Any:
    """Give an option the type that the class expects. A single whole number is taken as real."""
    if not _is_array(argument):
        return tuple(value) if isinstance(value, list) else value
    array, like = np.asarray(value), argument.default
    is_whole = re.search(r"\bU?Int|[a-z]\.U?Int", str(argument.annotation)) or (
        eqx.is_array(like) and not is_key(like) and like.dtype.kind in "iu"
    )
    is_real = "Float" in str(argument.annotation) or (array.ndim == 0 and not is_whole)
    return array.astype(float) if is_real and array.dtype.kind == "i" else array


def _construct(
    kind: type,
    arguments: Mapping[str, Parameter],
    supplied: set[str],
    from_the_run: Mapping[str, Any],
    options: Mapping[str, Any],
) -> Any:
    """Make an instance from its options and from what is known of the run."""
    if missing := sorted(getattr(kind, "__abstractmethods__", ())):
        raise InputError(f"{kind.__name__} cannot be used, since it lacks {' and '.join(missing)}")
    graph, given = from_the_run["graph"], {}
    sizes = {name: getattr(graph, name) for name in _FROM_THE_RUN if hasattr(graph, name)}
    known = {**from_the_run, **sizes}
    for name, argument in arguments.items():
        if name in options:
            given[name] = _as_argument(argument, options[name])
        elif name in supplied or _is_required(argument):
            if name not in known:
                raise InputError(f"{kind.__name__} needs {name}, which only a Blotto game has")
            given[name] = known[name] if name in supplied else _as_argument(argument, known[name])
    # Under float64 the constructor loses no digits, and as NumPy's its arrays outlive that scope.
    with jax.enable_x64():
        made = kind(**given)
    return jax.tree.map(
        lambda leaf: np.asarray(leaf) if isinstance(leaf, jax.Array) and not is_key(leaf) else leaf,
        made,
    )
