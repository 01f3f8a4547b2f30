"""`design` and `compare`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

import jblotto as jb
from jblotto.cli import flags as f
from jblotto.cli.figures import FigureFlags, FigureRequest
from jblotto.cli.machine import start_jax
from jblotto.cli.output import plural, print_json, print_table, say, say_written
from jblotto.errors import counted, note, unknown
from jblotto.files.disk import require_input
from jblotto.settings.designs import DESIGN_OPTIONS, GradientOptions, RaceOptions
from jblotto.settings.model import listed
from jblotto.settings.run import GameSettings

if TYPE_CHECKING:
    from jblotto.graphs import Graph


def _horizon(rounds: int) -> int:
    if not 1 <= rounds <= 10**100:
        raise typer.BadParameter("it must lie between 1 and 1e100")
    return rounds


Rounds = Annotated[
    int, typer.Option(help="The horizon of the bounds.", metavar="T", callback=_horizon)
]
Certify = Annotated[
    bool, f.flag("Prove a ceiling on the lambda* of every distribution.", None, "--certify")
]
_GAME = GameSettings.options("allocations", "routes", "run", "files")
_METHODS = GradientOptions.options()


def _graph(context: typer.Context) -> "Graph":
    """Check the game, and return the graph."""
    flags = f.given(context)
    settings = GameSettings.checked(
        **{key: flags[key] for key in flags if key in GameSettings.model_fields}
    )
    start_jax()
    from jblotto.api.inputs import InputReader
    from jblotto.tables.workbooks import file_and_sheet

    if settings.losses:  # A design does not read them, but they are no less an input.
        require_input(file_and_sheet(settings.losses)[0])
    graph = InputReader().graph(settings)
    if flags["certify"]:
        from jblotto.exploration.halves import require_few_paths

        require_few_paths(graph)
    return graph


def _print_figures(graph: "Graph", rows: list[dict[str, Any]]) -> None:
    def least(rounds: int | None) -> str | None:
        return None if rounds is None else counted(rounds)

    def converged(row: dict[str, Any]) -> str:
        if row["interrupted"]:
            return "stopped"
        return "yes" if row["converged"] else "no"

    say(
        f"{graph.num_edges:,} edges, {counted(graph.num_paths)} paths, rank {graph.rank:,}; "
        f"edge's pseudo-regret bounds at {rows[0]['rounds']:,} rounds"
    )
    is_for_flow = any(row["method"] == "flow-optimal" for row in rows)
    columns = {
        "method": [row["method"] for row in rows],
        "lambda*": [f"{row['smallest_eigenvalue']:.6g}" for row in rows],
        **{
            f"of {whole}": [f"{row[key]:.2%}" for row in rows]
            for whole, key in (("optimum", "share_of_optimum"), ("ceiling", "share_of_ceiling"))
            if rows[0].get(key)
        },
        "g": [row["max_leverage"] for row in rows],
        "g/r": [row["certificate"] and f"{row['certificate']:.5g}" for row in rows],
        **({"g'": [row["flow_leverage"] for row in rows]} if is_for_flow else {}),
        "bound": [row["bound"] for row in rows],
        "least rounds": [least(row["least_rounds"]) for row in rows],
        "paper's bound": [row["paper_bound"] for row in rows],
        "its least": [least(row["paper_least_rounds"]) for row in rows],
        "seconds": [f"{row['seconds']:.1f}" for row in rows],
        "converged": list(map(converged, rows)),
    }
    print_table([list(columns), *zip(*columns.values(), strict=True)])
    if rows[0]["ceiling"]:
        say(f"No distribution has a lambda* above the ceiling, {rows[0]['ceiling']:.6g}.")


def _print_race(graph: "Graph", rows: list[dict[str, Any]]) -> None:
    terms, seeds = rows[0], rows[0]["seeds"]
    say(
        f"{graph.num_edges:,} edges, {counted(graph.num_paths)} paths, rank {graph.rank:,}; "
        f"{len(seeds):,} {plural('seed', len(seeds))} from {seeds[0]}, each with at most "
        f"{terms['evaluations']:,} evaluations"
    )
    say(f"The start is the {terms['start']} design, with lambda* {terms['start_eigenvalue']:.6g}.")
    columns = {
        "method": ("method", ""),
        "median lambda*": ("median_eigenvalue", ".6g"),
        "worst": ("worst_eigenvalue", ".6g"),
        "best": ("best_eigenvalue", ".6g"),
        **({"of ceiling": ("share_of_ceiling", ".2%")} if terms["ceiling"] else {}),
        "evaluations": ("median_evaluations", ",.0f"),
        "seconds": ("median_seconds", ".3g"),
    }
    cells = [[format(row[key], form) for key, form in columns.values()] for row in rows]
    print_table([list(columns), *cells])
    say("Evaluations and seconds are medians, and the seconds leave out compilation.")
    for row in rows:
        if len(seeds) > 1 and row["worst_eigenvalue"] == row["best_eigenvalue"]:
            say(f"Every seed gave {row['method']} the same lambda*.")
    if terms["ceiling"]:
        say(f"No distribution has a lambda* above the ceiling, {terms['ceiling']:.6g}.")


@f.with_flags(_GAME, _METHODS, FigureFlags.options(), without=["xscale"])
def design(
    context: typer.Context,
    method: Annotated[
        str, f.flag("gradient (default), g-optimal, flow-optimal, zoopt, sdp or uniform.", "METHOD")
    ] = "gradient",
    rounds: Rounds = 100_000,
    certify: Certify = False,
    out: Annotated[
        f.Text, f.flag("Save the design as JSON, for run --exploration.", "FILE")
    ] = None,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Choose an exploration distribution. Ctrl-C keeps the best so far."""
    playable, figure = _graph(context), FigureRequest(context)
    from jblotto.api.compare import side_by_side
    from jblotto.files.designs import DesignOutput, design_record

    if figure.path:
        from jblotto.plots.designs import require_drawable

        require_drawable(playable)
    options = {key: value for key, value in f.given(context).items() if key in _METHODS}
    seed, overwrite = context.params["seed"] or 0, bool(context.params["overwrite"])
    if out is not None:
        if method not in DESIGN_OPTIONS:
            raise unknown("design method", method, DESIGN_OPTIONS)
        output = DesignOutput(out, playable, method, seed, options, overwrite=overwrite)
    found = jb.design(playable, method, seed=seed, **options)
    if found.interrupted:
        note("stopped early; this is the best so far")
    if out is not None:
        output.save(found)
    figure.draw("design_graph", found)
    (figures,) = side_by_side([found], rounds, certify=certify)
    del figures["share_of_optimum"]
    if as_json:
        print_json(figures | design_record(found))
        return
    _print_figures(playable, [figures])
    say_written(out, figure.path)


@f.with_flags(_GAME, RaceOptions.options(), FigureFlags.options())
def compare(
    context: typer.Context,
    methods: Annotated[
        f.Text, f.flag("Default: all but flow-optimal that suit the graph's size.", "A,B,...")
    ] = None,
    rounds: Rounds = 100_000,
    certify: Certify = False,
    as_json: f.Json = False,
    **_: Any,
) -> None:
    """Run the design methods side by side, or race zoopt against gradient on equal terms."""
    terms = {key: value for key, value in f.given(context).items() if key in RaceOptions.options()}
    options, seed = RaceOptions.checked(**terms), context.params["seed"] or 0
    playable, figure = _graph(context), FigureRequest(context)
    from jblotto.api.compare import race, run_methods, side_by_side, standings

    if terms:
        designs = race(playable, listed(methods), options, seed)
        rows = standings(designs, rounds, certify=certify)
    else:
        designs = run_methods(playable, listed(methods), seed)
        rows = side_by_side(designs, rounds, certify=certify)
    figure.draw("search_progress", designs)
    if as_json:
        print_json(rows)
        return
    (_print_race if terms else _print_figures)(playable, rows)
    say_written(figure.path)
