"""Compare tuned step sizes (`ck*g`) with Chebyshev's, on spectra that fill [1, 10]."""

import math

import numpy as np

import stepsmith
from harness import header, launch, row, sized

LOW, HIGH = 1, 10


def compare(steps: int, eigenvalues: int) -> None:
    # From x = 0 every entry of the gradient is -1, so its largest is the worst factor.
    matrix = np.diag(np.linspace(LOW, HIGH, eigenvalues))
    problem = {"quadratic": {"A": matrix.tolist(), "b": {"fill": 1}}, "starts": {"fill": 0}}
    study = stepsmith.load_study({"problems": [problem], "steps": steps, "metric": "gradient_max"})
    fit = stepsmith.tune(study, "ck*g")
    factors = 1 + np.outer(np.linspace(LOW, HIGH, 100_000), fit.constants)
    worst = np.abs(factors.prod(axis=1)).max()
    chebyshev = 1 / math.cosh(steps * math.acosh((HIGH + LOW) / (HIGH - LOW)))
    row(
        steps, eigenvalues, chebyshev, *(f"{own / chebyshev - 1:.2%}" for own in (fit.score, worst))
    )


def main() -> None:
    header(
        "steps",
        "eigenvalues",
        "Chebyshev's factor",
        "`ck*g` above it, on those",
        "on all of [1, 10]",
    )
    for steps, eigenvalues in sized([(4, 200), (8, 200), (12, 200), (12, 1000)], quick=[(2, 20)]):
        compare(steps, eigenvalues)


if __name__ == "__main__":
    launch(main)
