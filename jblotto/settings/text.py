"""Numbers, settings and users' own words, as people read them in terminals and plots."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

# A result records an object from Python as this, followed by the name of its class.
OBJECT_PREFIX = "object:"
PROBE_PREFIX = "probe:"  # It records a user's probe as this, followed by its name.

_OWN_CHOICES = (("pooled", "pooled"), ("flow-p", "flow-optimal"), ("flow-p", "centred"))
_REORDERING = "\u202a\u202b\u202d\u202e\u2066\u2067\u2068"  # They turn the rest of a line round.
_IN_TEX = str.maketrans(
    {sign: "\\" + sign for sign in "#$%&_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # A row's end would take these for its own.
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\N{NO-BREAK SPACE}": "~"}
    | {"λ": r"\ensuremath{\lambda}", "γ": r"\ensuremath{\gamma}", "η": r"\ensuremath{\eta}"}
)


def printable(text: object) -> str:
    """Spell out control characters, so that a name cannot move the cursor or change colours."""
    return "".join(
        ascii(char)[1:-1]
        if unicodedata.category(char) in ("Cc", "Cs") or char in _REORDERING
        else char
        for char in str(text)
    )


def for_tex(text: object) -> str:
    """Return LaTeX code that prints a text as it is."""
    escaped = printable(text).translate(_IN_TEX)
    return re.sub(r"([-`',!?])(?=[-`',])", r"\1{}", escaped)  # TeX joins these pairs into one sign.


def storable(text: str) -> str:
    """Spell out what netCDF cannot hold: a null, or a byte of a file's name that is not UTF-8."""
    return text.encode(errors="backslashreplace").decode().replace("\0", r"\x00")


def shown(value: Any) -> str:
    """Write a figure or a setting briefly."""
    if value is None:
        return "-"
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, float) and not 1_000 <= abs(value) < 1e12:
        return f"{value:.4g}"
    return (
        f"{value:,.0f}"
        if isinstance(value, int | float) and not isinstance(value, bool)
        else str(value)
    )


def varying(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the keys whose values are not the same in all records."""
    keys = dict.fromkeys(key for record in records for key in record)
    return [
        key for key in keys if any(record.get(key) != records[0].get(key) for record in records)
    ]


def headline(settings: Mapping[str, Any]) -> str:
    """Say who played whom at what, as far as the settings tell."""
    parts = [settings.get("learner")]
    if settings.get("update_every", 1) != 1:
        parts.append(f"in batches of {shown(settings['update_every'])}")
    if opponents := settings.get("adversary"):
        parts.append(
            "against " + (opponents if isinstance(opponents, str) else " and ".join(opponents))
        )
    if settings.get("game"):
        parts.append(f"in {settings['game']}")
    if settings.get("troops") and settings.get("battlefields"):
        parts.append(
            f"with {settings['troops']:,} troops on {settings['battlefields']:,} battlefields"
        )
    if settings.get("total_troops"):
        parts.append(f"and {settings['total_troops']:,} in all")
    if settings.get("contest") == "lottery":
        parts.append("in a lottery")
    if settings.get("payoff") == "majority":
        parts.append("under majority rule")
    if settings.get("graph"):
        parts.append(f"on {settings['graph']}")
    return " ".join(filter(None, parts))


def shared(records: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the keys and values that are the same in all records."""
    differing = varying(records)
    return {key: value for key, value in records[0].items() if key not in differing}


def distinguishing(settings: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the settings that vary, but for a tuning or an exploration that some merely lack."""
    keys = varying(settings)
    for key in ("tuning", "exploration"):
        # That a learner has none, or one of her own, says no more than her name does.
        pairs = {(str(each.get("learner")), each.get(key)) for each in settings if each.get(key)}
        chosen = {value for _, value in pairs - {*_OWN_CHOICES}}
        if key in keys and len(chosen) <= 1 and len(pairs) == len(dict(pairs)):
            keys.remove(key)
    return keys
