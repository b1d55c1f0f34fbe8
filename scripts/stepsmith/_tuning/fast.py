"""The `fast` tuner: sample widely, then search locally from the best distinct samples."""

import itertools
from dataclasses import replace

import numpy as np

from stepsmith._algorithm.rules import Rule
from stepsmith._backends.cost import can_comb, sample_budget
from stepsmith._backends.native.slabs import WIDTH
from stepsmith._backends.scoring import INFEASIBLE
from stepsmith._problems.study import Study
from stepsmith._tuning import sampling
from stepsmith._tuning.combing import comb
from stepsmith._tuning.evolution import Strategy
from stepsmith._tuning.fit import Fit, first_feasible
from stepsmith._tuning.objectives import Objective, objective_for
from stepsmith._tuning.racing import COARSE, Scored, race, scored, whole_packs

# Shares of the budget: the first sample, and each of three near the best. The rest is local search.
_WIDE, _NEAR = 0.3, 0.07
_AFTER_TYING = 0.1  # of those shares, where scores are scarce and tied steps give a start
_LEAST_HUNT = 1000  # scores spent on a form whose first sample has no feasible point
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


def tune_fast(study: Study, rule: Rule, threads: int = 1) -> Fit:
    """The same study and rule always give the same fit."""
    if not rule.constants:
        return first_feasible(study, rule, [()])
    finalists, ways, note = _search(study, rule, threads)
    fit = first_feasible(study, rule, finalists.best(_CHECKED).feasible)
    return replace(fit, note=fit.note or note, method=", ".join(ways))


def _search(study: Study, rule: Rule, threads: int) -> tuple[Scored, list[str], str]:
    """The finalists, the ways that were taken, and why it fell short if it did."""
    testbed, dimension, ways = study.testbed(), len(rule.constants), ["sampling"]
    budget = sample_budget(study, rule.expr.size, dimension)
    objective = objective_for(testbed, rule, study.settings, threads, budget)
    can_race = dimension <= _SEVERAL and budget >= _SCORES_TO_RACE * dimension
    races, tied = (dimension <= _FEW or can_race) and not testbed.is_vectorized, rule.tied()
    sampled = budget * (_AFTER_TYING if tied and not can_race else 1)
    wide = max(1, min(int(sampled * _WIDE), _MOST_SAMPLED // dimension))
    prior = sampling.sample(wide, dimension, *objective.bounds)
    if tied:
        # The best constants that are the same at every step: `ck` then never does worse than `c`.
        alike, ways = _search(study, tied.rule, threads)[0], ["tied steps", *ways]
        prior = np.concatenate([alike.best(1).points[:, tied.sources], prior])
    seen = Scored(prior, objective.scores(prior))
    if not len(seen.feasible):
        # Most such forms have no feasible point, so look for one before spending the budget.
        hunt = min(budget // 2, max(budget // 24, _LEAST_HUNT))
        seen = race(objective, hunt, seen, COARSE) if races else _evolve(objective, hunt, seen)
        if not len(seen.feasible):
            return seen, ways, objective.note
    near = min(whole_packs(sampled * _NEAR, min(objective.width, WIDTH)), wide)
    for turn in range(3):
        parents = seen.leaders(max(2, budget // 300), 0.3).points
        seen = seen.joined(scored(objective, sampling.offspring(parents, near, turn)))
    left = max(0, budget - wide - 3 * near)
    if testbed.is_vectorized and dimension <= _SEVERAL:
        return _breed(objective, left, seen), [*ways, "breeding"], objective.note
    if not races:
        return _evolve(objective, left, seen), [*ways, "CMA-ES"], objective.note
    evolved = int(left * _EVOLVED_SHARE) if dimension >= _LEAST_FOR_BOTH else 0
    finalists, ways = race(objective, left - evolved, seen, COARSE), [*ways, "simplex"]
    if evolved:
        return _evolve(objective, evolved, finalists), [*ways, "CMA-ES"], objective.note
    can_gain = study.settings.score_floor < finalists.values[0] < INFEASIBLE
    combs = dimension <= _FEW and can_gain and can_comb(study, rule.expr.size, budget)
    if combs and (combed := comb(objective, budget, seen, finalists.best(_CHECKED))):
        return combed, [*ways, "comb"], objective.note
    return finalists, ways, objective.note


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
