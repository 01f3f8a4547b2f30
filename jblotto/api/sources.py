"""The graphs, files and designs that settings name, each made once however often it is named."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jblotto.errors import InputError
from jblotto.exploration.methods import design, require_fit
from jblotto.exploration.record import Design
from jblotto.files.allocations import Allocations, Wanted, read_allocations
from jblotto.files.designs import design_record, load_design
from jblotto.files.disk import note, read_bytes, write_json
from jblotto.files.grid import file_and_sheet
from jblotto.files.layout import key_of
from jblotto.files.networks import EdgeList, arrow, read_edges, read_losses
from jblotto.games.table import LossTable
from jblotto.graphs.base import Graph
from jblotto.graphs.blotto import BlottoGraph
from jblotto.graphs.general import Dag, dag
from jblotto.settings.budget import Budget
from jblotto.settings.designs import DESIGN_OPTIONS
from jblotto.settings.run import GameSettings, require_exploration

Made = TypeVar("Made")


class Sources:
    """Files are found from `base`. `objects` holds what was passed from Python in place of a name.

    While `rehearsing`, designs are checked but not searched for. With a `design_folder`, those
    that are found are kept there, and read again after a restart.
    """

    def __init__(
        self,
        base: Path = Path(),
        objects: dict[str, Any] | None = None,
        progress: bool | None = None,
    ) -> None:
        self.base, self.objects, self.progress = base, objects or {}, progress
        self.rehearsing = False
        self.design_folder: Path | None = None
        self.inputs: dict[str, str] = {}  # The digest of each file that was asked for.
        self._made: dict[Any, Any] = {}

    def _once(self, key: Any, make: Callable[[], Made]) -> Made:
        if key not in self._made:
            self._made[key] = make()
        made: Made = self._made[key]
        return made

    def _file(self, name: str) -> Path:
        path = self.base / Path(name).expanduser()
        file = file_and_sheet(path)[0]
        # A pipe can be read only once, and that is for its content.
        if Path(file).is_file():
            self.inputs[name] = self._once(
                ("digest", file), lambda: hashlib.sha256(read_bytes(file)).hexdigest()
            )
        return path

    def blotto(self, budget: Budget) -> BlottoGraph:
        """Return a budget's graph."""
        return self._once(budget, lambda: BlottoGraph(budget))

    def graph(self, settings: GameSettings) -> Graph:
        """Return the learner's graph."""
        if settings.graph is None:
            return self.blotto(settings.budget)
        if isinstance(given := self.objects.get(settings.graph), Graph):
            return given
        edges, ends = self.edge_list(settings), (str(settings.source), str(settings.sink))
        key = ("dag", settings.graph, settings.columns, ends)
        return self._once(
            key, lambda: dag(edges.pairs, source=edges.node(ends[0]), sink=edges.node(ends[1]))
        )

    def edge_list(self, settings: GameSettings) -> EdgeList:
        """Return a general graph's edges, with their names."""
        if isinstance(given := self.objects.get(str(settings.graph)), Dag):
            pairs = [
                (str(given.nodes[u]), str(given.nodes[v]))
                for u, v in zip(given.tails, given.heads, strict=True)
            ]
            return EdgeList(pairs, list(map(arrow, pairs)))
        path = self._file(str(settings.graph))
        return self._once(
            ("edges", path, settings.columns), lambda: read_edges(path, settings.columns)
        )

    def loss_table(self, settings: GameSettings, graph: Dag) -> LossTable:
        """Return the game that plays a general graph's losses."""
        name = str(settings.losses)
        if name in self.objects:
            return LossTable(graph, _in_edge_order(self.objects[name], self.edge_list(settings)))
        path, edges = self._file(name), self.edge_list(settings)
        key = ("losses", path, settings.graph, graph, settings.decimal)
        return self._once(
            key, lambda: LossTable(graph, read_losses(path, edges, graph.live, settings.decimal))
        )

    def allocations(self, name: str, settings: GameSettings) -> Allocations:
        """Return the rows of an opponent's file."""
        path = self._file(name)
        wanted = Wanted(
            settings.budget.battlefields, settings.names, settings.columns, settings.troops
        )
        return self._once(
            (path, wanted, settings.decimal),
            lambda: read_allocations(path, wanted, settings.decimal),
        )

    def design(self, graph: Graph, name: str, seed: int) -> Design:
        """Return the exploration that a method, a file or an object gives."""
        if name in self.objects:
            given = self.objects[name]
            return (
                given
                if isinstance(given, Design)
                else Design.from_log_weights(graph, np.asarray(given))
            )
        require_exploration(name)
        if name not in DESIGN_OPTIONS:
            path = self._file(name)
            return self._once((path, graph), lambda: load_design(path, graph))
        require_fit(graph, name)
        method, seed = "uniform" if self.rehearsing else name, seed if name == "zoopt" else 0
        return self._once((graph, method, seed), lambda: self._search(graph, method, seed))

    def _search(self, graph: Graph, method: str, seed: int) -> Design:
        folder = None if method == "uniform" else self.design_folder
        kept = folder and folder / f"{method}-{graph.digest[:16]}-{seed}.json"
        if kept and kept.exists():
            try:
                return load_design(kept, graph)
            except InputError as error:
                note("%s; computing it again", error)
        found = design(graph, method, seed=seed, progress=self.progress)
        if found.interrupted:
            raise KeyboardInterrupt
        if not found.converged:
            note(
                "the %s design stopped at its limit of steps; the tuning uses the figures "
                "that it reached",
                method,
            )
        if kept:
            write_json(kept, design_record(found, figures=False))
        return found

    def note_once(self, message: str) -> None:
        """Make a note, unless it has been made."""
        self._once(message, lambda: note("%s", message))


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
