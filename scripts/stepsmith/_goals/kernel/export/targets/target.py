"""What the languages share that are printed as routines: names, a file's parts, and a usage."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

from stepsmith._expressions.lookups import rows_of
from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.entries import Entries
from stepsmith._goals.kernel.export.targets.language import Language
from stepsmith._program.costs import is_call
from stepsmith._program.form.statements import PREFIX, Routine
from stepsmith._program.text.syntax import Syntax

_WORD = re.compile(r"(?<![\w.:{])[A-Za-z]\w*")


class Target(Syntax, ABC):
    """Prints one export.

    Attributes:
        title, ending: the language's name, and that of its file after the export's.
        keywords: a pattern of the words that no variable may be.
        globals: and of those that no function may be, besides those that the spellings use.
    """

    title: ClassVar[str]
    ending: ClassVar[str]
    keywords: ClassVar[str]
    globals: ClassVar[str]
    is_ascii = has_singles = True
    ignores_case = False

    def __init__(self, export: Export) -> None:
        super().__init__()
        self.export, self.name, self.real = export, export.name, export.program.precision.name
        programs = [export.program, *filter(None, [export.fallback])]
        programs.append(export.program.computing([each.value for each in export.domain]))
        ops = {node.op for program in programs for node in program.nodes} | {"widen", "narrow"}
        reserved = self._pattern(ops, rf"{re.escape(self.name)}(_safe|_module)?")
        language = Language(self.key, reserved, self.is_ascii, self.ignores_case)
        self.entries = Entries(export, language, self.has_singles)

    @classmethod
    def _pattern(cls, ops: Iterable[str], more: str) -> re.Pattern[str]:
        """The keywords, the file's own names, and the words in these operators' spellings."""
        keys = (key for op in ops for key in (op, f"{op}_32"))
        words = _WORD.findall(" ".join(cls.library.get(key, "") for key in keys))
        parts = [cls.keywords, more, rf"(?i:{PREFIX}\w*)", *sorted(set(words))]
        return re.compile("|".join(parts), re.IGNORECASE if cls.ignores_case else re.NOFLAG)

    @classmethod
    def forbids(cls, name: str) -> bool:
        """As an export's name."""
        return bool(cls._pattern(cls.library, cls.globals).fullmatch(name))

    @property
    def shown(self) -> Routine:
        """The entry that users should try first."""
        return self.entries.safe or self.entries.plain

    @property
    def example(self) -> str:
        """A call of that entry, without any outputs among its arguments."""
        real = self.shown.real
        return f"{self.shown.name}({', '.join(self.literal(p, real) for p in self.export.example)})"

    def header(self, last: str) -> str:
        blank = f"\n{self.words['comment'].rstrip()}\n"
        notes = (*self.export.notes, self._likeness(), last)
        return blank.join("\n".join(self.comment(note)) for note in notes)

    def _likeness(self) -> str:
        """How far the claims, which were made for the C code, carry over."""
        calls = {node.op for node in self.export.program.nodes if is_call(node)} - {"sqrt"}
        text = f"This file does the C code's operations, in the same order, in {self.title}."
        if not calls:
            return text
        names = ", ".join(sorted(op.replace("**", "pow") for op in calls))
        return (
            f"{text} But these functions may round otherwise than C's: {names}. So any figure above"
            " that includes rounding is for the C code only."
        )

    def printed_parts(self) -> list[str]:
        """Each comes after those that it needs."""
        entries, outputs = self.entries, ", ".join(self.entries.plain.outputs)
        for leaf, (name, kind) in entries.tables.items():
            self.parts[name] = self.table(name, rows_of(leaf).ravel().tolist(), kind)
        self.need(replace(entries.plain, note=f"Gives {outputs}, inside the domain only."))
        if entries.fallback and entries.safe:
            note = "Solves the equation itself, by a step of Newton's method or bisection a round."
            self.need(replace(entries.fallback, note=note))
            self.need(replace(entries.safe, note=f"Gives {outputs} for any input, or NaN."))
        return [*self.parts.values()]

    @property
    def public(self) -> list[str]:
        return [each.name for each in (self.entries.safe, self.entries.plain) if each]

    @abstractmethod
    def file(self) -> str: ...

    @abstractmethod
    def usage(self) -> str:
        """A whole program. Its first line says how to run it, from the folder above `export`."""
