"""A bound on the kernel's error in each of many boxes.

On each box, in the arithmetic of Taylor models:

1. The kernel, and the guide that gives the unknowns roughly, are enclosed. The box has a copy for
   each branch that they may take.
2. The guide's polynomial g is the centre of a tube, which is wide enough to hold all its copies.
3. `roots` shows that the tube holds exactly one root, and encloses it.
4. The outputs' formulas at that root are subtracted from each copy of the kernel. The range of the
   difference, plus what rounding may add, is the bound.
5. Where that is too high and the slope is of no use, `signs` tries a change of sign instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.algorithm.tape import evaluate_all
from stepsmith._goals.kernel.evidence.enclosures.balls import with_constants_enclosed
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure, Meter
from stepsmith._goals.kernel.evidence.enclosures.extended import Extended
from stepsmith._goals.kernel.evidence.enclosures.machine import Code
from stepsmith._goals.kernel.evidence.enclosures.polynomials import Basis, basis
from stepsmith._goals.kernel.evidence.enclosures.preparing import prepared
from stepsmith._goals.kernel.evidence.enclosures.rounding import RoundedEnclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side
from stepsmith._goals.kernel.evidence.proof import cutting, signs
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes
from stepsmith._goals.kernel.evidence.proof.roots import Roots, inverses, roots_in
from stepsmith._goals.kernel.evidence.proof.statement import Statement

_ROUGH_ORDER = 3  # the least order for slopes and conditions, which need few digits
_THIN_ORDER = 2  # for a box that is thin on every axis; one more if it has a single axis
_SPARE_ORDERS = 4  # that a slope can do without
_BATCH_NUMBERS = 24_000  # coefficients in one model, so that it stays in the cache
_FEWEST_BOXES = 96  # in a batch, so that NumPy's overhead stays small
# A tube's radius, in errors allowed or in Newton's corrections. It must hold the root, but on a
# wider one the slope's enclosure is looser.
_TUBE = 1.5
_MOST_APART = 2.5  # in errors allowed: the kernel's largest jump where the root may not be unique
# The least and the greatest depth, as shares of a range, of the layer at the domain's faces in
# which the root need not be unique. Between these it is the error allowed.
_LAYER = 1e-6, 1e-3


@dataclass(frozen=True)
class Verdicts:
    """What is found on a batch of boxes. Each array has an entry for each box.

    Attributes:
        bounds: the bound on the error. It is valid only if it is within `max_error`.
        exact: the same in exact arithmetic.
        rounding: the most that rounding adds.
        central: about the exact error in the box's middle, which no cutting can lower.
        remainder: that of the error's Taylor model.
        axes: the axis along which to cut the box, if it fails.
        orientation: for one unknown, the sign of the residual's slope on the tube, or 0.
        is_unique: whether the root is shown to be the only one near the kernel, and continuous.
    """

    bounds: np.ndarray
    exact: np.ndarray
    rounding: np.ndarray
    central: np.ndarray
    remainder: np.ndarray
    axes: np.ndarray
    orientation: np.ndarray
    is_unique: np.ndarray


class Bounder:
    """The means to bound the error of one statement on any boxes.

    Attributes:
        scales: the unknowns' typical sizes.
        order: that of the Taylor models, which the prover sets.
        orientation: for one unknown, the sign that the residual's slope must have at the root. It
            is 0 until the prover has found it at a known root.
        conditions: the study's `valid` formulas, which are not negative inside the domain.
        zeros: the sides on which an output vanishes, each after the index of its axis.
    """

    def __init__(self, problem: Problem, statement: Statement, scales: np.ndarray) -> None:
        self.problem = problem
        self.domain = problem.domain
        self.statement = statement
        self.scales = scales[:, None]
        self.meter = Meter()
        self.order = 0
        self.orientation = 0.0
        self.conditions = [prepared(with_constants_enclosed(c)) for c in problem.conditions]
        self._beside = cache(self._statement_beside)
        self.zeros = self._find_zeros() if problem.relative else []

    def _find_zeros(self) -> list[tuple[int, Side]]:
        """Return the sides of the axes' landmarks at which a zero can be divided out."""
        zeros = []
        for index, axis in enumerate(self.domain.axes):
            for at in axis.landmarks:
                for sign, has_room in ((1, at < axis.high), (-1, at > axis.low)):
                    side = Side(self.domain.parameters[index], at, sign)
                    if has_room and self._beside((side,)) is not self.statement:
                        zeros.append((index, side))
        return zeros

    def _statement_beside(self, sides: tuple[Side, ...]) -> Statement:
        """Return the statement with the zeros at these sides divided out, as far as they can be."""
        statement = self.statement
        for side in sides:
            statement = statement.beside(side) or statement
        return statement

    def _basis(self, boxes: Boxes, order: int) -> Basis:
        """Return the monomials for boxes that are all thin on the same axes."""
        thin = tuple(np.flatnonzero(boxes.is_thin[:, 0]).tolist())
        if len(thin) == len(self.domain):
            return basis(len(thin), _THIN_ORDER + 1 if len(thin) == 1 else _THIN_ORDER)
        return basis(len(self.domain), order, thin)

    def _rough(self, boxes: Boxes) -> Basis:
        """Return the monomials of a lower order, for values that need few digits."""
        return self._basis(boxes, max(_ROUGH_ORDER, self.order - _SPARE_ORDERS))

    def _on(
        self,
        boxes: Boxes,
        roots: Sequence[Model] = (),
        order: int = 0,
        extends_at: int = 1,
        code: Code | None = None,
    ) -> Enclosure:
        """Return a new enclosure on boxes that share their thin axes and their precision.

        `roots` are models of the unknowns. It works in double-double if the boxes' precision is at
        least `extends_at`. With `code`, it also bounds that code's rounding.
        """
        monomials = self._basis(boxes, order or self.order)
        parameters = self.domain.parameters
        inputs = {
            p: Model.between(monomials, boxes.low[axis], boxes.high[axis], axis)
            for axis, p in enumerate(parameters)
        }
        inputs |= dict(zip(self.problem.unknowns, roots, strict=False))
        if boxes.precision[0] >= extends_at:
            inputs = {name: Extended.of(model) for name, model in inputs.items()}
        ranges = {p: (boxes.low[axis], boxes.high[axis]) for axis, p in enumerate(parameters)}
        if code:
            return RoundedEnclosure(inputs, ranges, self.meter, code)
        return Enclosure(inputs, ranges, self.meter)

    def is_outside(self, boxes: Boxes) -> np.ndarray:
        """Return by box whether some condition is shown to fail at each of its points."""
        outside = np.zeros(len(boxes), bool)
        if not self.conditions:
            return outside
        for first in range(0, len(boxes), 4 * _FEWEST_BOXES):
            batch = slice(first, first + 4 * _FEWEST_BOXES)
            plain = Boxes.between(boxes.low[:, batch], boxes.high[:, batch])
            plain = replace(plain, is_thin=np.zeros_like(plain.is_thin))
            enclosure = self._on(plain, order=_ROUGH_ORDER)
            enclosure.all_of(self.conditions)
            tops = np.fmin.reduce([enclosure.range_of(each)[1] for each in self.conditions])
            outside[batch] = enclosure.greatest(tops) < 0
        return outside

    def is_in_layer(self, boxes: Boxes) -> np.ndarray:
        """Return by box whether it lies wholly in the thin layer at some face of the domain."""
        low, high = np.array([[axis.low, axis.high] for axis in self.domain.axes]).T[:, :, None]
        depths = np.minimum(boxes.high - low, high - boxes.low)
        spans = [[axis.low if axis.is_wide else axis.high - axis.low] for axis in self.domain.axes]
        return (depths <= np.clip(self.problem.max_error, *_LAYER) * np.array(spans)).any(axis=0)

    def verdicts(self, boxes: Boxes, known: np.ndarray | None = None) -> Verdicts:
        """Return the verdicts on any boxes, in their order.

        `known` has roots, of shape (unknowns, boxes), which the tubes must also hold.
        """
        touches = [
            (boxes.low if side.sign > 0 else boxes.high)[axis] == side.at
            for axis, side in self.zeros
        ]
        # Boxes are batched by kind: the zeros that they touch, their thin axes, and the precision.
        marks = np.array([*touches, *boxes.is_thin, boxes.precision > 0, boxes.precision > 1])
        kinds = np.unique(np.packbits(marks, axis=0), axis=1, return_inverse=True)[1].ravel()
        batches, found = [], []
        for kind in range(kinds.max() + 1):
            alike = np.flatnonzero(kinds == kind)
            pairs = zip(self.zeros, touches, strict=True)
            statement = self._beside(tuple(side for (_, side), row in pairs if row[alike[0]]))
            monomials = self._basis(boxes.take(alike[:1]), self.order)
            size = max(_BATCH_NUMBERS // monomials.size >> len(monomials.thin), _FEWEST_BOXES)
            for batch in np.array_split(alike, math.ceil(len(alike) / size)):
                batches.append(batch)
                found.append(vars(self._batch(statement, boxes.take(batch), known)).values())
        order = np.argsort(np.concatenate(batches))
        return Verdicts(*(np.concatenate(parts)[order] for parts in zip(*found, strict=True)))

    def _batch(self, statement: Statement, boxes: Boxes, known: np.ndarray | None) -> Verdicts:
        """Return the verdicts on boxes of one kind, by the steps in the module's docstring."""
        problem = self.problem
        # Step 1: enclose the kernel and the guide.
        code = self._on(boxes, extends_at=2, code=statement.code)
        code.all_of([*statement.guides, *statement.values])
        # Steps 2 and 3: lay the tube about the guide, and enclose the root in it.
        centres, apart, allowed = self._centres(statement, code, known)

        at_centres = self._on(boxes, centres)
        residuals = [
            at_centres.merged(f).in_doubles for f in at_centres.all_of(statement.equations)
        ]
        roots = self._roots(statement, boxes, centres, residuals, apart, allowed)

        # Step 4: `by_output` and `added` have a row for each output, and a column for each copy. A
        # box takes the worst of both.
        errors = self._errors(statement, boxes, code, centres, roots)
        by_output = np.array([np.abs(error.tight_range).max(axis=0) for error in errors])
        by_output[np.isnan(by_output)] = np.inf
        added = signs.roundings(problem, code)
        exact = code.greatest(by_output.max(axis=0))
        rounding = code.greatest(added.max(axis=0))
        bounds = code.greatest(up(by_output + added).max(axis=0))

        if self.orientation:
            # Unless the slope is shown to have the branch's sign, the root may be another one.
            bounds[roots.orientation != self.orientation] = np.inf
        if self.orientation and statement.is_of_one_root:
            # Step 5. A box has a kink if it was copied, and a choice or an `abs` forked in the
            # batch.
            has_kink = (np.bincount(code.owners) > 1) & bool(code.conditions)
            is_steady = (apart <= _MOST_APART * allowed)[0]
            bounds = self._by_signs(statement, boxes, roots, bounds, has_kink, is_steady)

        worst = errors[0]  # in each column, the model of the output with the largest error
        for index, other in enumerate(errors[1:], 1):
            worst = other.where(by_output.argmax(axis=0) == index, worst)
        # A system has no orientation, and its root is shown to be unique without one.
        is_monotone = (roots.orientation != 0) | (len(centres) > 1)
        verdicts = Verdicts(
            bounds=bounds,
            exact=np.minimum(exact, bounds),
            rounding=rounding,
            central=code.greatest(np.abs(worst.coefficients[0])),
            remainder=code.greatest(worst.remainder),
            axes=np.zeros(len(boxes), int),
            orientation=roots.orientation,
            is_unique=is_monotone & ~roots.may_jump,
        )
        if not (bounds > problem.max_error).any():
            return verdicts
        # Some box has failed, so choose the axes along which to cut.
        failure = cutting.Failure(worst, exact, rounding, verdicts.central, verdicts.remainder)
        return replace(
            verdicts, axes=cutting.axes(problem, boxes, failure, code, at_centres, centres)
        )

    def _centres(
        self, statement: Statement, code: Enclosure, known: np.ndarray | None
    ) -> tuple[list[Model], np.ndarray, np.ndarray]:
        """Return the tube's centre g for each unknown, and two arrays of shape (unknowns, boxes).

        g is the guide's polynomial in a box's first copy. The first array bounds the distance from
        g of all the guide's copies, and of any `known` root. The second is the error allowed, as an
        absolute distance.
        """
        firsts = np.arange(code.boxes)
        centres = [code[guide].take(firsts).polynomial for guide in statement.guides]
        apart = np.array(
            [
                code.greatest((code[guide] - g.take(code.owners)).size)
                for guide, g in zip(statement.guides, centres, strict=True)
            ]
        )
        sizes = np.array([g.size for g in centres])
        scales = sizes + apart if self.problem.relative else np.ones(sizes.shape)
        allowed = self.problem.max_error * scales
        if (
            known is not None
        ):  # it has an error of its own, though far below an eighth of that allowed
            gaps = [(g - root).size for g, root in zip(centres, known, strict=True)]
            apart = np.maximum(apart, gaps + allowed / 8)
        return centres, apart, allowed

    def _by_signs(
        self,
        statement: Statement,
        boxes: Boxes,
        roots: Roots,
        bounds: np.ndarray,
        has_kink: np.ndarray,
        is_steady: np.ndarray,
    ) -> np.ndarray:
        """Return the bounds, lowered by the sign test where it is allowed and may help.

        It is allowed where the residual is monotone on the tube, in the branch's direction, and in
        the layer at the faces. Where a tube may hold several roots, the kernel must be steady: its
        copies must be so close that it cannot jump to another.
        """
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

    def _roots(
        self,
        statement: Statement,
        boxes: Boxes,
        centres: list[Model],
        residuals: list[Model],
        apart: np.ndarray,
        allowed: np.ndarray,
    ) -> Roots:
        """Choose the tube about `centres`, and return what is shown of the root in it.

        `residuals` are the equations at the centres. `apart` and `allowed` are from `_centres`.
        """
        reach = allowed
        if not statement.is_of_one_root and statement.equations == self.statement.equations:
            # The guide's error is not known, so twice a Newton step estimates it.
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
        tube = self._on(boxes, widened, rough.order, extends_at=3)  # always in doubles
        return roots_in(statement, tube, residuals, radii, room)

    def _errors(
        self,
        statement: Statement,
        boxes: Boxes,
        code: Enclosure,
        centres: list[Model],
        roots: Roots,
    ) -> list[Model]:
        """Return a model of each output's signed error, with a column for each copy of `code`."""
        found = [g + e for g, e in zip(centres, roots.corrections, strict=True)]
        exact = self._on(boxes, found, extends_at=2)
        # A formula without the unknowns would not show that there is no root.
        void = np.where(np.sum([root.remainder for root in found], axis=0) < np.inf, 0, np.inf)
        errors = []
        for formula, value in zip(statement.formulas, statement.values, strict=True):
            true = exact.merged(exact.of(formula)).widened(void)
            error = (code[value] - true.take(code.owners)).in_doubles
            if self.problem.relative:
                rough = true.in_doubles.in_basis(self._rough(boxes))
                error = error * rough.reciprocal().in_basis(error.basis).take(code.owners)
            errors.append(error)
        return errors
