"""Compare the searches, and DEAP's, on a grammar of depth 3 with / sin cos exp.

It takes 30 minutes.
"""

import operator
import random

import numpy as np
from deap import algorithms, base, creator, gp, tools

from common import study
from harness import header, launch, row, sized
from searching import Bench, search_options
from stepsmith._expressions.nodes import call, symbol
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.stages import space_of
from stepsmith._problems.study import Study
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.runner import best_score

BUDGET, INITIAL = sized((200, 20), quick=(8, 4))
GRAMMAR = {"depth": 3, "operators": ["+", "-", "*", "/", "sin", "cos", "exp"]}
METHODS = ("guided_bo", "evolution", "DEAP", "random", "latent_bo")


def deap_search(case: Study, seed: int, evaluator: Evaluator) -> float:
    """Run (mu + lambda) genetic programming.

    It is given our canonical forms, and a repeated form costs it no evaluation.
    """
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


def best_of(bench: Bench, name: str, seed: int) -> float:
    if name == "DEAP":
        return deap_search(bench.case, seed, bench.evaluator)
    return best_score(bench.run(name, seed))


def main(methods, seeds, cache) -> None:
    creator.create("Fitness", base.Fitness, weights=(-1.0,))
    creator.create("Individual", gp.PrimitiveTree, fitness=creator.Fitness)
    search = {"initial": INITIAL, "iterations": BUDGET - INITIAL, "batch": 4}
    bench = Bench(study("paper_case_1", grammar=GRAMMAR, search=search), cache)
    header("method", "median best score", "quartiles", "best")
    for name in methods:
        scores = [best_of(bench, name, seed) for seed in range(seeds)]
        low, median, high = np.quantile(scores, [0.25, 0.5, 0.75], method="midpoint")
        row(name, f"{median:.3f}", f"{low:.3f} to {high:.3f}", f"{min(scores):.3f}")


if __name__ == "__main__":
    launch(main, search_options(METHODS, seeds=20))
