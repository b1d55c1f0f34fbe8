"""The Pyomo model against the plain loop, and what SCIP does with it."""

import math
import os
import signal

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from hypothesis import assume, given, reject, settings

import plain_loop
import stepsmith
from algebra_cases import SMOOTH_FUNCTIONS, cases_of_every_kind, text_of, violation
from helpers import BOWL, seeds
from stepsmith._backends.pyomo.model import Translator, UndefinedError, target
from stepsmith._backends.pyomo.scip import SCIP
from stepsmith._backends.unrolling import unroll
from stepsmith._errors import CannotModelError
from stepsmith._goals.stages import space_of
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.journal import Journal
from stepsmith._search.records import Proposal
from stepsmith._tuning.fit import Fit
from stepsmith._tuning.minlp.solving import solve_minlp

WITHOUT_MODEL = ("erf", "erfc", "normcdf")
BOX = {"x": [-10, 10]}


def model_at(study, rule, constants):
    translator = Translator(study.settings.bounds.x, "the test")
    variables = [translator.variable() for _ in constants]
    unrolled = unroll(study.testbed(), rule, target("the test", SCIP))
    translator.minimise(unrolled, {"constant": lambda index: variables[int(index)]})
    for variable, value in zip(variables, constants, strict=True):
        variable.set_value(value)
    translator.complete_start()
    return translator.model


@settings(max_examples=120)
@given(
    cases_of_every_kind([f for f in (*SMOOTH_FUNCTIONS, "abs") if f not in WITHOUT_MODEL]), seeds
)
def test_the_model_holds_the_plain_loop(case, seed):
    (study, rule), rng = case, np.random.default_rng(seed)
    constants = rng.uniform(0.1, 0.9, len(rule.constants)) * rng.choice([-1, 1])
    constants[0] *= 0.01
    expected = plain_loop.score(study, text_of(rule, constants))
    assume(math.isfinite(expected))
    try:
        model = model_at(study, rule, constants.tolist())
    except CannotModelError as error:
        assume("infinite value" not in str(error))
        raise
    except ZeroDivisionError:  # the plain loop passed through an infinity, which no model holds
        reject()
    except ValueError as error:  # or it took the stand-in step for these constants alone
        assume(not (rule.uses_history and "math domain" in str(error)))
        raise
    assert pyo.value(model.score) == pytest.approx(expected, rel=1e-6)
    assert violation(model) < 1e-8


@pytest.mark.parametrize("form", ["c*g/(x - x)", "c*g/(c*(x - x))", "c*sqrt(-x)", "c*g/(dx - dx)"])
def test_a_rule_that_is_never_defined_has_no_model(cases, form):
    rule = cases[1].rule(form)
    with pytest.raises(UndefinedError):
        model_at(cases[1], rule, [1.0] * len(rule.constants))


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


@pytest.mark.parametrize(("form", "is_reused"), [("c*g + c*dx", True), ("c*g/(c + g/dx)", False)])
def test_only_the_bounds_that_the_first_model_could_get_wrong_are_proved_again(
    make_study, tmp_path, form, is_reused
):
    space = space_of(make_study(BOWL, steps=1, bounds=BOX, tuner={"method": "scip"}))
    Journal(tmp_path / "j").add(f"scip: {form}", Fit(form=form, seconds=1234.0))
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
