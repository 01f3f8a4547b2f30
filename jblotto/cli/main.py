"""The commands, and how a failure ends them."""

import logging
import sys
from typing import Annotated

import typer

from jblotto import __version__
from jblotto.cli import designs, live, runs, studies
from jblotto.errors import InputError, SolverError
from jblotto.text import printable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command()(runs.run)
app.command()(runs.best_response)
app.command()(designs.design)
app.command()(designs.compare)
app.command()(studies.sweep)
app.command()(studies.show)
app.add_typer(live.app, name="live")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jblotto {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Learn to allocate a budget from bandit feedback."""


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"note: {printable(record.getMessage())}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A mistake exits with 2, a failed computation with 1, Ctrl-C with 130."""
    logger, notes = logging.getLogger("jblotto"), _Notes()
    logger.addHandler(notes)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="jblotto")
    except (InputError, SolverError) as error:
        print(f"error: {printable(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        logger.removeHandler(notes)
