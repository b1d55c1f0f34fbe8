"""The manual's pages."""

import json
import re

from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NAMED_BY_OTHERS = ("versions", "worst_point", "assumed_ulps", "parameters", "steps_to_match")


def keys_of(value):
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item)}
    items = value.items() if isinstance(value, dict) else ()
    inner = (keys_of(item) for key, item in items if key not in NAMED_BY_OTHERS)
    return {key for key, _ in items}.union(*inner)


def assert_evidence_is_described(results):
    described = set(re.findall(r"`(\w+)`", (ROOT / "docs/reference/evidence.md").read_text()))
    assert keys_of(json.loads((results / "evidence.json").read_text())) - described == set()
