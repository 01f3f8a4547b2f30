"""The ways to choose an exploration, each with its options."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from jblotto.settings.model import Count, Model, Positive, Whole, listed


class GOptimalOptions(Model):
    """Stop at g/r ≤ 1 + tolerance. The default is 1e-6 up to rank 2,000, and 1e-3 past it."""

    tolerance: Positive | None = None
    sweeps: Count = 200_000


class ZooptOptions(Model):
    """The default is the paper's 100 evaluations an edge."""

    evaluations: Annotated[Whole, Field(ge=4)] | None = None


class GradientOptions(Model):
    """The dense form has a stage for each sharpness. By default the size chooses the form."""

    sharpness: (
        Annotated[tuple[Positive, ...], BeforeValidator(listed), Field(min_length=1)] | None
    ) = None
    dense: bool | None = None
    steps: Count | None = None
    starts: Annotated[Count, Field(le=256)] = 1
    start: Any = None
    optimizer: Any = None
    objective: Callable[..., Any] | None = None


DESIGN_OPTIONS: dict[str, type[Model]] = {
    "uniform": Model,
    "zoopt": ZooptOptions,
    "gradient": GradientOptions,
    "g-optimal": GOptimalOptions,
    "sdp": Model,
}
