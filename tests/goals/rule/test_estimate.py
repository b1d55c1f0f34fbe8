import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stepsmith
from entries import space_of
from helpers import BOWL, RICH
from stepsmith._goals.rule.tuning.estimate import _LEAST_MISS, _PER_NODE
from stepsmith._goals.rule.tuning.probes import LEVELS, record_probes

CUBE_ROOT = {"equations": ["x1^3 - a"], "parameters": {"a": {"uniform": [2, 9]}}, "starts": [[2.5]]}
DERIVATIVES = {"operators": ["+", "-", "*", "/"], "operands": ["f", "df", "d2f", "c"]}
MODEL = """
import numpy as np

def bowl(x):
    with open({log!r}, "a") as log:
        log.write(".")
    if x[0] < {least}:
        raise KeyError("out of range")
    return float(((x - 1) ** 2).sum()), 2 * (x - 1)
"""


def share_left(space, form):
    return math.exp(space.estimate(form) - _PER_NODE * space.parse(form).size)


@pytest.mark.parametrize("size", [1, 3, 40])
@pytest.mark.parametrize(
    ("form", "rate"),
    [
        ("-0.25*g", 0.5),
        ("-0.05*g", 0.9),
        ("0.25*g", 1.5),
        ("c*g", _LEAST_MISS),
        ("-0.05*g*dot(g, g)/norm(g)**2", 0.9),
    ],
)
def test_on_a_round_bowl_it_is_the_true_contraction(make_study, size, form, rate):
    bowl = " + ".join(f"(x{i + 1} - 1)^2" for i in range(size))
    space = space_of(make_study({"objective": bowl, "starts": {"normal": [0, 1]}}, steps=3))
    assert share_left(space, form) == pytest.approx(rate**3, rel=1e-2)


def test_a_sample_of_coordinates_stands_for_all_in_a_norm(make_study):
    bowl = " + ".join(f"x{i + 1}^2" for i in range(64))
    space = space_of(make_study({"objective": bowl, "starts": {"fill": 1}}, steps=1))
    assert share_left(space, "-4*g/norm(g)") == pytest.approx(0.5, rel=1e-3)


def test_constants_keep_to_their_bounds(make_study):
    bowl = {"objective": "x1^2", "starts": [[1]]}
    space = space_of(make_study(bowl, steps=2, bounds={"constants": [-0.1, 0.1]}))
    assert share_left(space, "c*g") == pytest.approx(0.8**2, rel=1e-3)


def test_root_finders_rank_by_their_order(make_study):
    space = space_of(make_study(CUBE_ROOT, task="root", steps=2, grammar=DERIVATIVES))
    ranked = ["-f/(df - f*d2f/(2*df))", "-f/df", "c*f", "c*df", "f/df"]
    assert (np.diff([space.estimate(form) for form in ranked]) > 0).all()


def test_newtons_long_first_step_is_not_taken_for_divergence(make_study):
    square_root = {"equations": ["x1^2 - 200"], "starts": [[1]]}
    space = space_of(make_study(square_root, task="root", steps=8, grammar=DERIVATIVES))
    assert share_left(space, "-f/df") < 1e-3


def test_the_secant_step_is_judged_after_its_undefined_first_step(make_study):
    grammar = {"operands": ["f", "dx", "dg", "c"]}
    space = space_of(make_study(CUBE_ROOT, task="root", steps=6, grammar=grammar))
    assert share_left(space, "-f*dx/dg") < share_left(space, "c*dx") / 10


def test_a_constant_by_step_promises_more_than_a_fixed_one(make_study):
    space = space_of(make_study(CUBE_ROOT, task="root", steps=3))
    assert space.estimate("ck*f") < space.estimate("c*f")


def test_probes_stay_in_the_domain_and_the_bounds(make_study):
    barrier = {"objective": "x1 - 0.1*log(x1)", "starts": [[5]]}
    probes = record_probes(make_study(barrier, bounds={"x": [0.05, 6]}), ["f"])
    assert probes.operands["x"].min() >= 0.05
    np.testing.assert_allclose(probes.operands["x"] - probes.error, 0.1, rtol=1e-5)
    np.testing.assert_allclose(probes.operands["g"], 1 - 0.1 / probes.operands["x"], atol=1e-12)


@pytest.mark.parametrize(
    "problem",
    [
        {"equations": ["x1^2 + 1"], "starts": [[1]]},
        {"equations": ["x1 - 1"], "starts": [[1]]},
    ],
)
def test_without_a_way_to_a_solution_a_quadratic_stands_in(make_study, problem):
    space = space_of(make_study(problem, task="root", grammar=DERIVATIVES))
    assert space.estimate("-f/df") < space.estimate("c*f") < 0 < space.estimate("f")


def python_space(tmp_path, make_study, least):
    log = tmp_path / "calls"
    (tmp_path / "model.py").write_text(MODEL.format(log=str(log), least=least))
    return space_of(make_study({"python": "model.py:bowl", "starts": [[3, 2]]}, steps=2)), log


def test_only_the_first_estimate_calls_the_problem(tmp_path, make_study):
    space, log = python_space(tmp_path, make_study, least=-100)
    assert share_left(space, "-0.25*g") == pytest.approx(0.25, rel=1e-3)
    calls = len(log.read_text())
    assert len(LEVELS) < calls < 200
    assert share_left(space, "c*g + c*x") < 1e-6
    assert len(log.read_text()) == calls


@pytest.mark.parametrize("least", [0.9, 2.5])
def test_a_function_may_refuse_a_probe_or_the_solution(tmp_path, make_study, least):
    space, _ = python_space(tmp_path, make_study, least)
    assert space.estimate("c*g") < 0 < space.estimate("g")


@pytest.fixture(scope="module")
def rich():
    grammar = {"depth": 3, "operators": list(RICH.operators), "operands": [*RICH.operands, "ck"]}
    return space_of(stepsmith.load_study({"problems": [BOWL], "grammar": grammar}))


@given(st.integers(0, 10**6))
def test_every_form_has_a_finite_description(rich, seed):
    form = rich.form(rich.draw(random.Random(seed), ()))
    features, estimate = rich.described(form)
    assert np.isfinite([*features, estimate]).all()


@pytest.mark.parametrize(
    ("product", "simpler"),
    [
        ("(c + c*f)*(c + c*f + df)", "(c*f + c*f**2)*(c + df)"),
        ("(c*df*f + c*f)*(c + df)", "c*df*f + c*f"),
        ("(c + c*df)*(c + df)*(c + f)", "c*df*f + c*f"),
    ],
)
def test_a_product_of_constants_fits_as_well_as_a_simpler_form(make_study, product, simpler):
    friction = {
        "equations": ["x1 + 2*log(a + b*x1)"],
        "parameters": {"a": {"uniform": [0.01, 0.1]}, "b": {"uniform": [0.005, 0.05]}},
        "starts": [[3]],
    }
    study = make_study(friction, task="root", steps=2, instances={"tune": 6}, grammar=DERIVATIVES)
    space = space_of(study)
    assert share_left(space, product) < 2 * share_left(space, simpler)
