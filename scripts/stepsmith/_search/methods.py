"""The interface of a search method, and the methods that need no surrogate model.

A method gives an initial `design`, and then `propose` gives more forms from the history of their
scores. A form is the text of a simplified tree, with its constants still free. Proposals depend on
the seed and the history alone, so a search can stop and resume anywhere.
"""

import math
import random

from stepsmith._expressions.nodes import Expr
from stepsmith._expressions.printer import to_text
from stepsmith._search.records import History, Proposal
from stepsmith._search.space import Space

# In `Evolution`, more of either explores more widely, and improves the best forms more slowly.
_POPULATION = 20  # the best forms, which may be parents
_RANDOM_SHARE = 0.1  # of the proposals are random trees
_EDIT_TRIES = 200  # before a random tree takes the place of a child


class RandomSearch:
    """A search that draws random trees, never of the same form twice. The others subclass it."""

    def __init__(self, space: Space, seed: int) -> None:
        self.space, self.seed = space, seed

    def rng(self, history: History) -> random.Random:
        """Return a generator that depends only on the seed and on how far the search has come."""
        return random.Random(f"{self.seed} {len(history)}")

    def design(self) -> list[Proposal]:
        """Return the first proposals: the study's guesses, then random forms up to `initial`."""
        guesses = self.space.guesses
        taken = {guess.form for guess in guesses}
        missing = self.space.settings.search.initial - len(guesses)
        return guesses + self.fill(self.rng([]), taken, missing, "initial")

    def propose(self, history: History, count: int) -> list[Proposal]:
        """Return the next `count` proposals, or fewer once the space runs out."""
        taken = {entry.proposal.form for entry in history}
        return self.fill(self.rng(history), taken, count, "random")

    def fill(self, rng: random.Random, taken: set[str], count: int, origin: str) -> list[Proposal]:
        """Return up to `count` random proposals of forms not in `taken`, and add those to it."""
        proposals: list[Proposal] = []
        while len(proposals) < count and (tree := self.space.draw(rng, taken)):
            proposals.append(self.space.propose(tree, origin))
            taken.add(proposals[-1].form)
        return proposals

    def ranked_trees(self, history: History, count: int) -> list[Expr]:
        """Return the trees of the `count` best feasible forms, best first, and shorter on a tie."""
        space, floor = self.space, self.space.score_floor
        feasible = [entry for entry in history if math.isfinite(entry.fit.score)]
        feasible.sort(key=lambda entry: (max(entry.fit.score, floor), len(entry.fit.form)))
        return [space.editor.as_parent(space.parse(e.proposal.tree)) for e in feasible[:count]]


class RandomTrees(RandomSearch):
    """A search that begins as the paper's does (section 3.3), with random valid trees."""

    def design(self) -> list[Proposal]:
        """Return the guesses, then random trees. These are not simplified, and may repeat."""
        rng, guesses = self.rng([]), self.space.guesses
        missing = self.space.settings.search.initial - len(guesses)
        trees = [self.space.draw(rng, taken=()) for _ in range(missing)]
        return guesses + [
            Proposal(to_text(tree), "initial", to_text(tree)) for tree in trees if tree
        ]


class Exhaustive(RandomSearch):
    """A search whose design is the whole space."""

    def design(self) -> list[Proposal]:
        """Return the guesses, then every other form of the grammar once."""
        guessed = {guess.form for guess in self.space.guesses}
        others = [tree for form, tree in self.space.everything.items() if form not in guessed]
        return self.space.guesses + [self.space.propose(tree, "enumerated") for tree in others]


class Evolution(RandomSearch):
    """Steady-state genetic programming: each child is an edit of one of the best forms so far."""

    def propose(self, history: History, count: int) -> list[Proposal]:
        """Return up to `count` new forms: mostly children of the best trees, and some at random."""
        rng, taken = self.rng(history), {entry.proposal.form for entry in history}
        parents = self.ranked_trees(history, _POPULATION)
        proposals = []
        for _ in range(count):
            is_bred = parents and rng.random() > _RANDOM_SHARE
            if is_bred and (child := self._child(rng, parents, taken)):
                proposals.append(self.space.propose(child, "edit"))
            else:
                proposals += self.fill(rng, taken, 1, "random")
            taken.update(proposal.form for proposal in proposals)
        return proposals

    def _child(self, rng: random.Random, parents: list[Expr], taken: set[str]) -> Expr | None:
        """Return an edit of a parent whose form is allowed and new, or None if none turns up."""
        for _ in range(_EDIT_TRIES):
            child = self.space.editor.edit(rng, parents)
            if child is None:
                continue
            form = self.space.form(child)
            if form and form not in taken:
                return child
        return None
