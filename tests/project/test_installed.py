"""The wheel, read-only, in an awkward folder, and its report in a browser."""

import html
import subprocess
import sys

import pytest
import yaml

from browser import load_cleanly
from helpers import ROOT
from workflows import ENVIRONMENT, small

NAME = "<script>alert(1)</script> $\\oops$ =1+1 é"
STEM = "l'étude &amp; 1"

pytestmark = pytest.mark.xdist_group("installed")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    base = tmp_path_factory.mktemp("installed")
    site, folder = base / "site", base / "Zoë's runs 2"
    subprocess.run(
        [sys.executable, "-m", "build", "-w", "-n", "-o", base, ROOT],
        check=True,
        capture_output=True,
    )
    install = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-compile",
        "--target",
        site,
    ]
    subprocess.run([*install, *base.glob("*.whl")], check=True, capture_output=True)
    before = {path: path.stat().st_mtime_ns for path in site.rglob("*")}
    study = small(search={"method": "random", "shards": 1})
    folder.mkdir()
    (folder / f"{STEM}.yaml").write_text(
        yaml.safe_dump(study | {"problems": [study["problems"][0] | {"name": NAME}]})
    )
    done = subprocess.run(
        [site / "bin" / "stepsmith", "run", f"{STEM}.yaml", "--out", "my résultats", "--", "-c2"],
        cwd=folder,
        env=ENVIRONMENT | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert str(site) in next(folder.glob("*/.stepsmith/logs/*.log")).read_text()
    assert {path: path.stat().st_mtime_ns for path in site.rglob("*")} == before, (
        "it wrote to the install"
    )
    return folder / "my résultats" / STEM


def test_the_page_has_every_section_and_names_stay_text(installed):
    page = (installed / "report.html").read_text(encoding="utf-8")
    for heading in (
        "The rule",
        "What is proved",
        "Against the baselines",
        "Best rule by size",
        "Plots",
        "The search",
        "Exported code",
        "Settings and versions",
    ):
        assert f"<h2>{heading}</h2>" in page
    assert "<script" not in page
    assert f"<h1>{STEM}</h1>" in html.unescape(page)


def test_the_page_loads_offline_without_errors(installed, tmp_path):
    shown = load_cleanly(installed / "report.html", tmp_path)
    assert (shown.startswith(STEM), "<code>" in shown) == (True, False)
