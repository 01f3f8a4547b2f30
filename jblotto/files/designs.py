"""A design as versioned JSON."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jblotto.errors import InputError
from jblotto.exploration.record import Design, Step
from jblotto.files.disk import PathLike, read_json, require_format, stamp, write_json
from jblotto.files.tunings import TUNING_VERSION
from jblotto.graphs.base import Graph
from jblotto.paths.spectrum import MOST_EDGES_FOR_DENSE

VERSION = 1


def design_record(design: Design, *, figures: bool = True) -> dict[str, Any]:
    """Return a design as JSON values. The figures are for readers: loading computes them again."""
    record = stamp("design", VERSION) | {
        "graph": {"digest": design.graph.digest, "description": repr(design.graph)},
        "method": design.method,
        "converged": design.converged,
        "interrupted": design.interrupted,
        "seconds": design.seconds,
    }
    if figures:
        for name in ("smallest_eigenvalue", "max_leverage", "rank", "certificate"):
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


def save_design(design: Design, path: PathLike) -> None:
    """Write a design as JSON, atomically.

    Args:
        design: The design to keep.
        path: The file. `load_design` reads it, and so does the setting `exploration`.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "design.json")
    >>> save_design(jb.design(graph, "uniform"), path)
    >>> path.is_file()
    True
    >>> folder.cleanup()
    """
    if design.graph.num_edges > MOST_EDGES_FOR_DENSE:
        # λ* of a large design can take longer than its search, so the design is made safe first.
        write_json(path, design_record(design, figures=False))
    write_json(path, design_record(design))


def load_design(path: PathLike, graph: Graph) -> Design:
    """Read a design that `save_design` wrote.

    Args:
        path: The file.
        graph: The graph that the design is for. One that was made for another is refused.

    Returns:
        The `Design`.

    >>> import jblotto as jb
    >>> graph = jb.blotto_graph(troops=2, battlefields=3)
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name, "design.json")
    >>> save_design(jb.design(graph, "uniform"), path)
    >>> load_design(path, graph).method
    'uniform'
    >>> folder.cleanup()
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
        self._record = record
        self._designs: dict[Graph, Design] = {}

    def for_graph(self, graph: Graph) -> Design:
        """Return the design, or refuse it if it was made for another graph."""
        if graph not in self._designs:
            self._designs[graph] = _design_in(self._path, self._record, graph)
        return self._designs[graph]


def _design_in(path: PathLike, record: dict[str, Any], graph: Graph) -> Design:
    try:
        if record["graph"]["digest"] != graph.digest:
            raise InputError(
                f"it was made for another graph, {record['graph']['description']}, not for "
                f"{graph!r}; make a new design"
            )
        if "log_weights" in record:
            design = Design.from_log_weights(graph, record["log_weights"])
        else:
            design = Design.from_paths(graph, record["paths"], record["probabilities"])
        return replace(
            design,
            method=str(record.get("method", "custom")),
            converged=bool(record.get("converged", True)),
            interrupted=bool(record.get("interrupted", False)),
            seconds=float(record.get("seconds", 0.0)),
            objective=str(record.get("objective", design.objective)),
            history=tuple(Step(**step) for step in record.get("history", ())),
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is damaged: a key is missing or of the wrong type ({error})"
        ) from None
