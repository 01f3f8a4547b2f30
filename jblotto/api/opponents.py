"""The builder of each opponent that `settings/opponents.py` names."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jblotto import games
from jblotto.api.designs import Awaiting, DesignStore, finished, once_ready
from jblotto.api.inputs import Inputs, graph_of
from jblotto.api.learners import plan_learner
from jblotto.equilibria.duel import Side
from jblotto.equilibria.record import Strategy, solve
from jblotto.errors import InputError, note
from jblotto.games.adversary import Adversary
from jblotto.games.majority import MajorityResponse
from jblotto.games.rules import Rules
from jblotto.graphs.blotto import BlottoGraph
from jblotto.settings.budget import Budget
from jblotto.settings.choices import Catalogue, Choice
from jblotto.settings.records import OpponentRecord, function_of
from jblotto.settings.run import GameSettings, Settings

Opponent = Choice[OpponentRecord]


class Arena(NamedTuple):
    """All that an opponent is built from, besides its own options."""

    graph: BlottoGraph  # The learner's.
    values: np.ndarray  # The battlefields' values in the first round.
    settings: Settings
    inputs: Inputs


def build_opponent(arena: Arena, choice: Opponent) -> Any:
    """Return the opponent that a name stands for. One that learns may be `Awaiting` its design."""
    own = f"{__name__}:{choice.record.name.replace('-', '_')}"
    return function_of(choice.record.builder or own)(arena, choice)


def _troops(arena: Arena, choice: Opponent) -> int:
    return int(choice.options.get("troops", arena.graph.troops))


def uniform(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `uniform`."""
    return games.Scatter(np.ones(arena.graph.battlefields), troops=_troops(arena, choice))


def battlefield_wise(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `battlefield-wise`."""
    return games.Scatter(arena.values, troops=_troops(arena, choice))


def random_share(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `random-share`."""
    return games.RandomShare(troops=_troops(arena, choice), battlefields=arena.graph.battlefields)


def extreme_strong(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `extreme-strong`."""
    troops, fields, options = arena.graph.troops, arena.graph.battlefields, choice.options
    usual = (fields - 1) * (troops + 1) + troops - 1
    if options.get("troops", usual) != usual:
        raise InputError(
            f"extreme-strong's rule fixes its budget, at {usual:,} troops here; drop "
            "its troops option"
        )
    return games.ExtremeStrong(
        troops=troops,
        battlefields=fields,
        prize=options.get("prize"),
        epsilon=options.get("epsilon"),
    )


def fixed(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `fixed`."""
    allocation, fields = choice.options["allocation"], arena.graph.battlefields
    if len(allocation) != fields:
        raise InputError(f"a fixed allocation needs {fields} numbers, not {len(allocation)}")
    return games.Fixed(allocation)


def replay(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `replay`."""
    key = choice.options["file"], choice.options.get("weights")
    rows, _, chances = arena.inputs.allocations[key]
    if chances is not None:
        return games.MixedStrategy(rows, chances)
    return games.Replay(rows, in_order=choice.options["order"] == "file")


def switching(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `switching`."""
    rules = [build_opponent(arena, rule) for rule in choice.inner or _default_rules(arena)]
    rounds = arena.settings.rounds
    evenly = [f"{100 * turn / len(rules)}%" for turn in range(1, len(rules))]
    moments = choice.options.get("at", ["30%"] if len(rules) == 2 else evenly)
    try:
        at = [
            round(float(text[:-1]) * rounds / 100) if text.endswith("%") else int(text)
            for text in moments
        ]
    except (ValueError, OverflowError):
        raise InputError(
            f"switching takes rounds or percentages, as in at=3000/60%, not {'/'.join(moments)}"
        ) from None
    if at != sorted(at) or not 0 <= at[0] <= at[-1] <= rounds or len(at) < len(rules) - 1:
        raise InputError(
            f"switching needs at least {len(rules) - 1} rising rounds up to {rounds:,}, not "
            f"{'/'.join(moments)}"
        )
    return games.Switching(rules, at=at)


def _default_rules(arena: Arena) -> list[Opponent]:
    """Return the rules of a `switching` that names none.

    The prize moves from the last battlefield to the first. If the values are given, the opponent's
    whole army moves instead, from the least valuable battlefield to the most.
    """
    troops, fields = arena.graph.troops, arena.graph.battlefields
    if arena.settings.values is None:
        texts = [f"extreme-strong:prize={fields}", "extreme-strong:prize=1"]
    else:
        least_and_most = np.argsort(arena.values, kind="stable")[[0, -1]]
        texts = ["-".join(map(str, troops * (np.arange(fields) == at))) for at in least_and_most]
    return [Catalogue().opponent(text) for text in texts]


@contextmanager
def _for_the_opponent() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"for the opponent, {error}") from None


def rules_of(settings: GameSettings) -> Rules:
    """Return the rules that a Blotto game's settings give."""
    return Rules(settings.budget.battlefields, **settings.rules)


def opponents_graph(graph: BlottoGraph, troops: int | None, lot_size: int | None) -> BlottoGraph:
    """Return an opponent's allocations. Its budget and lots are the learner's, unless given."""
    troops = graph.troops if troops is None else troops
    lot_size = lot_size or (1 if troops % graph.lot_size else graph.lot_size)
    with _for_the_opponent():
        fields = graph.battlefields
        return graph_of(Budget.checked(troops=troops, battlefields=fields, lot_size=lot_size))


def _own_graph(arena: Arena, choice: Opponent) -> BlottoGraph:
    return opponents_graph(arena.graph, *map(choice.options.get, ("troops", "lot_size")))


def best_response(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `best-response`."""
    kind = MajorityResponse if arena.settings.payoff == "majority" else games.BestResponse
    return kind(_own_graph(arena, choice), memory=choice.options["memory"])


@lru_cache(maxsize=16)
def _minimax(
    own: BlottoGraph, theirs: BlottoGraph, values: tuple[float, ...], **rules: Any
) -> Strategy:
    """Return the opponent's minimax strategy, which the cells of a study share."""
    side = Side(own, np.array(values), Rules(own.battlefields, **rules))
    return solve(side, theirs).opponent_strategy


def equilibrium(arena: Arena, choice: Opponent) -> Adversary:
    """Build the opponent `equilibrium`."""
    settings, name = arena.settings, choice.options.get("file")
    if name is None:
        graphs = arena.graph, _own_graph(arena, choice)
        strategy = _minimax(*graphs, tuple(arena.values), **settings.rules)
        return games.MixedStrategy(strategy.allocations, strategy.probabilities)
    if len(choice.options) > 1:
        raise InputError(f"{name} holds the opponent's troops and lots; drop its other options")
    saved = arena.inputs.equilibria[name]
    if saved.side.graph.battlefields != arena.graph.battlefields:
        raise InputError(f"{name} is for {saved.side.graph.battlefields} battlefields")
    if not (
        saved.side.graph == arena.graph
        and np.allclose(saved.side.values, arena.values)
        and saved.side.rules.keywords() == rules_of(settings).keywords()
    ):
        note("%s is the equilibrium of another game, so its value does not hold in this one", name)
    return games.MixedStrategy(
        saved.opponent_strategy.allocations, saved.opponent_strategy.probabilities
    )


def learner(arena: Arena, choice: Opponent) -> Adversary | Awaiting[Adversary]:
    """Build the opponent `learner`, which has an exploration and a tuning of its own."""
    graph = _own_graph(arena, choice)
    own = {key: choice.options.get(key) for key in ("exploration", "tuning")}
    settings = arena.settings.model_copy(update=own | {"total_troops": None})
    with _for_the_opponent():
        planned = plan_learner(choice.inner[0], graph, settings, arena.inputs.design_files)
    opponent: Any = once_ready([planned], lambda tuned: games.LearningOpponent(tuned.learner))

    def finish(designs: DesignStore) -> Adversary:
        with _for_the_opponent():
            return finished(opponent, designs)

    return Awaiting(finish) if isinstance(opponent, Awaiting) else opponent
