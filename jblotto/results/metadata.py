"""What a result records besides its trials."""

from collections.abc import Mapping
from typing import Any, NamedTuple

REGRET, PSEUDO_REGRET = "regret", "pseudo-regret"  # What a bound may limit.
PSEUDO_REGRET_CAUTION = "the opponent may react, so the mean regret can exceed it"


class RunMetadata(NamedTuple):
    """The description of a run that its result carries."""

    settings: dict[str, Any]
    labels: list[Any]  # The names of the battlefields, or else of the edges.
    values: list[float] | None = None  # Under Blotto's rules, the values in the first round.
    route_order: list[int] | None = None  # On a general graph, sorts edges from source to sink.
    unit: float = 1.0  # A loss in the user's unit is `offset` plus `unit` times the learner's.
    offset: float = 0.0
    gamma: float | None = None
    eta: float | None = None
    bound: float | None = None  # On the mean regret, in the user's unit.
    pseudo_regret_bound: float | None = None  # In its place, against an opponent who reacts.
    bound_p95: float | None = None
    inputs: dict[str, str] | None = None  # The SHA-256 of each file that was read.
    parameters: Mapping[str, float] = {}  # The players' scalars, whether given or by default.
    trace: str | None = None  # What identifies the traced program, if it holds a user's code.
    has_regret: bool = True  # If the best fixed play is unknown, the curve is of the total loss.
    design: dict[str, Any] | None = None  # The exploration's variables, each with its axes.
    explores_by: str | None = None  # "marginals", if the learner takes no more from her design.
    players: list[int] | None = None  # 0 for the learner, and k if the k-th opponent learns.
    all_learn: bool = False  # Whether every player learns, and has a regret against a fixed play.

    @property
    def bound_on(self) -> str | None:
        """What the result's bound limits, or None if it has no bound."""
        if self.pseudo_regret_bound is not None:
            return PSEUDO_REGRET
        return None if self.bound is None else REGRET
