import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stepsmith
from helpers import PAPER, RICH
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.rule.tuning.edits import RuleEditor
from stepsmith._search.edits import Editor
from stepsmith._search.space import Described
from stepsmith._search.surrogate import choose

OWN = Grammar(3, ("then", "twice", "mix"), ("newton", "halley"), own_arities=(2, 1, 2))


def forms(places, estimates):
    return [Described(np.array([float(p)]), e) for p, e in zip(places, estimates, strict=True)]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_process_learns_whether_to_trust_the_estimate(sign):
    known = np.arange(60.0)
    observed = forms(100 * known, known)
    candidates = forms([-100, -200, -300], [-1, 30.5, 61])
    assert choose(observed, sign * known, candidates, 1) == [0 if sign > 0 else 2]


def test_without_an_estimate_it_goes_by_the_features():
    places = np.array([0, 1, 2, 3, 4, 6, 7, 8, 9, 10])
    picked = choose(forms(places, [0] * 10), (places - 5.0) ** 2, forms([1.5, 5, 9.5], [0] * 3), 1)
    assert picked == [1]


def test_a_batch_spreads_out_and_infeasible_scores_do_no_harm():
    observed, twins_and_one = forms([0, 50], [0, 0]), forms([100, 100, 200], [0] * 3)
    assert choose(observed, np.array([1.0, np.inf]), twins_and_one, 5) == [0, 2, 1]


@pytest.mark.parametrize("editor", [Editor(OWN), Editor(RICH), RuleEditor(RICH)])
@given(seed=st.integers(0, 10**6))
def test_edits_stay_in_the_grammar(editor, seed):
    rng, grammar = random.Random(seed), editor.grammar
    parents = [grammar.sample(rng) for _ in range(2)]
    close = editor.neighbours(rng, parents[:1], 30)
    assert close
    assert parents[0] not in close
    drawn = editor.edits(rng, parents, 10) + editor.extensions(rng, parents)[:10]
    for child in (*close, *drawn, editor.folded(parents[0])):
        assert grammar.is_valid(grammar.to_tree(child))


def test_neighbours_lead_from_one_leaf_to_every_tree():
    grammar = Grammar(2, ("-", "sin"), ("x", "g"))
    reached, new = set(), {grammar.read("x")}
    while new:
        reached |= new
        new = set(Editor(grammar).neighbours(random.Random(0), list(new), 10**6)) - reached
    assert reached == set(grammar.enumerate())


def test_parts_of_constants_alone_become_one_constant():
    editor = RuleEditor(PAPER)
    assert editor.folded(PAPER.read("sin(c*c)*g + sin(c*g)")) is PAPER.read("c*g + sin(c*g)")


def test_a_textbook_step_with_one_tuned_term_is_found():
    """`c*dx - f/df` is the best of the grammar's forms, by an exhaustive search."""
    problem = {
        "equations": ["x1^3 + 2*x1 - x2 - a", "x2 + 0.5*sin(x2) - 0.4*x1 - 1"],
        "parameters": {"a": {"uniform": [1, 6]}},
        "starts": [[1.5, 2], [0.7, 0.5]],
    }
    study = {
        "task": "root",
        "problems": [problem],
        "steps": 4,
        "instances": {"tune": 3},
        "grammar": {"operators": ["+", "-", "*", "/"], "operands": ["f", "df", "dx", "c"]},
        "vae": {"trees": 400, "train": 300, "iterations": 80},
        "search": {"iterations": 20},
    }
    history = stepsmith.search(stepsmith.load_study(study)).history
    assert history["form"][history["score"].idxmin()] == "c*dx - f/df"
