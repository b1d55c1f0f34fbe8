"""An export as a Rust module."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from stepsmith._expressions.nodes import EXACT, Expr, symbols
from stepsmith._expressions.operators import ARITHMETIC
from stepsmith._expressions.printer import ATOM, Printed
from stepsmith._goals.kernel.export.targets.target import Target
from stepsmith._program.form.statements import (
    ARRAY,
    DOUBLE,
    SINGLE,
    TRUTH,
    WHOLE,
    For,
    Kind,
    Let,
    Routine,
    names_in,
    shifted,
)
from stepsmith._program.names import any_of
from stepsmith._program.text.syntax import ELEMENTARY, Syntax, filled

# The library's asinh, acosh and atanh lose digits, so routines stand in for them.
_METHODS = {op: op for op in (*ELEMENTARY, "abs", "round", "cbrt", "log2")}
_METHODS |= {"log": "ln", "log1p": "ln_1p", "expm1": "exp_m1", "**": "powf"}
_TWO_ARGUMENTS = ("atan2", "hypot", "**")
_ALLOWED = """\
// Each constant, operation and comparison must stay just as it is, and each name is the study's.
#![allow(
    clippy::approx_constant,
    clippy::disallowed_names,
    clippy::eq_op,
    clippy::excessive_precision,
    clippy::neg_cmp_op_on_partial_ord,
    clippy::neg_multiply,
    clippy::too_many_arguments,
    clippy::type_complexity
)]"""


def _has_no_type(value: Expr) -> bool:
    """Return whether a value is made of bare numbers, so that Rust cannot tell its type."""
    if value.op in ARITHMETIC:
        return all(map(_has_no_type, value.args))
    if value.op == "select":
        return all(map(_has_no_type, value.args[1:]))
    return not value.args and not symbols(value)


def _tuple(parts: Iterable[str]) -> str:
    """Return the parts as a tuple, or the only one as it is."""
    first, *rest = parts
    return f"({', '.join([first, *rest])})" if rest else first


class Rust(Target):
    """A printer for Rust, whose functions of numbers are methods. Several outputs are a tuple."""

    key, title, ending = "rust", "Rust", ".rs"
    keywords = any_of(
        """as async await break const continue crate dyn else enum extern false fn for gen if impl
        in let loop match mod move mut pub ref return self Self static struct super trait true try
        type unsafe use where while abstract become box do final macro override priv typeof unsized
        virtual yield None Some Ok Err"""
    )
    globals = any_of(r"main std core [fiu](8|16|32|64|128|size)")
    types: ClassVar[Mapping[Kind, str]] = {
        DOUBLE: "f64",
        SINGLE: "f32",
        WHOLE: "i32",
        TRUTH: "bool",
        ARRAY: "&[f64]",
    }
    spellings: ClassVar[Mapping[str, str]] = {
        **Syntax.spellings,
        "within": "({0}..={2}).contains(&{1})",
        "select": "if {0} { {1} } else { {2} }",
        "at": "{0}[{1} as usize]",
        **{"to_real": "f64::from", "to_real_32": "{0} as f32", "to_whole": "{0} as i32"},
        **{"widen": "f64::from", "narrow": "{0} as f32"},
        "high_word": "({0}.to_bits() >> 32) as i32",
        "high_word_32": "{0}.to_bits() as i32",
        "with_high_word": "f64::from_bits((({1} as u64) << 32) | (f64::to_bits({0}) << 32 >> 32))",
        "with_high_word_32": "f32::from_bits({1} as u32)",
    }
    library: ClassVar[Mapping[str, str]] = {
        op: f"{{0}}.{name}({{1}})" if op in _TWO_ARGUMENTS else f"{{0}}.{name}()"
        for op, name in _METHODS.items()
    }
    words: ClassVar[Mapping[str, str]] = {
        **Syntax.words,
        **{"if": "if {} {{", "while": "while {} {{", "false": "false", "true": "true"},
        **{"inf": "{real}::INFINITY", "nan": "{real}::NAN"},
    }

    def suffixed(self, decimal: str, real: str) -> str:
        """Return a decimal as it is, since Rust infers its type."""
        return decimal

    def lent(self, array: Printed) -> Printed:
        """Return a reference to an array. An argument is one already."""
        return array if array[0] in self.routine.inputs else (f"&{array[0]}", ATOM)

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text. A bare number has no methods, and a constant index no cast."""
        if node.op in _METHODS and _has_no_type(node.args[0]):
            return filled(node.op, f"{self.types[self.routine.real]}::{_METHODS[node.op]}", args)
        if node.op == "at" and node.args[1].op == EXACT:
            return filled(node.op, "{0}[{1}]", args)
        return super().printed(node, args)

    def table(self, name: str, values: Sequence[float], real: str) -> str:
        """Return the definition of a static array."""
        rows = "".join(f"    {row},\n" for row in self.rows(values, real))
        return f"#[rustfmt::skip]\nstatic {name}: [{self.types[real]}; {len(values)}] = [\n{rows}];"

    def declaration(self, let: Let, is_changed: bool) -> str:
        """Return a new variable with its first value, and its type if that does not tell it."""
        if let.kind == ARRAY:
            return f"let mut {let.name} = [0.0_f64; {let.value.name}]"
        variable = f"mut {let.name}" if is_changed else let.name
        if let.kind != TRUTH and _has_no_type(let.value):
            variable += f": {self.types[let.kind]}"
        return f"let {variable} = {self.text(let.value)}"

    def counting(self, loop: For) -> str:
        """Return the head of a loop, in the form that Clippy asks for."""
        name = loop.name if loop.name in names_in(loop.body) else "_"
        last = shifted(loop.stop, -1)
        if last.size < loop.stop.size:  # `..=n` for `..n + 1`
            span = f"{self.text(loop.first)}..={self.text(last)}"
        else:
            span = f"{self.text(loop.first)}..{self.text(loop.stop)}"
        if loop.backwards:
            span = f"({span}).rev()"
        return f"for {name} in {span} {{"

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statement that gives the results, or just their value at a routine's end."""
        text = _tuple(map(self.text, values))
        return [text if is_last else f"return {text};"]

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of a routine, with its attributes."""
        inputs = ", ".join(f"{name}: {self.types[kind]}" for name, kind in routine.inputs.items())
        outputs = _tuple(self.types[kind] for kind in routine.outputs.values())
        head = f"fn {routine.name}({inputs}) -> {outputs} {{"
        attributes = []
        if not all(map(_is_snake_case, (routine.name, *routine.inputs))):
            attributes.append("#[allow(non_snake_case)]")
        if routine.name == f"{self.name}_safe":  # a program may well use only the other entry
            attributes.append("#[allow(dead_code)]")
        if routine.is_public:
            attributes.append("#[inline]")
            head = f"pub {head}"
        return [
            *self.comment(routine.note, "/// "),
            *attributes,
            self.wrapped(head, 0),
            *(f"    let _ = {name};" for name in routine.unused),
            *self.block(routine.body),
            "}",
        ]

    def file(self) -> str:
        """Return the module."""
        header = self.header("It is one module, and needs only the standard library.")
        return "\n\n".join([header, _ALLOWED, *self.printed_parts()]) + "\n"

    def usage(self) -> str:
        """Return a whole program that calls the safe entry."""
        name = self.name
        call = f"{name}::{self.example}"
        attribute = "" if _is_snake_case(name) else "#[allow(non_snake_case)] "
        return f"""\
// rustc -O main.rs && ./main
#[path = "export/{name}.rs"]
{attribute}mod {name};

fn main() {{
{self.wrapped(f"let found = {call};", 1)}
    println!("{{found:?}}");
}}"""


def _is_snake_case(name: str) -> bool:
    """Return whether the compiler takes a name without a warning."""
    return name == name.lower() and "__" not in name.strip("_")
