"""The notation NAME[:key=value,...], in which learners, opponents and games are written."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

from jblotto.errors import InputError


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Split at the separators that lie outside brackets and double quotes."""
    parts, depth = [""], 0
    for token in re.findall(r'"(?:[^"\\]|\\.)*"|.', text, re.DOTALL):
        depth += (token == "(") - (token == ")")
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def name_in(text: str) -> str:
    """Return the name that the text begins with."""
    return re.split("[:(]", text)[0].strip()


def looks_like_a_file(text: str) -> bool:
    """Return whether the text has a folder, an extension or a drive, as no name does."""
    return bool(
        re.search(r"[./\\]", name_in(text))
        or re.search(r"^[^:]*\.[a-zA-Z]+$", text)
        or re.match(r".:[/\\]", text)
    )


def options_in(kind: str, text: str) -> dict[str, str]:
    """Return the options after the name, still as text. They may also stand in brackets."""
    bracketed = re.fullmatch(r"[\w-]+\((.*)\)", text.strip(), re.DOTALL)
    listed = bracketed[1] if bracketed else text.strip().removeprefix(name_in(text)).strip()
    options: dict[str, str] = {}
    if not bracketed:
        listed = listed.removeprefix(":")
    for part in split_outside_brackets(listed, ",") if listed.strip() else ():
        key, equals, value = (piece.strip() for piece in part.partition("="))
        if not equals or key in options:
            raise InputError(
                f"cannot read {part!r} in the {kind} {text!r}; write "
                "NAME:key=value,key=value, each key once"
            )
        try:
            options[key] = json.loads(value) if value.startswith('"') else value
        except ValueError:
            raise InputError(f"the quotes in the {kind} {text!r} do not match") from None
    return options


def spell(
    name: str, options: Mapping[str, Any], spell_item: Callable[[Any], str], *, nested: bool = False
) -> str:
    """Write a name and its options as text that reads back to them.

    `spell_item` writes each item of an option that is a list. A `nested` choice is such an item
    itself, and so keeps its options in brackets.
    """

    def spell_value(value: Any) -> str:
        if isinstance(value, list | tuple):
            return "/".join(map(spell_item, value))
        needs_quotes = isinstance(value, str) and re.search(r'[,()"]|^\s|\s$', value)
        return json.dumps(value) if needs_quotes else str(value)

    listed = ",".join(f"{key}={spell_value(value)}" for key, value in options.items())
    if not listed:
        return name
    return f"{name}({listed})" if nested else f"{name}:{listed}"
