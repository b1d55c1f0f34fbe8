import itertools
import random
from collections import Counter

import pytest
from hypothesis import given
from scipy import stats

from helpers import PAPER, RICH, trees
from stepsmith import StudyError
from stepsmith._expressions.trees import Grammar

TINY = Grammar(2, ("+", "sin"), ("x", "c"))


def test_the_papers_space():
    assert PAPER.count() == len(set(PAPER.enumerate())) == 3 + 3 * 30**2


def test_validity_count_and_enumeration_agree_with_brute_force():
    valid = {tree for tree in itertools.product(range(5), repeat=7) if TINY.is_valid(tree)}
    assert valid == {TINY.to_tree(expr) for expr in TINY.enumerate()}
    assert len(valid) == TINY.count() == 2 + 8 + 8**2


def test_a_unary_argument_is_the_right_child():
    assert [TINY.symbols[index] for index in TINY.parse("sin(x)")] == [
        "sin",
        "",
        "x",
        "",
        "",
        "",
        "",
    ]


def test_small_spaces_are_sampled_uniformly():
    rng = random.Random(0)
    counts = Counter(TINY.sample(rng) for _ in range(7400))
    assert len(counts) == TINY.count()
    assert stats.chisquare(list(counts.values())).pvalue > 0.01


@given(trees(RICH))
def test_samples_are_valid_and_survive_text(expr):
    tree = RICH.to_tree(expr)
    assert RICH.is_valid(tree)
    assert RICH.parse(RICH.to_text(tree)) == tree


def test_trees_outside_the_grammar_are_refused():
    with pytest.raises(StudyError, match="not a tree"):
        TINY.parse("sin(sin(sin(x)))")
