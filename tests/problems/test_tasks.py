import dataclasses
import math
import pickle

import numpy as np
import pytest

import stepsmith
from stepsmith._settings.metrics import AGGREGATES, METRICS
from stepsmith._settings.tasks import TASKS

MAPS = """
import numpy as np

def plain(x):
    return np.cos(x)

def with_slope(x):
    return np.cos(x), -np.sin(x)
"""


@pytest.mark.parametrize(
    "problem",
    [
        {"equations": ["cos(x1)"]},
        {"equations": ["x1 = cos(x1)"]},
        {"python": "maps.py:plain"},
        {"python": "maps.py:with_slope"},
    ],
)
def test_a_fixed_point_is_a_root_of_the_map_less_its_argument(make_study, tmp_path, problem):
    (tmp_path / "maps.py").write_text(MAPS)
    study = make_study(problem | {"starts": [[1]]}, task="fixed_point", steps=1)
    after = {"f": math.cos(1), "-f/df": 1 + (math.cos(1) - 1) / (math.sin(1) + 1)}
    for rule, x in after.items():
        np.testing.assert_allclose(stepsmith.tune(study, rule).score, abs(math.cos(x) - x), 1e-7)


@pytest.mark.parametrize("entry", [*TASKS.values(), *METRICS.values(), *AGGREGATES.values()])
def test_a_table_s_entry_is_the_same_object_in_a_worker(entry):
    dataclasses.replace(entry)
    assert pickle.loads(pickle.dumps(entry)) is entry
