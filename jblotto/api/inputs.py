"""Read all that a run's settings point to, before any learner or opponent is built."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jblotto.equilibria.record import Equilibrium
from jblotto.errors import InputError, note, unknown
from jblotto.files.designs import DesignFile
from jblotto.files.disk import located, recording_digests
from jblotto.files.equilibria import load_equilibrium
from jblotto.games.table import LossTable
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import CyclicError, Dag, dag
from jblotto.settings.budget import Budget
from jblotto.settings.choices import Choice
from jblotto.settings.description import RunDescription
from jblotto.settings.designs import DESIGN_OPTIONS
from jblotto.settings.exploration import method_in, names_a_method
from jblotto.settings.notation import looks_like_a_file, name_in
from jblotto.settings.run import GameSettings, is_object
from jblotto.tables.allocations import Allocations, Wanted, read_allocations
from jblotto.tables.losses import columns_by_name, read_losses
from jblotto.tables.networks import EdgeList, arrow, read_edges
from jblotto.tables.workbooks import file_and_sheet

Made = TypeVar("Made")


@dataclass
class Inputs:
    """What one run's files hold. The mappings go by each file's name as the settings spell it."""

    graph: Graph
    labels: list[Any]  # The names of the battlefields, or else of the edges.
    loss_table: LossTable | None = None
    # Each file, as it was read with some column of weights or with none.
    allocations: dict[tuple[str, str | None], Allocations] = field(default_factory=dict)
    design_files: dict[str, DesignFile] = field(default_factory=dict)
    equilibria: dict[str, Equilibrium] = field(default_factory=dict)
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
        self._digests: dict[str, str] = {}  # Of the content that was read, even from a pipe.
        self.traces: dict[Any, str] = {}  # Of users' code, which `make_job` reads by tracing it.

    def read(self, run: RunDescription) -> Inputs:
        """Return the graph of a run, and the content of every file that it uses."""
        settings, graph = run.settings, self.graph(run.settings)
        if isinstance(graph, BlottoGraph):
            inputs = Inputs(graph, list(settings.names or range(1, graph.battlefields + 1)))
        else:
            inputs = Inputs(graph, self._edges(settings).names)
        if isinstance(graph, Dag) and settings.losses is not None:
            inputs.loss_table = self._loss_table(settings, graph)
            rows = len(inputs.loss_table.rows)
            if rows < settings.rounds:
                self.note_once(f"the losses have {rows:,} rows, so they are played over again")

        explorations: list[tuple[Any, Any]] = [(run.learner, settings.exploration)]
        for choice in run.choices():
            if choice.record is run.catalogue.opponents["replay"]:
                key = choice.options["file"], choice.options.get("weights")
                inputs.allocations[key] = self._allocations(run, choice)
            elif choice.record is run.catalogue.opponents["equilibrium"]:
                if name := choice.options.get("file"):
                    inputs.equilibria[name] = self._load(name, load_equilibrium)
            elif getattr(choice.record, "learns", False):
                explorations.append((choice.inner[0], choice.options["exploration"]))
        for learner, name in explorations:
            record = learner.record if isinstance(learner, Choice) else None
            if is_object(name) or (record and name == record.own_design):
                continue
            self._require_exploration(name)
            if record and record.explores and not self._is_a_method(name):
                inputs.design_files[name] = self._load(name, DesignFile)

        named = [name for name in (settings.graph, settings.losses) if isinstance(name, str)]
        named += [name for name, _ in inputs.allocations]
        for name in (*named, *inputs.design_files, *inputs.equilibria):
            file, _ = file_and_sheet(self._path(name))
            inputs.digests[name] = self._digests[str(Path(file))]
        return inputs

    def graph(self, settings: GameSettings) -> Graph:
        """Return the learner's graph."""
        if isinstance(settings.graph, BlottoGraph):
            _require_agreement(settings.graph, settings.budget)
        if getattr(settings, "total_troops", None):
            return graph_of(settings.budget.with_reserve())
        if settings.graph is None:
            return graph_of(settings.budget)
        if isinstance(settings.graph, Graph):
            return settings.graph
        edges = self._edges(settings)
        try:
            return self._once(id(edges), lambda: dag(edges.pairs, edges.source, edges.sink))
        except CyclicError as error:
            raise InputError(
                f"{error}, or lead every link toward the sink with `orient='hops'`"
            ) from None

    def note_once(self, message: str) -> None:
        """Make a note, unless an earlier run has made it."""
        self._once(message, lambda: note("%s", message))

    def _once(self, key: Any, make: Callable[[], Made]) -> Made:
        if key not in self._made:
            with recording_digests(self._digests):
                self._made[key] = make()
        made: Made = self._made[key]
        return made

    def _path(self, name: str) -> Path:
        return located(self._base, name)

    def _is_file(self, name: str) -> bool:
        try:
            return self._path(name).is_file()
        except (OSError, ValueError, RuntimeError):  # It cannot be the name of one.
            return False

    def _edges(self, settings: GameSettings) -> EdgeList:
        if isinstance(graph := settings.graph, Dag):
            ends = zip(graph.tails, graph.heads, strict=True)
            pairs = [(str(graph.nodes[tail]), str(graph.nodes[head])) for tail, head in ends]
            source, sink = str(graph.nodes[0]), str(graph.nodes[-1])
            return EdgeList(pairs, list(map(arrow, pairs)), source, sink, range(len(pairs)))
        given = self._path(str(settings.graph)), str(settings.source), str(settings.sink)
        how = {key: getattr(settings, key) for key in ("columns", "orient", "decimal")}
        return self._once(("edges", *given, *how.values()), lambda: read_edges(*given, **how))

    def _loss_table(self, settings: GameSettings, graph: Dag) -> LossTable:
        losses = settings.losses

        def make() -> LossTable:
            edges = self._edges(settings)
            if isinstance(losses, str):
                rows = read_losses(self._path(losses), edges, graph.live, settings.decimal)
                return LossTable(graph, rows)
            return LossTable(graph, _in_edge_order(losses, edges, graph))

        # The settings keep an object alive for as long as the reader is in use.
        given = [id(each) if is_object(each) else each for each in (losses, settings.graph)]
        how = settings.columns, settings.orient, settings.decimal
        return self._once(("losses", *given, graph, *how), make)

    def _allocations(self, run: RunDescription, replay: Choice[Any]) -> Allocations:
        settings, name = run.settings, replay.options["file"]
        if replay.text == name and not looks_like_a_file(name) and not self._is_file(name):
            raise run.catalogue.unknown("opponent", name_in(name), run.catalogue.opponents)
        path, budget = self._path(name), settings.budget
        weights, is_in_order = replay.options.get("weights"), replay.options["order"] == "file"
        if weights and is_in_order:
            raise InputError("replay draws rows by their weights at random; drop order=file")
        wanted = Wanted(
            budget.battlefields, settings.names, settings.columns, budget.troops, weights
        )
        weigh_by = f"adversary='replay:file={name},weights="
        read = self._once(
            (path, wanted, settings.decimal),
            lambda: read_allocations(path, wanted, settings.decimal, weigh_by),
        )
        if is_in_order and len(read.rows) < settings.rounds:
            self.note_once(f"{name} has {len(read.rows):,} rows, so it is played over again")
        return read

    def _is_a_method(self, name: str) -> bool:
        """A file comes first, unless its whole name is that of a method."""
        return name in DESIGN_OPTIONS or (names_a_method(name) and not self._is_file(name))

    def _require_exploration(self, name: str) -> None:
        """Refuse a name that is neither a file's nor a method's with the options that it takes."""
        if self._is_a_method(name):
            method_in(name, 0)
        elif not (looks_like_a_file(name) or self._is_file(name)):
            raise unknown("exploration", name_in(name), DESIGN_OPTIONS)

    def _load(self, name: str, load: Callable[[Path], Made]) -> Made:
        path = self._path(name)
        return self._once((load, path), lambda: load(path))


def _require_agreement(graph: BlottoGraph, budget: Budget) -> None:
    """Refuse settings that describe another graph than the one that the objects were made for."""
    if budget != graph.budget and graph_of(budget) != graph:
        key = next(key for key, value in budget if value != getattr(graph.budget, key))
        raise InputError(
            f"{key} disagrees with the objects given, which were made for {graph!r}; drop "
            f"`{key}`, or make them for another graph"
        )


def _in_edge_order(losses: Any, edges: EdgeList, graph: Dag) -> Any:
    """Take a data frame's columns by their headers, and an array's in the order of the links."""
    headers = list(getattr(losses, "columns", ()))
    if headers != list(range(len(headers))):
        names = [arrow(each) if isinstance(each, tuple) else str(each) for each in headers]
        columns = columns_by_name("losses", names, edges, graph.live)
        spare = next(iter(columns.values()))  # An edge on no route is given no loss.
        return losses.iloc[:, [columns.get(edge, spare) for edge in range(graph.num_edges)]]
    if edges.places is None:
        raise InputError("losses must name the edges of a GraphML or GML file; pass a data frame")
    if edges.links_in_file not in (None, graph.num_edges):
        if np.shape(losses)[1:] != (edges.links_in_file,):
            raise InputError(f"losses needs a column for each of the {edges.links_in_file} links")
        return np.asarray(losses)[:, edges.places]
    return losses
