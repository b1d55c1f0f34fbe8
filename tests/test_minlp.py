import shutil

import pytest

import stepsmith
from helpers import BOWL
from stepsmith._tuning.minlp.model import Superstructure
from stepsmith._tuning.minlp.solving import solve_minlp

TINY = {"steps": 1, "bounds": {"x": [-10, 10]}, "minlp": {"time_limit": 60}}
EVERY_OPERATOR = ["+", "-", "*", "/", "sin", "cos", "exp", "sqrt", "abs", "sign", "dot", "norm"]


def test_the_papers_grammar_has_thirty_binaries(cases):
    assert len(Superstructure(cases[1]).model.chosen) == 30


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
    result = solve_minlp(study, "scip")
    assert result["status"] == "optimal"
    assert result["score"] == pytest.approx(
        stepsmith.search(study, "exhaustive").best.score, rel=1e-3
    )
    assert (
        result["trace"][-1]["score"]
        == result["score"]
        == stepsmith.tune(study, result["rule"]).score
    )


def test_division_makes_the_bound_no_proof(make_study):
    result = solve_minlp(
        make_study(BOWL, grammar={"depth": 1, "operators": ["*", "/"]}, **TINY), "scip"
    )
    assert (result["status"], "divisors" in result["note"]) == ("feasible", True)


@pytest.mark.skipif(shutil.which("baron") is not None, reason="BARON is installed")
def test_missing_baron_is_reported(cases):
    assert solve_minlp(cases[1], "baron")["status"] == "unavailable"


def test_metrics_without_a_closed_form_are_reported(make_study):
    result = solve_minlp(make_study(BOWL, metric="steps_to_tolerance"), "scip")
    assert (result["status"], "cannot model" in result["note"]) == ("unsupported", True)
