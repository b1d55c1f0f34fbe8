"""The manual's code runs, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT
from manual import PAGES
from workflows import ENVIRONMENT

BLOCK = re.compile(r"(?:as\s+`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
PARTS = (ROOT / "docs" / "tutorial.md").read_text().split("\n## From ")[1:]


@pytest.mark.slow
@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.partition("\n")[0])
def test_the_tutorial(part, tmp_path):
    """Each file is saved and each command is run; a command prints what its comment says."""
    path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    environment = ENVIRONMENT | {"PATH": path, "PYTHONPATH": str(ROOT / "scripts")}
    for name, language, code in BLOCK.findall(part):
        assert bool(name) != (language == "sh")
        if name:
            (tmp_path / name).write_text(code)
            continue
        for line in code.splitlines():
            done = subprocess.run(
                ["sh", "-c", line],
                cwd=tmp_path,
                env=environment,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                check=False,
            )
            assert done.returncode == 0, done.stdout
            assert line.partition("  # ")[2] in done.stdout
            assert len(done.stdout.splitlines()) <= 40
    assert '"outcome": "win"' in next(tmp_path.glob("results/*/evidence.json")).read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_each_figure_of_the_readme_is_in_a_row_of_the_section_that_it_links():
    figures = re.findall(r"\[([\d.,]+)\]\((\S+)#(\S+)\)", PAGES[0].read_text())
    assert len(figures) >= 4
    for figure, file, anchor in figures:
        sections = re.split(r"(?m)^## ", (ROOT / file).read_text())
        (section,) = (
            s for s in sections if s.partition("\n")[0].lower() == anchor.replace("-", " ")
        )
        assert re.search(rf"\| \**{re.escape(figure)}\** \|", section), figure
