"""Race kernels against the packages that people call today, from Python.

python -m benchmarks kernel_packages [--cache FOLDER] [NAME ...]

The cache is that of `kernels`. Each side runs on one thread, gets its inputs in its own layout, and
allocates its results. The kernel is `kernel_array` at -O2, through ctypes. Errors are the worst
against the true roots, in the study's kind of error: on the timed points, and on points that crowd
the edges.
"""

import time
import warnings

import numpy as np

from common import least_times
from harness import header, launch, row, sized
from kernels import judged, kernel_options
from stepsmith._goals.kernel.evidence.compiled import TIMED_POINTS, Compiled
from stepsmith._parallel import one_blas_thread

ROUNDS = sized(9, quick=1)

# Each takes points, and gives by name a call and what turns its result into the study's roots.


def undistort(points):
    import cv2

    cv2.setNumThreads(1)
    pixels, camera = np.ascontiguousarray(points.T[:, None]), np.eye(3)
    lens = np.array([-0.28, 0.07, 2e-4, 2e-5])

    def roots(result):
        return result[:, 0].T

    return {"cv2.undistortPoints": (lambda: cv2.undistortPoints(pixels, camera, lens), roots)}


def solar_peak(points):
    from pvlib.singlediode import bishop88_mpp

    light, saturation, thermal, series, shunt = points

    def by(method):
        return lambda: bishop88_mpp(light, saturation, series, shunt, thermal, method=method)

    def diode_voltage(result):
        current, voltage, _ = result
        return voltage + current * series

    # brentq goes point by point in Python, and is far slower than either.
    methods = ("newton", "chandrupatla")
    return {f"pvlib bishop88_mpp, {each}": (by(each), diode_voltage) for each in methods}


def gamma_quantile(points):
    from scipy.special import gammaincinv

    return {"scipy.special.gammaincinv": (lambda: gammaincinv(*points), np.asarray)}


def kepler_whole_orbit(points):
    import kepler

    eccentricity, mean = points

    def unwrapped(anomaly):
        """Undo the package's wrapping of a mean anomaly of 2 pi to 0."""
        return anomaly + 2 * np.pi * np.round((mean - anomaly) / (2 * np.pi))

    return {"kepler.solve": (lambda: kepler.solve(mean, eccentricity), unwrapped)}


PACKAGES = {
    each.__name__: each for each in (undistort, solar_peak, gamma_quantile, kepler_whole_orbit)
}


def compare(name, cache):
    space, record = judged(name, cache)
    if not record["judgement"]["kernel"]:
        row(name, "no kernel", *"-" * 7)
        return
    kernel, edges = Compiled(space.program_of(record["judgement"]["kernel"])), space.sample_of_roots
    points = np.ascontiguousarray(space.problem.domain.typical_points(0, TIMED_POINTS))
    samples = space.truth.beside(edges, points), edges

    def package(points):
        call, roots = PACKAGES[name](points)[method]
        return roots(call())

    calls = {method: call for method, (call, _) in PACKAGES[name](points).items()}
    # The first call after a package's finds its table gone from the cache.
    functions = [*calls.values(), *[lambda: kernel(points)] * 2]
    times = least_times(functions, ROUNDS, time.process_time) * 1e9 / TIMED_POINTS
    own, (other, method) = min(times[-2:]), min(zip(times, calls, strict=False))
    errors = (each.worst(code(each.points)).max() for code in (package, kernel) for each in samples)
    row(name, method, other, own, other / own, *(f"{error:.1e}" for error in errors))


def main(names, cache):
    header(
        *("study", "package", "its ns", "kernel, ns", "ratio"),
        *("its error", "at the edges", "kernel's error", "at the edges"),
    )
    with one_blas_thread(), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        for name in names:
            compare(name, cache)


if __name__ == "__main__":
    launch(main, kernel_options([*PACKAGES], quick="kepler_whole_orbit"))
