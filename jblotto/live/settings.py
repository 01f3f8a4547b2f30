"""The description of a live learner."""

import math
import re
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jblotto.errors import InputError, unknown
from jblotto.live.purse import Purse, exact, one_each, round_lot, written
from jblotto.settings.budget import Budget
from jblotto.settings.description import RunDescription, describe_run
from jblotto.settings.learners import LEARNERS
from jblotto.settings.model import Count, Model, Names, Real, Seed, Whole, listed, option

EFFECTS = ("trend", "season", "carry-over")

_LOTS_FOR_UPDATES = 10  # A learner with no model of the responses needs few allocations.


def _effects(value: Any) -> Any:
    """Return "auto", or the named effects in their usual order. "none" gives no effects."""
    names = listed(value)
    if names == ["auto"]:
        return "auto"
    if names == ["none"]:
        return ()
    for name in names if isinstance(names, list) else [names]:
        if name not in EFFECTS:
            raise unknown("effect", name, EFFECTS)
    return tuple(name for name in EFFECTS if name in names)


def _named(value: Any) -> Any:
    """Read "a=1,b=2" as a mapping."""
    if not isinstance(value, str):
        return value
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", value)]
    if not all(name.strip() and sign for name, sign, _ in pairs):
        raise ValueError("should be written NAME=X,NAME=X")
    return {name.strip(): text.strip() for name, _, text in pairs}


def _reach(value: Any) -> Any:
    return "unlimited" if value == math.inf else value


Amount = Annotated[Whole, Field(ge=0, le=10**15)] | Annotated[Real, Field(ge=0, le=1e15)]
Amounts = Annotated[tuple[Amount, ...], BeforeValidator(listed)]
Money = Annotated[Real, Field(ge=1e-9, le=1e15)]
EffectNames = Annotated[Literal["auto"] | tuple[str, ...], BeforeValidator(_effects)]
Reach = Annotated[Literal["unlimited"] | Annotated[Real, Field(ge=1)], BeforeValidator(_reach)]
_Range = Annotated[tuple[Real, ...], BeforeValidator(listed), Field(min_length=2, max_length=2)]
_Spends = Annotated[tuple[Annotated[Real, Field(ge=0)], ...], BeforeValidator(listed)]
_Controls = Annotated[dict[str, Real | str], BeforeValidator(_named)]
_LIVE_LEARNERS = ", ".join(name for name, record in LEARNERS.items() if record.live)


class LiveSettings(Model):
    """The keywords of `Live`. The budget is either `troops` or, in money, `budget`."""

    troops: Whole | None = option("A number of whole troops, in place of a budget in money.", "M")
    battlefields: Whole | None = option("The number of channels.", "N")
    names: Names | None = option("The channels' names.", "A,B,...")
    lot_size: Amount | None = option(
        "Move this much at a time. Default: a round amount, or 1 troop.", "X"
    )
    least: Amounts | None = option("The least on a channel: one amount, or one each.", "100,0,...")
    most: Amounts | None = option("The most on a channel: one amount, or one each.", "500,900,...")
    learner: str = option(f"One of {_LIVE_LEARNERS}.", "NAME[:key=value,...]", "thompson")
    seed: Seed = option("The seed of all random draws.", "S", 0)
    range: _Range | None = option(
        "The least and the most that an outcome can be. All but thompson need it.", "LOW,HIGH"
    )
    rounds: Count = option("The horizon that a learner's rates are tuned for.", "T", 10_000)
    budget: Money | None = option(
        "The money of a round, or the most that it can be, such as 1,250.50.", "X"
    )
    effects: EffectNames = option(
        "What to model besides the spend.", "auto|none|trend,season,carry-over", "auto"
    )
    reach: Reach = option(
        "After an import, the most for a channel, as a multiple of its highest spend.",
        "X|unlimited",
        1.25,
    )

    def _described(self, **budget: Any) -> RunDescription:
        shared = {"battlefields", "names", "learner", "seed", "rounds"}
        return describe_run(self.model_dump(include=shared) | budget)

    @cached_property
    def replays_updates(self) -> bool:
        """Whether the learner replays her own updates, and so has no model of the responses."""
        return bool(self._described(troops=1).learner.record.live == "updates")

    @cached_property
    def run(self) -> RunDescription:
        """The game and learner, described as for a simulation. With money, a lot is a troop."""
        if self.budget is None:
            return self._described(
                **self.model_dump(include={"troops", "lot_size", "least", "most"})
            )
        purse = self.purse
        if not self.replays_updates:
            return self._described(troops=purse.lots)
        lot = purse.in_units(purse.lot)
        least_units, most_units = purse.limits_in_units
        least = [-(-units // lot) for units in least_units]
        most = [units // lot for units in most_units]
        is_playable = sum(least) <= purse.lots <= sum(most) and all(map(int.__le__, least, most))
        if purse.in_units(purse.total) % lot or not is_playable:
            raise InputError(
                f"this learner spends whole lots, and those of {written(purse.lot)} cannot make up "
                "the budget within its limits; choose another `lot_size`, or use thompson"
            )
        return self._described(troops=purse.lots, least=least, most=most)

    @cached_property
    def purse(self) -> Purse:
        """The whole budget, with its lots and limits."""
        if self.budget is None:
            return Purse.of_troops(self.run.settings.budget)
        channels = self._described(troops=1).settings.budget.battlefields
        even_lot = float(exact(self.budget) / _LOTS_FOR_UPDATES)
        lot = self.lot_size
        if lot is None:
            lot = even_lot if self.replays_updates else round_lot(self.budget, channels)
        if not self.budget / 10_000 <= lot <= self.budget:
            raise InputError("lot_size must lie between a 10,000th of the budget and all of it")
        least = one_each("least", self.least or [0], channels)
        most = one_each("most", self.most or [self.budget], channels)
        return Purse(self.budget, lot, least, most, is_money=True)

    def changed(self, **changes: Any) -> Self:
        """Return these settings with some changes, where None changes nothing."""
        given = {key: value for key, value in changes.items() if value is not None}
        return self.checked(**self.model_dump() | given)

    def purse_of(self, total: float | None) -> Purse:
        """Return the purse of a round with a smaller budget."""
        purse = self.purse
        if total is None or total == purse.total:
            return purse
        if total > purse.total:
            what = written(purse.total) + ("" if purse.is_money else " troops")
            raise InputError(
                f"this round's budget can be at most the {what} that the learner was made with, "
                f"not {written(total)}"
            )
        if not purse.is_money:
            budget = self.run.settings.budget.model_dump()
            return Purse.of_troops(Budget.checked(**budget | {"troops": total}))
        if not total >= purse.total * 1e-6:
            raise InputError(f"budget must be more than a millionth of {written(purse.total)}")
        return Purse(total, purse.lot, purse.least, purse.most, is_money=True)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.troops is None) == (self.budget is None):
            raise InputError("give either `budget`, in money, or `troops`, in whole numbers")
        if self.battlefields is None and not self.names:
            raise InputError("give `battlefields` or `names`")
        record = self.run.learner.record
        name = record.name
        if record.live is None:
            cause = "is not made for a real history"
            if record.feedback != "bandit":
                cause = "needs each battlefield's loss, and a live learner is told only the total"
            raise InputError(f"{name} {cause}; use thompson")
        if self.range is None and record.live == "updates":
            raise InputError(
                f"{name} needs to know the least and the most that an outcome can be; give "
                "`range` as LOW,HIGH, or use thompson"
            )
        if record.live == "updates" and self.effects not in ("auto", ()):
            raise InputError(f"{name} has no model that could take in `effects`; use thompson")
        if self.range is not None and not self.range[0] < self.range[1]:
            raise InputError(
                f"a range runs from low to high, and {self.range[0]:g},{self.range[1]:g} does not"
            )
        return self


class Told(Model):
    """The keywords of `Live.tell`: one outcome, and what else is known of its round."""

    loss: Real | None = option("The outcome, if less is better.", "X")
    reward: Real | None = option("The outcome, if more is better.", "X")
    round: Count | None = option("Correct this earlier round.", "K")
    allocation: _Spends | None = option(
        "What was really played, if not the proposal. For thompson.", "1,2.5,..."
    )
    date: Annotated[str, BeforeValidator(str)] | None = option(
        "A date to keep with the round.", "TEXT"
    )
    controls: _Controls | None = option("The round's controls.", "NAME=X,...")

    @property
    def kind(self) -> str:
        """Either "loss" or "reward"."""
        return "reward" if self.loss is None else "loss"

    @property
    def outcome(self) -> float:
        """The loss or the reward."""
        return float(getattr(self, self.kind))

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        if (self.loss is None) == (self.reward is None):
            raise InputError("give either `loss` or `reward`")
        return self


class Headers(Model):
    """The headers that imported tables have had, by which later ones are read."""

    channels: tuple[str, ...] = ()
    outcome: str = ""
    ignored: tuple[str, ...] = ()


class Imported(Model):
    """How to read a table of past rounds."""

    columns: Names | None = option("The channels' columns, by header or number.", "A,B,...")
    loss_column: str | None = option("The outcome's column, if less is better.", "COLUMN")
    reward_column: str | None = option("The outcome's column, if more is better.", "COLUMN")
    decimal: Literal[".", ","] | None = option(
        "The table's decimal mark, where it is in doubt.", of="files"
    )
    controls: Names | None = option(
        "Columns of whatever else moves the outcome, such as a price.", "A,B,..."
    )
    ignore: Names | None = option(
        "Columns that are rightly left out, such as clicks, which the spend drives.", "A,B,..."
    )
    long: Annotated[Names, Field(min_length=2, max_length=2)] | None = option(
        "Read a table with a row for each date and channel.", "CHANNEL_COLUMN,SPEND_COLUMN"
    )
    sum_by_date: bool = option("Make one round of the rows that share a date.", default=False)
    restate: bool = option("Let the table correct any number of known rounds.", default=False)
    blank_is_zero: bool = option("Read an empty spend or outcome as 0.", default=False)
    dates: Literal["day-first", "month-first"] | None = option(
        "How to read a date such as 03/04/2031."
    )

    @property
    def outcome_column(self) -> str | None:
        """The outcome's column, if it is named."""
        return self.loss_column or self.reward_column

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        if self.loss_column and self.reward_column:
            raise InputError("give `loss_column` or `reward_column`, not both")
        return self
