"""An export as a JavaScript module."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.export.targets.target import Target
from stepsmith._program.form.statements import ARRAY, DOUBLE, SINGLE, WHOLE, Kind, Let, Routine
from stepsmith._program.names import any_of
from stepsmith._program.text.syntax import ELEMENTARY, Syntax

_IN_MATH = "abs sign max min round asinh acosh atanh log1p log2 expm1 cbrt"


class JavaScript(Target):
    """A printer for JavaScript, whose numbers are all doubles. Several outputs are an array."""

    key, title, ending = "javascript", "JavaScript", ".mjs"
    indent = "  "
    has_singles = False
    keywords = any_of(
        """await break case catch class const continue debugger default delete do else enum export
        extends false finally for function if import in instanceof let new null return static super
        switch this throw true try typeof var void while with yield implements interface package
        private protected public arguments eval undefined Infinity NaN Math"""
    )
    globals = any_of("console then DataView ArrayBuffer Float(32|64)Array")
    types: ClassVar[Mapping[Kind, str]] = {DOUBLE: "Float64", SINGLE: "Float32", WHOLE: "let"}
    spellings: ClassVar[Mapping[str, str]] = {**Syntax.spellings, "==": "{0} === {1}"}
    library: ClassVar[Mapping[str, str]] = {
        **{op: f"Math.{op}" for op in (*ELEMENTARY, *_IN_MATH.split())},
        **{"**": "Math.pow", "to_whole": "Math.trunc", "narrow": "Math.fround"},
        **{"to_real": "{0}", "widen": "{0}"},
        **{op: f"sf_{op}" for op in ("high_word", "with_high_word")},
    }
    helpers: ClassVar[Mapping[str, str]] = {
        "SF_BYTES": "const SF_BYTES = new DataView(new ArrayBuffer(8));",
        "sf_high_word": """\
function sf_high_word(a) {
  SF_BYTES.setFloat64(0, a, true);
  return SF_BYTES.getInt32(4, true);
}""",
        "sf_with_high_word": """\
function sf_with_high_word(a, word) {
  SF_BYTES.setFloat64(0, a, true);
  SF_BYTES.setInt32(4, word, true);
  return SF_BYTES.getFloat64(0, true);
}""",
    }
    words: ClassVar[Mapping[str, str]] = {
        **Syntax.words,
        **{"inf": "Infinity", "nan": "NaN", "false": "false", "true": "true"},
    }

    def suffixed(self, decimal: str, real: str) -> str:
        """Return a decimal, without a point if it is whole."""
        return decimal.removesuffix(".0")

    def table(self, name: str, values: Sequence[float], real: str) -> str:
        """Return the definition of a typed array."""
        rows = "".join(f"  {row},\n" for row in self.rows(values, DOUBLE))  # so it rounds only once
        return f"const {name} = new {self.types[real]}Array([\n{rows}]);"

    def declaration(self, let: Let, is_changed: bool) -> str:
        """Return a new variable with its first value."""
        if let.kind == ARRAY:
            return f"const {let.name} = new Float64Array({let.value.name})"
        return f"{'let' if is_changed else 'const'} {let.name} = {self.text(let.value)}"

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statement that gives one result, or an array of several."""
        text = ", ".join(map(self.text, values))
        return [f"return {text};" if len(values) == 1 else f"return [{text}];"]

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of a routine. A public one is exported, with its types in JSDoc."""
        head = f"function {routine.name}({', '.join(routine.inputs)}) {{"
        notes = self.comment(routine.note)
        if routine.is_public:
            head = f"export {head}"
            gives = ", ".join("number" for _ in routine.outputs)
            if len(routine.outputs) > 1:
                gives = f"[{gives}]"
            notes = [
                "/**",
                *self.comment(routine.note, " * "),
                *(f" * @param {{number}} {name}" for name in routine.inputs),
                f" * @returns {{{gives}}}",
                " */",
            ]
        return [
            *notes,
            self.wrapped(head, 0),
            *self.block(routine.body),
            "}",
        ]

    def file(self) -> str:
        """Return the module."""
        last = "It is an ES module, for browsers and servers alike, and imports nothing."
        if self.real == SINGLE:
            last += " Math.fround makes each operation one of float32."
        return "\n\n".join([self.header(last), *self.printed_parts()]) + "\n"

    def usage(self) -> str:
        """Return a whole program that calls the safe entry."""
        return f"""\
// node main.mjs
import {{ {self.shown.name} }} from "./export/{self.name}.mjs";

{self.wrapped(f"console.log({self.example});", 0)}"""
