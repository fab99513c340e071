"""The manual runs, and prints what it says.

The ``python`` and ``sh`` blocks of a page run in order, in an empty folder. A ``text`` block
straight after one is its output, in which ``...`` stands for anything. A block whose fence has
``title="NAME"`` is written to that file instead. ``bash`` blocks need the reader's own files, and
do not run. With DESIM_PICTURES=1, the PNG files that a page writes replace those in docs/img.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(
    r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```\n(?:\s*^```text\n(.*?)^```\n)?', re.S | re.M
)


@dataclass
class Block:
    language: str
    title: str
    code: str
    output: str


def blocks(page):
    found = (Block(*each) for each in FENCE.findall(page.read_text()))
    return [block for block in found if block.title or block.language in ("python", "sh")]


def shows(expected, printed):
    parts = (re.escape(" ".join(part.split())) for part in expected.split("..."))
    return re.fullmatch(".*".join(parts), " ".join(printed.split())) is not None


def run_shell(code, desim_cli):
    printed = ""
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["desim"]:  # In this process, which has compiled the kernels already.
            ran = desim_cli(*words[1:])
            assert ran.code == 0, ran.err
            printed += ran.out
        else:
            ran = subprocess.run(line, shell=True, check=True, capture_output=True, text=True)
            printed += ran.stdout
    return printed


@pytest.mark.exact_numbers
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda p: p.stem)
def test_page_runs(page, tmp_path, monkeypatch, capsys, desim_cli):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for number, block in enumerate(blocks(page)):
        printed = ""
        if block.title:
            Path(block.title).write_text(block.code)
            monkeypatch.delitem(sys.modules, Path(block.title).stem, raising=False)
        elif block.language == "sh":
            printed = run_shell(block.code, desim_cli)
        else:
            source = tmp_path / f"block_{number}.py"
            source.write_text(block.code)
            exec(compile(block.code, source, "exec"), vars(script))
            printed = capsys.readouterr().out
        assert not block.output or shows(block.output, printed), f"it prints:\n{printed}"
    if os.environ.get("DESIM_PICTURES"):
        for picture in tmp_path.glob("*.png"):
            shutil.copy(picture, ROOT / "docs" / "img")


def test_output_is_matched_exactly_but_for_spacing_and_dots():
    assert shows("gain  3 ± 1\n...\nend", "gain 3 ± 1\nmore\nlines\nend\n")
    assert not shows("gain 3 ± 1", "gain 3 ± 2")
    assert not shows("gain 3", "gain 3 and more")


def test_links_lead_somewhere():
    for page in PAGES:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
