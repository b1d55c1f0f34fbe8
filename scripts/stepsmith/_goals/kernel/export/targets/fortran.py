"""An export as a Fortran 2008 module of elemental procedures."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.operators import ARITHMETIC, OPERATORS
from stepsmith._expressions.printer import ATOM, Printed, bracketed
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
    flattened,
    shifted,
)
from stepsmith._program.names import any_of
from stepsmith._program.text.syntax import ELEMENTARY, Syntax

_KINDS = {DOUBLE: "dp", SINGLE: "sp"}
_MOST_LINES = 250  # a statement may have 255 more than its first
_INTRINSICS = """abs achar acosh? adjust[lr] aimag aint all allocated anint any asinh? associated
    atan[2h]? bessel_[jy][01n] b[gl][et] bit_size btest ceiling char cmplx
    co_(broadcast|max|min|sum)
    co_reduce command_argument_count conjg cosh? coshape count cpu_time cshift date_and_time dble
    digits dim dot_product dprod dshift[lr] eoshift epsilon erfc? erfc_scaled event_query exp
    execute_command_line exponent extends_type_of failed_images findloc floor fraction gamma
    get_(command(_argument)?|environment_variable|team) huge hypot iachar iall iand iany ibclr ibits
    ibset ichar ieor image_(index|status) index int ior iparity is_(contiguous|iostat_(end|eor))
    ishftc? kind [lu](co)?bound leadz len len_trim l[gl][et] log log10 log_gamma logical mask[lr]
    matmul (max|min)(exponent|loc|val|[01])? merge merge_bits mod modulo move_alloc mvbits nearest
    new_line nint norm2 not null num_images out_of_range pack parity popcnt poppar precision present
    product radix random_(init|number|seed) range rank real reduce repeat reshape rrspacing scale
    same_type_as scan selected_(char|int|real)_kind set_exponent shape shift[alr] sign sinh? size
    spacing spread sqrt stopped_images storage_size sum system_clock tanh? team_number this_image
    tiny trailz transfer transpose trim unpack verify atomic_\\w+
    [cdi]abs [acd]log [ad]log10 [acd]mod [ad](max|min)[01] [cd](cos|sin|exp|sqrt) [di]dim [di]sign
    da(cos|sin|tan2?) d(cos|sin|tan)h? i?dn?int float ifix sngl
    a?(sin|cos|tan)d atan2d cotand? d?bes[jy][01n] [ad]lgama [dl]gamma d?erfc? imag loc [lr]shift
    i?rand? second secnds"""
# The IEEE module would save and restore the processor's flags around every call.
_CONSTANTS = {
    "sf_nan": "transfer(9221120237041090560_int64, 1.0_dp)",
    "sf_infinity": "transfer(9218868437227405312_int64, 1.0_dp)",
    "sf_nan_32": "transfer(2143289344_int32, 1.0_sp)",
    "sf_infinity_32": "transfer(2139095040_int32, 1.0_sp)",
}
_IMPORTS = {"dp": "dp => real64", "sp": "sp => real32", "int32": "int32", "int64": "int64"}


def _local_variables(routine: Routine) -> dict[str, Kind]:
    """Return the kind of each variable that a routine makes. An array's name has its bounds."""
    kinds: dict[str, Kind] = {}
    for each in flattened(routine.body):
        if isinstance(each, Let) and each.kind == ARRAY:
            kinds[f"{each.name}(0:{each.value.value - 1:g})"] = ARRAY
        elif isinstance(each, Let):
            kinds[each.name] = each.kind
        elif isinstance(each, For):
            kinds[each.name] = WHOLE
    return kinds


class Fortran(Target):
    """A printer for Fortran. A routine with several outputs is a subroutine."""

    key, title, ending = "fortran", "Fortran", ".f90"
    indent = "  "
    ignores_case = True
    keywords = any_of("dp sp int32 int64 iso_fortran_env main")
    globals = any_of(_INTRINSICS)
    types: ClassVar[Mapping[Kind, str]] = {
        DOUBLE: "real(dp)",
        SINGLE: "real(sp)",
        WHOLE: "integer",
        TRUTH: "logical",
        ARRAY: "real(dp)",
    }
    spellings: ClassVar[Mapping[str, str]] = {
        **Syntax.spellings,
        **{"%": "mod", ">>": "shifta", "<<": "shiftl", "&": "iand", "|": "ior"},
        **{"and": ".and.", "or": ".or.", "not": ".not. {0}", "at": "{0}({1})"},
        "within": "{0} <= {1} .and. {1} <= {2}",
        "select": "merge({1}, {2}, {0})",
    }
    library: ClassVar[Mapping[str, str]] = {
        **{
            op: op for op in (*ELEMENTARY, "abs", "asinh", "acosh", "atanh", "erf", "erfc", "gamma")
        },
        **{"**": "{0}**{1}", "round": "anint", "to_whole": "int"},
        **{"to_real": "real({0}, dp)", "to_real_32": "real({0}, sp)"},
        **{"widen": "real({0}, dp)", "narrow": "real({0}, sp)"},
        "high_word": "int(shifta(transfer({0}, 0_int64), 32))",
        "high_word_32": "transfer({0}, 0_int32)",
        "with_high_word": "transfer(ior(shiftl(int({1}, int64), 32),"
        " ibits(transfer({0}, 0_int64), 0, 32)), 1.0_dp)",
        "with_high_word_32": "transfer({1}, 1.0_sp)",
    }
    helpers: ClassVar[Mapping[str, str]] = {
        name: f"  real({value[-3:-1]}), parameter :: {name} = {value}"
        for name, value in _CONSTANTS.items()
    }
    words: ClassVar[Mapping[str, str]] = {
        **{"if": "if ({}) then", "else": "else", "end if": "end if", "while": "do while ({})"},
        **{"end loop": "end do", "break": "exit", "end": "", "continued": " &", "comment": "! "},
        **{
            "inf": "sf_infinity",
            "inf_32": "sf_infinity_32",
            "nan": "sf_nan",
            "nan_32": "sf_nan_32",
        },
        "false": ".false.",
        "true": ".true.",
    }

    def suffixed(self, decimal: str, real: str) -> str:
        """Return a decimal with its kind, as in `0.5_dp`."""
        if real == SINGLE and decimal.lstrip("-") == "1e-45":  # gfortran would read it as 0
            decimal = decimal.replace("1e", "1.5e")
        return f"{decimal}_{_KINDS[real]}"

    def applied(self, op: str, args: list[Printed]) -> Printed:
        """Return an operator's text fully bracketed, since a compiler may regroup the rest."""
        if op in ARITHMETIC:
            args = [
                arg if arg[1] >= OPERATORS["neg"].precedence else (bracketed(arg, ATOM), ATOM)
                for arg in args
            ]
        return super().applied(op, args)

    def table(self, name: str, values: Sequence[float], real: str) -> str:
        """Return a table's definition. A long one is filled by several `data` statements."""
        rows = self.rows(values, real)
        kind = self.types[real]
        bounds = f"(0:{len(values) - 1})"
        if len(rows) <= _MOST_LINES:
            return (
                f"  {kind}, parameter :: {name}{bounds} = [ &\n    " + ", &\n    ".join(rows) + "]"
            )
        lines = [f"  {kind}, save :: {name}{bounds}"]
        first = 0
        for top in range(0, len(rows), _MOST_LINES):
            numbers = ", &\n    ".join(rows[top : top + _MOST_LINES])
            last = first + numbers.count(",")
            lines.append(f"  data {name}({first}:{last}) / &\n    {numbers} /")
            first = last + 1
        return "\n".join(lines)

    def declaration(self, let: Let, is_changed: bool) -> str:
        """Return a new variable's first assignment. `function` has declared its type."""
        value = self.literal(0, DOUBLE) if let.kind == ARRAY else self.text(let.value)
        return f"{let.name} = {value}"

    def assignment(self, target: Expr, value: Expr) -> str:
        """Return a plain assignment, since Fortran has no `+=`."""
        return f"{self.text(target)} = {self.text(value)}"

    def counting(self, loop: For) -> str:
        """Return the head of a `do` loop, whose range includes both ends."""
        first, last = self.text(loop.first), self.text(shifted(loop.stop, -1))
        if loop.backwards:
            return f"do {loop.name} = {last}, {first}, -1"
        return f"do {loop.name} = {first}, {last}"

    def returning(self, values: Sequence[Expr], is_last: bool) -> list[str]:
        """Return the statements that set the outputs, or the call that sets them all."""
        outputs = self.routine.outputs
        texts = [self.text(value) for value in values]
        if len(values) < len(outputs):
            lines = [f"call {texts[0][:-1]}, {', '.join(outputs)})"]
        else:
            lines = [f"{name} = {text}" for name, text in zip(outputs, texts, strict=True)]
        return lines if is_last else [*lines, "return"]

    def _declared(self, kinds: Mapping[str, Kind], attribute: str = "") -> list[str]:
        """Return the lines that declare these variables, grouped by their types."""
        groups: dict[str, list[str]] = {}
        for name, kind in kinds.items():
            groups.setdefault(self.types[kind], []).append(name)
        return [
            self.wrapped(f"{kind}{attribute} :: {', '.join(names[first : first + _MOST_LINES])}", 2)
            for kind, names in groups.items()
            for first in range(0, len(names), _MOST_LINES)
        ]

    def function(self, routine: Routine) -> list[str]:
        """Return the lines of a routine, with all its variables declared first."""
        inputs, outputs = ", ".join(routine.inputs), ", ".join(routine.outputs)
        prefix = "elemental" if routine.is_public else "pure"
        if len(routine.outputs) == 1:
            what, intent = "function", ""
            head = f"{prefix} function {routine.name}({inputs}) result({outputs})"
        else:
            what, intent = "subroutine", ", intent(out)"
            head = f"{prefix} subroutine {routine.name}({inputs}, {outputs})"
        shaped_inputs = {
            f"{name}(0:)" if kind == ARRAY else name: kind for name, kind in routine.inputs.items()
        }
        return [
            *self.comment(routine.note, "  ! "),
            self.wrapped(head, 1),
            *self._declared(shaped_inputs, ", intent(in)"),
            *self._declared(routine.outputs, intent),
            *self._declared(_local_variables(routine)),
            "",
            *(f"    associate (unused => {name}); end associate" for name in routine.unused),
            *self.block(routine.body, 2),
            f"  end {what} {routine.name}",
        ]

    def file(self) -> str:
        """Return the module, with its constants and tables before its procedures."""
        parts = self.printed_parts()
        module = f"{self.name}_module"
        data = "".join(f"{part}\n\n" for part in parts if part.startswith("  real("))
        code = "\n\n".join(part for part in parts if not part.startswith("  real("))
        # Only the kinds that are used are imported. A table shows its own in its first line.
        sample = code + "".join(part[:200] for part in parts)
        imports = (text for word, text in _IMPORTS.items() if re.search(rf"[(_ ]{word}\b", sample))
        return f"""\
{self.header("It is Fortran 2008, and needs IEEE 754 arithmetic with brackets kept: no -Ofast.")}
module {module}
  use, intrinsic :: iso_fortran_env, only: {", ".join(imports)}
  implicit none
  private
{self.wrapped(f"public :: {', '.join(self.public)}", 1)}

{data}contains

{code}

end module {module}
"""

    def usage(self) -> str:
        """Return a whole program that calls the safe entry."""
        entry, kind = self.shown, _KINDS[self.real]
        outputs = ", ".join(entry.outputs)
        if len(entry.outputs) == 1:
            call = f"{outputs} = {self.example}"
        else:
            call = f"call {self.example[:-1]}, {outputs})"
        return f"""\
! gfortran -O2 export/{self.name}.f90 main.f90 -o main && ./main
program main
  use, intrinsic :: iso_fortran_env, only: {_IMPORTS[kind]}
  use {self.name}_module
  implicit none
{self.wrapped(f"real({kind}) :: {outputs}", 1)}

  ! It is elemental, so it takes arrays too.
{self.wrapped(call, 1)}
{self.wrapped(f"print *, {outputs}", 1)}
end program main"""
