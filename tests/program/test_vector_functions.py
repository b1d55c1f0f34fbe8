"""The complete vector functions follow C's library over all the doubles."""

import ctypes

import numpy as np
import pytest

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import call, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._program.form.statements import DOUBLE, SIZE, Array, For, Lanes, Routine, Set, at
from stepsmith._program.form.vector_library import COMPLETE, complete_function
from stepsmith._program.machine.emitter import llvm_text
from stepsmith._program.machine.expressions import Module
from stepsmith._program.runtime.jit import linked_code

LANES = 8
EDGES = [0, 5e-324, 2.2e-308, 0.34, 1, 2, 3, 20, 709.78, 709.79, 745.1, 745.2, 1.79e308, np.inf]


def in_machine_code(op, *args):
    """Return the function's values for arrays whose length is a multiple of LANES."""
    names, place = "ab"[: len(args)], (symbol("i"), symbol("j"))
    store = Set(at("out", *place), call(op, *(at(name, *place) for name in names)))
    loop = For("i", whole(0), symbol("count"), [Lanes("j", whole(LANES), [store])])
    inputs = dict.fromkeys(["out", *names], Array(DOUBLE, (None, whole(LANES))))
    routine = Routine("apply", {**inputs, "count": SIZE}, {}, [loop])
    code = linked_code(llvm_text([routine], Module(complete_function)), ("apply",))
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * (len(args) + 2))(code.addresses["apply"])
    out = np.empty(len(args[0]))
    function(*(each.ctypes.data for each in (out, *args)), len(out) // LANES)
    return out


def doubles(seed):
    """Return any bits at all, moderate numbers, multiples of pi/2, and the edges of each range."""
    rng = np.random.default_rng(seed)
    parts = [
        rng.integers(0, 2**63, 50_000).view(float),
        np.exp(rng.uniform(-40, 30, 50_000)),
        rng.uniform(0, 3, 20_000),
        rng.uniform(690, 760, 5000),
        rng.integers(1, 10**9, 5000) * (np.pi / 2),
        np.tile([*EDGES, np.nan, 0.5], 500),
    ]
    sizes = np.concatenate(parts)
    return rng.permutation(np.concatenate([sizes, -sizes]))


@pytest.mark.parametrize("op", COMPLETE)
def test_a_function_is_within_a_few_units_in_the_last_place(op):
    args = [doubles(seed) for seed in range(OPERATORS[op].arity)]
    with np.errstate(all="ignore"):
        if op in ("sin", "cos"):  # for larger angles, their callers ask C's library
            args[0][np.abs(args[0]) > 1e13] = np.inf
        found, expected = in_machine_code(op, *args), OPERATORS[op].numpy(*args)
        finite = np.isfinite(expected)
        np.testing.assert_array_equal(found[~finite], expected[~finite])
        found, sizes = found[finite], np.abs(expected[finite])
        units = np.abs(found - expected[finite]) / np.spacing(np.minimum(sizes, 1e308))
        if op == "**":
            units /= 1 + np.abs(np.log(np.maximum(sizes, 5e-324)))
    assert units.max() <= 5
