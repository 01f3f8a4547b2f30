"""Numbers as people write them: either decimal mark, grouping, a currency or a percent sign."""

import math
import re
import unicodedata
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_WITH_UNITS = re.compile(
    r"'?(?P<open>\()?(?P<sign>[-+]?)\s*(?:[$€£¥₹]|USD|EUR|GBP)?\s*(?P<late_sign>[-+]?)"
    r"(?P<digits>[\d.,]*\d[.,]?)(?P<exponent>[eE][-+]?\d+)?"
    r"\s*(?:[$€£¥₹]|USD|EUR|GBP|(?P<percent>%))?(?(open)\))"
)
_FORMS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}(,\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?"),
}


def _strip_units(text: str) -> re.Match[str] | None:
    bare = unicodedata.normalize("NFKC", text).strip()
    bare = re.sub(r"^([\d.,]+)-$", r"-\1", re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", bare))
    return _WITH_UNITS.fullmatch(_SPACES.sub("", bare))


def marks_of(text: str) -> set[str]:
    """Return the decimal marks under which the text is a number: none, one or both."""
    parts = _strip_units(text)
    return {mark for mark, form in _FORMS.items() if parts and form.fullmatch(parts["digits"])}


def is_number(text: str) -> bool:
    """Return whether the text is a number under either decimal mark."""
    return bool(marks_of(text))


def to_number(text: str, mark: str) -> float:
    """Return the number that the text is under a decimal mark, or NaN."""
    parts = _strip_units(text)
    if not parts or not _FORMS[mark].fullmatch(parts["digits"]):
        return math.nan
    digits = parts["digits"].replace("," if mark == "." else ".", "").replace(",", ".")
    negative = bool(parts["open"]) or "-" in parts["sign"] + parts["late_sign"]
    return (
        float(digits + (parts["exponent"] or ""))
        * (-1 if negative else 1)
        / (100 if parts["percent"] else 1)
    )


def evident_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark of the first text that can be read only one way."""
    for text in texts:
        if ("." in text or "," in text) and len(marks := marks_of(text)) == 1:
            return marks.pop()
    return None
