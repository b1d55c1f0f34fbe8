"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import stepsmith
from helpers import ROOT
from manual import PAGES
from workflows import ENVIRONMENT

BLOCK = re.compile(r"(?:as\s+`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
TUTORIALS = [page for page in PAGES if page.parent.name == "tutorials"]


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial(page, tmp_path):
    """Each file is saved and each command is run; a command prints what its comment says."""
    path = f"{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}"
    environment = ENVIRONMENT | {"PATH": path, "PYTHONPATH": str(ROOT / "scripts")}
    for name, language, code in BLOCK.findall(page.read_text()):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_tables_hold_the_saved_figures(page):
    with_figures = runpy.run_path(str(ROOT / "benchmarks" / "_tables.py"))["with_figures"]
    assert page.read_text() == with_figures(page.read_text()), "run `make figures`"


def test_the_studies_of_the_readme_are_complete(tmp_path):
    studies = re.findall(r"(?s)```yaml\n(.*?)```", PAGES[0].read_text())
    assert studies
    for text in studies:
        (tmp_path / "study.yaml").write_text(text)
        assert stepsmith.load_study(tmp_path / "study.yaml").runs()


def test_the_first_example_of_curve_fit_finds_its_lifetime():
    page, names = (ROOT / "docs/reference/curve-fit.md").read_text(), {}
    exec(BLOCK.search(page)[3], names)
    assert not names["found"].status.any()
    assert names["found"]["tau"].mean() == pytest.approx(6, rel=0.01)


def test_the_citation_has_this_version():
    assert f"\nversion: {stepsmith.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_each_figure_of_the_readme_is_in_a_row_of_the_section_that_it_links():
    figures = re.findall(r"\[([\d.,]+)\]\((\S+)#(\S+)\)", PAGES[0].read_text())
    assert len(figures) >= 4
    for figure, file, anchor in figures:
        sections = re.split(r"(?m)^## ", (ROOT / file).read_text())
        (section,) = (
            s for s in sections if s.partition("\n")[0].lower() == anchor.replace("-", " ")
        )
        assert re.search(rf"\| \**{re.escape(figure)}\** \|", section), figure
