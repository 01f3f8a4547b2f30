"""The description of a live learner."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jblotto.errors import InputError
from jblotto.settings.description import RunDescription, describe_run
from jblotto.settings.model import Count, Model, Names, Real, Seed, TroopsEach, Whole, listed


class LiveSettings(Model):
    """`range` bounds the outcomes, and `rounds` is the horizon of a tuning."""

    troops: Whole
    battlefields: Whole | None = None
    names: Names | None = None
    lot_size: Count | None = None
    least: TroopsEach | None = None
    most: TroopsEach | None = None
    learner: str = "thompson"
    seed: Seed = 0
    range: (
        Annotated[tuple[Real, ...], BeforeValidator(listed), Field(min_length=2, max_length=2)]
        | None
    ) = None
    rounds: Count = 10_000

    @property
    def run(self) -> RunDescription:
        """The same game and learner, as a simulated run would have them."""
        return describe_run(self.model_dump(exclude={"range"}))

    @model_validator(mode="after")
    def _usable(self) -> Self:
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
        if self.range is not None and not self.range[0] < self.range[1]:
            raise InputError(
                f"a range runs from low to high, and {self.range[0]:g},{self.range[1]:g} does not"
            )
        return self


class Told(Model):
    """One outcome."""

    loss: Real | None = None
    reward: Real | None = None
    round: Count | None = None
    allocation: (
        Annotated[tuple[Annotated[Real, Field(ge=0)], ...], BeforeValidator(listed)] | None
    ) = None
    date: Annotated[str, BeforeValidator(str)] | None = None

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


class Imported(Model):
    """How to read a table of past rounds."""

    columns: Names | None = None
    loss_column: str | None = None
    reward_column: str | None = None
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="after")
    def _one_outcome(self) -> Self:
        if self.loss_column and self.reward_column:
            raise InputError("give `loss_column` or `reward_column`, not both")
        return self
