"""The distinct forms that a study may search."""

import random
from collections.abc import Container
from decimal import Decimal
from functools import cached_property

from stepsmith import _limits
from stepsmith._algorithm.canonical import UNDEFINED, canonical
from stepsmith._algorithm.rules import Rule
from stepsmith._expressions.nodes import NUMBER, Expr, walk
from stepsmith._expressions.printer import to_text
from stepsmith._problems.study import Study
from stepsmith._search.records import Proposal

_TRIES = 3000


def show_count(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"


class Space:
    def __init__(self, study: Study) -> None:
        self.study, self.settings = study, study.settings
        self.grammar = study.settings.tree_grammar
        self._forms: dict[Expr, str | None] = {}

    def simplified(self, tree: Expr) -> Expr:
        return canonical(tree, self.settings.task, sum(self.settings.bounds.constants) == 0)

    def admits(self, expr: Expr) -> bool:
        limits = self.settings.grammar
        if expr.size > (limits.max_size or _limits.RULE_NODES):
            return False
        return not limits.vanish or Rule(expr, self.settings.task).vanishes_at_solutions()

    def form(self, tree: Expr) -> str | None:
        """The tree's form, or None if the study rules it out."""
        form = self.simplified(tree)
        if form not in self._forms:
            self._forms[form] = (
                to_text(form) if form is not UNDEFINED and self.admits(form) else None
            )
        return self._forms[form]

    def propose(self, tree: Expr, origin: str) -> Proposal:
        # A guess with numbers stays as it was written: they may be there to scale a constant.
        as_written = any(node.op == NUMBER for node in walk([tree]))
        return Proposal(
            to_text(tree if as_written else self.simplified(tree)), origin, to_text(tree)
        )

    def sample(self, rng: random.Random) -> Expr:
        return self.grammar.sample(rng, self.settings.grammar.max_size)

    @property
    def is_enumerable(self) -> bool:
        return self.grammar.count() <= _limits.ENUMERATED_TREES

    @cached_property
    def everything(self) -> dict[str, Expr]:
        """Each form with its first tree."""
        forms: dict[str, Expr] = {}
        for tree in self.grammar.enumerate():
            if form := self.form(tree):
                forms.setdefault(form, tree)
        return forms

    def draw(self, rng: random.Random, taken: Container[str]) -> Expr | None:
        """A random tree of a new form, or None if there is none left."""
        for _ in range(_TRIES):
            tree = self.sample(rng)
            form = self.form(tree)
            if form and form not in taken:
                return tree
        left = (
            [tree for form, tree in self.everything.items() if form not in taken]
            if self.is_enumerable
            else []
        )
        return rng.choice(left) if left else None

    @cached_property
    def guesses(self) -> list[Proposal]:
        """Guesses are tried even where they lie outside the grammar or its limits."""
        texts: list[str] = []
        for guess in self.settings.search.guesses:
            textbook = self.settings.task.classical_rules(self.grammar.operands).values()
            texts += textbook if guess.lower() == "classical" else [guess]
        proposals = [self.propose(self.study.rule(text).expr, "guess") for text in texts]
        return list({proposal.form: proposal for proposal in proposals}.values())

    def check(self) -> None:
        search, error = self.settings.search, self.study.source.error
        if search.method == "exhaustive" and not self.is_enumerable:
            raise error(
                ["search", "method"],
                f"the grammar has {show_count(self.grammar.count())} trees, and exhaustive search"
                f" takes {_limits.ENUMERATED_TREES:,} at most; use guided_bo or evolution, or a"
                " smaller grammar",
            )
        if search.method != "exhaustive" and len(self.guesses) > search.initial:
            raise error(
                ["search", "initial"],
                f"the initial design must have room for the {len(self.guesses)} guesses",
            )
        if not self.guesses and self.draw(random.Random(0), ()) is None:
            raise error(["grammar"], "no rule of this grammar meets `max_size` and `vanish`")
