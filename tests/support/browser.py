"""Loading a report in headless Chromium."""

import json
import os
import shutil
import subprocess
import time

import pytest
import websocket

CHROMIUM = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
WIDTHS = (1280, 375)
LOOK = """({
    images: [...document.images].map(image => image.naturalWidth > 0),
    overflows: document.documentElement.scrollWidth > innerWidth,
    text: document.body.innerText,
})"""


def load_cleanly(page, profile):
    """The page's visible text, if it loads wide and narrow with no error, request or overflow."""
    if CHROMIUM is None:
        pytest.skip("needs Chromium")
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
        f"--user-data-dir={profile}",
        *["--no-sandbox"] * (os.geteuid() == 0),
    ]
    with subprocess.Popen([CHROMIUM, *flags, "about:blank"], stderr=subprocess.DEVNULL) as browser:
        try:
            events, looks = visit(browser, profile / "DevToolsActivePort", page.as_uri())
        finally:
            browser.terminate()
    requested = [
        e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"
    ]
    assert [url for url in requested if not url.startswith("data:")] == requested[:1] != []
    complaints = ("Log.entryAdded", "Runtime.exceptionThrown", "Runtime.consoleAPICalled")
    assert not [event for event in events if event["method"] in complaints]
    for look in looks:
        assert (len(look["images"]) >= 3, all(look["images"]), look["overflows"]) == (
            True,
            True,
            False,
        )
    return looks[0]["text"]


def visit(browser, port_file, url):
    """The DevTools events of loading `url`, and at each width what the page then looks like."""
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
    looks = []
    for width in WIDTHS:
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        call("Emulation.setDeviceMetricsOverride", **screen)
        looks.append(
            call("Runtime.evaluate", expression=LOOK, returnByValue=True)["result"]["value"]
        )
    socket.close()
    return events, looks
