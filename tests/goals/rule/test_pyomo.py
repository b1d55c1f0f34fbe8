"""The Pyomo model against the plain loop, and what SCIP does with it."""

import math
import os
import signal

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import plain_loop
import stepsmith
from algebra_cases import SMOOTH_FUNCTIONS, case_of_any_kind, text_of, violation
from entries import space_of
from helpers import BOWL, seeds
from stepsmith import Fit
from stepsmith._errors import CannotModelError
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.tuning.backends.pyomo.model import UndefinedError
from stepsmith._goals.rule.tuning.backends.unrolling import InfeasibleError
from stepsmith._goals.rule.tuning.minlp.solving import solve_minlp
from stepsmith._goals.rule.tuning.scip import translated
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.journal import Journal
from stepsmith._search.records import Proposal

WITHOUT_MODEL = ("erf", "erfc", "normcdf")
WITH_MODEL = [name for name in (*SMOOTH_FUNCTIONS, "abs") if name not in WITHOUT_MODEL]
BOX = {"x": [-10, 10]}


def feasible_case(seed, functions, draw):
    """A study, a rule and constants with a finite score, which comes last."""
    rng = np.random.default_rng(seed)
    while True:
        study, rule = case_of_any_kind(int(rng.integers(2**32)), functions)
        constants = draw(rng, len(rule.constants)).tolist()
        if math.isfinite(score := plain_loop.score(study, text_of(rule, constants))):
            return study, rule, constants, score


def generic(rng, count):
    return rng.uniform(0.1, 0.9, count) * rng.choice([-1, 1]) * [0.01, *[1] * (count - 1)]


def at_poles(rng, count):
    return rng.choice([0.0, 0.0, 1.0, -1.0], count) * [0.01, *[1] * (count - 1)]


@settings(max_examples=200)
@given(seeds, st.sampled_from([generic, at_poles]))
def test_the_model_holds_the_plain_loop_or_says_that_it_may_not(seed, draw):
    study, rule, constants, expected = feasible_case(seed, WITH_MODEL, draw)
    try:
        translator, variables = translated(study, rule)
    except CannotModelError as error:
        assert "infinite value" in str(error)
        return
    for variable, value in zip(variables, constants, strict=True):
        variable.set_value(value)
    try:
        translator.complete_start()
        score = pyo.value(translator.model.score)
    except (ArithmeticError, ValueError):
        assert not translator.coverage.is_complete
        return
    if draw is generic or translator.coverage.is_complete:
        assert score == pytest.approx(expected, rel=1e-6)
        assert violation(translator.model) < 1e-8


SQUARE = {"objective": "x1^2/2", "starts": [[1]]}


@pytest.mark.parametrize(
    ("form", "constants"),
    [
        ("1 + sqrt(c) + dx", [-1]),  # the stand-in
        ("1 + abs(log(c)) + dx", [-1]),
        ("1 + (c*g + 1)^0.5 + dx", [-2]),
        ("exp(-1/sqrt(c - 10)) - 1", [10]),  # through an infinity
        ("1/(1 + 1/sqrt(c - 10)) - 1", [10]),
        ("atan(1/sqrt(c - 10)) - 2", [10]),
        ("max(-1/sqrt(c - 10), -1)", [10]),
        ("1 + 1/(c*(g/dx))", [0]),  # 0 times an infinity
        ("atan2(c*dx, -x)/3", [-1]),  # the sign of a zero
    ],
)
def test_scip_claims_nothing_that_other_constants_refute(make_study, form, constants):
    study = make_study(SQUARE, steps=1, bounds=BOX)
    reached = plain_loop.score(study, text_of(Rule.of(study, form), constants))
    fit = stepsmith.tune(study, form, "scip")
    assert fit.lower_bound <= reached < math.inf
    assert fit.status in ("feasible", "none_found")
    assert "no bound is claimed" in fit.note


@pytest.mark.parametrize(
    "form", ["c*g/x", "c*g/sqrt(x)", "c*g/(1 + x*x) + c*dx", "c*log(x + 1)", "c*dx"]
)
def test_a_pole_that_only_makes_the_rule_infeasible_costs_no_proof(make_study, form):
    study = make_study(SQUARE, steps=2, bounds=BOX)
    assert stepsmith.tune(study, form, "scip").status == "optimal"


@pytest.mark.parametrize("form", ["c*g/(x - x)", "c*g/(c*(x - x))", "c*sqrt(-x)", "c*g/(dx - dx)"])
def test_a_rule_that_is_never_defined_has_no_model(cases, form):
    with pytest.raises((UndefinedError, InfeasibleError)):
        translated(cases[1], Rule.of(cases[1], form))


@pytest.mark.parametrize(
    ("formula", "inverse"),
    [
        ("log1p(x1) - 1", math.e - 1),
        ("expm1(x1) - 1", math.log(2)),
        ("log2(x1) + 2", 0.25),
        ("cbrt(x1) + 1.2", -(1.2**3)),
        ("asinh(x1) + 1", -math.sinh(1)),
        ("atanh(x1) + 1", -math.tanh(1)),
        ("atan(x1) + 1", -math.tan(1)),
        ("atan2(x1, -1) + 2", math.tan(2)),
    ],
)
def test_scip_inverts_each_function(make_study, formula, inverse):
    study = make_study(
        {"equations": [formula], "starts": [[0.5]]}, task="root", steps=1, bounds=BOX
    )
    fit = stepsmith.tune(study, "c", "scip")
    assert (fit.status, fit.constants[0] + 0.5) == ("optimal", pytest.approx(inverse, abs=1e-4))


@pytest.mark.parametrize("name", WITHOUT_MODEL)
def test_error_functions_are_unsupported(make_study, name):
    study = make_study({"equations": [f"{name}(x1) - 0.7"], "starts": [[0]]}, task="root")
    with pytest.raises(CannotModelError, match="the scip tuner cannot model erf"):
        stepsmith.tune(study, "c*f", "scip")
    assert solve_minlp(study, "scip")["status"] == "unsupported"


@pytest.mark.parametrize("tuner", ["scip", "certified"])
def test_a_power_needs_a_positive_base_or_a_fixed_exponent(make_study, tuner):
    study = make_study({"equations": ["x1 - 8"], "starts": [[0]]}, task="root", steps=1, bounds=BOX)
    assert stepsmith.tune(study, "2^c", tuner).constants == pytest.approx((3,), abs=1e-4)
    with pytest.raises(CannotModelError, match="where both vary"):
        stepsmith.tune(study, "c^c", tuner)


def test_a_quotient_by_infinity_is_zero_and_not_a_missing_first_step(make_study):
    study = make_study(BOWL, steps=1, bounds=BOX)
    fit = stepsmith.tune(study, "c*g + c*g/(c + g/dx)", "scip")
    assert fit.status == "optimal"
    assert fit.lower_bound == pytest.approx(stepsmith.tune(study, "c*g").score, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "form", "is_reused"),
    [
        ("scip", "c*g + c*dx", True),
        ("scip", "c*g/(c + g/dx)", False),
        ("scip's second model", "c*g/(c + g/dx)", True),
        ("scip", "sqrt(c) + dx", False),
        ("scip", "g/(1 + 1/c)", False),
        ("scip's second model", "g/c + dx", False),
    ],
)
def test_only_the_stored_bounds_that_could_be_wrong_are_set_aside(
    make_study, tmp_path, name, form, is_reused
):
    space = space_of(make_study(BOWL, steps=1, bounds=BOX, tuner={"method": "scip"}))
    Journal(tmp_path / "j").add(f"{name}: {form}", Fit(form=form, seconds=1234.0))
    (entry,) = Evaluator(space, journal=Journal(tmp_path / "j")).evaluate([Proposal(form, "guess")])
    assert (entry.fit.seconds == 1234.0) == is_reused


@pytest.fixture
def ctrl_c(monkeypatch):
    """A real SIGINT, sent from inside SCIP's search."""

    class Keyboard(pyscipopt.Eventhdlr):
        pressed = False

        def eventinit(self):
            self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.NODEFOCUSED, self)

        def eventexec(self, _):
            if not self.pressed:
                self.pressed = True
                os.kill(os.getpid(), signal.SIGINT)

    class Model(pyscipopt.Model):
        def optimize(self):
            self.includeEventhdlr(Keyboard(), "keyboard", "")
            super().optimize()

    monkeypatch.setattr(pyscipopt, "Model", Model)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_a_search_and_the_cut_short_solve_is_not_journalled(cases, tmp_path):
    study = cases[1].changed(tuner={"method": "scip", "time_limit": 5})
    evaluator = Evaluator(space_of(study), journal=Journal(tmp_path))
    with pytest.raises(KeyboardInterrupt):
        evaluator.evaluate([Proposal("x", "guess"), Proposal("c*g", "guess")])
    journal = Journal(tmp_path)
    assert journal.get("scip: x", bool)
    assert journal.get("scip: c*g", bool) is None


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_minlp(make_study):
    with pytest.raises(KeyboardInterrupt):
        solve_minlp(make_study(BOWL, steps=2, bounds=BOX, minlp={"time_limit": 5}), "scip")
