"""The ranking of formulations, the ways to write the equations, by their kernels' likely cost.

A cheap step is worth little if it needs an accurate start. So all formulations are screened by the
cost of a typical step and the error that it tolerates. The best few are then compared by that cost
plus the cost of a start, which takes trial fits to estimate.
"""

from collections.abc import Sequence

import numpy as np

from stepsmith._goals.kernel.tuning.features import FeaturePool, digit_cost
from stepsmith._goals.kernel.tuning.formulations import Formulation
from stepsmith._program.costs import cost_of, likely_cost

Pools = tuple[FeaturePool, ...]  # one for each unknown

_COMPARED_FORMULATIONS = 5  # for which features are sought, which is the slow part of ranking
_EXPONENTIAL_COST = 10  # about that of the formula for exp in a `power` start
_TYPICAL_STEPS = ("order4",)  # by which formulations and features are ranked


def feature_pools(formulation: Formulation, steps: tuple[str, ...]) -> Pools:
    """Return each unknown's candidate features, for a start from which these steps follow."""
    unknowns = range(len(formulation.factors))
    return tuple(FeaturePool(formulation, steps, index) for index in unknowns)


def _step_cost(formulation: Formulation) -> int:
    """Return the likely cost of a formulation's typical step and its outputs."""
    return likely_cost(formulation.finished(formulation.problem.unknowns, _TYPICAL_STEPS))


def _log_tolerance(formulation: Formulation) -> float:
    """Return the log of the error in a start that a typical step mends, at the harder points."""
    widths = formulation.band(_TYPICAL_STEPS, formulation.problem.max_error).width
    moved = formulation.run(formulation.ending, formulation.roots + widths)
    errors = np.nan_to_num(formulation.sample.worst(moved), posinf=1.0)
    return float(np.log(np.quantile(errors, 0.2) + 1e-300))


def _likely_total(pools: Pools) -> float:
    """Return the likely cost of a typical step and the first unknown's cheapest kind of start."""
    pool = pools[0]
    poly = pool.selector("poly")
    starts = [poly.price(poly.best)]
    overheads = {"ratio": cost_of("/", pool.problem.precision), "power": _EXPONENTIAL_COST}
    for fit, overhead in overheads.items():
        selector = pool.selector(fit)
        for name in ("plain", "scaled"):
            starts.append(selector.price(selector.operand(name)) + overhead)
    return _step_cost(pool.formulation) + min(starts)


def ranked_pools(formulations: Sequence[Formulation]) -> list[Pools]:
    """Return the features of the most promising of one problem's formulations, best first."""
    # Those that differ by a factor take the same steps, so the cheapest stands for all.
    by_tolerance: dict[float, Formulation] = {}
    for formulation in sorted(formulations, key=_step_cost):
        by_tolerance.setdefault(round(_log_tolerance(formulation), 1), formulation)
    # A step that tolerates a worse start saves terms in that start.
    worth = digit_cost(len(formulations[0].problem.domain))
    promising = sorted(by_tolerance, key=lambda each: _step_cost(by_tolerance[each]) - worth * each)
    compared = [by_tolerance[each] for each in promising[:_COMPARED_FORMULATIONS]]
    return sorted((feature_pools(each, _TYPICAL_STEPS) for each in compared), key=_likely_total)
