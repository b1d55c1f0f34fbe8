"""The prover: its arithmetic against mpmath, and its verdicts against damaged kernels."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kernels import exactly, kepler, lambert, problem, proof_of, tuned
from special_functions import shifted
from stepsmith._expressions.nodes import call, exact, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.algorithm.tape import Tape, evaluate
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls, precise
from stepsmith._goals.kernel.evidence.enclosures.conditions import is_positive
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.extended import Extended
from stepsmith._goals.kernel.evidence.enclosures.laurent import expansion
from stepsmith._goals.kernel.evidence.enclosures.polynomials import basis
from stepsmith._goals.kernel.evidence.enclosures.preparing import prepared
from stepsmith._goals.kernel.evidence.enclosures.slopes import slopes
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model
from stepsmith._goals.kernel.evidence.proof.boxes import Boxes
from stepsmith._goals.kernel.evidence.prover import Prover

P, Q, X = symbol("p0"), symbol("p1"), symbol("x")


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60):
        yield


def encloses(model, variables, at, value):
    """Whether a column's polynomial, evaluated exactly, is within its remainder of `value`."""
    units = [
        (mpmath.mpf(x) - v.coefficients[0, 0]) / v.coefficients[v.basis.linear[axis], 0]
        for axis, (x, v) in enumerate(zip(at, variables, strict=True))
    ]
    monomials = [mpmath.fprod(map(pow, units, map(int, p))) for p in model.basis.powers]
    tails = getattr(model, "tails", 0 * model.coefficients)
    return any(
        abs(mpmath.fdot([*heads.tolist(), *rest.tolist()], monomials * 2) - value) <= remainder
        for heads, rest, remainder in zip(
            model.coefficients.T, tails.T, model.remainder, strict=True
        )
    )


INNER = X * P * 0.7 + 0.11 - X / (P + 3)
SMOOTH = [op for op, row in OPERATORS.items() if row.in_formulas and row.arity == 1]
FORMULAS = {op: shifted(op, INNER) for op in SMOOTH} | {
    "hypot": call("hypot", INNER, P),
    "gammainc": call("gammainc", P * 3, INNER * 4),
    "gammaincc": call("gammaincc", P * 3, INNER * 20),
    "betainc": call("betainc", P * 3, P + 2, INNER),
    "**": INNER**-1.7,
    "inexact power": call("**", INNER, exact("0.4", 0.4)),
    "inexact constant": call("*", INNER, exact("pi", np.pi)),
    "general power": INNER**P,
    "whole power": (INNER - 2) ** 3,
    "atan2": call("atan2", INNER, P - 0.7),
    "abs": call("abs", INNER - 0.25),
    "sign": call("sign", P - 0.6) * INNER,
    "max": call("max", INNER, P * 0.4),
    "min": call("min", INNER, P * 0.4),
    "negative cube root": call("cbrt", -INNER),
}
KINKED = ("abs", "max", "min", "sign")
boxes = st.tuples(st.floats(0.4, 0.9), st.floats(0.4, 0.9), st.floats(-12, -0.7))
shares = st.tuples(*[st.sampled_from([0.0, 1.0]) | st.floats(0, 1)] * 2)


def on_box(box, share, order, thin=(), kind=lambda model: model):
    low = np.array(box[:2])[:, None]
    high = low + 10 ** box[2]
    variables = [kind(Model.between(basis(2, order, thin), low[i], high[i], i)) for i in range(2)]
    at = np.minimum(low + (high - low) * np.array(share)[:, None], high).ravel().tolist()
    return Enclosure(dict(zip((X, P), variables, strict=True))), variables, at


@pytest.mark.parametrize("name", FORMULAS)
@settings(max_examples=12)
@given(boxes, shares, st.sampled_from([(3,), (8,), (6, (1,)), (8, (), Extended.of)]))
def test_a_model_holds_the_exact_value_and_slope(name, box, share, manner):
    expr, (enclosure, variables, at) = FORMULAS[name], on_box(box, share, *manner)
    with precise(), np.errstate(all="ignore"):
        model, slope = enclosure.of(prepared(expr)), slopes(enclosure, [prepared(expr)], X)[0]
    if name in KINKED:
        assert np.isfinite(model.remainder + slope.remainder).all()
    elif box[2] < -2:
        assert model.remainder[0] < 1e-2 and slope.remainder[0] < 0.1
    if np.isfinite(model.remainder + slope.remainder).all():
        assert encloses(model, variables, at, exactly(expr, x=at[0], p0=at[1]))
        derivative = mpmath.diff(lambda x: exactly(expr, x=x, p0=at[1]), at[0])
        assert encloses(slope, variables, at, derivative)


@settings(max_examples=30)
@given(st.floats(0.4, 0.9), st.floats(0.4, 0.9), st.floats(-12, -5), shares)
def test_twice_the_precision_has_twice_the_digits(x, p, width, share):
    expr = call("log", call("sin", INNER) / call("exp", P) + call("sqrt", X)) * exact("pi", np.pi)
    enclosure, variables, at = on_box((x, p, width), share, 8, (), Extended.of)
    with precise(), np.errstate(all="ignore"):
        model = enclosure.of(expr)
    assert model.remainder[0] < 1e-28
    assert encloses(model, variables, at, exactly(expr, x=at[0], p0=at[1]))


@given(boxes, shares)
def test_a_tight_range_holds_every_value(box, share):
    enclosure, _, at = on_box(box, share, 8)
    expr = call("sin", INNER * 40)
    with precise(), np.errstate(all="ignore"):
        low, high = enclosure.of(expr).tight_range
    assert low[0] <= exactly(expr, x=at[0], p0=at[1]) <= high[0]


@pytest.mark.parametrize(("lift", "holds"), [(1e-4, True), (-1e-4, False)])
def test_a_value_is_shown_positive_only_where_its_condition_holds(lift, holds):
    gap = call("exp", X) * P - 1.0
    enclosure, *_ = on_box((0.45, 0.55, -1), (0, 0), 7)
    with precise(), np.errstate(all="ignore"):
        model = enclosure.of(call("abs", gap) * (X * P + 1) + lift)
        assert len(model.remainder) == 2 and is_positive(enclosure, model)[0] == holds


@pytest.mark.parametrize(
    ("expr", "power"),
    [
        (call("coth", X) - number(1) / X, 1),
        (X - call("sin", X), 3),
        ((call("exp", X) - 1) / X, 0),
        (call("cos", X) / call("tan", X), -1),
    ],
)
@settings(max_examples=10)
@given(share=st.sampled_from([-1.0, 1.0]) | st.floats(1e-9, 1))
def test_a_series_holds_the_function_up_to_its_reach(expr, power, share):
    with precise():
        found = expansion(expr, 0.0)
    x = share * found.reach
    ((ball,),) = in_balls([found.cofactor(X)], {"x": [x]})
    middle, radius = (mpmath.mpf(part.str(45, radius=False)) for part in (ball.mid(), ball.rad()))
    assert found.power == power and radius < 1e-15
    assert abs(exactly(expr, x=x) / mpmath.mpf(x) ** power - middle) <= radius


@pytest.mark.parametrize("op", ["sqrt", "log", "abs", "cbrt"])
def test_a_function_with_no_series_gets_none(op):
    with precise():
        assert expansion(call(op, X), 0.0) is None and expansion(call(op, X * X), 0.0) is None


def test_a_way_not_taken_may_be_undefined():
    expr = call("choose", X, number(2), call("log", X - 2), X * P)
    enclosure, variables, at = on_box((0.5, 0.5, -1), (0.3, 0.3), 4)
    with precise(), np.errstate(all="ignore"):
        assert encloses(slopes(enclosure, [expr], X)[0], variables, at, at[1])
        assert enclosure.of(expr).remainder[0] < 1e-15


@pytest.mark.parametrize("name", KINKED)
def test_a_box_across_a_kink_has_a_bound_that_shrinks_with_it(name):
    gap = P - 0.6
    expr = X * (call(name, gap, gap * -2) if OPERATORS[name].arity == 2 else call(name, gap))
    for exponent in (-2, -6):
        box = 0.5, 0.6 - 10**exponent / 2, exponent
        for share in ((0, 0), (1, 1), (0.3, 0.5), (0.9, 0.6)):
            enclosure, variables, at = on_box(box, share, 5)
            with precise(), np.errstate(all="ignore"):
                model = enclosure.of(prepared(expr))
            assert model.remainder[0] < (0.6 if name == "sign" else 10**exponent)
            assert encloses(model, variables, at, exactly(expr, x=at[0], p0=at[1]))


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
        assert not np.isfinite(Enclosure({X: variable}).of(call(op, X)).remainder).any()


@pytest.fixture(scope="module", params=["kepler", "lambert"])
def proved(request):
    case = {"kepler": kepler, "lambert": lambert}[request.param]()
    proof = proof_of(case.problem, case.program, case.sample, 20)
    assert proof.bound is not None and proof.bound <= case.problem.max_error
    return case, proof.bound


def errors_at(case, kernel, points):
    answers = evaluate(kernel, named(points))[None]
    return Truth(case.problem).errors(points, answers, answers)


def exact_error(case, kernel, point):
    inputs = {name: float(row[0]) for name, row in named(point).items()}
    answer = exactly(kernel, **inputs)
    root = mpmath.findroot(lambda x: exactly(case.problem.written[0], x=x, **inputs), answer)
    return abs(answer / root - 1)


@given(share=shares, width=st.floats(-6, -1.5))
def test_no_point_beats_a_proved_bound(proved, share, width):
    (case, bound), size = proved, len(proved[0].problem.domain)
    place = np.array(share[:size])[:, None]
    point = case.problem.domain.at(place)
    error = exact_error(case, case.kernel, point)
    assert error <= bound
    # A small box's own bound is far tighter, and so far easier to refute.
    low, high = case.problem.domain.at(np.maximum(place - 10**width, 0)), point
    with precise(), np.errstate(all="ignore"):
        prover = Prover(Truth(case.problem), case.program, case.program, case.sample)
        (local,) = prover.bounder.verdicts(Boxes.between(low, high)).bounds
    assert error <= local or local > case.problem.max_error


@pytest.mark.parametrize(("factor", "holds"), [(1.1, True), (0.99, False)])
def test_the_proof_is_sharp(proved, factor, holds):
    case, _ = proved
    points = case.problem.domain.searching_points(1, 100_000)
    tight = replace(case.problem, max_error=factor * errors_at(case, case.kernel, points).max())
    assert (proof_of(tight, case.program, case.sample, 20).bound is not None) == holds


def test_a_constant_damaged_until_a_small_patch_fails_is_caught():
    case = kepler()
    tape, points = Tape(case.kernel), case.problem.domain.typical_points(1, 200_000)

    def damaged(by):
        return tape.rebuilt(tape.constants * (1 + by * (np.arange(len(tape.constants)) == 0)))

    low, high = 0.0, 0.5
    for _ in range(60):
        middle = (low + high) / 2
        fails = case.sample.errors([damaged(middle)]).max() > 1.01 * case.problem.max_error
        low, high = (low, middle) if fails else (middle, high)
    errors = errors_at(case, damaged(high), points)
    assert (errors > case.problem.max_error).mean() < 0.01
    assert (
        proof_of(case.problem, case.program.computing([damaged(high)]), case.sample, 20).bound
        is None
    )


def test_a_spike_that_no_sample_sees_is_caught():
    case = kepler()
    distance = (P - 0.4321) ** 2 + (Q - 1.2345) ** 2
    spiked = case.kernel + number(1e-19) / (distance + 1e-14)
    points = case.problem.domain.typical_points(1, 200_000)
    errors = errors_at(case, spiked, points)
    assert errors.max() < case.problem.max_error
    proof = proof_of(case.problem, case.program.computing([spiked]), case.sample, 20)
    assert proof.bound is None
    assert proof.misses[:, 0] == pytest.approx([0.4321, 1.2345], abs=1e-5)


def test_another_root_is_not_proved():
    square = problem("x^2 - a", "1", a=(1, 4))
    sample, root = Truth(square).sample(), call("sqrt", P)
    assert proof_of(square, square.program([root]), sample, 5).bound is not None
    assert "start's" in proof_of(square, square.program([-root]), sample, 5).reason
    jumping = call("choose", P, number(3.9), -root, root)
    assert proof_of(square, square.program([jumping]), sample, 5).bound is None


def test_a_square_root_of_zero_on_a_face_is_no_obstacle():
    edge = problem("x - 1 - sqrt(a)", "1", a=(0, 1))
    assert (
        proof_of(edge, edge.program([call("sqrt", P) + 1]), Truth(edge).sample(), 5).bound
        is not None
    )


def test_a_kernel_in_pieces_is_proved():
    case = tuned(lambert().problem, "halley(split(ratio(plain, plain)))")
    assert "choose" in {node.op for node in Tape(case.kernel).nodes}
    assert proof_of(case.problem, case.program, case.sample, 10).bound is not None


def test_too_little_effort_proves_nothing():
    case = kepler()
    assert "proof_effort" in proof_of(case.problem, case.program, case.sample, 0.001).reason
