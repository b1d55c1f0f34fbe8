"""A rule's exports, loaded."""

from types import SimpleNamespace

from stepsmith._goals.rule.definition import RuleGoal
from stepsmith._goals.rule.export.bundle import exports
from stepsmith._settings.schema import Settings


def files(text, **settings):
    problems = [{"objective": "x^2", "starts": [[1]]}]
    return exports(text, Settings(**{"problems": problems, "goal": RuleGoal()} | settings))


def module(text, library="numpy", **settings):
    namespace = {}
    exec(files(text, **settings)[f"rule_{library}.py"], namespace)
    return SimpleNamespace(**namespace)
