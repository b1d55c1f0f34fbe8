"""The exports in Fortran, Rust, Julia, JavaScript and CUDA, built and run."""

import csv
import itertools
import math
import re
from dataclasses import replace
from functools import cache

import mpmath
import numpy as np
import pytest

import four_exports
import stepsmith
import toolchains
from example_operator import EXAMPLE
from four_exports import example
from helpers import ROOT
from kernels import IN_MPMATH
from stepsmith._expressions import lookups
from stepsmith._expressions.nodes import ONE, ZERO, call, number, symbol, total
from stepsmith._expressions.operators import OPERATORS
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._goals.kernel.algorithm.loop import Loop
from stepsmith._goals.kernel.algorithm.program import Program, input_symbol
from stepsmith._goals.kernel.export.answers import as_csv
from stepsmith._goals.kernel.export.description import Export, Range
from stepsmith._goals.kernel.export.targets import roster
from stepsmith._goals.kernel.export.targets.roster import objection
from stepsmith._program.precision import FLOAT32, FLOAT64

pytestmark = pytest.mark.xdist_group("languages")
A, B, C = map(input_symbol, range(3))
PUBLIC = [*(op for op, row in OPERATORS.items() if row.in_formulas), *EXAMPLE]
DERIVATIVES = "polygamma1 polygamma4 erfcx_d1 erfcx_d3 i2 j3 ellipk_d1 ellipk_d3".split()  # noqa: SIM905
DERIVATIVES += ["gammainc_d2", "betainc_d1_1"]
EDGES = [0.0, 1.0, -1.0, 0.5, -2.5, 1e-30, 800.0, math.inf, -math.inf, math.nan]
HOSTILE = ("Ends */ a comment\u2028here\n\\", "??/", '""" =# $x \u202e !$omp', "x" * 300)
AWKWARD = ("M", "m", "T1", "fn", "end", "let", "double", "None", "Math", "dp", "sin", "real", "λ")
AWKWARD += ("Float64", "sf_choose", "Awkward", "ended", "_", "a" * 70, "a" * 71, "EOF", "unused")


@pytest.fixture(scope="module", autouse=True)
def with_the_manuals_example():
    with pytest.MonkeyPatch.context() as patch, mpmath.workdps(40):
        patch.setitem(OPERATORS, "sech", EXAMPLE["sech"])
        yield


def export_of(name, values, precision=FLOAT64, inputs=("a", "b", "c")):
    outputs = tuple(f"y{index}" for index in range(len(values)))
    return Export(Program(inputs, outputs, tuple(values), precision), name)


def applied(op):
    return call(op, *(A, B, C)[: OPERATORS[op].arity])


@cache
def operator_points():
    """Each is a float32. Plain ones come first."""
    rng = np.random.RandomState(0)
    sizes = np.exp(
        np.hstack([rng.uniform(*np.log(ends), 16) for ends in ((1e-9, 1), (0.3, 3), (3, 80))])
    )
    a = np.hstack([sizes, -sizes[::2], 1 + sizes[:8], 1 - sizes[:8], sizes[:8] - 1])
    plain = np.array([a, np.abs(a) * rng.uniform(0.5, 2, len(a)), rng.uniform(size=len(a))])
    edges = [(a, b, 0.25) for a, b in itertools.product(EDGES, EDGES)]
    return np.hstack([plain, np.transpose(edges)]).astype(np.float32).astype(float), len(a)


def bits_export(name, precision, cells):
    """All that reads a number's bits, with a table of 8 columns."""
    rows = np.random.RandomState(1).normal(size=(cells, 8)).astype(precision.name).astype(float)
    rows[0, :2] = np.finfo(precision.name).smallest_subnormal, np.finfo(precision.name).max
    bits = max(cells.bit_length() - 4, 0)
    sizes = map(lookups.whole, (bits, int(lookups.leading_bits(1 / 16, bits)), cells, 8, 0))
    index = call("cell", A, *sizes)
    values = [call("entry", lookups.table(rows), index, lookups.whole(j)) for j in (0, 1, 7)]
    values += [call(op, B) for op in ("exponent", "mantissa")]
    values += [call("nearest", C), call("truncated", B, lookups.whole(5))]
    values += [call("choose", A, B, C, ONE), call("zero_within", A, B)]
    # Fortran would refuse these as constants.
    values += [call("/", ONE, ZERO) + C, call("log", -ONE) + C, call("exp", number(-1000)) + C]
    rng, cut = np.random.RandomState(2), np.float32(0.5**0.5)
    a = np.hstack([EDGES, 1 / 16, np.exp(rng.uniform(-4, 4, 189))])
    b = np.hstack(
        [
            0.5**0.5,
            np.nextafter(0.5**0.5, 0),
            cut,
            np.nextafter(cut, 1),
            np.exp(rng.uniform(-80, 80, 196)),
        ]
    )
    c = np.hstack([np.arange(-10, 10) / 2, rng.normal(size=180) * 1000])
    return export_of(name, values, precision), np.array([a, b, c]).astype(precision.name).astype(
        float
    )


def awkward_export():
    """Its last input is unused. Its fallback halves x until it is small, for 5 rounds at most."""
    inputs = [*map(input_symbol, range(len(AWKWARD) - 1))]
    weighed = total(each * (index + 1) for index, each in enumerate(inputs))
    program = Program(AWKWARD, ("M", "Fn", "type"), (weighed, call("sin", A), ONE))
    x = symbol("ENDED")
    loop = Loop((x,), (A,), (x * 0.5,), (x,), x - 1, ONE, 5)
    fallback = replace(program, values=(x, B, ZERO), loop=loop)
    points = np.tile(np.arange(len(AWKWARD), dtype=float)[:, None], 3)
    points[0] = 0, 12, 100
    example = tuple(points[:, 0])
    return Export(program, "Awkward", (Range(A, -1.0, 1.0),), fallback, HOSTILE, example), points


@cache
def jobs():
    points, _ = operator_points()
    real = [example(name) for name in four_exports.NAMES]
    everything = [
        *((each.export, np.hstack([each.inside, each.outside, each.rootless])) for each in real),
        (export_of("operators", [*map(applied, PUBLIC + DERIVATIVES)]), points),
        (export_of("singles", [*map(applied, PUBLIC)], FLOAT32), points),
        bits_export("bits", FLOAT64, 2048),
        bits_export("bits_single", FLOAT32, 64),
        awkward_export(),
    ]
    return {export.name: (export, points) for export, points in everything}


@pytest.fixture(scope="module", params=toolchains.PROGRAMS)
def built(request, tmp_path_factory):
    """One program holds all the exports, so their names cannot clash either."""
    toolchains.require(toolchains.PROGRAMS[request.param])
    folder = tmp_path_factory.mktemp(request.param)
    return toolchains.run(request.param, [*jobs().values()], folder)


@cache
def truth_of(name):
    each = example(name)
    return each.truth(np.hstack([each.inside, each.outside]))


@pytest.mark.parametrize("name", four_exports.NAMES)
def test_an_export_inside_and_outside_its_domain(built, name):
    each, true = example(name), truth_of(name)
    plain, safe = (built[entry] for entry in toolchains.entries(each.export))
    inside, solvable = each.inside.shape[1], true.shape[1]
    errors = np.abs(safe[:, :solvable] - true) / each.problem.scale(true)
    assert errors.max() <= each.problem.max_error
    assert np.isnan(safe[:, solvable:]).all()
    # These call no library, so only another order of operations could change a bit.
    np.testing.assert_array_equal(plain[:, :inside], each.export.program(each.inside))
    np.testing.assert_array_equal(safe[:, :inside], plain[:, :inside])


@cache
def exact_values(op):
    """At the plain points. NaN where it has no real value."""

    def value(args):
        if not np.isfinite(OPERATORS[op].numpy(*args)):
            return math.nan
        return float((IN_MPMATH.get(op) or getattr(mpmath, op))(*map(mpmath.mpf, args)))

    points, plain = operator_points()
    with np.errstate(all="ignore"):
        return np.array([*map(value, points[: OPERATORS[op].arity, :plain].T)])


def test_every_operator_is_accurate(built):
    points, plain = operator_points()
    for op, doubles, singles in zip(PUBLIC, built["operators"], built["singles"], strict=False):
        true = exact_values(op)
        known = np.flatnonzero(np.isfinite(true))
        assert len(known) >= 30
        true, a = true[known], np.abs(points[0, known])
        # Near one of its zeros, J is as accurate as between them.
        size = np.where((op in ("j0", "j1")) & (a > 2), a**-0.5, np.abs(true)) + 1e-300
        ulps = 100 * np.maximum(1, -np.log(size) / 10) if op in SPECIAL else 4
        ulps += a * a * (op == "normcdf")  # its argument is scaled first
        assert (np.abs(doubles[:plain][known] - true) <= ulps * 2.0**-52 * size).all(), op
        fits = size < 1e38
        misses = np.abs(singles[:plain][known] - true)[fits]
        assert (misses <= 4 * 2.0**-23 * size[fits] + 1e-44).all(), op


def test_every_operator_at_the_edges_and_each_kind_of_derivative(built):
    export, points = jobs()["operators"]
    with np.errstate(all="ignore"):
        expected = export.program(points)
    is_finite = np.isfinite(points).all(axis=0) | np.isnan(points[0])
    for op, found, values in zip(PUBLIC + DERIVATIVES, built["operators"], expected, strict=True):
        compared = np.ones(len(found), bool)
        if op in DERIVATIVES:
            compared = is_finite & (points[: OPERATORS[op].arity] != 0).all(axis=0)
            compared &= (points[0] > 0) | (np.floor(points[0]) != points[0])
            compared &= (np.abs(points[0]) > 0.1) & (np.abs(points[0] - 1) > 0.1)
            compared[operator_points()[1] :] = False
        if op == "**":  # JavaScript has no 1^inf
            compared = np.isfinite(points[1])
        tolerance = 1e-8 if op in DERIVATIVES else 1e-11
        np.testing.assert_allclose(found[compared], values[compared], tolerance, 1e-15, err_msg=op)


@pytest.mark.parametrize("name", ["bits", "bits_single"])
def test_tables_and_bits_are_exact(built, name):
    export, points = jobs()[name]
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(built[name], export.program(points))


def test_any_names_and_notes_survive(built):
    export, points = jobs()["Awkward"]
    np.testing.assert_allclose(built["Awkward"], export.program(points), 1e-15)
    inside = built["Awkward"][:, 0]
    expected = np.transpose([inside, (0.375, 1, 0), (math.nan, 1, 0)])
    np.testing.assert_array_equal(built["Awkward_safe"], expected)


def test_clippy_has_nothing_to_say(tmp_path):
    toolchains.require("clippy-driver")
    for export, _ in jobs().values():
        toolchains.write("Rust", export, tmp_path)
    modules = (
        f"#[allow(non_snake_case)]\npub mod {name};\n" for name in jobs() if name != "Awkward"
    )
    (tmp_path / "lib.rs").write_text("".join(modules))
    command = "clippy-driver --edition 2021 --crate-type lib --emit metadata -D warnings lib.rs"
    toolchains.shell(command, tmp_path)


@pytest.mark.parametrize("name", ["system", "single"])
@pytest.mark.parametrize("title", toolchains.PROGRAMS)
def test_a_usage_runs_as_it_is_printed(title, name, tmp_path):
    toolchains.require(toolchains.PROGRAMS[title])
    each = example(name)
    (tmp_path / "export").mkdir()
    toolchains.write(title, each.export, tmp_path / "export")
    snippet = roster.usages(each.export)[title]
    found = np.array(toolchains.numbers_printed_by(snippet, tmp_path))[:, None]
    point = np.array(each.export.example, each.problem.precision.name).astype(float)[:, None]
    assert len(found) == len(each.export.program.outputs)
    assert each.errors(point, found).max() <= each.problem.max_error
    assert f"{each.export.name}_safe(" in snippet


@pytest.mark.parametrize("name", four_exports.NAMES)
def test_the_table_of_answers_is_right(name):
    each = example(name)
    program, domain = each.export.program, each.problem.domain
    header, *rows = csv.reader(as_csv(each.answers, program).splitlines())
    assert header == [
        *program.inputs,
        *program.outputs,
        *(f"{y}_tolerance" for y in program.outputs),
    ]
    points, rest = np.split(np.array(rows, float).T, [len(domain)])
    values, tolerances = np.split(rest, 2)
    np.testing.assert_allclose(values, truth_of(name)[:, : len(rows)], 3e-16, 1e-17)
    allowed = each.problem.max_error * each.problem.scale(values)
    np.testing.assert_allclose(tolerances, allowed, 1e-6)
    assert (np.abs(program(points) - values) <= tolerances).all()
    assert 50 <= len(rows) <= 100 and domain.contains(points).all()
    np.testing.assert_array_equal(points, points.astype(program.precision.name))
    for row, axis in zip(points, domain.axes, strict=True):
        assert axis.low <= row.min() == pytest.approx(axis.low, rel=2e-7)
        assert axis.high >= row.max() == pytest.approx(axis.high, rel=2e-7)


def test_the_manuals_check_passes_a_right_build_and_fails_a_wrong_one(tmp_path):
    toolchains.require("gfortran")
    each, folder = example("scalar"), tmp_path / "export"
    folder.mkdir()
    (check,) = re.findall(
        r"```fortran\n(.*?)```", (ROOT / "docs/reference/languages.md").read_text(), re.DOTALL
    )
    program = each.export.program
    (folder / "kepler_test.csv").write_text(as_csv(each.answers, program))
    toolchains.write("Fortran", replace(each.export, name="kepler"), folder)
    assert toolchains.run_snippet(check, tmp_path).split() == ["passed"]
    wrong = program.computing([program.values[0] * (1 + 3 * each.problem.max_error)])
    toolchains.write("Fortran", replace(each.export, name="kepler", program=wrong), folder)
    with pytest.raises(AssertionError, match="wrong answer"):
        toolchains.run_snippet(check, tmp_path)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        *((name, "use ASCII letters") for name in ("", "2x", "a-b", "../up", "λ", "a__b", "a_")),
        ("a\nb", "use ASCII letters"),
        ("a" * 49, "49 characters"),
        *((name, "taken in C;") for name in ("pipe", "Stdio", "cell", "coefficients")),
        *((name, "taken in Python;") for name in ("lambda", "statistics", "numpy")),
        ("Matmul", "taken in Fortran; choose another, such as `solve_matmul`"),
        ("fn", "taken in Rust;"),
        ("end", "taken in Julia;"),
        ("var", "taken in JavaScript;"),
        *((name, "taken in CUDA;") for name in ("normcdf", "float2", "MY_ROOT")),
        ("gamma", "taken in C, Fortran and CUDA;"),
        ("sf_root", "Fortran, Rust, Julia, JavaScript and CUDA;"),
    ],
)
def test_a_name_that_cannot_serve_is_refused_with_its_cause(name, cause, make_study):
    problem = {"equations": ["x^2 = a"], "parameters": {"a": {"uniform": [1, 2]}}, "starts": [[1]]}
    with pytest.raises(stepsmith.StudyError, match=rf"study0\.yaml.*goal\.name: .*{cause}"):
        make_study(problem, goal={"kind": "kernel", "name": name})


@pytest.mark.parametrize("title", toolchains.PROGRAMS)
def test_names_that_are_allowed_work(title, tmp_path):
    """Though the files, or the languages' libraries, use these words too."""
    names = ["kernel", "z", "x", "t1", "answer", "turn", "unused", "Root2", "filter", "z" * 48]
    assert not any(map(objection, names))
    each = example("single")
    points = np.hstack([each.inside[:, :2], each.outside])
    found = toolchains.run(title, [(replace(each.export, name=n), points) for n in names], tmp_path)
    for name in names:
        assert each.errors(points, found[f"{name}_safe"]).max() <= each.problem.max_error


def test_a_header_names_the_calls_whose_rounding_may_differ():
    for values, says_so in (([call("sqrt", A) + B], False), ([call("exp", A) + B**C], True)):
        for text in roster.in_languages(export_of("lone", values)).values():
            words = " ".join(re.sub(r"(?m)^(//|!|#)", "", text).split())
            assert ("round otherwise" in words) == ("than C's: exp, pow." in words) == says_so


def test_an_operator_that_no_language_knows_says_what_it_needs(monkeypatch):
    monkeypatch.setitem(OPERATORS, "sech", replace(EXAMPLE["sech"], definition=None))
    with pytest.raises(KeyError, match="sech needs a `definition`, a routine, or a spelling"):
        roster.in_languages(export_of("lone", [applied("sech")]))
