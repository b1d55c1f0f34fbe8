"""Paths, and strategies for random rules."""

import random
from pathlib import Path

from hypothesis import strategies as st

from stepsmith._expressions.operators import GRAMMAR_OPERATORS
from stepsmith._expressions.trees import Grammar

ROOT = Path(__file__).parents[1]
STUDIES = ROOT / "studies"
PAPER = Grammar(2, ("+", "-", "*"), ("x", "g", "c"))
RICH = Grammar(3, GRAMMAR_OPERATORS, ("x", "g", "c", "dx", "dg", "k", "f", "h"))
BOWL = {"objective": "x1^2 + 3*x2^2 + x1*x2", "starts": [[1, 2], [-2, 1]]}
seeds = st.integers(0, 2**31)


def trees(grammar):
    return seeds.map(lambda seed: grammar.sample(random.Random(seed)))
