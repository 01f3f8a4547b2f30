"""Run a user's Python file as a module, together with the files beside it that it imports."""

import ast
import hashlib
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from jblotto.usercode.origins import is_library_file, package_of


class _Loaded(NamedTuple):
    module: ModuleType
    siblings: dict[str, ModuleType]  # The modules that it imported from its own folder.
    sources: dict[Path, bytes]  # The content that it and they had.


_LOADED: dict[Path, _Loaded] = {}


def run_file(path: Path, source: bytes) -> ModuleType:
    """Return a file's module. It is run again only if it or a sibling has changed since.

    Another folder may have a sibling of the same name, so those of earlier files are set aside.
    """
    for earlier in _LOADED.values():
        for name, sibling in earlier.siblings.items():
            if sys.modules.get(name) is sibling:
                del sys.modules[name]
    loaded = _LOADED.get(path)
    if loaded is None or loaded.sources[path] != source or _has_changed(loaded):
        loaded = _LOADED[path] = _run(path, source)
    sys.modules.update(loaded.siblings)
    return loaded.module


def sources_of(path: Path) -> list[Path]:
    """Return a file that has been run, and the siblings that it imported."""
    return list(_LOADED[path].sources)


def _has_changed(loaded: _Loaded) -> bool:
    with suppress(OSError):  # A file that is gone leaves its code as it was.
        return any(file.read_bytes() != content for file, content in loaded.sources.items())
    return False


def _run(path: Path, source: bytes) -> _Loaded:
    module = ModuleType(f"jblotto_plugin_{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up there.
    code = compile(source, path, "exec", dont_inherit=True)
    before = set(sys.modules)
    try:
        with importing_from(path.parent):
            exec(code, vars(module))
            # A method may import a sibling only when it runs, and by then the folder is unknown.
            for name in _imported_by(ast.parse(source)):
                if _is_in_folder(package_of(name), path.parent):
                    importlib.import_module(name)
    except BaseException:
        for name in _new_files_under(path.parent, before):
            del sys.modules[name]
        raise
    files = _new_files_under(path.parent, before)
    sources = {file: file.read_bytes() for file in files.values()} | {path: source}
    return _Loaded(module, {name: sys.modules[name] for name in files}, sources)


def _imported_by(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def _is_in_folder(package: str, folder: Path) -> bool:
    """Return whether a folder holds a module or a package of this name."""
    place = folder / package
    return place.with_suffix(".py").is_file() or (place / "__init__.py").is_file()


def _new_files_under(folder: Path, before: set[str]) -> dict[str, Path]:
    """Return the source file of each new module that was found through a folder."""
    files = {}
    for name in set(sys.modules) - before:
        file = str(getattr(sys.modules[name], "__dict__", {}).get("__file__"))
        is_beside = file.startswith(str(folder / package_of(name))) and file.endswith(".py")
        if is_beside and not is_library_file(file) and package_of(name) != "jblotto":
            files[name] = Path(file)
    return files


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Look in a folder first, as a script does in its own."""
    # A cached .pyc would hide an edit that keeps a file's size and is made within a second.
    writes_no_cache, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    sys.path.insert(0, str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = writes_no_cache
