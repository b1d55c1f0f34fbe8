"""A study's model on its sample points: as an objective, and as a NumPy function.

A curve's *inputs* are its known values, and then each input plane at every point that is used. In
NumPy they are a column for each curve, as its points and its unknowns are.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from stepsmith._errors import StudyError
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import NUMBER, TABLE, Expr, number, substitute, symbol, walk
from stepsmith._goals.fitter.algorithm.centring import centre
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE
from stepsmith._goals.fitter.algorithm.leaves import column, evaluated, plane, state_row, values_of
from stepsmith._goals.fitter.algorithm.likelihoods import likelihood_of
from stepsmith._goals.fitter.algorithm.objective import Objective
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.algorithm.stage import precomputed
from stepsmith._goals.fitter.guard.draws import GROUPS
from stepsmith._problems.curves import OWN_VALUES, Curves, column_name

# Shares by which to move off the start, which may sit on a kink. A time stamp needs a small one.
_NUDGES = np.sqrt(2) * np.array([1e-3, 1e-8, 1e-13])


class Model:
    """A study's model. Points of weight 0 are left out, unless a convolution needs them.

    Its unknowns, here and in every stage, are those of `centring`.

    Attributes:
        size, points: the number of unknowns, and of the points that are `used`.
        knowns, planes: the symbols of the inputs that have a number for each curve, or each point.
        plain: the study's formula at the used points, in the symbols of `leaves.py`.
        own_rows: for each row of a start or a limit that curves bring themselves, the row of
            KNOWN that holds it.
        objective: what is minimised.
    """

    def __init__(self, curves: Curves, starts: np.ndarray) -> None:
        self.curves, self.size = curves, len(curves.unknowns)
        self.is_convolved = any(node.op == CONVOLVE for node in walk([curves.model]))
        self.used = np.flatnonzero((curves.weights > 0) | self.is_convolved)
        weights = curves.weights[self.used]
        self.points, self.root_weights = len(self.used), np.sqrt(weights)
        columns = {name: values[self.used] for name, values in curves.columns.items()}
        is_limited = np.isfinite(curves.lower) | np.isfinite(curves.upper)
        is_limited[[k for _, k in curves.own_values]] = True  # so that centring leaves them alone
        self.centring = centre(curves.model, columns, weights, is_limited)
        self.starts = self.centring.centred(np.clip(starts, curves.lower, curves.upper).T).T

        self.planes = [name for name, each in curves.known.items() if getattr(each, "ndim", 0) == 2]
        self.knowns = [name for name in curves.known if name not in self.planes]
        self._leaves = {name: state_row("KNOWN", k) for k, name in enumerate(self.knowns)}
        self._leaves |= {name: plane(1 + k) for k, name in enumerate(self.planes)}
        self.own_rows = {
            state_row(word.upper(), k): self._leaves[name]
            for (word, k), name in curves.own_values.items()
        }
        tables = {name: column(values) for name, values in self.centring.columns.items()}
        formulas = substitute([self.centring.model, curves.own_weight], tables | self._leaves)
        self.plain, own_weight = precomputed(unroll_powers(formulas))
        is_weighted = (weights != weights[0]).any()
        self.weight = own_weight * (column(weights) if is_weighted else number(weights[0]))

        self.omits_gaps = curves.given.nan_policy == "omit" or not weights.all()
        self.objective = self.objective_with(self.omits_gaps, guards_slopes=False)
        self.guards_slopes = bool(self._singular_points().any())
        if self.guards_slopes:
            self.objective = self.objective_with(self.omits_gaps, guards_slopes=True)
            self._refuse_singular_points()
        self.linear, self.nonlinear = self.objective.linear, self.objective.nonlinear
        self.is_homogeneous = self.objective.is_homogeneous

    def objective_with(self, omits_gaps: bool, guards_slopes: bool) -> Objective:
        """Return the model under the study's likelihood."""
        given = self.curves.given
        scale, is_absolute = number(given.f_scale or 1), bool(given.absolute_sigma)
        likelihood = likelihood_of(
            given.noise_kind, given.loss or "linear", scale, is_absolute, self.points
        )
        return Objective(
            self.plain, self.size, self.points, likelihood, self.weight, omits_gaps, guards_slopes
        )

    @cached_property
    def plan(self) -> Plan:
        """The sizes and constants that the stages and the driver need."""
        layout = Plan(
            given_points=len(self.curves.weights),
            used=tuple(self.used.tolist()),
            linear=(),
            restarts=GROUPS + len(self.starts),
            knowns=len(self.knowns),
            input_planes=len(self.planes),
            is_centred=self.centring.changes_unknowns,
            saturation=self.curves.saturation,
        )
        return self.objective.planned(layout)

    @property
    def input_names(self) -> list[tuple[str, bool]]:
        """The user's name for each input, and whether it has a number for each point."""
        return [(column_name(name), name in self.planes) for name in (*self.knowns, *self.planes)]

    def inputs_from(self, known: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """Return the inputs of some curves, from the known values that have a row for each."""
        planes = (known[name].T[self.used] for name in self.planes)
        return np.vstack([np.empty((0, count)), *(known[name] for name in self.knowns), *planes])

    def own_places(self, word: str) -> dict[int, int]:
        """Return the place among the inputs of each unknown's own "start", "lower" or "upper"."""
        own = self.curves.own_values.items()
        return {k: self.knowns.index(name) for (kind, k), name in own if kind == word}

    def start_and_limits(self, inputs: np.ndarray) -> np.ndarray:
        """Return the first start, the lower limits and the upper ones, by unknown and by curve."""
        shared = np.array([self.starts[0], self.curves.lower, self.curves.upper])
        start, lower, upper = values = np.repeat(shared[..., None], inputs.shape[1], axis=2)
        for word, part in zip(OWN_VALUES, values, strict=True):
            for k, place in self.own_places(word).items():
                part[k] = inputs[place]
        start[:] = np.clip(start, lower, upper)
        return values

    @cached_property
    def usual_inputs(self) -> np.ndarray:
        """The median of each input, as one column."""
        rng, usual = np.random.RandomState(0), {}
        for name, each in self.curves.known.items():
            values = each if isinstance(each, np.ndarray) else each.draw(rng, 101)
            usual[name] = np.median(
                np.where(np.isfinite(values), values, np.nanmedian(values)), axis=0
            )[None]
        return self.inputs_from(usual, 1)

    def _input_values(self, inputs: np.ndarray | None) -> dict[Expr, np.ndarray]:
        """Return the value of each input's leaf. Without `inputs`, they are the usual ones."""
        inputs = self.usual_inputs if inputs is None else inputs
        planes = inputs[len(self.knowns) :].reshape(len(self.planes), self.points, inputs.shape[1])
        return dict(zip(self._leaves.values(), [*inputs[: len(self.knowns)], *planes], strict=True))

    def _singular_points(self) -> np.ndarray:
        """Return, for each point, whether the model or a slope is not finite there at the start."""
        objective, start = self.objective, self.starts[0]
        seconds = [objective.second_slope(k, k) for k in range(self.size)]
        # Look just off the start, with the nudge that leaves the fewest singular points.
        nudged = start + _NUDGES[:, None] * np.where(start, start, 1)
        values = self.evaluated([objective.value, *objective.slopes, *seconds], nudged.T)
        is_singular = ~np.isfinite(values).all(axis=0)
        return is_singular[:, is_singular.sum(axis=0).argmin()]

    def _refuse_singular_points(self) -> None:
        """Raise StudyError if the model is not finite at the start, though slopes are guarded."""
        if (is_singular := self._singular_points()).any():
            place, columns = self.used[is_singular.argmax()], self.curves.columns.items()
            point = ", ".join(
                f"{column_name(name)} = {values[place]:g}" for name, values in columns
            )
            raise StudyError(
                "at the first start, the model or its slope is not finite for"
                f" {point or 'a point'}; change the start, or state the value there with `where`"
            )

    def evaluated(
        self, roots: Sequence[Expr], x: np.ndarray, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the roots' values by root, point and curve. `x` has a row for each unknown."""
        values = dict(zip(self.objective.unknowns, x, strict=True)) | self._input_values(inputs)
        shape = self.points, x.shape[1]
        return np.array([np.broadcast_to(each, shape) for each in evaluated(roots, values)])

    def __call__(self, x: np.ndarray, inputs: np.ndarray | None = None) -> np.ndarray:
        """Return the curves of the columns of `x`, with a row for each point."""
        return self.evaluated([self.objective.value], x, inputs)[0]

    @property
    def can_interpolate(self) -> bool:
        """Whether the model has values between its sample points."""
        return not (self.is_convolved or self.planes)

    def between(
        self, columns: Mapping[str, np.ndarray], x: np.ndarray, inputs: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the curves of the columns of `x`, at other sample points."""
        values = {symbol(name): each[:, None] for name, each in columns.items()}
        values |= zip(self.objective.unknowns, self.centring.uncentred(x), strict=True)
        own = self._input_values(inputs)
        values |= {symbol(name): own[leaf] for name, leaf in self._leaves.items()}
        return evaluated([self.curves.model], values)[0]

    def clipped(self, x: np.ndarray) -> np.ndarray:
        """Return the columns of `x`, each moved to the nearest point within the shared limits."""
        return np.clip(x.T, self.curves.lower, self.curves.upper).T

    @cached_property
    def fixed_shapes(self) -> dict[int, np.ndarray]:
        """The weighted slopes that all curves share, such as an offset's, by unknown."""
        slopes = precomputed(self.objective.slopes)
        return {
            i: values_of(slopes[i]) * self.root_weights
            for i in self.linear
            if slopes[i].op in (NUMBER, TABLE)
        }
