"""A local variant of `guided_bo`, for a large grammar in which the study gives guesses.

There a random tree almost never beats the guesses. So every candidate is a small change to one of
the best trees so far, the *parents*: the trust region is a neighbourhood of trees, with no radius
to adapt. Most candidates are *extensions*, which hold their parent as a special case.
"""

import random

from stepsmith._expressions.nodes import Expr
from stepsmith._search.guided_bo import GuidedBO
from stepsmith._search.records import Evaluation, History, Proposal

_PARENTS = 12  # the best trees that are changed; more gives variety, and fewer gives faster descent
# One proposal in this many may be any edit, which can leave a local optimum. The others are
# extensions, which are safer.
_ANY_EDIT_EVERY = 4
# A form is no parent if `_RIVALS` forms that are no larger score better, or at most this share
# worse. A larger share favours short rules over small gains.
_WORTHWHILE_GAIN = 0.03
_RIVALS = 2


class TrustRegionBO(GuidedBO):
    """A `GuidedBO` whose candidates lie near the best trees, in place of its fixed pool."""

    def proposals(
        self, rng: random.Random, history: History, count: int, taken: set[str]
    ) -> list[Proposal]:
        """Return up to `count` proposals whose forms are not in `taken`: extensions, then edits.

        With no feasible parent, or with no better score to find, fall back on the global search.
        """
        parents = self.ranked_trees(self._worth_their_size(history), _PARENTS)
        if not parents or self.is_solved(history):
            return super().proposals(rng, history, count, taken)
        numbers = range(len(history) + 1, len(history) + count + 1)
        edits = sum(number % _ANY_EDIT_EVERY == 0 for number in numbers)
        chosen: list[Proposal] = []
        if count > edits:
            extensions = self.space.editor.extensions(rng, parents)
            chosen = self._best_new({"extension": extensions}, history, count - edits, taken)
        if len(chosen) < count:
            taken = taken | {proposal.form for proposal in chosen}
            chosen += self._best_new(self.around(rng, parents), history, count - len(chosen), taken)
        return chosen

    def _best_new(
        self, sources: dict[str, list[Expr]], history: History, count: int, taken: set[str]
    ) -> list[Proposal]:
        """Return the `count` most promising trees that are new and have no redundant part.

        `sources` holds lists of trees, under the name of their origin.
        """
        candidates = {
            form: (tree, origin)
            for form, (tree, origin) in self.distinct(sources, taken).items()
            if not self.space.editor.is_redundant(self.space.simplified(tree))
        }
        return self.best_of(candidates, history, count)

    def _worth_their_size(self, history: History) -> History:
        """Return the feasible evaluations, less those that smaller forms nearly match.

        Such a form only adds an idle part to a smaller one, and would crowd out other parents.
        """
        feasible = [entry for entry in history if entry.fit.rule]
        kept: list[Evaluation] = []
        for entry in sorted(feasible, key=lambda e: self.space.parse(e.fit.form).size):
            bar = entry.fit.score + _WORTHWHILE_GAIN * abs(entry.fit.score)
            if sum(other.fit.score <= bar for other in kept) < _RIVALS:
                kept.append(entry)
        return kept
