"""The inputs and right answers with which users test an export in their own build."""

from __future__ import annotations

import csv
import io
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.export.targets.naming import free_name

if TYPE_CHECKING:  # the job that prints the table has no Arb
    from stepsmith._goals.kernel.algorithm.roots.sample import Sample
    from stepsmith._goals.kernel.algorithm.roots.truth import Truth

_EDGE_POINTS = 72  # most of the table, since a kernel's worst errors are at the domain's edges
_TYPICAL_POINTS = 28
_SEED = 17
_SHARP = 1e-13  # an error at which the truth has all the digits of a double


def _points(truth: Truth) -> np.ndarray:
    """Return points of the domain that the kernel's precision can hold, a column for each.

    They are the centre, the corners, points on and near the edges, and typical ones.
    """
    domain, real = truth.domain, np.dtype(truth.problem.precision.name)
    points = np.hstack(
        [
            domain.searching_points(_SEED, _EDGE_POINTS),
            domain.typical_points(_SEED, _TYPICAL_POINTS),
        ]
    )
    low, high = np.array([(axis.low, axis.high) for axis in domain.axes]).T[:, :, None]
    # Rounding may take a point out of the box, and then its neighbour inside takes its place.
    rounded = points.astype(real)
    rounded = np.where(rounded < low, np.nextafter(rounded, real.type(np.inf)), rounded)
    rounded = np.where(rounded > high, np.nextafter(rounded, real.type(-np.inf)), rounded)
    points = rounded.astype(float)
    _, first_places = np.unique(points, axis=1, return_index=True)
    distinct = points[:, np.sort(first_places)]
    return distinct[:, domain.contains(distinct)]


def record(truth: Truth, known: Sample) -> dict[str, Any]:
    """Return the points, the right outputs and their tolerances, each as a list of rows.

    The answers come from the equation, and no kernel has a part in them. `known` holds roots from
    which the new ones are found.
    """
    problem = truth.problem
    found = truth.beside(known, _points(truth))
    # An absolute error must be smaller still if the outputs are small.
    size = 1.0 if problem.relative else min(float(np.abs(found.values).max()) or 1.0, 1.0)
    sharp = truth.changed(replace(problem, max_error=min(problem.max_error, _SHARP * size)))
    values = sharp.polished(found).values
    return {
        "points": found.points.tolist(),
        "values": np.where(np.isfinite(values), values, found.values).tolist(),
        # A double cannot hold the answer itself, so the tolerance has room for its rounding.
        "tolerances": (
            problem.max_error * found.scales + np.spacing(np.abs(found.values))
        ).tolist(),
    }


def as_csv(answers: dict[str, Any], program: Program) -> str:
    """Return the table of the inputs, the outputs, and how far each output may be off."""
    names: list[str] = []
    outputs = program.outputs
    for name in (*program.inputs, *outputs, *(f"{name}_tolerance" for name in outputs)):
        names.append(free_name(name, names))
    rows = zip(*answers["points"], *answers["values"], *answers["tolerances"], strict=True)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([names, *rows])
    return text.getvalue()
