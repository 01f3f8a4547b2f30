"""The schema of a run's settings as a result or a study records them."""

from typing import Annotated, Any, NotRequired

from pydantic import ConfigDict, Field, FiniteFloat, with_config
from typing_extensions import TypedDict

Count = Annotated[int, Field(ge=1, le=2**62)]

# "class" is a Python keyword, so this key cannot be declared in a class body.
_Class = TypedDict("_Class", {"class": str})


@with_config(ConfigDict(strict=True))
class _Identity(_Class):
    code: str
    data: str
    numbers: dict[str, Any]
    arrays: NotRequired[str]
    name: NotRequired[str]


@with_config(ConfigDict(strict=True))
class RecordedSettings(TypedDict):
    """A key that a later release added is optional, and one that is unknown here is ignored."""

    troops: Count | None
    battlefields: Count | None
    names: list[str] | None
    values: list[FiniteFloat] | str | None
    lot_size: Count | None
    least: list[int] | int | None
    most: list[int] | int | None
    graph: str | None
    source: str | None
    sink: str | None
    losses: str | None
    columns: list[str] | None
    decimal: str | None
    adversary: list[str] | str | None
    learner: str
    exploration: str | None
    tuning: str | None
    gamma: FiniteFloat | str | None
    eta: FiniteFloat | str | None
    rounds: Count
    trials: Count
    seed: int
    dtype: str
    keep_curves: bool
    game: NotRequired[str | None]
    orient: NotRequired[str | None]
    switches: NotRequired[int | None]
    contest: NotRequired[str | None]
    head_start: NotRequired[list[FiniteFloat] | None]
    payoff: NotRequired[str | None]
    curve_rounds: NotRequired[Count | str | list[Count] | None]
    probes: NotRequired[list[str] | None]
    quantiles: NotRequired[list[Annotated[float, Field(ge=0, le=1)]] | None]
    total_troops: NotRequired[Count | None]
    update_every: NotRequired[Count]
    objects: NotRequired[dict[str, _Identity]]
    plugins: NotRequired[dict[str, str]]
