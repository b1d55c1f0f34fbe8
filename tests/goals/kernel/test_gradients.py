"""The exports for torch and JAX: values and derivatives against mpmath, and their own checks."""

import json
import math
import subprocess
import sys
from dataclasses import replace
from functools import cache, cached_property

import jax
import mpmath
import numpy as np
import pytest
import torch
from jax.test_util import check_grads

import stepsmith
from kernels import GRAMMAR, exactly, tuner
from special_functions import SHIFTS
from stepsmith._expressions.nodes import substitute
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.algorithm.forms import Form
from stepsmith._goals.kernel.algorithm.program import input_symbol, named
from stepsmith._goals.kernel.algorithm.reading import problem_of
from stepsmith._goals.kernel.evidence.enclosures.balls import in_doubles
from stepsmith._goals.kernel.evidence.opponents import Safeguarded, Unrolled
from stepsmith._goals.kernel.evidence.selection import Selection
from stepsmith._goals.kernel.export import continuation
from stepsmith._goals.kernel.export.description import Export, Range
from stepsmith._goals.kernel.export.gradients import recording
from stepsmith._goals.kernel.export.targets.autodiff import printing
from stepsmith._program.precision import FLOAT32

pytestmark = [
    pytest.mark.xdist_group("gradients"),
    pytest.mark.filterwarnings("ignore:`torch.jit.script` is"),  # as torch loads its forward mode
]
both = pytest.mark.parametrize("library", ["torch", "jax"])


@pytest.fixture(autouse=True)
def with_doubles():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def problem(equations, starts, ranges, unknowns=("x",), valid=(), **goal):
    given = {
        "equations": equations,
        "unknowns": list(unknowns),
        "starts": [starts],
        "parameters": {name: {"uniform": ends} for name, ends in ranges.items()},
    } | ({"valid": list(valid)} if valid else {})
    goal = {"kind": "kernel", "max_error": 1e-9, **goal}
    return problem_of(stepsmith.load_study({"task": "root", "problems": [given], "goal": goal}))


class Kernel:
    """`form` is tuned. Without one, the start must be the root, and is the code."""

    def __init__(self, given, form=None, single=False, guided=True, name="root"):
        fitter, self.name = tuner(given), name
        roots = {x.name: start for x, start in zip(given.unknowns, given.starts, strict=True)}
        if form == "loop":
            program = Safeguarded(Unrolled(given, fitter.whole)).finalists(100)[0].program
            guide = None
        elif form:
            program = fitter.tune(Form.of(GRAMMAR.read(form))).program
            guide = Selection(fitter, 0).proving.guide(program)
        else:
            formulas = map(in_doubles, given.formulas)
            program, guide = given.program(substitute(formulas, roots)), given.program(given.starts)
        anchor = continuation.anchor_of(fitter.truth, fitter.whole)
        if single:
            given, program = replace(given, precision=FLOAT32), program.rounded_to(FLOAT32)
        ranges = [Range(input_symbol(i), a.low, a.high) for i, a in enumerate(given.domain.axes)]
        ranges += (Range(each, 0.0, math.inf) for each in given.domain.conditions)
        fallback, notes = continuation.fallback(given, anchor), ('A """note""" \\N.',)
        self.export = Export(program, name, tuple(ranges), fallback, notes, tuple(anchor.point))
        record = recording.record(given, fitter.whole, program, guide if guided else None)
        self.problem, self.record = given, json.loads(json.dumps(record))

    @cached_property
    def files(self):
        return printing.files(self.export, self.record)

    @cache  # noqa: B019
    def module(self, library):
        exec(self.files[f"_{library}.py"], namespace := {})
        return namespace

    def entry(self, library, safe=False):
        return self.module(library)[self.name + "_safe" * safe]

    def found(self, library, points, safe=False, ways=("rev", "rev")):
        """By point: the outputs, their Jacobian and their Hessians."""
        function, (xp, by) = self.entry(library, safe), LIBRARIES[library]

        def values(point):
            outputs = function(*point)
            return xp.stack(outputs) if isinstance(outputs, tuple) else outputs[None]

        first = getattr(by, f"jac{ways[0]}")(values)
        second = getattr(by, f"jac{ways[1]}")(first)
        every = by.vmap(lambda point: (values(point), first(point), second(point)))
        points = xp.asarray(np.array(points, self.problem.precision.name))
        return [*map(np.asarray, (jax.jit(every) if library == "jax" else every)(points))]

    @cache  # noqa: B019
    @mpmath.workdps(80)
    def true(self, point, start):
        """The same at one point, by central differences of mpmath's root."""
        names, h = [x.name for x in self.problem.unknowns], mpmath.mpf(2) ** -50

        @cache
        def outputs(*moves):
            at = named(p + h * move for p, move in zip(point, moves, strict=True))

            def at_root(formulas, root):
                return [exactly(f, **at, **dict(zip(names, root, strict=True))) for f in formulas]

            root = mpmath.findroot(
                lambda *x: at_root(self.problem.written, x), start, solver="mdnewton"
            )
            return np.array(at_root(self.problem.formulas, [*root]))

        def derivatives(order, moves):
            if not order:
                return outputs(*moves)
            pairs = (
                [derivatives(order - 1, moves + side) for side in (unit, -unit)] for unit in units
            )
            return np.stack([(up - down) / (2 * h) for up, down in pairs], -1)

        units = np.eye(len(point), dtype=object)
        return [derivatives(order, 0 * units[0]).astype(float) for order in range(3)]

    def check(self, library, points, tolerance=1e-7, **how):
        found = self.found(library, points, **how)
        fallback = self.export.fallback.computing(self.problem.unknowns)
        starts = fallback(np.array(points, float).T).T.tolist()
        for index, (point, start) in enumerate(zip(points, starts, strict=True)):
            for own, true in zip(found, self.true(point, tuple(start)), strict=True):
                np.testing.assert_allclose(own[index], true, tolerance, tolerance, equal_nan=False)


LIBRARIES = {"torch": (torch, torch.func), "jax": (jax.numpy, jax)}
KEPLER = ["x - ecc*sin(x) = M"], ["M"]
ORBIT = {"ecc": [0, 0.6], "M": [0.1, 3]}
ABSOLUTE = {"error": "absolute"}


@cache
def kernel(name):
    if name == "scalar":
        return Kernel(problem(*KEPLER, ORBIT), "halley(poly(plain, plain))")
    if name == "loop":
        return Kernel(problem(*KEPLER, ORBIT, outputs={"s": "ecc*cos(x)"}, **ABSOLUTE), "loop")
    if name == "system":
        equations = ["x*(1 + (x^2 + y^2)/9) = u", "y + x*y/5 + x/7 = v"]
        given = problem(
            equations, ["u", "v"], {"u": [0.1, 1], "v": [0.2, 1]}, "xy", ["u + v <= 1.8"]
        )
        return Kernel(given, "newton(poly(plain, plain))")
    if name == "folded table":
        given = problem(["x - sin(x)/2 = M"], ["M"], {"M": [-9, 9]}, **ABSOLUTE)
        return Kernel(given, "fold(table(plain, plain))")
    if name == "logarithms":
        given = problem(["x + log(x/z)"], ["log(1 + z)"], {"z": [0.01, 100]})
        return Kernel(given, "halley(poly(scaled, plain))")
    if name == "kink":
        given = problem(["x + max(0, x - 1)^2 + min(x, 2) = a"], ["a/2"], {"a": [0.1, 7]})
        return Kernel(given, "newton(newton(poly(plain, plain)))")
    outputs = {"s": "sin(x) + a", "rate": "diff(x, a)"}
    given = problem(["x + exp(x) = a"], ["0"], {"a": [2, 4]}, outputs=outputs)
    return Kernel(given, "table(plain, plain)", guided=name == "outputs")


POINTS = {
    "scalar": [(0.0, 0.1), (0.5, 2.0)],
    "loop": [(0.3, 1.0), (0.5, 2.0)],
    "system": [(0.3, 0.9), (0.9, 0.25)],
    "folded table": [(-7.0,), (0.0,), (2.0,), (4.0,)],
    "logarithms": [(0.02,), (50.0,)],
    "kink": [(1.0,), (3.0,), (6.0,)],
    "outputs": [(2.0,), (3.3,)],
    "outputs with no guide": [(2.5,)],
}


def test_the_kernels_hold_what_they_are_meant_to_try():
    def ops(name):
        return {node.op for node in kernel(name).export.program.nodes}

    assert {"nearest", "cell", "entry", "truncated"} <= ops("folded table")
    assert {"exponent", "mantissa"} <= ops("logarithms")
    assert kernel("loop").export.program.loop
    assert kernel("outputs").record["roots"] and not kernel("outputs with no guide").record["roots"]


@both
@pytest.mark.parametrize("name", POINTS)
def test_values_and_two_derivatives_are_the_equations(name, library):
    kernel(name).check(library, POINTS[name])


def tensors(points):
    return [
        torch.tensor(row, dtype=torch.float64, requires_grad=True)
        for row in zip(*points, strict=True)
    ]


@pytest.mark.parametrize("name", POINTS)
def test_torchs_own_checks(name):
    function, inputs = kernel(name).entry("torch"), tensors(POINTS[name])
    batched = {"check_batched_grad": True}
    assert torch.autograd.gradcheck(
        function, inputs, check_forward_ad=True, check_batched_forward_grad=True, **batched
    )
    assert torch.autograd.gradgradcheck(function, inputs, check_fwd_over_rev=True, **batched)


@pytest.mark.parametrize("name", ["scalar", "system", "folded table", "outputs"])
def test_jaxs_own_checks(name):
    # At an end of the range the differences step outside, where only the safe entry holds.
    check_grads(kernel(name).entry("jax", name == "outputs"), tuple(np.array(POINTS[name]).T), 2)


@both
@pytest.mark.parametrize("ways", [("fwd", "fwd"), ("fwd", "rev"), ("rev", "fwd")], ids="-".join)
def test_modes_mix(ways, library):
    kernel("outputs").check(library, POINTS["outputs"], ways=ways)


@both
def test_arguments_broadcast_and_numbers_keep_their_digits(library):
    function, (xp, by) = kernel("system").entry(library), LIBRARIES[library]
    u, v = np.array([[0.3], [0.7]], np.float32), np.array([0.2, 0.4, 1.0])
    expected = kernel("system").export.program(np.reshape(np.broadcast_arrays(u, v), (2, -1)))
    outputs = function(xp.asarray(u), xp.asarray(v))
    assert isinstance(outputs, tuple) and outputs[0].dtype == xp.float64
    assert np.array([*map(np.asarray, outputs)]) == pytest.approx(expected.reshape(2, 2, 3), 1e-14)
    assert float(function(float(u[1, 0]), 1)[1]) == pytest.approx(expected[1, -1], 1e-14)
    assert function(xp.zeros((0, 2)), 0.4)[0].shape == (0, 2)
    mapped = by.vmap(lambda each: function(each, xp.asarray(v))[0], 1)(xp.asarray(u.T))
    assert np.asarray(mapped) == pytest.approx(expected[0].reshape(2, 3), 1e-14)
    slope = by.grad(lambda each: function(each, xp.asarray(v))[0].sum())(xp.asarray(u))
    assert (slope.shape, slope.dtype) == (u.shape, xp.float32)


def test_tables_and_numbers_follow_the_device():
    inputs = torch.empty(3, device="meta", requires_grad=True)
    for values in (
        kernel("folded table").entry("torch")(inputs),
        kernel("scalar").entry("torch")(0.1, inputs),
    ):
        assert torch.autograd.grad(values.sum(), inputs)[0].device == values.device == inputs.device


def test_jax_without_doubles_refuses_a_float64_kernel():
    jax.config.update("jax_enable_x64", False)
    exec(kernel("outputs").files["_jax.py"], module := {})
    with pytest.raises(TypeError, match=r"root needs float64: .*jax_enable_x64"):
        module["root"](3.0)
    jax.config.update("jax_enable_x64", True)  # the table has kept its digits
    assert float(module["root"](3.0)[0]) == pytest.approx(
        kernel("outputs").true((3,), (1,))[0][0], 2e-9
    )


@both
def test_the_safe_entry_gives_a_root_with_its_derivatives_or_nan(library):
    kernel("scalar").check(library, [(0.3, 1.0), (0.9, 20.0), (0.2, -1.0)], safe=True)
    kernel("system").check(library, [(0.3, 0.9), (1.0, 1.0), (4.0, -3.0)], safe=True)
    assert float(kernel("scalar").entry(library, safe=True)(0.3, 0)) == 0
    given = problem(["x^2 = a"], ["sqrt(a)"], {"a": [1, 2]}, outputs={"cube": "x^3"})
    points = [(1.5,), (9.0,), (-1.0,), (math.nan,), (math.inf,)]
    values, slopes, _ = Kernel(given).found(library, points, safe=True)
    np.testing.assert_allclose(values.ravel(), [1.5**1.5, 27, *[math.nan] * 3])
    np.testing.assert_allclose(slopes.ravel(), [1.5**1.5, 4.5, *[math.nan] * 3])


@cache
def in_float32(form):
    outputs = {"y": "x*j0(x)"} if "table" in form else ["x"]
    given = problem(
        ["x + log(x/z)"], ["log(1 + z)"], {"z": [0.5, 8]}, max_error=1e-5, outputs=outputs
    )
    return Kernel(given, form, single=True)


@both
@pytest.mark.parametrize("form", ["table(plain, plain)", "halley(poly(scaled, plain))"])
def test_float32_needs_no_doubles(form, library):
    jax.config.update("jax_enable_x64", False)
    in_float32(form).check(library, [(0.5,), (3.0,), (20.0,)], 3e-5, safe=True)
    value = in_float32(form).entry(library)(np.array([3.0]))
    assert value.dtype == LIBRARIES[library][0].float32


NO_LEAK = {
    "a branch with no value": ("x = where(a > 1, sqrt(a - 1), log(2 - a))", [0, 3], [0.5, 2.5]),
    "a root of a clipped value": ("x = a^2 + sqrt(2*max(0, a))", [-1, 1], [-0.5, 0.5]),
    "a steep side of max": ("x = a^2 + max(1, sqrt(abs(a)))", [-1, 3], [0.0, 2.0]),
    "a power of a root": ("x = a + sqrt(a^2)^4", [-1, 1], [0.0, 0.5]),
}


@both
@pytest.mark.parametrize("case", NO_LEAK)
def test_no_nan_leaks_from_what_does_not_count(case, library):
    equation, ends, points = NO_LEAK[case]
    built = Kernel(problem([equation], [equation[4:]], {"a": ends}, **ABSOLUTE))
    for way in ("fwd", "rev"):
        built.check(library, [(a,) for a in points], ways=(way, way))


@both
def test_a_zero_factor_or_base_leaves_a_slope(library):
    root = "a + a*sqrt(abs(a)) + abs(a)^b"
    built = Kernel(problem([f"x = {root}"], [root], {"a": [-1, 1], "b": [2, 3]}, **ABSOLUTE))
    assert built.found(library, [(0.0, 2.5)])[1].ravel().tolist() == [1, 0]


@cache
def across_zero(case):
    if case == "langevin":
        given = problem(["coth(x) - 1/x = y"], ["y*(3 - y^2)/(1 - y^2)"], {"y": [0, 0.9]})
    else:  # the rate of an annuity, which passes through zero
        ranges = {"worth": [6, 12]}
        given = problem(["(1 - (1 + x)^-10)/x = worth"], ["0.3 - worth/32"], ranges, **ABSOLUTE)
    return Kernel(given, "table(plain, plain)")


@both
@pytest.mark.parametrize(("case", "at"), [("langevin", 0), ("annuity", 10)])
def test_slopes_hold_at_and_near_zero_over_zero(case, at, library):
    built, gaps = across_zero(case), [1e-12, 1e-7, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.5]
    found = built.found(library, [(at + gap,) for gap in [0, *gaps]])
    truths = [built.true((at + gap,), (x,)) for gap, x in zip(gaps, found[0][1:, 0], strict=True)]
    for order, tolerance in ((1, 1e-8), (2, 1e-6)):
        expected = np.ravel([each[order] for each in [truths[0], *truths]])
        np.testing.assert_allclose(found[order].ravel(), expected, tolerance, tolerance)


def test_a_pole_gets_no_bridge():
    given = problem(["x - 1e-9/x = a"], ["a"], {"a": [1e-3, 1]})
    assert not Kernel(given, "loop").record["bridges"]


@cache
def every_operator():
    """An output for each, with a number in each place too."""
    outputs = {}
    for op, row in OPERATORS.items():
        if row.in_formulas and not row.precedence:
            first = f"x + {SHIFTS.get(op, 0)}"
            arguments = [[first], [first, "b"], [first, "b + 1", "b"]][row.arity - 1]
            outputs[f"of_{op}"] = f"{op}({', '.join(arguments)})"
            if row.arity == 2:
                outputs[f"half_{op}"] = f"{op}(0.5, b) + {op}(x, 0.5)"
    outputs |= {
        "powers": "x^b + 2^x - 3/b",
        "choice": "where(x < b, 0.1, 0.7)",
        "same": "b",
        "one": "1",
    }
    given = problem(
        ["x = a"],
        ["a"],
        {"a": [0.3, 0.45], "b": [0.55, 0.7]},
        outputs=outputs,
        max_error=1e-6,
        **ABSOLUTE,
    )
    return Kernel(given)


@both
def test_every_operator(library):
    every_operator().check(library, [(0.4, 0.6)], 1e-9, ways=("fwd", "fwd"))


@both
def test_a_special_function_has_two_derivatives_and_says_so(library):
    built = Kernel(problem(["x = gammainc(a, 2)"], ["gammainc(a, 2)"], {"a": [1, 2]}))
    built.check(library, [(1.5,), (3.0,)], safe=True)
    xp, by = LIBRARIES[library]
    with pytest.raises(NotImplementedError, match="only two derivatives"):
        by.grad(by.grad(by.grad(built.entry(library))))(xp.asarray(1.5))


@both
def test_the_libraries_own_special_functions_follow_scipy_at_the_edges(library):
    module, edges = every_operator().module(library), [0.0, -0.0, -2.0, 1.5, math.inf, -math.inf]
    for op in ("gammaln", "digamma", "i0", "i1"):
        found = module[f"_{op}"](LIBRARIES[library][0].asarray(np.array(edges)))
        np.testing.assert_allclose(found, OPERATORS[op].numpy(edges), rtol=1e-12, err_msg=op)


@both
def test_names_that_the_module_uses_are_free_for_the_user(library):
    ranges = {name: [1, 2] for name in ("torch", "jnp", "advance", "t1")}
    root = "exp(torch) + jnp*advance/t1"
    built = Kernel(problem([f"np = {root}"], [root], ranges, ["np"]), name="zip")
    assert float(built.module(library)["zip_safe"](0, 2, 3, 4)) == pytest.approx(2.5)
    assert float(built.module(library)["zip_"](1, 2, 2, 1)) == pytest.approx(math.e + 4)


def test_a_linter_finds_nothing(tmp_path):
    kernels = [
        *map(kernel, POINTS),
        every_operator(),
        in_float32("table(plain, plain)"),
        across_zero("annuity"),
    ]
    for index, each in enumerate(kernels):
        for ending, text in each.files.items():
            (tmp_path / f"root{index}{ending}").write_text(text)
    command = [
        sys.executable,
        "-m",
        "ruff",
        "check",
        "--isolated",
        "--no-cache",
        "--select=E4,E7,E9,F,W",
    ]
    done = subprocess.run([*command, tmp_path], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize("library", ["torch", "JAX"])
@pytest.mark.parametrize("name", ["scalar", "system", "float32"])
def test_the_reports_snippets_run_as_printed(name, library, tmp_path, monkeypatch, capsys):
    built = in_float32("table(plain, plain)") if name == "float32" else kernel(name)
    module = f"root_{library.lower()}"
    (tmp_path / f"{module}.py").write_text(built.files[f"_{library.lower()}.py"])
    monkeypatch.syspath_prepend(tmp_path)
    jax.config.update("jax_enable_x64", False)
    exec(printing.snippets(built.export)[library], {})
    del sys.modules[module]
    value, slopes, _ = built.true(built.export.example, (0.5,) * len(built.problem.unknowns))
    printed = [*map(float, capsys.readouterr().out.split())]
    assert printed == pytest.approx([value[0], slopes[0, 0]], 1e-4)
