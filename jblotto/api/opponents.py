"""From opponents' names to a Blotto game."""

from typing import Any

import jax
import numpy as np

from jblotto import games
from jblotto.api.players import build_learner
from jblotto.api.sources import Sources
from jblotto.errors import InputError
from jblotto.graphs.blotto import BlottoGraph
from jblotto.learners.base import Learner
from jblotto.settings.budget import Budget
from jblotto.settings.choices import parse_opponent
from jblotto.settings.run import Settings, tuned_choice


def battlefield_values(given: Any, battlefields: int, seed: int) -> np.ndarray:
    """Return values that sum to 1: equal, as given, or drawn uniformly from (0, 8] by the seed."""
    if given == "random":
        given = 8 - np.random.default_rng(seed).uniform(0, 8, battlefields)
    values = np.ones(battlefields) if given is None else np.array(given) / max(given)
    return values / values.sum()


class _Opponents:
    """Builds the opponents of one run."""

    def __init__(self, graph: BlottoGraph, settings: Settings, sources: Sources) -> None:
        self.graph, self.settings, self.sources = graph, settings, sources
        self.values = battlefield_values(settings.values, graph.battlefields, settings.seed)

    def game(self) -> games.Blotto:
        setters = [text for text in self.settings.opponents if self._sets_values(text)]
        if len(set(setters)) > 1:
            raise InputError(f"{setters[0]} and {setters[1]} both set the values; keep one of them")
        if setters:
            setter = self.named(setters[0])
            with jax.enable_x64():
                self.values = np.asarray(setter.values(setter.init(), jax.device_put(self.values)))
        opponents = [self.named(text) for text in self.settings.opponents]
        if len(opponents) == 1 and isinstance(opponents[0], games.LearningOpponent):
            return games.SelfPlay(self.graph, opponents[0], self.values)
        return games.Blotto(self.graph, opponents, self.values)

    def _sets_values(self, text: str) -> bool:
        if text in self.sources.objects:
            sets = isinstance(self.sources.objects[text], games.ExtremeStrong)
            if sets and self.settings.values is not None:
                raise InputError(
                    "extreme-strong sets the values itself; drop values, or choose another opponent"
                )
            return sets
        name, options = parse_opponent(text)
        return name == "extreme-strong" or (
            name == "switching" and any(map(self._sets_values, self._rules(options)))
        )

    def named(self, text: str) -> games.Adversary:
        given = self.sources.objects.get(text)
        if given is not None:
            return self._from_object(given)
        name, options = parse_opponent(text)
        troops, fields = options.get("troops", self.graph.troops), self.graph.battlefields
        builders = {
            "uniform": lambda: games.Scatter(np.ones(fields), troops=troops),
            "battlefield-wise": lambda: games.Scatter(self.values, troops=troops),
            "random-share": lambda: games.RandomShare(troops=troops, battlefields=fields),
            "extreme-strong": lambda: self._extreme_strong(options),
            "fixed": lambda: self._fixed(options["allocation"]),
            "replay": lambda: self._replay(options),
            "switching": lambda: self._switching(options),
            "best-response": lambda: games.BestResponse(
                self._own_graph(options), memory=options["memory"]
            ),
            "learner": lambda: self._learning(options),
        }
        return builders[name]()

    def _from_object(self, given: Any) -> games.Adversary:
        if isinstance(given, Learner) and isinstance(given.graph, BlottoGraph):
            given = games.LearningOpponent(given)
        if not isinstance(given, games.Adversary):
            raise InputError(
                "adversary must be a name, a file, an Adversary or a Blotto Learner, not a "
                f"{type(given).__name__}"
            )
        return given

    def _extreme_strong(self, options: dict[str, Any]) -> games.Adversary:
        troops, fields = self.graph.troops, self.graph.battlefields
        if options.get("prize", 1) > fields:
            raise InputError(
                f"the prize must be a battlefield from 1 to {fields}, not {options['prize']}"
            )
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

    def _fixed(self, allocation: tuple[int, ...]) -> games.Adversary:
        if len(allocation) != self.graph.battlefields:
            raise InputError(
                f"a fixed allocation needs {self.graph.battlefields} numbers, not {len(allocation)}"
            )
        return games.Fixed(allocation)

    def _replay(self, options: dict[str, Any]) -> games.Adversary:
        rows, in_order = (
            self.sources.allocations(options["file"], self.settings).rows,
            options["order"] == "file",
        )
        if in_order and len(rows) < self.settings.rounds:
            self.sources.note_once(
                f"{options['file']} has {len(rows):,} rows, so it is played over again"
            )
        return games.Replay(rows, in_order=in_order)

    def _rules(self, options: dict[str, Any]) -> tuple[str, ...]:
        """By default the prize moves from last to first. If values are given, an army does."""
        if "rules" in options:
            return tuple(options["rules"])
        fields = self.graph.battlefields
        if self.settings.values is None:
            return f"extreme-strong(prize={fields})", "extreme-strong(prize=1)"
        by_value = np.argsort(self.values, kind="stable")
        return tuple(
            "-".join(map(str, self.graph.troops * (np.arange(fields) == at)))
            for at in by_value[[0, -1]]
        )

    def _switching(self, options: dict[str, Any]) -> games.Adversary:
        rules, rounds = self._rules(options), self.settings.rounds
        if any(parse_opponent(rule).name in ("learner", "switching") for rule in rules):
            raise InputError("switching cannot have learner or switching among its rules")
        evenly = [f"{100 * turn / len(rules)}%" for turn in range(1, len(rules))]
        moments = options.get("at", ["30%"] if len(rules) == 2 else evenly)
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
        return games.Switching([self.named(rule) for rule in rules], at=at)

    def _own_graph(self, options: dict[str, Any]) -> BlottoGraph:
        troops, lot = options.get("troops", self.graph.troops), self.graph.lot_size
        lot = options.get("lot_size", 1 if troops % lot else lot)
        try:
            return self.sources.blotto(
                Budget.checked(troops=troops, battlefields=self.graph.battlefields, lot_size=lot)
            )
        except InputError as error:
            raise InputError(f"for the opponent, {error}") from None

    def _learning(self, options: dict[str, Any]) -> games.Adversary:
        own = {
            key: value
            for key, value in options.items()
            if key not in ("name", "troops", "lot_size", "exploration", "tuning")
        }
        choice = tuned_choice(options["name"], own, options.get("tuning"))
        settings = self.settings.model_copy(
            update={key: options.get(key) for key in ("exploration", "tuning")}
        )
        graph = self._own_graph(options)
        try:
            return games.LearningOpponent(
                build_learner(choice, graph, settings, self.sources).learner
            )
        except InputError as error:
            raise type(error)(f"for the opponent, {error}") from None


def build_blotto(graph: BlottoGraph, settings: Settings, sources: Sources) -> games.Blotto:
    """Return the game that the settings describe."""
    return _Opponents(graph, settings, sources).game()
