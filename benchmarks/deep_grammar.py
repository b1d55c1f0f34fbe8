"""Searches on a depth-3 grammar with / sin cos exp, with DEAP and two ablations. 40 minutes."""

import operator
import random
import sys

import numpy as np
from deap import algorithms, base, creator, gp, tools

from common import header, row, study
from searching import method_for, run
from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.stages import space_of
from stepsmith._problems.study import Study
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.guided_bo import GuidedBO
from stepsmith._search.runner import best_score

BUDGET, SEEDS = 200, range(20)
GRAMMAR = {"depth": 3, "operators": ["+", "-", "*", "/", "sin", "cos", "exp"]}
METHODS = (
    "guided_bo",
    "without the VAE",
    "without edits",
    "evolution",
    "DEAP",
    "random",
    "latent_bo",
)


class WithoutVae(GuidedBO):
    """The same number of candidates, from the grammar's sampler and from edits."""

    def anywhere(self, rng: random.Random, count: int) -> list[Expr]:
        return [self.space.sample(rng) for _ in range(count)]

    def nearby(self, rng: random.Random, parents: list[Expr], count: int) -> list[Expr]:
        return GuidedBO.edited(self, rng, parents, count)


class WithoutEdits(GuidedBO):
    def edited(self, rng: random.Random, parents: list[Expr], count: int) -> list[Expr]:
        return self.nearby(rng, parents, count)


def deap_search(case: Study, seed: int, evaluator: Evaluator) -> float:
    """(mu + lambda) genetic programming. It gets canonical forms, and repeats for free."""
    space = space_of(case)
    primitives = gp.PrimitiveSet("step", 0)
    for index, op in enumerate(space.grammar.operators):
        primitives.addPrimitive(
            lambda *args, op=op: call(op, *args), OPERATORS[op].arity, f"op{index}"
        )
    for name in space.grammar.operands:
        primitives.addTerminal(symbol(name), name)
    scores: dict[str, float] = {}

    def fitness(individual: gp.PrimitiveTree) -> tuple[float]:
        proposal = space.propose(gp.compile(individual, primitives), "deap")
        if proposal.form not in scores and len(scores) < BUDGET:
            scores[proposal.form] = evaluator.evaluate([proposal])[0].fit.score
        return (min(scores.get(proposal.form, np.inf), 1e300),)

    toolbox = base.Toolbox()
    toolbox.register("evaluate", fitness)
    toolbox.register("select", tools.selTournament, tournsize=3)
    toolbox.register("mate", gp.cxOnePoint)
    toolbox.register(
        "mutate",
        gp.mutUniform,
        expr=lambda pset, type_: gp.genHalfAndHalf(pset, 0, 2),
        pset=primitives,
    )
    for name in ("mate", "mutate"):
        toolbox.decorate(name, gp.staticLimit(operator.attrgetter("height"), space.grammar.depth))
    random.seed(seed)
    population = [creator.Individual(gp.genHalfAndHalf(primitives, 1, 3)) for _ in range(30)]
    while len(scores) < BUDGET:
        algorithms.eaMuPlusLambda(population, toolbox, 30, 30, 0.5, 0.5, 1, verbose=False)
    return min(scores.values())


def best_of(case: Study, name: str, seed: int, evaluator: Evaluator) -> float:
    if name == "DEAP":
        return deap_search(case, seed, evaluator)
    ablation = {"without the VAE": WithoutVae, "without edits": WithoutEdits}.get(name)
    method = method_for(case, "guided_bo" if ablation else name, seed)
    return best_score(
        run(ablation(method.space, seed, method.codec) if ablation else method, evaluator)
    )


def main() -> None:
    creator.create("Fitness", base.Fitness, weights=(-1.0,))
    creator.create("Individual", gp.PrimitiveTree, fitness=creator.Fitness)
    case = study(
        "paper_case_1",
        grammar=GRAMMAR,
        search={"initial": 20, "iterations": BUDGET - 20, "batch": 4},
    )
    evaluator = Evaluator(space_of(case))
    header("method", "median best score", "quartiles", "best")
    for name in sys.argv[1:] or METHODS:
        scores = [best_of(case, name, seed, evaluator) for seed in SEEDS]
        low, median, high = np.quantile(scores, [0.25, 0.5, 0.75], method="midpoint")
        row(name, f"{median:.3f}", f"{low:.3f} to {high:.3f}", f"{min(scores):.3f}")


if __name__ == "__main__":
    main()
