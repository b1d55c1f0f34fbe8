"""A module gives up one of its global names, and works as before."""

import pytest

from stepsmith._program.loading import executed, global_names
from stepsmith._program.renaming import without_global

MODULE = '''"""A docstring that says cache."""
import os.path
import math as maths
from functools import cache
from typing import NamedTuple

scale = 2
class Pair(NamedTuple):
    scale: int = scale
    def twice(self):
        return twice(scale=self.scale)
@cache
def twice(scale=scale):
    return [scale * maths.floor(2.5) for é in "a"][0]
def run():
    return Pair(scale=scale).twice(), len(os.path.basename("a/bc")), f"{scale}", twice()
'''


@pytest.mark.parametrize("name", sorted(global_names(MODULE) - {"run", "__doc__"}))
def test_the_module_works_once_the_name_means_something_else(name):
    renamed = without_global(MODULE, name)
    names = executed(f"{renamed}\n{name} = None")
    assert names["run"]() == (4, 2, "2", 4)
    assert names["__doc__"] == "A docstring that says cache."


def test_a_module_without_the_name_is_left_alone():
    assert without_global(MODULE, "basename") == MODULE
