"""A bound on the error in each of many boxes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.evidence.enclosures.balls import with_constants_enclosed
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure, Meter, prepared
from stepsmith._goals.kernel.evidence.enclosures.extended import Extended
from stepsmith._goals.kernel.evidence.enclosures.rounding import Code, RoundedEnclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import Basis, Model, basis, up
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side
from stepsmith._goals.kernel.evidence.proof import signs
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes
from stepsmith._goals.kernel.evidence.proof.roots import Roots, inverses, roots_in
from stepsmith._goals.kernel.evidence.proof.statement import Statement

_ROUGH_ORDER, _THIN_ORDER = 3, 2
_SPARE_ORDERS = 4  # that a slope can do without
_BATCH_NUMBERS, _FEWEST_BOXES = 24_000, 96  # in a model, so that it stays in the cache
_TUBE = 1.5  # in errors allowed, or in Newton's corrections
_MOST_APART = 2.5  # in errors allowed: a kernel's jump where the root may not be unique
_LAYER = 1e-6, 1e-3  # of a range, by the error: so near a face, the root need not be unique
_WIDEST, _WIDTH_BLAME = 0.5, 0.1
_REMAINDER_SHARE = 0.3  # of the room left; above it, a box is too large for its polynomials


@dataclass(frozen=True)
class Verdicts:
    """By box.

    Attributes:
        bounds: on the error. Each holds if it is within `max_error`.
        exact, rounding: the same in exact arithmetic, and the most that rounding adds.
        central, doubt: about the exact error in the middle, and the remainder in its model.
        axes: along which to cut the box.
        orientation: as in `Roots`.
        is_unique: whether the root is shown to be the only one near the kernel, and continuous.
    """

    bounds: np.ndarray
    exact: np.ndarray
    rounding: np.ndarray
    central: np.ndarray
    doubt: np.ndarray
    axes: np.ndarray
    orientation: np.ndarray
    is_unique: np.ndarray


class Bounder:
    """`scales` are the unknowns' typical sizes. `orientation` is 0 until the anchor settles it."""

    def __init__(self, problem: Problem, statement: Statement, scales: np.ndarray) -> None:
        self.problem, self.domain, self.statement = problem, problem.domain, statement
        self.scales, self.meter, self.order, self.orientation = scales[:, None], Meter(), 0, 0.0
        self.conditions = [prepared(with_constants_enclosed(c)) for c in problem.conditions]
        self._beside = cache(self._statement_beside)
        self.zeros = [
            (index, side)
            for index, axis in enumerate(self.domain.axes)
            for at in axis.landmarks * problem.relative
            for sign in (1,) * (at < axis.high) + (-1,) * (at > axis.low)
            if self._beside((side := Side(self.domain.parameters[index], at, sign),))
            is not statement
        ]

    def _statement_beside(self, sides: tuple[Side, ...]) -> Statement:
        statement = self.statement
        for side in sides:
            statement = statement.beside(side) or statement
        return statement

    def _basis(self, boxes: Boxes, order: int) -> Basis:
        thin = tuple(np.flatnonzero(boxes.is_thin[:, 0]).tolist())
        if len(thin) == len(self.domain):
            return basis(len(thin), _THIN_ORDER + (len(thin) == 1))
        return basis(len(self.domain), order, thin)

    def _rough(self, boxes: Boxes) -> Basis:
        return self._basis(boxes, max(_ROUGH_ORDER, self.order - _SPARE_ORDERS))

    def _on(
        self,
        boxes: Boxes,
        roots: Sequence[Model] = (),
        order: int = 0,
        extends_at: int = 1,
        code: Code | None = None,
    ) -> Enclosure:
        """For boxes that are alike in what is thin, and in precision."""
        monomials, parameters = self._basis(boxes, order or self.order), self.domain.parameters
        inputs = {
            p: Model.between(monomials, boxes.low[axis], boxes.high[axis], axis)
            for axis, p in enumerate(parameters)
        }
        inputs |= dict(zip(self.problem.unknowns, roots, strict=False))
        if boxes.precision[0] >= extends_at:
            inputs = {name: Extended.of(model) for name, model in inputs.items()}
        ranges = dict(zip(parameters, zip(boxes.low, boxes.high, strict=True), strict=True))
        if code:
            return RoundedEnclosure(inputs, ranges, self.meter, code)
        return Enclosure(inputs, ranges, self.meter)

    def is_outside(self, boxes: Boxes) -> np.ndarray:
        """Whether a condition fails all over the box."""
        outside = np.zeros(len(boxes), bool)
        for first in range(0, len(boxes) * bool(self.conditions), 4 * _FEWEST_BOXES):
            batch = slice(first, first + 4 * _FEWEST_BOXES)
            plain = Boxes.between(boxes.low[:, batch], boxes.high[:, batch])
            enclosure = self._on(replace(plain, is_thin=plain.is_thin & False), order=_ROUGH_ORDER)
            enclosure.all_of(self.conditions)
            tops = np.fmin.reduce([enclosure.range_of(each)[1] for each in self.conditions])
            outside[batch] = enclosure.greatest(tops) < 0
        return outside

    def is_in_layer(self, boxes: Boxes) -> np.ndarray:
        low, high = np.array([[axis.low, axis.high] for axis in self.domain.axes]).T[:, :, None]
        depths = np.minimum(boxes.high - low, high - boxes.low)
        spans = [[axis.low if axis.is_wide else axis.high - axis.low] for axis in self.domain.axes]
        return (depths <= np.clip(self.problem.max_error, *_LAYER) * np.array(spans)).any(axis=0)

    def verdicts(self, boxes: Boxes, known: np.ndarray | None = None) -> Verdicts:
        """`known` has roots which the tubes must hold, give or take a share of the error."""
        touches = [
            (boxes.low if side.sign > 0 else boxes.high)[axis] == side.at
            for axis, side in self.zeros
        ]
        marks = np.array([*touches, *boxes.is_thin, boxes.precision > 0, boxes.precision > 1])
        kinds = np.unique(np.packbits(marks, axis=0), axis=1, return_inverse=True)[1].ravel()
        batches, found = [], []
        for kind in range(kinds.max() + 1):
            alike = np.flatnonzero(kinds == kind)
            pairs = zip(self.zeros, touches, strict=True)
            statement = self._beside(tuple(side for (_, side), row in pairs if row[alike[0]]))
            monomials = self._basis(boxes.take(alike[:1]), self.order)
            size = max(_BATCH_NUMBERS // monomials.size >> len(monomials.thin), _FEWEST_BOXES)
            for batch in np.array_split(alike, -(-len(alike) // size)):
                batches.append(batch)
                found.append(vars(self._batch(statement, boxes.take(batch), known)).values())
        order = np.argsort(np.concatenate(batches))
        return Verdicts(*(np.concatenate(parts)[order] for parts in zip(*found, strict=True)))

    def _batch(self, statement: Statement, boxes: Boxes, known: np.ndarray | None) -> Verdicts:
        problem, firsts = self.problem, np.arange(len(boxes))
        code = self._on(boxes, extends_at=2, code=statement.code)
        code.all_of([*statement.guides, *statement.values])
        centres = [code[guide].take(firsts).polynomial for guide in statement.guides]
        pairs = zip(statement.guides, centres, strict=True)
        apart = np.array([code.greatest((code[k] - g.take(code.owners)).size) for k, g in pairs])
        sizes = np.array([g.size for g in centres])
        allowed = problem.max_error * (sizes + apart if problem.relative else np.ones(sizes.shape))
        if known is not None:
            gaps = [(g - root).size for g, root in zip(centres, known, strict=True)]
            apart = np.maximum(apart, gaps + allowed / 8)
        here = self._on(boxes, centres)
        residuals = [here.merged(f).in_doubles for f in here.all_of(statement.equations)]
        roots = self._roots(statement, boxes, centres, residuals, apart, allowed)
        errors = self._errors(statement, boxes, code, centres, roots)
        by_output = np.array([np.abs(error.tight_range).max(axis=0) for error in errors])
        by_output[np.isnan(by_output)] = np.inf
        added, error = signs.roundings(problem, code), errors[0]
        exact, rounding, bounds = (
            code.greatest(each.max(axis=0)) for each in (by_output, added, up(by_output + added))
        )
        for index, other in enumerate(errors[1:], 1):
            error = other.where(by_output.argmax(axis=0) == index, error)
        if self.orientation:
            bounds[roots.orientation != self.orientation] = np.inf
        if self.orientation and statement.is_of_one_root:
            has_kink = (np.bincount(code.owners) > 1) & bool(code.conditions)
            is_steady = (apart <= _MOST_APART * allowed)[0]
            bounds = self._by_signs(statement, boxes, roots, bounds, has_kink, is_steady)
        is_monotone = (roots.orientation != 0) | (len(centres) > 1)
        central, doubt = (
            code.greatest(np.abs(error.coefficients[0])),
            code.greatest(error.remainder),
        )
        axes = np.zeros(len(boxes), int)
        if (bounds > problem.max_error).any():
            room = np.maximum(problem.max_error - central - rounding, exact / 100)
            is_alike = (np.bincount(code.owners) == 1) | boxes.is_thin.any(axis=0)
            is_loose = (doubt == np.inf) | (central + rounding > problem.max_error)
            is_shaped = is_alike & (doubt < _REMAINDER_SHARE * room)
            varying = error.basis.powers.T @ np.abs(error.coefficients[:, firsts])
            bending = code.bending() + here.bending()
            for g in centres * problem.relative:  # to divide by it, it must keep its size
                shares = np.abs(g.coefficients / g.coefficients[0])
                bending += (g.basis.powers.T @ shares) * (shares[1:].sum(axis=0) > _WIDEST)
            # Bending does not explain a kink, or no bound at all, so there widths count too.
            bending = bending ** (1 / error.basis.order)
            bending += _WIDTH_BLAME * self._widths(boxes) * (~is_alike | is_loose)
            axes = self._axes(boxes, np.where(is_shaped, varying, bending))
        exact, is_unique = np.minimum(exact, bounds), is_monotone & ~roots.may_jump
        return Verdicts(bounds, exact, rounding, central, doubt, axes, roots.orientation, is_unique)

    def _by_signs(
        self,
        statement: Statement,
        boxes: Boxes,
        roots: Roots,
        bounds: np.ndarray,
        has_kink: np.ndarray,
        is_steady: np.ndarray,
    ) -> np.ndarray:
        """The bounds, lowered by the sign test where it is allowed and may help. Where a tube may
        hold several roots, the kernel must be steady: it may not jump to another."""
        is_loose = self.is_in_layer(boxes) & is_steady & (roots.orientation != -self.orientation)
        is_single = (roots.orientation == self.orientation) & (is_steady | ~roots.has_step)
        is_open = is_loose | (is_single & (has_kink | ~roots.is_smooth))
        tried = np.flatnonzero(is_open & roots.is_defined & (bounds > self.problem.max_error))
        if len(tried):
            test = signs.SignTest(self.problem, self.orientation, self._on)
            may_move = is_loose[tried] & (statement is self.statement)
            passed = test.passes(statement, boxes.take(tried), may_move)
            bounds[tried[passed]] = signs.SHARE * self.problem.max_error
        return bounds

    def _widths(self, boxes: Boxes) -> np.ndarray:
        return self.domain.shares(boxes.high) - self.domain.shares(boxes.low)

    def _axes(self, boxes: Boxes, blame: np.ndarray) -> np.ndarray:
        widths = self._widths(boxes)
        middle = boxes.middle
        can_be_cut = (boxes.low < middle) & (middle < boxes.high)
        blame = np.nan_to_num(blame, posinf=0) * can_be_cut * ~boxes.is_thin
        return np.where(blame.sum(axis=0) > 0, blame, (widths + 1e-300) * can_be_cut).argmax(axis=0)

    def _roots(
        self,
        statement: Statement,
        boxes: Boxes,
        centres: list[Model],
        residuals: list[Model],
        apart: np.ndarray,
        allowed: np.ndarray,
    ) -> Roots:
        reach = allowed
        if not statement.is_of_one_root and statement.equations == self.statement.equations:
            middles = np.array([g.coefficients[0] for g in centres])
            jacobian = evaluate_all(
                self.problem.jacobian, self.problem.inputs(boxes.middle, middles)
            )
            inverse = inverses(jacobian.reshape(len(centres), len(centres), -1))
            reach = 2 * (np.abs(inverse) * np.array([f.size for f in residuals])).sum(axis=1)
        radii = room = up(apart + _TUBE * reach)
        if len(centres) > 1:
            # About the guide, the root must lie in a cube of the scales, and be unique in it.
            apart, reach = (up(each / self.scales).max(axis=0) for each in (apart, reach))
            room = _TUBE * reach * self.scales
            radii = up(room + 2 * apart * self.scales)
        rough = self._rough(boxes)
        widened = [
            g.in_doubles.in_basis(rough).widened(r) for g, r in zip(centres, radii, strict=True)
        ]
        return roots_in(
            statement, self._on(boxes, widened, rough.order, extends_at=3), residuals, radii, room
        )

    def _errors(
        self,
        statement: Statement,
        boxes: Boxes,
        code: Enclosure,
        centres: list[Model],
        roots: Roots,
    ) -> list[Model]:
        """Of each output, in each copy."""
        found = [g + e for g, e in zip(centres, roots.corrections, strict=True)]
        exact, errors = self._on(boxes, found, extends_at=2), []
        # A formula without the unknowns would not show that there is no root.
        doubt = np.where(np.sum([root.remainder for root in found], axis=0) < np.inf, 0, np.inf)
        for formula, value in zip(statement.formulas, statement.values, strict=True):
            true = exact.merged(exact.of(formula)).widened(doubt)
            error = (code[value] - true.take(code.owners)).in_doubles
            if self.problem.relative:
                rough = true.in_doubles.in_basis(self._rough(boxes))
                error = error * rough.reciprocal().in_basis(error.basis).take(code.owners)
            errors.append(error)
        return errors
