"""Amounts of money as people write them."""

import math
import re
from contextlib import suppress
from typing import Any

from jblotto.errors import InputError
from jblotto.settings.model import listed
from jblotto.tables.numbers import marks_of, to_number


def amount(name: str, given: Any) -> Any:
    """Read the keyword `name`, which may have a currency, grouped thousands and decimals."""
    number = math.nan
    if not isinstance(given, str | bool):
        with suppress(TypeError, ValueError, OverflowError):
            number = float(given)
    elif isinstance(given, str) and (marks := marks_of(text := given.replace("_", " "))):
        number = math.nan if "%" in text else to_number(text, marks[0])
        if len(marks) > 1 and "." in text:
            thousands = f"{to_number(text, ','):.15g}"
            raise InputError(f"{name} {given} is in doubt; write {thousands} or {number:.4f}")
    if not 0 <= number < math.inf:
        raise InputError(f"{name} should be an amount such as 1,250.50, not {given!r:.80}")
    return int(number) if number.is_integer() else number


def outcome(given: Any) -> Any:
    """Read an outcome that is text with grouped thousands. Any other is left as it is."""
    is_grouped = isinstance(given, str) and "%" not in given and "." in marks_of(given)
    return to_number(given, ".") if is_grouped else given


def amounts(name: str, given: Any, channels: int, budget: float) -> list[Any]:
    """Read one amount for all channels or one each. Semicolons part amounts that hold commas."""
    parts = listed(given)
    if isinstance(given, str) and ";" in given:
        parts = given.split(";")
    elif isinstance(given, str):
        is_grouped = any(re.match(r"0\d\d(?!\d)", part) for part in parts[1:])
        if (is_grouped or len(parts) != channels) and marks_of(given):
            parts = [given] if is_grouped or len(marks_of(given)) > 1 or "." in given else parts
        elif len(marks_of(given)) > 1 and "," in given and to_number(given, ".") <= budget:
            one, two = given.replace(",", ""), given.replace(",", ";")
            raise InputError(f"{name} {given} could be one amount or two; write {one} or '{two}'")
        elif is_grouped:
            raise InputError(f"{name} has grouped thousands; part its amounts with semicolons")
    return [amount(name, part) for part in (parts if isinstance(parts, list) else [parts])]


def share(name: str, given: Any) -> float:
    """Read a share, such as "30%" or 0.3."""
    marks = marks_of(str(given))
    number = to_number(str(given), marks[0]) if marks else math.nan
    if not 0 <= number < math.inf or (number > 1 and "%" not in str(given)):
        raise InputError(f"{name} should be a share such as 30% or 0.3, not {given!r:.80}")
    return number


def read_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """Read those of a live learner's settings that are money."""
    names = settings["names"]
    channels = len(names) if isinstance(names, list) else settings["battlefields"]
    read = {
        key: amount(key, settings[key])
        for key in ("budget", "lot_size")
        if settings[key] is not None
    }
    limits = (key for key in ("least", "most") if settings[key] is not None)
    return read | {key: amounts(key, settings[key], channels, read["budget"]) for key in limits}
