"""The `fast` tuner: sample widely, then search locally from the best distinct samples."""

import itertools
from dataclasses import replace

import numpy as np

from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning import sampling
from stepsmith._goals.rule.tuning.backends.cost import can_comb, sample_budget
from stepsmith._goals.rule.tuning.backends.native.slabs import WIDTH
from stepsmith._goals.rule.tuning.backends.scoring import INFEASIBLE
from stepsmith._goals.rule.tuning.combing import comb
from stepsmith._goals.rule.tuning.evolution import Strategy
from stepsmith._goals.rule.tuning.fit import first_feasible
from stepsmith._goals.rule.tuning.objectives import Objective, objective_for
from stepsmith._goals.rule.tuning.racing import COARSE, Scored, race, scored, whole_packs
from stepsmith._goals.rule.tuning.zooming import zoom
from stepsmith._problems.study import Study
from stepsmith._search.fit import Fit

# Shares of the budget: the first sample, and each of three near the best. The rest is local search.
_WIDE, _NEAR = 0.3, 0.07
_PARENT_SHARE, _PARENT_SPACING = 1 / 300, 0.3  # of the samples near the best
_BEFORE_COMBING = 0.5  # of the budget, since the grid then does the exploring
_AFTER_TYING = 0.1  # of those shares, where scores are scarce and tied steps give a start
# Spent on a form whose first sample has no feasible point: a share of the budget, and scores.
_HUNT, _LEAST_HUNT = 1 / 24, 1000
_MOST_SAMPLED = 60_000  # numbers in the first sample; with many constants, none is a lucky hit
# Simplices from many starts do best with few constants and many scores, and CMA-ES otherwise.
_FEW, _SEVERAL, _SCORES_TO_RACE = 2, 6, 1000  # constants, constants, scores for each
_LEAST_FOR_BOTH, _EVOLVED_SHARE = 4, 0.2  # constants; of the local search
_FIRST_MOVE, _LEAST_SIZE = 0.2, 1e-3  # of each constant's size, and that of the largest one's
_GENERATION, _MOST_GENERATIONS = 32, 3000
_GENERATIONS_A_CONSTANT = 40
_VECTORIZED_GENERATIONS = 7  # for each constant; there a generation takes as long as one score
_ELITE_SHARE, _LARGEST_ELITE = 0.1, 200  # of a generation, in breeding
_CHECKED = 4  # finalists, since plain simulation may refuse a chaotic one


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
    fit = first_feasible(study, rule, search.run().best(_CHECKED).feasible)
    return replace(fit, note=fit.note or search.objective.note, method=", ".join(search.ways))


class _Search:
    """`ways` names the stages that were run."""

    def __init__(
        self,
        study: Study,
        rule: Rule,
        threads: int,
        bounds: sampling.Bounds | None = None,
        starts: np.ndarray | None = None,
    ) -> None:
        self._study, self._threads, self._tied = study, threads, rule.tied()
        testbed = Testbed.of(study)
        self._dimension = dimension = len(rule.constants)
        self._budget = budget = sample_budget(study, rule.expr.size, dimension)
        self.objective = objective_for(testbed, rule, study.settings, threads, budget)
        if bounds is not None:
            self.objective.bounds = bounds
        self._starts = starts
        self.ways: list[str] = []
        self._has_plenty = dimension <= _SEVERAL and budget >= _SCORES_TO_RACE * dimension
        self._races = (dimension <= _FEW or self._has_plenty) and not testbed.is_vectorized
        self._breeds = dimension <= _SEVERAL and testbed.is_vectorized
        is_cheap = self._races and can_comb(study, rule.expr.size, budget)
        self._zooms, self._combs = is_cheap and dimension == 1, is_cheap and dimension == 2

    def run(self) -> Scored:
        """The finalists."""
        budget = self._budget
        if self._combs and self._has_plenty:
            budget = int(budget * _BEFORE_COMBING)
        sampled = budget * (_AFTER_TYING if self._tied and not self._has_plenty else 1)
        wide = max(1, min(int(sampled * _WIDE), _MOST_SAMPLED // self._dimension))
        near = min(whole_packs(sampled * _NEAR, min(self.objective.width, WIDTH)), wide)
        seen = self._sample(wide)
        if not len(seen.feasible):
            seen = self._hunt(seen)
        if not len(seen.feasible):
            return seen
        for turn in range(3):
            parents = seen.leaders(max(2, int(budget * _PARENT_SHARE)), _PARENT_SPACING)
            offspring = sampling.offspring(parents.points, near, turn)
            seen = seen.joined(scored(self.objective, offspring))
        finalists = self._descend(max(0, budget - wide - 3 * near), seen)
        return self._look_closer(seen, finalists)

    def _sample(self, count: int) -> Scored:
        points = sampling.sample(count, self.objective.bounds)
        if self._starts is not None:
            points = np.concatenate([self._starts.clip(*self.objective.bounds), points])
        if self._tied:
            # The best constants that are the same at every step: `ck` then never loses to `c`.
            alike = _Search(self._study, self._tied.rule, self._threads).run().best(1)
            points = np.concatenate([alike.points[:, self._tied.sources], points])
            self.ways.append("tied steps")
        self.ways.append("sampling")
        return Scored(points, self.objective.scores(points))

    def _hunt(self, seen: Scored) -> Scored:
        """Most such forms have no feasible point, so look for one before spending the budget."""
        budget = min(self._budget // 2, max(int(self._budget * _HUNT), _LEAST_HUNT))
        if self._races:
            return race(self.objective, budget, seen, COARSE)
        return _evolve(self.objective, budget, seen)

    def _descend(self, budget: int, seen: Scored) -> Scored:
        if self._breeds:
            self.ways.append("breeding")
            return _breed(self.objective, budget, seen)
        if self._races:
            self.ways.append("simplex")
            if self._dimension < _LEAST_FOR_BOTH:
                return race(self.objective, budget, seen, COARSE)
            raced = budget - int(budget * _EVOLVED_SHARE)
            seen, budget = race(self.objective, raced, seen, COARSE), budget - raced
        self.ways.append("CMA-ES")
        return _evolve(self.objective, budget, seen)

    def _look_closer(self, seen: Scored, finalists: Scored) -> Scored:
        can_gain = self._study.settings.score_floor < finalists.values[0] < INFEASIBLE
        if not (can_gain and (self._zooms or self._combs)):
            return finalists
        self.ways.append("zoom" if self._zooms else "comb")
        way = zoom if self._zooms else comb
        return way(self.objective, self._budget, seen, finalists.best(_CHECKED))


def _breed(objective: Objective, budget: int, seen: Scored) -> Scored:
    """Many basins at once in few large generations, from an elite that narrows tenfold."""
    dimension = seen.points.shape[1]
    generations = 4 + 5 * dimension
    count = budget // generations
    for turn in range(generations if count else 0):
        size = min(_ELITE_SHARE * count, _LARGEST_ELITE) * 0.1 ** (turn / generations)
        seen = seen.best(max(2 * dimension + 2, int(size)))
        seen = seen.joined(scored(objective, sampling.bred(seen.points, count, turn)))
    return seen


def _evolve(objective: Objective, budget: int, seen: Scored) -> Scored:
    """CMA-ES from each of the leaders in turn, with larger generations each time."""
    found, dimension = seen.leaders(_CHECKED, COARSE), seen.points.shape[1]
    if objective.testbed.is_vectorized:
        count = min(budget // (_VECTORIZED_GENERATIONS * dimension), objective.width)
    else:
        count = min(budget // (_GENERATIONS_A_CONSTANT * dimension), _GENERATION)
    count, generations = whole_packs(count, WIDTH), _MOST_GENERATIONS
    for seed, start in enumerate(itertools.cycle(found.points)):
        sizes = np.abs(start) + _LEAST_SIZE * (np.abs(start).max() or 1.0)
        strategy = Strategy(start, np.diag(_FIRST_MOVE * sizes), objective.bounds, count, seed)
        while not strategy.is_done:
            if budget < count or not generations or objective.stopped:
                return found
            points = strategy.ask()
            values = objective.scores(points)
            strategy.tell(values)
            budget, generations = budget - count, generations - 1
            if values.min() < found.values[0]:
                found = found.joined(Scored(points, values)).best(_CHECKED)
        count *= 2
    return found
