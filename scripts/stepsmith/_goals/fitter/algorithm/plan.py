"""What a fitter's stages and its driver agree on: the sizes, and where each number is kept.

A stage takes three arrays. `s` is the state (`guard/curve.py`). `y` has *planes* with a number for
each point of each curve: the curve itself, then its other inputs, and then working space. `shared`
has the numbers that all curves share, and that may change without compiling again.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._goals.fitter.guard.curve import Curve

_MOST_UNROLLED = 8  # unknowns; unrolled algebra is faster, but its size grows with their cube


def triangle_index(i: int, k: int) -> int:
    """Return the place of entry (i, k) in a lower triangle that is stored row by row."""
    return i * (i + 1) // 2 + k


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The sizes and constants of one fitter.

    Attributes:
        given_points: the length of a curve as it is given.
        used: the points that are read.
        linear: for each unknown, whether it is one of those that the model is linear in.
        is_scaled: whether curves are scaled to a size near 1, and the linear unknowns with them.
        restarts: how many further starts a curve may get.
        knowns: the model's known values, which are one number for each curve.
        input_planes: its inputs that have a number for each point of each curve.
        shared_numbers: its constants that are given at run time.
        is_centred: whether the results are turned back from centred unknowns (`centring.py`).
        saturation: a curve with a point at this level or above is bad data.
    """

    given_points: int
    used: Sequence[int]
    linear: Sequence[bool]
    restarts: int
    is_scaled: bool = False
    has_kinks: bool = False
    knowns: int = 0
    input_planes: int = 0
    shared_numbers: int = 0
    is_centred: bool = False
    saturation: float | None = None

    @property
    def points(self) -> int:
        """The number of points that are read."""
        return len(self.used)

    @property
    def unknowns(self) -> int:
        """The number of unknowns."""
        return len(self.linear)

    @property
    def is_small(self) -> bool:
        """Whether the linear algebra is written out, with no loop."""
        return self.unknowns <= _MOST_UNROLLED

    @property
    def scaled(self) -> list[bool]:
        """For each unknown, whether it is scaled with the curve."""
        return [self.is_scaled and each for each in self.linear]

    @cached_property
    def scalars(self) -> set[str]:
        """The fields of a `Curve` that are one number."""
        return {name for name, kind in Curve.__annotations__.items() if kind in ("float", "bool")}

    @cached_property
    def rows(self) -> dict[str, range]:
        """The rows of the state, by the name of each field in capitals."""
        size = self.unknowns
        counts = {"float": 1, "bool": 1, "Vector": size, "Flags": size, "Knowns": self.knowns}
        counts |= {"Triangle": size * (size + 1) // 2, "Restarts": size * self.restarts}
        rows, first = {}, 0
        for name, kind in Curve.__annotations__.items():
            rows[name.upper()] = range(first, first + counts[kind])
            first += counts[kind]
        return rows

    @property
    def row_count(self) -> int:
        """The number of rows in memory. Unrolled algebra keeps its working space in registers."""
        return (
            self.rows["STIFFNESS"].start
            if self.is_small
            else max(r.stop for r in self.rows.values())
        )

    @cached_property
    def places(self) -> dict[str, int]:
        """Where each part of the array `shared` begins. `shared` says what the parts are."""
        values = self.rows["KNOWN"].stop
        counts = {"OWN_COUNT": 1, "OWN_ROWS": values, "DEFAULTS": values}
        counts |= {"BASIS": self.unknowns**2 if self.is_centred else 0}
        counts |= {"NUMBERS": self.shared_numbers}
        return dict(
            zip([*counts, "COLUMNS"], np.cumsum([0, *counts.values()]).tolist(), strict=True)
        )

    def shared(
        self,
        values: Mapping[str, Sequence[float] | np.ndarray],
        own_rows: Sequence[int] = (),
        basis: np.ndarray | None = None,
        numbers: Sequence[float] = (),
        columns: Sequence[np.ndarray] = (),
    ) -> np.ndarray:
        """Return the array `shared`.

        Args:
            values: what the rows START, LOWER, UPPER, TOLERANCE and KNOWN of every curve hold.
            own_rows: those of these rows for which each curve brings a value of its own. Its row
                of the caller's `inputs` has these values, and then its input planes.
            basis: the matrix that turns centred unknowns into the user's.
            numbers, columns: the model's constants, and those that differ from point to point.
        """
        shared = np.zeros(self.places["COLUMNS"])
        parts = {"OWN_COUNT": [len(own_rows)], "OWN_ROWS": own_rows, "NUMBERS": numbers}
        if self.is_centred:
            parts["BASIS"] = np.ravel(np.asarray(basis)).tolist()
        for name, part in parts.items():
            shared[self.places[name] :][: len(part)] = part
        for name, given in values.items():
            shared[self.places["DEFAULTS"] :][self.rows[name]] = given
        return np.concatenate([shared, *columns])
