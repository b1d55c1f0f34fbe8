"""The wheel, read-only, in an awkward folder, and its report in a browser."""

import html
import json
import os
import shutil
import subprocess
import sys
import time

import pytest
import websocket
import yaml

from helpers import ROOT
from workflows import ENVIRONMENT, small

NAME = "<script>alert(1)</script> $\\oops$ =1+1 é"
STEM = "l'étude &amp; 1"
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)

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


@pytest.mark.skipif(CHROMIUM is None, reason="needs Chromium")
def test_the_page_loads_offline_without_errors(installed, tmp_path):
    flags = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
    ]
    flags += [
        "--remote-debugging-port=0",
        f"--user-data-dir={tmp_path}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    with subprocess.Popen([CHROMIUM, *flags, "about:blank"], stderr=subprocess.DEVNULL) as browser:
        try:
            events, images = visit(
                browser, tmp_path / "DevToolsActivePort", (installed / "report.html").as_uri()
            )
        finally:
            browser.terminate()
    requested = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert [url for url in requested if not url.startswith("data:")] == requested[:1] != []
    assert not [
        e
        for e in events
        if e["method"] in ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
    ]
    assert images == [True] * 4


def visit(browser, port_file, url):
    """The DevTools events of loading `url`, and whether each image was drawn."""
    while not (port_file.exists() and len(port_file.read_text().split()) == 2):
        assert browser.poll() is None
        time.sleep(0.1)
    port, path = port_file.read_text().split()
    socket = websocket.create_connection(
        f"ws://127.0.0.1:{port}{path}",
        timeout=60,
        suppress_origin=True,
        http_no_proxy=["127.0.0.1"],
    )
    events, session = [], {}

    def call(method, **params):
        socket.send(json.dumps({"id": 1, "method": method, "params": params, **session}))
        while "id" not in (message := json.loads(socket.recv())):
            events.append(message)
        return message["result"]

    session |= call(
        "Target.attachToTarget", flatten=True, **call("Target.createTarget", url="about:blank")
    )
    for domain in ("Page", "Network", "Log", "Runtime"):
        call(f"{domain}.enable")
    call("Page.navigate", url=url)
    loaded = "location.protocol == 'file:' && document.readyState == 'complete'"
    while not call("Runtime.evaluate", expression=loaded)["result"]["value"]:
        time.sleep(0.1)
    drawn = call(
        "Runtime.evaluate",
        expression="[...document.images].map(i => i.naturalWidth > 0)",
        returnByValue=True,
    )
    socket.close()
    return events, drawn["result"]["value"]
