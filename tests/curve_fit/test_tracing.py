"""What curve_fit makes of a user's function, and what it says when it cannot."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import stepsmith
from helpers import ROOT
from stepsmith._curve_fit import problem
from stepsmith._curve_fit.models import FunctionModel
from stepsmith._curve_fit.tracing import Symbolic, Trace
from stepsmith._goals.fitter.algorithm import leaves

T = np.linspace(0.1, 3, 12)
RESPONSE = np.array([0.2, 0.5, 0.3])


def added_in_place(t, a, b):
    y = np.zeros_like(t)
    for rate in (b, 2 * b):
        y += a * np.exp(-rate * t)
    return y


FUNCTIONS = [
    added_in_place,
    lambda t, a, b: np.where((t > b) & ~(t >= 2 * b), a * t, 0.3) + (t < b) * 1.7,
    lambda t, a, b: np.clip(a * t, 0.5, b) + np.heaviside(t - b, 0.5) * np.maximum(a, t),
    lambda t, a, b: np.polyval([a, 2, b], t) + np.square(a) * np.power(t, b) + (b - t) ** 3,
    lambda t, a, b: (
        special.erf(a * t) + special.expit(b - t) + special.gamma(b) * special.ndtr(t / a)
    ),
    lambda t, a, b: np.sinc(a * t) + np.logaddexp(a * t, b) + np.exp2(a) * np.arctan2(t, b),
    lambda t, a, b: np.sum([a * t, np.sin(np.deg2rad(b) * t)], axis=0) + abs(-a) / len(t),
    lambda t, a, b: stepsmith.convolve(RESPONSE, np.exp(-t / a)) + np.cumsum(b * t),
    lambda t, a, b: np.convolve(np.exp(-t * b), a * t)[: len(t)],
]


@pytest.mark.parametrize("is_by_curve", [False, True], ids=["shared points", "own points"])
@pytest.mark.parametrize("function", FUNCTIONS)
@given(st.floats(0.5, 2), st.floats(0.5, 2))
def test_the_traced_formula_is_the_function(function, is_by_curve, a, b):
    if is_by_curve and function is FUNCTIONS[6]:
        function = lambda t, a, b: sum([a * t, np.sin(np.deg2rad(b) * t)])  # noqa: E731
    trace, unknowns = Trace(len(T)), leaves.unknown_symbols(2)
    x = Symbolic(trace, leaves.plane(1)) if is_by_curve else T
    model = FunctionModel(function, (), 2, None, None)
    formula = model.traced(trace, [x], [Symbolic(trace, each) for each in unknowns], {})
    values = {leaves.plane(1): T, unknowns[0]: np.float64(a), unknowns[1]: np.float64(b)}
    values |= {leaves.shared_number(k): each for k, each in enumerate(trace.numbers)}
    values |= {leaves.shared_column(k): each for k, each in enumerate(trace.columns)}
    assert leaves.evaluated([formula], values)[0] == pytest.approx(function(T, a, b), 1e-12)


def branching(t, a, b):
    if a > 0:
        return a * t
    return b * t


def storing(t, a, b):
    y = np.ones(len(t))
    y[t > 1] = a * b
    return y


def with_out(t, a, b):
    y = np.ones(len(t))
    np.multiply(t, b, out=y)
    return a * y + b


UNTRACEABLE = [
    (branching, r"line \d+ of .*test_tracing\.py \(`if a > 0:`\).*np\.where"),
    (storing, r"`y\[t > 1\] = a \* b`.*np\.where"),
    (lambda t, a, b: a * t * math.exp(b), r"math\.exp\(b\).*np\.exp for math\.exp"),
    (lambda t, a, b: np.interp(t - b, t, a * t), r"`interp` cannot take an unknown"),
    (lambda t, a, b: special.wofz(a * t + b), r"`wofz` cannot take an unknown"),
    (lambda t, a, b: (a * t).sum() + b, r"`sum` cannot take"),
    (lambda t, a, b: a * t[1:] + b, r"shape \(11,\), and a curve has 12 points"),
    (lambda t, a, b: np.convolve(a * t, t, "same") + b, r"stepsmith\.convolve"),
    (lambda t, a, b: a * t * 1j + b, r"real numbers only"),
    (lambda t, a, b: a * t, r"does not depend on 'b'"),
    (with_out, r"other values than its traced formula"),
    ("a*exp(-x*b", r"model: .*"),
    ("a*u + b*v", r"which names of the formula are the sample points"),
]


@pytest.mark.parametrize(("model", "message"), UNTRACEABLE)
def test_what_cannot_be_traced_is_named_with_its_cure(model, message):
    with pytest.raises(stepsmith.StudyError, match=message):
        stepsmith.curve_fit(model, T, T, [1, 1])


def line(t, a, b):
    return a + b * t


Y = np.ones((5, 12))
REFUSED = [
    ({"xdata": T[1:]}, r"xdata: its shape \(11,\) does not fit"),
    ({"ydata": Y.T}, r"xdata: .*move the points' axis"),
    ({"ydata": Y * 1j}, r"ydata: expected real numbers"),
    ({"ydata": np.ones(4097), "xdata": np.arange(4097)}, r"ydata: .*4,096 points"),
    (
        {"model": lambda t, *p: sum(p) * t, "p0": [1] * 25},
        r"model: it has 25 unknowns; a fit takes 1 to 24",
    ),
    ({"model": lambda t, *p: sum(p) * t, "p0": None}, r"p0 is needed"),
    ({"p0": [1]}, r"p0: expected a value for each of a, b"),
    ({"p0": {"a": 1, "c": 2}}, r"p0: 'c' is no unknown"),
    ({"p0": [1, np.ones(4)]}, r"p0 of b: expected one number or shape \(5,\)"),
    ({"bounds": (2, 3)}, r"p0: a = 1 must be finite, and within its bounds"),
    ({"bounds": {"b": (3, 2)}}, r"bounds: those of b are 3 and 2"),
    ({"bounds": 3}, r"bounds: expected \(lower, upper\)"),
    ({"sigma": -T}, r"sigma: it must be above 0"),
    ({"sigma": np.eye(12)}, r"sigma: its shape"),
    ({"known": {"c": 1}}, r"known: the model has no argument 'c'"),
    (
        {"known": {"b": T}, "p0": [1], "ydata": np.ones((12, 12))},
        r"known b: there are as many curves as points",
    ),
    ({"mask": np.ones(4, bool)}, r"mask: expected one number or shape \(5,\)"),
    ({"noise": "poison"}, r"noise: .*did you mean 'poisson'"),
    ({"noise": "poisson", "sigma": 1}, r"sigma: counts have their own"),
    ({"noise": "poisson", "loss": "huber"}, r"loss: a robust loss is for Gaussian"),
    ({"noise": "rician"}, r"sigma: Rician noise needs it"),
    ({"f_scale": 0}, r"f_scale: expected a number above 0"),
    ({"tolerance": 1e-15}, r"tolerance: .*from 1e-11"),
    ({"workers": 0}, r"workers must be 1 or more"),
    ({"groups": [1, 2]}, r"xdata: with `groups`"),
    ({"xdata": "t"}, r"xdata: a name needs a ydata that is an xarray"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSED)
def test_a_bad_argument_is_named_before_anything_is_compiled(changes, message, monkeypatch):
    monkeypatch.delattr(problem, "linked_code")
    with pytest.raises(ValueError, match=f"curve_fit: {message}"):
        stepsmith.curve_fit(**{"model": line, "xdata": T, "ydata": Y, "p0": [1, 1]} | changes)


def test_convolve_on_numbers_is_the_start_of_numpys():
    for a, b in [(T, T[::-1]), (RESPONSE, T), (T, RESPONSE)]:
        assert stepsmith.convolve(a, b) == pytest.approx(np.convolve(a, b)[:12])


def test_other_numbers_of_the_same_shape_do_not_compile_again(monkeypatch):
    def model(t, a, tau, response, gain):
        return a * gain * (t[1] - t[0]) * stepsmith.convolve(response, np.exp(-t / tau))

    def fit(t, response, gain, **options):
        known = {"response": response, "gain": gain}
        y = np.tile(model(t, 3, 0.8, **known), (2, 1))
        found = stepsmith.curve_fit(model, t, y, known=known, **options)
        assert found.x == pytest.approx(np.tile([3, 0.8], (2, 1)), 1e-6)

    fit(T, np.sin(T), 2.0)
    monkeypatch.delattr(problem, "linked_code")
    fit(2 * T + 0.3, np.exp(-T), 0.7, p0=[[2, 4], 1.5], bounds=(0, 9), tolerance=1e-9)


FIRST_CALL = """
import sys
import numpy as np
import stepsmith
t = np.arange(8.0)
found = stepsmith.curve_fit(lambda t, a, k: a * np.exp(-k * t), t, 2 * np.exp(-t / 4))
assert np.allclose(found.x, [2, 0.25])
print(*sorted({"torch", "snakemake", "scipy", "pandas", "numba", "pydantic"} & set(sys.modules)))
print("stepsmith._program.machine.emitter" in sys.modules)
"""


def test_it_needs_no_compiler_and_no_heavy_library_and_caches_its_code(tmp_path):
    environment = {
        "PYTHONPATH": str(ROOT / "scripts"),
        "STEPSMITH_CACHE": str(tmp_path),
        "PATH": "",
    }
    tmp_path.chmod(0o700)
    said = [
        subprocess.check_output([sys.executable, "-c", FIRST_CALL], env=environment, text=True)
        for _ in range(2)
    ]
    assert said == ["\nTrue\n", "\nFalse\n"]


def test_a_formula_takes_its_names_from_the_arguments():
    y = 2 * T + 3 * np.cos(T)
    in_order = stepsmith.curve_fit("slope*t + size*cos(t)", T, y)
    assert dict(zip(in_order.unknowns, in_order.x, strict=True)) == pytest.approx(
        {"slope": 2, "size": 3}
    )
    by_name = stepsmith.curve_fit("a*u + b*v", {"u": T, "v": np.cos(T)}, y, {"a": 1, "b": 1})
    assert by_name.x == pytest.approx([2, 3])
    stacked = stepsmith.curve_fit(
        lambda x, a, b, c=0: a * x[0] + b * x[1] + c, np.array([T, np.cos(T)]), y, [1, 1]
    )
    assert stacked.x == pytest.approx([2, 3])


def test_a_transposed_map_is_blamed_and_not_the_model():
    t, known = np.arange(8.0), {"w": np.ones((5, 4))}
    with pytest.raises(stepsmith.StudyError, match=r"known w: its shape \(5, 4\) .* \(4, 5\)"):
        stepsmith.curve_fit(lambda t, A, w: A * w * t, t, np.ones((4, 5, 8)), [1], known=known)
