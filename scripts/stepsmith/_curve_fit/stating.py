"""From a call's model and inputs to its `Problem`, and to the arrays that differ by curve."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._curve_fit.arguments import BY_CURVE, BY_POINT, SHARED, Given, is_lazy, refuse
from stepsmith._curve_fit.models import UserModel
from stepsmith._curve_fit.problem import Problem, Structure
from stepsmith._curve_fit.tracing import Symbolic, Trace
from stepsmith._errors import quote
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, dependents, substitute, walk
from stepsmith._goals.fitter.algorithm import leaves
from stepsmith._goals.fitter.algorithm.centring import Centring, centre
from stepsmith._goals.fitter.algorithm.filters import CONVOLVE, even_grid
from stepsmith._goals.fitter.algorithm.plan import Plan
from stepsmith._goals.fitter.guard.draws import GROUPS

_WITH_INFINITE_SLOPES = ("log", "log2", "log10", "sqrt", "cbrt", "hypot", "atan2")


@dataclass(frozen=True, kw_only=True)
class Call:
    """The arguments of one call of `curve_fit`, but for the curves themselves."""

    model: UserModel
    points: int
    x: Sequence[Given]
    known: Mapping[str, Given]
    sigma: Given | None
    starts: Sequence[Given]
    lower: Sequence[Given]
    upper: Sequence[Given]
    noise: str
    loss: str
    f_scale: float
    absolute_sigma: bool
    tolerance: float


class Statement:
    """Traces a call's model, and sorts its inputs.

    Attributes:
        formula: the model in the user's own unknowns.
        trace: the values of that formula's shared leaves.
        knowns, planes: the inputs that have a number for each curve, and for each point of it.
        leaves: the leaf of each of those, by its name.
        is_given: false for a point that all curves lack, since its x or its sigma is not finite.
    """

    def __init__(self, call: Call) -> None:
        self.call, self.trace = call, Trace(call.points)
        self.knowns: dict[str, Given] = {}
        self.planes: dict[str, Given] = {}
        self.leaves: dict[str, Expr] = {}
        self.is_given = np.ones(call.points, bool)
        x = [self._without_gaps(each) for each in call.x]
        self._x = dict(zip(call.model.coordinates, x, strict=True))
        self.unknowns = leaves.unknown_symbols(len(call.starts))
        self.formula = call.model.traced(
            self.trace,
            [self._operand(*each) for each in self._x.items()],
            [Symbolic(self.trace, each) for each in self.unknowns],
            {name: self._operand(name, each) for name, each in call.known.items()},
        )
        self.has_convolution = any(node.op == CONVOLVE for node in walk([self.formula]))
        self._check()
        self.weight = self._weight()

    def _without_gaps(self, x: Given) -> Given:
        """Return shared sample points with another in place of each NaN, which is left out."""
        if x.kind != SHARED or np.shape(x.values) != (self.call.points,):
            return x
        is_given = ~np.isnan(x.values)
        self.is_given &= is_given
        return Given(SHARED, np.where(is_given, x.values, x.values[is_given.argmax()]))

    def _operand(self, name: str, given: Given) -> Any:
        """Return what the model is called with: a symbol, or a copy of what all curves share."""
        if given.kind == SHARED:
            return np.copy(given.values)[()]
        while name in self.leaves:  # the model may have a name of its own for `sigma`
            name += "_"
        if given.kind == BY_CURVE:
            self.leaves[name] = leaves.state_row("KNOWN", len(self.knowns))
            self.knowns[name] = given
        else:
            self.leaves[name] = leaves.plane(1 + len(self.planes))
            self.planes[name] = given
        return Symbolic(self.trace, self.leaves[name])

    @property
    def shared_values(self) -> dict[Expr, Any]:
        """The value of each leaf that all curves share."""
        values: dict[Expr, Any] = {
            leaves.shared_number(k): v for k, v in enumerate(self.trace.numbers)
        }
        return values | {leaves.shared_column(k): v for k, v in enumerate(self.trace.columns)}

    @np.errstate(all="ignore")
    def _check(self) -> None:
        """Refuse a formula that lacks an unknown, or is not what the model gives on numbers."""
        call, nodes = self.call, set(walk([self.formula]))
        for name, unknown in zip(call.model.unknowns, self.unknowns, strict=True):
            if unknown not in nodes:
                refuse("model", f"its value does not depend on {quote(name)}; put that in `known`")
        if self.has_convolution and not self.is_given.all():
            refuse("xdata", "a convolution needs every sample point, and some are NaN")
        # Any values serve, but those of the first curve are the likeliest to be in the model's
        # domain.
        inputs = {
            name: _of_first_curve(each, call.points)
            for name, each in {**self._x, **call.known}.items()
        }
        starts = [_of_first_curve(each, call.points) for each in call.starts]
        starts = [np.float64(each * 1.01 if each else 0.37) for each in starts]
        values = self.shared_values | dict(zip(self.unknowns, starts, strict=True))
        values |= {leaf: inputs[name] for name, leaf in self.leaves.items()}
        traced = np.ravel(leaves.evaluated([self.formula], values)[0])
        x = [inputs[name] for name in self._x]
        direct = np.ravel(call.model(x, starts, {name: inputs[name] for name in call.known}))
        direct = direct[: call.points] if self.has_convolution else direct
        is_finite = np.isfinite(traced - direct)
        size = np.abs(np.where(is_finite, direct, 0)).max()
        if (is_finite & (np.abs(traced - direct) > 1e-5 * size)).any():
            refuse(
                "model",
                "on numbers it gives other values than its traced formula; it must have no random"
                " part, and return a new array and not change one in place, as `out=` does",
            )

    @np.errstate(all="ignore")
    def _weight(self) -> Expr:
        """Return 1/sigma^2, which is 0 at a point that no curve has."""
        sigma, points = self.call.sigma, self.call.points
        own, shared = ONE, None  # the factors that differ by curve, and that all curves share
        if sigma and sigma.kind == SHARED:
            if (shape := np.shape(sigma.values)) not in ((), (points,)):
                refuse("sigma", f"its shape {shape} fits neither the curves nor their points")
            if np.any(sigma.values <= 0):
                refuse("sigma", "it must be above 0; to leave a point out, make it NaN or inf")
            shared = 1 / sigma.values**2
            self.is_given = self.is_given & (shared > 0)
        elif sigma:
            leaf = self._operand("sigma", sigma).expr
            own = ONE / (leaf * leaf)
        if not self.is_given.all():
            shared = np.where(self.is_given, 1 if shared is None else shared, 0)
        return own if shared is None else own * self.trace.expr(shared)

    def _centring(self) -> Centring:
        """Return the model in centred unknowns, if its sample points are narrow for their size."""
        call = self.call
        is_fixed = [
            any(each.kind != SHARED for each in (start, low, high))
            or math.isfinite(low.values)
            or math.isfinite(high.values)
            for start, low, high in zip(call.starts, call.lower, call.upper, strict=True)
        ]
        shared = {leaf.name: value for leaf, value in self.shared_values.items()}
        return centre(self.formula, shared, np.ones(call.points), np.array(is_fixed))

    def _may_lack_a_slope(self) -> bool:
        """Return whether some point could give the formula a value but no slope."""
        nodes = walk([self.formula])
        at_points = dependents(nodes, filter(leaves.is_at_points, nodes))
        for node in at_points:
            if node.op == "/":
                is_risky = node.args[1] in at_points
            elif node.op == "**":
                exponent = node.args[1]
                is_risky = exponent.op != NUMBER or exponent.value < 0 or exponent.value % 1 > 0
            else:
                is_risky = node.op in _WITH_INFINITE_SLOPES
            if is_risky:
                return True
        return not all(np.isfinite(each).all() for each in self.trace.columns)

    def _grids(self, trace: Trace) -> list[tuple[Expr, Expr, Expr]]:
        """Return the leaves of each evenly spaced column, of its first value and of its spacing."""
        grids = []
        for index, values in enumerate(trace.columns if self.has_convolution else []):
            if grid := even_grid(values):
                first, spacing = map(trace.number, grid)
                grids.append((leaves.shared_column(index), first, spacing))
        return grids

    def own_names(self, word: str) -> list[str]:
        """Return the name of each unknown's own "start", "lower" or "upper", such as `tau_start`.

        One that the model has a use for gains an underscore.
        """
        model = self.call.model
        taken, names = {*model.unknowns, *model.coordinates, *self.call.known}, []
        for unknown in model.unknowns:
            name = f"{unknown}_{word}"
            while name in taken:
                name += "_"
            names.append(name)
        return names

    def problem(self) -> tuple[Problem, list[Any]]:
        """Return the problem, and the arrays that the curves bring, in the order of its inputs."""
        call, centring, trace = self.call, self._centring(), Trace(self.call.points)
        trace.numbers, trace.columns = [*self.trace.numbers], [*self.trace.columns]
        added = centring.columns.keys() - {leaf.name for leaf in self.shared_values}
        slopes = {name: trace.column(centring.columns[name]) for name in sorted(added)}
        scale = ONE if call.loss == "linear" else trace.number(call.f_scale)
        grids = self._grids(trace)
        layout = Plan(
            given_points=call.points,
            used=range(call.points),
            linear=(False,) * len(self.unknowns),
            restarts=GROUPS,
            knowns=len(self.knowns),
            input_planes=len(self.planes),
            shared_numbers=len(trace.numbers),
            is_centred=centring.changes_unknowns,
        )
        structure = Structure(
            formula=substitute([centring.model], slopes)[0],
            weight=self.weight,
            scale=scale,
            layout=layout,
            noise=call.noise,
            loss=call.loss,
            is_absolute=call.absolute_sigma and call.loss == "linear" and call.noise == "gaussian",
            guards_slopes=self._may_lack_a_slope(),
            grids=tuple(grids),
        )
        values, own, arrays = {"TOLERANCE": [call.tolerance]}, {}, []
        for rows, names, inputs in (
            ("START", self.own_names("start"), call.starts),
            ("LOWER", self.own_names("lower"), call.lower),
            ("UPPER", self.own_names("upper"), call.upper),
            ("KNOWN", self.knowns, self.knowns.values()),
        ):
            values[rows] = [each.values if each.kind == SHARED else 0.0 for each in inputs]
            for row, name, each in zip(layout.rows[rows], names, inputs, strict=True):
                if each.kind != SHARED:
                    own[name] = row
                    arrays.append(each.values)
        values["START"] = centring.centred(np.array(values["START"])).tolist()
        problem = Problem(
            structure=structure,
            unknowns=tuple(call.model.unknowns),
            values=values,
            own=own,
            planes=tuple(self.planes),
            numbers=trace.numbers,
            columns=trace.columns,
            basis=centring.basis,
        )
        return problem, [*arrays, *(each.values for each in self.planes.values())]


def _of_first_curve(given: Given, points: int) -> Any:
    """Return an input's value for the first curve, or a stand-in if it is lazy."""
    if given.kind == SHARED:
        return np.copy(given.values)[()]
    if is_lazy(given.values) or not given.values.size:
        return np.linspace(1, 2, points) if given.kind == BY_POINT else np.float64(1)
    axes = given.values.ndim - (given.kind == BY_POINT)
    return np.array(given.values[(0,) * axes], float)[()]
