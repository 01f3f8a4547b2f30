"""An equilibrium as versioned JSON."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field, model_validator

from jblotto.equilibria.duel import Side
from jblotto.equilibria.programmes import require_solvable
from jblotto.equilibria.record import Equilibrium, Strategy
from jblotto.files.disk import PathLike
from jblotto.files.outputs import Output, other_settings
from jblotto.files.stored import json_bytes, read_versioned_json, stamp, validated
from jblotto.games.rules import Rules
from jblotto.graphs.blotto import BlottoGraph
from jblotto.settings.budget import Budget
from jblotto.settings.model import HeadStart, Troops
from jblotto.settings.run import RULE_SETTINGS

VERSION = 1

_Share = Annotated[float, Field(ge=0, le=1)]


class _StrategyRecord(BaseModel):
    budget: Budget
    allocations: list[list[Troops]]
    probabilities: list[_Share]

    @model_validator(mode="after")
    def _is_a_strategy(self) -> Self:
        if (
            len(self.allocations) != len(self.probabilities)
            or abs(sum(self.probabilities) - 1) > 1e-9
        ):
            raise ValueError("each allocation needs a probability, and they must sum to 1")
        graph = BlottoGraph(self.budget)
        for troops in self.allocations:
            if len(troops) != graph.battlefields or not graph.allows(np.array(troops)):  # type: ignore[arg-type]
                raise ValueError(f"{troops} is no allocation of its budget")
        return self

    def strategy(self) -> Strategy:
        return Strategy(
            BlottoGraph(self.budget), np.array(self.allocations), np.array(self.probabilities)
        )


class _EquilibriumRecord(BaseModel):
    """The schema of an equilibrium's file. Its figures are computed again."""

    names: tuple[str, ...] | None
    values: list[_Share]
    contest: Literal["auction", "lottery"]
    payoff: Literal["sum", "majority"]
    head_start: list[HeadStart]
    strategy: _StrategyRecord
    opponent_strategy: _StrategyRecord

    @model_validator(mode="after")
    def _is_one_game(self) -> Self:
        sizes = {each.budget.battlefields for each in (self.strategy, self.opponent_strategy)}
        sizes |= {len(self.values), len(self.head_start), len(self.names or self.values)}
        if len(sizes) > 1 or abs(sum(self.values) - 1) > 1e-9:
            raise ValueError("its parts must have the same battlefields, with values that sum to 1")
        return self


def equilibrium_record(found: Equilibrium) -> dict[str, Any]:
    """Return an equilibrium as JSON values."""
    record = stamp("equilibrium", VERSION)
    for figure in ("value", "exploitability", "value_low", "value_high"):
        record[figure] = getattr(found, figure)
    record |= {"names": found.names, "values": found.side.values.tolist()}
    record |= found.side.rules.keywords()
    for player in ("strategy", "opponent_strategy"):
        strategy = getattr(found, player)
        record[player] = {
            "budget": strategy.graph.budget.model_dump(mode="json"),
            "allocations": strategy.allocations.tolist(),
            "probabilities": strategy.probabilities.tolist(),
        }
    return record


def _game_of(side: Side, theirs: BlottoGraph, names: tuple[str, ...] | None) -> dict[str, Any]:
    return {
        **side.graph.budget.model_dump(mode="json"),
        **{f"opponent_{key}": each for key, each in theirs.budget.model_dump(mode="json").items()},
        "names": names,
        "values": side.values.tolist(),
        **side.rules.keywords(),
    }


class EquilibriumOutput(Output):
    """An equilibrium's file. It replaces an equilibrium of the same game."""

    kind = "equilibrium"

    def __init__(
        self,
        path: PathLike,
        side: Side,
        theirs: BlottoGraph,
        names: tuple[str, ...] | None,
        *,
        overwrite: bool,
    ) -> None:
        self._game = _game_of(side, theirs, names)
        super().__init__(path, overwrite=overwrite)

    def _objection(self) -> str | None:
        stored = load_equilibrium(self.path)
        game = _game_of(stored.side, stored.opponent_strategy.graph, stored.names)
        return other_settings(game, self._game)

    def save(self, found: Equilibrium) -> None:
        """Write the game's equilibrium."""
        self._write(json_bytes(equilibrium_record(found)))


def save_equilibrium(found: Equilibrium, path: PathLike, *, overwrite: bool = False) -> None:
    """Write an equilibrium as JSON, atomically.

    Args:
        found: What `equilibrium` returned.
        path: The file. `load_equilibrium` reads it, and so does the opponent `equilibrium:file=`.
        overwrite: Whether to replace a file that jblotto did not write, or that had other
            settings.

    >>> import jblotto as jb
    >>> found = jb.equilibrium(troops=2, battlefields=3)
    >>> save_equilibrium(found, "equilibrium.json")
    """
    game = found.side, found.opponent_strategy.graph, found.names
    EquilibriumOutput(path, *game, overwrite=overwrite).save(found)


def load_equilibrium(path: PathLike) -> Equilibrium:
    """Read an equilibrium. Its value and exploitability are computed again from its strategies.

    Args:
        path: A file that `save_equilibrium` or `jblotto equilibrium` wrote.

    Returns:
        The record that `equilibrium` returned.

    >>> import jblotto as jb
    >>> _ = jb.equilibrium(troops=2, battlefields=3, out="equilibrium.json")
    >>> print(f"{load_equilibrium('equilibrium.json').value:.3f}")
    0.500
    """
    content = read_versioned_json(path, "equilibrium", VERSION)
    record: _EquilibriumRecord = validated(path, _EquilibriumRecord, content)
    own, theirs = record.strategy.strategy(), record.opponent_strategy.strategy()
    rules = Rules(len(record.values), **record.model_dump(include=set(RULE_SETTINGS)))
    side = Side(own.graph, np.array(record.values), rules)
    if rules.payoff == "majority":
        require_solvable(side, theirs.graph)
    return Equilibrium(side, own, theirs, record.names)
