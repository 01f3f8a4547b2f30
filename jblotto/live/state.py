"""All that a live learner stores: its settings and history, from which the rest is rebuilt."""

from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import AfterValidator, Field, model_validator
from typing_extensions import TypedDict

from jblotto.errors import InputError
from jblotto.files.disk import PathLike
from jblotto.files.outputs import Output
from jblotto.files.stored import json_bytes, read_versioned_json, stamp, validated
from jblotto.live.purse import Purse, exact
from jblotto.live.reading.dates import days_of, in_iso
from jblotto.live.settings import Headers, LiveSettings
from jblotto.settings.model import Model

VERSION = 3
MAX_HISTORY_NUMBERS = 12_000_000
MAX_SIZE = 1e150  # Of an outcome or a spend, so that its square is a float.

Finite = Annotated[float, Field(ge=-MAX_SIZE, le=MAX_SIZE)]
Spend = Annotated[int, Field(ge=0, lt=2**63)] | Annotated[Finite, Field(ge=0)]


def _iso_day(text: str) -> str:
    moment = datetime.fromisoformat(text).replace(tzinfo=None)
    if in_iso(moment) != text:
        raise ValueError("a day is written as 2031-03-05, with no time zone")
    return text


class Correction(TypedDict):
    """An outcome that was replaced, and the number of rounds that were proposed before that.

    It has the earlier allocation, date and controls if they were replaced too. One that changed
    nothing has the allocation, and confirms the round.
    """

    was: Finite
    after: int
    allocation: NotRequired[list[Spend]]
    date: NotRequired[str]
    controls: NotRequired[dict[str, Finite | str]]


class Round(TypedDict):
    """What was played, and what came of it, in the user's units."""

    allocation: list[Spend]
    outcome: Finite
    date: NotRequired[str]
    # The date in ISO 8601, if `date` is spelt otherwise. None means that `date` stays text.
    day: NotRequired[Annotated[str, AfterValidator(_iso_day)] | None]
    controls: NotRequired[dict[str, Finite | str]]
    unused: NotRequired[dict[str, Finite | str]]  # Its row's cells that could become controls.
    corrections: NotRequired[list[Correction]]


def allocations_of(entry: Round) -> list[list[Spend]]:
    """Return each allocation that a round has held, from the first to the present one."""
    versions: list[Any] = [*entry.get("corrections", []), entry]
    return [each["allocation"] for each in versions if "allocation" in each]


class State(Model):
    """The content of a state file."""

    settings: LiveSettings
    kind: Literal["loss", "reward"] | None = None
    pending: list[Spend] | None = None  # The proposal that awaits its outcome.
    imported: bool = False  # Whether any of the history came from a table.
    has_reach: bool = False  # Whether `reach` was set, and so holds with no import.
    headers: Headers = Field(default_factory=Headers)
    history: list[Round] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        channels = len(self.settings.purse.least)
        for entry in self.history:
            if any(len(each) != channels for each in allocations_of(entry)):
                raise ValueError(f"a round of its history lacks {channels} battlefields")
        if self.history and not self.kind:
            raise ValueError("it has a history, but its kind is neither loss nor reward")
        if self.pending is not None and not self._can_propose(self.pending):
            raise ValueError("pending is no allocation of the budget; set it to null")
        return self

    def purse_of(self, allocation: list[float]) -> Purse:
        """Return the purse that an allocation spends."""
        return self.settings.purse_of(float(sum(map(exact, allocation))))

    def _can_propose(self, allocation: list[float]) -> bool:
        settings = self.settings
        try:
            purse = self.purse_of(allocation)
        except InputError:
            return False
        if len(allocation) != len(purse.least) or not purse.holds(allocation):
            return False
        if purse.is_money and not settings.replays_updates:
            return True
        in_lots = not any(exact(amount) % exact(purse.lot) for amount in allocation)
        return in_lots and (purse == settings.purse or not settings.replays_updates)


class StateOutput(Output):
    """A state's file."""

    kind = "live"

    def save(self, state: State) -> None:
        """Write a state, atomically."""
        content: dict[str, Any] = state.model_dump(mode="json", exclude={"history"})
        self._write(json_bytes(stamp("live", VERSION) | content | {"history": state.history}))


def read_state(path: PathLike) -> State:
    """Read a state, or say what is wrong with it."""
    content = read_versioned_json(path, "live", VERSION)
    own = {key: value for key, value in content.items() if key not in stamp("live", VERSION)}
    state, version = validated(path, State, own), float(content["format_version"])
    if version < 2:  # It did not record imports, whose rounds are dated or are no proposals.
        told = sum("date" not in r and state._can_propose(r["allocation"]) for r in state.history)
        state = state.model_copy(update={"imported": 2 * told < len(state.history)})
    if version < 3:  # Dates that could be read in two ways stayed text, even if one way was even.
        texts = [entry for entry in state.history if entry.get("day", "") is None]
        if all(days := days_of(entry.get("date", "") for entry in texts)):
            for entry, day in zip(texts, days, strict=True):
                entry["day"] = day
    return state
