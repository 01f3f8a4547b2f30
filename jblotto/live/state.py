"""All that a live learner stores: its settings and history, from which the rest is rebuilt."""

from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import Field, ValidationError, model_validator
from typing_extensions import TypedDict

from jblotto.errors import DamagedError
from jblotto.files.disk import PathLike, read_versioned_json, stamp, write_json
from jblotto.settings.live import LiveSettings
from jblotto.settings.model import Model

VERSION = 1
MAX_HISTORY_NUMBERS = 12_000_000

Finite = Annotated[float, Field(allow_inf_nan=False)]
Spend = Annotated[int, Field(ge=0)] | Annotated[Finite, Field(ge=0)]


class Correction(TypedDict):
    """An outcome that was replaced, and the number of rounds that were proposed before that."""

    was: Finite
    after: int


class Round(TypedDict):
    """What was played, and what came of it, in the user's units."""

    allocation: list[Spend]
    outcome: Finite
    date: NotRequired[str]
    corrections: NotRequired[list[Correction]]


class State(Model):
    """The content of a state file."""

    settings: LiveSettings
    kind: Literal["loss", "reward"] | None = None
    pending: list[int] | None = None  # The proposal that awaits its outcome.
    history: list[Round] = Field(default_factory=list)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fields = self.settings.run.settings.budget.battlefields
        allocations = [entry["allocation"] for entry in self.history] + (
            [self.pending] if self.pending else []
        )
        if any(len(allocation) != fields for allocation in allocations) or (
            self.history and not self.kind
        ):
            raise ValueError("its history does not fit its settings")
        return self


def write_state(state: State, path: PathLike) -> None:
    """Write a state, atomically."""
    content: dict[str, Any] = state.model_dump(mode="json", exclude={"history"})
    write_json(path, stamp("live", VERSION) | content | {"history": state.history})


def read_state(path: PathLike) -> State:
    """Read a state, or say what is wrong with it."""
    content = read_versioned_json(path, "live", VERSION)
    try:
        return State(
            **{key: value for key, value in content.items() if key not in stamp("live", VERSION)}
        )
    except ValidationError as failure:
        error = failure.errors()[0]
        raise DamagedError(
            f"{path} is damaged: {'.'.join(map(str, error['loc']))} {error['msg']}"
        ) from None
