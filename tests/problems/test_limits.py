"""What is past a limit is refused at once: all cases share one cap on memory and time."""

import gzip
import json
import resource
import subprocess
import sys

import numpy as np
import pytest
import yaml

from helpers import ROOT
from stepsmith import _limits
from workflows import ENVIRONMENT

MEMORY, CPU_SECONDS = 1500 * 2**20, 30
PROBLEM = {"objective": "x1^2", "starts": {"uniform": [0, 1]}}
PYTHON = {"python": "f.py:f", "starts": {"uniform": [0, 1]}}
LOAD_EACH = """
import json, pathlib, stepsmith
said = {}
for path in pathlib.Path().glob("*.yaml"):
    try:
        said[path.stem] = repr(stepsmith.load_study(path))
    except stepsmith.StudyError as error:
        said[path.stem] = str(error)
print(json.dumps(said))
"""


def setting(key, value):
    section, _, name = key.partition(".")
    return {section: {name: value} if name else value}, f"{key}: the limit is"


def matrix(name, **more):
    return {
        "problems": [{"least_squares": {"A": name, "b": {"fill": 0}}, "starts": {"fill": 0}} | more]
    }


SIZES = (
    "steps timeout instances.tune instances.select instances.test grammar.depth vae.trees"
    " vae.latent vae.iterations vae.batch search.initial search.iterations search.batch"
    " search.shards tuner.samples baselines.max_steps"
)
CASES = {
    **{key: setting(key, "1e8") for key in SIZES.split()},
    "huge": setting("steps", "1e300"),
    "time": setting("tuner.time_limit", "1e300"),
    "seeds": setting("search.seed", list(range(5000))),
    "layers": setting("vae.hidden", [8] * 100),
    "width": ({"vae": {"hidden": [10**8]}}, "vae.hidden[0]: the limit is"),
    "nodes": ({"vae": {"trees": 10**6}, "grammar": {"depth": 8}}, "vae.trees: at this depth"),
    "ck": ({"steps": 10**5, "grammar": {"operands": ["g", "ck"]}}, "steps: with `ck`"),
    "variables": ({"problems": [PYTHON | {"variables": "1e9"}]}, "variables: the limit is"),
    "formula": ({"problems": [PROBLEM | {"variables": 10**6}]}, "5,000 `variables` at most"),
    "numbered": ({"problems": [PROBLEM | {"objective": "x999999999"}]}, "5,000 `variables`"),
    "starts": ({"problems": [PYTHON | {"variables": 10**7}]}, "variables: with these `instances`"),
    "runs": ({"problems": [PROBLEM] * 9, "instances": {"test": 10**5}}, "instances.test: with all"),
    "points": ({"steps": 10**5, "instances": {"test": 10**5}}, "steps: times `instances.test`"),
    "jobs": (
        {"search": {"seed": list(range(999)), "iterations": 10**5}},
        "search.iterations: with `seed`",
    ),
    "rows": (matrix("tall.npy", rows=3000) | {"instances": {"test": 10**5}}, "rows: with these"),
    "wide": (matrix("wide.mtx"), "line 2: the limit is"),
    "empty": (matrix("empty.mtx"), "cut short"),
    "claimed": (matrix("claimed.npy"), "not an NPY file"),
    "packed": (matrix("packed.csv.gz"), "larger than the limit"),
    "folder": (matrix("."), "not a plain file"),
}


def _cap():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (settings, _) in CASES.items():
        (folder / f"{name}.yaml").write_text(yaml.safe_dump({"problems": [PROBLEM]} | settings))
    (folder / "f.py").write_text("def f(x): return x @ x, 2*x")
    banner = "%%MatrixMarket matrix "
    (folder / "wide.mtx").write_text(banner + "coordinate real general\n2000000000 2000000000 0")
    (folder / "empty.mtx").write_text(banner + "array real general\n1000000 1000000\n1")
    np.save(folder / "tall.npy", np.ones((10_000, 3)))
    with (folder / "claimed.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    (folder / "packed.csv.gz").write_bytes(gzip.compress(b"1" * 10**7, 1) * 200)
    done = subprocess.run(
        [sys.executable, "-c", LOAD_EACH],
        cwd=folder,
        env=ENVIRONMENT | {"PYTHONPATH": str(ROOT / "scripts"), "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=_cap,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return json.loads(done.stdout)


@pytest.mark.parametrize("case", CASES)
def test_a_size_past_its_limit_is_refused_by_its_key(messages, case):
    assert CASES[case][1] in messages[case]


def test_the_manual_states_every_limit():
    manual = (ROOT / "docs/reference/studies.md").read_text(encoding="utf-8")
    stated = manual[manual.index("## Limits") :]
    limits = {name: value for name, value in vars(_limits).items() if name.isupper()}
    ends = [end for value in limits.values() for end in np.ravel(value).tolist()]
    assert [end for end in ends if f"{end:,}" not in stated] == []
