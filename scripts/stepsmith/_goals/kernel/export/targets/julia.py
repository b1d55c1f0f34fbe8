"""An export as a Julia module, whose entries `include` brings into scope."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.printer import ATOM, Printed
from stepsmith._goals.kernel.export.targets.target import Target
from stepsmith._program.form.statements import (
    ARRAY,
    DOUBLE,
    SINGLE,
    WHOLE,
    For,
    Kind,
    Let,
    Routine,
    shifted,
)
from stepsmith._program.names import any_of
from stepsmith._program.text.syntax import ELEMENTARY, Syntax, decimals

# Where Base would throw a DomainError.
_UNDEFINED = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10"), "x < 0"),
    **dict.fromkeys(("sin", "cos", "tan"), "isinf(x)"),
    **dict.fromkeys(("asin", "acos", "atanh"), "abs(x) > 1"),
    **{"log1p": "x < -1", "acosh": "x < 1"},
}
_LONGEST_LITERAL = 1000  # Julia is slow to compile a longer array


class Julia(Target):
    """A printer for Julia. Several outputs are a tuple."""

    key, title, ending = "julia", "Julia", ".jl"
    is_ascii = False
    keywords = any_of(
        """baremodule begin break catch const continue do else elseif end export false finally for
        function global if import let local macro module quote return struct true try using while
        in isa where outer public ccall cglobal Real Float64 Float32 (Inf|NaN)(32)?"""
    )
    globals = any_of(
        """Base Core Main eval include println parse split zeros ifelse oftype isinf isinteger
        Vector abstract mutable primitive type"""
    )
    types: ClassVar[Mapping[Kind, str]] = {
        DOUBLE: "Float64",
        SINGLE: "Float32",
        WHOLE: "Int",
        ARRAY: "Vector{Float64}",
    }
    library: ClassVar[Mapping[str, str]] = {
        **{op: op for op in (*ELEMENTARY, "abs", "sign", "max", "min", "round", "asinh")},
        **{op: f"sf_{op}" for op in _UNDEFINED},
        **{"atan2": "atan", "expm1": "expm1", "cbrt": "cbrt", "nearest": "round", "**": "sf_pow"},
        **{"choose": "ifelse({0} > {1}, {2}, {3})"},
        **{"to_real": "{real}({0})", "to_whole": "trunc(Int, {0})"},
        **{"widen": "Float64", "narrow": "Float32"},
        "high_word": "Int(reinterpret(Int64, {0}) >> 32)",
        "high_word_32": "Int(reinterpret(Int32, {0}))",
        "with_high_word": "reinterpret(Float64,"
        " (Int64({1}) << 32) | (reinterpret(Int64, {0}) & 0xffffffff))",
        "with_high_word_32": "reinterpret(Float32, Int32({1}))",
    }
    spellings: ClassVar[Mapping[str, str]] = {**Syntax.spellings, "within": "{0} <= {1} <= {2}"}
    helpers: ClassVar[Mapping[str, str]] = {
        **{
            f"sf_{op}": f"sf_{op}(x) = {where} ? oftype(x, NaN) : {op}(x)"
            for op, where in _UNDEFINED.items()
        },
        "sf_pow": """\
function sf_pow(x, y)
    (x < 0 && !isinteger(y)) || return x^y
    return isinf(x) || isinf(y) ? abs(x)^y : oftype(x, NaN)
end""",
    }
    words: ClassVar[Mapping[str, str]] = {
        **{"if": "if {}", "else": "else", "end if": "end", "while": "while {}", "end loop": "end"},
        **{
            "break": "break",
            "end": "",
            "continued": "",
            "comment": "# ",
            "false": "false",
            "true": "true",
        },
        **{"inf": "Inf", "inf_32": "Inf32", "nan": "NaN", "nan_32": "NaN32"},
    }

    def suffixed(self, decimal: str, real: str) -> str:
        """Return a decimal. A Float32 has `f` for its exponent's letter."""
        if real == DOUBLE:
            return decimal
        return decimal.replace("e", "f") if "e" in decimal else f"{decimal}f0"

    def printed(self, node: Expr, args: list[Printed]) -> Printed:
        """Return a node's text. An array's indices begin at 1."""
        if node.op == "at":
            args = [args[0], (self.text(shifted(node.args[1], 1)), ATOM)]
        return super().printed(node, args)

    def table(self, name: str, values: Sequence[float], real: str) -> str:
        """Return a table's definition. A long one is parsed from a string."""
        if len(values) <= _LONGEST_LITERAL:
            rows = "".join(f"    {row},\n" for row in self.rows(values, real))
            return f"const {name} = [\n{rows}]"
        numbers = decimals(values, real)
        rows = "".join(f"    {' '.join(numbers[i : i + 4])}\n" for i in range(0, len(numbers), 4))
        return f'const {name} = parse.({self.types[real]}, split("\n{rows}"))'

    def declaration(self, let: Let, is_changed: bool) -> str:
        """Return a new variable with its first value."""
        value = self.text(let.value)
        return f"{let.name} = zeros({value})" if let.kind == ARRAY else f"{let.name} = {value}"

    def counting(self, loop: For) -> str:
        """Return the head of a loop, whose range includes both ends."""
        first, last = (self.text(end) for end in (loop.first, shifted(loop.stop, -1)))
        first, last = (f"({end})" if " " in end else end for end in (first, last))
        if loop.backwards:
            return f"for {loop.name} in {last}:-1:{first}"
        return f"for {loop.name} in {first}:{last}"

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statement that gives the results."""
        return [f"return {', '.join(map(self.text, values))}"]

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of a routine. A public one gets a method that converts any Real."""
        name, inputs = routine.name, routine.inputs
        typed = ", ".join(f"{each}::{self.types[kind]}" for each, kind in inputs.items())
        lines = [self.wrapped(f"function {name}({typed})", 0), *self.block(routine.body), "end"]
        if not routine.is_public:
            return [*self.comment(routine.note), *lines]
        converted = ", ".join(f"{self.types[kind]}({each})" for each, kind in inputs.items())
        general = f"{name}({', '.join(f'{each}::Real' for each in inputs)}) = {name}({converted})"
        docstring = ['"""', f"    {name}({', '.join(inputs)})", "", routine.note, '"""']
        return [*docstring, *lines, "", self.wrapped(general, 0)]

    def file(self) -> str:
        """Return the module, and the line that brings its entries into scope."""
        module = "".join(word[:1].upper() + word[1:] for word in self.name.split("_")) + "Module"
        header = self.header("It needs no package, and throws no DomainError.")
        public = ", ".join(self.public)
        parts = [f"{header}\nmodule {module}", f"export {public}", *self.printed_parts()]
        return "\n\n".join([*parts, "end # module", f"using .{module}: {public}"]) + "\n"

    def usage(self) -> str:
        """Return a whole program that calls the safe entry."""
        return f"""\
# julia main.jl
include("export/{self.name}.jl")

# For arrays, broadcast it with a dot.
{self.wrapped(f"println({self.example})", 0)}"""
