"""What a live learner has estimated, in the records that it gives and that plots draw."""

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
    recommended: float


class Fit(NamedTuple):
    """A history's outcomes beside the model's, in the order of time."""

    kind: str  # "loss" or "reward".
    when: np.ndarray  # Dates if every round has one, and otherwise places counted from 1.
    outcomes: np.ndarray
    fitted: np.ndarray
    noise: float  # An outcome's standard deviation about the fit.
    wild: np.ndarray  # True for the rounds that the fit left out.
