"""Worst cases against theory and against real functions, and certificates against doctoring."""

import json
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import stepsmith
from stepsmith._goals.rule import publishing
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.standard import first_order_limit, optimised_gradient_method
from stepsmith._goals.rule.tuning.backends.worst_case.bounds import WorstCase
from stepsmith._goals.rule.tuning.backends.worst_case.certificate import Certificate, proves
from stepsmith._reporting.report import full_report


def study(steps, functions=(), problem=(), **settings):
    problems = [{"functions": {"L": 1} | dict(functions), **dict(problem)}]
    return stepsmith.load_study({"problems": problems, "steps": steps} | settings)


def assert_tight(bound, true):
    assert true <= bound == pytest.approx(true, rel=1e-4)


@pytest.mark.parametrize(
    ("given", "rule", "true"),
    [
        # Gradient descent: Drori and Teboulle (2014), and Taylor, Hendrickx and Glineur (2017,
        # 2018).
        (study(5), "-g", 1 / 22),
        (study(3, {"L": 8}), "-0.0625*g", 8 / (4 * 3 * 0.5 + 2)),
        (study(1, {"L": 0.01}), "c*g", 0.01 / 8),
        (study(2), "-1.9*g", 0.9**4 / 2),
        (study(4, {"L": 2}, metric="gradient_l2"), "-0.5*g", 2 / 5),
        (study(3, {"mu": 0.1}), "-g", 0.05 / (0.1 - 1 + 0.9**-6)),
        (study(4, {"L": 2}, {"l1": 1}), "-0.5*g", 2 / 16),
        (study(4, problem={"limits": [0, 1]}), "-g", 1 / 16),
        (study(1), optimised_gradient_method(1, 1), 0.125),
        (study(6, {"L": 3}), optimised_gradient_method(6, 3), first_order_limit(6, 3)),
    ],
)
def test_known_worst_cases(given, rule, true):
    assert_tight(stepsmith.tune(given, rule).score, true)


def test_droris_limit_and_nesterovs_bound_are_the_published_ones():
    assert [round(first_order_limit(n, 1), 6) for n in (5, 10)] == [0.018588, 0.006286]
    for problem in ({}, {"l1": 1}):
        bound = WorstCase(study(5, problem=problem).settings).accelerated.bound
        assert first_order_limit(5, 1) < bound < 2 / (5 + 1) ** 2


@given(st.floats(0.1, 1.5), st.floats(0, 0.8), st.floats(-0.5, 0.2), st.booleans())
@settings(max_examples=10)
def test_no_huber_function_beats_the_bound(length, on_dx, on_dg, is_constrained):
    l1 = 0.2 if is_constrained else 0.0
    rule = f"-{length}*g + {on_dx}*dx + ({on_dg})*dg"
    bound = stepsmith.tune(study(3, problem={"l1": l1}), rule).score
    widths = np.geomspace(1e-3, 3, 200)
    x = last = np.ones(200)
    for _ in range(3):
        g, last_g = np.clip(x, -widths, widths), np.clip(last, -widths, widths)
        moved = x - length * g + on_dx * (x - last) + on_dg * (g - last_g)
        last, x = x, moved - np.clip(moved, -l1 * length, l1 * length)
    inner = np.minimum(np.abs(x), widths)
    assert (inner * (np.abs(x) - inner / 2) + l1 * np.abs(x)).max() <= bound < np.inf


@pytest.mark.parametrize("problem", [{}, {"l1": 1}])
def test_a_doctored_certificate_is_refused(problem):
    given = study(3, {"mu": 0.1}, problem)
    worst_case = WorstCase(given.settings)
    proved, other = (worst_case.proved(Rule.of(given, f"-{h}*g + 0.2*dx")) for h in (1.2, 1.1))
    path, claim, (bound, multipliers) = proved.path, worst_case.claim, proved.certificate
    assert proves(path, claim, proved.certificate)

    def with_added(*pairs, amount):
        changed = [each.copy() for each in multipliers]
        for pair in pairs:
            changed[-1][pair] += amount
        return Certificate(bound + 1, changed)

    assert not proves(path, claim, Certificate(bound * Fraction(9999, 10000), multipliers))
    assert not proves(path, claim, with_added((1, 2), amount=Fraction(1, 10**30)))  # unbalanced
    tiny = -min(multipliers[-1][1, 3], multipliers[-1][3, 1]) - Fraction(1, 10**30)
    assert not proves(path, claim, with_added((1, 3), (3, 1), amount=tiny))  # negative
    assert not proves(path, claim, Certificate(float(bound), multipliers))  # rounded
    assert not proves(other.path, claim, proved.certificate)
    assert not proves(path, claim._replace(ratio=Fraction(0)), proved.certificate)


@pytest.mark.parametrize(("problem", "metric"), [({}, "objective"), ({"l1": 1}, "gradient_l2")])
def test_the_multipliers_give_the_bounds_gradient(problem, metric):
    given = study(2, {"L": 2, "mu": 0.2}, problem, metric=metric)
    worst_case, rule = WorstCase(given.settings), Rule.of(given, "ck*g + c*dx + c*dg")
    constants = np.array([-0.4, -0.5, 0.3, -0.1])

    def log_bound(point):
        return worst_case.log_bound(rule, point, np.ones(4))

    differences = [
        log_bound(constants + c)[0] - log_bound(constants - c)[0] for c in 1e-3 * np.eye(4)
    ]
    assert log_bound(constants)[1]() == pytest.approx(
        np.array(differences) / 2e-3, rel=0.01, abs=1e-3
    )


@pytest.mark.parametrize(("steps", "published"), [(1, 0.125), (2, 0.065946), (3, 0.042893)])
def test_step_sizes_match_those_of_das_gupta_van_parys_and_ryu(steps, published):
    assert stepsmith.tune(study(steps), "ck*g").score == pytest.approx(published, rel=1e-4)


def holds(record):
    """Check an exported certificate in SymPy, from the inequalities one by one."""
    q, tau = (sympy.Rational(record[key]) for key in ("mu_over_L", "tau"))
    size = len(record["parts"][0]["points"][0])
    form = sympy.diag(tau, *[0] * (size - 1))
    for is_smooth, part in zip((True, False), record["parts"], strict=False):
        x, g, w = (sympy.Matrix(part[key]) for key in ("points", "gradients", "multipliers"))
        values = sympy.zeros(1, x.rows)
        for i, j in np.ndindex(w.shape):
            dx, dg = x[i, :] - x[j, :], g[i, :] - g[j, :]
            form += w[i, j] * g[j, :].T * dx
            if is_smooth:
                form += w[i, j] * (dg.T * dg + q * dx.T * dx - 2 * q * dg.T * dx) / (2 * (1 - q))
            values[j] += w[i, j]
            values[i] -= w[i, j]
        if min(w) < 0 or list(values) != [-1, *[0] * (x.rows - 2), 1]:
            return False
    return all((form + form.T)[:n, :n].det(method="LU") > 0 for n in range(1, size + 1))


def test_a_search_with_no_guess_reaches_droris_limit_and_exports_its_proof(tmp_path):
    given = study(2, {"L": 4}, metric="objective", tuner={"samples": 90})
    found = stepsmith.search(given)
    assert len(found.history) == 4 and "guess" not in set(found.history["origin"])
    limit = first_order_limit(2, 4)
    assert limit <= found.best.score <= 1.001 * limit
    report = full_report(publishing, given.settings, found._judge.judgement, [])
    assert report.outcome == "tie" and "optimised gradient method" in report.advice
    assert publishing.evidence(found._judge.judgement)["worst_case"]["bound"] == found.best.score
    found.export(tmp_path)
    exported = json.loads((tmp_path / "worst_case.json").read_text())
    certificate = exported["certificate"]
    assert holds(certificate) and 4 * Fraction(certificate["tau"]) <= Fraction(exported["bound"])
    assert not holds(certificate | {"tau": str(Fraction(certificate["tau"]) * 99 / 100)})


@pytest.mark.parametrize("constraints", [{}, {"limits": [-0.5, 0.5]}])
def test_a_guarantee_binds_a_rule_that_is_tuned_on_easier_samples(constraints):
    easy = {"quadratic": {"A": [[0.3, 0], [0, 0.05]], "b": {"normal": [0, 0.05]}}}
    free = stepsmith.load_study(
        {"problems": [easy | constraints | {"starts": {"fill": 0}}], "steps": 3}
        | {"metric": "objective_gap", "instances": {"tune": 8, "select": 0, "test": 4}}
    )
    bound = study(3, problem=constraints)
    allowed = 1.5 * WorstCase(bound.settings).accelerated.bound
    unbound = stepsmith.tune(free, "ck*g")
    assert stepsmith.tune(bound, unbound.rule).score > allowed

    search = {"method": "random", "guesses": ["ck*g", "-0.1*g"], "initial": 2, "iterations": 0}
    given = free.changed(guarantee={"L": 1, "within": 1.5}, search=search, tuner={"samples": 60})
    found = stepsmith.search(given)
    proved = found._judge.judgement["worst_case"]["bound"]
    assert 0.9 * allowed < proved == stepsmith.tune(bound, found.best.rule).score <= allowed
    assert unbound.score < found.best.score < stepsmith.tune(free, "-g").score
    assert found.history["note"][1] == "no constants were found that keep the guarantee"
    report = full_report(publishing, given.settings, found._judge.judgement, [])
    assert "did not check that your own problems lie in this class" in " ".join(report.verdict)


def test_bounds_that_the_solver_cannot_resolve_are_not_compared():
    search = {"guesses": ["ck*g"], "initial": 1, "iterations": 0}
    given = study(4, {"mu": 0.9}, search=search, tuner={"samples": 3})
    judgement = stepsmith.search(given)._judge.judgement
    report = full_report(publishing, given.settings, judgement, [])
    assert report.outcome != "win" and "too small for the SDP solver" in report.verdict[0]
    assert not judgement["worst_case"]["is_tight"]
    sampled = {"problems": [{"objective": "x^2/2", "starts": [[1]]}], "guarantee": {"mu": 0.9}}
    with pytest.raises(stepsmith.StudyError, match=r"guarantee: .*too small for the SDP solver"):
        stepsmith.search(stepsmith.load_study(sampled))


@pytest.mark.parametrize("rule", ["c*g/norm(g)", "-g + c*x", "by_step(-1, -1)*g", "-g/(k - 1)"])
def test_a_rule_that_is_not_linear_has_no_bound(rule):
    fit = stepsmith.tune(study(3), rule)
    assert fit.rule is None and fit.note


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"functions": {"mu": 1}}, "mu: this must be below L"),
        ({"problem": {"starts": [[1]]}}, "starts: `functions` covers every size and start"),
        ({"metric": "gradient_l1"}, "metric: a worst case is of"),
        ({"steps": 41}, "steps: for this worst case, the limit is 40"),
        ({"guarantee": {"L": 1}}, "guarantee: with `functions`"),
        ({"goal": "solver"}, "functions: only a rule takes this"),
        ({"tuner": {"method": "scip"}}, "cannot model a worst case"),
        ({"tuner": {"method": "certified"}, "metric": "gradient_l2"}, "cannot model a worst case"),
        ({"grammar": {"depth": 1, "operands": ["x", "c"]}}, "grammar: no rule .* is linear"),
    ],
)
def test_a_mistake_is_named(given, message):
    with pytest.raises(stepsmith.StudyError, match=message):
        stepsmith.search(study(**{"steps": 3} | given))
