"""How torch, JAX and the NumPy beside them spell a kernel's routines.

A name that begins with an underscore, such as `_cell`, is defined by one of the templates.
"""

import keyword
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from stepsmith._expressions.nodes import NUMBER, ONE, Expr, call, symbol
from stepsmith._expressions.operators import OPERATORS, spelled
from stepsmith._expressions.printer import ATOM, Printed
from stepsmith._expressions.special.rows import SPECIAL
from stepsmith._goals.kernel.export.targets.array_syntax import KernelNumPy
from stepsmith._goals.kernel.export.targets.naming import NameRules
from stepsmith._program.form.statements import DOUBLE, Let, Routine, names_in

# What a module imports, and the built-in names that it uses.
_OWN = r"""np special torch jax jnp partial sf_\w+ enumerate float isinstance len list max range
    staticmethod sum tuple zip NotImplementedError TypeError"""
_RESERVED = re.compile("|".join([*keyword.kwlist, *_OWN.split()]))
_ON_BITS = ("exponent", "mantissa", "truncated", "cell")


class ArrayLibrary(KernelNumPy):
    """A printer of NumPy code for the host, where all is in doubles, and the base of the others.

    Attributes:
        module: the name under which the library is imported.
        names: what it allows as the name of a variable.
        driver: the function that runs a loop on its arrays.
    """

    module = "np"
    names = NameRules("numpy", _RESERVED)
    driver = "_iterate_on_host"

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text."""
        if op == "zeros_like":
            return f"{self.module}.zeros_like({args[0][0]})", ATOM
        if op == "choose":
            a, cut, above, otherwise = (text for text, _ in args)
            return f"{self.module}.where({a} > {cut}, {above}, {otherwise})", ATOM
        return super().applied(op, args)


class DeviceLibrary(ArrayLibrary):
    """A printer for a library that differentiates, and whose arrays may lie on a device.

    Attributes:
        title: the library's name in the names of files.
        special_module: where it has its special functions.
    """

    title: ClassVar[str]
    special_module: ClassVar[str]
    driver = "_iterate"

    def called(self, op: str, args: list[str]) -> str:
        """Return a call of one of the operator table's functions."""
        if op in _ON_BITS or op in SPECIAL:
            return f"_{op}({', '.join(args)})"
        return self.own_function(op, args)

    def own_function(self, op: str, args: list[str]) -> str:
        """Return a call of a function that the library has."""
        return spelled(op, self.key, args)

    def definition(self, routine: Routine) -> str:
        """Return a routine's text, which first brings each table that it reads to the device."""
        like = symbol(next(iter(routine.inputs)))
        read = [name for name in routine.tables if name in names_in(routine.body)]
        tables = {f"_{name.upper()}": routine.tables[name] for name in read}
        fetching = [
            Let(name, routine.real, call("on_device", symbol(table), like))
            for name, table in zip(read, tables, strict=True)
        ]
        return super().definition(replace(routine, body=[*fetching, *routine.body], tables=tables))

    def listed(self, values: np.ndarray) -> str:
        """Return a table's numbers as a list, with all the digits of doubles."""
        rows = "".join(f"    {row},\n" for row in self.rows(values.tolist(), DOUBLE))
        return f"[\n{rows}]"


class Torch(DeviceLibrary):
    """A printer for torch."""

    key = module = title = "torch"
    special_module = "torch.special"
    names = NameRules("torch", _RESERVED)
    library: ClassVar[Mapping[str, str]] = {"on_device": "{0}.to({1}.device)"}
    words: ClassVar[Mapping[str, str]] = {
        **KernelNumPy.words,
        **{"inf": "torch.inf", "nan": "torch.nan"},
    }

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return the definition of a table, which stays on the host until it is used."""
        options = f'dtype=torch.{values.dtype.name}, device="cpu"'
        return f"{name} = torch.tensor({self.listed(values)}, {options})"

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text, with a plain number made a tensor where torch needs one."""
        if node.op in OPERATORS:
            for places in _needing_a_tensor(node):
                if all(node.args[place].op == NUMBER for place in places):
                    like = next(iter(self.routine.inputs))
                    args[places[0]] = f"{like}.new_full((), {args[places[0]][0]})", ATOM
        return super().printed(node, args)


def _needing_a_tensor(node: Expr) -> list[list[int]]:
    """Return groups of places among a node's arguments. In each, torch needs one to be a tensor."""
    places = list(range(len(node.args)))
    if node.op == "choose":  # of two plain numbers, `where` would make a float32
        return [places[:2], places[2:]]
    if node.op == "/" and node.args[0] is not ONE:  # torch would multiply by the reciprocal
        return [[0]]
    if OPERATORS[node.op].precedence or node.op in SPECIAL:
        return [places]
    if node.op == "zero_within":
        return [[0]]
    return [[place] for place in places]  # most of its functions take no plain number


class Jax(DeviceLibrary):
    """A printer for JAX, which has NumPy's and SciPy's spellings under other names."""

    module = "jnp"
    title = "jax"
    special_module = "jax.scipy.special"
    library: ClassVar[Mapping[str, str]] = {"on_device": "jnp.asarray({0})"}
    words: ClassVar[Mapping[str, str]] = {**KernelNumPy.words, "inf": "jnp.inf", "nan": "jnp.nan"}

    def own_function(self, op: str, args: list[str]) -> str:
        """Return a call of a function that JAX has."""
        template = spelled(op, "numpy", [f"{{{place}}}" for place in range(len(args))])
        template = re.sub(r"\bnp\.", "jnp.", template)
        return template.replace("special.", f"{self.special_module}.").format(*args)

    def constant_array(self, name: str, values: np.ndarray) -> str:
        """Return the definition of a table.

        It is NumPy's, since JAX's own would be float32 if 64 bits are turned on after the import.
        """
        return f"{name} = np.array({self.listed(values)}, np.{values.dtype.name})"
