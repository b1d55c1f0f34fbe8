"""Compare tuned step sizes (`ck*g`) with Chebyshev's, on spectra that fill [1, 10]."""

import math

import numpy as np

import stepsmith
from harness import header, launch, row, sized

LOW, HIGH = 1, 10


def main() -> None:
    # From x = 0 every entry of the gradient is -1, so its largest is the worst factor.
    matrix = np.diag(np.linspace(LOW, HIGH, 200))
    problem = {"quadratic": {"A": matrix.tolist(), "b": {"fill": 1}}, "starts": {"fill": 0}}
    header(
        "steps",
        "best fixed step",
        "Chebyshev",
        "`ck*g`",
        "over Chebyshev's",
        "the same on the 200 eigenvalues",
    )
    for steps in sized((4, 8, 12), quick=(2,)):
        study = stepsmith.load_study(
            {"problems": [problem], "steps": steps, "metric": "gradient_max"}
        )
        fit = stepsmith.tune(study, "ck*g")
        lengths = fit.constants
        worst = np.abs(
            np.prod(1 + np.outer(np.linspace(LOW, HIGH, 100_000), lengths), axis=1)
        ).max()
        spread = (HIGH + LOW) / (HIGH - LOW)
        chebyshev = 1 / math.cosh(steps * math.acosh(spread))
        row(
            steps,
            spread**-steps,
            chebyshev,
            worst,
            *(f"{each / chebyshev - 1:.2%}" for each in (worst, fit.score)),
        )


if __name__ == "__main__":
    launch(main)
