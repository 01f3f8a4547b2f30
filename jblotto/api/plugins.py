"""Load users' files and modules, and give each of their classes a record.

Only a keyword or a flag leads here. No study, result or other stored file can name a plugin.
"""

import hashlib
import importlib
import os
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from jblotto.api.plugin_records import record_of
from jblotto.errors import InputError
from jblotto.files.disk import PathLike, located, read_bytes, require_input
from jblotto.games.adversary import Adversary
from jblotto.games.base import Game
from jblotto.learners.base import Learner
from jblotto.settings.choices import Catalogue
from jblotto.usercode.loading import importing_from, run_file, sources_of
from jblotto.usercode.origins import declare_plugin, package_of

MAX_PLUGIN_BYTES = 16 * 2**20

Plugin = PathLike | ModuleType | type
Plugins = Plugin | Sequence[Plugin] | None


def catalogue_with(plugins: Plugins) -> Catalogue:
    """Return the built-in names, with those of the classes in the given files or modules."""
    built_in = Catalogue()
    records: dict[type, dict[str, Any]] = {
        Learner: dict(built_in.learners),
        Adversary: dict(built_in.opponents),
        Game: dict(built_in.games),
    }
    digests: dict[str, str] = {}
    given: Sequence[Any] = plugins if isinstance(plugins, list | tuple) else [plugins]
    for plugin in () if plugins is None else given:
        is_path = isinstance(plugin, str | os.PathLike)
        name = os.fspath(plugin) if is_path else getattr(plugin, "__name__", "")
        members, digest = _load(plugin, name)
        if digest is not None:
            digests[name] = digest
        classes = [(base, kind) for kind in members for base in records if _extends(kind, base)]
        if not classes:
            raise InputError(f"the plugin {name} has no subclass of Learner, Adversary or Game")
        for base, kind in classes:
            taken = records[base].get(kind.__name__)
            if taken is not None and taken.plugin_class is not kind:
                raise InputError(
                    f"the plugin {name} has a class {kind.__name__}, but that name is taken; "
                    "rename the class"
                )
            records[base][kind.__name__] = record_of(kind)
    return Catalogue(records[Learner], records[Adversary], records[Game], digests)


def _extends(kind: Any, base: type) -> bool:
    return (
        isinstance(kind, type)
        and issubclass(kind, base)
        and package_of(kind.__module__) != "jblotto"
        and not kind.__name__.startswith("_")
    )


def _load(plugin: Any, name: str) -> tuple[list[Any], str | None]:
    """Return what a plugin defines, and the SHA-256 of its file if it has one."""
    if isinstance(plugin, type):
        return [plugin], None
    if not isinstance(plugin, str | os.PathLike | ModuleType):
        raise InputError(
            f"plugin must be a file, a module or a class, not a {type(plugin).__name__}; pass an "
            "instance as `learner`, `adversary` or `game`"
        )
    if not isinstance(plugin, ModuleType):
        is_dotted = all(part.isidentifier() for part in name.split("."))
        if isinstance(plugin, os.PathLike) or name.endswith(".py") or not is_dotted:
            path = located(Path(), name)
            source = read_bytes(path, MAX_PLUGIN_BYTES)
            with _reporting_failure(name):
                module = run_file(path.resolve(), source)
            for sibling in sources_of(path.resolve()):
                require_input(sibling)
            return list(vars(module).values()), hashlib.sha256(source).hexdigest()
        with _reporting_failure(name), importing_from(Path.cwd()):
            plugin = importlib.import_module(name)
    declare_plugin(plugin.__name__)
    file = getattr(plugin, "__file__", None)
    digest = hashlib.sha256(read_bytes(file)).hexdigest() if file and Path(file).is_file() else None
    return list(vars(plugin).values()), digest


@contextmanager
def _reporting_failure(name: str) -> Iterator[None]:
    """Turn a plugin's failure into one line, which names the place in the user's code."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"the plugin {name} is neither a module that can be imported nor a file ending "
                "in .py; check its name"
            ) from None
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame for frame in frames if frame.name == "<module>"]
        where = f" at line {lines[0].lineno}" if lines else ""
        raise InputError(
            f"the plugin {name} failed{where}: {type(error).__name__}: {error}"
        ) from error
