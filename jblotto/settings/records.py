"""What is known of a learner, an opponent or a game that goes by a name.

Help text, the checks on settings and the builders all read these records. A record names its
functions as "module:function", so that reading it imports no JAX.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Literal

from jblotto.settings.model import TUNING_RULES, Model

Function = str | Callable[..., Any]


def function_of(function: Function) -> Callable[..., Any]:
    """Return a record's function, importing it if it is given by name."""
    return resolve_name(function) if isinstance(function, str) else function


@dataclass(frozen=True, kw_only=True)
class Record:
    """What every name has."""

    name: str
    summary: str
    options: type[Model]
    builder: Function = ""  # A built-in one is found by its name, unless it is given.
    plugin_class: type | None = None  # The user's class, if the name comes from a plugin.


@dataclass(frozen=True, kw_only=True)
class LearnerRecord(Record):
    """A learner. Its builder takes a `learners.building.Request`, and returns a `Tuned`."""

    feedback: str = "bandit"
    explores: bool = False  # Whether it takes the `exploration` setting.
    usual_exploration: str = "g-optimal"
    tunings: tuple[str, ...] = TUNING_RULES  # Those that it accepts. The first is its default.
    needs_float64: bool = False
    # Where its bound is proved: in every additive game, or only under the rules of our own games.
    bound: Literal["additive games", "built-in games"] | None = None
    bounds_any_opponent: bool = False  # Otherwise one who reacts leaves only the pseudo-regret.
    bounds_batches: bool = False  # Whether it has one in batches, if no opponent reacts.
    # How it learns from a real history, if it can: by fitting a posterior to all of it, or by
    # its own updates.
    live: Literal["posterior", "updates"] | None = None
    # Takes a graph, and refuses one that is too large before any design is searched for.
    size_check: Function | None = None

    @property
    def own_design(self) -> str | None:
        """The name of the exploration that its builder makes by default, if it makes one."""
        return self.name if self.usual_exploration == self.name else None

    @property
    def rates(self) -> tuple[str, ...]:
        """The options that its tuning sets, unless they are given by hand. A plugin has none."""
        own = () if self.plugin_class else self.options.keywords()
        return tuple(name for name in ("gamma", "eta") if name in own)


@dataclass(frozen=True, kw_only=True)
class OpponentRecord(Record):
    """An opponent. Its builder takes an `api.opponents.Arena` and a `Choice`."""

    sets_values: bool = False  # Whether it fixes the battlefields' values.
    is_rule: bool = True  # Whether `switching` can take it as one of its rules.
    learns: bool = False  # Whether its options name a learner, and include that learner's.


@dataclass(frozen=True, kw_only=True)
class GameRecord(Record):
    """A plugin's game. Its builder takes the graph, the Blotto game, the rounds and the options."""

    settings: tuple[str, ...] = ()  # Those of `adversary` and `values` that it takes.
