"""Searches that share one journal, so that a form is tuned once however many runs try it."""

import argparse
import math
import random
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from harness import options, sized, stored_path
from stepsmith._api import trained_codec
from stepsmith._expressions.nodes import Expr, call, symbol
from stepsmith._goals.rule.searching import RuleSpace
from stepsmith._goals.rule.tuning.edits import RuleEditor
from stepsmith._goals.stages import space_of
from stepsmith._latent.codec import Codec
from stepsmith._problems.study import Study
from stepsmith._search.edits import Editor
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.guided_bo import Candidates, GuidedBO
from stepsmith._search.journal import Journal
from stepsmith._search.methods import RandomSearch
from stepsmith._search.records import Evaluation, History, Proposal
from stepsmith._search.runner import advance, best_score, design, make_method
from stepsmith._search.space import Space

TIE = 1e-4  # a score within this share of another is as good
# For quick runs: a grammar whose every form is soon tuned, and a short search.
TINY_GRAMMAR = {"depth": 2, "operators": ["+", "*"], "max_size": 5}
TINY_SEARCH = {"initial": 3, "iterations": 2, "batch": 2}


class WithoutVae(GuidedBO):
    """A search that draws from the grammar's sampler and from edits, in place of the VAE."""

    def anywhere(self, rng: random.Random, count: int) -> list[Expr]:
        return [self.space.sample(rng) for _ in range(count)]

    def nearby(self, rng: random.Random, parents: list[Expr], count: int) -> list[Expr]:
        return self.space.editor.edits(rng, parents, count)


class WithoutProcess(GuidedBO):
    """A search that ranks its candidates by their estimates, with no Gaussian process."""

    def best_of(self, candidates: Candidates, history: History, count: int) -> list[Proposal]:
        forms = sorted(candidates, key=lambda form: self.space.described(form).estimate)
        return [self.space.propose(*candidates[form]) for form in forms[:count]]


class WithoutEstimate(RuleSpace):
    def estimate(self, form: str) -> float:
        return 0.0


class WithoutEdits(GuidedBO):
    """A search in which every candidate but the prunings comes from the VAE."""

    def __init__(self, space: Space, seed: int, codec: Codec) -> None:
        super().__init__(space, seed, codec)
        space.editor.edits = space.editor.neighbours = lambda *_: []


class WithoutRuleEdits(RuleSpace):
    """A space with only those edits that suit any grammar."""

    @cached_property
    def editor(self) -> Editor:
        editor = Editor(self.grammar)
        editor.as_parent = RuleEditor(self.grammar).as_parent  # or no guess could be edited
        return editor


class WithoutWarmStart(RuleSpace):
    def warm_starts(self, history: History) -> tuple[str, ...]:
        return ()


ABLATIONS = {
    "no_vae": (WithoutVae, RuleSpace),
    "no_process": (WithoutProcess, RuleSpace),
    "no_estimate": (GuidedBO, WithoutEstimate),
    "no_edits": (WithoutEdits, RuleSpace),
    "no_rule_edits": (make_method, WithoutRuleEdits),
    "no_trust_region": (GuidedBO, RuleSpace),
    "no_warm_start": (make_method, WithoutWarmStart),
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
    """Return the history of a search, which ends early if it reaches the score `goal`."""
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
    """The runs on one study, which share each tree's form, its estimate and its tuning."""

    def __init__(self, case: Study, cache: Path | None) -> None:
        self.case, self.space = case, space_of(case)
        self.evaluator = Evaluator(self.space, journal=Journal(cache and cache / case.name))

    def run(self, name: str, seed: int, goal: float = -math.inf) -> list[Evaluation]:
        build, kind = ABLATIONS.get(name, (make_method, RuleSpace))
        space = kind(
            self.case.changed(search={"method": "guided_bo" if name in ABLATIONS else name})
        )
        space.form = self.space.form
        if kind is not WithoutEstimate:
            space.described = self.space.described
        method = build(space, seed, codec_for(space.study))
        return run(method, self.evaluator, goal)

    def everything(self) -> list[Evaluation]:
        """Return an evaluation of every form, the best first."""
        space = self.space
        trees = space.everything.values() if space.is_enumerable else _distinct_trees(space)
        proposals = [space.propose(tree, "enumerated") for tree in trees if space.form(tree)]
        return sorted(self.evaluator.evaluate(proposals), key=lambda entry: entry.fit.score)

    def as_good_as(self, score: float) -> float:
        score = max(score, self.space.score_floor)
        return score + TIE * abs(score)


def _distinct_trees(space: Space) -> list[Expr]:
    """Return one tree of each form.

    They are built from one subtree of each form, so far fewer than all the trees are visited.
    """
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


def _seed_count(text: str) -> int:
    return sized(int(text), quick=2)


def search_options(methods: Sequence[str], seeds: int) -> argparse.ArgumentParser:
    """Return a parser with the options that the benchmarks of searches share."""
    parser = options()
    parser.add_argument("--methods", nargs="+", default=methods, help=f"also {[*ABLATIONS]}")
    parser.add_argument("--seeds", type=_seed_count, default=str(seeds), help="how many, from 0")
    parser.add_argument("--cache", type=stored_path, help="a folder that keeps the tuned forms")
    return parser
