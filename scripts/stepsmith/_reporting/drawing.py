"""Drawing a study's figures so that a failure in one costs only that figure."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from stepsmith._files.stored import read_json, write_bytes, write_json
from stepsmith._reporting.plots import images, styled

# Each figure's name, and the function that draws it.
Drawings = Mapping[str, Callable[[], Figure]]

_LOG = logging.getLogger("stepsmith")
_LEFT_OUT = "left_out.json"
_DPI = 110  # of a figure that belongs to no one study


def draw_figures(drawings: Drawings, folder: Path, dpi: int) -> None:
    """Write each figure into `folder` as PNG and PDF, and record why any could not be drawn."""
    folder.mkdir(parents=True, exist_ok=True)
    causes = {}
    for name, draw in drawings.items():
        try:
            with styled():
                files = images(draw(), dpi)
        except Exception as error:  # Matplotlib raises many kinds on extreme numbers
            _LOG.exception("the figure %s could not be drawn", name)
            causes[name] = " ".join(f"{type(error).__name__}: {error}".split())
        else:
            for suffix, content in files.items():
                write_bytes(folder / f"{name}{suffix}", content)
    if causes:
        write_json(folder / _LEFT_OUT, {"causes": causes})


def write_figure(draw: Callable[[], Figure], path: Path) -> None:
    """Write one figure to `path` as PNG, and beside it as PDF. A failure to draw it is raised."""
    with styled():
        for suffix, content in images(draw(), _DPI).items():
            write_bytes(path.with_suffix(suffix), content)


def left_out_notes(folder: Path) -> list[str]:
    """Return a sentence for each figure that `draw_figures` left out of `folder`."""
    if not (folder / _LEFT_OUT).exists():
        return []
    return [
        f"The plot `{name}` is left out, because it could not be drawn ({cause}). The result does"
        " not depend on it."
        for name, cause in read_json(folder / _LEFT_OUT)["causes"].items()
    ]
