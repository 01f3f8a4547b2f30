"""Ask for an allocation, play it, tell the outcome."""

import copy
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from jblotto.api.inputs import graph_of
from jblotto.errors import InputError, note
from jblotto.files.disk import PathLike, read_bytes
from jblotto.learners.priors import require_few_features
from jblotto.live import cautions, money, soundness
from jblotto.live.advice import DRAWS, Advice, drawn, within_reach
from jblotto.live.analysis import Analysis, SearchCache
from jblotto.live.history import History
from jblotto.live.purse import Purse, one_each
from jblotto.live.reading.histories import read_history
from jblotto.live.recording import require_a_model, with_columns_named, with_outcome, with_table
from jblotto.live.settings import Imported, LiveSettings, Told
from jblotto.live.splits import best_splits, with_trials
from jblotto.live.state import Round, State, StateOutput, read_state
from jblotto.live.status import Status, status_of, without_advice
from jblotto.live.storage import digest_of, holding
from jblotto.live.updates import UpdatePolicy
from jblotto.results.responses import Fit, Response
from jblotto.settings.keywords import with_checked_keywords
from jblotto.settings.model import listed
from jblotto.tables.allocations import check_totals

Amount = float | str
Limits = Amount | Iterable[Amount]


class Proposal(NamedTuple):
    """The allocation to play in a round, counted from 1."""

    round: int
    allocation: list[Any]


class Live:
    """A learner for a real budget: `ask` for an allocation, play it, and `tell` the outcome.

    Its battlefields are the channels that the budget is split over. A call that is refused changes
    nothing.

    Args:
        budget: The money of a round, or the most if it will vary. It may be text, as "1,250.50".
        troops: In place of `budget`, a whole number that is spent in whole lots.
        battlefields: The number of channels.
        names: The channels' names, which can stand in for their number.
        lot_size: The amount that moves together. For money it is chosen, and for troops it is 1.
        least: The least to spend on a channel: one amount for all, or one for each.
        most: The most to spend on a channel, in the same form.
        effects: What to model besides the spend: "auto" for whatever the history supports, "none",
            or some of "trend", "season" and "carry-over".
        reach: Once a history is imported, no channel gets more than this multiple of its highest
            spend so far, where the budget allows. "unlimited" lifts that.
        learner: The name of a built-in learner that needs only the total, with any options.
        range: The least and the most that an outcome can be. Only `thompson` goes without.
        rounds: The horizon that a learner with a tuning is tuned for.
        seed: The seed of the proposals.

    >>> live = Live(budget="1,000", names=["search", "social"])
    >>> proposal = live.ask()
    >>> live.tell(reward=1234.5)
    >>> proposal.round, sum(proposal.allocation), live.status().rounds
    (1, 1000, 1)
    """

    @with_checked_keywords
    def __init__(
        self,
        *,
        budget: Amount | None = None,
        troops: int | None = None,
        battlefields: int | None = None,
        names: Iterable[str] | None = None,
        lot_size: Amount | None = None,
        least: Limits | None = None,
        most: Limits | None = None,
        effects: str | Iterable[str] = "auto",
        reach: float | Literal["unlimited"] = 1.25,
        learner: str = "thompson",
        range: Sequence[float] | None = None,
        rounds: int = 10_000,
        seed: int = 0,
    ) -> None:
        keywords = locals()
        settings = {name: keywords[name] for name in LiveSettings.model_fields}
        settings["names"] = listed(names)
        if budget is not None:
            settings |= money.read_settings(settings)
        self._begin(State(settings=LiveSettings.checked(**settings)))

    def _begin(self, state: State) -> None:
        self._updates = UpdatePolicy(state) if state.settings.replays_updates else None
        if not self._updates:
            require_few_features(graph_of(state.settings.run.settings.budget))
        self._search_cache: SearchCache = {}
        self._digests: dict[str, str] = {}  # Of each file that this learner loaded or wrote.
        self._adopt(state)

    def _adopt(self, state: State) -> None:
        self._state = state
        self._history = History(state.history, len(state.settings.purse.least))
        self._analysed: Analysis | None = None

    @property
    def _analysis(self) -> Analysis:
        self._analysed = self._analysed or Analysis(self._state, self._history)
        return self._analysed

    @property
    def names(self) -> list[str]:
        """The channels' names, or else their numbers."""
        return list(self._state.settings.names or map(str, range(1, self._history.channels + 1)))

    @property
    def lot_size(self) -> float:
        """The amount that moves together."""
        purse = self._state.settings.purse
        return purse.amounts([purse.in_units(purse.lot)])[0]

    @property
    def rounds(self) -> int:
        """The number of rounds with an outcome."""
        return len(self._history)

    @property
    def history(self) -> list[Round]:
        """A copy of each round's `allocation` and `outcome`, and whatever else it holds."""
        return copy.deepcopy(self._state.history)

    def ask(self, budget: Amount | None = None) -> Proposal:
        """Propose this round's allocation. Until `tell`, asking again gives the same one.

        `budget` is this round's budget, up to the one that the learner was made with. While
        `status` withholds its advice, the proposal only explores, and a note says so.
        """
        faults = [] if self._updates else soundness.faults_of(self._analysis)
        pending, purse = self._state.pending, self._purse(budget)
        if pending and budget is None:
            purse = self._state.purse_of(pending)
        if pending and self._state.purse_of(pending) != purse:
            pending = None
        elif pending and not self._updates:
            reachable, _ = within_reach(self._analysis, purse)
            if not reachable.holds(pending):
                note("the last proposal lies far beyond the history, so this is a new one")
                pending = None
        if pending is None:
            pending = self._proposal(purse, only_explores=bool(faults))
            self._state = self._state.model_copy(update={"pending": pending})
            if self._analysed:  # The history is the same, so its search still holds.
                self._analysed.state = self._state
        for fault in faults:
            note("this proposal only explores, since %s", fault)
        return Proposal(self.rounds + 1, list(pending))

    def _proposal(self, purse: Purse, *, only_explores: bool) -> list[Any]:
        if self._updates:
            return purse.amounts(self._updates.proposal(self._state))
        analysis = self._analysis
        cache = self._search_cache
        model = analysis.prior() if only_explores else analysis.model_for_a_proposal(cache)
        table = drawn(analysis, model, 1)
        purse = with_trials(within_reach(analysis, purse)[0], analysis.untested)
        return purse.amounts(best_splits(purse, table)[0])

    def tell(
        self,
        *,
        loss: Amount | None = None,
        reward: Amount | None = None,
        round: int | None = None,
        allocation: Sequence[float] | str | None = None,
        date: str | None = None,
        controls: Mapping[str, float | str] | None = None,
    ) -> None:
        """Record the proposal's outcome, or correct that of an earlier round.

        Args:
            loss: The outcome, if less is better.
            reward: The outcome, if more is better.
            round: The number of a round to correct, counted from 1.
            allocation: What was really spent, if that was not the proposal.
            date: The round's date.
            controls: The round's value of each control, by name.
        """
        loss, reward = money.outcome(loss), money.outcome(reward)
        if isinstance(allocation, str) and ";" in allocation:
            allocation = self._amounts("allocation", allocation)
        keywords = locals()
        told = Told.checked(**{name: keywords[name] for name in Told.model_fields})
        state = with_outcome(self._state, self._history, told)
        if self._updates:
            is_a_correction = len(state.history) == self.rounds
            self._updates.absorb(state, afresh=is_a_correction)
        self._adopt(state)
        index = (told.round or self.rounds) - 1
        if not self._updates and self._analysis.looks_wild(index):
            cautions.note_wild_rounds(self._analysis, self.names, [index])

    def import_history(self, path: PathLike, **options: Any) -> int:
        """Learn from a table of past allocations and outcomes, and count its new rounds.

        Args:
            path: The table.
            **options: `columns` names the channels' columns, `loss_column` or `reward_column` the
                outcome's, and `controls` those of anything else that moves the outcome. `ignore`
                names columns that are rightly left out, such as clicks. The state remembers all
                these. `long` names the channel's and the spend's column of a table with a row for
                each channel. `sum_by_date` makes one round of a date's rows. `restate` lets the
                table correct any number of known rounds. `blank_is_zero` reads an empty spend or
                outcome as 0. `dates` is "day-first" or "month-first", and `decimal` is the
                decimal mark.
        """
        require_a_model(self._state, "import a history")
        how = Imported.checked("option", **options)
        state, channels = with_columns_named(self._state, how), self._history.channels
        past = read_history(path, how, state, history := History(state.history, channels))
        check_totals(path, past.allocations, state.settings.purse.total, typical=True)
        after, merger = with_table(state, history, past, how)
        if after.history == self._state.history:
            raise InputError(f"the rows of {path} have been imported already")
        analysis = Analysis(after, History(after.history, channels))
        soundness.refuse_new_faults(self._analysis, analysis, path, how)
        self._state, self._history, self._analysed = after, analysis.recorded, analysis
        merger.report(path)
        cautions.note_wild_rounds(analysis, self.names, merger.places)
        if state.pending and merger.added:
            note("the proposal that awaits its outcome is now round %d", self.rounds + 1)
        return merger.added

    def set(
        self,
        *,
        effects: str | Iterable[str] | None = None,
        reach: float | Literal["unlimited"] | None = None,
        learner: str | None = None,
    ) -> None:
        """Change `effects`, `reach`, or the options of the `learner` thompson.

        A `reach` that is set here holds even with no import.
        """
        require_a_model(self._state, "change its model")
        if effects is None and reach is None and learner is None:
            raise InputError("give `effects`, `reach` or `learner`")
        settings = self._state.settings.changed(effects=effects, reach=reach, learner=learner)
        changes = {"settings": settings, "has_reach": self._state.has_reach or bool(reach)}
        require_a_model(state := self._state.model_copy(update=changes), "take over a history")
        self._search_cache.clear()
        self._adopt(state)

    def recommend(self, budget: Amount | None = None, **limits: Any) -> list[Any]:
        """Return the allocation that looks best so far. It takes the arguments of `status`.

        Where `status` withholds its advice, this is refused with the reason.
        """
        if self._updates:
            return list(self.status(budget, **limits).recommended or ())
        return self._sound_advice(budget, **limits).recommended

    @with_checked_keywords
    def status(
        self,
        budget: Amount | None = None,
        *,
        least: Limits | None = None,
        most: Limits | None = None,
        max_change: float | str | None = None,
        reach: float | Literal["unlimited"] | None = None,
    ) -> Status:
        """Return the recommendation, and how sure the learner is of it. This changes nothing.

        If the history is unsound or too short, `recommended` is None, and `withheld` says why.

        Args:
            budget: A budget up to the one that the learner was made with.
            least: The least to spend on a channel, in place of the learner's own limits.
            most: The most to spend on a channel, in place of the learner's own limits.
            max_change: How far a channel may move from its last spend, as "30%" or 0.3.
            reach: In place of the learner's own `reach`.
        """
        if self._updates:
            if any(limit is not None for limit in (least, most, max_change, reach)):
                require_a_model(self._state, "take other limits")
            purse, splits = self._purse(budget), self._updates.splits(self._state, DRAWS)
            return status_of(self._state, self.names, purse, splits, self._history.spend)
        advice = self._advice(budget, least=least, most=most, max_change=max_change, reach=reach)
        status = self._judged(advice)
        for reason in status.withheld or ():
            note("there is no advice, since %s", reason)
        if not status.withheld:
            cautions.explain(advice, self.names)
        return status

    def _judged(self, advice: Advice) -> Status:
        status, analysis = advice.status(self.names), advice.analysis
        reasons = soundness.faults_of(analysis) or soundness.far_figures(analysis, status)
        return without_advice(status, reasons) if reasons else status

    def _sound_advice(self, budget: Amount | None, **limits: Any) -> Advice:
        advice = self._advice(budget, **limits)
        if reasons := self._judged(advice).withheld:
            raise InputError(f"there is no advice, since {reasons[0]}")
        return advice

    def responses(self, budget: Amount | None = None, **limits: Any) -> list[Response]:
        """Return each channel's estimated response, for `plots.response_curves`.

        It takes the arguments of `status`.
        """
        require_a_model(self._state, "draw responses")
        return self._sound_advice(budget, **limits).responses(self.names)

    def fit(self) -> Fit:
        """Return the history's outcomes beside the model's, for `plots.history_fit`."""
        require_a_model(self._state, "draw a fit")
        return self._analysis.fit()

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the state, atomically.

        Without `overwrite`, it refuses a file that this learner did not load or write, or that
        another writer has changed since.
        """
        file = os.path.realpath(path)
        with holding(path):
            is_own = file in self._digests and Path(file).exists()
            if is_own and not overwrite and self._digests[file] != digest_of(file):
                raise InputError(f"{path} has changed since it was loaded; load it again")
            StateOutput(path, overwrite=overwrite or is_own).save(self._state)
            self._digests[file] = digest_of(file)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a state. The learner goes on exactly as the one that was saved would have."""
        live, digest = cls.__new__(cls), digest_of(path)
        live._begin(read_state(path))
        live._digests[os.path.realpath(path)] = digest
        return live

    @classmethod
    @contextmanager
    def open(cls, path: PathLike) -> Iterator[Self]:
        """Load a state under its lock, and save any change when the block ends without an error."""
        read_bytes(path)
        with holding(path):
            live = cls.load(path)
            before = live._state
            yield live
            if live._state is not before:
                live.save(path)

    def _amounts(self, name: str, given: Any) -> list[Any]:
        return money.amounts(name, given, self._history.channels, self._state.settings.purse.total)

    def _purse(self, budget: Amount | None) -> Purse:
        settings = self._state.settings
        total = None if budget is None else money.amount("budget", budget)
        if total not in (None, settings.purse.total):
            require_a_model(self._state, "change its budget")
        return settings.purse_of(total)

    @with_checked_keywords
    def _advice(
        self,
        budget: Amount | None = None,
        *,
        least: Limits | None = None,
        most: Limits | None = None,
        max_change: float | str | None = None,
        reach: Any = None,
    ) -> Advice:
        purse, channels = self._purse(budget), self._history.channels
        limits: dict[str, Any] = {
            name: one_each(name, self._amounts(name, given), channels)
            for name, given in (("least", least), ("most", most))
            if given is not None
        }
        change = None if max_change is None else money.share("max_change", max_change)
        if reach is not None:
            reach = self._state.settings.changed(reach=reach).reach
        return Advice(self._analysis, replace(purse, **limits), reach, change)
