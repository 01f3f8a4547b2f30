"""A progress bar in a terminal or a notebook, for the host loops that drive long work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

Report = Callable[[float], object]

_LINE = "{l_bar}{bar:30}| {elapsed}, {remaining} left"


@contextmanager
def progress_bar(title: str, *, show: bool | None) -> Iterator[Report]:
    """Yield a function that takes the share done. By default, short work and a log get no bar."""
    delay = 0 if show else 1
    if show is None:
        show = sys.stderr.isatty() or "ipykernel" in sys.modules
    with tqdm(desc=title, total=1, bar_format=_LINE, delay=delay, disable=not show) as bar:
        yield lambda share: bar.update(min(share, 1) - bar.n)
