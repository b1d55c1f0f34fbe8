"""Every row of the operator table, and the manual's example of one, through all that reads it."""

import runpy

import mpmath
import numpy as np
import pytest

import stepsmith
from entries import c_compiler
from example_operator import EXAMPLE
from exported import module
from kernels import GRAMMAR, IN_MPMATH, exactly, in_numpy, problem, proof_of, tuned, tuner
from special_functions import SHIFTS
from stepsmith._expressions.nodes import substitute
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.evidence import compiled
from stepsmith._goals.kernel.evidence.enclosures import incomplete
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls

OPS = [*(op for op, row in OPERATORS.items() if row.in_formulas), *EXAMPLE]
POINTS = [0.4, 0.53, 0.6]


@pytest.fixture(scope="module", autouse=True)
def with_the_example():
    with pytest.MonkeyPatch.context() as patch, mpmath.workdps(50):
        patch.setitem(OPERATORS, "sech", EXAMPLE["sech"])
        yield


def arguments(op, first, second):
    """A proof takes the unknown as the last argument of an incomplete function."""
    arity = OPERATORS[op].arity
    return [*[second] * (arity - 1), first] if op in incomplete.OPS else [first, second][:arity]


def applied(op, first, second):
    row = OPERATORS[op]
    if row.precedence:
        return f"(-{first})" if op == "neg" else f"({first} {op} {second})"
    first = f"{first} + {SHIFTS[op]}" if op in SHIFTS else first
    return f"{op}({', '.join(arguments(op, first, second))})"


def equation(op, x="x"):
    return f"{x} + {applied(op, x, '(a + 0.5)')}/16 - a"


def true_root(op, a):
    function, shift = IN_MPMATH.get(op) or getattr(mpmath, op), SHIFTS.get(op, 0)
    second = mpmath.mpf(a) + 0.5
    return mpmath.findroot(lambda x: x + function(*arguments(op, x + shift, second)) / 16 - a, a)


@pytest.fixture(scope="module")
def by_a_solver(tmp_path_factory):
    """One study, whose system has an equation for each operator."""
    system = {
        "equations": [equation(op, f"x{index}") for index, op in enumerate(OPS, 1)],
        "parameters": {"a": {"uniform": [0.4, 0.6]}},
        "starts": {"fill": 0.5},
    }
    settings = {
        "goal": {"kind": "solver", "effort": 0.02},
        "instances": {"tune": 8, "select": 4, "test": 4},
        "search": {"method": "random", "initial": 8, "iterations": 0},
    }
    study = stepsmith.load_study({"task": "root", "problems": [system], **settings})
    folder = tmp_path_factory.mktemp("solver")
    stepsmith.search(study).export(folder)
    instance = study.runs()[0].instance
    result = runpy.run_path(str(folder / "solver.py"))["solve"](
        lambda x, a: instance.signals(x, ("g",))["g"], [0.5] * len(OPS), instance.parameters
    )
    assert result.success
    return instance.parameters["a"], dict(zip(OPS, result.x, strict=True))


def proved(given, form):
    """As in a study, a kernel that the prover refutes is fitted again, with those points too."""
    _, sample, program = tuned(given, form)
    if (proof := proof_of(given, program, sample, 5)).misses.size:
        missed = Truth(given).beside(sample, proof.misses)
        program = (
            tuner(given).tune(Form.of(GRAMMAR.read(form)), given.max_error / 4, missed).program
        )
        proof = proof_of(given, program, sample, 5)
    return proof.bound, program


def check_kernel(op):
    given = problem(equation(op), "a", 1e-7, a=(0.4, 0.6))
    bound, found = proved(given, "newton(poly(plain, plain))")
    points = np.array([POINTS])
    for a, answer in zip(POINTS, found(points)[0], strict=True):
        assert abs(answer / true_root(op, a) - 1) <= bound
    # Tuning may have replaced the operator, so Arb and the printer get the equation itself too.
    x = given.unknowns[0].name
    expected = [exactly(given.written[0], **{x: a}, p0=a) for a in POINTS]
    (balls,) = in_balls(given.equations, {x: POINTS, "p0": POINTS})
    for ball, value in zip(balls, expected, strict=True):
        assert abs(mpmath.mpf(ball.mid().str(45, radius=False)) - value) < 1e-35
    program = given.program(substitute(given.residuals, {x: given.domain.parameters[0]}))
    close = pytest.approx([*map(float, expected)], abs=1e-15)
    assert program.cost and in_numpy(program)(POINTS) == close
    if c_compiler():
        assert compiled.Compiled(program)(points)[0] == close


def check_rule(op):
    one = {"equations": [equation(op)], "parameters": {"a": 0.5}, "starts": [[0.5]]}
    study = stepsmith.load_study({"task": "root", "problems": [one], "steps": 6})
    assert stepsmith.tune(study, "c*f/df").score < 1e-10
    # And in the rule itself, as it is exported.
    text = f"-({equation(op).replace('(a +', '(0.5 +').removesuffix('a')}0.5)"
    if not OPERATORS[op].in_rules:
        with pytest.raises(stepsmith.StudyError, match=f"may hold {op}, but a rule may not"):
            module(text)
        return
    rule = module(text)
    ended = rule.minimize(lambda x: 0.0, [0.5], jac=np.ones_like, maxiter=25)
    assert ended.x == pytest.approx(float(true_root(op, 0.5)), abs=1e-12)


@pytest.mark.xdist_group("operators")
@pytest.mark.parametrize("op", OPS)
def test_an_operator_in_every_goal(op, by_a_solver):
    check_kernel(op)
    check_rule(op)
    a, roots = by_a_solver
    assert roots[op] == pytest.approx(float(true_root(op, a)), abs=1e-8)
