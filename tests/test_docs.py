"""Every example in the manual runs, page by page, in an empty folder.

A `python` block is executed, and an `sh` block holds jblotto commands. A block with a title is
written to that file. Only `console` blocks, which install or start things, are left out.
"""

import inspect
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import jblotto as jb

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


@pytest.mark.long_run
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, cli, monkeypatch):
    text, script = page.read_text(), {"__name__": "__main__"}
    monkeypatch.syspath_prepend(Path.cwd())
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body)
        elif language == "python":
            exec(compile(body, page.name, "exec"), script)
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                ended = cli("", *words)
                assert (program, ended.status) == ("jblotto", 0), f"{line}\n{ended.err}"
        else:
            assert language in ("console", "text")


@pytest.mark.long_run
@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_each_script_among_the_examples_meets_its_own_assertions(script, cli):
    assert "\nassert " in script.read_text()
    runpy.run_path(str(script), run_name="__main__")


def test_the_manual_has_at_most_20_000_words():
    pages = [page for page in PAGES if page.stem not in ("mathematics", "proofs")]
    assert sum(len(page.read_text().split()) for page in pages) <= 20_000


@pytest.mark.thorough
def test_the_site_builds_with_every_public_name_and_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert built.returncode == 0, built.stderr
    for module in (jb, jb.graphs, jb.learners, jb.games, jb.plots):
        page = (tmp_path / "api" / f"{module.__name__.split('.')[-1]}.html").read_text()
        names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
        assert [name for name in names if f'id="{module.__name__}.{name}"' not in page] == []
    assert "--max-change" in (tmp_path / "commands.html").read_text()
