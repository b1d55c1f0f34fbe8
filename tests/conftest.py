import itertools
import logging

import pytest
import yaml
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

import stepsmith
from helpers import STUDIES

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws numbers that it finds in the loaded modules, which vary from run to run.
providers._get_local_constants = providers.Constants
logging.getLogger("numba").setLevel(logging.WARNING)


@pytest.fixture(scope="session")
def cases():
    return {n: stepsmith.load_study(STUDIES / f"paper_case_{n}.yaml") for n in (1, 2)}


@pytest.fixture
def make_study(tmp_path):
    """Load a study given as one problem, or several, and settings."""
    numbers = itertools.count()

    def make(*problems, **settings):
        path = tmp_path / f"study{next(numbers)}.yaml"
        path.write_text(yaml.safe_dump({"problems": list(problems), **settings}))
        return stepsmith.load_study(path)

    return make
