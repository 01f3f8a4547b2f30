"""Every example in the manual runs, page by page, in an empty folder.

A `python` block is executed, and an `sh` block holds jblotto commands. A block with a title is
written to that file. Only `console` blocks, which install or start things, are left out.
"""

import re
import shlex
from pathlib import Path

import pytest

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
