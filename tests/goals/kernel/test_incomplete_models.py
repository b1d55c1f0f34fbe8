"""Taylor models of the incomplete gamma and beta functions, against mpmath."""

import mpmath
import numpy as np
import pytest
from scipy import special

from special_functions import SPECIAL_IN_MPMATH
from stepsmith._expressions.nodes import call, symbol
from stepsmith._goals.kernel.evidence.enclosures import incomplete
from stepsmith._goals.kernel.evidence.enclosures.balls import precise
from stepsmith._goals.kernel.evidence.enclosures.enclosing import Enclosure
from stepsmith._goals.kernel.evidence.enclosures.polynomials import basis
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model

INPUTS = [*map(symbol, "abx")]


def centres(op, count=24):
    rng = np.random.RandomState(0)
    a, b = np.exp(rng.uniform(np.log(0.1), np.log(100), (2, count)))
    p = special.expit(rng.uniform(-7, 7, count))
    if op == "betainc":
        return np.array([a, b, np.minimum(special.betaincinv(a, b, p), 0.99)])
    return np.array([a, special.gammaincinv(a, p) if op == "gammainc" else a + 60 * p])


def modelled(op, middle, share, order):
    widths = share * middle
    if op == "betainc":
        widths[2] *= 1 - middle[2]
    variables = [
        Model.between(basis(len(middle), order), centre - width, centre + width, axis)
        for axis, (centre, width) in enumerate(zip(middle, widths, strict=True))
    ]
    inputs = INPUTS[-len(middle) :]
    enclosure = Enclosure(dict(zip(inputs, variables, strict=True)), set())
    with precise(), np.errstate(all="ignore"):
        return enclosure.of(call(op, *inputs)), variables


def polynomial(model, box, unit):
    monomials = (mpmath.fprod(map(mpmath.power, unit, row.tolist())) for row in model.basis.powers)
    return mpmath.fdot(model.coefficients[:, box].tolist(), monomials)


def check(op, model, variables):
    rng = np.random.RandomState(1)
    with mpmath.workdps(40):
        for box in np.flatnonzero(np.isfinite(model.remainder)):
            for unit in (rng.choice([-1.0, 1.0], 3).tolist(), rng.uniform(-1, 1, 3).tolist()):
                true = SPECIAL_IN_MPMATH[op](*(polynomial(each, box, unit) for each in variables))
                assert abs(polynomial(model, box, unit) - true) <= model.remainder[box]


@pytest.mark.parametrize("op", incomplete.OPS)
@pytest.mark.parametrize(("share", "order", "most"), [(0.001, 7, 1e-10), (0.004, 2, 0.5)])
def test_a_model_holds_the_function_tightly(op, share, order, most):
    model, variables = modelled(op, centres(op), share, order)
    check(op, model, variables)
    assert (model.remainder < most * model.size).all()


@pytest.mark.parametrize("op", incomplete.OPS)
@pytest.mark.parametrize("depth", [1, 5, 20])
def test_a_model_holds_it_at_any_depth(op, depth, monkeypatch):
    monkeypatch.setattr(incomplete, "_MOST_TERMS", depth)
    model, variables = modelled(op, centres(op), 1e-3, 4)
    check(op, model, variables)
    assert np.max(model.remainder, where=np.isfinite(model.remainder), initial=0) > 1e-6


@pytest.mark.parametrize(
    ("op", "outside"),
    [
        ("gammainc", [(-0.5, 1), (1, -1), (1, 0), (np.nan, 1)]),
        ("gammaincc", [(-0.5, 20), (1, -1), (1, np.inf)]),
        ("betainc", [(-0.5, 2, 0.5), (2, -0.5, 0.5), (1, 1, 1.5), (1, 1, -0.5)]),
    ],
)
def test_outside_the_domain_a_model_says_nothing(op, outside):
    with np.errstate(all="ignore"):
        model, _ = modelled(op, np.transpose(outside), 1e-3, 3)
    assert not np.isfinite(model.remainder).any()
