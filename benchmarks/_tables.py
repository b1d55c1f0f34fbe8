"""Write the benchmarks' saved figures into the manual: python benchmarks/_tables.py

A page names a saved table in a comment, and all up to the closing comment is replaced:

    <!-- figures: jobs 1 -->
    <!-- end of figures -->

That is the first table of benchmarks/figures/jobs.json.
"""

import json
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PLACE = re.compile(r"(<!-- figures: ([\w-]+) (\d+) -->\n).*?(<!-- end of figures -->)", re.DOTALL)


def table_row(cells) -> str:
    """Return one row of a Markdown table."""
    shown = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in cells)
    return "| " + " | ".join(shown) + " |"


def _filled(place: re.Match[str]) -> str:
    opening, name, number, closing = place.groups()
    record = json.loads((ROOT / "benchmarks" / "figures" / f"{name}.json").read_text("utf-8"))
    if record["quick"]:
        raise SystemExit(f"{name}.json is from a quick run, whose figures mean nothing.")
    table = record["tables"][int(number) - 1]
    rows = [table["columns"], ["---"] * len(table["columns"]), *table["rows"]]
    hardware = f"Processor: {record['hardware']['processor']}."
    return "\n".join([opening, *map(table_row, rows), "", hardware, "", closing])


def with_figures(page: str) -> str:
    """Return a page's text with each table that it names as the saved figures give it."""
    return PLACE.sub(_filled, page)


if __name__ == "__main__":
    for path in (ROOT / "docs").rglob("*.md"):
        path.write_text(with_figures(path.read_text("utf-8")), encoding="utf-8")
