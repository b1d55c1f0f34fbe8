"""The prover: its arithmetic against mpmath, and its verdicts against damaged kernels."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels import kepler, lambert, problem, tuned
from stepsmith._expressions.nodes import NUMBER, call, fold, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.problem import X, named
from stepsmith._goals.kernel.program.tape import Tape, evaluate
from stepsmith._goals.kernel.proof.balls import SMOOTH, precise
from stepsmith._goals.kernel.proof.enclosing import Enclosure, prepared
from stepsmith._goals.kernel.proof.prover import Prover, prove
from stepsmith._goals.kernel.proof.taylor import Model, basis
from stepsmith._goals.kernel.truth import Truth

P, Q = symbol("p0"), symbol("p1")
EXACT = {op: OPERATORS[op].numpy for op in ("+", "-", "*", "/", "neg")} | {
    "**": mpmath.power,
    "abs": abs,
    "max": max,
    "min": min,
    "normcdf": mpmath.ncdf,
    "log2": lambda a: mpmath.log(a, 2),
    "cbrt": lambda a: mpmath.sign(a) * mpmath.cbrt(abs(a)),
    "exponent": lambda a: mpmath.floor(mpmath.log(a / mpmath.mpf(0.5**0.5), 2)),
    "mantissa": lambda a: a / 2 ** EXACT["exponent"](a),
    "choose": lambda a, cut, above, below: above if a > cut else below,
}


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def exactly(expr, **values):
    def visit(node, args):
        if not args:
            return mpmath.mpf(node.value if node.op == NUMBER else values[node.name])
        return (EXACT.get(node.op) or getattr(mpmath, node.op))(*args)

    return fold([expr], visit)[0]


def encloses(model, variables, at, value):
    """Whether a column's polynomial, evaluated exactly, is within its remainder of `value`."""
    units = [
        (mpmath.mpf(x) - v.coefficients[0, 0]) / v.coefficients[1 + axis, 0]
        for axis, (x, v) in enumerate(zip(at, variables, strict=True))
    ]
    monomials = [mpmath.fprod(map(pow, units, map(int, p))) for p in model.basis.powers]
    return any(
        abs(mpmath.fdot(column.tolist(), monomials) - value) <= remainder
        for column, remainder in zip(model.coefficients.T, model.remainder, strict=True)
    )


INNER = X * P * 0.7 + 0.11 - X / (P + 3)
FORMULAS = {op: call(op, INNER) for op in SMOOTH} | {
    "**": INNER**-1.7,
    "general power": INNER**P,
    "whole power": (INNER - 2) ** 3,
    "atan2": call("atan2", INNER, P - 0.7),
    "abs": call("abs", INNER - 0.25),
    "max": call("max", INNER, P * 0.4),
    "negative cube root": call("cbrt", -INNER),
}
boxes = st.tuples(st.floats(0.4, 0.9), st.floats(0.4, 0.9), st.floats(-12, -0.7))
shares = st.tuples(*[st.sampled_from([0.0, 1.0]) | st.floats(0, 1)] * 2)


def on_box(box, share, order):
    low = np.array(box[:2])[:, None]
    high = low + 10 ** box[2]
    variables = [Model.between(basis(2, order), low[i], high[i], i) for i in range(2)]
    at = np.minimum(low + (high - low) * np.array(share)[:, None], high).ravel().tolist()
    return Enclosure(dict(zip((X, P), variables, strict=True)), set()), variables, at


@pytest.mark.parametrize("name", FORMULAS)
@settings(max_examples=12)
@given(boxes, shares, st.sampled_from([3, 8]))
def test_a_model_holds_the_exact_value_and_slope(name, box, share, order):
    expr, (enclosure, variables, at) = FORMULAS[name], on_box(box, share, order)
    with precise(), np.errstate(all="ignore"):
        model, slope = enclosure.of(prepared(expr)), enclosure.slope(prepared(expr))
    if box[2] < -2 and name not in ("abs", "max"):
        assert model.remainder[0] < 1e-2 and slope.remainder[0] < 0.1
    if np.isfinite(model.remainder + slope.remainder).all():
        assert encloses(model, variables, at, exactly(expr, x=at[0], p0=at[1]))
        derivative = mpmath.diff(lambda x: exactly(expr, x=x, p0=at[1]), at[0])
        assert encloses(slope, variables, at, derivative)


@given(boxes, shares)
def test_one_copy_of_a_box_follows_each_jump(box, share):
    argument = X * P * 3
    expr = call("mantissa", argument) ** 2 + call("exponent", argument) * P
    expr = call("choose", X, number(0.65), expr, -expr)
    enclosure, variables, at = on_box(box, share, 4)
    with precise(), np.errstate(all="ignore"):
        model = enclosure.of(prepared(expr))
    assert encloses(model, variables, at, exactly(expr, x=at[0], p0=at[1]))


@pytest.mark.parametrize("op", ["log", "sqrt", "asin", "tan", "atanh"])
def test_a_box_that_leaves_the_domain_has_no_bound(op):
    variable = Model.between(basis(1, 6), np.array([-0.01]), np.array([1.7]), 0)
    with precise(), np.errstate(all="ignore"):
        assert not np.isfinite(Enclosure({X: variable}, set()).of(call(op, X)).remainder).any()


@pytest.fixture(scope="module", params=["kepler", "lambert"])
def proved(request):
    case = {"kepler": kepler, "lambert": lambert}[request.param]()
    proof = prove(case.problem, case.kernel, case.sample, 20)
    assert proof.bound is not None and proof.bound <= case.problem.max_error
    return case, proof.bound


def exact_error(case, kernel, point):
    inputs = {name: float(row[0]) for name, row in named(point).items()}
    answer = exactly(kernel, **inputs)
    root = mpmath.findroot(lambda x: exactly(case.problem.residual, x=x, **inputs), answer)
    return abs(answer / root - 1)


@given(share=shares, width=st.floats(-6, -1.5))
def test_no_point_beats_a_proved_bound(proved, share, width):
    (case, bound), size = proved, len(proved[0].problem.axes)
    place = np.array(share[:size])[:, None]
    point = case.problem.at(place)
    error = exact_error(case, case.kernel, point)
    assert error <= bound
    # A small box's own bound is far tighter, and so far easier to refute.
    low, high = case.problem.at(np.maximum(place - 10**width, 0)), point
    with precise(), np.errstate(all="ignore"):
        (local,), _ = Prover(case.problem, case.kernel).bounds(low, high)
    assert error <= local or local > case.problem.max_error


@pytest.mark.parametrize(("factor", "holds"), [(1.1, True), (0.99, False)])
def test_the_proof_is_sharp(proved, factor, holds):
    case, _ = proved
    tight = replace(case.problem, max_error=factor * case.sample.errors(case.kernel).max())
    assert (prove(tight, case.kernel, case.sample, 20).bound is not None) == holds


def test_a_constant_damaged_until_a_small_patch_fails_is_caught():
    case = kepler()
    tape, points = Tape(case.kernel), case.problem.typical_points(1, 200_000)

    def damaged(by):
        return tape.rebuilt(tape.constants * (1 + by * (np.arange(len(tape.constants)) == 0)))

    low, high = 0.0, 0.5
    for _ in range(60):
        middle = (low + high) / 2
        fails = case.sample.errors(damaged(middle)).max() > 1.01 * case.problem.max_error
        low, high = (low, middle) if fails else (middle, high)
    errors = Truth(case.problem).estimated_errors(points, evaluate(damaged(high), named(points)))
    assert (errors > case.problem.max_error).mean() < 0.01
    assert prove(case.problem, damaged(high), case.sample, 20).bound is None


def test_a_spike_that_no_sample_sees_is_caught():
    case = kepler()
    distance = (P - 0.4321) ** 2 + (Q - 1.2345) ** 2
    spiked = case.kernel + number(1e-19) / (distance + 1e-14)
    points = case.problem.typical_points(1, 200_000)
    errors = Truth(case.problem).estimated_errors(points, evaluate(spiked, named(points)))
    assert errors.max() < case.problem.max_error
    proof = prove(case.problem, spiked, case.sample, 20)
    assert proof.bound is None
    assert proof.misses[:, 0] == pytest.approx([0.4321, 1.2345], abs=1e-5)


def test_another_root_is_not_proved():
    square = problem("x^2 - a", "1", a=(1, 4))
    sample, root = Truth(square).sample(), call("sqrt", P)
    assert prove(square, root, sample, 5).bound is not None
    assert "start's" in prove(square, -root, sample, 5).reason
    jumping = call("choose", P, number(3.9), -root, root)
    assert prove(square, jumping, sample, 5).bound is None


def test_a_square_root_of_zero_on_a_face_is_no_obstacle():
    edge = problem("x - 1 - sqrt(a)", "1", a=(0, 1))
    assert prove(edge, call("sqrt", P) + 1, Truth(edge).sample(), 5).bound is not None


def test_a_kernel_in_pieces_is_proved():
    case = tuned(lambert().problem, "halley(split(ratio(plain, plain)))")
    assert "choose" in {node.op for node in Tape(case.kernel).nodes}
    assert prove(case.problem, case.kernel, case.sample, 10).bound is not None


def test_too_little_effort_proves_nothing():
    case = kepler()
    assert "proof_effort" in prove(case.problem, case.kernel, case.sample, 0.001).reason
