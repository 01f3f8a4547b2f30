"""All that decides a run's numbers. Flags, keywords, study files and results use these names.

A setting that names a graph, a table of losses, a learner, an opponent, a game or an exploration
holds either text or the object itself. A rate is a number or a function of the round.
"""

import numbers
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, WrapValidator, field_validator, model_validator

from jblotto.errors import InputError, unknown
from jblotto.settings.budget import Budget
from jblotto.settings.choices import as_text
from jblotto.settings.curves import PROBES, CurveRounds, Probes, Quantiles
from jblotto.settings.model import (
    TUNINGS,
    Count,
    HeadStart,
    Model,
    Names,
    Positive,
    Probability,
    Seed,
    Troops,
    TroopsEach,
    TuningRule,
    Whole,
    listed,
    option,
)

MAX_ROUNDS = 2_000_000_000
MAX_TRIALS = 10_000_000
MAX_SWITCHES = 99  # A play can change only at one of 100 evenly spaced rounds.

CURVE_SETTINGS = ("curve_rounds", "probes", "quantiles")

# The settings whose objects may bring their graph with them, and then all that take objects.
_WITH_A_GRAPH = ("game", "learner", "exploration")
RATES = ("gamma", "eta")
OBJECT_SETTINGS = ("graph", *_WITH_A_GRAPH, "losses", "adversary", *RATES)


def is_object(setting: Any) -> bool:
    """Return whether a checked setting holds an object from Python, and no text or number."""
    return setting is not None and not isinstance(setting, str | float)


def _text_or_object(given: Any) -> Any:
    if given is None:
        raise ValueError("should be a name or an object")
    return str(given) if isinstance(given, numbers.Number) else as_text(given)


TextOrObject = Annotated[Any, BeforeValidator(_text_or_object)]
Rounds = Annotated[Count, Field(le=MAX_ROUNDS)]
_OrSchedule = WrapValidator(lambda rate, check: rate if callable(rate) else check(rate))
_NAMED = "NAME[:key=value,...]"
_Values = Annotated[tuple[Positive, ...], BeforeValidator(listed)]
Opponents = Annotated[
    tuple[TextOrObject, ...],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    Field(min_length=1),
]


class ReplySettings(Model):
    """What a best response needs. Its file gives the number of battlefields."""

    troops: Whole | None = option("The learner's budget.", "M", of="allocations")
    values: Literal["random"] | _Values | None = option(
        "The battlefields' values, or random. Default: equal.", "1,2,...", of="allocations"
    )
    lot_size: Count | None = option(
        "Move troops this many at a time. Default: 1.", "K", of="allocations"
    )
    least: TroopsEach | None = option(
        "The fewest troops on a battlefield: one number, or one each.", "1,0,...", of="allocations"
    )
    most: TroopsEach | None = option(
        "The most troops on a battlefield: one number, or one each.", "5,9,...", of="allocations"
    )
    columns: Names | None = option(
        "The table's battlefields, or a network's from, to and name: by header or number.",
        "A,B,...",
        of="files",
    )
    decimal: Literal[".", ","] | None = option(
        "The table's decimal mark, where it is in doubt.", of="files"
    )
    seed: Seed = option("The seed of all random draws.", "S", 0)
    contest: Literal["auction", "lottery"] | None = option(
        "The most troops win a battlefield (default), or each wins a share.", of="rules"
    )
    head_start: Annotated[tuple[HeadStart, ...], BeforeValidator(listed)] | None = option(
        "Troops added to the learner's, or if negative to the opponent's: one number, or one each.",
        "0,2,-1",
        of="rules",
    )
    payoff: Literal["sum", "majority"] | None = option(
        "The learner loses the value not won (default), or loses the match by value.", of="rules"
    )

    @property
    def rules(self) -> dict[str, Any]:
        """The rules that were given, as the keywords of `Rules`."""
        return self.model_dump(include=set(RULE_SETTINGS), exclude_none=True)


RULE_SETTINGS = tuple(ReplySettings.options("rules"))


class GameSettings(ReplySettings):
    """What can be played: a Blotto game, or the routes of a graph."""

    battlefields: Whole | None = option("The number of battlefields.", "N", of="allocations")
    names: Names | None = option("The battlefields' names.", "A,B,...", of="allocations")
    graph: TextOrObject | None = option(
        "Plan routes on this network: a table, GraphML, GML, TNTP or SNAP.", "EDGES", of="routes"
    )
    source: str | None = option("The node where routes begin.", "NODE", of="routes")
    sink: str | None = option("The node where routes end.", "NODE", of="routes")
    orient: str | None = option(
        "Lead each link toward the sink, by hops or by a column of lengths.",
        "hops|COLUMN",
        of="routes",
    )
    losses: TextOrObject | None = option(
        "A table with a row a round and a column an edge.", "TABLE", of="routes"
    )

    @property
    def is_blotto(self) -> bool:
        """Whether the plays are allocations of troops, and not routes."""
        return self.graph is None or hasattr(self.graph, "budget")

    @property
    def budget(self) -> Budget:
        """The Blotto graph's description. A graph object fills in whatever was not given."""
        given = self.model_dump(include=set(Budget.model_fields), exclude_none=True)
        if self.graph is not None:
            return Budget.checked(**self.graph.budget.model_dump() | given)
        return Budget.checked(**({"battlefields": len(self.names)} if self.names else {}) | given)

    @model_validator(mode="before")
    @classmethod
    def _with_the_objects_graph(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Take the graph from a game, a learner or a design, if none is given."""
        carried = (getattr(given.get(key), "graph", None) for key in _WITH_A_GRAPH)
        graph = given.get("graph")
        # Under `total_troops` an object's graph has one more battlefield than the game.
        is_sized_apart = None not in (given.get("total_troops"), given.get("troops"))
        if graph is None and not is_sized_apart:
            graph = next((each for each in carried if hasattr(each, "digest")), None)
        elif (
            graph is not None and is_object(_text_or_object(graph)) and not hasattr(graph, "digest")
        ):
            raise InputError("graph must be a file, or come from blotto_graph or dag")
        return given | {"graph": graph}

    @model_validator(mode="after")
    def _one_game(self) -> Self:
        if self.is_blotto:
            self._check_blotto()
        else:
            self._check_routes()
        return self

    def _check_routes(self) -> None:
        for key in (*self.options("rules", "allocations"), "adversary"):
            if getattr(self, key, None) is not None:
                raise InputError(
                    f"{key} belongs to a Blotto game, and cannot go with the routes of a `graph`; "
                    "drop one"
                )
        if self.graph is None or isinstance(self.graph, str):
            if None in (self.source, self.sink):
                raise InputError("a graph from a file needs `source` and `sink`")
            return
        if self.orient is not None:
            raise InputError("orient is for a file of links, and a graph from dag has no cycle")
        for key, node in (("source", self.graph.nodes[0]), ("sink", self.graph.nodes[-1])):
            if getattr(self, key) not in (None, str(node)):
                raise InputError(
                    f"{key} is {getattr(self, key)!r}, but the graph was made with {node!r}; drop "
                    f"`{key}`, or make another graph"
                )

    def _check_blotto(self) -> None:
        for key in self.options("routes"):
            if key != "graph" and getattr(self, key) is not None:
                raise InputError(f"{key} needs `graph`, the file of edges")
        sized = self.troops is not None and (self.battlefields is not None or self.names)
        if self.graph is None and not sized:
            raise InputError(
                "give `troops` and `battlefields`, or else `graph` with `source` and `sink`"
            )
        fields = self.budget.battlefields
        for key, each in (("values", self.values), ("names", self.names)):
            if isinstance(each, tuple) and len(each) != fields:
                raise InputError(
                    f"{key} has {len(each)} entries for {fields} battlefields; give one each"
                )
        if self.head_start is not None and len(self.head_start) not in (1, fields):
            raise InputError(
                f"head_start has {len(self.head_start)} numbers for {fields} battlefields; give "
                "one for all, or one each"
            )
        if self.names and len({name.casefold() for name in self.names} - {""}) < fields:
            raise InputError("names must differ from one another, and none may be empty")


class Batching(Model):
    """How often a learner updates."""

    update_every: Literal["auto"] | Rounds = option(
        "Update once in a batch of this many rounds, which is far quicker. auto takes about the "
        "graph's rank.",
        "K|auto",
        1,
    )


class Settings(GameSettings):
    """One run. `describe_run` also checks its names, which may come from plugins."""

    adversary: Opponents | None = option(
        "An opponent listed below, with any :key=value options, or a file of allocations. "
        "Repeat for several. Default: uniform.",
        "OPPONENT",
        each="adversary",
    )
    learner: TextOrObject = option(
        "A learner listed below, a plugin's, or a file that tune saved.", _NAMED, "edge"
    )
    exploration: TextOrObject | None = option(
        "uniform, g-optimal, flow-optimal, gradient, zoopt or sdp, with any :key=value options, or "
        "a design's file. Default: g-optimal, but flow-optimal for flow-p, and pooled for pooled.",
        "METHOD|FILE",
    )
    tuning: TuningRule | None = option(
        "The rule for gamma and eta. anytime needs no horizon. Default: leverage, or centred for "
        "flow-p."
    )
    gamma: Annotated[Probability, _OrSchedule] | None = option(
        "The exploration rate, by hand.", "G"
    )
    eta: Annotated[Positive, _OrSchedule] | None = option("The learning rate, by hand.", "H")
    update_every: Literal["auto"] | Rounds = Batching.model_fields["update_every"]  # type: ignore[assignment]
    rounds: Rounds = option("Rounds in a trial.", "T", 10_000)
    trials: Annotated[Count, Field(le=MAX_TRIALS)] = option("Independent trials.", "K", 64)
    dtype: Literal["float64", "float32"] = option("The precision.", default="float64")
    keep_curves: bool = option("Keep each trial's curves in the result.", default=False)
    game: TextOrObject | None = option("A plugin's game, in place of Blotto's rules.", _NAMED)
    switches: Annotated[Whole, Field(ge=0, le=MAX_SWITCHES)] | None = option(
        "Also measure regret against the best plays with up to K changes.", "K"
    )
    curve_rounds: CurveRounds = option(
        "The rounds at which curves are kept: a count, a count on a logarithmic scale, or a "
        "list. Default: 100.",
        "K|log:K|1,10,...",
    )
    probes: Probes = option(
        f"Record this along the curve: {', '.join(PROBES)}. Repeatable.", "NAME", each="probe"
    )
    quantiles: Quantiles | None = option("Keep curves of these quantiles of regret.", "0.5,0.99")
    total_troops: Annotated[Troops, Field(ge=1)] | None = option(
        "The learner's budget for all rounds together. She may then hold troops back.",
        "B",
        of="allocations",
    )

    @property
    def pace(self) -> float | None:
        """ρ, the share of a round's troops that `total_troops` affords in every round."""
        return self.total_troops and min(self.total_troops / (self.budget.troops * self.rounds), 1)

    @property
    def schedules(self) -> dict[str, Any]:
        """Those of `gamma` and `eta` that are functions of the round."""
        return {name: rate for name in RATES if callable(rate := getattr(self, name))}

    @model_validator(mode="after")
    def _troops_can_be_held_back(self) -> Self:
        if self.total_troops is None:
            return self
        clashes = {
            "`least`, since she sends none once the budget is spent": any(self.budget.least),
            "`payoff='majority'`, since its benchmark needs losses that add up": (
                self.payoff == "majority"
            ),
            "a `game`, which has its own rules": self.game is not None,
        }
        for clash in filter(clashes.get, clashes):
            raise InputError(f"total_troops cannot go with {clash}; drop one")
        return self

    @model_validator(mode="after")
    def _curve_within_the_horizon(self) -> Self:
        if isinstance(self.curve_rounds, tuple) and self.curve_rounds[-1] > self.rounds:
            raise InputError(
                f"curve_rounds has the round {self.curve_rounds[-1]:,}, but a trial has only "
                f"{self.rounds:,}; drop it, or raise `rounds`"
            )
        return self

    @field_validator("tuning", mode="before")
    @classmethod
    def _known_rule(cls, rule: Any) -> Any:
        if rule not in (None, *TUNINGS):
            raise unknown("tuning", rule, TUNINGS)
        return rule


class EquilibriumSettings(GameSettings):
    """A Blotto game between two players."""

    opponent_troops: Count | None = option(
        "The opponent's budget. Default: the learner's.", "K", of="allocations"
    )
    opponent_lot_size: Count | None = option(
        "The opponent's lot size. Default: the learner's, if that divides its budget.",
        "K",
        of="allocations",
    )


class TuneSettings(Model):
    """A descent on a learner's expected regret."""

    rounds: Rounds = option("The horizon to tune for.", "T", 1_000)
    steps: Count = option("Steps of the descent.", "K", 45)
    trials: Annotated[Count, Field(ge=2, le=100_000)] = option(
        "Trials of each opponent a step.", "K", 32
    )
    exploration_too: bool = option("Also tune the exploration's weights.", default=False)
    seed: Seed = 0


class Execution(Model):
    """Where the work is done and how it is cut up, which changes no result beyond rounding."""

    kernels: Literal["auto", "native", "jax"] | None = option(
        "The C++ kernel, or plain JAX. Default: JBLOTTO_KERNELS, or auto."
    )
    device: Literal["auto", "cpu", "gpu"] | None = option(
        "Where to play. Default: auto, whichever is quicker."
    )
    block_size: Count | None = option("Trials in one block. Default: to suit the device.", "B")
    chunk_rounds: Count | None = None
