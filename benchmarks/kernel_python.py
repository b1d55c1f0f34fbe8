"""Race an export's Python module against its C at -O2, and the usual packages.

python -m benchmarks kernel_python [--cache FOLDER] [NAME ...]

Times are CPU time a point on a million points, the least of rounds in which all take turns. Python
allocates its results, and C is given the room for them.
"""

import importlib.util
import json
import time
from functools import partial

import numpy as np
from scipy.special import wrightomega

from common import least_times
from harness import header, launch, row, sized
from kernels import judged, kernel_options, kernel_study, searched
from stepsmith._goals.kernel.evidence.compiled import Compiled
from stepsmith._goals.kernel.export.targets.python import PythonModule
from stepsmith._goals.kernel.publishing import export_of
from stepsmith._goals.stages import space_of
from stepsmith._program.loading import loaded
from stepsmith._program.runtime.ways import WAYS

POINTS, CALLS, ROUNDS = sized((10**6, 2000, 9), quick=(1000, 10, 1))
NAMES = ["kepler", "kepler_whole_orbit", "omega_single", "omega_double"]
NAMES += ["colebrook", "lambert_w", "mollweide", "undistort", "wet_bulb"]


def judgement_of(name, cache):
    """Return a study's space and judgement. `omega_double` is `omega_single` in float64."""
    if name != "omega_double":
        space, record = judged(name, cache)
        return space, record["judgement"]
    study = kernel_study("omega_single")
    study = study.changed(goal={"kind": "kernel", "precision": "float64"})
    path = cache and cache / f"{name}.json"
    if path and path.exists():
        return space_of(study), json.loads(path.read_text())
    judge, _ = searched(study, path and path.with_suffix(".pickle"))
    if path:
        path.write_text(json.dumps(judge.judgement))
    return judge.space, judge.judgement


def package_call(name, inputs):
    if name.startswith("omega"):
        return "wrightomega", partial(wrightomega, *inputs.values())
    if name in ("kepler", "kepler_whole_orbit") and importlib.util.find_spec("kepler"):
        import kepler

        (eccentricity,) = (values for key, values in inputs.items() if key != "M")
        return "kepler.solve", partial(kepler.solve, inputs["M"], eccentricity)
    return None


def nanoseconds(calls, count, rounds=ROUNDS):
    times = least_times([*calls.values()], rounds, time.thread_time) * 1e9 / count
    return dict(zip(calls, times, strict=True))


def repeated(function, point):
    for _ in range(CALLS):
        function(*point)


def report_study(name, cache):
    """Report one study's times. Return a row for the package that solves it, if any does."""
    space, judgement = judgement_of(name, cache)
    export = export_of(space.settings, judgement)
    module, program = PythonModule(export), export.program
    points = space.problem.domain.typical_points(0, POINTS).astype(program.precision.name, "C")
    source, functions = module.text(), {}
    for way in WAYS:
        for kind, entry in (("plain", module.name), ("safe", module.safe_name)):
            functions[way, kind] = function = loaded(f"{source}# for {way}", entry)
            function.use(way)
    slow = {"numpy": partial(functions.pop(("numpy", "plain")), *points)}
    del functions["numpy", "safe"]
    calls = {key: partial(function, *points) for key, function in functions.items()}
    calls["C"], expected = Compiled(program).bound(points)
    package = package_call(name, dict(zip(program.inputs, points, strict=True)))
    arrays = nanoseconds(calls | dict([package] if package else []), POINTS)
    arrays |= nanoseconds(slow, POINTS, 2)
    for key in functions:
        results = np.reshape(calls[key](), expected.shape)
        np.testing.assert_allclose(results, expected, *[space.problem.max_error / 2] * 2)
    point = points[:, 0].tolist()
    one = nanoseconds({key: partial(repeated, f, point) for key, f in functions.items()}, CALLS)
    cells = (f"{arrays[key]:.2f} ({arrays[key] / arrays['C']:.2f}x)" for key in functions)
    numbers = (f"{one[way, 'safe'] / 1000:.2f}" for way in WAYS[:2])
    row(name, f"{arrays['C']:.2f}", *cells, f"{arrays['numpy']:.0f}", *numbers)
    if not package:
        return None
    ratios = (f"{arrays[package[0]] / arrays[key]:.1f}" for key in functions)
    return name, package[0], f"{arrays[package[0]]:.0f}", *ratios


def main(names, cache):
    ways = ("compiler", "compiler, safe", "Numba", "Numba, safe")
    numbers = ("one number, compiler, µs", "Numba, µs")
    header("study", "C, ns", *(f"{way}, ns" for way in ways), "NumPy, ns", *numbers)
    contests = [report_study(name, cache) for name in names]
    header("study", "package", "its ns", *(f"ratio, {way}" for way in ways))
    for contest in filter(None, contests):
        row(*contest)


if __name__ == "__main__":
    launch(main, kernel_options(NAMES, quick="omega_single"))
