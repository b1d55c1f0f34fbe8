"""The Python interface, as a notebook uses it."""

import runpy

import numpy as np
import pytest

import stepsmith
from entries import read_study
from helpers import BOWL


def test_a_dict_with_a_function_ends_in_an_export(tmp_path):
    scale = np.array([1.0, 3.0])
    study = stepsmith.load_study(
        {
            "problems": [{"python": lambda x: (scale @ x**2 / 2, scale * x), "starts": [[1, 1]]}],
            "steps": 2,
            "grammar": {"depth": 1, "operands": ["g", "c"]},
            "tuner": {"samples": 60},
            "baselines": {"max_steps": 5},
        }
    )
    found = stepsmith.search(study, method="exhaustive")
    found.export(tmp_path / "new" / "folder")
    rule, x = runpy.run_path(tmp_path / "new/folder/rule_numpy.py")["Rule"](), np.ones(2)
    for _ in range(2):
        x = x + rule.step(x, scale * x)
    assert np.abs(scale * x).sum() == pytest.approx(found.best.score)


def test_a_mistake_in_a_dict_names_its_key():
    with pytest.raises(stepsmith.StudyError, match=r"the study: search\.guesses\[0\]: "):
        stepsmith.load_study({"problems": [BOWL], "search": {"guesses": ["c*q"]}})
    with pytest.raises(stepsmith.StudyError, match=r"goal\.kind: .*did you mean 'rule'"):
        stepsmith.load_study({"problems": [BOWL], "goal": {"kind": "rules"}})


def test_the_study_wins_over_config_which_wins_over_the_built_in():
    config = {"steps": 7, "search": {"initial": 3, "iterations": 9}}
    settings = read_study({"problems": [BOWL], "Search": {"INITIAL": 4}}, config).settings
    assert (settings.steps, settings.search.initial, settings.search.iterations) == (7, 4, 9)


def test_a_path_in_place_of_a_study_is_told_to_be_loaded():
    with pytest.raises(TypeError, match=r"search takes the result of stepsmith\.load_study"):
        stepsmith.search("my.yaml")
    with pytest.raises(TypeError, match=r"tune takes .* not a dict"):
        stepsmith.tune({}, "c*g")
