"""Thompson sampling on real outcomes, whose baseline, scale and noise are all unknown.

    outcome = baseline + scale · (Σ_i response_i(spend_i) + ratio · noise)

The responses have the simulator's prior, and are linear between whole lots. The baseline is
integrated out, and the scale and the noise ratio get a posterior on a grid. Nothing depends on
the outcomes' unit or origin. It is fitted to the whole history at once, in NumPy.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.priors import response_prior

Floats = NDArray[np.float64]

_KNOTS_PAST_THE_BUDGET = 12
_RATIOS = np.geomspace(1e-4, 10, 61)
_USUAL_RATIO, _RATIO_DOUBT = 0.05, 1.5  # A log-normal prior.
_SCALES = np.geomspace(0.1, 1e4, 141)  # In standard deviations of the outcomes.


def _interpolation(knots: Floats, allocations: Floats) -> sparse.csr_array:
    """Return the matrix that turns responses at the knots into each round's total."""
    rounds, fields = allocations.shape
    below = np.clip(np.searchsorted(knots, allocations, "right") - 1, 0, len(knots) - 2)
    upper = (allocations - knots[below]) / np.diff(knots)[below]
    columns = (below + len(knots) * np.arange(fields))[..., None] + np.arange(2)
    weights = np.stack([1 - upper, upper], axis=-1)
    starts = 2 * fields * np.arange(rounds + 1)
    return sparse.csr_array(
        (weights.ravel(), columns.ravel(), starts), (rounds, fields * len(knots))
    )


class Posterior:
    """The belief about every battlefield's loss at each number of lots, in the user's units."""

    def __init__(
        self,
        graph: BlottoGraph,
        allocations: Floats,
        losses: Floats,
        *,
        discount: float = 1.0,
        spread: float = 1.0,
    ) -> None:
        knots, largest = graph.levels.astype(float), allocations.max(initial=0)
        if largest > graph.troops:
            knots = np.unique(
                [*knots, *np.geomspace(graph.troops, largest, _KNOTS_PAST_THE_BUDGET + 1)[1:]]
            )
        mean, root = response_prior(knots / graph.troops, graph.battlefields)
        self._graph, self._mean, self._root = graph, mean, spread * root
        size = graph.battlefields * len(knots)

        magnitude = np.abs(losses).max(initial=0) or 1.0
        deviation = (losses / magnitude).std() if len(losses) > 1 else 0.0
        # Until two outcomes differ, nothing tells the scale, and the prior stands.
        self.informed = bool(deviation > 1e-13)
        self._unit = deviation * magnitude if self.informed else 1.0
        self._strengths, self._directions = np.zeros(size), np.eye(size)
        self._pull = self._prior_pull = np.zeros(size)
        self._scales, self._ratios, self._chances = np.ones(1), np.ones(1), np.ones(1)
        if self.informed:
            weights = discount ** np.arange(len(losses))[::-1].astype(float)
            self._fit(_interpolation(knots, allocations), losses / self._unit, weights)

    def _fit(self, design: sparse.csr_array, losses: Floats, weights: Floats) -> None:
        fields, total = self._graph.battlefields, weights.sum()
        root = np.kron(np.eye(fields), self._root)
        seen, expected = (
            column - weights @ column / total
            for column in (losses, design @ np.tile(self._mean, fields))
        )
        usual = design.T @ weights / total
        gram = (design.T @ design.multiply(weights[:, None])).toarray() - total * np.outer(
            usual, usual
        )
        strengths, self._directions = np.linalg.eigh(root.T @ gram @ root)
        self._strengths = np.maximum(strengths, 0)
        self._pull, self._prior_pull = (
            self._directions.T @ (root.T @ (design.T @ (weights * column)))
            for column in (seen, expected)
        )

        noise, inverse_scale = _RATIOS[:, None] ** 2, 1 / _SCALES

        def product(one: Floats, one_pull: Floats, other: Floats, other_pull: Floats) -> Floats:
            """Return oneᵀ K⁻¹ other for each ratio. K is the covariance over scale²."""
            explained = (one_pull * other_pull / (self._strengths + noise)).sum(1, keepdims=True)
            return np.asarray((weights @ (one * other) - explained) / noise)

        data, prior = (seen, self._pull), (expected, self._prior_pull)
        misfit = (
            inverse_scale**2 * product(*data, *data)
            - 2 * inverse_scale * product(*data, *prior)
            + product(*prior, *prior)
        )
        volume = (total - 1) * np.log(noise * _SCALES**2) + np.log1p(self._strengths / noise).sum(
            1, keepdims=True
        )
        doubt = (np.log(_RATIOS[:, None] / _USUAL_RATIO) / _RATIO_DOUBT) ** 2
        log_chances = -(np.maximum(misfit, 0) + volume + doubt).ravel() / 2
        chances = np.exp(log_chances - log_chances.max())
        likely = chances > 1e-8
        self._ratios, self._scales = (
            grid.ravel()[likely] for grid in np.meshgrid(_RATIOS, _SCALES, indexing="ij")
        )
        self._chances = chances[likely] / chances[likely].sum()

    @property
    def noise(self) -> float | None:
        """The estimated standard deviation of an outcome about its mean."""
        return (
            float(self._chances @ (self._scales * self._ratios) * self._unit)
            if self.informed
            else None
        )

    def _tables(self, points: NDArray[np.int64], normals: Floats | None) -> Floats:
        scales, noise = self._scales[points, None], self._ratios[points, None] ** 2
        whitened = (self._pull / scales - self._prior_pull) / (self._strengths + noise)
        if normals is not None:
            # The symmetric root gives the same draw whichever eigenvectors LAPACK picks.
            whitened = whitened + normals @ self._directions * np.sqrt(
                noise / (self._strengths + noise)
            )
        responses = (whitened @ self._directions.T).reshape(
            len(points), self._graph.battlefields, -1
        ) @ self._root.T
        return np.asarray(
            (self._unit * scales[..., None] * (self._mean + responses))[..., : self._graph.lots + 1]
        )

    def mean(self) -> Floats:
        """Return the expected (battlefield, lots) table."""
        return np.tensordot(self._chances, self._tables(np.arange(len(self._chances)), None), 1)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        """Return `count` tables drawn from the posterior."""
        points = generator.choice(len(self._chances), count, p=self._chances)
        return self._tables(points, generator.standard_normal((count, len(self._strengths))))
