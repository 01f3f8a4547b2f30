"""What the scripts share: their flags, kept measurements, fresh processes and Markdown tables."""

import argparse
import json
import multiprocessing
import os
import tomllib
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import jblotto as jb
from jblotto.results.intervals import deviation, margin95

STUDIES = Path(__file__).parent / "studies"


def start(
    name: str, description: str | None, parts: Sequence[str] = (), **files: str
) -> argparse.Namespace:
    """Read the flags, with one for each of some optional files, and make the output folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    parser.add_argument("--out", type=Path, help=f"default: results/{name}")
    for file, text in files.items():
        parser.add_argument(f"--{file}", metavar="FILE", help=text)
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    flags = parser.parse_args()
    flags.out = flags.out or Path("results") / (name + "-quick" * flags.quick)
    flags.out.mkdir(parents=True, exist_ok=True)
    return flags


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step."""
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def kept(path: Path, measure: Callable[..., Any], *args: Any) -> Any:
    """Return a measurement from its file, making it first if need be, so that scripts resume."""
    if not path.exists():
        write_text(path, json.dumps(measure(*args)))
    return json.loads(path.read_text())


def fresh_process() -> ProcessPoolExecutor:
    """Start a process with nothing compiled or allocated, and with BLAS at its quickest."""
    others = {key: value for key, value in os.environ.items() if not key.startswith("OPENBLAS")}
    own = {"OPENBLAS_NUM_THREADS": "1"}
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with mock.patch.dict(os.environ, others | own, clear=True):
        pool.submit(int).result()
    return pool


def apart(measure: Callable[..., Any], *args: Any) -> Any:
    """Measure in a fresh process."""
    with fresh_process() as pool:
        return pool.submit(measure, *args).result()


def run_study(name: str, flags: argparse.Namespace, quick: dict[str, Any]) -> list[Any]:
    """Run a study file, with `quick` laid over it in quick mode, and return its results."""
    study = tomllib.loads((STUDIES / f"{name}.toml").read_text())
    cells = jb.sweep(study | quick if flags.quick else study, flags.out / name)
    return [cell.load() for cell in cells if cell.status == "finished"]


def margin_of(result: Any, name: str = "regret") -> float:
    """Return the half-width of Student's 95% interval for a figure's mean."""
    return float(margin95(deviation(result[name].to_numpy()), result.sizes["trial"]))


def with_margin(result: Any, name: str = "regret") -> str:
    """Write a mean regret with that half-width."""
    return f"{float(result[name].mean()):,.0f} ± {margin_of(result, name):,.0f}"


def report(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, and keep it in a file."""
    lines = [
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    ]
    write_text(path, "\n".join(lines) + "\n")
    print(path, *lines, "", sep="\n", flush=True)
