"""All that decides a run's numbers. Flags, study files and result metadata use these names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from jblotto.errors import InputError, unknown
from jblotto.settings.budget import Budget
from jblotto.settings.choices import (
    LEARNERS,
    Choice,
    Gamma,
    Rule,
    as_text,
    choose,
    parse_learner,
    parse_opponent,
)
from jblotto.settings.designs import DESIGN_OPTIONS, Positive
from jblotto.settings.model import Count, Model, Names, Seed, TroopsEach, Whole, listed

MAX_ROUNDS = 2_000_000_000
MAX_TRIALS = 10_000_000

# What a setting holds in place of an object that was passed from Python, with its class's name.
OBJECT = "object:"

Text = Annotated[str, BeforeValidator(as_text)]
Opponents = Annotated[
    tuple[Text, ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    Field(min_length=1),
]
_BLOTTO_ONLY = (
    "troops",
    "battlefields",
    "names",
    "values",
    "lot_size",
    "least",
    "most",
    "adversary",
)


class ReplySettings(Model):
    """What a best response needs. Its file gives the number of battlefields."""

    troops: Whole | None = None
    values: Literal["random"] | Annotated[tuple[Positive, ...], BeforeValidator(listed)] | None = (
        None
    )
    lot_size: Count | None = None
    least: TroopsEach | None = None
    most: TroopsEach | None = None
    columns: Names | None = None
    decimal: Literal[".", ","] | None = None
    seed: Seed = 0


class GameSettings(ReplySettings):
    """What can be played: a Blotto game, or the routes of a graph."""

    battlefields: Whole | None = None
    names: Names | None = None
    graph: Text | None = None
    source: str | None = None
    sink: str | None = None
    losses: Text | None = None

    @property
    def budget(self) -> Budget:
        """The Blotto graph's description."""
        given = self.model_dump(include=set(Budget.model_fields), exclude_none=True)
        return Budget.checked(**({"battlefields": len(self.names)} if self.names else {}) | given)

    @model_validator(mode="after")
    def _one_game(self) -> Self:
        if self.graph is not None:
            for key in _BLOTTO_ONLY:
                if getattr(self, key, None) is not None:
                    raise InputError(
                        f"{key} belongs to a Blotto game, and cannot go with graph; drop one"
                    )
            if not self.graph.startswith(OBJECT) and None in (self.source, self.sink):
                raise InputError("a graph from a file needs `source` and `sink`")
            return self
        for key in ("source", "sink", "losses"):
            if getattr(self, key) is not None:
                raise InputError(f"{key} needs `graph`, the file of edges")
        if self.troops is None or (self.battlefields is None and not self.names):
            raise InputError(
                "give `troops` and `battlefields`, or else `graph` with `source` and `sink`"
            )
        fields = self.budget.battlefields
        for key, each in (("values", self.values), ("names", self.names)):
            if isinstance(each, tuple) and len(each) != fields:
                raise InputError(
                    f"{key} has {len(each)} entries for {fields} battlefields; give one each"
                )
        if self.names and len({name.casefold() for name in self.names} - {""}) < fields:
            raise InputError("names must differ from one another, and none may be empty")
        return self


class Settings(GameSettings):
    """One run."""

    adversary: Opponents | None = None
    learner: Text = "edge"
    exploration: Text = "g-optimal"
    tuning: Rule | None = None
    gamma: Gamma | None = None
    eta: Positive | None = None
    rounds: Annotated[Count, Field(le=MAX_ROUNDS)] = 10_000
    trials: Annotated[Count, Field(le=MAX_TRIALS)] = 64
    dtype: Literal["float64", "float32"] = "float64"
    keep_curves: bool = False

    @field_validator("tuning", mode="before")
    @classmethod
    def _known_rule(cls, rule: Any) -> Any:
        if rule not in (None, "leverage", "paper"):
            raise unknown("tuning", rule, ("leverage", "paper"))
        return rule

    @property
    def opponents(self) -> tuple[str, ...]:
        """The opponents, of which a Blotto game has at least one."""
        return () if self.graph else self.adversary or ("uniform",)

    @property
    def learner_choice(self) -> Choice:
        """The learner, with any γ and η among its options."""
        name, options = parse_learner(self.learner)
        by_hand = self.model_dump(include={"gamma", "eta"}, exclude_none=True)
        for key in by_hand:
            if key not in LEARNERS[name].model_fields:
                raise InputError(f"{name} has no {key} to set; drop it, or choose another learner")
            if key in options:
                raise InputError(f"{key} is given twice; drop one")
        return tuned_choice(name, options | by_hand, self.tuning)

    def rules(self) -> Iterator[Choice]:
        """Yield every opponent that was named, and every rule that one switches between."""
        for text in self.opponents:
            if not text.startswith(OBJECT):
                yield (opponent := parse_opponent(text))
                yield from map(parse_opponent, opponent.options.get("rules", ()))

    def recorded(self) -> dict[str, Any]:
        """Return the settings as JSON values, with defaults filled in."""
        record = self.model_dump(mode="json")
        if not self.graph:
            record |= self.budget.model_dump(mode="json") | {"adversary": list(self.opponents)}
        if not self.learner.startswith(OBJECT):
            name, options = self.learner_choice
            if "gamma" in LEARNERS[name].model_fields and "gamma" not in options:
                record["tuning"] = self.tuning or "leverage"
        for key in ("adversary", "least", "most"):
            if record[key] is not None and len(record[key]) == 1:
                record[key] = record[key][0]
        return record

    @model_validator(mode="after")
    def _playable(self) -> Self:
        if self.graph and not self.losses:
            raise InputError("a run on a graph needs `losses`, a table with a column for each edge")
        if not self.learner.startswith(OBJECT):
            _ = self.learner_choice
        elif (self.gamma, self.eta, self.tuning) != (None, None, None):
            raise InputError(
                "a learner given as an object has its own tuning; drop gamma, eta and tuning"
            )
        if not self.exploration.startswith(OBJECT):
            require_exploration(self.exploration)
        if self.values is not None and any(rule.name == "extreme-strong" for rule in self.rules()):
            raise InputError(
                "extreme-strong sets the values itself; drop `values`, or choose another opponent"
            )
        _ = list(self.rules())
        return self


def tuned_choice(name: str, options: dict[str, Any], rule: str | None) -> Choice:
    """Check a learner's options, and that it is tuned either by a rule or wholly by hand."""
    choice = choose("learner", LEARNERS, name, options)
    if "gamma" in LEARNERS[name].model_fields and ("gamma" in options) != ("eta" in options):
        raise InputError("gamma and eta go together; give both, or neither")
    if "eta" in options and rule is not None:
        raise InputError(
            "tuning chooses gamma and eta, so it cannot go with them; drop one or the other"
        )
    return choice


def require_exploration(text: str) -> None:
    """Refuse what is neither a method's name nor looks like a file's."""
    if text not in DESIGN_OPTIONS and not (set(text) & set("./\\") or Path(text[:255]).is_file()):
        raise unknown("exploration", text, DESIGN_OPTIONS)


class Execution(Model):
    """How the work is cut up, which changes no result beyond rounding."""

    block_size: Count | None = None
    chunk_rounds: Count | None = None
