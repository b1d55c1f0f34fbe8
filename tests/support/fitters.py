"""Small fitter studies, and their parts."""

import numpy as np

import stepsmith
from stepsmith._goals.fitter.export import files as exporting
from stepsmith._goals.fitter.tuning.bench import Bench
from stepsmith._goals.fitter.tuning.sample import Sample
from stepsmith._goals.stages import space_of
from stepsmith._program.loading import executed

TIMES = [0, 1, 2, 4, 8, 16, 32]


def study(model="A*exp(-t/tau) + base", start=None, goal=(), search=(), problem=(), **curves):
    """The unknowns are the keys of `start`, and are typically within a fifth of it."""
    start = start or {"A": 200, "tau": 5, "base": 4}
    typical = {name: {"uniform": sorted([0.8 * x, 1.2 * x])} for name, x in start.items()}
    given = {"at": {"t": TIMES}} | (
        {} if "examples" in curves else {"typical": typical, "noise": 1}
    )
    problem = {
        "curves": {"model": model} | given | curves,
        "unknowns": [*start],
        "starts": [[*start.values()]],
        **dict(problem),
    }
    quick = {"method": "random", "guesses": ["newton(projections)"], "initial": 1, "iterations": 0}
    return {
        "problems": [problem],
        "goal": {"kind": "fitter", "effort": 0.04, **dict(goal)},
        "search": quick | dict(search),
    }


def space(*args, **keywords):
    return space_of(stepsmith.load_study(study(*args, **keywords)))


def peak(t, x):
    return x[..., :1] * np.exp(-((t - x[..., 1:2]) ** 2) / (2 * x[..., 2:3] ** 2)) + x[..., 3:]


def exported(fitter, way="numpy"):
    """Return the function of a fitter's Python file."""
    fit = executed(exporting.in_python("fit", fitter.printed()))["fit"]
    fit.use(way)
    return fit


def on_the_bench(fitter, y):
    """Return a fitter's single stages, and the state and the planes of curves that are rows."""
    bench = Bench(fitter)
    return bench, *bench.loaded(Sample.of(np.transpose(y).astype(float)))


def is_handed_over(fitter, y):
    return Bench(fitter).is_handed_over(Sample.of(y.T))
