"""Read all that a run's settings point to, before any learner or opponent is built."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jblotto.errors import InputError, note, unknown
from jblotto.files.allocations import Wanted, read_allocations
from jblotto.files.designs import DesignFile
from jblotto.files.disk import read_bytes
from jblotto.files.grid import file_and_sheet
from jblotto.files.layout import key_of
from jblotto.files.networks import EdgeList, arrow, read_edges, read_losses
from jblotto.games.table import LossTable
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag, dag
from jblotto.settings.budget import Budget
from jblotto.settings.choices import Choice
from jblotto.settings.description import RunDescription
from jblotto.settings.designs import DESIGN_OPTIONS
from jblotto.settings.notation import looks_like_a_file, name_in
from jblotto.settings.run import GameSettings, is_object

Made = TypeVar("Made")


@dataclass
class Inputs:
    """What one run's files hold. The mappings go by each file's name as the settings spell it."""

    graph: Graph
    labels: list[Any]  # The names of the battlefields, or else of the edges.
    loss_table: LossTable | None = None
    allocations: dict[str, np.ndarray] = field(default_factory=dict)
    design_files: dict[str, DesignFile] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)  # SHA-256.


@lru_cache(maxsize=16)
def graph_of(budget: Budget) -> BlottoGraph:
    """Return a budget's graph. The cells of a study share one, with all that it has computed."""
    return BlottoGraph(budget)


class InputReader:
    """Finds files from a `base` folder, and reads each once however many runs name it."""

    def __init__(self, base: Path = Path()) -> None:
        self._base = base
        self._made: dict[Any, Any] = {}

    def read(self, run: RunDescription) -> Inputs:
        """Return the graph of a run, and the content of every file that it uses."""
        settings, graph = run.settings, self.graph(run.settings)
        if isinstance(graph, BlottoGraph):
            inputs = Inputs(graph, list(settings.names or range(1, graph.battlefields + 1)))
        else:
            inputs = Inputs(graph, self._edges(settings).names)
        if isinstance(graph, Dag) and settings.losses is not None:
            inputs.loss_table = self._loss_table(settings, graph)
            if len(inputs.loss_table.rows) < settings.rounds:
                rows = len(inputs.loss_table.rows)
                self.note_once(f"the losses have {rows:,} rows, so they are played over again")

        explorations = [settings.exploration] if run.uses_exploration else []
        for choice in run.choices():
            if choice.record is run.catalogue.opponents["replay"]:
                inputs.allocations[choice.options["file"]] = self._allocations(run, choice)
            elif getattr(choice.record, "learns", False):
                self._require_exploration(choice.options["exploration"])
                if choice.inner[0].record.explores:
                    explorations.append(choice.options["exploration"])
        self._require_exploration(settings.exploration)
        for name in explorations:
            if not is_object(name) and name not in DESIGN_OPTIONS:
                inputs.design_files[name] = self._design_file(name)

        named = [name for name in (settings.graph, settings.losses) if isinstance(name, str)]
        for name in (*named, *inputs.allocations, *inputs.design_files):
            if (digest := self._digest(name)) is not None:
                inputs.digests[name] = digest
        return inputs

    def graph(self, settings: GameSettings) -> Graph:
        """Return the learner's graph."""
        if settings.graph is None:
            return graph_of(settings.budget)
        if isinstance(settings.graph, BlottoGraph):
            _require_agreement(settings.graph, settings.budget)
        if isinstance(settings.graph, Graph):
            return settings.graph
        edges = self._edges(settings)
        source, sink = edges.node(str(settings.source)), edges.node(str(settings.sink))
        return self._once(
            ("dag", settings.graph, settings.columns, source, sink),
            lambda: dag(edges.pairs, source=source, sink=sink),
        )

    def note_once(self, message: str) -> None:
        """Make a note, unless an earlier run has made it."""
        self._once(message, lambda: note("%s", message))

    def _once(self, key: Any, make: Callable[[], Made]) -> Made:
        if key not in self._made:
            self._made[key] = make()
        made: Made = self._made[key]
        return made

    def _path(self, name: str) -> Path:
        return self._base / Path(name).expanduser()

    def _is_file(self, name: str) -> bool:
        try:
            return self._path(name).is_file()
        except (OSError, ValueError, RuntimeError):  # It cannot be the name of one.
            return False

    def _digest(self, name: str) -> str | None:
        file, _ = file_and_sheet(self._path(name))
        if not Path(file).is_file():
            return None  # A pipe can be read only once, and that was for its content.
        return self._once(("digest", file), lambda: hashlib.sha256(read_bytes(file)).hexdigest())

    def _edges(self, settings: GameSettings) -> EdgeList:
        if isinstance(graph := settings.graph, Dag):
            ends = zip(graph.tails, graph.heads, strict=True)
            pairs = [(str(graph.nodes[tail]), str(graph.nodes[head])) for tail, head in ends]
            return EdgeList(pairs, list(map(arrow, pairs)))
        path = self._path(str(settings.graph))
        return self._once(
            ("edges", path, settings.columns), lambda: read_edges(path, settings.columns)
        )

    def _loss_table(self, settings: GameSettings, graph: Dag) -> LossTable:
        losses = settings.losses

        def make() -> LossTable:
            edges = self._edges(settings)
            if isinstance(losses, str):
                rows = read_losses(self._path(losses), edges, graph.live, settings.decimal)
                return LossTable(graph, rows)
            return LossTable(graph, _in_edge_order(losses, edges))

        # The settings keep an object alive for as long as the reader is in use.
        given = [id(each) if is_object(each) else each for each in (losses, settings.graph)]
        return self._once(("losses", *given, graph, settings.columns, settings.decimal), make)

    def _allocations(self, run: RunDescription, replay: Choice[Any]) -> np.ndarray:
        settings, name = run.settings, replay.options["file"]
        if replay.text == name and not looks_like_a_file(name) and not self._is_file(name):
            raise run.catalogue.unknown("opponent", name_in(name), run.catalogue.opponents)
        path, budget = self._path(name), settings.budget
        wanted = Wanted(budget.battlefields, settings.names, settings.columns, budget.troops)
        rows = self._once(
            (path, wanted, settings.decimal),
            lambda: read_allocations(path, wanted, settings.decimal).rows,
        )
        if replay.options["order"] == "file" and len(rows) < settings.rounds:
            self.note_once(f"{name} has {len(rows):,} rows, so it is played over again")
        return rows

    def _require_exploration(self, name: Any) -> None:
        """Refuse a name that is neither a method's nor a file's."""
        if is_object(name) or name in DESIGN_OPTIONS:
            return
        if not (set(name) & set("./\\") or self._is_file(name)):
            raise unknown("exploration", name, DESIGN_OPTIONS)

    def _design_file(self, name: str) -> DesignFile:
        path = self._path(name)
        return self._once(("design", path), lambda: DesignFile(path))


def _require_agreement(graph: BlottoGraph, budget: Budget) -> None:
    """Refuse settings that describe another graph than the one that the objects were made for."""
    if budget != graph.budget and graph_of(budget) != graph:
        key = next(key for key, value in budget if value != getattr(graph.budget, key))
        raise InputError(
            f"{key} disagrees with the objects given, which were made for {graph!r}; drop "
            f"`{key}`, or make them for another graph"
        )


def _in_edge_order(losses: Any, edges: EdgeList) -> Any:
    """Take a data frame's columns by their headers, unless those only count them."""
    headers = list(getattr(losses, "columns", ()))
    if headers == list(range(len(headers))):
        return losses
    places = {
        key_of(arrow(header) if isinstance(header, tuple) else str(header)): place
        for place, header in enumerate(headers)
    }
    for name in edges.names:
        if key_of(name) not in places:
            raise InputError(
                f"losses has no column headed {name!r}; add it, or pass an array in "
                "the edges' order"
            )
    return losses.iloc[:, [places[key_of(name)] for name in edges.names]]
