"""The state that follows from an outcome or from a table, once they have been checked."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jblotto.errors import InputError
from jblotto.live.history import History, corrected, plain
from jblotto.live.merging import Merger
from jblotto.live.reading.histories import Past
from jblotto.live.settings import Imported, Told
from jblotto.live.state import MAX_HISTORY_NUMBERS, MAX_SIZE, State
from jblotto.tables.layout import key_of


def require_a_model(state: State, what: str) -> None:
    """Refuse what only the response model can do."""
    if state.settings.replays_updates:
        raise InputError(
            f"{state.settings.run.learner.record.name} cannot {what}: its estimates hold only for "
            "whole allocations that it drew itself, with probabilities that it knows; use "
            "`learner='thompson'`"
        )


def with_outcome(state: State, history: History, told: Told) -> State:
    """Return the state with the current round's outcome, or with an earlier round corrected."""
    now, rounds = len(history) + 1, list[Any](state.history)
    number = told.round or now
    if number > now:
        raise InputError(f"round {number} has not begun; the current round is {now}")
    proposed = state.pending if number == now else rounds[number - 1]["allocation"]
    entry = _entry(state, history, told, proposed)
    if number < now:
        rounds[number - 1] = corrected(rounds[number - 1], entry, _proposals_made(state))
        return _with_rounds(state, rounds, kind=told.kind)
    is_the_same = rounds and not history.dates[-1] and [*history.spend[-1]] == entry["allocation"]
    is_a_repeat = is_the_same and not (state.pending or told.round or told.date)
    if entry["allocation"] is None or is_a_repeat:
        done = f"the last round has its outcome already, which `round={now - 1}` corrects"
        cause = done if rounds else "nothing has been proposed"
        raise InputError(f"{cause}; ask for round {now} first")
    if told.date and not (told.round or state.pending) and (same := history.on_date(told.date)):
        raise InputError(
            f"the history has {told.date:.40} already; give `round={same[0] + 1}` to correct that "
            f"round, or `round={now}` to add another"
        )
    return _with_rounds(state, [*rounds, entry], kind=told.kind, pending=None)


def with_columns_named(state: State, how: Imported) -> State:
    """Return the state in which the unused columns that an import names are controls or ignored."""
    controls, ignored = (set(map(key_of, names or ())) for names in (how.controls, how.ignore))
    rounds, dropped = list[Any](), dict.fromkeys(state.headers.ignored)
    for entry in state.history:
        own: dict[str, Any] = {key: each for key, each in entry.items() if key != "unused"}
        for name, cell in entry.get("unused", {}).items():
            if key_of(name) in ignored:
                dropped[name] = None
            else:
                part = "controls" if key_of(name) in controls else "unused"
                own[part] = {name: cell} | own.get(part, {})
        rounds.append(own)
    kept = tuple(name for name in dropped if key_of(name) not in controls)
    headers = state.headers.model_copy(update={"ignored": kept})
    return state.model_copy(update={"history": rounds, "headers": headers})


def with_table(state: State, history: History, past: Past, how: Imported) -> tuple[State, Merger]:
    """Return the state with a table's rows, and the record of what became of them."""
    _require_fitting(state, past.kind, past.outcomes)
    _require_modest("spend", [past.allocations.max()])
    for values in past.controls.values():
        _require_modest("control", values)
    is_first = not state.headers.outcome
    merger = Merger(history, past, how, after=_proposals_made(state), is_first=is_first)
    changes = {"kind": past.kind, "imported": True, "headers": past.headers}
    return _with_rounds(state, merger.rounds, **changes), merger


def _proposals_made(state: State) -> int:
    return len(state.history) + (state.pending is not None)


def _entry(state: State, history: History, told: Told, proposed: Any) -> dict[str, Any]:
    is_the_only_one = told.round == len(history) == 1  # It may change from a loss to a reward.
    _require_fitting(state, None if is_the_only_one else told.kind, np.array([told.outcome]))
    entry: dict[str, Any] = {"outcome": told.outcome, "allocation": proposed}
    if told.date:
        entry["date"] = told.date
    if told.allocation is not None:
        if len(told.allocation) != history.channels:
            raise InputError(
                f"the allocation has {len(told.allocation)} numbers for {history.channels} "
                "battlefields"
            )
        if list(told.allocation) != proposed:
            require_a_model(state, "learn from an allocation that it did not propose")
        _require_modest("spend", told.allocation)
        entry["allocation"] = plain(told.allocation)
    if told.controls:
        require_a_model(state, "use controls")
        entry["controls"] = history.as_controls(told.controls)
        _require_modest("control", entry["controls"].values())
    return entry


def _with_rounds(state: State, rounds: list[Any], **changes: Any) -> State:
    channels = len(state.settings.purse.least)
    history = History(rounds, channels)
    controls = len(history.control_names) + len(history.unused_names)
    most = MAX_HISTORY_NUMBERS // (channels + 5 + 3 * controls)
    if len(rounds) > most:
        raise InputError(
            f"a history of this many columns holds at most {most:,} rounds, not {len(rounds):,}"
        )
    return state.model_copy(update={"history": rounds} | changes)


def _require_fitting(state: State, kind: str | None, outcomes: np.ndarray) -> None:
    if kind and state.kind not in (None, kind):
        raise InputError(
            f"every outcome so far is a {state.kind}, and this is a {kind}; keep to one of the two"
        )
    low, high = np.clip(state.settings.range or (-MAX_SIZE, MAX_SIZE), -MAX_SIZE, MAX_SIZE)
    if (outside := outcomes[(outcomes < low) | (outcomes > high)]).size:
        raise InputError(f"the outcome {outside[0]:g} is outside the range, {low:g} to {high:g}")


def _require_modest(what: str, values: Iterable[Any]) -> None:
    for value in values:
        if isinstance(value, float) and abs(value) > MAX_SIZE:
            raise InputError(f"a {what} can be at most {MAX_SIZE:g}, and {value:g} is more")
