"""One routine means the same as C, as NumPy and as machine code."""

import ctypes
import random

import numpy as np
import pytest

import sample_routines
from entries import c_compiler
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import call, number, symbol
from stepsmith._program.form.reading import Source
from stepsmith._program.form.scheduling import INDEX, scheduled
from stepsmith._program.form.statements import DOUBLE, Array, Lanes, Routine, at, with_places
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module
from stepsmith._program.runtime.building import library
from stepsmith._program.runtime.jit import linked_code
from stepsmith._program.text.c import CSyntax
from stepsmith._program.text.numpy_syntax import NumPySyntax

HEAD = "".join(f"#include <{name}.h>\n" for name in ("math", "stddef", "stdint", "string"))
IN_C = pytest.param("c", marks=pytest.mark.skipif(not c_compiler(), reason="needs a C compiler"))
LANES, POINTS = 16, 70  # more points than a tile, and more lanes than a vector
SCALARS, VECTORS = [symbol(name) for name in "abc"], [symbol(name) for name in "uv"]


def compiled(way, routines, own=lambda op, real: None):
    """Return the address of each routine, and what keeps them in memory."""
    if way == "llvm":
        code = linked_code(llvm_text(routines, Module(own)), tuple(each.name for each in routines))
        return list(code.addresses.values()), code
    syntax = CSyntax(own)
    syntax.storage = ""
    for routine in routines:
        syntax.need(routine)
    built = library({"all": HEAD + syntax.definitions()}, ["-O1"])
    return [ctypes.cast(built[each.name], ctypes.c_void_p).value for each in routines], built


@pytest.mark.parametrize("way", ["llvm", IN_C])
def test_branches_loops_and_calls_do_what_python_does(way):
    source = Source([sample_routines])
    routines = {name: source.routine(name) for name in source.definitions}
    (address,), _kept = compiled(way, [routines["mixed"]], lambda op, real: routines.get(op))
    mixed = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_int64)(address)
    for count in range(40):
        values = np.random.default_rng(count).normal(size=count)
        expected = sample_routines.mixed(values.copy(), count)
        assert mixed(values.ctypes.data, count) == pytest.approx(expected, rel=1e-13)


def random_value(rng, depth, varies):
    """Return an expression that may hold sums within sums, and vectors only if it `varies`."""
    if not depth:
        return rng.choice([*SCALARS, number(rng.uniform(-2, 2)), *(VECTORS * 3 if varies else ())])
    op = rng.choice(["+", "-", "*", "max", "sin", "choose", "total", "peak"])
    if op in ("total", "peak"):
        return call(op, call("*", random_value(rng, depth - 1, True), rng.choice(VECTORS)))
    arity = {"sin": 1, "choose": 4}.get(op, 2)
    return call(op, *(random_value(rng, rng.randrange(depth), varies) for _ in range(arity)))


def random_stores(seed):
    """Return new values for some of the very symbols that they are computed from."""
    rng = random.Random(seed)
    stores = {target: random_value(rng, 4, varies=False) for target in SCALARS[:2]}
    stores[SCALARS[2]] = SCALARS[0]  # which must be the old one
    return stores | {VECTORS[0]: random_value(rng, 4, varies=True)}


def as_routine(name, stores):
    lane, lengths = symbol("j"), dict.fromkeys(VECTORS, whole(POINTS))
    places = {each: at("s", whole(row), lane) for row, each in enumerate(SCALARS)}
    places |= {each: at(each.name, INDEX, lane) for each in VECTORS}
    block = scheduled(stores, lengths, DOUBLE, stands_alone=lambda node: node.op == "sin")
    inputs = dict.fromkeys("suv", Array(DOUBLE, (None, whole(LANES))))
    return Routine(name, inputs, {}, [Lanes(lane.name, whole(LANES), with_places(block, places))])


@pytest.mark.parametrize("way", ["numpy", "llvm", IN_C])
def test_random_sums_on_lanes_agree_with_plain_numpy(way):
    cases = [random_stores(seed) for seed in range(30)]
    routines = [as_routine(f"case{k}", stores) for k, stores in enumerate(cases)]
    if way == "numpy":
        syntax = NumPySyntax()
        for routine in routines:
            syntax.need(routine)
        functions = [syntax.executed()[routine.name] for routine in routines]
    else:
        addresses, _kept = compiled(way, routines)
        kind = ctypes.CFUNCTYPE(None, *[np.ctypeslib.ndpointer(np.float64)] * 3)
        functions = [kind(address) for address in addresses]
    for seed, (stores, function) in enumerate(zip(cases, functions, strict=True)):
        rng = np.random.default_rng(seed)
        s, u, v = (rng.uniform(-0.5, 0.5, (rows, LANES)) for rows in (3, POINTS, POINTS))
        given = dict(zip("abc", s[:, :, None].copy(), strict=True)) | {"u": u.T.copy(), "v": v.T}
        expected = Function(stores.values())(given, width=POINTS)
        function(s, u, v)
        for found, wanted in zip([*s[:, :, None], u.T], expected, strict=True):
            wanted = np.broadcast_to(wanted, found.shape)
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-11, err_msg=str(seed))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return n / n", "write a float on one side of /"),
        ("return x % 2", "% is only for whole numbers"),
        ("n = x", "x is float64, not whole"),
        ("return [x for x in n]", "a routine has no such expression"),
    ],
)
def test_what_a_routine_cannot_hold_is_refused_with_its_line(body, cause, tmp_path):
    module = type(random)("trial")
    module.__file__ = tmp_path / "trial.py"
    module.__file__.write_text(f"def f(x: float, n: int) -> float:\n    {body}\n")
    with pytest.raises(TypeError, match=f"trial, line 2: {cause}"):
        Source([module]).routine("f")


@pytest.mark.parametrize("unrolled_turns", [0, POINTS])
def test_a_shared_condition_in_a_loop_that_may_be_written_out(unrolled_turns):
    (a, b, c), (u, v) = SCALARS, VECTORS
    is_larger = call(">", a, b)
    stores = {
        c: call("total", call("select", is_larger, u, v)),
        u: call("select", is_larger, v, a),
    }
    text = llvm_text([as_routine("both", stores)], Module(unrolled_turns=unrolled_turns))
    assert text.count("store") == 1 + (unrolled_turns or 1)
    code = linked_code(text, ("both",), level=0)
    rng = np.random.default_rng(0)
    s, u, v = (rng.normal(size=(rows, LANES)) for rows in (3, POINTS, POINTS))
    total, stored = np.where(s[0] > s[1], u, v).sum(0), np.where(s[0] > s[1], v, s[0])
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(code.addresses["both"])
    function(s.ctypes.data, u.ctypes.data, v.ctypes.data)
    np.testing.assert_allclose(s[2], total)
    np.testing.assert_array_equal(u, stored)
