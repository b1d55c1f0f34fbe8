"""Searches that share one journal, so that a form is tuned once however many runs try it."""

import argparse
import math
import random
from collections.abc import Sequence
from pathlib import Path

from stepsmith._api import trained_codec
from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._goals.rule.searching import RuleSpace
from stepsmith._goals.stages import space_of
from stepsmith._latent.codec import Codec
from stepsmith._problems.study import Study
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.guided_bo import Candidates, GuidedBO
from stepsmith._search.journal import Journal
from stepsmith._search.methods import RandomSearch
from stepsmith._search.records import Evaluation, History, Proposal
from stepsmith._search.runner import advance, best_score, design, make_method
from stepsmith._search.space import Space

TIE = 1e-4  # a score within this share of another is as good


class WithoutVae(GuidedBO):
    """As many draws, from the grammar's sampler and from edits."""

    def anywhere(self, rng: random.Random, count: int) -> list[Expr]:
        return [self.space.sample(rng) for _ in range(count)]

    def nearby(self, rng: random.Random, parents: list[Expr], count: int) -> list[Expr]:
        return self.space.editor.edits(rng, parents, count)


class WithoutProcess(GuidedBO):
    """The same candidates, in the order of their estimates."""

    def best_of(self, candidates: Candidates, history: History, count: int) -> list[Proposal]:
        forms = sorted(candidates, key=lambda form: self.space.described(form).estimate)
        return [self.space.propose(*candidates[form]) for form in forms[:count]]


class WithoutEstimate(RuleSpace):
    def estimate(self, form: str) -> float:
        return 0.0


ABLATIONS = {
    "no_vae": (WithoutVae, RuleSpace),
    "no_process": (WithoutProcess, RuleSpace),
    "no_estimate": (GuidedBO, WithoutEstimate),
}


def codec_for(case: Study) -> Codec | None:
    settings = case.settings
    if not settings.search.uses_vae:
        return None
    return trained_codec(settings.tree_grammar, settings.vae.model_dump_json())


def method_for(case: Study, name: str, seed: int) -> RandomSearch:
    case = case.changed(search={"method": name})
    return make_method(space_of(case), seed, codec_for(case))


def run(method: RandomSearch, evaluator: Evaluator, goal: float = -math.inf) -> list[Evaluation]:
    """A whole search, or as much of it as it takes to reach `goal`."""
    search = method.space.settings.search
    history, end = (
        evaluator.evaluate(design(method.space, method.seed)),
        search.initial + search.iterations,
    )
    while len(history) < end and best_score(history) > goal:
        done = len(history)
        history = advance(method, evaluator, history, min(end, done + search.batch_size))
        if len(history) == done:
            break
    return history


class Bench:
    """One study's runs. The runs of a method also share what it has worked out about each form."""

    def __init__(self, case: Study, cache: Path | None) -> None:
        self.case, self.space = case, space_of(case)
        self.evaluator = Evaluator(self.space, journal=Journal(cache and cache / case.name))
        self._spaces: dict[tuple[str, type[Space]], Space] = {}

    def run(self, name: str, seed: int, goal: float = -math.inf) -> list[Evaluation]:
        ablated, kind = ABLATIONS.get(name, (None, RuleSpace))
        base = "guided_bo" if ablated else name
        space = self._spaces.setdefault(
            (base, kind), kind(self.case.changed(search={"method": base}))
        )
        method = (ablated or make_method)(space, seed, codec_for(space.study))
        return run(method, self.evaluator, goal)

    def everything(self) -> list[Evaluation]:
        """Every form, best first."""
        space = self.space
        trees = space.everything.values() if space.is_enumerable else _distinct_trees(space)
        proposals = [space.propose(tree, "enumerated") for tree in trees if space.form(tree)]
        return sorted(self.evaluator.evaluate(proposals), key=lambda entry: entry.fit.score)

    def as_good_as(self, score: float) -> float:
        score = max(score, self.space.score_floor)
        return score + TIE * abs(score)


def _distinct_trees(space: Space) -> list[Expr]:
    """A tree of each form, built from one subtree of each form. Far fewer than all the trees."""
    grammar = space.grammar
    level = leaves = [symbol(name) for name in grammar.operands]
    for _ in range(grammar.depth):
        unary = [call(op, a) for op in grammar.unary for a in level]
        binary = [call(op, a, b) for op in grammar.binary for a in level for b in level]
        distinct: dict[Expr, Expr] = {}
        for tree in (*leaves, *unary, *binary):
            distinct.setdefault(space.simplified(tree), tree)
        level = list(distinct.values())
    return level


def options(description: str | None, methods: Sequence[str], seeds: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--methods", nargs="+", default=methods, help=f"also {[*ABLATIONS]}")
    parser.add_argument("--seeds", type=int, default=seeds, help="how many, from 0")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the tuned forms")
    return parser
