"""Which code is a user's own, and which belongs to an installed library."""

import re
import sys
import sysconfig
from functools import cache, reduce
from importlib.metadata import distributions
from pathlib import Path
from types import FunctionType

_PLUGIN_PACKAGES: set[str] = set()


def package_of(module_name: str | None) -> str:
    """Return the top-level package of a module."""
    return (module_name or "").partition(".")[0]


def declare_plugin(module_name: str) -> None:
    """Count a plugin's package as the user's own, even if it is installed as a library is."""
    _PLUGIN_PACKAGES.add(package_of(module_name))


@cache
def is_library_file(file: str) -> bool:
    """Return whether a file is part of Python, or was installed, even into a folder of its own."""
    path = Path(file).resolve()
    return (
        bool({"site-packages", "dist-packages"} & set(path.parts))
        or path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
        or any(map(_was_installed, (path, *path.parents)))
    )


@cache
def _was_installed(path: Path) -> bool:
    """Return whether an installer has recorded a file or a folder, in the folder that holds it."""
    records = (each.read_text("RECORD") or "" for each in distributions(path=[str(path.parent)]))
    return any(re.search(rf"(?m)^{re.escape(path.name)}[/,]", record) for record in records)


def is_users_module(name: str | None) -> bool:
    """Return whether a module is the user's: a script, a notebook, a plugin or a local file."""
    package = package_of(name)
    if package == "jblotto":
        return False
    if package in _PLUGIN_PACKAGES or package == "__main__":
        return True
    # A part of a compiled extension has no file, but its package has one.
    for module in map(sys.modules.get, (name or "", package)):
        places = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
        for place in filter(None, places):
            return not is_library_file(place)
    return package not in sys.stdlib_module_names


def is_users_class(kind: type) -> bool:
    """Return whether a class is in a user's module, or was made by a call such as `type(...)`."""
    if is_users_module(kind.__module__):
        return True
    module = sys.modules.get(kind.__module__)
    found = reduce(lambda at, name: getattr(at, name, None), kind.__qualname__.split("."), module)
    written_in_python = any(isinstance(each, FunctionType) for each in vars(kind).values())
    return found is not kind and written_in_python and package_of(kind.__module__) != "jblotto"
