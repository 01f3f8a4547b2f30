import ast
from pathlib import Path

import jblotto as jb

LAYERS = [
    "errors text progress",
    "settings",
    "graphs",
    "paths",
    "exploration",
    "learners",
    "games",
    "simulation",
    "files",
    "plots",
    "api",
    "studies live",
    "cli",
    "__main__ __init__",
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names.split()}
PACKAGE = Path(jb.__file__).parent


def test_a_layer_imports_only_from_the_layers_above_it():
    for file in PACKAGE.rglob("*.py"):
        own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jblotto."):
                assert DEPTH[node.module.split(".")[1]] <= DEPTH[own], (
                    f"{file} imports {node.module}"
                )


def test_every_exported_name_exists_and_is_in_the_reference():
    reference = (PACKAGE.parent / "docs/reference.md").read_text()
    for module in (jb, jb.graphs, jb.learners, jb.games, jb.plots):
        for name in module.__all__:
            assert getattr(module, name).__doc__, name
            assert f"`{name}" in reference or f"jb.{name}" in reference, name
