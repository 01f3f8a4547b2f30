"""Learners and opponents, written as NAME[:key=value,...]."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from jblotto.errors import InputError, unknown
from jblotto.settings.designs import Positive
from jblotto.settings.model import Count, Model, Real, Troops

Gamma = Annotated[Real, Field(gt=0, le=1)]
Rule = Literal["leverage", "paper"]


def _split(text: str, separator: str) -> list[str]:
    """Split at the separators that lie outside brackets and double quotes."""
    parts, depth = [""], 0
    for token in re.findall(r'"(?:[^"\\]|\\.)*"|.', text, re.DOTALL):
        depth += (token == "(") - (token == ")")
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


Slashed = BeforeValidator(lambda value: _split(value, "/") if isinstance(value, str) else value)


class _Rate(Model):
    eta: Positive | None = None


class _Rates(_Rate):
    gamma: Gamma | None = None


class _Adaptive(Model):
    optimism: Annotated[Real, Field(ge=0)] | None = None


class _Thompson(Model):
    discount: Gamma | None = None
    spread: Positive | None = None


LEARNERS: dict[str, type[Model]] = {
    "edge": _Rates,
    "comband": _Rates,
    "flow": _Rates,
    "adaptive": _Adaptive,
    "thompson": _Thompson,
    "semi-bandit": _Rate,
    "hedge": _Rate,
}


class _Army(Model):
    troops: Troops | None = None


class _ExtremeStrong(Model):
    prize: Count | None = None
    epsilon: Annotated[Real, Field(gt=0, lt=1)] | None = None
    troops: Troops | None = None


class _Fixed(Model):
    allocation: Annotated[
        tuple[Troops, ...], BeforeValidator(lambda text: re.split(r"(?<=\d)\s*[-/]", text))
    ]


class _Replay(Model):
    file: str
    order: Literal["random", "file"] = "random"


class _Switching(Model):
    rules: Annotated[tuple[str, ...], Slashed, Field(min_length=2)] | None = None
    at: Annotated[tuple[str, ...], Slashed] | None = None


class _Planner(_Army):
    lot_size: Count | None = None


class _BestResponse(_Planner):
    memory: Annotated[Real, Field(ge=1)] = 100.0


class _Learning(_Planner, _Rates, _Adaptive, _Thompson):
    name: str = "edge"
    exploration: str = "g-optimal"
    tuning: Rule | None = None


OPPONENTS: dict[str, type[Model]] = {
    "extreme-strong": _ExtremeStrong,
    "uniform": _Army,
    "battlefield-wise": _Army,
    "random-share": _Army,
    "fixed": _Fixed,
    "replay": _Replay,
    "switching": _Switching,
    "best-response": _BestResponse,
    "learner": _Learning,
}


class Choice(NamedTuple):
    """A name, with the options that were given or have defaults."""

    name: str
    options: dict[str, Any]


def choose(
    kind: str, known: Mapping[str, type[Model]], name: str, options: Mapping[str, Any]
) -> Choice:
    """Check a name and its options."""
    if name not in known:
        raise unknown(kind, name, known)
    try:
        return Choice(name, known[name].checked("option", **options).model_dump(exclude_none=True))
    except InputError as error:
        raise InputError(f"{kind} {name}: {error}") from None


def _parse(kind: str, known: Mapping[str, type[Model]], text: str) -> Choice:
    bracketed = re.fullmatch(r"([\w-]+)\((.*)\)", text.strip(), re.DOTALL)
    name, rest = bracketed.groups() if bracketed else text.partition(":")[::2]
    options: dict[str, str] = {}
    for part in _split(rest, ",") if rest.strip() else ():
        key, equals, value = (piece.strip() for piece in part.partition("="))
        key = key.lower().replace("-", "_")
        if not equals or key in options:
            raise InputError(
                f"cannot read {part!r} in the {kind} {text!r}; write "
                "NAME:key=value,key=value, each key once"
            )
        try:
            options[key] = json.loads(value) if value.startswith('"') else value
        except ValueError:
            raise InputError(f"the quotes in the {kind} {text!r} do not match") from None
    return choose(kind, known, name.strip().lower(), options)


def parse_learner(text: str) -> Choice:
    """Read a learner."""
    return _parse("learner", LEARNERS, text)


def parse_opponent(text: str) -> Choice:
    """Read an opponent. A file's name means its rows, and 0-1-2 that allocation."""
    name = re.split("[:(]", text)[0].strip().lower()
    if re.fullmatch(r"\d+(-\d+)+", text):
        return choose("opponent", OPPONENTS, "fixed", {"allocation": text})
    if name not in OPPONENTS and (
        re.search(r"[./\\]", name)
        or re.search(r"^[^:]*\.[a-zA-Z]+$", text)
        or re.match(r".:[/\\]", text)
        or Path(text[:255]).is_file()
    ):
        return choose("opponent", OPPONENTS, "replay", {"file": text})
    return _parse("opponent", OPPONENTS, text)


def spell(name: str, options: Mapping[str, Any], *, nested: bool = False) -> str:
    """Write a choice as text that reads back to it."""

    def value_of(value: Any) -> str:
        if isinstance(value, list | tuple):
            return "/".join(_nested(item) for item in value)
        return (
            json.dumps(value)
            if isinstance(value, str) and re.search(r'[,()"]|^\s|\s$', value)
            else str(value)
        )

    listed = ",".join(f"{key}={value_of(value)}" for key, value in options.items())
    return name if not listed else f"{name}({listed})" if nested else f"{name}:{listed}"


def _nested(item: Any) -> str:
    if isinstance(item, list | tuple):
        return "-".join(map(str, item))
    if isinstance(item, Mapping) or (isinstance(item, str) and re.search("[:/]|[.][a-zA-Z]", item)):
        return spell(*parse_opponent(as_text(item)), nested=True)
    return str(item)


def as_text(choice: Any) -> Any:
    """Turn a table such as {name = "uniform", troops = 5} into its text. Leave all else alone."""
    if isinstance(choice, Path):
        return str(choice)
    if not isinstance(choice, Mapping):
        return choice
    options = dict(choice)
    if "learner" in options:
        options.pop("name", None)
        return spell("learner", {"name": options.pop("learner"), **options})
    if "name" not in options and "file" not in options:
        raise InputError(f"the table {options} needs a name")
    return spell(str(options.pop("name", "replay")), options)
