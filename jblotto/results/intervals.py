"""Deviations and intervals in any unit, even one whose squares would underflow or overflow."""

import math
from typing import Any

import numpy as np


def deviation(samples: np.ndarray) -> Any:
    """Return the standard deviation along the first axis, which is 0 for one sample."""
    _, exponent = np.frexp(abs(samples).max(0))  # Scaling by a power of two rounds nothing.
    return np.ldexp(np.ldexp(samples, -exponent).std(0, ddof=min(1, len(samples) - 1)), exponent)


def margin95(deviation: Any, trials: int) -> Any:
    """Return half the width of Student's 95% interval for a mean of two trials or more."""
    from scipy.special import stdtrit

    return stdtrit(trials - 1, 0.975) * deviation / np.sqrt(trials)


def interval95(samples: np.ndarray) -> list[float] | None:
    """Return the 95% interval for the mean, which one sample cannot give.

    It is Student's, stretched toward the longer tail as far as Hall's transformation says.
    """
    if (trials := len(samples)) < 2:
        return None
    mean, spread = samples.mean(), deviation(samples)
    skewness = np.mean(((samples - mean) / spread) ** 3) if spread else 0.0
    skew = skewness / (6 * np.sqrt(trials))
    student = margin95(np.sqrt(trials), trials) * np.array([1, -1])
    root = np.cbrt(1 + 6 * skew * (student - skew))
    hall = 3 * (student - skew) / (root**2 + root + 1)
    ends = mean - np.append(student, hall) * (spread / np.sqrt(trials))
    return [float(ends.min()), float(ends.max())]


def rounded_mean(values: np.ndarray) -> tuple[list[str], int]:
    """Write a mean and the longer side of its 95% interval, to the second digit of that side.

    Returns:
        Both texts, or only the first for one trial, and the power of ten that they are in.
    """
    mean = float(values.mean())
    margin = max(abs(end - mean) for end in interval95(values) or [mean])
    size = max(abs(mean), margin) or 1
    power = 0 if 1e-4 <= size < 1e9 else math.floor(math.log10(size))
    precision = margin if margin > 1e-6 * size else size / 100
    digits = max(0, 1 + power - math.floor(math.log10(precision)))
    numbers = [mean, margin] if len(values) > 1 else [mean]
    return [f"{each / 10.0**power:,.{digits}f}" for each in numbers], power
