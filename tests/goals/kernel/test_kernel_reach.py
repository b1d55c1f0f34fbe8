"""Proofs of each kind of kernel: no point exceeds the bound, and a damaged kernel has none."""

import itertools
import math
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest

import stepsmith
from kernels import exactly, problem, proof_of, tuned
from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import call, number, replaced, symbol, walk
from stepsmith._goals.kernel.algorithm.program import named
from stepsmith._goals.kernel.algorithm.reading import problem_of
from stepsmith._goals.kernel.algorithm.roots.sample import Sample
from stepsmith._goals.kernel.algorithm.roots.truth import Truth
from stepsmith._goals.kernel.evidence.prover import prove
from stepsmith._goals.kernel.evidence.selection import Selection
from stepsmith._goals.kernel.tuning.tuner import Tuner

P, Q = symbol("p0"), symbol("p1")
TABLE, KEPLER = "fold(table(plain, plain))", "x - e*sin(x) = M"


def stated(equations, parameters, max_error, error="absolute", outputs=None, **more):
    ranges = {name: {"uniform": list(ends)} for name, ends in parameters.items()}
    given = {"equations": equations, "parameters": ranges, **more}
    goal = {"kind": "kernel", "max_error": max_error, "error": error}
    goal |= {"outputs": outputs} if outputs else {}
    return problem_of(stepsmith.load_study({"task": "root", "problems": [given], "goal": goal}))


def lens():
    equations = ["x*(1 + (x^2 + y^2)/9) + y/50 = u", "y*(1 + (x^2 + y^2)/9) = v"]
    ranges = {"u": (0.1, 0.8), "v": (-0.3, 0.5)}
    return stated(equations, ranges, 1e-5, unknowns=["x", "y"], starts=[["u", "v"]])


def orbit(outputs):
    ranges = {"e": (0.1, 0.5), "M": (0.2, 2)}
    return stated([KEPLER], ranges, 1e-5, outputs=outputs, starts=[["M"]])


# Each kind's problem and form, and whether its root can be shown continuous.
KINDS = {
    "table": (lambda: problem(KEPLER, "M", 1e-5, e=(0, 0.7), M=(0.1, 3)), TABLE, True),
    "period and mirror": (lambda: problem(KEPLER, "M", 1e-6, False, e=0.5, M=(-9, 9)), TABLE, True),
    "logarithm": (
        lambda: problem("log(x) + x = 9*a", "exp(9*a)/3", 1e-6, a=(-3, 0)),
        "power_table(plain, plain)",
        True,
    ),
    "system": (lens, TABLE, True),
    "outputs and root": (lambda: orbit({"x": "x", "s": "sin(x)"}), TABLE, True),
    "outputs alone": (lambda: orbit({"c": "cos(x)", "rate": "diff(x, M)"}), TABLE, True),
    "kink": (
        lambda: problem("x - a = 3*max(0, b - exp(x))", "a", 1e-6, False, a=(0, 1), b=(1, 3)),
        "newton(poly(plain, plain))",
        True,
    ),
    "seam": (
        lambda: problem("where(x < 1, x^2, 2*x - 1.000001) = a", "1", 1e-5, a=(0.5, 2)),
        TABLE,
        False,
    ),
    "double root": (lambda: problem("x^2*(2 - x) = a", "a", 1e-5, False, a=(0, 1)), TABLE, False),
    "triple root": (
        lambda: problem("2*x + sin(2*x) = pi*sin(a)", "a", 1e-7, False, a=(0, math.pi / 2)),
        TABLE,
        False,
    ),
    "pitchfork": (lambda: problem("x = tanh(x/a)", "1", 1e-6, False, a=(0.9, 1)), TABLE, False),
    "zero": (lambda: problem(KEPLER, "M", 1e-5, e=(0, 0.6), M=(-1, 2)), TABLE, True),
    "zero at one": (lambda: problem("x*exp(x) = log(a)", "0", 1e-6, a=(1, 3)), TABLE, True),
    "square root's zero": (lambda: problem("x*sin(x) = a", "sqrt(a)", 1e-6, a=(0, 1)), TABLE, True),
    "0/0": (lambda: problem("coth(x) - 1/x = a", "3*a", 1e-6, a=(0, 0.7)), TABLE, True),
    "cancelling": (
        lambda: problem("1 - cos(x) = a", "sqrt(2*a)", 1e-9, a=(1e-9, 1e-8)),
        TABLE,
        True,
    ),
}


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(90):
        yield


@cache
def case_of(kind):
    """The case, a guide to its roots, and its proof."""
    make, form, _ = KINDS[kind]
    case = tuned(make(), form)
    truth = Truth(case.problem)
    guide = Selection(Tuner(truth, case.sample), 0).proving.guide(case.program)
    return case, guide, prove(truth, case.program, guide, case.sample, 10)


def true_error(case, point, estimates):
    given, inputs = case.problem, named(map(float, point))

    def at(roots, values):
        known = inputs | {x.name: value for x, value in zip(given.unknowns, values, strict=True)}
        return [exactly(root, **known) for root in roots]

    answers = [exactly(value, **inputs) for value in case.program.values]
    if given.relative and not estimates.any():
        return 0 if not any(answers) else math.inf
    roots = estimates.tolist()
    if len(roots) > 1:
        roots = mpmath.findroot(lambda *x: at(given.written, x), roots)
    elif at(given.written, roots)[0]:
        reach = given.max_error / 20 * (abs(roots[0]) if given.relative else 1)
        low, high = mpmath.mpf(roots[0]) - reach, mpmath.mpf(roots[0]) + reach
        low = max(low, 0) if roots[0] >= 0 else low
        below = mpmath.sign(at(given.written, [low])[0])
        assert below != mpmath.sign(at(given.written, [high])[0])
        for _ in range(30):
            middle = (low + high) / 2
            is_below = mpmath.sign(at(given.written, [middle])[0]) == below
            low, high = (middle, high) if is_below else (low, middle)
        roots = [low]
    pairs = zip(answers, at(given.formulas, roots), strict=True)
    return max(abs(a - b) / (abs(b) if given.relative else 1) for a, b in pairs)


@pytest.mark.parametrize("kind", KINDS)
def test_no_point_beats_the_bound(kind):
    case, _, proof = case_of(kind)
    assert proof.bound is not None, proof.reason
    assert proof.bound <= case.problem.max_error and proof.is_continuous == KINDS[kind][2]
    worst = np.argsort(case.sample.errors(case.program.values))[-8:]
    # A sample begins with the centre and the corners, and crowds towards the faces.
    for column in (*worst, *range(16)):
        point, roots = case.sample.points[:, column], case.sample.roots[:, column]
        assert true_error(case, point, roots) <= proof.bound


def patched(kind, errors, axis, low, high, output=-1):
    """The proof of the kernel with so many errors added, between these values of one parameter."""
    case = case_of(kind)[0]
    values, p = list(case.program.values), symbol(f"p{axis}")
    size = errors * case.problem.max_error
    wrong = values[output] * (1 + size) if case.problem.relative else values[output] + size
    inside = call("choose", p, number(high), values[output], wrong)
    values[output] = call("choose", p, number(low), inside, values[output])
    program, guide = case.program.computing(values), case_of(kind)[1]
    guide = program if case.problem.formulas == case.problem.unknowns else guide
    return prove(Truth(case.problem), program, guide, case.sample, 10)


PATCHES = {
    "period and mirror": (0, -8.0001, -8),
    "logarithm": (0, -2.0001, -2),
    "system": (1, 0.4, 0.400001),
    "outputs and root": (0, 0.4, 0.400001),
    "outputs alone": (1, 1.9, 1.900001),
    "kink": (0, 0.7, 0.700001),
    "seam": (0, 0.9999995, 0.9999996),
    "double root": (0, -1, 1e-13),
    "triple root": (0, math.pi / 2 - 1e-14, 2),
    "pitchfork": (0, 1 - 1e-13, 2),
    "zero": (1, 0, 1e-12),
    "zero at one": (0, 0, 1 + 1e-14),
    "square root's zero": (0, 0, 1e-30),
    "0/0": (0, 0, 1e-30),
    "cancelling": (0, 2e-9, 2.00001e-9),
}


@pytest.mark.parametrize("kind", PATCHES)
def test_a_kernel_damaged_in_a_small_patch_is_not_proved(kind):
    assert patched(kind, 2.1, *PATCHES[kind]).bound is None
    assert patched(kind, 0.01, *PATCHES[kind]).bound is not None


@pytest.mark.parametrize("kind", ["table", "system", "logarithm", "zero", "double root"])
@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_one_damaged_entry_of_a_table_is_caught(kind, share):
    case = case_of(kind)[0]
    table = case.program.tables[0]
    rows = lookups.rows_of(table).copy()
    rows[round(share * (len(rows) - 1)), 0] += 40 * case.problem.max_error
    program = case.program.computing(replaced(case.program.values, {table: lookups.table(rows)}))
    assert proof_of(case.problem, program, case.sample).bound is None


def test_a_table_read_past_its_end_is_not_proved():
    case = case_of("cancelling")[0]
    cell = next(node for node in walk(case.program.values) if node.op == "cell")
    fewer = call("cell", *cell.args[:3], lookups.whole(int(cell.args[3].value) - 1), *cell.args[4:])
    program = case.program.computing(replaced(case.program.values, {cell: fewer}))
    assert proof_of(case.problem, program, case.sample).bound is None


def test_a_kernel_that_misses_a_zero_is_not_proved():
    line = problem("x = a", "a", a=(0, 1))
    assert proof_of(line, line.program([P])).bound is not None
    assert proof_of(line, line.program([P + 1e-200])).bound is None


def test_a_kink_in_the_wrong_place_is_not_proved():
    bent = problem("x = abs(a - b^2)", "1", 1e-6, False, a=(0, 1), b=(0, 1))
    gap = P - Q * Q
    for shift, holds in ((2e-7, True), (2e-6, False)):
        kernel = call("choose", gap, number(shift), gap, -gap)
        assert (proof_of(bent, bent.program([kernel])).bound is not None) == holds


def test_the_other_side_of_a_double_root_is_not_proved():
    square = problem("x^2 = a", "1", 1e-6, False, a=(0, 1))
    root = call("sqrt", P)
    assert proof_of(square, square.program([root])).bound is not None
    assert (
        proof_of(square, square.program([call("choose", P, number(1e-9), root, -root)])).bound
        is None
    )


def test_a_far_root_in_the_layer_at_a_face_is_not_proved():
    waves = problem("sin(x) = a", "0", 1e-6, False, a=(0.1, 0.5))
    root = call("asin", P)
    turned = call("choose", P, number(0.1 + 1e-9), root, root + 2 * math.pi)
    assert proof_of(waves, waves.program([root])).bound is not None
    assert proof_of(waves, waves.program([turned])).bound is None


def test_a_far_root_beyond_a_seam_is_not_proved():
    overlap = problem("where(x < 1, x, x - 0.5) = a", "a", a=(0.6, 0.9))
    assert proof_of(overlap, overlap.program([P])).bound is not None
    for kernel in (P + 0.5, call("choose", P, number(0.88), P + 0.5, P)):
        assert proof_of(overlap, overlap.program([kernel])).bound is None


def test_another_root_of_a_system_is_not_proved():
    pair = stated(["x^2 = a", "y = x"], {"a": (1, 2)}, 1e-8, unknowns=["x", "y"], starts=[[1, 1]])
    root = call("sqrt", P)
    for kernel, holds in (
        (root, True),
        (-root, False),
        (call("choose", P, number(1.9), -root, root), False),
    ):
        assert (proof_of(pair, pair.program([kernel, kernel])).bound is not None) == holds


def test_a_root_that_leaves_its_bracket_is_not_proved():
    inside = stated(["x = a"], {"a": (0, 1)}, 1e-6, bracket=[0, 1])
    sample, program = Truth(inside).sample(), inside.program([P])
    assert proof_of(inside, program, sample).bound is not None
    assert (
        proof_of(replace(inside, bracket=(number(0), number(0.999))), program, sample).bound is None
    )


def test_only_what_is_valid_is_proved():
    part = stated(
        ["x^2 = a - b"], {"a": (0, 1), "b": (0, 1)}, 1e-8, valid=["a - b >= 0.1"], starts=[[1]]
    )
    root = call("sqrt", P - Q)
    assert proof_of(part, part.program([root])).bound is not None
    assert proof_of(part, part.program([call("max", root, number(0.31623))])).bound is None


def test_a_part_that_valid_cuts_off_cannot_take_another_branch():
    parts = stated(["sin(x) = a"], {"a": (-0.5, 0.9)}, 1e-8, valid=["a^2 >= 0.01"], starts=[[0]])
    kernel = call("asin", P) + call("choose", P, number(0), number(0), number(2 * math.pi))
    assert "do not touch" in proof_of(parts, parts.program([kernel])).reason


def test_with_many_parameters_a_proof_gives_up_early():
    names = [f"a{index}" for index in range(12)]
    product = "*".join(f"exp(sin({name}))" for name in names)
    wide = problem(f"x = {product}", "1", **dict.fromkeys(names, (0, 1)))
    factors = (call("exp", call("sin", p)) for p in wide.domain.parameters)
    *_, kernel = itertools.accumulate(factors, lambda a, b: a * b)
    proof = proof_of(wide, wide.program([kernel]), effort=60)
    assert "proof_effort" in proof.reason and proof.effort < 6


def test_code_with_a_pole_at_a_zero_is_not_proved():
    equation = problem("x*tanh(a) = a^2", "a", a=(0, 0.5))
    sample = Truth(problem("x*tanh(a) = a^2", "a", a=(0.1, 0.5))).sample()
    # At zero the code gives 0*inf, though its limit is right.
    assert proof_of(equation, equation.program([P * P * call("coth", P)]), sample).bound is None


def test_a_kernel_that_changes_branch_at_a_zero_is_not_proved():
    crossing = problem("x*(x - a)*(x + a) = 0", "a", a=(-1, 2))
    points = crossing.domain.searching_points(0, 100)
    sample = Sample(points, points, points, 0 * points, crossing.scale(points))
    assert proof_of(crossing, crossing.program([P]), sample).bound is not None
    assert "start's" in proof_of(crossing, crossing.program([call("abs", P)]), sample).reason
