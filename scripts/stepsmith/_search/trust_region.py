"""`guided_bo` from guesses in a large grammar, where a random tree almost never beats them."""

import random
from collections import Counter

from stepsmith._search.guided_bo import GuidedBO
from stepsmith._search.records import Evaluation, History, Proposal

_PARENTS = 12
_RIVALS, _WORTHWHILE = 2, 0.03  # no parent has this many shorter forms within this share of it


class TrustRegionBO(GuidedBO):
    """Candidates stay near the best trees, and take turns in how they differ from them."""

    def proposals(
        self, rng: random.Random, history: History, count: int, taken: set[str]
    ) -> list[Proposal]:
        parents = self.ranked_trees(self._worth_their_size(history), _PARENTS)
        if not parents or self.is_solved(history):
            return super().proposals(rng, history, count, taken)
        space, cycle = self.space, self.space.editor.local_moves(history)
        turns = Counter(cycle[(len(history) + turn) % len(cycle)] for turn in range(count))
        chosen: list[Proposal] = []
        for move, share in turns.items():
            drawn = move.draw(rng, parents) if move else []
            sources = {move.origin: drawn} if move and drawn else self.around(rng, parents)
            candidates = self.distinct(sources, taken | {proposal.form for proposal in chosen})
            lean = {
                form: entry
                for form, entry in candidates.items()
                if not space.editor.is_padded(space.simplified(entry[0]))
            }
            chosen += self.best_of(lean, history, share)
        return chosen

    def _worth_their_size(self, history: History) -> History:
        """Without the forms that only add an idle part to a shorter one, and so crowd it out."""
        feasible = [entry for entry in history if entry.fit.rule]
        kept: list[Evaluation] = []
        for entry in sorted(feasible, key=lambda e: self.space.parse(e.fit.form).size):
            bar = entry.fit.score + _WORTHWHILE * abs(entry.fit.score)
            if sum(other.fit.score <= bar for other in kept) < _RIVALS:
                kept.append(entry)
        return kept
