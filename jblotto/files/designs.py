"""A design as versioned JSON."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, FiniteFloat, model_validator

from jblotto.errors import InputError
from jblotto.exploration.record import Design, Step
from jblotto.files.disk import PathLike
from jblotto.files.outputs import FINISHED_ONLY, Output, other_settings
from jblotto.files.stored import json_bytes, read_json, require_format, stamp, validated
from jblotto.files.tunings import TUNING_VERSION
from jblotto.graphs.base import Graph
from jblotto.paths.spectrum import MOST_EDGES_FOR_DENSE
from jblotto.settings.designs import DESIGN_OPTIONS
from jblotto.settings.model import Seed

VERSION = 1


class _GraphRecord(BaseModel):
    digest: str
    description: str


class _StepRecord(BaseModel):
    evaluations: int
    seconds: FiniteFloat
    best: FiniteFloat


class _DesignRecord(BaseModel):
    """The schema of a design's file. The `Design` itself checks its numbers against the graph."""

    graph: _GraphRecord
    log_weights: list[float] | None = None
    paths: list[list[float]] = []
    probabilities: list[float] = []
    method: str = "custom"
    converged: bool = True
    interrupted: bool = False
    seconds: FiniteFloat = 0.0
    objective: str | None = None
    history: list[_StepRecord] = []
    seed: Seed | None = None
    options: dict[str, bool | int | FiniteFloat | str | list[FiniteFloat]] = {}

    @model_validator(mode="after")
    def _has_a_distribution(self) -> Self:
        if self.log_weights is None and not (self.paths and self.probabilities):
            raise ValueError("it has neither log_weights nor paths with probabilities")
        if len({len(path) for path in self.paths}) > 1:
            raise ValueError("its paths differ in length")
        return self


def design_record(design: Design, *, figures: bool = True) -> dict[str, Any]:
    """Return a design as JSON values. The figures are for readers: loading computes them again."""
    record = stamp("design", VERSION) | {
        "graph": {"digest": design.graph.digest, "description": repr(design.graph)},
        "method": design.method,
        "options": design.options,
        "seed": design.seed,
        "converged": design.converged,
        "interrupted": design.interrupted,
        "seconds": design.seconds,
    }
    if figures:
        for name in ("smallest_eigenvalue", "max_leverage", "flow_leverage", "rank", "certificate"):
            record[name] = getattr(design, name) if math.isfinite(getattr(design, name)) else None
    if design.log_weights is not None:
        record["log_weights"] = design.log_weights.tolist()
    else:
        record["paths"] = np.asarray(design.paths, int).tolist()
        record["probabilities"] = np.asarray(design.probabilities).tolist()
    return record | {
        "objective": design.objective,
        "history": [step._asdict() for step in design.history],
    }


def _search_of(method: str, seed: int | None, options: Mapping[str, Any]) -> dict[str, Any] | None:
    """Return all that decided a search, or None if it was no search or was given an object."""
    has_objects = any(str(option).startswith("<") for option in options.values())
    if method not in DESIGN_OPTIONS or seed is None or has_objects:
        return None
    with_defaults = DESIGN_OPTIONS[method].checked(f"option of {method}", **options)
    return {"method": method, "seed": seed, **dict(with_defaults)}


def _is_same_distribution(one: Design, other: Design) -> bool:
    def is_close(own: Any, theirs: Any) -> bool:
        if own is None or theirs is None:
            return own is theirs
        return np.shape(own) == np.shape(theirs) and np.allclose(own, theirs, 1e-9, 1e-12)

    if one.log_weights is not None and other.log_weights is not None:
        live = one.graph.live  # Loading drops the weights of edges that are on no path.
        return is_close(one.log_weights[live], other.log_weights[live])
    return is_close(one.paths, other.paths) and is_close(one.probabilities, other.probabilities)


class DesignOutput(Output):
    """A design's file. It replaces one from the same search, or else only an equal design."""

    kind = "design"

    def __init__(
        self,
        path: PathLike,
        graph: Graph,
        method: str,
        seed: int | None,
        options: Mapping[str, Any],
        found: Design | None = None,
        *,
        overwrite: bool,
    ) -> None:
        self._graph, self._search, self._found = graph, _search_of(method, seed, options), found
        super().__init__(path, overwrite=overwrite)

    def _objection(self) -> str | None:
        file, found = DesignFile(self.path), self._found
        if file.graph.digest != self._graph.digest:
            return f"it was made for another graph, {file.graph.description}"
        stored = file.for_graph(self._graph)
        search = _search_of(stored.method, stored.seed, stored.options)
        if search is None or self._search is None:
            is_equal = found and _is_same_distribution(stored, found)
            return None if is_equal else "it holds another design, whose settings may differ"
        if reason := other_settings(search, self._search):
            return reason
        is_cut_short = found and found.interrupted and not _is_same_distribution(stored, found)
        return FINISHED_ONLY if is_cut_short else None

    def save(self, design: Design) -> None:
        """Write the design that the search found."""
        self._found = design
        if design.graph.num_edges > MOST_EDGES_FOR_DENSE:
            # A large design's λ* can take longer than its search, so the weights are saved first.
            self._write(json_bytes(design_record(design, figures=False)))
        self._write(json_bytes(design_record(design)))


def save_design(design: Design, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a design as JSON, atomically.

    Args:
        design: The design to keep.
        path: The file. `load_design` reads it, and so does the setting `exploration`.
        overwrite: Whether to replace a file that jblotto did not write, or that had other
            settings.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> save_design(jb.design(graph, "uniform"), "design.json")
    """
    search = design.graph, design.method, design.seed, design.options
    DesignOutput(path, *search, design, overwrite=overwrite).save(design)


def load_design(path: PathLike, graph: Graph) -> Design:
    """Read a design that `save_design` wrote.

    Args:
        path: The file.
        graph: The graph that the design is for. One that was made for another is refused.

    Returns:
        The `Design`.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> save_design(jb.design(graph, "uniform"), "design.json")
    >>> load_design("design.json", graph).method
    'uniform'
    """
    return DesignFile(path).for_graph(graph)


class DesignFile:
    """A design's file, read once. It becomes a design when its graph is known."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        record = read_json(path, "design")
        if record.get("format") == "jblotto-tuning" and isinstance(record.get("design"), dict):
            require_format(path, record, "tuning", TUNING_VERSION)
            record = record["design"]
        require_format(path, record, "design", VERSION)
        self._record: _DesignRecord = validated(path, _DesignRecord, record)
        self.graph = self._record.graph
        self._designs: dict[Graph, Design] = {}

    def for_graph(self, graph: Graph) -> Design:
        """Return the design, or refuse it if it was made for another graph."""
        if graph not in self._designs:
            self._designs[graph] = _design_in(self._path, self._record, graph)
        return self._designs[graph]


def _design_in(path: PathLike, record: _DesignRecord, graph: Graph) -> Design:
    try:
        if record.graph.digest != graph.digest:
            raise InputError(
                f"it was made for another graph, {record.graph.description}, not for "
                f"{graph!r}; make a new design"
            )
        if record.log_weights is not None:
            design = Design.from_log_weights(graph, record.log_weights)
        else:
            design = Design.from_paths(graph, record.paths, record.probabilities)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(
        design,
        **record.model_dump(
            include={"method", "options", "seed", "converged", "interrupted", "seconds"}
        ),
        objective=record.objective or design.objective,
        history=tuple(Step(**step.model_dump()) for step in record.history),
    )
