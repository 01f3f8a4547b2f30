"""A command that reports the library's errors and notes in the command line's own terms."""

import logging
import re
import shlex
import sys
from collections.abc import Mapping
from typing import Any

from tqdm import tqdm
from typer.core import TyperCommand

from jblotto.errors import InputError, SolverError
from jblotto.files.disk import with_outputs
from jblotto.settings.text import printable

_OUTPUT_FLAGS = ("out", "plot", "csv", "latex")


def in_flags(message: str, flags: Mapping[str, str]) -> str:
    """Respell the keywords in a message as flags.

    The library names a keyword as a message's first word, or in backticks, with or without a
    value: `lot_size` becomes --lot-size, and `learner='adaptive'` becomes --learner adaptive.
    A value is quoted where a shell needs that, and `overwrite=True` is the bare flag.
    """

    def respelt(found: re.Match[str]) -> str:
        keyword, value = found["keyword"] or found["first"], found["value"]
        if keyword not in flags:
            return found[0]
        is_bare = value is None or found[0].endswith("=True`")
        return flags[keyword] if is_bare else shlex.join([flags[keyword], value])

    return re.sub(
        r"""^(?P<first>\w+)(?= )|`(?P<keyword>\w+)(?:=(['"]?)(?P<value>[^`]*?)\3)?`""",
        respelt,
        message,
    )


class _Notes(logging.Handler):
    def __init__(self, flags: Mapping[str, str]) -> None:
        super().__init__()
        self.flags = flags
        self.last = ""

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) != self.last:
            tqdm.write(f"note: {printable(in_flags(message, self.flags))}", sys.stderr)
        self.last = message


class Command(TyperCommand):
    """A mistake exits with status 2, and a computation that failed with status 1."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # Some versions of typer spell a flag as its placeholder, if the two differ only in case.
        for parameter in self.params:
            parameter.opts = [name.lower() for name in parameter.opts]

    def invoke(self, context: Any) -> Any:
        # The commands of a group, such as `live`, refer to one another's flags.
        is_in_a_group = context.parent is not None and context.parent.parent is not None
        commands = [*context.parent.command.commands.values(), self] if is_in_a_group else [self]
        flags = {
            str(parameter.name): parameter.opts[0]
            for command in commands
            for parameter in command.params
            if parameter.opts[0].startswith("--")
        }
        logger, notes = logging.getLogger("jblotto"), _Notes(flags)
        logger.addHandler(notes)
        try:
            outputs = (context.params.get(flag) for flag in _OUTPUT_FLAGS)
            with with_outputs(*outputs):
                return super().invoke(context)
        except MemoryError:
            print("error: this machine's memory is too small for the input", file=sys.stderr)
            sys.exit(1)
        except (InputError, SolverError) as error:
            print(f"error: {printable(in_flags(str(error), flags))}", file=sys.stderr)
            sys.exit(2 if isinstance(error, InputError) else 1)
        finally:
            logger.removeHandler(notes)
