"""Rules under limits and an L1 term: against a plain loop, against theory, and in each export."""

import ctypes
import json
import random
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import stepsmith
from entries import c_compiler
from helpers import seeds
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule import publishing
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.evidence import proximal
from stepsmith._goals.rule.export.bundle import exports
from stepsmith._goals.rule.tuning.backends.numpy.adjoint import Runs
from stepsmith._goals.stages import space_of
from stepsmith._judging.trusted import minimiser
from stepsmith._reporting.report import full_report

A = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, 0.3], [0.0, 0.3, 0.6]])
B = np.array([3.0, -0.2, -1.5])
LOW, HIGH = np.array([-0.1, -np.inf, -1.0]), np.array([0.7, np.inf, 1.0])
LIMITS = {"low": [-0.1, "-inf", -1], "high": [0.7, "inf", 1]}
MOMENTUM = "by_step(-0.3, -0.5, -0.4)*g + by_step(0, 0.4, 0.2)*dx + by_step(0, -0.1, 0.05)*dg"
FITTED = "start + by_step(0, -0.5, -0.4)*scale*g + 0.3*dx"


def study(problem=(), **settings):
    given = {"quadratic": {"A": A, "b": B}, "limits": LIMITS, "l1": 0.3, "starts": {"fill": 0}}
    return stepsmith.load_study({"problems": [given | dict(problem)], "steps": 3} | settings)


def family(**settings):
    drawn = {"quadratic": {"A": A, "b": {"normal": [0, 1]}}}
    return study(drawn, **{"instances": {"tune": 12, "select": 4, "test": 8}} | settings)


def smooth(x):
    return x @ A @ x / 2 - B @ x


def gradient(x):
    return A @ x - B


def whole(x):
    return smooth(x) + 0.3 * np.abs(x).sum()


def prox(x, length):
    return np.clip(np.sign(x) * np.maximum(np.abs(x) - 0.3 * length, 0), LOW, HIGH)


def solution():
    x = np.zeros(3)
    for _ in range(2000):
        x = prox(x - 0.4 * gradient(x), 0.4)
    return x


def plain_momentum(x):
    last = x
    for length, on_dx, on_dg in [(0.3, 0, 0), (0.5, 0.4, -0.1), (0.4, 0.2, 0.05)]:
        pushed = x + on_dx * (x - last) + on_dg * (gradient(x) - gradient(last))
        last, x = x, prox(pushed - length * gradient(x), length)
    return x


def module(text, library="numpy", of=None):
    of, names = of or study(), {}
    exec(exports(text, of.settings, fitted=Testbed.of(of).fitted)[f"rule_{library}.py"], names)
    return SimpleNamespace(**names)


def test_each_metric_is_that_of_the_whole_problem():
    x = plain_momentum(np.zeros(3))
    expected = {
        "objective": whole(x),
        "objective_gap": whole(x) - whole(solution()),
        "gradient_l2": np.linalg.norm(x - prox(x - gradient(x), 1)),
    }
    for metric, value in expected.items():
        assert stepsmith.tune(study(metric=metric), MOMENTUM).score == pytest.approx(
            value, rel=1e-9
        )


@given(st.lists(st.floats(-2, 2), min_size=3, max_size=3))
@settings(max_examples=15)
def test_a_solution_is_a_fixed_point_whatever_the_constants(constants):
    rule, x = module("({})*g + ({})*dx + ({})*dg - 1e-3*g/h".format(*constants)).Rule(), solution()
    for _ in range(3):
        assert rule.step(x, gradient(x), h=np.diag(A)) == pytest.approx(np.zeros(3), abs=1e-13)


def test_minimize_takes_the_tuned_steps_within_the_limits_and_then_converges():
    rule, seen = module(MOMENTUM), []
    found = optimize.minimize(smooth, np.zeros(3), jac=gradient, method=rule.minimize)
    assert found.x == pytest.approx(plain_momentum(np.zeros(3)), abs=1e-15)
    assert found.fun == pytest.approx(whole(found.x)) and not found.success
    assert (found.nit, found.njev) == (3, 4) and found.jac == pytest.approx(gradient(found.x))

    def watched(x):
        seen.append(x)
        return gradient(x)

    for text in (
        MOMENTUM,
        "-9*g + 3*dx",
        "-g*dot(dx, dx)/dot(dx, dg)",
    ):  # the second diverges alone
        found = module(text).minimize(smooth, [5, 5, -5], jac=watched, maxiter=500, tol=1e-9)
        assert found.success and found.x == pytest.approx(solution(), abs=1e-8)
    assert all(((x >= LOW) & (x <= HIGH)).all() for x in seen)


def test_minimize_refuses_other_bounds_and_sizes():
    minimize = module(MOMENTUM).minimize
    for same in (optimize.Bounds(LOW, HIGH), [(-0.1, 0.7), (None, None), (-1, 1)]):
        assert minimize(smooth, np.zeros(3), jac=gradient, bounds=same).nit == 3
    with pytest.raises(ValueError, match="differs from the study's limits"):
        minimize(smooth, np.zeros(3), jac=gradient, bounds=[(0, 1)] * 3)
    with pytest.raises(ValueError, match="made for 3 variables"):
        minimize(smooth, np.zeros(2), jac=gradient)


@pytest.mark.parametrize("text", [MOMENTUM, FITTED])
def test_torch_and_sympy_follow_numpy_past_the_tuned_steps(text):
    import sympy
    import torch

    of = family()
    expected = module(text, of=of).minimize(smooth, np.zeros(3), jac=gradient, maxiter=7).x
    x = torch.zeros(3, dtype=torch.float64)
    rule = module(text, "torch", of).Rule([x])
    for _ in range(7):
        x.grad = torch.from_numpy(gradient(x.numpy()))
        rule.step()
    assert x.numpy() == pytest.approx(expected, abs=1e-12)
    values = {name.name: value for name, value in module(text, "sympy", of).program["step"]}
    late = {sympy.Symbol("k", real=True): 4}
    assert values["length"].subs(late) == sympy.Symbol("safe_length", real=True)


@pytest.mark.skipif(not c_compiler(), reason="no C compiler")
@pytest.mark.parametrize(
    ("text", "is_constrained"),
    [
        (MOMENTUM, True),
        (FITTED, True),
        (MOMENTUM, False),
        ("-g*dot(dx, dg)/dot(dg, dg)", False),
        ("-0.1*average(0.5, g)/sqrt(average(0.1, g^2))/k", False),
    ],
)
def test_the_c_takes_the_same_steps_within_its_working_space(text, is_constrained, tmp_path):
    of = family() if is_constrained else study({"limits": None, "l1": None})
    files = exports(text, of.settings, fitted=Testbed.of(of).fitted if is_constrained else None)
    for name in ("rule.c", "rule.h"):
        (tmp_path / name).write_text(files[name])
    (tmp_path / "size.c").write_text(
        '#include "rule.h"\nint work_size(void) { return RULE_WORK(3); }'
    )
    flags = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-o", "rule.so"]
    subprocess.run([*c_compiler(), *flags, "rule.c", "size.c", "-lm"], cwd=tmp_path, check=True)
    library, array = ctypes.CDLL(str(tmp_path / "rule.so")), ctypes.POINTER(ctypes.c_double)

    def run(x, field):
        @ctypes.CFUNCTYPE(None, ctypes.c_size_t, array, array, ctypes.c_void_p)
        def callback(n, point, g, _):
            np.ctypeslib.as_array(g, (n,))[:] = field(np.ctypeslib.as_array(point, (n,)))

        work = np.full(library.work_size() + 1, np.nan)
        pointers = x.ctypes.data_as(array), callback, None, work.ctypes.data_as(array)
        status = library.rule_run(ctypes.c_size_t(len(x)), *pointers)
        assert np.isnan(work[-1])
        return status

    x, names = np.array([2.0, 0.5, -0.5]), {}
    exec(files["rule_numpy.py"], names)
    expected = names["minimize"](smooth, x, jac=gradient).x
    assert run(x, gradient) == 0 and x == pytest.approx(expected, abs=1e-13)
    assert run(x, lambda _: np.nan) == 1 and "alloc" not in files["rule.c"]
    if is_constrained:
        assert run(np.zeros(2), gradient) == 2


@given(seeds)
@settings(max_examples=3)
@pytest.mark.parametrize(
    ("form", "changes"),
    [
        ("ck*g + ck*dx + ck*dg", {"aggregate": "geometric_mean", "metric": "gradient_l2"}),
        ("start + ck*scale*g + c*dx", {"metric": "objective"}),
        ("c*g*dot(dx, dx)/dot(dx, dg) + c*average(c, dx)", {"aggregate": "max"}),
        (
            "ck*g/(1 + norm(g)) + c*sin(dx)*f + c*x",
            {
                "problems": [{"objective": "x1^4 + cosh(x1 - x2)", "starts": {"normal": [0, 0.5]}}],
                "metric": "gradient_max",
                "grammar": {"operands": ["g", "c"]},
            },
        ),
    ],
)
def test_the_backward_sweep_gives_the_scores_gradient(form, changes, seed):
    of = family(**changes)
    rule = Rule.of(of, form)
    runs = Runs(Testbed.of(of), rule, lambda: None)
    constants = -np.random.RandomState(seed).uniform(0.05, 0.3, len(rule.constants))
    with np.errstate(all="ignore"):
        score, slopes = runs.score(constants)
        changes = 1e-7 * np.eye(len(constants))
        differences = [runs.score(constants + c)[0] - runs.score(constants - c)[0] for c in changes]
        assert slopes() == pytest.approx(np.array(differences) / 2e-7, rel=1e-3, abs=1e-6)
    assert score == pytest.approx(
        space_of(of).tune(to_text(rule.filled(constants))).score, rel=1e-9
    )


def test_the_fitted_start_solves_a_family_whose_solutions_are_linear_in_b():
    wide = {"quadratic": {"A": A, "b": {"normal": [0, 1]}}, "limits": [-99, 99], "l1": None}
    of = study(wide, steps=1, instances={"tune": 12})
    assert stepsmith.tune(of, "start - 0.1*g").score < 1e-12
    assert stepsmith.tune(of, "c*g").score > 0.1
    assert Testbed.of(of).fitted.vectors["scale"] * np.diag(A) == pytest.approx(
        [1.2 ** (1 / 3)] * 3
    )


@pytest.mark.parametrize("l1", [None, 0.7])
def test_the_fitted_start_sees_through_the_limits(l1):
    """Without coupling, each solution is b over the curvature, clipped. A line cannot fit that."""
    diagonal = {"A": np.diag([1, 2, 5]).tolist(), "b": {"normal": [0, 3]}}
    of = study({"quadratic": diagonal, "limits": [0, 1], "l1": l1}, steps=1, instances={"tune": 12})
    assert stepsmith.tune(of, "start - 0.1*g").score < 1e-12


def test_fista_is_the_published_method():
    x = y = np.zeros(3)
    t, gaps = 1.0, []
    for _ in range(6):
        last, x = x, prox(y - 0.2 * gradient(y), 0.2)
        last_t, t = t, (1 + np.sqrt(1 + 4 * t**2)) / 2
        y = x + (last_t - 1) / t * (x - last)
        gaps.append(whole(x) - whole(solution()))
    assert proximal.method_values(study(steps=6), "tune", "FISTA", 0.2) == pytest.approx(min(gaps))
    matched = proximal.steps_to_match(study(), "tune", "FISTA", 0.2, np.array([gaps[4] * 1.001]))
    assert matched == {"steps": pytest.approx(5), "unmatched_share": 0}
    for method in (proximal.RESTARTED_FISTA, proximal.SPECTRAL):
        assert proximal.method_values(study(steps=60), "tune", method, 0.2) < 1e-12


def test_a_search_meets_every_opponent_and_exports_what_it_scored(tmp_path):
    guesses = ["start + ck*g + ck*dx"]
    of = family(search={"guesses": guesses, "initial": 1, "iterations": 0}, aggregate="mean")
    found = stepsmith.search(of)
    judgement = found._judge.judgement
    scores = {row["method"]: row["test_score"] for row in judgement["methods"]}
    assert {"projected gradient", "FISTA", "FISTA with restarts", "L-BFGS-B"} < scores.keys()
    assert judgement["comparison"]["baseline_score"] == min(list(scores.values())[1:])
    assert judgement["behaviour"][0]["long_divergent_share"] == 0
    assert "FISTA needs" in " ".join(full_report(publishing, of.settings, judgement, []).verdict)
    json.dumps(publishing.evidence(judgement), allow_nan=False)
    found.export(tmp_path)
    for file in ("rule.h", "rule_numpy.py", "rule_torch.py"):
        words = (tmp_path / file).read_text().replace("*", " ").split()
        assert "no warm start" in " ".join(words) and "made for 3 variables" in " ".join(words)
    names, gaps = {}, []
    exec((tmp_path / "rule_numpy.py").read_text(), names)
    for run in of.runs("test"):
        b = run.instance.b
        given = {"fun": lambda x, b=b: x @ A @ x / 2 - b @ x, "jac": lambda x, b=b: A @ x - b}
        ends = [names["minimize"](x0=run.start, maxiter=n, **given).fun for n in (3, 999)]
        gaps.append(ends[0] - ends[1])
    assert np.mean(gaps) == pytest.approx(scores["guessed rule"], rel=1e-6)


def test_a_python_function_is_tuned_as_its_formula_is():
    def function(x):
        return x[0] ** 4 + (x[0] - x[1] + 1) ** 2, [
            4 * x[0] ** 3 + 2 * (x[0] - x[1] + 1),
            -2 * (x[0] - x[1] + 1),
        ]

    common = {"quadratic": None, "limits": [0, 0.5], "starts": [[0.5, 0]]}
    fits = [
        stepsmith.tune(study(common | own, steps=2), "-0.05*g + c*dx")
        for own in ({"python": function}, {"objective": "x1^4 + (x1 - x2 + 1)^2"})
    ]
    assert fits[0].score == pytest.approx(fits[1].score, abs=1e-9)


def test_the_default_grammar_has_each_linear_form_with_and_without_the_fitted_parts():
    space, rng, forms = space_of(family()), random.Random(0), set()
    while tree := space.draw(rng, forms):
        forms.add(space.form(tree))
    assert {"ck*g", "start + ck*scale*g + ck*dx + ck*scale*dg"} <= forms and len(forms) == 16


def test_what_cannot_be_fitted_is_left_out_of_the_search():
    small = {"objective": "x1^2 + x2^2", "limits": [0, 1], "starts": {"uniform": [0, 1]}}
    large = small | {"objective": "x1^2 + x2^2 + x3^2"}
    for problems, admits_scale in (([small], True), ([small, large], False)):
        space = space_of(stepsmith.load_study({"problems": problems}))
        assert space.form(space.parse("start + ck*g")) is None
        assert bool(space.form(space.parse("ck*scale*g"))) == admits_scale


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_minimum_is_found_in_any_units(scale):
    factor = np.random.RandomState(0).normal(size=(20, 20))
    matrix = scale * (factor @ factor.T / 20 + 0.05 * np.eye(20))
    problem = {"quadratic": {"A": matrix, "b": {"normal": [0, scale]}}, "limits": [-1, 1], "l1": 0}
    root = np.linalg.cholesky(matrix / scale).T
    for run in study(problem, instances={"tune": 30, "select": 0, "test": 0}).runs():
        side = np.linalg.solve(root.T, run.instance.b / scale)
        exact = optimize.lsq_linear(root, side, (-1, 1), method="bvls").x
        assert minimiser(run) == pytest.approx(exact, abs=1e-5)


def test_a_gap_from_a_local_minimum_that_the_rule_beats_gives_no_win():
    wells = {"quadratic": None, "objective": "(x^2 - 1)^2 + 0.5*x", "limits": [-1.1, 1.1], "l1": 0}
    search = {"guesses": ["-4*g"], "initial": 1, "iterations": 0}  # it jumps to the lower well
    of = study(wells | {"starts": [[1.0]]}, steps=1, search=search)
    assert "ends below the local minimum" in stepsmith.search(of)._judge.doubts()[0]


def test_samples_of_b_are_shared_out_among_the_splits(tmp_path):
    samples = np.arange(30.0).reshape(10, 3)
    np.save(tmp_path / "b.npy", samples)
    listed = {"quadratic": {"A": A, "b": {"samples": str(tmp_path / "b.npy")}}}
    of = study(listed, instances={"tune": 5, "select": 2, "test": 3})
    drawn = [run.instance.b for split in ("tune", "select", "test") for run in of.runs(split)]
    assert sorted(map(list, drawn)) == samples.tolist() and len(of.runs("test")) == 3
    np.save(tmp_path / "b.npy", samples.T)
    with pytest.raises(stepsmith.StudyError, match=r"b\.samples: .*b\.npy: expected a row of 3"):
        study(listed)


@pytest.mark.parametrize(
    ("problem", "changes", "message"),
    [
        ({"limits": [1, 0]}, {}, "limits: a low end lies above"),
        ({"limits": {"low": ["inf", 0, 0]}}, {}, "only -inf leaves this end open"),
        ({"limits": {"low": [0, 0]}}, {}, "limits: there are 2 entries, but the problem has 3"),
        ({"l1": -1}, {}, "l1: it should be greater than or equal to 0"),
        ({}, {"goal": "solver"}, "limits: only a rule takes this"),
        ({"quadratic": None, "equations": ["x1", "x2", "x3"]}, {"task": "root"}, "task: minimize"),
        ({}, {"tuner": {"method": "scip"}}, "cannot model the projection"),
        ({}, {"tuner": {"method": "certified"}}, "cannot model the projection"),
        ({}, {"search": {"guesses": ["start + c*g"]}}, "would only store a solution"),
        ({}, {"search": {"guesses": ["c*x"]}}, "guesses: .*solutions are fixed points"),
        ({}, {"search": {"guesses": ["c*average(c, g)"]}}, "solutions are fixed points"),
        ({}, {"grammar": {"depth": 1, "operands": ["x", "c"]}}, "grammar: no rule of this grammar"),
        ({"limits": None, "l1": 0}, {"grammar": {"operands": ["scale"]}}, "need `limits` or `l1`"),
    ],
)
def test_a_mistake_is_named(problem, changes, message):
    with pytest.raises(stepsmith.StudyError, match=message):
        stepsmith.search(study(problem, **changes))


def test_a_problem_with_no_minimum_is_named():
    falling = {"quadratic": None, "objective": "-x1", "limits": [0, "inf"], "starts": [[1]]}
    with pytest.raises(stepsmith.StudyError, match="seems to have no minimum"):
        stepsmith.tune(study(falling), "-g")


@pytest.mark.parametrize(
    ("changes", "cure"),
    [
        ({"limits": [[0, 1]] * 3}, r"limits: .*write \{low: \[\.\.\.\], high"),
        ({"limits": {"low": 0, "high": "cap.npy"}}, r"limits\.high.*cannot name a file"),
        ({"parameters": {"p": [1, 2]}}, r"parameters\.p: .*such as \{uniform"),
    ],
)
def test_a_range_in_another_spelling_is_refused_with_its_cure(changes, cure):
    with pytest.raises(stepsmith.StudyError, match=cure):
        study(changes)
