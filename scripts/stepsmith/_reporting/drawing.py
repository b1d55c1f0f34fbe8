"""Drawing a study's figures so that a failure in one costs only that figure."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

from matplotlib.figure import Figure

from stepsmith._files.stored import read_json, write_bytes, write_json
from stepsmith._reporting.plots import png, styled

# Each figure's name, and the function that draws it.
Drawings = Mapping[str, Callable[[], Figure]]

_LOG = logging.getLogger("stepsmith")
_LEFT_OUT = "left_out.json"


def draw_figures(drawings: Drawings, folder: Path, dpi: int) -> None:
    """Write each figure into `folder` as a PNG file, and record why any could not be drawn."""
    folder.mkdir(parents=True, exist_ok=True)
    causes = {}
    for name, draw in drawings.items():
        try:
            with styled():
                image = png(draw(), dpi)
        except Exception as error:  # Matplotlib raises many kinds on extreme numbers
            _LOG.exception("the figure %s could not be drawn", name)
            causes[name] = " ".join(f"{type(error).__name__}: {error}".split())
        else:
            write_bytes(folder / f"{name}.png", image)
    if causes:
        write_json(folder / _LEFT_OUT, {"causes": causes})


def left_out_notes(folder: Path) -> list[str]:
    """Return a sentence for each figure that `draw_figures` left out of `folder`."""
    if not (folder / _LEFT_OUT).exists():
        return []
    return [
        f"The plot `{name}` is left out, because it could not be drawn ({cause}). The result does"
        " not depend on it."
        for name, cause in read_json(folder / _LEFT_OUT)["causes"].items()
    ]
