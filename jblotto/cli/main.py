"""The list of commands."""

import errno
import os
import sys
from typing import Annotated

import typer

from jblotto import __version__
from jblotto.cli import designs, equilibrium, live, runs, studies, tune
from jblotto.cli.command import Command
from jblotto.settings.text import printable

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
app.command(cls=Command, epilog=runs.EPILOG)(runs.run)
for command in (
    runs.best_response,
    equilibrium.equilibrium,
    tune.tune,
    designs.design,
    designs.compare,
    studies.sweep,
    studies.show,
    runs.rerun,
):
    app.command(cls=Command)(command)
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


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A mistake exits with 2, a failed computation with 1, Ctrl-C with 130."""
    # XLA logs pages of false alarms about the processor when it loads cached code (JAX's #38445).
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            app(arguments, prog_name="jblotto")
        finally:
            sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE):
            raise
        # Python would try to flush the stream once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno != errno.EPIPE:
            where = printable(error.filename or "standard output")
            print(f"error: cannot write {where}: {error.strerror}", file=sys.stderr)
        sys.exit(1 if error.errno == errno.EPIPE else 2)
