"""Routines that are written in a small part of Python, and read from its syntax tree.

Such a module is printed or compiled, and never run. A function annotates each argument and its
result. `int`, `float` and `list[float]` are what they say, and a routine never changes them. `Real`
makes the routine serve either precision. `Size` is a whole number of 64 bits, and `Bits` holds a
`Real`'s bits. `Annotated[Doubles, ROWS, COLUMNS]` is an array, and a class of annotated fields is
a record.

A function may use `if`, `while`, `break` and `return`; local arrays, as `[0.0] * 4`; its module's
constants; the operators of `statements.py`; and other functions. A variable keeps its kind, and
ends with the block that first sets it. A `for` runs over a `range` or a reversed one, over
`each(count)` if its turns are independent, or over `lanes(count)` if they should also be vectors.
"""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from stepsmith._expressions.lookups import whole
from stepsmith._expressions.nodes import EXACT, ZERO, Expr, call, exact, number, symbol
from stepsmith._program.form.statements import (
    ARRAY,
    BITS,
    DOUBLE,
    SINGLE,
    SIZE,
    TRUTH,
    WHOLE,
    Array,
    Block,
    Break,
    Do,
    For,
    If,
    Kind,
    Lanes,
    Let,
    Record,
    Return,
    Routine,
    Set,
    Statement,
    Sums,
    While,
    whole_value,
)
from stepsmith._python_syntax import parse_module

Typed = tuple[Expr, Kind]
Scope = dict[str, Kind]
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "%"},
    **{ast.RShift: ">>", ast.LShift: "<<", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "=="},
    **{ast.And: "and", ast.Or: "or"},
}
_KINDS: dict[str, Kind] = {
    **{"int": WHOLE, "Size": SIZE, "bool": TRUTH, "float": DOUBLE, "list[float]": ARRAY},
    **{"Doubles": Array(DOUBLE), "Wholes": Array(WHOLE), "Sizes": Array(SIZE)},
    **{"Truths": Array(TRUTH), "GivenDoubles": ARRAY},
}
_WHOLE_KINDS = (WHOLE, SIZE, *BITS.values())  # an operation has the last of its operands' kinds


class Source:
    """The functions of some modules, as routines.

    Attributes:
        constants: values that take the place of the modules' own. An `Expr` stands for itself.
        kinds: the meaning of further annotations.
        given: routines that the functions may call, beside each other.
    """

    def __init__(
        self,
        modules: Sequence[ModuleType],
        constants: Mapping[str, object] | None = None,
        kinds: Mapping[str, Kind] | None = None,
        given: Sequence[Routine] = (),
    ) -> None:
        self.constants, self.kinds = constants or {}, _KINDS | dict(kinds or {})
        self.given = {routine.name: routine for routine in given}
        self.definitions = {
            node.name: (node, module)
            for module in modules
            for node in parse_module(Path(str(module.__file__)).read_bytes()).body
            if isinstance(node, ast.FunctionDef | ast.ClassDef)
        }

    def routine(self, name: str, real: str = DOUBLE) -> Routine:
        """Return a function as a routine: in the precision `real` if it has the choice."""
        node, module = self.definitions[name]
        assert isinstance(node, ast.FunctionDef)
        inputs, output = _Reader(self, module, real).signature(node)
        reader = _Reader(self, module, real if real in inputs.values() else DOUBLE, output)
        note = ast.get_docstring(node) or ""
        body = reader.block(node.body[1:] if note else node.body, inputs)
        outputs = {"answer": output} if isinstance(output, str) else {}
        name = f"{name}_32" if reader.real == SINGLE else name
        note = " ".join(note.split())
        return Routine(name, inputs, outputs, body, reader.real, note, reader.tables)

    def kind(self, name: str) -> Kind:
        """Return the record that a class describes."""
        return _Reader(self, self.definitions[name][1], DOUBLE).kind(ast.Name(name))


class _Reader:
    """Reads one function. `tables` gathers the constant arrays that it names."""

    def __init__(
        self, source: Source, module: ModuleType, real: str, output: Kind | None = None
    ) -> None:
        self.source, self.module, self.real, self.output = source, module, real, output
        self.constants = vars(module) | dict(source.constants)
        self.tables: dict[str, np.ndarray] = {}

    def refusal(self, node: ast.stmt | ast.expr, cause: str) -> TypeError:
        """Return the error for a line that no routine can hold."""
        return TypeError(f"{self.module.__name__}, line {node.lineno}: {cause}")

    def signature(self, node: ast.FunctionDef) -> tuple[Scope, Kind | None]:
        """Return the kinds of a function's arguments, and that of its result if it has one."""
        inputs = {each.arg: self.kind(each.annotation) for each in node.args.args}
        return inputs, None if isinstance(node.returns, ast.Constant) else self.kind(node.returns)

    def kind(self, annotation: ast.expr | None) -> Kind:
        """Return the kind that an annotation names."""
        match annotation:
            case ast.Name("Real"):
                return self.real
            case ast.Name("Bits"):
                return BITS[self.real]
            case ast.Name(name) if name in self.source.definitions:
                fields = self.source.definitions[name][0].body
                typed = (each for each in fields if isinstance(each, ast.AnnAssign))
                return Record(
                    name.lower(),
                    tuple((ast.unparse(f.target), self.kind(f.annotation)) for f in typed),
                )
            case ast.Subscript(ast.Name("Annotated"), ast.Tuple([elements, *lengths])):
                array = self.kind(elements)
                assert isinstance(array, Array)
                return replace(array, shape=tuple(self.of_kind(n, WHOLE, {}) for n in lengths))
        assert annotation, f"an argument in {self.module.__name__} lacks a type"
        return self.source.kinds[ast.unparse(annotation)]

    def block(self, nodes: list[ast.stmt], outer: Scope) -> Block:
        """Return a block's statements. `outer` has the kind of each variable that it can see."""
        scope = dict(outer)
        return [each for node in nodes for each in self.statements(node, scope)]

    def statements(self, node: ast.stmt, scope: Scope) -> list[Statement]:
        """Return a statement, or the branch that is left of an `if` on a constant."""
        match node:
            case ast.If(ast.Name(name), body, otherwise) if name not in scope:
                taken = body if self.constants[name] else otherwise
                return [each for inner in taken for each in self.statements(inner, scope)]
        return [self.statement(node, scope)]

    def statement(self, node: ast.stmt, scope: Scope) -> Statement:
        """Return one statement. A variable that it makes is added to `scope`."""
        match node:
            case ast.Assign([ast.Name(name)], ast.BinOp(ast.List(), ast.Mult(), size)):
                scope[name] = ARRAY
                return Let(name, ARRAY, self.of_kind(size, WHOLE, scope))
            case ast.Assign([ast.Name(name)], value) if name not in scope:
                first, scope[name] = self.typed(value, scope)
                return Let(name, scope[name], first)
            case ast.AnnAssign(ast.Name(name), annotation, ast.expr() as value):
                scope[name] = self.kind(annotation)
                return Let(name, scope[name], self.of_kind(value, scope[name], scope))
            case ast.Assign([target], value):
                place, kind = self.typed(target, scope)
                return Set(place, self.of_kind(value, kind, scope))
            case ast.AugAssign(target, op, value):
                whole_value = ast.copy_location(ast.BinOp(target, op, value), node)
                return self.statement(ast.Assign([target], whole_value), scope)
            case ast.Expr(ast.Call() as called):
                return Do(self.typed(called, scope)[0])
            case ast.If(test, body, otherwise):
                blocks = self.block(body, scope), self.block(otherwise, scope)
                return If(self.of_kind(test, TRUTH, scope), *blocks)
            case ast.While(test, body, []):
                return While(self.of_kind(test, TRUTH, scope), self.block(body, scope))
            case ast.For(ast.Name(name), ast.Call(ast.Name(way), ends), body):
                name = "turn" if name == "_" else name
                return self.loop(name, way, ends, self.block(body, scope | {name: WHOLE}), scope)
            case ast.Return(value):
                has_value = value and self.output
                return Return((self.of_kind(value, self.output, scope),) if has_value else ())  # type: ignore[arg-type]
            case ast.Break():
                return Break()
        raise self.refusal(node, "a routine has no such statement")

    def loop(
        self, name: str, way: str, ends: list[ast.expr], body: Block, scope: Scope
    ) -> Statement:
        """Return the loop over `way(*ends)`, where `way` is range, reversed, each or lanes."""
        if way == "reversed" and isinstance(ends[0], ast.Call):
            ends = ends[0].args
        *first, stop = (self.of_kind(end, WHOLE, scope) for end in ends)
        if way in ("each", "lanes"):
            return (Sums if way == "each" else Lanes)(name, stop, body)
        return For(name, first[0] if first else whole(0), stop, body, backwards=way == "reversed")

    def of_kind(self, node: ast.expr, wanted: Kind, scope: Scope) -> Expr:
        """Return an expression as a value of the kind that is wanted."""
        return self.converted(node, self.typed(node, scope), wanted)

    def converted(self, node: ast.expr, typed: Typed, wanted: Kind) -> Expr:
        """Return the value in the kind that is wanted, if no digit that matters can be lost."""
        value, kind = typed
        is_literal = value.op == EXACT and not value.name.isidentifier()
        if kind == wanted or (isinstance(kind, Array) and isinstance(wanted, Array)):
            return value
        if kind == WHOLE and wanted in BITS.values() and is_literal:
            is_long = abs(value.value) > 2**16
            return exact(f"{whole_value(value):#x}u", value.value) if is_long else value
        if kind in (WHOLE, SIZE) and wanted in (WHOLE, SIZE):
            return value
        if kind == WHOLE and wanted == self.real:
            return number(value.value) if is_literal else call("to_real", value)
        if (kind, wanted) in ((SINGLE, DOUBLE), (DOUBLE, SINGLE)):
            return call("widen" if wanted == DOUBLE else "narrow", value)
        raise self.refusal(node, f"{ast.unparse(node)} is {kind}, not {wanted}")

    def alike(self, nodes: list[ast.expr], scope: Scope) -> tuple[list[Expr], Kind]:
        """Return the operands in one kind: a whole one if all are whole, and else the real one."""
        typed = [self.typed(node, scope) for node in nodes]
        kind: Kind = self.real
        if all(own in _WHOLE_KINDS for _, own in typed):
            kind = max((own for _, own in typed), key=_WHOLE_KINDS.index)
        return [self.converted(*each, kind) for each in zip(nodes, typed, strict=True)], kind

    def constant(self, node: ast.expr, value: object) -> Typed:
        """Return a constant with its kind. A tuple or an array joins the routine's tables."""
        match value:
            case Expr():
                return value, WHOLE
            case bool():
                return Expr("true" if value else "false"), TRUTH
            case int():
                return whole(value), WHOLE
            case float():
                return number(value), self.real
            case tuple() | np.ndarray():
                is_whole = isinstance(value, np.ndarray) and value.dtype.kind in "bi"
                self.tables[ast.unparse(node)] = np.array(value, np.int32 if is_whole else float)
                return symbol(ast.unparse(node)), Array(WHOLE) if is_whole else ARRAY
        raise self.refusal(node, f"{ast.unparse(node)} has no value here")

    def typed(self, node: ast.expr, scope: Scope) -> Typed:
        """Return an expression with its kind."""
        match node:
            case ast.Name(name) if name in scope:
                return symbol(name), scope[name]
            case ast.Name(name):
                return self.constant(node, self.constants.get(name))
            case ast.Constant(value):
                return self.constant(node, value)
            case ast.Attribute(ast.Name(name), field) if isinstance(record := scope[name], Record):
                return symbol(f"{name}.{field}"), dict(record.fields)[field]
            case ast.UnaryOp(ast.USub(), operand):
                negated, kind = self.typed(operand, scope)
                return whole(-int(negated.value)) if negated.op == EXACT else -negated, kind
            case ast.UnaryOp(ast.Not(), operand):
                return call("not", self.of_kind(operand, TRUTH, scope)), TRUTH
            case ast.BinOp(left, op, right):
                return self.operation(_SIGNS[type(op)], left, right, scope)
            case ast.BoolOp(word, values):
                conditions = (self.of_kind(each, TRUTH, scope) for each in values)
                return call(_SIGNS[type(word)], *conditions), TRUTH
            case ast.Compare(left, [sign], [right]):
                return self.operation(_SIGNS[type(sign)], left, right, scope)[0], TRUTH
            case ast.Compare(left, [ast.LtE(), ast.LtE()], others):
                return call("within", *self.alike([left, *others], scope)[0]), TRUTH
            case ast.IfExp(test, yes, no):
                both, kind = self.alike([yes, no], scope)
                return call("select", self.of_kind(test, TRUTH, scope), *both), kind
            case ast.Subscript(array, index):
                return self.element(array, index, scope)
            case ast.Call(ast.Name(name), given, []):
                return self.called(name, given, scope)
        raise self.refusal(node, f"a routine has no such expression as {ast.unparse(node)}")

    def element(self, array: ast.expr, index: ast.expr, scope: Scope) -> Typed:
        """Return `array[index]` with its kind."""
        name, kind = self.typed(array, scope)
        if not isinstance(kind, Array):
            raise self.refusal(array, f"{ast.unparse(array)} is no array")
        indices = index.elts if isinstance(index, ast.Tuple) else [index]
        return call(
            "at", name, *(self.of_kind(each, WHOLE, scope) for each in indices)
        ), kind.element

    def operation(self, sign: str, left: ast.expr, right: ast.expr, scope: Scope) -> Typed:
        """Return a binary operation with its kind. Python's `/` never gives a whole number."""
        args, kind = self.alike([left, right], scope)
        if kind == WHOLE and sign in ("/", "**"):
            if not args[0].op == args[1].op == EXACT:
                raise self.refusal(left, f"write a float on one side of {sign}")
            args, kind = [number(each.value) for each in args], self.real
        if kind not in _WHOLE_KINDS and sign in ("%", ">>", "<<", "&", "|", "^"):
            raise self.refusal(left, f"{sign} is only for whole numbers")
        return call(sign, *args), kind

    def called(self, name: str, given: list[ast.expr], scope: Scope) -> Typed:
        """Return a call with its kind. A name that is no routine's is an operator on reals."""
        real, bits = self.real, BITS[self.real]
        if name == "polynomial":
            # polynomial(NAME, u) is written out, with the coefficients in the constant NAME.
            coefficients: Any = self.constants[ast.unparse(given[0])]
            return _in_pairs(coefficients, self.of_kind(given[1], real, scope)), real
        # The built-in operators that are not on reals alone: their arguments' kinds, and their own.
        signatures: dict[str, tuple[list[Kind], Kind | None]] = {
            "int": ([real], WHOLE),
            "high_word": ([real], WHOLE),
            "with_high_word": ([real, WHOLE], real),
            "bits_of": ([real], bits),
            "from_bits": ([bits], real),
            "mask_of": ([TRUTH], bits),
        }
        kinds, kind = signatures.get(name, ([real] * len(given), real))
        # A routine that is given, or a function of the modules, has a signature of its own.
        if routine := self.source.given.get(name):
            kinds, kind = list(routine.inputs.values()), next(iter(routine.outputs.values()), None)
        elif name not in signatures and name in self.source.definitions:
            node, module = self.source.definitions[name]
            assert isinstance(node, ast.FunctionDef)
            inputs, kind = _Reader(self.source, module, real).signature(node)
            kinds = list(inputs.values())
        args = (self.of_kind(node, each, scope) for node, each in zip(given, kinds, strict=True))
        return call("to_whole" if name == "int" else name, *args), kind or ""


def _in_pairs(coefficients: Sequence[float], u: Expr) -> Expr:
    """Return a polynomial by Horner's rule in u^2, which halves the chain of operations."""
    terms, value = [*map(number, coefficients), ZERO], ZERO
    for k in reversed(range(0, len(coefficients), 2)):
        value = terms[k] + u * terms[k + 1] + u * u * value
    return value
