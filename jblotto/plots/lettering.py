"""Text in figures: shown as it is, with fonts for other scripts, and wrapped to fit."""

import textwrap
from typing import Any

from matplotlib import rcParams
from matplotlib.font_manager import get_font_names

from jblotto.settings.text import for_tex, printable

# Matplotlib takes each letter from the first family that has it. The last one comes with
# Matplotlib 3.11, and shows a symbol of the letter's script.
_FALLBACKS = (
    *("DejaVu Sans", "Noto Sans CJK JP", "WenQuanYi Micro Hei", "Droid Sans Fallback"),
    *("Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI"),
    "Last Resort High-Efficiency",
)
_NARROWEST = 6  # Characters in a line.


def literal(text: object, width: int | None = None) -> str:
    """Return text that Matplotlib shows as it is, in lines of at most some characters."""
    plain = printable(text)
    has_a_long_word = any(len(word) > (width or 0) for word in plain.split())
    lines = textwrap.wrap(plain, width, break_on_hyphens=has_a_long_word) if width else [plain]
    if rcParams["text.usetex"]:
        return "\n".join(map(for_tex, lines))
    return "\n".join(lines).replace("$", r"\$")


def families_for(text: str) -> list[str]:
    """Return the user's font families, and for text beyond ASCII the installed fallbacks too."""
    installed = [] if text.isascii() else get_font_names()
    return [*rcParams["font.family"], *(family for family in _FALLBACKS if family in installed)]


def letter_height(artist: Any) -> float:
    """Return the size of a text's font in pixels."""
    return float(artist.get_fontsize() * artist.figure.dpi / 72)


def shows(artist: Any, text: str) -> bool:
    """Return whether an artist holds a text, however its lines are broken."""
    return "".join(artist.get_text().split()) == "".join(literal(text).split())


def wrap(artist: Any, text: str, room: float) -> None:
    """Put text in an artist, in the fewest and most even lines that fit in some pixels."""
    is_upright = artist.get_rotation() % 180 == 90

    def fits(width: int) -> bool:
        artist.set_text(literal(text, width))
        box = artist.get_window_extent()
        return bool((box.height if is_upright else box.width) <= room)

    width = len(printable(text))
    while not fits(width) and width > _NARROWEST:
        width = max(_NARROWEST, int(0.9 * width))
    lines, longest_word = literal(text, width).count("\n"), max(map(len, text.split()), default=0)
    while lines and width > longest_word and literal(text, width - 1).count("\n") == lines:
        width -= 1
    artist.set_text(literal(text, width))
