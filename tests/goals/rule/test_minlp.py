import random

import numpy as np
import pyomo.environ as pyo
import pytest
import yaml
from hypothesis import assume, given, settings

import plain_loop
import stepsmith
from algebra_cases import PROBLEMS, study_of, text_of, violation
from helpers import BOWL, ROOT, seeds
from stepsmith._expressions.printer import to_text
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.tuning.backends.pyomo.scip import SCIP
from stepsmith._goals.rule.tuning.minlp.model import Superstructure
from stepsmith._goals.rule.tuning.minlp.solving import solve_minlp

TINY = {"steps": 1, "bounds": {"x": [-10, 10]}, "minlp": {"time_limit": 30}}
EVERY_OPERATOR = ["+", "-", "*", "/", "sin", "cos", "exp", "sqrt", "abs", "sign", "dot", "norm"]


def test_the_papers_grammar_has_thirty_binaries(cases):
    assert len(Superstructure(cases[1], SCIP).model.chosen) == 30


@pytest.mark.parametrize(
    "tree",
    [
        "c*g",
        "c*g - x",
        "g/c",
        "c*sin(g)",
        "c*cos(x)",
        "c*exp(x)",
        "sqrt(abs(x))",
        "c*sign(g)",
        "c*dot(g, x)",
        "g/norm(g)",
    ],
)
def test_a_fixed_tree_gets_its_own_score(make_study, tree):
    study = make_study(BOWL, grammar={"operators": EVERY_OPERATOR}, **TINY)
    result = solve_minlp(study, "scip", study.settings.tree_grammar.parse(tree))
    assert result["form"] == tree
    assert result["score"] == pytest.approx(stepsmith.tune(study, tree).score, rel=1e-3, abs=1e-4)
    assert result["solver_bound"] == pytest.approx(result["score"], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize(
    ("depth", "steps", "operands"),
    [(1, 2, ["x", "g", "c"]), (1, 2, ["g", "dx", "c"]), (2, 1, ["g", "c"])],
)
def test_the_optimum_is_enumerations(make_study, depth, steps, operands):
    problem = {"objective": "(x1 - 1)^2 + 3*(x2 + 2)^2", "starts": [[2, 1], [-1, 0.5]]}
    study = make_study(
        problem, grammar={"depth": depth, "operands": operands}, **TINY | {"steps": steps}
    )
    result = solve_minlp(study.changed(minlp={"time_limit": 600}), "scip")
    assert result["status"] == "optimal"
    assert result["score"] == pytest.approx(
        stepsmith.search(study, "exhaustive").best.score, rel=1e-3
    )
    assert (
        result["trace"][-1]["score"]
        == result["score"]
        == stepsmith.tune(study, result["rule"]).score
    )


@pytest.mark.parametrize(("tree", "score"), [("g*ck", 8 / 17), ("g*c", 0.64)])
def test_only_ck_changes_from_step_to_step(make_study, tree, score):
    """Chebyshev's two steps on [1, 9], against the best single one twice."""
    problems = [{"objective": f"{a}*x1^2/2", "starts": [[1 / a]]} for a in (1, 5, 9)]
    grammar = {"depth": 1, "operands": ["g", "c", "ck"]}
    study = make_study(*problems, grammar=grammar, aggregate="max", **TINY | {"steps": 2})
    result = solve_minlp(study, "scip", study.settings.tree_grammar.parse(tree))
    assert (result["score"], result["solver_bound"]) == pytest.approx((score, score), rel=1e-3)


def test_division_makes_the_bound_no_proof(make_study):
    result = solve_minlp(
        make_study(BOWL, grammar={"depth": 1, "operators": ["*", "/"]}, **TINY), "scip"
    )
    assert (result["status"], "divisors" in result["note"]) == ("feasible", True)


def test_a_step_that_takes_its_stand_in_makes_the_bound_no_proof(make_study):
    grammar = {"operators": ["sqrt", "-"], "operands": ["x", "dx"]}
    study = make_study({"objective": "(x1 + 2)^2", "starts": [[-1]]}, grammar=grammar, **TINY)
    result = solve_minlp(study, "scip", study.settings.tree_grammar.parse("sqrt(x - dx)"))
    assert stepsmith.tune(study, "sqrt(x - dx)").score < 2
    assert (result["status"], result["lower_bound"]) == ("none_found", -np.inf)


def test_an_operand_that_may_be_undefined_makes_the_bound_no_proof(make_study):
    """The model needs `g` at every point, though a rule without it does not."""
    problem = {"equations": ["sqrt(x1 + 2) - 1"], "starts": [[1]]}
    grammar = {"depth": 1, "operands": ["x", "f", "c"]}
    study = make_study(problem, task="root", grammar=grammar, **TINY | {"steps": 2})
    assert "no bound is claimed" in solve_minlp(study, "scip")["note"]


def test_metrics_without_a_closed_form_are_reported(make_study):
    result = solve_minlp(make_study(BOWL, metric="steps_to_tolerance"), "scip")
    assert (result["status"], "cannot model" in result["note"]) == ("unsupported", True)


@settings(max_examples=40)
@given(seeds)
def test_a_start_meets_the_model_and_scores_as_the_plain_loop(seed):
    rng = random.Random(seed)
    study = study_of(rng.choice(list(PROBLEMS)), "gradient_l1", "mean", 2)
    operators = ["*", *rng.sample([op for op in EVERY_OPERATOR if op not in "*/"], 3)]
    operands = ["c", *rng.sample([n for n in study.settings.task.operands if n != "c"], 3)]
    study = study.changed(grammar={"operators": operators, "operands": operands})
    grammar = study.settings.tree_grammar
    branch = type(grammar)(1, grammar.operators, grammar.operands).sample(rng)
    rule = Rule.of(study, f"c*({to_text(branch)})")
    constants = [rng.uniform(-0.02, 0.02), *(rng.random() for _ in rule.constants[1:])]
    expected = plain_loop.score(study, text_of(rule, constants))
    assume(np.isfinite(expected))
    tree = grammar.parse(rule.text)
    structure = Superstructure(study, SCIP, tree)
    structure.start_from(tree, constants)
    assert pyo.value(structure.model.score) == pytest.approx(expected, rel=1e-9)
    assert violation(structure.model) < 1e-9
    assert structure.decode([v.value for v in structure.watched]) == (rule.expr, constants)


@pytest.mark.parametrize(
    ("task", "grammar", "form"),
    [
        ("minimize", {}, "g*c"),
        ("minimize", {"operators": ["+", "/", "exp", "sqrt", "sign"]}, "g/c"),
        ("minimize", {"operands": ["g", "dx", "ck"]}, "g*ck"),
        ("root", {}, "f*c"),
        ("fixed_point", {}, "f*c"),
    ],
)
def test_with_no_time_the_solver_holds_tuned_gradient_descent(monkeypatch, task, grammar, form):
    study = study_of(task, "gradient_l1", "mean", 3)
    study = study.changed(grammar=grammar, minlp={"time_limit": 0.05})
    decoded, decode = [], Superstructure.decode
    monkeypatch.setattr(Superstructure, "decode", lambda *a: decoded.append(a) or decode(*a))
    result, descent = solve_minlp(study, "scip"), stepsmith.tune(study, form)
    assert result["trace"][0]["score"] == descent.score >= result["score"]
    assert Rule.of(study, form).expr in [decode(*a)[0] for a in decoded]  # SCIP accepted the start


@pytest.mark.parametrize(
    "changes",
    [
        {"minlp": {"time_limit": 1e-3, "warm_start": False}},
        {"grammar": {"operands": ["x", "c"]}},
        {"grammar": {"operators": ["+", "-"]}},
        {"grammar": {"max_size": 2}},
    ],
)
def test_a_cold_start(cases, changes):
    result = solve_minlp(cases[1].changed(**{"minlp": {"time_limit": 1e-3}} | changes), "scip")
    assert (result["status"], result["trace"]) == ("none_found", [])


def test_the_published_settings_start_cold():
    assert yaml.safe_load((ROOT / "published.yaml").read_text())["minlp"]["warm_start"] is False
