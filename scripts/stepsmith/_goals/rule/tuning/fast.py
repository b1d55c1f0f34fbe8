"""The `fast` tuner: a multistart search for a rule's best constants, with no proof.

It takes the place of the global solver in the paper's equation 9, as the paper's conclusion
suggests. Each score is a simulation, and there is a fixed budget of them. The stages are:

1. Sample the constants over many orders of magnitude (`sampling.py`).
2. Sample again near the best points that lie apart.
3. Search locally from the best: by a race of Nelder-Mead searches (`racing.py`), by CMA-ES
   (`cma_es.py`), or for a user's vectorized function by breeding large generations.
4. With one or two constants and cheap scores, seek narrow basins (`zooming.py`, `combing.py`).
"""

import itertools
from dataclasses import replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import sampling
from stepsmith._goals.rule.tuning.backends.cost import can_comb, sample_budget
from stepsmith._goals.rule.tuning.backends.native.slabs import WIDTH
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.cma_es import CmaEs
from stepsmith._goals.rule.tuning.combing import comb
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._goals.rule.tuning.objectives import Objective, objective_for
from stepsmith._goals.rule.tuning.racing import COARSE, Scored, race, scored, whole_packs
from stepsmith._goals.rule.tuning.zooming import zoom
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit

# The budget is a number of scores. What goes to sampling finds basins, and what is left for the
# local search reaches their floors.
_WIDE_SHARE = 0.3  # for the first sample
_NEAR_SHARE = 0.07  # for each later sample, near the best points so far
_NEAR_SAMPLES = 3
_PARENT_SHARE = 1 / 300  # how many of the best points those samples lie about, as a share of it
_PARENT_SPACING = 0.3  # in the logarithm of a constant's size
_SHARE_BEFORE_COMBING = 0.5  # the budget shrinks to this, since the grid then does the exploring
_SHARE_AFTER_TYING = 0.1  # sampling shrinks to this, if scores are scarce and `c` gives a start
_MOST_SAMPLED = 60_000  # numbers in the first sample; with many constants, none is a lucky hit

# The effort to find a feasible point where the first sample has none. Mostly there is none to find.
_FEASIBILITY_SHARE = 1 / 24
_LEAST_FEASIBILITY_SCORES = 1000

# Nelder-Mead from many starts does best with few constants and many scores, and CMA-ES otherwise.
_FEW_CONSTANTS = 2  # up to here, Nelder-Mead is used whatever the budget
_SEVERAL_CONSTANTS = 6  # up to here, if each constant has `_PLENTY_OF_SCORES`
_PLENTY_OF_SCORES = 1000
_CONSTANTS_FOR_BOTH = 4  # from here, CMA-ES follows Nelder-Mead
_CMA_ES_SHARE = 0.2  # of the local search, where it does

# CMA-ES. Larger generations are more robust, and leave room for fewer of them.
_FIRST_MOVE = 0.2  # as a share of each constant's size
_LEAST_SIZE = 1e-3  # as a share of the largest constant's, so that a constant of 0 moves too
_LARGEST_FIRST_GENERATION = 32
_MOST_GENERATIONS = 3000
_GENERATIONS_A_CONSTANT = 40
_VECTORIZED_GENERATIONS = 7  # for each constant; there a generation takes as long as one score

# Breeding. A larger elite keeps more basins alive, and refines each more slowly.
_ELITE_SHARE = 0.1  # of a generation
_LARGEST_ELITE = 200

_FINALISTS = 4  # more than one, since plain simulation may refuse a chaotic one


def tune_fast(
    study: Study,
    rule: Rule,
    threads: int = 1,
    bounds: sampling.Bounds | None = None,
    starts: np.ndarray | None = None,
) -> Fit:
    """Return the best constants found. The same arguments always give the same fit.

    `bounds` takes the place of `bounds.constants`. Each row of `starts` joins the first sample.
    """
    if not rule.constants:
        return first_feasible(study, rule, [()])
    search = _Search(study, rule, threads, bounds, starts)
    fit = first_feasible(study, rule, search.run().best(_FINALISTS).feasible)
    return replace(fit, note=fit.note or search.objective.note, method=", ".join(search.stages))


class _Search:
    """One run of the fast tuner, which picks its stages by the constants and the budget.

    `stages` names those that have run, for the fit's `method`.
    """

    def __init__(
        self,
        study: Study,
        rule: Rule,
        threads: int,
        bounds: sampling.Bounds | None = None,
        starts: np.ndarray | None = None,
    ) -> None:
        self._study = study
        self._threads = threads
        self._tied = rule.tied()  # the same rule with `c` for each `ck`, if it has any
        testbed = Testbed.of(study)
        self._dimension = dimension = len(rule.constants)
        self._budget = budget = sample_budget(study, rule.expr.size, dimension)
        self.objective = objective_for(testbed, rule, study.settings, threads, budget)
        if bounds is not None:
            self.objective.bounds = bounds
        self._starts = starts
        self.stages: list[str] = []

        is_small = dimension <= _SEVERAL_CONSTANTS
        self._has_plenty = is_small and budget >= _PLENTY_OF_SCORES * dimension
        suits_simplex = dimension <= _FEW_CONSTANTS or self._has_plenty
        # A user's vectorized function needs few calls of many points each.
        self._races = suits_simplex and not testbed.is_vectorized
        self._breeds = is_small and testbed.is_vectorized
        is_cheap = self._races and can_comb(study, rule.expr.size, budget)
        self._zooms = is_cheap and dimension == 1
        self._combs = is_cheap and dimension == 2

    def run(self) -> Scored:
        """Run all the stages, and return points among which is the best that was found."""
        budget = self._budget
        if self._combs and self._has_plenty:
            budget = int(budget * _SHARE_BEFORE_COMBING)
        sampled = budget * _SHARE_AFTER_TYING if self._tied and not self._has_plenty else budget
        # The points in the first sample, over all the bounds, and in each later one near the best.
        wide = max(1, min(int(sampled * _WIDE_SHARE), _MOST_SAMPLED // self._dimension))
        near = min(whole_packs(sampled * _NEAR_SHARE, min(self.objective.width, WIDTH)), wide)
        seen = self._first_sample(wide)
        if not len(seen.feasible):
            seen = self._seek_feasible(seen)
        if not len(seen.feasible):
            return seen
        for turn in range(_NEAR_SAMPLES):
            parents = seen.leaders(max(2, int(budget * _PARENT_SHARE)), _PARENT_SPACING)
            offspring = sampling.offspring(parents.points, near, turn)
            seen = seen.joined(scored(self.objective, offspring))
        # The local search gets what sampling has left of the budget.
        finalists = self._search_locally(max(0, budget - wide - _NEAR_SAMPLES * near), seen)
        return self._look_closer(seen, finalists)

    def _first_sample(self, count: int) -> Scored:
        """Score `count` points from all over the bounds, and any starts that are known."""
        points = sampling.sample(count, self.objective.bounds)
        if self._starts is not None:
            points = np.concatenate([self._starts.clip(*self.objective.bounds), points])
        if self._tied:
            # The best constants that are the same at every step: `ck` then never loses to `c`.
            alike = _Search(self._study, self._tied.rule, self._threads).run().best(1)
            points = np.concatenate([alike.points[:, self._tied.sources], points])
            self.stages.append("tied steps")
        self.stages.append("sampling")
        return Scored(points, self.objective.scores(points))

    def _seek_feasible(self, seen: Scored) -> Scored:
        """Search briefly for a feasible point, led by how late the infeasible ones fail."""
        wanted = max(int(self._budget * _FEASIBILITY_SHARE), _LEAST_FEASIBILITY_SCORES)
        budget = min(self._budget // 2, wanted)
        if self._races:
            return race(self.objective, budget, seen, COARSE)
        return _restarted_cma_es(self.objective, budget, seen)

    def _search_locally(self, budget: int, seen: Scored) -> Scored:
        """Spend `budget` scores on the local method that suits the rule, from the best `seen`."""
        if self._breeds:
            self.stages.append("breeding")
            return _breed(self.objective, budget, seen)
        if self._races:
            self.stages.append("simplex")
            if self._dimension < _CONSTANTS_FOR_BOTH:
                return race(self.objective, budget, seen, COARSE)
            raced = budget - int(budget * _CMA_ES_SHARE)
            seen = race(self.objective, raced, seen, COARSE)
            budget -= raced
        self.stages.append("CMA-ES")
        return _restarted_cma_es(self.objective, budget, seen)

    def _look_closer(self, seen: Scored, finalists: Scored) -> Scored:
        """Seek narrow basins that beat `finalists`, if scores are cheap and constants are few."""
        can_gain = self._study.settings.score_floor < finalists.values[0] < INFEASIBLE
        if can_gain and self._zooms:
            self.stages.append("zoom")
            return zoom(self.objective, self._budget, seen, finalists.best(_FINALISTS))
        if can_gain and self._combs:
            self.stages.append("comb")
            return comb(self.objective, self._budget, seen, finalists.best(_FINALISTS))
        return finalists


def _breed(objective: Objective, budget: int, seen: Scored) -> Scored:
    """Return the best points after breeding a few large generations from `seen`.

    The parents are an elite that narrows tenfold over the generations. So many basins are searched
    at first, and only the best at the end.
    """
    dimension = seen.points.shape[1]
    generations = 4 + 5 * dimension
    count = budget // generations
    if count == 0:
        return seen
    for turn in range(generations):
        size = min(_ELITE_SHARE * count, _LARGEST_ELITE) * 0.1 ** (turn / generations)
        seen = seen.best(max(2 * dimension + 2, int(size)))
        seen = seen.joined(scored(objective, sampling.bred(seen.points, count, turn)))
    return seen


def _restarted_cma_es(objective: Objective, budget: int, seen: Scored) -> Scored:
    """Return the best points that CMA-ES finds in `budget` scores, from the best distinct `seen`.

    Each restart takes the next start and doubles the generation, as in Auger and Hansen (2005).
    """
    found = seen.leaders(_FINALISTS, COARSE)
    dimension = seen.points.shape[1]
    if objective.testbed.is_vectorized:
        count = min(budget // (_VECTORIZED_GENERATIONS * dimension), objective.width)
    else:
        count = min(budget // (_GENERATIONS_A_CONSTANT * dimension), _LARGEST_FIRST_GENERATION)
    count = whole_packs(count, WIDTH)  # the points in a generation
    generations_left = _MOST_GENERATIONS
    for seed, start in enumerate(itertools.cycle(found.points)):
        sizes = np.abs(start) + _LEAST_SIZE * (np.abs(start).max() or 1.0)
        strategy = CmaEs(start, np.diag(_FIRST_MOVE * sizes), objective.bounds, count, seed)
        while not strategy.is_done:
            if budget < count or not generations_left or objective.stopped:
                return found
            points = strategy.ask()
            values = objective.scores(points)
            strategy.tell(values)
            budget -= count
            generations_left -= 1
            if values.min() < found.values[0]:
                found = found.joined(Scored(points, values)).best(_FINALISTS)
        count *= 2
    return found
