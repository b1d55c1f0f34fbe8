"""The special functions' rows of the operator table. `row.Operator` explains the fields.

A derivative that has no formula free of cancellation is a row of its own, which users cannot write.
It is named by its order, as `erfcx_d2` or `polygamma1` are.
"""

from collections.abc import Callable, Iterator
from typing import Any

from stepsmith._expressions.nodes import ONE, Expr, call
from stepsmith._expressions.row import Operator, in_scipy
from stepsmith._expressions.special.sources import Sources

_HIGHEST_ORDER = 10  # of a derivative that has a row; rows of this order have no derivatives
Rows = Iterator[tuple[str, Operator]]
Partials = Callable[..., tuple[Expr, ...]]


def _array(name: str, *first: Any) -> Callable[..., Any]:
    """Return the function of this name in `arrays`, with its first arguments fixed."""

    def function(*args: Any) -> Any:
        from stepsmith._expressions.special import arrays  # and so SciPy, which is slow to import

        return getattr(arrays, name)(*first, *args)

    return function


def _ball(name: str, *first: Any) -> Callable[..., Any]:
    """Return the function of this name in `balls`, with its first arguments fixed."""

    def function(*args: Any) -> Any:
        from stepsmith._expressions.special import balls  # only the jobs that prove have Arb

        return getattr(balls, name)(*first, *args)

    return function


def _template(function: str, first: tuple[int, ...], arity: int) -> str:
    """Return the template of a call with fixed first arguments, such as "sf_erfcx(2, {0})"."""
    arguments = [str(each) for each in first] + [f"{{{index}}}" for index in range(arity)]
    return f"{function}({', '.join(arguments)})"


def _public(
    name: str, arity: int, partials: Partials, latex: str, c: str, **more: Any
) -> tuple[str, Operator]:
    """Return the name and row of a function that users may write, and SciPy has by that name.

    `latex` is its symbol, and `c` its name or template in C. `more` has other fields of the row.
    """
    written = {"c": c, "numpy": f"special.{name}"}
    return name, Operator(
        arity,
        in_scipy(name),
        partials,
        _template(latex + r"\left", (), arity)[:-1] + r"\right)",
        in_rules=False,
        in_problems=True,
        written=written,
        source=Sources(written),
        **more,
    )


def _derivative(
    function: str, orders: tuple[int, ...], arity: int, partials: Partials, **more: Any
) -> Operator:
    """Return the row of a derivative that users cannot write.

    `function` names its code in C and in NumPy, which takes the `orders` first. `more` has other
    fields of the row, and may replace the NumPy code.
    """
    written = dict.fromkeys(("c", "numpy"), _template(function, orders, arity))
    written |= more.pop("written", {})
    return Operator(
        arity,
        more.pop("numpy", _array(function, *orders)),
        partials if sum(orders) < _HIGHEST_ORDER else None,
        in_rules=False,
        written=written,
        source=Sources(written),
        **more,
    )


def _slope_is(op: str) -> Partials:
    """Return the `partials` of a function of one argument whose derivative is this operator."""
    return lambda a: (call(op, a),)


def _psi(order: int, a: Expr) -> Expr:
    """Return the derivative of digamma of this order, as an expression."""
    return call(f"polygamma{order}" if order else "digamma", a)


def _gamma_rows() -> Rows:
    """Yield the rows of gamma, its logarithm, and that logarithm's derivatives."""
    yield _public(
        "gamma",
        1,
        lambda a: (call("gamma", a) * _psi(0, a),),
        r"\Gamma",
        "tgamma",
        ball=_ball("gamma"),
        cost=700,
    )
    yield _public(
        "gammaln",
        1,
        _slope_is("digamma"),
        r"\ln\Gamma",
        "sf_gammaln",
        ball=_ball("gammaln", 0),
        cost=400,
    )
    yield _public(
        "digamma",
        1,
        _slope_is("polygamma1"),
        r"\psi",
        "sf_digamma",
        ball=_ball("gammaln", 1),
        cost=400,
    )
    for n in range(1, _HIGHEST_ORDER + 1):
        slope = _slope_is(f"polygamma{n + 1}")
        ball = _ball("gammaln", n + 1)
        yield f"polygamma{n}", _derivative("sf_polygamma", (n,), 1, slope, ball=ball, cost=1400)


def _erfcx_rows() -> Rows:
    """Yield the rows of exp(x**2) erfc(x) and its derivatives."""
    latex, c = r"\mathrm{{erfcx}}", "sf_erfcx(0, {0})"
    yield _public("erfcx", 1, _slope_is("erfcx_d1"), latex, c, ball=_ball("erfcx", 0), cost=280)
    for n in range(1, _HIGHEST_ORDER + 1):
        slope = _slope_is(f"erfcx_d{n + 1}")
        ball = _ball("erfcx", n)
        yield f"erfcx_d{n}", _derivative("sf_erfcx", (n,), 1, slope, ball=ball, cost=2000)


def _bessel_row(kind: str, n: int) -> tuple[str, Operator]:
    """Return the row of Bessel's I or J of order n, for the kind "i" or "j".

    Users may write the orders 0 and 1. The higher ones serve in their derivatives.
    """

    def slope(a: Expr) -> tuple[Expr]:
        above = call(f"{kind}{n + 1}", a) * (1 if kind == "i" else -1)
        return ((call(f"{kind}{n - 1}", a) + above) * 0.5 if n else above,)

    name, function = f"{kind}{n}", f"sf_bessel_{kind}"
    more: dict[str, Any] = {"ball": _ball("bessel", kind, n), "parity": (-1) ** n, "cost": 530}
    if n < 2:
        latex = f"{kind.upper()}_{n}"
        return _public(name, 1, slope, latex, _template(function, (n,), 1), **more)
    more |= {"numpy": in_scipy(f"{kind}v", n), "written": {"numpy": f"special.{kind}v({n}, {{0}})"}}
    return name, _derivative(function, (n,), 1, slope, **more)


def _elliptic_rows() -> Rows:
    """Yield the rows of the complete elliptic integrals K and E, and of K's derivatives."""
    c = "sf_ellipk(0, {0})"
    yield _public("ellipk", 1, _slope_is("ellipk_d1"), "K", c, ball=_ball("ellipk", 0), cost=380)
    yield _public(
        "ellipe",
        1,
        lambda m: (call("-", ONE, m) * call("ellipk_d1", m) - call("ellipk", m) * 0.5,),
        "E",
        "sf_elliptic(1, {0})",
        ball=_ball("ellipe"),
        cost=380,
    )
    for n in range(1, _HIGHEST_ORDER + 1):
        slope = _slope_is(f"ellipk_d{n + 1}")
        ball = _ball("ellipk", n)
        yield f"ellipk_d{n}", _derivative("sf_ellipk", (n,), 1, slope, ball=ball, cost=1000)


def _gammainc_partials(n: int, sign: int = 1) -> Partials:
    """Return the `partials`, by a and by x, of `sign` times the nth derivative of P(a, x) by a.

    No number is folded, and so none is rounded, so a proof may use them.
    """

    def partials(a: Expr, x: Expr) -> tuple[Expr, Expr]:
        log = call("log", x)
        density = call("exp", call("-", a, ONE) * log - x - call("gammaln", a))
        # dP/dx is the density. Its nth derivative by a is the density times this polynomial in
        # log(x) and the polygamma functions of a.
        factor = _array("sf_by_shape")(n, a, log, _psi, ONE)[-1]
        return call(f"gammainc_d{n + 1}", a, x) * sign, density * factor * sign

    return partials


def _betainc_partials(i: int, j: int) -> Partials:
    """Return the `partials` of the ith derivative by a and jth by b of I(a, b, x)."""

    def partials(a: Expr, b: Expr, x: Expr) -> tuple[Expr, ...]:
        logs = call("log", x), call("log1p", -x)
        both = call("+", a, b)
        scale = call("gammaln", both) - call("gammaln", a) - call("gammaln", b)
        density = call("exp", call("-", a, ONE) * logs[0] + call("-", b, ONE) * logs[1] + scale)
        factor = _array("sf_by_shapes")((i, j), (a, b, both), logs, _psi, ONE)
        higher = (f"betainc_d{i + 1}_{j}", f"betainc_d{i}_{j + 1}")
        return *(call(op, a, b, x) for op in higher), density * factor

    return partials


def _incomplete_rows() -> Rows:
    """Yield the rows of the incomplete gamma and beta functions, and their shapes' derivatives."""
    for name, latex, upper in (("gammainc", "P", 0), ("gammaincc", "Q", 1)):
        partials = _gammainc_partials(0, (-1) ** upper)
        c = _template("sf_gammainc", (upper,), 2)
        yield _public(name, 2, partials, latex, c, ball=_ball("gammainc", upper), cost=1950)
    partials = _betainc_partials(0, 0)
    yield _public("betainc", 3, partials, "I", "sf_betainc", ball=_ball("betainc"), cost=2900)
    for n in range(1, _HIGHEST_ORDER + 1):
        partials = _gammainc_partials(n)
        ball = _ball("gammainc_by", n)
        row = _derivative("sf_gammainc_by", (n,), 2, partials, ball=ball, cost=100_000)
        yield f"gammainc_d{n}", row
        for i in range(n + 1):
            partials = _betainc_partials(i, n - i)
            ball = _ball("betainc_by", i, n - i)
            row = _derivative("sf_betainc_by", (i, n - i), 3, partials, ball=ball, cost=150_000)
            yield f"betainc_d{i}_{n - i}", row


SPECIAL = dict(
    [
        *_gamma_rows(),
        *_incomplete_rows(),
        *_erfcx_rows(),
        *(_bessel_row(kind, n) for kind in "ij" for n in range(_HIGHEST_ORDER + 1)),
        *_elliptic_rows(),
    ]
)
