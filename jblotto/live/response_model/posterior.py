"""The posterior of the responses, when the baseline, the scale and the noise are all unknown.

    loss = baseline + scale · (Σ_i response_i(stock_i) + ratio · (background + noise))

The responses have the simulator's prior, and are linear between whole lots. The baseline and the
background are integrated out, and the scale and the noise ratio get a posterior on a grid. Nothing
depends on the losses' unit or origin.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import BSpline

from jblotto.learners.priors import response_prior
from jblotto.live.response_model.series import Floats

_KNOTS_PAST_THE_BUDGET = 12
_RATIOS = np.geomspace(1e-4, 10, 61)
_USUAL_RATIO, _RATIO_DOUBT = 0.05, 1.5  # A log-normal prior.
_SCALES = np.geomspace(0.1, 1e4, 141)  # In standard deviations of the losses.


class Background(NamedTuple):
    """Columns that move the losses besides the spend, with a row for each round."""

    flat: Floats  # Their coefficients may have any size.
    shrunk: Floats  # Theirs are normal, and as large as the noise.


class _Integrated:
    """Weighted products of columns, with the baseline and the background integrated out."""

    def __init__(self, background: Background, weights: Floats) -> None:
        flat = np.hstack([np.ones((len(weights), 1)), background.flat])
        self._weights, self.columns = weights, np.hstack([flat, background.shrunk])
        gram = self.columns.T @ (weights[:, None] * self.columns)
        rank = np.linalg.matrix_rank(gram[: flat.shape[1], : flat.shape[1]], hermitian=True)
        precision = gram + np.diag(np.arange(len(gram)) >= flat.shape[1])
        sizes = np.sqrt(np.where(np.diag(precision) > 0, np.diag(precision), 1))
        scale = np.outer(sizes, sizes)
        self._inverse = np.linalg.pinv(precision / scale, 1e-12, hermitian=True) / scale
        self.spare_rounds = np.count_nonzero(weights) - rank
        self.spare_weight = max(weights.sum() - rank, (weights.sum() - 1) / rank)

    def coefficients(self, values: Floats) -> Floats:
        """Return the baseline and the background's coefficients that fit some values best."""
        return np.asarray(self._inverse @ (self.columns.T @ (self._weights * values)))

    def times(self, values: Floats) -> Floats:
        """Return the weighted residuals of some values, once the background is fitted to them."""
        return self._weights * (values - self.columns @ self.coefficients(values))

    def gram(self, design: Any) -> Floats:
        """Return the products of a sparse matrix's columns."""
        weighted = design.multiply(self._weights[:, None])
        overlap = weighted.T @ self.columns
        return np.asarray((design.T @ weighted).toarray() - overlap @ self._inverse @ overlap.T)


def _interpolation(knots: Floats, stocks: Floats) -> sparse.csr_array:
    """Return the matrix that turns responses at the knots into each round's total."""
    padded = np.pad(knots, 1, mode="edge")  # A linear spline repeats the knot at each end.
    hats = [BSpline.design_matrix(stock, padded, k=1, extrapolate=True) for stock in stocks.T]
    return sparse.hstack(hats, format="csr")


class Posterior:
    """The belief about every channel's loss at each level of its stock, in the user's units."""

    def __init__(
        self,
        levels: Floats,
        stocks: Floats,
        losses: Floats,
        weights: Floats,
        background: Background,
        *,
        spread: float = 1.0,
        roughness: float = 1.0,
    ) -> None:
        knots, largest = levels, stocks.max(initial=0)
        if largest > levels[-1] * (1 + 1e-6):  # Closer knots would be one knot to the prior.
            past = np.geomspace(levels[-1], largest, _KNOTS_PAST_THE_BUDGET + 1)
            knots = np.append(levels, past[1:])
        self._channels, self._levels = stocks.shape[1], len(levels)
        self._mean, root = response_prior(knots / levels[-1], self._channels, roughness)
        self._root, size = spread * root, self._channels * len(knots)

        self.informed, self._unit = False, 1.0
        self.evidence = 0.0  # The log marginal likelihood, up to a term that no prior changes.
        self._strengths, self._directions = np.zeros(size), np.eye(size)
        self._pull = self._prior_pull = np.zeros(size)
        self._scales, self._ratios, self._chances = np.ones(1), np.ones(1), np.ones(1)
        counted = losses[weights > 0]
        # Until two losses differ by more than the background explains, the prior stands.
        if len(counted) > 1 and np.ptp(counted) > 2e-13 * abs(counted).max():
            self._design = _interpolation(knots, stocks)
            self._rest, self._origin = _Integrated(background, weights), float(np.median(counted))
            losses = np.where(weights > 0, losses - self._origin, 0) / np.ptp(counted)
            left = losses - self._rest.columns @ self._rest.coefficients(losses)
            deviation = left[weights > 0].std()
            if self._rest.spare_rounds > 0 and deviation > 1e-9:
                self.informed, self._unit = True, deviation * np.ptp(counted)
                self._losses = losses / deviation
                self._fit()

    def _fit(self) -> None:
        design, rest = self._design, self._rest
        root = np.kron(np.eye(self._channels), self._root)
        strengths, self._directions = np.linalg.eigh(root.T @ rest.gram(design) @ root)
        self._strengths = np.maximum(strengths, 0)
        columns = np.stack([self._losses, design @ np.tile(self._mean, self._channels)])
        products = np.stack(list(map(rest.times, columns)))
        pulls = products @ design @ root @ self._directions
        self._pull, self._prior_pull = pulls

        # These are the columns' products under the inverse of the losses' covariance over scale².
        noise = _RATIOS[:, None] ** 2
        explained = np.einsum("if,jf,rf->ijr", pulls, pulls, 1 / (self._strengths + noise))
        (data, cross), (_, prior) = ((columns @ products.T)[..., None] - explained)[..., None]
        misfit = (data / _SCALES**2 - 2 * cross / _SCALES + prior) / noise
        volume = np.log1p(self._strengths / noise).sum(1, keepdims=True)
        volume = volume + rest.spare_weight * np.log(noise * _SCALES**2)
        doubt = (np.log(_RATIOS[:, None] / _USUAL_RATIO) / _RATIO_DOUBT) ** 2
        log_chances = -(np.maximum(misfit, 0) + volume + doubt).ravel() / 2
        chances = np.exp(log_chances - log_chances.max())
        self.evidence = float(log_chances.max() + np.log(chances.sum()))
        likely = chances > 1e-8
        ratios, scales = np.meshgrid(_RATIOS, _SCALES, indexing="ij")
        self._ratios, self._scales = ratios.ravel()[likely], scales.ravel()[likely]
        self._chances = chances[likely] / chances[likely].sum()

    @property
    def noise(self) -> float:
        """The estimated standard deviation of a loss about its mean."""
        return float(self._chances @ (self._scales * self._ratios) * self._unit)

    def _whitened_means(self, points: NDArray[np.int64]) -> Floats:
        scales, noise = self._scales[points, None], self._ratios[points, None] ** 2
        return np.asarray((self._pull / scales - self._prior_pull) / (self._strengths + noise))

    def _tables(self, scales: Floats, whitened: Floats) -> Floats:
        deviations = (whitened @ self._directions.T).reshape(len(scales), self._channels, -1)
        return np.asarray(scales[:, None, None] * (self._mean + deviations @ self._root.T))

    def _mean_at_the_knots(self) -> Floats:
        shares = self._chances * self._scales
        whitened = shares @ self._whitened_means(np.arange(len(shares))) / shares.sum()
        return np.asarray(self._tables(shares.sum(keepdims=True), whitened[None])[0])

    def mean(self) -> Floats:
        """Return the expected (channel, level) table."""
        return np.asarray(self._unit * self._mean_at_the_knots()[:, : self._levels])

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """Return `count` tables drawn from the posterior."""
        points = generator.choice(len(self._chances), count, p=self._chances)
        normals = generator.standard_normal((count, len(self._strengths)))
        noise = self._ratios[points, None] ** 2
        # The symmetric root gives the same draw whichever eigenvectors LAPACK picks.
        scatter = normals @ self._directions * np.sqrt(noise / (self._strengths + noise))
        tables = self._tables(self._scales[points], self._whitened_means(points) + scatter)
        return np.asarray(self._unit * tables[..., : self._levels])

    def fit(self) -> tuple[Floats, float]:
        """Return each round's fitted loss, and the loss that no response or background explains."""
        responses = self._design @ self._mean_at_the_knots().ravel()
        coefficients = self._rest.coefficients(self._losses - responses)
        fitted = responses + self._rest.columns @ coefficients
        return self._origin + self._unit * fitted, self._origin + self._unit * coefficients[0]
