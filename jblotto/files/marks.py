"""Figures and LaTeX tables, with a mark that says that jblotto wrote them.

The mark holds a hash of the rest of the file. So a file that has been edited is no longer ours,
and nor is a paper that one was pasted into.
"""

import hashlib
import re
import zlib
from pathlib import Path

from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike, read_bytes
from jblotto.files.outputs import NOT_OURS, Output, SavedBesideError

_FIGURES = (".png", ".svg", ".pdf", ".pgf")
_WORDS = b"Written by jblotto, sha256 "
_PNG_END_BYTES = 12


def _mark(form: str, digest: bytes) -> bytes:
    """Return the mark as a comment in a file of this form."""
    text = _WORDS + digest
    if form == "png":
        chunk = b"tEXtComment\0" + text
        return (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4)
    return b"<!-- %b -->\n" % text if form == "svg" else b"%% %b\n" % text


def _place(form: str, content: bytes) -> int:
    """Return where a comment may stand. In a PDF, that is after all that has an offset."""
    if form == "png":
        return len(content) - _PNG_END_BYTES
    if form in ("tex", "pgf"):
        return content.index(b"\n\\") + 1
    return content.rindex(b"</svg>" if form == "svg" else b"startxref")


def _digest(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


class MarkedOutput(Output):
    """An output that replaces only a file with an intact mark."""

    form: str

    def _objection(self) -> str | None:
        content = read_bytes(self.path)
        if self.form not in ("png", "pdf"):  # Git changes line ends on Windows.
            content = content.replace(b"\r\n", b"\n")
        digests = re.findall(_WORDS + rb"([0-9a-f]{64})", content)
        if digests and _digest(content.replace(_mark(self.form, digests[-1]), b"")) == digests[-1]:
            return None
        return NOT_OURS

    def save(self, content: bytes) -> None:
        """Write the content with its mark."""
        at = _place(self.form, content)
        self._write(content[:at] + _mark(self.form, _digest(content)) + content[at:])


class LatexOutput(MarkedOutput):
    """A LaTeX table's file."""

    kind, form = "table", "tex"


class FigureOutput(MarkedOutput):
    """A figure's file. Its ending gives its form."""

    kind = "figure"

    def __init__(self, path: PathLike, *, overwrite: bool) -> None:
        if (ending := Path(path).suffix.lower()) not in _FIGURES:
            raise InputError(
                f"cannot write {path}: a plot's name must end in {', '.join(_FIGURES)}"
            )
        self.form = ending[1:]
        super().__init__(path, overwrite=overwrite)

    def save(self, content: bytes) -> None:
        try:
            super().save(content)
        except SavedBesideError as error:
            # Raising it would lose the result that the figure shows, which may be in no file.
            note("%s", error)
            self.path = error.spare
