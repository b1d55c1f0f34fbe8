"""Bayesian optimisation over forms: the VAE proposes candidates, a Gaussian process picks."""

import random
import warnings
from functools import cached_property

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata
from skopt.learning import GaussianProcessRegressor
from skopt.learning.gaussian_process.kernels import Matern

from stepsmith._expressions.nodes import Expr
from stepsmith._latent.codec import Codec
from stepsmith._search.acquisition import log_expected_improvement
from stepsmith._search.edits import edit, favour_first, prunings, ranked_trees
from stepsmith._search.features import CONSTANTS
from stepsmith._search.methods import RandomSearch
from stepsmith._search.records import History, Proposal
from stepsmith._search.space import Space

_STANDING, _FRESH, _NEARBY, _EDITED = 3000, 40, 80, 200  # draws of each kind of candidate
_PARENTS = 8
_PRUNE_EVERY = 16  # evaluations
_LENGTH_SCALES = (1.5, 3.0, 6.0)
_NOISE = 0.03
_REACH = np.array([0.3, 0.8, 2.0, 2.3])
_SHORTLIST = 100
_MOST_OBSERVATIONS = 500

Candidates = dict[str, tuple[Expr, str]]  # by form: a tree, and where it came from


class GuidedBO(RandomSearch):
    def __init__(self, space: Space, seed: int, codec: Codec) -> None:
        super().__init__(space, seed)
        self.codec = codec

    def anywhere(self, rng: random.Random, count: int) -> list[Expr]:
        """Trees decoded from the VAE's prior."""
        return self._decoded(rng, np.zeros((count, self.codec.size)), np.ones(count))

    def nearby(self, rng: random.Random, parents: list[Expr], count: int) -> list[Expr]:
        """Trees decoded from regions of several sizes about the best ones."""
        inside = [tree for tree in parents if self.space.grammar.to_tree(tree)]
        if not inside:
            return []
        trees = np.array(
            [self.space.grammar.to_tree(favour_first(rng, inside)) for _ in range(count)]
        )
        return self._decoded(rng, self.codec.encode(trees), np.linspace(0.3, 0.9, count))

    def edited(self, rng: random.Random, parents: list[Expr], count: int) -> list[Expr]:
        children = (edit(self.space, rng, parents) for _ in range(count if parents else 0))
        return [child for child in children if child]

    def _decoded(self, rng: random.Random, centres: np.ndarray, spreads: np.ndarray) -> list[Expr]:
        noise = np.random.RandomState(rng.getrandbits(32)).normal(size=centres.shape)
        trees = self.codec.decode_valid(centres + spreads[:, None] * noise)
        return [self.space.grammar.to_expr(tree) for tree in trees.tolist()]

    @cached_property
    def _standing(self) -> list[Expr]:
        """Candidates in every round, whose features are worked out once."""
        return self.anywhere(random.Random(0), _STANDING)

    def distinct(self, sources: dict[str, list[Expr]], taken: set[str]) -> Candidates:
        candidates: Candidates = {}
        for origin, trees in sources.items():
            for tree in trees:
                form = self.space.form(tree)
                if not form or form in taken:
                    continue
                # A small tree leaves room for later edits.
                if form not in candidates or tree.size < candidates[form][0].size:
                    candidates[form] = tree, origin
        return candidates

    def _candidates(self, rng: random.Random, history: History, taken: set[str]) -> Candidates:
        parents = ranked_trees(self.space, history, _PARENTS)
        sources = {
            "latent": [*self._standing, *self.anywhere(rng, _FRESH)],
            "latent neighbour": self.nearby(rng, parents, _NEARBY),
            "edit": self.edited(rng, parents, _EDITED),
        }
        candidates = self.distinct(sources, taken)
        if not self.is_solved(history):
            return candidates
        # No rule can score better now, but a shorter one may score as well.
        size = self.space.simplified(parents[0]).size
        shorter = {
            form: entry
            for form, entry in candidates.items()
            if self.space.simplified(entry[0]).size < size
        }
        return shorter or candidates

    def is_solved(self, history: History) -> bool:
        return min(entry.fit.score for entry in history) <= self.space.score_floor

    def _shorter(self, history: History, count: int, taken: set[str]) -> Candidates:
        """Prunings of the best tree, when one is due. They rarely score better, so no model picks
        them, yet one that scores as well is the better rule."""
        if (
            not self.is_solved(history)
            and len(history) // _PRUNE_EVERY == (len(history) + count) // _PRUNE_EVERY
        ):
            return {}
        trees = [
            pruned for best in ranked_trees(self.space, history, 1) for pruned in prunings(best)
        ]
        forms = {self.space.form(tree): tree for tree in trees if self.space.grammar.to_tree(tree)}
        return {
            form: (tree, "pruning") for form, tree in forms.items() if form and form not in taken
        }

    def best_of(self, candidates: Candidates, history: History, count: int) -> list[Proposal]:
        forms, features = list(candidates), self.space.features
        if not forms or not count:
            return []
        observed = sorted(history, key=lambda entry: entry.fit.score)[:_MOST_OBSERVATIONS]
        known = np.array([features(entry.proposal.form) for entry in observed])
        scores = np.maximum([entry.fit.score for entry in observed], self.space.score_floor)
        chosen = _choose(known, scores, np.array([features(form) for form in forms]), count)
        return [self.space.propose(*candidates[forms[index]]) for index in chosen]

    def proposals(
        self, rng: random.Random, history: History, count: int, taken: set[str]
    ) -> list[Proposal]:
        return self.best_of(self._candidates(rng, history, taken), history, count)

    def propose(self, history: History, count: int) -> list[Proposal]:
        rng, taken = self.rng(history), {entry.proposal.form for entry in history}
        proposals = self.best_of(self._shorter(history, count, taken), history, 1)
        taken.update(proposal.form for proposal in proposals)
        proposals += self.proposals(rng, history, count - len(proposals), taken)
        taken.update(proposal.form for proposal in proposals)
        return proposals + self.fill(rng, taken, count - len(proposals), "random")


def _transformed(scores: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks. Infeasible forms tie for last, and so flatten nothing."""
    return np.asarray(ndtri((rankdata(scores) - 0.5) / len(scores)))


def _reach(described: np.ndarray) -> np.ndarray:
    """The prior's spread. Each constant that tuning may move widens what a form might score."""
    return np.asarray(
        _REACH[np.minimum(described[:, CONSTANTS].round().astype(int), len(_REACH) - 1)]
    )


def _choose(known: np.ndarray, scores: np.ndarray, candidates: np.ndarray, count: int) -> list[int]:
    """Indices of the best batch. Each pick counts as observed, which spreads the batch out."""
    targets = _transformed(scores)
    best, known_reach, reach = targets.min(), _reach(known), _reach(candidates)
    centre = float(np.average(targets, weights=known_reach**-2))
    scaled = (targets - centre) / known_reach
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = [
            GaussianProcessRegressor(Matern(scale, nu=2.5), alpha=_NOISE, optimizer=None).fit(
                known, scaled
            )
            for scale in _LENGTH_SCALES
        ]
    process = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    # As matrix products: skopt's own predict is far slower on thousands of candidates.
    squared = (
        (candidates**2).sum(axis=1)[:, None] + (known**2).sum(axis=1) - 2 * candidates @ known.T
    )
    distance = np.sqrt(5 * np.maximum(squared, 0)) / process.kernel_.length_scale
    similarity = (1 + distance + distance**2 / 3) * np.exp(-distance)
    mean, weights = centre + reach * (similarity @ process.alpha_), similarity @ process.K_inv_
    variance = np.maximum(1 - (weights * similarity).sum(axis=1), 0)
    gain = log_expected_improvement(mean, reach * np.sqrt(variance), best)
    short = np.argsort(-gain.round(9), kind="stable")[: max(_SHORTLIST, count)]
    covariance = process.kernel_(candidates[short]) - weights[short] @ similarity[short].T
    picked: list[int] = []
    for _ in range(min(count, len(short))):
        gain = log_expected_improvement(
            mean[short], reach[short] * np.sqrt(np.maximum(covariance.diagonal(), 0)), best
        )
        gain[picked] = -np.inf
        picked.append(int(gain.round(9).argmax()))
        column = covariance[:, picked[-1]]
        covariance = covariance - np.outer(column, column) / (column[picked[-1]] + _NOISE)
    return short[picked].tolist()
