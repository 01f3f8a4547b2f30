"""`sweep` and `show`."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import jblotto as jb
from jblotto.cli import flags as f
from jblotto.cli.cells import cell_records, cells_where, print_cells
from jblotto.cli.figures import FigureFlags, FigureRequest
from jblotto.cli.machine import start_jax
from jblotto.cli.output import print_json, say, say_written
from jblotto.errors import InputError, note
from jblotto.files.marks import LatexOutput
from jblotto.settings.study import SweepExecution

_PLOTS = {
    "against": "regret_against",
    "allocation": "allocation_over_time",
    "tail": "regret_tail",
    "probe": "probe_curves",
    "by_player": "regret_curves",
    "grid": "grid",
}


@f.with_flags(SweepExecution.options())
def sweep(
    context: typer.Context,
    study: Annotated[
        str, typer.Argument(help="The study's settings, grid and cases.", metavar="STUDY.toml")
    ],
    out: Annotated[
        str, f.flag("The study's folder. The same command goes on where it stopped.", "FOLDER")
    ],
    plugin: f.Plugin = None,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Run a grid of settings, with checkpoints."""
    given = f.given(context)
    start_jax(on_the_cpu=given.get("device") == "cpu" or "workers" in given or "scheduler" in given)
    try:
        cells = jb.sweep(**given)
    except KeyboardInterrupt:
        note("stopped; the same command goes on from here")
        raise
    if as_json:
        print_json(cell_records(cells, [cell.load() for cell in cells]))
        return
    counts = ", ".join(
        f"{count:,} {status}" for status, count in Counter(cell.status for cell in cells).items()
    )
    say(f"Cells: {counts}. To see them: jblotto show {out}")


@f.with_flags(FigureFlags.options())
def show(
    context: typer.Context,
    result: Annotated[
        str,
        typer.Argument(
            help="A run's file, or a study's folder, finished or not.", metavar="RESULT"
        ),
    ],
    where: Annotated[
        list[str] | None, f.flag("Keep only the cells with this setting. Repeatable.", "KEY=VALUE")
    ] = None,
    csv: Annotated[f.Text, f.flag("Write a tidy table, with one row a trial.", "FILE")] = None,
    latex: Annotated[f.Text, f.flag("Write a booktabs table, with one row a cell.", "FILE")] = None,
    against: Annotated[
        f.Text,
        f.flag(
            "Plot final regret against a setting, or an object's number such as learner.rate.",
            "SETTING",
        ),
    ] = None,
    allocation: Annotated[
        bool, f.flag("Plot how the allocation moved, not regret curves.", None, "--allocation")
    ] = False,
    tail: Annotated[
        bool, f.flag("Plot the share of trials above each regret.", None, "--tail")
    ] = False,
    probe: Annotated[
        f.Text, f.flag("Plot the curves of a probe that was recorded.", "NAME")
    ] = None,
    by_player: Annotated[
        bool, f.flag("Plot the regret of each player who learns.", None, "--by-player")
    ] = False,
    grid: Annotated[
        f.Text, f.flag("Give --plot and --latex as a matrix over two settings.", "ROWS,COLUMNS")
    ] = None,
    value: Annotated[f.Text, f.flag("The figure in the matrix. Default: regret.", "NAME")] = None,
    designs: Annotated[
        bool, f.flag("Also compute lambda* and g of each exploration.", None, "--designs")
    ] = False,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Print, export or plot saved results."""
    figure = FigureRequest(context)
    asked = [flag for flag in _PLOTS if context.params[flag]]
    if len(asked) > bool(figure.path or (grid and latex)):
        raise InputError(
            "--against, --allocation, --tail, --probe, --by-player and --grid each choose what "
            "--plot draws; give --plot and one of them"
        )
    axes = [*grid.split(","), value or "regret"] if grid else [against, probe]
    named = [name.strip().replace("-", "_") for name in axes if name]
    if (grid or value) and len(named) != 3:
        raise InputError("give --grid two settings, as in --grid learner,adversary")
    from jblotto.studies.cells import summarisable
    from jblotto.studies.latex import latex_grid, latex_table
    from jblotto.studies.spreadsheet import CsvOutput

    overwrite = bool(context.params["overwrite"])
    latex_output = LatexOutput(latex, overwrite=overwrite) if latex else None
    cells = cells_where(jb.load_study(result), where or [])
    # A study's pieces have been checked against their digests, which a run's file has none of.
    is_summary_of_study = Path(result).is_dir() and not (figure.path or csv or latex or designs)
    results = [summarisable(cell) if is_summary_of_study else cell.load() for cell in cells]
    loaded = [each for each in results if each is not None]
    csv_output = CsvOutput(csv, results, overwrite=overwrite) if csv else None
    if figure.path:
        from jblotto.plots.series import MAX_SERIES

        if len(loaded) > MAX_SERIES and not (against or grid):
            raise InputError(
                f"{len(loaded)} cells are too many for one figure, which takes {MAX_SERIES}; use "
                "--where to choose some, or --against"
            )
        more = {"by_player": True} if by_player else {}
        figure.draw(_PLOTS[asked[0]] if asked else "regret_curves", loaded, *named, **more)
    if latex_output and grid:
        from jblotto.plots.matrix import matrix_of

        latex_output.save(latex_grid(matrix_of(loaded, *named)))
    elif latex_output:
        latex_output.save(latex_table(loaded))
    if csv_output:
        csv_output.save()
    records = cell_records(cells, results, with_designs=designs)
    if as_json:
        print_json(records)
        return
    print_cells(cells, records)
    say_written(csv, latex, figure.path)
