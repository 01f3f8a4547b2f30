"""What a history shows: its wild rounds, its effects, and the response model fitted with them."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np

from jblotto.errors import InputError
from jblotto.live.history import History
from jblotto.live.response_model import wild
from jblotto.live.response_model.effects import Effects
from jblotto.live.response_model.model import ResponseModel
from jblotto.live.response_model.search import Scope, Search, can_search
from jblotto.live.response_model.series import Series, compressed
from jblotto.live.settings import EFFECTS
from jblotto.live.spacing import in_whole_periods, spacing_of
from jblotto.live.state import State
from jblotto.results.responses import Fit

# The log Bayes factor that an effect needs. A learner that explores needs more: it repeats the test
# as its history grows, and its own spends say nothing about which effects exist.
_EVIDENCE_IN_A_TABLE, _EVIDENCE_WHILE_EXPLORING = 2.0, 7.0
_NO_EVIDENCE_NEEDED = -1e9
_ABSURD = 100  # An outcome this many times the size of the others is wild, with no model.

SearchCache = dict[bytes, tuple[np.ndarray, Effects]]  # The weights and effects that a search gave.


def control_columns(values: list[Any]) -> np.ndarray:
    """Return a control as one column, or texts as a column each. An unknown value is NaN."""
    if any(isinstance(value, str) for value in values):
        texts = np.array(list(map(str, values)))
        return (texts[:, None] == np.unique(texts)[1:]).astype(float)
    column = np.array(values, float)[:, None]
    size = np.nanmax(abs(column), initial=0)
    return column / (size or 1)


class Analysis:
    """One state's history, as the response model sees it. Its arrays are in the order of time.

    Attributes:
        recorded: The state's rounds.
        history: The same, in whole periods of one length.
        indices: The index that each of those has among the recorded rounds.
    """

    def __init__(self, state: State, recorded: History, with_control: str | None = None) -> None:
        history, self.indices, self.change_of_period = in_whole_periods(recorded)
        self.recorded, self.spacing = recorded, spacing_of(history)
        self.state, self.history, self.order = state, history, history.timeline.order
        self.sign = -1 if state.kind == "reward" else 1
        names = filter(None, [*history.control_names, with_control])
        self._controls = {name: history.control(name) for name in names}
        purse = state.settings.purse
        self._may_be_wild = ~history.confirmed[self.order]
        self.spend = history.spend[self.order]
        self._losses = self.sign * history.outcomes[self.order]
        far = wild.wild_spends(self.spend, purse.total)
        self._may_be_wild &= ~wild.bursts(self.spend, self._losses, far)
        self.wild_spends = far & self._may_be_wild[:, None]
        self.trusted_spend = self.spend[~self.wild_spends.any(1)]  # Rounds with no wild spend.
        self.highest = (self.spend * ~self.wild_spends).max(0, initial=0)
        # The channels that a table has never tried, though the state lets them have a share.
        self.untested = state.imported & (self.highest == 0) & np.greater(purse.most, 0)
        # A wild control counts as a gap, and its round is left out.
        self.wild_controls: dict[str, np.ndarray] = {}
        for name, values in self._controls.items():
            if not any(isinstance(value, str) for value in values):
                numbers = np.array(values, float)
                is_wild = wild.wild_controls(numbers) & ~history.confirmed
                self.wild_controls[name] = is_wild[self.order]
                self._controls[name] = np.where(is_wild, np.nan, numbers).tolist()

    def scope(self, effects: Any) -> Scope:
        """Return what a setting of `effects` lets a search take in."""
        allowed = set(EFFECTS if effects == "auto" else effects)
        is_a_table = self.state.imported
        evidence = _EVIDENCE_IN_A_TABLE if is_a_table else _EVIDENCE_WHILE_EXPLORING
        return Scope(allowed, evidence if effects == "auto" else _NO_EVIDENCE_NEEDED, is_a_table)

    @cached_property
    def _recorded(self) -> Series:
        budget, timeline = self.state.settings.purse.total, self.history.timeline
        spend = compressed(self.spend, budget)
        if self.wild_spends.any():  # The usual spend stands in, for the stocks of later rounds.
            spend = np.where(self.wild_spends, np.median(spend * ~self.wild_spends, axis=0), spend)
        losses = self._losses
        counted = ~np.any([self.wild_spends.any(1), *self.wild_controls.values()], axis=0)
        absurd = np.flatnonzero(counted)[wild.dwarfing(losses[counted], _ABSURD)]
        counted[absurd] = ~self._may_be_wild[absurd]
        columns = [np.zeros((len(spend), 0)), *map(control_columns, self._controls.values())]
        controls, weights = _with_gaps_filled(
            np.hstack(columns)[self.order], spend, losses, counted
        )
        absent = self.spacing.absent if self.spacing else np.zeros(len(spend))
        times, calendar = timeline.times, timeline.calendar
        return Series(spend, losses, controls, weights, times, absent, calendar, budget)

    @cached_property
    def cut_short(self) -> np.ndarray:
        """Whether each round of a table seems to cover only part of a period."""
        return self._may_be_wild & (self.state.imported and wild.cut_short(self._recorded))

    @property
    def _whole_series(self) -> Series:
        return self._recorded._replace(weights=self._recorded.weights * ~self.cut_short)

    @cached_property
    def _suspects(self) -> np.ndarray:
        series = self._whole_series
        suspects = series.weights > 0
        if not self.state.imported:
            suspects[suspects] = wild.no_discoveries(
                series.spend[suspects], series.losses[suspects]
            )
        return np.asarray(suspects & self._may_be_wild)

    @cached_property
    def _searched(self) -> tuple[Series, Search | None]:
        scope = self.scope(self.state.settings.effects)
        return wild.examined(self._whole_series, self._suspects, scope)

    @property
    def series(self) -> Series:
        """The history's arrays, in which a wild round has no weight."""
        return self._searched[0]

    @property
    def search(self) -> Search | None:
        """The search for effects, if one was made."""
        return self._searched[1]

    @property
    def effects(self) -> Effects:
        """The effects that the model takes in."""
        return self.search.effects if self.search else Effects()

    @property
    def is_wild(self) -> np.ndarray:
        """Whether each round is left out."""
        return np.asarray(self.series.weights == 0)

    def looks_wild(self, index: int) -> bool:
        """Return whether a round may be wild, by tests that need no search."""
        series = self._whole_series
        is_odd = (series.weights == 0) | wild.isolated(series.losses, 1)
        return bool(is_odd[self.indices[self.order] == index].any())

    @cached_property
    def model(self) -> ResponseModel:
        """The model, with the effects and without the wild rounds."""
        return self._model(self.series, self.effects)

    def _model(self, series: Series, effects: Effects) -> ResponseModel:
        settings = self.state.settings
        levels = settings.purse.lot * np.arange(settings.purse.lots + 1.0)
        is_a_table = self.state.imported and bool(settings.effects) and can_search(series)
        options = settings.run.learner.options | {
            "may_be_smooth": is_a_table or bool(effects.names)
        }
        if (series.weights == 0).any() and series.weights.any():
            # Predictions are for average controls, on which a round that is left out has no say.
            usual = series.controls[series.weights > 0].mean(0)
            series = series._replace(controls=series.controls - usual)
        return ResponseModel(levels, series, effects, **options)

    def prior(self) -> ResponseModel:
        """Return the model as it would be with no outcomes."""
        return self._model(self.series._replace(weights=0 * self.series.weights), Effects())

    def require_informed(self) -> None:
        """Refuse to draw what the model has not learnt yet."""
        if not self.model.informed:
            raise InputError("there are no responses to draw until two outcomes differ")

    def fit(self) -> Fit:
        """Return the history's outcomes beside the model's."""
        self.require_informed()
        moments = self.history.timeline.moments
        return Fit(
            kind=str(self.state.kind),
            when=np.arange(1, len(self.order) + 1) if moments is None else moments,
            outcomes=self.sign * self.series.losses,
            fitted=self.sign * self.model.fit()[0],
            noise=self.model.noise,
            wild=self.is_wild,
        )

    def model_for_a_proposal(self, cache: SearchCache) -> ResponseModel:
        """Return the model for a proposal, reusing the last search for effects where possible.

        Without an import, the search runs only when the history has grown by a third or a half, or
        has a new round that may be wild. `cache` holds its result under a digest of the rounds
        searched, so a reloaded learner makes the same proposal.
        """
        series, scope = self._whole_series, self.scope(self.state.settings.effects)
        spare_bits = max(0, len(series.losses).bit_length() - 2)
        rounds = len(series.losses) >> spare_bits << spare_bits
        early, suspects = series.first(rounds), self._suspects[:rounds]
        if self.state.imported or self._suspects[rounds:].any() or not can_search(early):
            return self.model
        key = hashlib.sha256(
            b"".join(np.array(part).tobytes() for part in (*early, suspects))
        ).digest()
        if key not in cache:
            early, search = wild.examined(early, suspects, scope)
            cache.clear()
            cache[key] = early.weights, search.effects if search else Effects()
        weights, effects = cache[key]
        weights = np.append(weights, series.weights[rounds:])
        return self._model(series._replace(weights=weights), effects)


def _with_gaps_filled(
    controls: np.ndarray, spend: np.ndarray, losses: np.ndarray, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return centred controls with their means in any gaps, and the rounds' weights.

    A control that a round lacks adds to its noise, by as much as the complete rounds suggest.
    """
    is_gap, weights = np.isnan(controls), counted.astype(float)
    known = np.where(is_gap, 0, controls)
    centred = np.where(is_gap, 0, known - known.sum(0) / np.maximum((~is_gap).sum(0), 1))
    complete = counted & ~is_gap.any(1)
    columns = np.hstack([centred, spend / (spend.max(initial=0) or 1), np.ones((len(spend), 1))])
    if is_gap.any() and complete.sum() > 2 * columns.shape[1] and np.ptp(losses[complete]):
        values = losses[complete] / np.ptp(losses[complete])
        coefficients = np.linalg.lstsq(columns[complete], values)[0]
        noise = max((values - columns[complete] @ coefficients).var(), 1e-12)
        effects = centred[complete].var(0) * coefficients[: controls.shape[1]] ** 2
        weights *= noise / (noise + is_gap @ effects)
    return centred, weights
