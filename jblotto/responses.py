"""A battlefield's estimated response to troops, which a live learner gives and a plot draws."""

from typing import NamedTuple

import numpy as np


class Response(NamedTuple):
    """One battlefield's estimated outcome by troops, less that at the recommendation."""

    name: str
    kind: str  # "loss" or "reward".
    troops: np.ndarray
    mean: np.ndarray
    margin: np.ndarray  # Half of the 90% band.
    seen: tuple[float, float]  # The least and the most troops played so far.
    recommended: int
