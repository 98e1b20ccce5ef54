"""Runs the manual's examples: each page's blocks in order, in one empty folder.

`python` blocks share a namespace. In `sh` blocks, the lines that start with `scara` run, and must
exit with 0 unless they end in `# exits with N`. A comment on the line above a block changes that:
`<!-- file: NAME -->` saves the block, and `<!-- not run -->` skips it.
The gallery is not run here, because building the manual runs it.
"""

import re
import shlex
import sys
import types
from pathlib import Path

import pytest
from support import ROOT

BLOCK = re.compile(r"^(?:<!-- (.*) -->\n)?```(\w*)\n((?:.*\n)*?)```$", re.MULTILINE)


def steps(page):
    for note, language, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if note.startswith("file: "):
            yield "file", (note.removeprefix("file: "), body)
        elif note != "not run" and language == "python":
            yield "python", body
        elif note != "not run" and language == "sh":
            lines = body.replace("\\\n", " ").splitlines()
            yield from (("scara", line) for line in lines if line.startswith("scara "))


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if any(kind != "file" for kind, _ in steps(page))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch, scara):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    module = types.ModuleType("manual_page")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for kind, step in steps(page):
        if kind == "file":
            Path(step[0]).write_text(step[1], encoding="utf-8")
        elif kind == "python":
            exec(compile(step, page.name, "exec"), vars(module))
        else:
            words = shlex.split(step, comments=True)[1:]
            target = words[-1] if ">" in words else None
            result = scara(*(words[:-2] if target else words))
            expected = re.search(r"# exits with (\d)", step)
            assert result.code == (int(expected[1]) if expected else 0), f"{step}\n{result.err}"
            if target:
                Path(target).write_text(result.out, encoding="utf-8")
