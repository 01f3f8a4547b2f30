import ast
import inspect
import re
import subprocess
import sys
import typing
from graphlib import TopologicalSorter
from pathlib import Path

import jax
import jaxtyping
import numpy as np
import pytest

import jblotto as jb

# A layer imports from itself and from earlier lines. Names on one line do not import one another.
LAYERS = [
    "errors progress",
    "settings tracing",
    "graphs",
    "native",
    "paths",
    "exploration",
    "learners",
    "games",
    "equilibria usercode",
    "trials",
    "results",
    "execution",
    "files",
    "plots store tables",
    "api",
    "studies live",
    "__init__",
    "cli",
    "__main__",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
PACKAGE = Path(jb.__file__).parent
MODULES = (jb, jb.graphs, jb.learners, jb.games, jb.plots)


def names_imported(source, package):
    """Return the full name of all that is imported, inside functions and conditions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            above = (
                package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
            )
            names += [
                ".".join([*above, *filter(None, [node.module]), each.name]) for each in node.names
            ]
    return names


def layers_imported(source, package="jblotto"):
    """Return the layer of every import from jblotto, however it is spelt."""
    names = names_imported(source, package)
    parts = [name.split(".") for name in names if name != "jblotto.__version__"]
    seconds = [[*each, "__init__"][1] for each in parts if each[0] == "jblotto"]
    return {second if second in DEPTH else "__init__" for second in seconds}


@pytest.mark.parametrize(
    ("source", "layer"),
    [
        ("from jblotto import games", "games"),
        ("import jblotto.games.base as base", "games"),
        ("from jblotto.games import Blotto", "games"),
        ("from ..games import base", "games"),
        ("from .. import games", "games"),
        ("def f():\n    import jblotto as jb", "__init__"),
        ("from jblotto import simulate", "__init__"),
    ],
)
def test_every_spelling_of_an_import_is_seen(source, layer):
    assert layers_imported(source, "jblotto.paths") == {layer}


@pytest.mark.slow
def test_a_layer_imports_only_from_the_layers_before_it():
    for file in PACKAGE.rglob("*.py"):
        own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        package = ".".join(file.parent.relative_to(PACKAGE.parent).parts)
        for layer in layers_imported(file.read_text(), package) - {own}:
            assert DEPTH[layer] < DEPTH[own], f"{file} imports {layer}"


@pytest.mark.thorough
def test_nothing_that_simulates_loads_live_mode():
    script = "import sys, jblotto as jb; jb.simulate, jb.sweep, jb.tune; print(*sys.modules)"
    assert "jblotto.live" not in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_no_modules_import_one_another_in_a_circle():
    imports = {}
    for file in PACKAGE.rglob("*.py"):
        parts = file.relative_to(PACKAGE.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        imports[module] = names_imported(file.read_text(), ".".join(parts[:-1]))
    modules = {
        module: {name if name in imports else name.rpartition(".")[0] for name in names}
        for module, names in imports.items()
    }
    TopologicalSorter(modules).prepare()  # Its error names the modules of a circle.


def test_settings_touch_no_disk_and_only_the_command_line_names_flags():
    for file in PACKAGE.rglob("*.py"):
        layer, source = file.relative_to(PACKAGE).parts[0], file.read_text()
        if layer == "settings":
            assert not re.search(r"pathlib|os\.path|\bopen\(", source), file
        if layer not in ("cli", "__init__.py"):
            assert not re.search(r"\s--[a-z]", source), file


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_every_exported_name_documents_its_use(module):
    for name in module.__all__:
        exported = getattr(module, name)
        if inspect.ismodule(exported):
            continue
        assert ">>>" in exported.__doc__, f"{name} has no example"
        if not inspect.isclass(exported) and name != "prepare":
            for argument in inspect.signature(exported).parameters:
                assert f"{argument}: " in exported.__doc__, f"{name} does not explain {argument}"


def lacks_axes(annotation):
    parts = [typing.get_origin(annotation), *typing.get_args(annotation)]
    is_bare = annotation is jax.Array or annotation is np.ndarray
    return is_bare or any(lacks_axes(part) for part in parts if part)


@pytest.mark.parametrize("module", MODULES[:-1], ids=lambda module: module.__name__)
def test_every_exported_array_names_its_axes(module):
    assert lacks_axes(tuple[jax.typing.ArrayLike, int])
    assert not lacks_axes(jaxtyping.Float[jax.typing.ArrayLike, " edges"])
    for name in module.__all__:
        owners = [exported := getattr(module, name)]
        if inspect.isclass(exported):
            members = inspect.getmembers(exported, inspect.isroutine)
            owners += [member for key, member in members if not key.startswith("_")]
        for owner in filter(callable, owners):
            for key, annotation in inspect.get_annotations(owner).items():
                # These settings take a file or a word too, so their docstrings give the shapes.
                is_setting = inspect.isfunction(exported) and key in ("values", "losses")
                assert is_setting or key[0] == "_" or not lacks_axes(annotation), (owner, key)
