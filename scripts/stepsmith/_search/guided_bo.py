"""Bayesian optimisation over forms: the VAE and edits give candidates, a Gaussian process picks.

A form is the text of a simplified tree, with its constants still free. This search departs from the
paper's (`latent_bo.py`) in three ways:

1. It maximises the acquisition function over a finite set of valid, untried forms. So no
   evaluation goes to an invalid tree or to a repeat.
2. Its Gaussian process (`surrogate.py`) works on features of a form, and on the goal's quick
   *estimate* of the form's score. The latent space serves only to draw candidates.
3. It models the scores' ranks, so an infeasible form needs no penalty.

The candidates are a fixed *pool*, and in each round fresh neighbours of the best trees so far.
The benchmarks `optima` and `ablation` measure what each part adds.
"""

import random
from collections.abc import Container, Mapping
from functools import cached_property

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._latent.codec import Codec
from stepsmith._search.edits import favour_first, prunings
from stepsmith._search.methods import RandomSearch
from stepsmith._search.records import History, Proposal
from stepsmith._search.space import Space
from stepsmith._search.surrogate import choose

# Every candidate needs an estimate, of about a millisecond. So each count here trades the breadth
# of the search against the time that it takes to propose.
# In each round:
_PARENTS = 8  # the best trees so far, about which new candidates are drawn
_LATENT_NEIGHBOURS = 80
_EDITS = 120
# Once, for the pool:
_PRIOR_DRAWS = 1000  # with which it begins
_POOL_SIZE = 3000  # forms at which it stops growing
_GENERATIONS = 16  # the most times that it grows
_EXPANDED = 20  # forms about which it grows in each generation
_ONE_NODE_NEIGHBOURS = 700  # drawn in each generation

# The least and the greatest standard deviation of a draw about a tree in the latent space. A small
# one mostly decodes to the same tree, and a large one to an unrelated tree.
_SPREADS = (0.3, 0.9)
_PRUNE_EVERY = 16  # one evaluation in this many seeks a shorter form, in place of a better score
_MOST_OBSERVATIONS = 500  # the Gaussian process sees only the best, since its cost is cubic

Candidates = dict[str, tuple[Expr, str]]  # by form: a tree, and where it came from


class GuidedBO(RandomSearch):
    """The default search for rules and solvers. Its initial design is that of `RandomSearch`."""

    def __init__(self, space: Space, seed: int, codec: Codec) -> None:
        super().__init__(space, seed)
        self.codec = codec

    def anywhere(self, rng: random.Random, count: int) -> list[Expr]:
        """Return the distinct trees decoded from `count` draws of the VAE's prior."""
        return self._decoded(rng, np.zeros((count, self.codec.size)), np.ones(count))

    def nearby(self, rng: random.Random, parents: list[Expr], count: int) -> list[Expr]:
        """Return the distinct trees decoded from `count` latent points near those of `parents`.

        `parents` come best first. Those that lie outside the grammar cannot be encoded.
        """
        inside = [tree for tree in parents if self.space.grammar.to_tree(tree)]
        if not inside:
            return []
        trees = np.array(
            [self.space.grammar.to_tree(favour_first(rng, inside)) for _ in range(count)]
        )
        return self._decoded(rng, self.codec.encode(trees), np.linspace(*_SPREADS, count))

    def _decoded(self, rng: random.Random, centres: np.ndarray, spreads: np.ndarray) -> list[Expr]:
        """Draw one normal point about each centre, and return the distinct trees that they give.

        `centres` has shape (count, latent size), and `spreads` holds a standard deviation for each.
        """
        noise = np.random.RandomState(rng.getrandbits(32)).normal(size=centres.shape)
        trees = self.codec.decode_valid(centres + spreads[:, None] * noise).tolist()
        distinct_trees = dict.fromkeys(tuple(tree) for tree in trees)
        return [self.space.grammar.to_expr(tree) for tree in distinct_trees]

    def around(self, rng: random.Random, parents: list[Expr]) -> dict[str, list[Expr]]:
        """Return latent neighbours and edits of `parents`, under the name of their origin."""
        return {
            "latent neighbour": self.nearby(rng, parents, _LATENT_NEIGHBOURS),
            "edit": self.space.editor.edits(rng, parents, _EDITS),
        }

    @cached_property
    def pool(self) -> Candidates:
        """The candidates that stand in every round. They depend on no score.

        The pool begins with draws from the VAE's prior. Each generation adds neighbours of the
        forms with the best estimates, among those that have not had their turn.
        """
        rng = random.Random(f"{self.seed} pool")
        expanded: set[str] = set()
        pool = self.distinct({"latent": self.anywhere(rng, _PRIOR_DRAWS)}, ())
        for _ in range(_GENERATIONS):
            waiting = [form for form in pool if form not in expanded]
            if not waiting or len(pool) >= _POOL_SIZE:
                break
            best = sorted(
                waiting, key=lambda form: (self.space.described(form).estimate, len(form))
            )
            expanded.update(best[:_EXPANDED])
            parents = [pool[form][0] for form in best[:_EXPANDED]]
            close = {"neighbour": self.space.editor.neighbours(rng, parents, _ONE_NODE_NEIGHBOURS)}
            pool |= self.distinct(self.around(rng, parents) | close, pool)
        return pool

    def distinct(self, sources: Mapping[str, list[Expr]], taken: Container[str]) -> Candidates:
        """Return one tree for each form in `sources` that is allowed and not in `taken`.

        `sources` holds lists of trees, under the name of their origin.
        """
        candidates: Candidates = {}
        for origin, trees in sources.items():
            for tree in map(self.space.editor.folded, trees):
                form = self.space.form(tree)
                if not form or form in taken:
                    continue
                # A small tree leaves room for later edits.
                if form not in candidates or tree.size < candidates[form][0].size:
                    candidates[form] = tree, origin
        return candidates

    def _candidates(self, rng: random.Random, history: History, taken: set[str]) -> Candidates:
        """Return this round's candidates: the untried pool, and neighbours of the best trees."""
        parents = self.ranked_trees(history, _PARENTS)
        standing = {form: entry for form, entry in self.pool.items() if form not in taken}
        candidates = self.distinct(self.around(rng, parents), taken) | standing
        if not self.is_solved(history):
            return candidates
        # No form can score better now, but a shorter one may score as well.
        size = self.space.simplified(parents[0]).size
        shorter = {
            form: entry
            for form, entry in candidates.items()
            if self.space.simplified(entry[0]).size < size
        }
        return shorter or candidates

    def is_solved(self, history: History) -> bool:
        """Return whether some form has reached the floor below which all scores tie."""
        return min(entry.fit.score for entry in history) <= self.space.score_floor

    def _due_prunings(self, history: History, count: int, taken: set[str]) -> Candidates:
        """Return the best tree's prunings, if one is due within the next `count` evaluations.

        A pruning has lost one operator. It rarely scores better, so it would lose to other
        candidates, yet one that scores as well is the better form.
        """
        is_due = (len(history) + count) // _PRUNE_EVERY > len(history) // _PRUNE_EVERY
        if not self.is_solved(history) and not is_due:
            return {}
        best = self.ranked_trees(history, 1)
        if not best:
            return {}
        trees = [tree for tree in prunings(best[0]) if self.space.grammar.to_tree(tree)]
        return self.distinct({"pruning": trees}, taken)

    def best_of(self, candidates: Candidates, history: History, count: int) -> list[Proposal]:
        """Return the `count` candidates that the Gaussian process finds most worth tuning."""
        forms, described = list(candidates), self.space.described
        if not forms or not count:
            return []
        observed = sorted(history, key=lambda entry: entry.fit.score)[:_MOST_OBSERVATIONS]
        chosen = choose(
            [described(entry.proposal.form) for entry in observed],
            np.maximum([entry.fit.score for entry in observed], self.space.score_floor),
            [described(form) for form in forms],
            count,
        )
        return [self.space.propose(*candidates[forms[index]]) for index in chosen]

    def proposals(
        self, rng: random.Random, history: History, count: int, taken: set[str]
    ) -> list[Proposal]:
        """Return the main part of a batch: up to `count` forms that are not in `taken`."""
        if count == 0:
            return []
        return self.best_of(self._candidates(rng, history, taken), history, count)

    def propose(self, history: History, count: int) -> list[Proposal]:
        """Return a batch: a pruning if one is due, the best candidates, then any random fill."""
        rng, taken = self.rng(history), {entry.proposal.form for entry in history}
        proposals = self.best_of(self._due_prunings(history, count, taken), history, 1)
        taken.update(proposal.form for proposal in proposals)
        proposals += self.proposals(rng, history, count - len(proposals), taken)
        taken.update(proposal.form for proposal in proposals)
        return proposals + self.fill(rng, taken, count - len(proposals), "random")
