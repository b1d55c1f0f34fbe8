"""Worst cases of linear rules: the search against Drori's limit, and the bounds against PEPit's.

python -m benchmarks worst_cases [--only limit steps pepit]

PEPit (Goujaud and others) states each method in its own terms, and solves its own SDP through
CVXPY.
"""

import time

import stepsmith
from harness import QUICK, header, launch, options, row
from stepsmith._goals.rule.algorithm.standard import first_order_limit

# The least worst cases of gradient descent with a length for each step, from Das Gupta, Van Parys
# and Ryu (2024).
PUBLISHED = {1: 0.125, 2: 0.065946, 3: 0.042893, 4: 0.031170, 5: 0.024071}
# By name: the factors on g, dx and dg at each step, mu, whether there is a proximal map, the
# metric.
METHODS = {
    "gradient descent": ([(-1, 0, 0)] * 5, 0, False, "objective"),
    "long steps": ([(-1.5, 0, 0), (-2.2, 0, 0), (-1.5, 0, 0)], 0, False, "objective"),
    "descent, strongly convex": ([(-1.8, 0, 0)] * 4, 0.1, False, "objective"),
    "descent, by its gradient": ([(-1.2, 0, 0)] * 4, 0, False, "gradient_l2"),
    "heavy ball": ([(-0.8, 0.4, 0)] * 5, 0, False, "objective"),
    "heavy ball, strongly convex": ([(-1.2, 0.3, 0)] * 5, 0.2, False, "gradient_l2"),
    "Nesterov": ([(-1, k / (k + 3), -k / (k + 3)) for k in range(6)], 0, False, "objective"),
    "proximal gradient": ([(-1, 0, 0)] * 4, 0, True, "objective"),
    "proximal heavy ball": ([(-0.7, 0.3, 0)] * 4, 0.05, True, "objective"),
    "proximal Nesterov": ([(-1, 0.4, -0.4)] * 4, 0, True, "gradient_l2"),
}


def study_of(steps: int, mu: float = 0, has_prox: bool = False, metric: str = "objective"):
    problem = {"functions": {"L": 1, "mu": mu}, "l1": 1 if has_prox else None}
    tuner = {"samples": 20} if QUICK else {}
    return stepsmith.load_study(
        {"problems": [problem], "steps": steps, "metric": metric, "tuner": tuner}
    )


def against_the_limit(counts: list[int]) -> None:
    header("steps", "form", "worst case", "Drori's limit", "above it", "CPU s")
    for steps in counts:
        began = time.process_time()
        best, limit = stepsmith.search(study_of(steps)).best, first_order_limit(steps, 1)
        above = f"{best.score / limit - 1:.3%}"
        row(
            steps,
            f"`{best.form}`",
            f"{best.score:.6f}",
            f"{limit:.6f}",
            above,
            time.process_time() - began,
        )


def against_published_steps(counts: list[int]) -> None:
    header("steps", "`ck*g`", "published")
    for steps in sorted(set(counts) & set(PUBLISHED)):
        row(
            steps, f"{stepsmith.tune(study_of(steps), 'ck*g').score:.6f}", f"{PUBLISHED[steps]:.6f}"
        )


def in_pepit(factors: list[tuple], mu: float, has_prox: bool, metric: str) -> float:
    from PEPit import PEP
    from PEPit.functions import ConvexFunction, SmoothStronglyConvexFunction
    from PEPit.primitive_steps import proximal_step

    problem = PEP()
    whole = smooth = problem.declare_function(SmoothStronglyConvexFunction, L=1, mu=mu)
    if has_prox:
        other = problem.declare_function(ConvexFunction)
        whole = smooth + other
    solution = whole.stationary_point()
    x = last = problem.set_initial_point()
    problem.set_initial_condition((x - solution) ** 2 <= 1)
    for on_g, on_dx, on_dg in factors:
        g = smooth.gradient(x)
        x, last = x + on_g * g + on_dx * (x - last) + on_dg * (g - smooth.gradient(last)), x
        if has_prox:
            x, subgradient, _ = proximal_step(x, other, -on_g)
    if metric == "objective":
        problem.set_performance_metric(whole(x) - whole(solution))
        return problem.solve(verbose=0, solver="CLARABEL")
    last_gradient = smooth.gradient(x) + subgradient if has_prox else smooth.gradient(x)
    problem.set_performance_metric(last_gradient**2)
    return problem.solve(verbose=0, solver="CLARABEL") ** 0.5


def against_pepit() -> None:
    header("method", "proved here", "PEPit", "relative difference")
    for name, (factors, *settings) in METHODS.items():
        columns = zip(zip(*factors, strict=True), ("g", "dx", "dg"), strict=True)
        rule = " + ".join(f"by_step{values}*{operand}" for values, operand in columns)
        own = stepsmith.tune(study_of(len(factors), *settings), rule).score
        theirs = in_pepit(factors, *settings)
        row(name, f"{own:.7f}", f"{theirs:.7f}", f"{own / theirs - 1:.1e}")


def main(only: list[str], steps: list[int]) -> None:
    counts = [1] if QUICK else steps
    if "limit" in only:
        against_the_limit(counts)
    if "steps" in only:
        against_published_steps(counts)
    if "pepit" in only:
        against_pepit()


if __name__ == "__main__":
    parts = ["limit", "steps", "pepit"]
    parser = options()
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--steps", nargs="+", type=int, default=list(range(1, 11)))
    launch(main, parser)
