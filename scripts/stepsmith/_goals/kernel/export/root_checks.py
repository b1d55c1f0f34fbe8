"""The checks that a safe entry makes on whatever root its fallback has reached.

A root's uncertainty is its residual, plus a running bound on the rounding of that residual, taken
through the inverse Jacobian (Higham, Accuracy and Stability of Numerical Algorithms, section 3.3,
for the running bound). The root counts only if Newton's method returns to it from both sides, and
if its uncertainty leaves every output within the study's error. These are tests, and no proof.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from stepsmith._expressions.calculus import gradient
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import EXACT, ONE, ZERO, Expr, call, fold, number, replaced, total
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._goals.kernel.algorithm.problem import Problem
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles
from stepsmith._goals.kernel.export.branchless import if_above, size
from stepsmith._program.linear import factored, pivots
from stepsmith._program.precision import FLOAT64

# The errors allowed for a function of C's library and for a special function, in roundings.
_LIBRARY_ROUNDINGS = 4
_SPECIAL_ROUNDINGS = 500
_SUBNORMAL = 2e-323  # the allowance for underflow
_MARGIN = 1.5  # on a root's uncertainty, which is only of first order
# Newton's method is tried from so many uncertainties away: far enough to stand clear of rounding.
_PROBE = 16
_RETURN_TOLERANCE = 0.25  # its step must undo that offset to within this share
_SHARE_OF_ERROR = 0.9  # of the study's error, which an output's estimated error may take


def _leaf_error(leaf: Expr) -> Expr:
    """Return the error of a constant that was rounded to a double. Other leaves have none."""
    if leaf.op == EXACT and not leaf.value.is_integer():
        return number(abs(leaf.value) * FLOAT64.rounding)
    return ZERO


def _roundings(op: str) -> int:
    """Return an operation's own relative error, in roundings."""
    if op in SPECIAL:
        return _SPECIAL_ROUNDINGS
    return 1 if OPERATORS[op].is_inline else _LIBRARY_ROUNDINGS


def error_bounds(roots: Sequence[Expr], given: Mapping[Expr, Expr]) -> list[Expr]:
    """Return Wilkinson's running bound on each expression's error in doubles, to first order.

    `given` has the errors of some leaves. A bound is NaN if any part that counts has no value.
    """

    def visit(node: Expr, errors: list[Expr]) -> Expr:
        if not node.args:
            return given.get(node, _leaf_error(node))
        if node.op == "choose":
            zero_or_nan = call("*", ZERO, node.args[0] - node.args[1])
            return call("choose", *node.args[:2], *errors[2:]) + zero_or_nan
        row = OPERATORS[node.op]
        assert row.partials
        terms = [size(node) * (_roundings(node.op) * FLOAT64.rounding)]
        for slope, error in zip(row.partials(*node.args), errors, strict=True):
            if ZERO not in (slope, error):
                passed_on = error if slope in (ONE, -ONE) else size(slope) * error
                # An infinite slope does no harm where the argument is exact.
                terms.append(passed_on if row.is_inline else if_above(error, 0, passed_on, error))
        return total(terms)

    return fold(roots, visit)


class NewtonStep:
    """Newton's step for a problem's equations, as expressions.

    Attributes:
        orientation: the sign of the Jacobian's determinant on the branch that is followed.
    """

    def __init__(self, problem: Problem, orientation: float) -> None:
        self.problem = problem
        self.orientation = orientation
        names = [x.name for x in problem.unknowns]
        self.jacobian = [gradient(residual, names) for residual in problem.residuals]

    def at(
        self, values: Mapping[Expr, Expr], for_residuals: Mapping[Expr, Expr] | None = None
    ) -> tuple[list[Expr], Expr]:
        """Return the step to subtract, and 1 or -1 as the Jacobian has the orientation or not.

        `values` take the place of unknowns and parameters. The residuals may have their own.
        """
        rows = [replaced(row, values) for row in self.jacobian]
        sign = math.prod((call("sign", each) for each in pivots(rows)), start=ONE)
        residuals = replaced(self.problem.residuals, for_residuals or values)
        return factored(rows)(residuals), sign * self.orientation


def _require_within(value: Expr, bound: Expr) -> Expr:
    """Return a check: 0 where |value| <= bound, and else NaN."""
    return call("zero_within", value, bound)


def _uncertainties(newton: NewtonStep) -> list[Expr]:
    """Return how far each unknown may be from the true root."""
    problem, unknowns = newton.problem, newton.problem.unknowns
    roundings = map(in_doubles, error_bounds(problem.equations, {}))
    solve = factored(newton.jacobian)
    shifts = []  # of the root, for the largest value that each true residual may have
    for place, (residual, rounding) in enumerate(zip(problem.residuals, roundings, strict=True)):
        largest = size(residual) + rounding + _SUBNORMAL
        shifts.append(solve([largest if k == place else ZERO for k in range(len(unknowns))]))
    return [
        total(size(shift[k]) for shift in shifts) * _MARGIN
        + size(x) * FLOAT64.rounding
        + _SUBNORMAL
        for k, x in enumerate(unknowns)
    ]


def _return_checks(newton: NewtonStep, uncertainties: list[Expr], orientation: Expr) -> list[Expr]:
    """Return the checks that a Newton step comes back to the root from either side.

    It does not at a pole, at a multiple root, or where the residual only comes near zero.
    """
    checks = []
    for multiple in (-_PROBE, _PROBE):
        offsets = [each * multiple for each in uncertainties]
        pairs = zip(newton.problem.unknowns, offsets, strict=True)
        steps, sign = newton.at({x: x + offset for x, offset in pairs})
        checks.append(_require_within(sign - orientation, ZERO))
        for step, offset in zip(steps, offsets, strict=True):
            checks.append(_require_within(step / offset - 1, number(_RETURN_TOLERANCE)))
    return checks


def _output_checks(problem: Problem, outputs: list[Expr], uncertainties: list[Expr]) -> list[Expr]:
    """Return the checks that each output is within the error, and fits the kernel's precision."""
    precision = problem.precision
    limits = np.finfo(precision.name)
    given = dict(zip(problem.unknowns, uncertainties, strict=True))
    errors = map(in_doubles, error_bounds(problem.formulas, given))
    checks = []
    for value, error in zip(outputs, errors, strict=True):
        scale = size(value) + float(limits.smallest_normal) / 2 if problem.relative else ONE
        if precision != FLOAT64:  # the result is rounded once more
            error += size(value) * precision.rounding + float(limits.smallest_subnormal)
        checks.append(_require_within(error, scale * (_SHARE_OF_ERROR * problem.max_error)))
        checks.append(_require_within(value, number(float(limits.max))))
    return checks


def checked_outputs(newton: NewtonStep, failure: Expr, orientation: Expr) -> list[Expr]:
    """Return the outputs, which are all NaN unless the unknowns are a simple root that fixes them.

    `failure` must be zero too. `orientation` is the sign that the root's Jacobian must have, as a
    multiple of the branch's.
    """
    outputs = [in_doubles(formula) for formula in newton.problem.formulas]
    uncertainties = _uncertainties(newton)
    checks = [
        _require_within(failure, ZERO),
        *_return_checks(newton, uncertainties, orientation),
        *_output_checks(newton.problem, outputs, uncertainties),
    ]
    return unroll_powers(value + total(checks) for value in outputs)
