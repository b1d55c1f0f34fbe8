"""NumPy and native code, held to the plain loop on every kind of problem, metric and rule."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

import plain_loop
import stepsmith
from helpers import ROOT, seeds, trees
from stepsmith._expressions.operators import GRAMMAR_OPERATORS, OPERATORS
from stepsmith._expressions.printer import to_text
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.native import signals
from stepsmith._goals.rule.tuning.backends.native.scorer import NativeScorer
from stepsmith._goals.rule.tuning.backends.scoring import (
    INFEASIBLE,
    graded_scores,
    run_values,
    score,
)
from stepsmith._settings.metrics import AGGREGATES

METRICS = ("gradient_l1", "gradient_l2", "gradient_max", "steps_to_tolerance", "objective")
# Without sign, whose jump turns a last digit into a whole step.
SMOOTH = tuple(op for op in GRAMMAR_OPERATORS if op != "sign")
RICH = Grammar(3, SMOOTH, ("x", "g", "c", "dx", "dg", "k", "f", "h", "ck"))
FORMS = (
    "c*g",
    "c*g/(1 + h*h) + c*dx + c*0.01*f*g",
    "ck*g + ck*dx",
    "by_step(c, c)*g + c*dx",  # fewer values than steps, so later passes are damped
    "c*average(0.3, g)/(sqrt(average(c*c, g*g)) + 1)",
    "c*g*dot(dx, dg)/dot(dg, dg) + c*g/norm(g)",
)
RANDOM = {"starts": {"uniform": [0.5, 1.5]}, "parameters": {"a": {"uniform": [0.5, 1]}}}
NORMAL = {"normal": [0, 1]}


def problems(folder):
    rng = np.random.default_rng(0)
    band = sparse.diags([-0.3, 1.0, -0.3], [-3, 0, 3], shape=(21, 21))
    io.mmwrite(folder / "band.mtx", band)
    io.mmwrite(folder / "tall.mtx", sparse.diags([0.5, -0.4], [-4, 1], shape=(26, 21)))
    scattered = sparse.random(11, 7, 0.3, random_state=0).tolil()
    scattered[4] = 0
    io.mmwrite(folder / "scattered.mtx", scattered)
    rows = "\n".join(f"{t},{np.exp(-t)}" for t in rng.uniform(size=9))
    (folder / "data.csv").write_text(f"t,y\n{rows}\n")
    dense, labels = rng.normal(0, 0.4, (7, 5)).tolist(), [0, 1] * 13
    chain = " + ".join(f"a*sqrt(1 + (x{i} - x{i + 1})^2)" for i in range(1, 10))
    kinds = {
        "small": [{"objective": "a*x1^2 + cosh(x2)/2 + x1*x2/3"}],
        "two sizes": [{"objective": chain}, {"objective": "a*log(1 + x1^2)"}],
        "fit": [{"fit": {"table": "data.csv", "model": "a*x1*exp(-x2*t)", "response": "y"}}],
        "dense": [{"least_squares": {"A": dense, "b": NORMAL, "ridge": "a"}}],
        "wide": [{"least_squares": {"A": np.transpose(dense).tolist(), "b": NORMAL}}],
        "logistic": [{"logistic": {"A": dense, "b": labels[:7], "ridge": "a"}}],
        "scattered": [{"least_squares": {"A": "scattered.mtx", "b": NORMAL}}],
        "band": [{"quadratic": {"A": "band.mtx", "b": NORMAL, "plus": "a*x^4/20"}}],
        "tall band": [{"least_squares": {"A": "tall.mtx", "b": NORMAL}}],
        "logistic band": [{"logistic": {"A": "tall.mtx", "b": labels, "ridge": "a"}}],
    }
    return {name: [RANDOM | problem for problem in listed] for name, listed in kinds.items()}


@pytest.fixture(scope="module")
def studies(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backends")
    shared = {"steps": 5, "instances": {"tune": 3}, "tolerance": 0.6, "bounds": {"x": [-3, 4]}}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(signals, "_LEAST_ACROSS", 20)  # the bands have their lanes across variables
        found = problems(folder).items()
        yield {name: stepsmith.load_study({"problems": own, **shared}) for name, own in found}


def finite(scores):
    return np.where(scores < INFEASIBLE, scores, np.inf)


def assert_all_agree(study, rule, constants):
    testbed = Testbed.of(study)
    expected = [plain_loop.score(study, to_text(rule.filled(row))) for row in constants]
    native = NativeScorer(testbed, rule)(constants)
    for scores in (native, graded_scores(testbed, rule, constants)[0]):
        np.testing.assert_allclose(finite(scores), expected, rtol=1e-7, atol=1e-12)
    assert score(testbed, rule, constants[0]) == pytest.approx(expected[0], rel=1e-7, abs=1e-12)
    np.testing.assert_array_equal(NativeScorer(testbed, rule, is_brief=True)(constants), native)
    return np.array(expected)


@pytest.mark.parametrize("kind", range(10))
def test_every_kind_of_problem(studies, kind):
    name, study = list(studies.items())[kind]
    outcomes = []
    for index, form in enumerate(FORMS, kind):
        metric = METRICS[index % len(METRICS)]
        aggregate = "max" if metric == "objective" else list(AGGREGATES)[index % len(AGGREGATES)]
        case = study.changed(metric=metric, aggregate=aggregate)
        rule = Rule.of(case, form)
        constants = np.random.default_rng(index).uniform(-0.7, 0.2, (3, len(rule.constants)))
        constants[-1, 0] = 90
        outcomes += np.isfinite(assert_all_agree(case, rule, constants)).tolist()
    assert 9 <= sum(outcomes) < len(outcomes)
    assert NativeScorer(Testbed.of(case), rule).plan.sets == (1 if "band" in name else 8)


@settings(max_examples=150)
@given(trees(RICH), st.sampled_from(["small", "two sizes", "band"]), seeds)
def test_random_rules(studies, tree, name, seed):
    study = studies[name].changed(steps=3)
    rule = Rule.of(study, f"c*({to_text(tree)})")
    constants = np.random.default_rng(seed).normal(size=(2, len(rule.constants)))
    constants[:, 0] *= 1e-2
    assert_all_agree(study, rule, constants)


@pytest.mark.parametrize("task", ["root", "fixed_point"])
def test_roots_and_fixed_points(make_study, task):
    problem = {"equations": ["cos(x2) + a*x1/3", "x1/4 + erf(x2)/2"], **RANDOM}
    study = make_study(problem, task=task, steps=3)
    for form in ("c*f/(df - c*f*d2f/df)", "c*f*dx/dg + c*f"):
        constants = np.array([[-0.9, 0.1], [-0.2, -0.1]])
        assert np.isfinite(assert_all_agree(study, Rule.of(study, form), constants)).all()


@pytest.mark.parametrize(
    "op",
    [op for op, entry in OPERATORS.items() if entry.in_formulas and entry.in_rules and op != "neg"],
)
def test_every_operator_in_native_code(op):
    entry, problem = OPERATORS[op], {"objective": "x1", "starts": [[0]]}
    wide = {"steps": 1, "metric": "objective", "bounds": {"x": [-1e150, 1e150]}}
    study = stepsmith.load_study({"problems": [problem], **wide})
    rule = Rule.of(
        study, f"c {op} c" if entry.precedence else f"{op}(c{', c' * (entry.arity - 1)})"
    )
    sizes = [*np.geomspace(1e-9, 1e9, 300), 5e-324, 1e-300, 1e20, 1e300, np.inf, np.pi, 745, 1, 0]
    firsts = [*sizes, *np.negative(sizes), np.nan]
    values = np.array([(a, b) for a in firsts for b in (0.7, -3, 0, 18)])[:, : entry.arity]
    with np.errstate(all="ignore"):
        expected = entry.numpy(*values.T)
    scores = finite(NativeScorer(Testbed.of(study), rule)(values))
    expected = np.where(np.abs(expected) <= 1e150, expected, np.inf)
    np.testing.assert_allclose(scores, expected, rtol=2e-13, atol=1e-300)


@pytest.mark.parametrize("is_brief", [False, True])
def test_native_arithmetic_rounds_as_numpy_does(is_brief):
    problem = {"objective": "x1", "starts": [[0]]}
    wide = {"steps": 1, "metric": "objective", "bounds": {"x": [-1e150, 1e150]}}
    study = stepsmith.load_study({"problems": [problem], **wide})
    rule = Rule.of(study, "(c*c + c)/sqrt(c) - c*c")
    values = np.random.default_rng(0).uniform(0.1, 3, (1000, 6))
    a, b, c, d, e, f = values.T
    scores = NativeScorer(Testbed.of(study), rule, is_brief)(values)
    np.testing.assert_array_equal(scores, (a * b + c) / np.sqrt(d) - e * f)


def test_parameters_may_have_the_names_that_kernels_use(make_study):
    parameters = {"t1": 0.5, "i": 0.7, "lane": 0.2, "slab": 0.1, "place0": 0.3}
    objective = "t1*x1^2 + i*x2^2 + lane*x1*x2 + slab*x1 + place0*x2"
    study = make_study({"objective": objective, "parameters": parameters, "starts": [[1, 2]]})
    assert np.isfinite(assert_all_agree(study, Rule.of(study, "c*g"), np.array([[-0.3]]))).all()


@pytest.mark.parametrize("metric", ["gradient_l1", "steps_to_tolerance"])
def test_a_score_is_the_same_in_any_batch(studies, metric):
    testbed = Testbed.of(studies["two sizes"].changed(metric=metric))
    rule = Rule.of(studies["two sizes"], "c*sin(g) + c*dx + c*average(c, g)")
    constants = np.random.default_rng(0).normal(size=(301, 4))
    native = NativeScorer(testbed, rule)
    np.testing.assert_array_equal(native(constants), [native(row[None])[0] for row in constants])
    alone = [graded_scores(testbed, rule, row[None])[0][0] for row in constants[:30]]
    np.testing.assert_array_equal(graded_scores(testbed, rule, constants)[0][:30], alone)


def test_failing_sooner_or_further_grades_worse(make_study):
    study = make_study({"objective": "x1^2", "starts": [[0]]}, bounds={"x": [-10, 10]})
    rule, speeds = Rule.of(study, "c"), np.array([[2.0], [2.1], [2.4], [2.6], [11], [50], [np.nan]])
    testbed = Testbed.of(study)
    for scores in (NativeScorer(testbed, rule)(speeds), graded_scores(testbed, rule, speeds)[0]):
        assert scores[0] == 20
        assert scores[1] > INFEASIBLE
        assert (np.diff(scores) > 0).all()


def test_one_divergent_run_leaves_the_others_their_values(make_study):
    study = make_study({"objective": "x1^4/4", "starts": [[0.5], [3], [1]]}, steps=4)
    expected = [plain_loop.run_value("-g", run, study.settings) for run in study.runs()]
    assert np.isinf(expected).tolist() == [False, True, False]
    np.testing.assert_allclose(run_values(Testbed.of(study), Rule.of(study, "-g")), expected)


FRAGMENTED = '''
import ctypes, mmap
from stepsmith._program.runtime.jit import linked_code

TEXT = """declare double @exp(double)
define double @entry(double %a) { %b = fmul double %a, NUMBER.5
%c = call double @exp(double %b)
ret double %c }"""
linked_code(TEXT.replace("NUMBER", "0"), ("entry",))
# Leave single free pages, gigabytes apart, as the first that the kernel hands out.
libc = ctypes.CDLL(None)
libc.mmap.restype = ctypes.c_void_p
size, flags = ctypes.c_size_t, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS
start = libc.mmap(None, size(100 << 30), 0, flags, -1, size(0))
for hole in range(1, 33):
    libc.munmap(ctypes.c_void_p(start + (3 * hole << 30)), size(mmap.PAGESIZE))
while libc.mmap(None, size(mmap.PAGESIZE), 0, flags, -1, size(0)) > start + (97 << 30):
    pass
for number in range(1, 9):
    code = linked_code(TEXT.replace("NUMBER", str(number)), ("entry",))
    print(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(code.addresses["entry"])(1.0))
'''


@pytest.mark.skipif(sys.platform != "linux", reason="it counts on how Linux places pages")
def test_native_code_links_where_free_pages_lie_far_apart():
    printed = subprocess.check_output([sys.executable, "-c", FRAGMENTED], cwd=ROOT / "scripts")
    assert [*map(float, printed.split())] == pytest.approx(np.exp(np.arange(1.5, 9)))
