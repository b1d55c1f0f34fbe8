"""What is proved is the equation as it is written, and no more is claimed than holds."""

import re

import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from entries import space_of
from kernels import exactly, problem, proof_of, study, tuned
from stepsmith import StudyError
from stepsmith._expressions.nodes import call, symbol
from stepsmith._goals.kernel.algorithm.roots.truth import Truth

P = symbol("p0")
FOLDED = "x + x^3 - a*(1 - cos(theta))/theta^2"


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def as_written(text, **values):
    """By Python's own parser, with each number read by mpmath."""
    source = re.sub(r"(?<![\w.])[\d.]+(e[-+]?\d+)?", r'mpf("\g<0>")', text.replace("^", "**"))
    return eval(source, vars(mpmath) | values)


def test_constants_that_cancel_give_the_true_root():
    case = tuned(problem(FOLDED, "0.5", a=(1, 2), theta=1e-6), "ratio(plain, plain)")
    assert case.program(np.array([[2.0]])) == pytest.approx(0.682327803828, rel=1e-8)
    assert proof_of(case.problem, case.program, case.sample, 5).bound is not None


def test_a_kernel_for_the_folded_equation_is_not_proved():
    factor = (1 - np.cos(1e-6)) / 1e-12
    wrong = tuned(problem(f"x + x^3 - a*{factor}", "0.5", a=(1, 2)), "ratio(plain, plain)")
    true = problem(FOLDED, "0.5", a=(1, 2), theta=1e-6)
    assert proof_of(true, wrong.program, wrong.sample, 5).bound is None


# Each is of order 1, but far from what doubles make of it. t is a fixed parameter.
CONSTANTS = [
    "(1 - cos(t))/t^2",
    "(exp(t) - 1 - t)/t^2",
    "(sqrt(1 + t^2) - 1)/t^2",
    "((1 + t^2) - 1)/t^2",
    "(1 + 1e15*sin(pi))",
    "(1 + 1e15*(0.1 + 0.2 - 0.3))",
    "(1 + 1e15*(pi - 3.14159265358979323846))",
    "(1 + 1e15*(log10(1000*t/t) - 3))",
    "(1 + 1e15*(8^(1/3) - 2))",
    "(9007199254740993 - 9007199254740992 + 0.5)",
]
SHAPES = ["x + x^3 - a*{}", "x^2.1 + {}*x - a", "x*exp(x) - a - {}", "(x + a)^(2/3) + x - 4*a - {}"]


@settings(max_examples=14)
@given(
    st.sampled_from(SHAPES),
    st.sampled_from(CONSTANTS),
    st.sampled_from(["1e-6", "3e-7", "pi/1e6", "0.1^5"]),
    st.lists(st.floats(1, 2), min_size=4, max_size=4),
)
@example(SHAPES[0], "(1 + 1e15*cos(t))", "pi/2", [])
@example(SHAPES[2], "t", "(1 - cos(1e-6))/1e-12", [])
def test_no_point_beats_a_bound_on_the_text_as_written(shape, constant, fixed, points):
    text = shape.format(constant)
    case = tuned(problem(text, "1", a=(1, 2), t=fixed), "ratio(plain, plain)")
    bound = proof_of(case.problem, case.program, case.sample, 5).bound
    assert bound is not None
    worst = case.sample.points[0, case.sample.errors([case.kernel]).argmax()]
    for a in map(mpmath.mpf, (worst, 1, 2, *points)):
        answer = exactly(case.kernel, p0=a)
        root = mpmath.findroot(
            lambda x, a=a: as_written(text, x=x, a=a, t=as_written(fixed)), answer
        )
        assert abs(answer / root - 1) <= bound


def test_a_constant_that_only_rounding_defines_is_refused():
    with pytest.raises(StudyError, match=r"equations.*undefined"):
        space_of(study("x - a - 1e-20/sin(pi)", a=[1, 2])).check()


@pytest.mark.parametrize(("place", "is_continuous"), [(1.5, False), (3, True)])
def test_a_root_that_jumps_is_not_called_continuous(place, is_continuous):
    stepped = problem(f"x - sqrt(a) - 1e-10*sign(a - {place})", "1", a=(1, 2))
    proof = proof_of(stepped, stepped.program([call("sqrt", P)]), Truth(stepped).sample(), 5)
    assert proof.bound is not None and proof.is_continuous == is_continuous
