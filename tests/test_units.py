import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stepsmith._algorithm.rules import Rule
from stepsmith._algorithm.tasks import MINIMIZE, TASKS
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.operators import GRAMMAR_OPERATORS
from stepsmith._expressions.trees import Grammar
from stepsmith._goals.rule.units import is_balanced

GRAMMAR = Grammar(4, GRAMMAR_OPERATORS, ("x", "g", "dx", "k", "f", "h", "c"))


@pytest.mark.parametrize("task", TASKS.values())
def test_textbook_rules_but_adam_are_balanced(task):
    for name, text in task.classical_rules(["h"]).items():
        assert is_balanced(Rule.parse(text, task).expr, task) == (name != "Adam"), name


@pytest.mark.parametrize(
    "text", ["c*g + c", "g*dx", "abs(g)", "norm(g)", "g*sin(g)", "abs(c)*g", "g*norm(k)"]
)
def test_unbalanced_or_idle(text):
    assert not is_balanced(Rule.parse(text, MINIMIZE).expr, MINIMIZE)


@given(st.integers())
def test_a_balanced_step_follows_a_change_of_units_and_a_reflection(seed):
    rng = random.Random(seed)
    trees = iter(lambda: GRAMMAR.sample(rng, 11), None)
    rule = Rule(next(t for t in trees if t.size > 4 and is_balanced(t, MINIMIZE)), MINIMIZE)
    x, g, dx, h = np.random.default_rng(0).uniform(0.5, 2, (4, 3))
    fixed = {"k": np.float64(3), "h": h} | dict.fromkeys(rule.constants, np.float64(0.7))

    def step(unit):
        moved = {"x": x * unit, "g": g * unit, "dx": dx * unit, "f": 1.3 * unit[0] ** 2}
        with np.errstate(all="ignore"):
            return Function([rule.body])(fixed | moved, 3)[0] / unit

    np.testing.assert_allclose(step(np.array([4.0, -4, 4])), step(np.ones(3)), atol=1e-12)
