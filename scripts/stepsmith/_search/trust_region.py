"""`guided_bo` from guesses in a large grammar, where a random tree almost never beats them."""

import random
from collections import Counter

from stepsmith._algorithm.units import is_balanced
from stepsmith._expressions.nodes import NUMBER, ONE, Expr, symbols, walk
from stepsmith._expressions.operators import OPERATORS, REDUCTIONS
from stepsmith._search.edits import extension, ranked_trees
from stepsmith._search.guided_bo import GuidedBO
from stepsmith._search.records import Evaluation, History, Proposal

_NEARBY, _EDITED, _SIFTED = 30, 120, 600  # draws of each kind of candidate
_PARENTS, _NEAR_THE_LEAD = 12, 0.5
_RIVALS, _WORTHWHILE = 2, 0.03  # no parent has this many shorter forms within this share of it


class TrustRegionBO(GuidedBO):
    """Candidates stay near the best trees, and take turns in how they differ from them."""

    def proposals(
        self, rng: random.Random, history: History, count: int, taken: set[str]
    ) -> list[Proposal]:
        parents = ranked_trees(self.space, self._worth_their_size(history), _PARENTS)
        if not parents or self.is_solved(history):
            return super().proposals(rng, history, count, taken)
        steady = "balanced" if self._balance_pays(history) else "extension"
        cycle = (steady, "extension", steady, "any")
        turns = Counter(cycle[turn % 4] for turn in range(len(history), len(history) + count))
        chosen: list[Proposal] = []
        for kind, share in turns.items():
            lean = {
                origin: [tree for tree in trees if not _is_padded(self.space.simplified(tree))]
                for origin, trees in self._sources(kind, rng, parents).items()
            }
            candidates = self.distinct(lean, taken | {proposal.form for proposal in chosen})
            chosen += self.best_of(candidates, history, share)
        return chosen

    def _sources(self, kind: str, rng: random.Random, parents: list[Expr]) -> dict[str, list[Expr]]:
        if kind == "balanced":
            trees, task = self.edited(rng, parents, _SIFTED), self.space.settings.task
            return {"balanced edit": [tree for tree in trees if is_balanced(tree, task)]}
        if kind == "extension":
            drawn = (extension(self.space, rng, parents) for _ in range(_EDITED))
            if extended := [tree for tree in drawn if tree]:
                return {"extension": extended}
        return {
            "latent neighbour": self.nearby(rng, parents, _NEARBY),
            "edit": self.edited(rng, parents, _EDITED),
        }

    def _worth_their_size(self, history: History) -> History:
        """Without the forms that only add an idle term to a shorter one, and so crowd it out."""
        feasible = [entry for entry in history if entry.fit.rule]
        kept: list[Evaluation] = []
        for entry in sorted(feasible, key=lambda e: self.space.parse(e.fit.form).size):
            bar = entry.fit.score + _WORTHWHILE * abs(entry.fit.score)
            if sum(other.fit.score <= bar for other in kept) < _RIVALS:
                kept.append(entry)
        return kept

    def _balance_pays(self, history: History) -> bool:
        """Whether a balanced form is still near the lead."""
        best = min(entry.fit.score for entry in history)
        return any(
            is_balanced(self.space.parse(entry.fit.form), self.space.settings.task)
            for entry in history
            if entry.fit.score <= best + _NEAR_THE_LEAD * abs(best)
        )


def _is_padded(form: Expr) -> bool:
    """Whether it has a part, like `abs(c)` or `2*(c + g)`, that a constant would do as well."""
    for node in walk([form]):
        if node.op == "*" and any(arg.op == NUMBER and arg is not ONE for arg in node.args):
            return True
        fixed = {"c", "k"} if node.op in REDUCTIONS else {"c"}
        if node.args and not OPERATORS[node.op].precedence and fixed.issuperset(symbols(node)):
            return True
    return False
