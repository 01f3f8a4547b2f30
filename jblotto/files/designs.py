"""A design as versioned JSON."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jblotto.errors import InputError
from jblotto.exploration.record import Design, Step
from jblotto.files.disk import PathLike, read_versioned_json, stamp, write_json
from jblotto.graphs.base import Graph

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
    """Write a design, atomically."""
    write_json(path, design_record(design))


def load_design(path: PathLike, graph: Graph) -> Design:
    """Read a design, and refuse one that was made for another graph."""
    record = read_versioned_json(path, "design", VERSION)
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
