"""What the manual's site adds to its pages: a home page, and the reference from the code."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File

README = Path(__file__).parents[1] / "README.md"

# These classes have further members, which serve the algorithms and may change.
MEMBERS = {
    "Graph": "to_path, to_play, all_paths, edge_losses",
    "BlottoGraph": "",
    "Dag": "",
    "Design": "smallest_eigenvalue, max_leverage, marginals, certificate, ceiling, tuning, bound, "
    "from_log_weights, from_paths",
}


def _help_of(command: Any, name: str, parent: Any = None) -> Iterator[str]:
    """Yield a section with the `--help` of each command in a group."""
    context = command.context_class(command, info_name=name, parent=parent, terminal_width=80)
    for own, each in getattr(command, "commands", {}).items():
        yield from _help_of(each, own, context)
    if not hasattr(command, "commands"):
        yield f"## `{context.command_path}`\n\n```text\n{command.get_help(context)}\n```"


def _reference_of(module: Any) -> str:
    """Return a page with the docstring of each name that a module exports."""
    names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
    sections = []
    for name in sorted(names, key=str.casefold):
        members = f"\n    options:\n      members: [{MEMBERS[name]}]" if name in MEMBERS else ""
        sections.append(f"::: {module.__name__}.{name}{members}")
        if name == "Live":
            sections.append("::: jblotto.live.status.Status\n    options:\n      members: []")
    return "\n\n".join([f"# `{module.__name__}`", *sections])


def on_files(files: Any, config: Any) -> Any:
    """Add the README as the home page, the changelog, the commands and the public modules."""
    from typer.main import get_command

    import jblotto as jb
    from jblotto.cli.main import app

    pages = {
        "index.md": README.read_text(encoding="utf-8").replace("](docs/", "]("),
        "CHANGELOG.md": README.with_name("CHANGELOG.md")
        .read_text(encoding="utf-8")
        .replace("](docs/", "]("),
        "commands.md": "\n\n".join(["# Commands", *_help_of(get_command(app), "jblotto")]),
    }
    for module in (jb, jb.graphs, jb.learners, jb.games, jb.plots):
        pages[f"api/{module.__name__.split('.')[-1]}.md"] = _reference_of(module)
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files


class Examples(griffe.Extension):
    """Shows the examples that end a docstring as code."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring and (start := re.search(r"^>>>", obj.docstring.value, re.MULTILINE)):
            text, example = (
                obj.docstring.value[: start.start()],
                obj.docstring.value[start.start() :],
            )
            obj.docstring.value = f"{text}```pycon\n{example}\n```"
