"""A study's cells on the command line: chosen by `--where`, and printed as JSON or as tables."""

from math import inf, isfinite
from typing import TYPE_CHECKING, Any

import jblotto as jb
from jblotto.cli.output import print_table, say, span
from jblotto.cli.runs import print_summary
from jblotto.errors import InputError, unknown
from jblotto.results.labels import object_numbers, readable
from jblotto.results.metadata import PSEUDO_REGRET, PSEUDO_REGRET_CAUTION
from jblotto.settings.notation import name_in
from jblotto.settings.text import headline, shared, shown, varying

if TYPE_CHECKING:
    from jblotto.studies.cells import Cell

# A cell with no finished trial has these keys of a summary too, so that all records are alike.
_NO_FIGURES = dict.fromkeys(
    (
        "regret_mean",
        "regret_ci95",
        "regret_p95",
        "mean_loss",
        "mean_loss_ci95",
        "best_loss",
        "mean_allocation",
        "bound",
        "pseudo_regret_bound",
        "bound_p95",
        "bound_on",
        "kernels",
        "device",
        "team",
        "versions",
        "switching_regret",
        "switching_regret_mean",
        "switching_regret_ci95",
    )
)


def cells_where(cells: "list[Cell]", conditions: list[str]) -> "list[Cell]":
    """Return the cells that meet every condition, each of which is written KEY=VALUE."""

    def matches(value: Any, text: str) -> bool:
        try:
            return float(value) == float(text)
        except (TypeError, ValueError):
            return text in (str(value), shown(value).replace(", ", ","))

    named = readable([cell.settings for cell in cells])
    kept = [
        (cell, own | object_numbers(cell.settings)) for cell, own in zip(cells, named, strict=True)
    ]
    known = {key: None for _, own in kept for key in own}
    for condition in conditions:
        key, _, text = condition.partition("=")
        if (key := key.replace("-", "_")) not in known:
            raise unknown("setting", key, known)
        exactly = [
            (cell, own)
            for cell, own in kept
            if matches(own.get(key), text) or cell.settings.get(key) == text
        ]
        # Failing that, a bare name stands for all its options, and a class for all its objects.
        kept = exactly or [(cell, own) for cell, own in kept if name_in(str(own.get(key))) == text]
        if not kept:
            raise InputError(f"no cell has {condition}")
    return [cell for cell, _ in kept]


def cell_records(
    cells: "list[Cell]", results: list[Any], *, with_designs: bool = False
) -> list[dict[str, Any]]:
    """Return each cell's summary, with its status and its paired differences, as JSON values."""
    from jblotto.results.datasets import summary_of

    pairs = jb.paired_differences(results)
    records = []
    summary: dict[str, Any]
    for number, (cell, result) in enumerate(zip(cells, results, strict=True), start=1):
        if result is None:
            summary = cell.settings | _NO_FIGURES | {"regret": [], "recommended": []}
        else:
            summary = summary_of(result)
        about_the_cell = {
            "trials": cell.settings["trials"],
            "cell": number,
            "status": cell.status,
            "trials_done": cell.trials_done,
            "reason": cell.reason,
            "paired": [pair for pair in pairs if pair["cell"] == number],
        }
        records.append(summary | about_the_cell)
    if with_designs:
        from jblotto.results.designs import FIGURES, design_figures

        for record, figures in zip(records, design_figures(results), strict=True):
            record |= {
                key: figures[key] if isfinite(figures.get(key, inf)) else None for key in FIGURES
            }
    return records


def print_cells(cells: "list[Cell]", records: list[dict[str, Any]]) -> None:
    """Print a row for each cell, and then the paired differences. A lone run gets its summary."""
    if len(cells) == 1 and cells[0].status == "finished":
        print_summary(records[0])
        return
    settings = readable([cell.settings for cell in cells])
    keys = [key for key in varying(settings) if key != "trials"]
    say(headline(shared(settings)))
    more = {}
    if has_pseudo_regret := any(record["bound_on"] == PSEUDO_REGRET for record in records):
        more["bound on"] = "bound_on"
    if any(record["switching_regret"] for record in records):
        more["switching regret"] = "switching_regret_mean"
    if any(record["regret"] is None for record in records):
        more["loss a round"] = "mean_loss"
    if "max_leverage" in records[0]:
        more |= {"lambda*": "smallest_eigenvalue", "g": "max_leverage"}
    rows = [
        (
            record["cell"],
            *(own.get(key) for key in keys),
            _trials_done(cell),
            record["regret_mean"],
            span(record["regret_ci95"]),
            record["pseudo_regret_bound"] or record["bound"],
            *(record[key] for key in more.values()),
        )
        for cell, own, record in zip(cells, settings, records, strict=True)
    ]
    print_table([("cell", *keys, "trials", "regret", "95% interval", "bound", *more), *rows])
    if has_pseudo_regret:
        say(f"Where a bound is on the pseudo-regret, {PSEUDO_REGRET_CAUTION}.")
    for record in records:
        if record["reason"]:
            say(f"Cell {record['cell']} was skipped: {record['reason']}")
    _print_pairs([pair for record in records for pair in record["paired"]])


def _trials_done(cell: "Cell") -> int | str:
    if cell.status == "finished":
        return cell.trials_done
    return "skipped" if cell.reason else f"{cell.trials_done:,} of {cell.settings['trials']:,}"


def _print_pairs(pairs: list[dict[str, Any]]) -> None:
    if not pairs:
        return
    rows = []
    for pair in pairs:
        cells = f"{pair['cell']} - {pair['baseline']}"
        differs = "; ".join(
            f"{key} {shown(own)} vs {shown(other)}" for key, (own, other) in pair["differ"].items()
        )
        rows.append((cells, pair["difference"], span(pair["ci95"]), differs))
    say()
    say("Paired differences in regret, or else in loss, between cells that met the same draws")
    print_table([("cells", "difference", "95% interval", "what differs"), *rows])
