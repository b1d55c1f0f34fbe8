"""How every benchmark is run: its common options, its quick mode, and the figures that it reports.

A script ends in `launch(main)`, and reports through `header`, `row` and `note`. These print
Markdown, and the figures are also saved as JSON, with the hardware that gave them.
"""

import argparse
import json
import math
import os
import platform
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

import stepsmith
from _tables import table_row

# Scripts state their sizes as constants, which are set before the arguments can be parsed.
QUICK = "--quick" in sys.argv[1:]
QUICK_NOTICE = "Quick mode: the sizes are tiny, so these figures mean nothing."
FIGURES = Path(__file__).parent / "figures"

Size = TypeVar("Size")
_tables: list[dict[str, list[Any]]] = []
_notes: list[dict[str, Any]] = []


def sized(full: Size, *, quick: Size) -> Size:
    """Return the size for the mode in use."""
    return quick if QUICK else full


def stored_path(text: str) -> Path:
    """Return the path for results that a later run reuses. Quick runs keep theirs apart."""
    path = Path(text).absolute()
    return path.with_name(f"{path.name}.quick") if QUICK else path


def options() -> argparse.ArgumentParser:
    """Return a parser with the options that every benchmark takes."""
    parser = argparse.ArgumentParser(
        description=sys.modules["__main__"].__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # or `--qui` would be accepted, and start a full run
    )
    parser.add_argument("--quick", action="store_true", help="run at tiny sizes, as a check")
    parser.add_argument(
        "--out", type=Path, help="the JSON file for the figures; by default in benchmarks/figures"
    )
    return parser


def launch(main: Callable[..., None], parser: argparse.ArgumentParser | None = None) -> None:
    """Call `main` with the script's own options as keywords, and then save its figures."""
    parser = parser or options()
    given = vars(parser.parse_args())
    del given["quick"]
    out = given.pop("out") or _default_file()
    if out.is_dir() or not out.parent.is_dir():  # said before an hour's work is lost
        parser.error(f"--out: {out} must name a file in a folder that exists")
    if QUICK:
        print(QUICK_NOTICE, flush=True)
    main(**given)
    out.write_text(json.dumps(_record(), indent=1) + "\n", encoding="utf-8")
    print(f"\nThe figures are saved in {out}")


def header(*names: str) -> None:
    """Begin a table."""
    _tables.append({"columns": [*names], "rows": []})
    print()
    _print_row(names)
    _print_row(["---"] * len(names))


def row(*cells: Any) -> None:
    """Add a row to the latest table."""
    _tables[-1]["rows"].append([*map(_json_value, cells)])
    _print_row(cells)


def note(text: str) -> None:
    """Report a figure that belongs to no table."""
    _notes.append({"text": text, "tables_before": len(_tables)})
    print(f"\n{text}", flush=True)


def share(outcomes: Iterable[bool]) -> str:
    """Return how many of the outcomes are true, as in `3 of 5`."""
    counted = list(outcomes)
    return f"{sum(counted)} of {len(counted)}"


def three_digits(value: float) -> str:
    """Return a figure to three significant digits, or from 1,000 on as a whole number."""
    return f"{value:.3g}" if value < 1000 else f"{value:,.0f}"


def _default_file() -> Path:
    """Return a file named for the whole command, so that a partial run replaces no full one."""
    folder = stored_path(str(FIGURES))
    folder.mkdir(exist_ok=True)
    words = [Path(sys.argv[0]).stem, *(word for word in sys.argv[1:] if word != "--quick")]
    name = "-".join(re.findall(r"\w+", " ".join(words)))
    return folder / f"{name[:200]}.json"  # file systems allow 255 characters


def _print_row(cells: Iterable[Any]) -> None:
    print(table_row(cells), flush=True)


def _json_value(cell: Any) -> Any:
    """Return a finite number as it is, and anything else as text. JSON has no NaN."""
    value = cell.item() if isinstance(cell, np.generic) else cell
    return value if isinstance(value, int | float) and math.isfinite(value) else str(value)


def processor() -> str:
    """Return the name of this machine's processor."""
    described = Path("/proc/cpuinfo")
    named = described.exists() and re.search(r"model name\s*: (.*)", described.read_text())
    return named[1] if named else platform.processor() or platform.machine()


def _record() -> dict[str, Any]:
    return {
        "benchmark": Path(sys.argv[0]).stem,
        # Figures are shared, and a path means nothing on another machine.
        "arguments": [Path(each).name if "/" in each else each for each in sys.argv[1:]],
        "quick": QUICK,
        "hardware": {
            "processor": processor(),
            "cores": os.cpu_count(),
            "system": platform.platform(),
        },
        "versions": {
            "stepsmith": stepsmith.__version__,
            "python": platform.python_version(),
            "numpy": np.__version__,
        },
        "tables": _tables,
        "notes": _notes,
    }
