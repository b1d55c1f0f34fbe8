"""Check the values and derivatives of the torch and JAX exports against Arb's.

python -m benchmarks kernel_gradients [--cache FOLDER] [NAME ...]

The cache is that of `kernels`. An error of a derivative is relative to its size plus its median
size. First derivatives are tried on 300 points drawn as the study says, and second ones on 20.
"""

import time

import jax
import numpy as np
import torch

from harness import header, launch, row, sized
from kernels import every_study, judged, kernel_options
from stepsmith._expressions.calculus import exact_derivative
from stepsmith._goals.kernel import publishing
from stepsmith._goals.kernel.evidence.enclosures.balls import in_balls
from stepsmith._goals.kernel.export.gradients.slopes import along_branch

POINTS, FEW, TIMED = sized((300, 20, 100_000), quick=(10, 3, 100))


def exact_derivatives(problem, sample, order):
    """Return the first output's derivatives, with a row for each parameter or each pair."""
    entries = problem.formulas[:1]
    for _ in range(order):
        entries = along_branch(
            problem.written,
            entries,
            problem,
            lambda roots, by: [exact_derivative(root, by.name) for root in roots],
        )
    inputs = {k: v.tolist() for k, v in problem.inputs(sample.points, sample.roots).items()}
    return np.array([[*map(float, balls)] for balls in in_balls(entries, inputs, 256)])


def error(found, truth):
    sizes = np.abs(truth) + np.median(np.abs(truth), axis=1, keepdims=True) + 1e-300
    return np.max(np.abs(np.reshape(found, truth.shape) - truth) / sizes)


def entry(text, name):
    exec(text, namespace := {})
    return lambda *inputs: jax.tree.leaves(namespace[name](*inputs))[0]


def by_torch(function):
    def gradient(values, inputs):
        return torch.autograd.grad(values.sum(), inputs, create_graph=True, materialize_grads=True)

    def derivatives(points, order):
        inputs = [torch.tensor(each, requires_grad=True) for each in points]
        rows = [function(*inputs)]
        for _ in range(order):
            rows = [slope for each in rows for slope in gradient(each + 0 * inputs[0], inputs)]
        return torch.stack(rows).detach().numpy()

    return derivatives


def by_jax(function):
    ways = [lambda point: function(*point)]
    ways += [jax.grad(ways[0]), jax.hessian(ways[0])]
    ways = [jax.jit(jax.vmap(way, in_axes=1, out_axes=-1)) for way in ways]
    return lambda points, order: np.asarray(ways[order](points))


def nanoseconds(derivatives, points):
    times = []
    for _ in range(3):
        began = time.process_time()
        derivatives(points, 1)
        times.append(time.process_time() - began)
    return round(min(times) / points.shape[1] * 1e9)


def report_study(name, space, judgement):
    """Report one study's errors and times, for each library."""
    problem, settings = space.problem, space.study.settings
    files, kernel = publishing.exports(settings, judgement), settings.goal.name or "kernel"
    points = problem.precision.nearest(problem.domain.typical_points(5, POINTS))
    sample = space.truth.beside(space.sample_of_roots, points)
    samples = [space.sample_of_roots, sample, sample.take(np.arange(FEW))]
    truths = [exact_derivatives(problem, samples[order], order) for order in (1, 2)]
    for library, wrapped in (("torch", by_torch), ("jax", by_jax)):
        derivatives = wrapped(entry(files[f"{kernel}_{library}.py"], kernel))
        values, *found = (derivatives(each.points, order) for order, each in enumerate(samples))
        errors = (
            np.abs(samples[0].misses(values.reshape(1, -1))[0]).max(),
            *map(error, found, truths),
        )
        timed = nanoseconds(derivatives, np.resize(points.T, (TIMED, len(points))).T.copy())
        row(name, library, f"{problem.max_error:g}", *(f"{each:.1e}" for each in errors), timed)


def main(names, cache):
    jax.config.update("jax_enable_x64", True)
    header("study", "library", "allowed", "value", "first", "second", "value and gradient, ns")
    for name in names:
        space, record = judged(name, cache)
        if record["judgement"]["kernel"]:
            report_study(name, space, record["judgement"])


if __name__ == "__main__":
    launch(main, kernel_options(every_study()))
