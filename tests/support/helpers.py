"""Paths, and strategies for random rules."""

import random
from pathlib import Path

from hypothesis import strategies as st

from stepsmith._expressions.operators import GRAMMAR_OPERATORS
from stepsmith._expressions.trees import Grammar

ROOT = Path(__file__).parents[2]
STUDIES = ROOT / "studies"
PAPER = Grammar(2, ("+", "-", "*"), ("x", "g", "c"))
RICH = Grammar(3, GRAMMAR_OPERATORS, ("x", "g", "c", "dx", "dg", "k", "f", "h"))
BOWL = {"objective": "x1^2 + 3*x2^2 + x1*x2", "starts": [[1, 2], [-2, 1]]}
seeds = st.integers(0, 2**31)


def trees(grammar):
    return seeds.map(lambda seed: grammar.sample(random.Random(seed)))


def judgement_of(study, history, baselines):
    from stepsmith._goals.stages import judge_of, space_of
    from stepsmith._search.fit import to_record

    opponents = {"fits": {name: to_record(fit) for name, fit in baselines.items()}}
    return judge_of(space_of(study), 1, {0: history}, opponents).judgement
