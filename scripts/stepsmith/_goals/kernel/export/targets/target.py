"""What the languages besides C and Python share: their names, a file's parts, and a usage."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import ClassVar

from stepsmith._goals.kernel.export.description import Export
from stepsmith._goals.kernel.export.targets.entries import Entries
from stepsmith._goals.kernel.export.targets.naming import NameRules
from stepsmith._program.costs import is_call
from stepsmith._program.form.statements import PREFIX, Routine
from stepsmith._program.text.syntax import Syntax

_WORD = re.compile(r"(?<![\w.:{])[A-Za-z]\w*")


class Target(Syntax, ABC):
    """A printer of one export in one language.

    Attributes:
        title: the language's name.
        ending: what follows the export's name in the name of its file.
        keywords: a pattern of the words that no variable may be.
        globals: a pattern of further words that no function may be.
        is_ascii, ignores_case: whether names must be ASCII, and whether `M` and `m` are one name.
        has_singles: whether the language has float32.
    """

    title: ClassVar[str]
    ending: ClassVar[str]
    keywords: ClassVar[str]
    globals: ClassVar[str]
    is_ascii = True
    ignores_case = False
    has_singles = True

    def __init__(self, export: Export) -> None:
        super().__init__()
        self.export = export
        self.name = export.name
        self.real = export.program.precision.name
        ops = {node.op for program in export.programs for node in program.nodes}
        own_names = rf"{re.escape(self.name)}(_safe|_module)?"
        reserved = self._reserved(ops | {"widen", "narrow"}, own_names)
        rules = NameRules(self.key, reserved, self.is_ascii, self.ignores_case)
        self.entries = Entries(export, rules, self.has_singles)

    @classmethod
    def _reserved(cls, ops: Iterable[str], more: str) -> re.Pattern[str]:
        """Return a pattern of the keywords, of `more`, and of the words that spell `ops`."""
        keys = (key for op in ops for key in (op, f"{op}_32"))
        words = _WORD.findall(" ".join(cls.library.get(key, "") for key in keys))
        parts = [cls.keywords, more, rf"(?i:{PREFIX}\w*)", *sorted(set(words))]
        return re.compile("|".join(parts), re.IGNORECASE if cls.ignores_case else re.NOFLAG)

    @classmethod
    def forbids(cls, name: str) -> bool:
        """Return whether the language cannot have an export of this name."""
        return bool(cls._reserved(cls.library, cls.globals).fullmatch(name))

    @property
    def shown(self) -> Routine:
        """The entry that users should try first."""
        return self.entries.safe or self.entries.plain

    @property
    def example(self) -> str:
        """A call of that entry, without any outputs among its arguments."""
        inputs = (self.literal(value, self.shown.real) for value in self.export.example)
        return f"{self.shown.name}({', '.join(inputs)})"

    def header(self, last: str) -> str:
        """Return the file's opening comment, with `last` as its last paragraph."""
        blank = f"\n{self.words['comment'].rstrip()}\n"
        notes = (*self.export.notes, self._likeness_to_c(), last)
        return blank.join("\n".join(self.comment(note)) for note in notes)

    def _likeness_to_c(self) -> str:
        """Return the paragraph that says how far the claims on the C code hold for this file."""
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
        """Return the file's tables and functions, each after those that it needs."""
        entries = self.entries
        outputs = ", ".join(entries.plain.outputs)
        for name, numbers in entries.plain.tables.items():
            self.parts[name] = self.constant_array(name, numbers)
        self.need(replace(entries.plain, note=f"Gives {outputs}, inside the domain only."))
        if entries.fallback and entries.safe:
            note = "Solves the equation itself, by a step of Newton's method or bisection a round."
            self.need(replace(entries.fallback, note=note))
            self.need(replace(entries.safe, note=f"Gives {outputs} for any input, or NaN."))
        return list(self.parts.values())

    @property
    def public(self) -> list[str]:
        """The names of the functions that users call."""
        return [each.name for each in (self.entries.safe, self.entries.plain) if each]

    @abstractmethod
    def file(self) -> str:
        """Return the whole file."""

    @abstractmethod
    def usage(self) -> str:
        """Return a whole program that calls the safe entry.

        Its first line says how to run it, from the folder above `export`.
        """
