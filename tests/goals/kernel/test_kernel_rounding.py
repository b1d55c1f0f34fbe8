"""Proofs with rounding: no run beats a bound, and code that only rounding spoils has none."""

import ctypes.util
import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entries import c_compiler, space_of
from kernels import IN_MPMATH, exactly, problem, study, tuned, tuner
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.evidence import claims
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.evidence.enclosures.adjoints import sharpened
from stepsmith._goals.kernel.evidence.enclosures.balls import precise
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Meter
from stepsmith._goals.kernel.evidence.enclosures.machine import Code, assumed_ulps
from stepsmith._goals.kernel.evidence.enclosures.polynomials import basis
from stepsmith._goals.kernel.evidence.enclosures.rounding import RoundedEnclosure
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model
from stepsmith._goals.kernel.evidence.enclosures.vanishing import Side
from stepsmith._goals.kernel.evidence.proof import exhaustive
from stepsmith._goals.kernel.evidence.prover import prove
from stepsmith._goals.kernel.evidence.proving import Proving
from stepsmith._goals.kernel.evidence.selection import Finalist, Selection
from stepsmith._goals.kernel.tuning.tuner import Kernel
from stepsmith._program.precision import FLOAT32, FLOAT64
from test_kernel_reach import KINDS, case_of

needs_compiler = pytest.mark.skipif(not c_compiler(), reason="no C compiler")
P = symbol("p0")


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(90), precise(), np.errstate(all="ignore"):
        yield


def bounds_on(program, low, high, side=None):
    """The running bound and the sharpened one. Beside a zero, they are relative."""
    code, ends = Code.of(program), (np.array([low]), np.array([high]))
    inputs = {P: Model.between(basis(1, 6), *ends, 0)}
    run = RoundedEnclosure(inputs, {P: ends}, Meter(), code.beside(side) if side else code)
    (value,) = program.values
    errors = run.errors[value], sharpened(run, value)
    return [float(run.bound(value, each, bool(side)).max()) for each in errors]


def worst_rounding(program, points, relative=False):
    points = program.precision.nearest(points)
    found = zip(points.tolist(), program(points[None])[0].tolist(), strict=True)
    pairs = [(answer, exactly(program.values[0], p0=p)) for p, answer in found]
    least = program.precision.smallest
    errors = [abs(a - b) / (max(abs(b), least) if relative else 1) for a, b in pairs]
    return max(math.inf if mpmath.isnan(each) else each for each in errors)


def programs(unary, leaves):
    def larger(parts):
        binary = st.builds(call, st.sampled_from([*"++--**/", "max"]), parts, parts)
        return binary | st.builds(call, st.sampled_from(unary), parts)

    return st.builds(
        lambda tree, other, real: Program(("a",), ("x",), (call("*", tree, other),)).rounded_to(
            real
        ),
        st.recursive(leaves, larger, max_leaves=9),
        st.recursive(leaves, larger, max_leaves=3),
        st.sampled_from([FLOAT32, FLOAT64]),
    )


LEAVES = st.just(P) | st.just(P * 0.7) | st.sampled_from([0.1, 1, -3.3, 1e4, 2e-5]).map(number)


@settings(max_examples=150)
@given(
    programs(["neg", "abs", "sqrt", "exp", "log", "sin", "tanh", "cbrt"], LEAVES),
    st.sampled_from([0.0078125, 0.375, 1.0, 5.5]),
    st.sampled_from([2.0**-14, 2.0**-5]),
)
def test_no_run_beats_the_bound_on_its_rounding(program, low, width):
    running, sharp = bounds_on(program, low, low * (1 + width))
    assert sharp <= running
    if sharp < math.inf:
        assert worst_rounding(program, low * (1 + np.linspace(0, width, 25))) <= sharp


@settings(max_examples=150)
@given(programs(["neg", "abs", "sqrt", "sin", "expm1"], LEAVES), st.sampled_from([2.0**-20, 0.125]))
def test_beside_a_zero_no_run_beats_the_relative_bound(program, high):
    side = Side(P, 0.0, 1)
    if side.factored([Code.of(program).parts[program.values[0]].cofactor], {})[0].has_pole:
        return
    running, sharp = bounds_on(program, 0.0, high, side)
    assert sharp <= running
    if sharp < math.inf:
        least = program.precision.smallest
        points = np.hstack([0, np.geomspace(least / 1e6, high, 30), least * np.array([0.3, 1.7])])
        with mpmath.workdps(700):
            assert worst_rounding(program, points, relative=True) <= sharp


def test_the_bound_sees_that_a_step_mends_its_start():
    x = P * 0.3 + 0.7
    for _ in range(4):
        x = x - ((x * x + x * 100) - (x * 100 + P)) / (x * 2)
    program = Program(("a",), ("x",), (x,)).rounded_to(FLOAT64)
    running, sharp = bounds_on(program, 1.0, 1.001)
    measured = worst_rounding(program, np.linspace(1, 1.001, 200))
    assert measured <= sharp < 10 * measured < running / 1e4


@needs_compiler
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_is_proved_with_rounding_and_no_build_beats_that(kind):
    case, guide, _ = case_of(kind)
    proof = prove(Truth(case.problem), case.program, guide, case.sample, 10, rounds=True)
    assert proof.with_rounding is not None, proof.reason
    assert proof.bound <= proof.with_rounding <= case.problem.max_error
    for flags in exhaustive.BUILDS:
        answers = Compiled(case.program, flags)(case.sample.points)
        assert case.sample.worst(answers).max() <= proof.with_rounding


def plus(*terms):
    return call("+", *terms)


def times(a, b):
    return call("*", a, number(b))


BLURRED = call("-", plus(P, number(1e4)), number(1e4))  # P, to within 1e-12
# Each is P in exact arithmetic, or is so wherever it counts.
SPOILED = {
    "cancellation": (call("-", plus(P, number(1e9)), number(1e9)), 0.5),
    "underflow": (times(times(P, 2.0**-60), 2.0**60), 0),
    "overflow": (times(times(times(P, 2.0**1023), 4), 2.0**-1025), 0.5),
    "a jump that moves": (call("choose", BLURRED, number(0.7 + 1e-13), P + 1, P), 0.5),
    "a root of a negative": (
        plus(P, times(call("sqrt", number(0.7 + 1e-13) - BLURRED), 1e-9)),
        0.5,
    ),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_code_that_only_rounding_spoils_is_proved_only_without_it(fault):
    value, low = SPOILED[fault]
    line = problem("x = a", "a", a=(low, 0.7))
    truth, program = Truth(line), line.program([value])
    sample = truth.sample()
    points = np.array([[low + 1e-307, 0.6, 0.7]])
    assert not np.allclose(program(points), points, line.max_error, 0)
    assert prove(truth, program, program, sample, 5, rounds=True).with_rounding is None
    assert prove(truth, *[line.program([P])] * 2, sample, 5, rounds=True).with_rounding


def test_a_table_in_float32_is_proved_across_its_cells():
    goal = {"precision": "float32", "max_error": 1e-5, "error": "absolute"}
    space = space_of(study("x - e*sin(x) = M", "M", goal, e=(0, 0.6), M=(-9, 9)))
    program = space.tuner.tune(Form("table", ("plain",), folds=True)).program
    proof = Proving(space.truth, space.sample_of_roots, 20).proof(program)
    assert not proof.is_exhaustive and proof.with_rounding, proof.reason
    assert space.sample_of_roots.errors(program.values).max() <= proof.with_rounding


@needs_compiler
@pytest.mark.parametrize("ends", [(1, 2), (-2, -1)])
def test_trying_every_input_proves_what_no_running_bound_does(ends):
    space = space_of(study("x = a", "a", {"precision": "float32", "max_error": 1e-6}, a=ends))
    # The two sums round alike, so their difference is zero, which a running bound cannot see.
    nothing = call("-", plus(P, number(2.0**14)), plus(number(2.0**14), P))

    def proof(value):
        return Proving(space.truth, space.sample_of_roots, 20).proof(space.problem.program([value]))

    found = proof(plus(P, nothing))
    assert found.is_exhaustive and found.with_rounding < 1e-7
    reference = replace(space.problem.program([P]), precision=FLOAT64)
    for wrong in (ends[0], 0.5 * sum(ends) + 2.0**-23, ends[1]):
        miss = call("abs", call("-", P, number(wrong)))
        damaged = space.problem.program([call("choose", miss, number(0), P, times(P, 1.001))])
        error = exhaustive.worst_error(space.problem, damaged, reference, 0)
        assert error == pytest.approx(1e-3, rel=1e-3)


def test_a_kernel_with_rounding_proved_is_preferred():
    given = problem("i0(x) = a", "2", 1e-6, a=(2, 3))
    table = tuned(given, "table(plain, plain)")
    (value,) = table.program.values
    calling = given.program([plus(value, times(call("i0", P), 1e-12))])
    dearer = given.program(
        [plus(value, times(call("erf", call("asinh", call("asinh", P))), 1e-12))]
    )
    selection = Selection(tuner(given), 10)
    assert "`i0`" in selection.proving.proof(calling).reason
    ranked = [Finalist(Form().tree, Kernel(each, 0, "")) for each in (calling, dearer)]
    assert calling.cost < dearer.cost
    chosen = selection.choose(ranked)
    assert chosen.built.program != calling and chosen.proof.with_rounding


CALLS = [op for op, row in OPERATORS.items() if row.in_formulas and assumed_ulps(op)]


def test_nothing_is_assumed_of_the_special_functions_that_an_export_carries():
    assert {"exp", "erfc", "gamma"} <= set(CALLS)
    assert not {"gammaln", "digamma", "betainc", "gammainc", "i0"} & set(CALLS)


@pytest.mark.parametrize("op", CALLS)
@pytest.mark.parametrize(("kind", "ending"), [(np.float64, ""), (np.float32, "f")])
def test_this_machines_library_is_as_good_as_assumed(op, kind, ending):
    row, real = OPERATORS[op], np.ctypeslib.as_ctypes_type(kind)
    function = ctypes.CDLL(ctypes.util.find_library("m"))[row.written.get("c", op) + ending]
    function.restype, function.argtypes = real, [real] * row.arity
    high = 1 if op in ("asin", "acos", "atanh") else 6
    points = np.random.RandomState(0).uniform(op == "acosh", high, (150, row.arity)).astype(kind)
    for point in points.tolist():
        true = (IN_MPMATH.get(op) or getattr(mpmath, op))(*map(mpmath.mpf, point))
        ulp = float(np.spacing(kind(abs(true))))
        assert abs(function(*point) - true) <= assumed_ulps(op) * ulp


def test_the_headline_gives_the_strongest_claim():
    proof = {"reason": "why", "rounding": None, "assumed_ulps": {}, "continuous": True}
    kernel = {"proved_error": 1e-7, "proved_error_with_rounding": None, "proof": proof}
    kernel |= {"measured_in": "C", "measured_error": 1e-8, "measured_points": 9}
    judgement = {"kernel": kernel, "problem": {"error": "relative", "max_error": 1e-6, "valid": []}}
    assert claims.headline(kernel) == "error <= 1e-07, but for rounding"
    assert "in exact arithmetic" in claims.error_sentences(judgement)[0]
    kernel["proved_error_with_rounding"] = 2.001e-7
    proof |= {"rounding": claims.RUNNING_BOUND, "assumed_ulps": {"sin": 2}}
    assert claims.headline(kernel) == "error <= 2.01e-07, with rounding"
    assert "sin within 2 ulps" in claims.error_sentences(judgement)[0]
    proof["rounding"] = claims.EVERY_INPUT
    assert "as the study built it" in claims.error_sentences(judgement)[0]
