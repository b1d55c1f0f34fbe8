import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

import stepsmith
from helpers import BOWL, ROOT
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.algorithm.testbed import Testbed
from stepsmith._goals.rule.tuning.backends.numpy.stepper import iterates

HESSIAN = np.array([[2.0, 1], [1, 6]])


def path(study, text, count=6):
    rule, run = Rule.of(study, text), study.runs()[0]
    points = iterates(Testbed.of(study), rule, run.instance, run.start)
    with np.errstate(all="ignore"):
        return np.array([x for x, _ in itertools.islice(points, count)])


def test_the_reference_value_with_fixed_numbers(cases):
    assert stepsmith.tune(cases[2], "-0.11*g - 0.00161*x").score == pytest.approx(
        0.927407, abs=1e-6
    )


def test_heavy_ball_and_nesterov_are_the_textbook_methods(make_study):
    study = make_study(BOWL)
    x = last = y = np.array([1.0, 2.0])
    for ball in path(study, "-0.1*g + 0.5*dx"):
        np.testing.assert_allclose(ball, x)
        x, last = x - 0.1 * HESSIAN @ x + 0.5 * (x - last), x
    # With no history the first step is plain descent, as in Nesterov's method from this z.
    z = y - 0.1 * HESSIAN @ y
    for nesterov in path(study, "-0.1*g + 0.5*(dx - 0.1*dg)"):
        np.testing.assert_allclose(nesterov, y)
        descended = y - 0.1 * HESSIAN @ y
        y, z = descended + 0.5 * (descended - z), descended


def test_adam_is_torchs(make_study):
    import torch

    x = torch.tensor([1.0, 2.0], dtype=torch.float64)
    optimizer = torch.optim.Adam([x], lr=0.1)
    for point in path(make_study(BOWL), "-0.1*average(0.1, g)/(sqrt(average(0.001, g*g)) + 1e-8)"):
        np.testing.assert_allclose(point, x.numpy(), rtol=1e-10)
        x.grad = torch.tensor(HESSIAN) @ x
        optimizer.step()


def test_barzilai_borwein_starts_with_a_short_gradient_step(make_study):
    points = path(make_study(BOWL), "-g*dot(dx, dx)/dot(dx, dg)")
    g = points @ HESSIAN
    np.testing.assert_allclose(points[1] - points[0], -1e-3 * g[0] / np.linalg.norm(g[0]))
    s, y = points[2] - points[1], g[2] - g[1]
    np.testing.assert_allclose(points[3], points[2] - g[2] * (s @ s) / (s @ y))


@pytest.mark.parametrize(
    ("text", "order"), [("-f/df", 2), ("-f*dx/dg", 1.62), ("-f/(df - f*d2f/df/2)", 3)]
)
def test_root_finders_converge_at_their_order_and_then_stay(make_study, text, order):
    study = make_study({"equations": ["exp(x1) = 1"], "starts": [[1.5]]}, task="root", steps=60)
    errors = np.abs(path(study, text, 10)[:, 0])
    a, b, c = np.log(errors[errors > 1e-14][-3:])
    assert (c - b) / (b - a) == pytest.approx(order, rel=0.1)
    assert stepsmith.tune(study, text).score < 1e-14


def test_leaving_the_bounds_on_the_way_is_infeasible(make_study):
    problem = {"objective": "x1^2", "starts": [[1]]}
    assert stepsmith.tune(make_study(problem, steps=2), "-x + 5*(2 - k)").score == 0
    assert (
        stepsmith.tune(make_study(problem, steps=2, bounds={"x": [-4, 4]}), "-x + 5*(2 - k)").status
        == "none_found"
    )


def test_steps_to_tolerance(make_study):
    study = make_study(
        {"objective": "x1^2/2", "starts": [[1]]},
        metric="steps_to_tolerance",
        tolerance=1e-3,
        steps=20,
    )
    assert stepsmith.tune(study, "-0.5*g").score == 10
    assert stepsmith.tune(study, "0*g").score == pytest.approx(20 + 1 + 3)


def test_printed_rules_fold_their_numbers(make_study):
    study = make_study(BOWL)
    fit = stepsmith.tune(study, "-abs(c)*g + sqrt(0.09)*dx")
    assert fit.rule == f"(-{abs(fit.constants[0])!r})*g + 0.3*dx"
    assert stepsmith.tune(study, fit.rule).score == fit.score


FULL_DISK = """
import resource, signal, numpy as np
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
from stepsmith._goals.rule.tuning import cells
print(len(cells.outposts(np.array([[1.0], [1.0], [-1.0]]), np.zeros(3), 0.0)))
"""


def test_a_full_or_damaged_cache_costs_only_time(tmp_path):
    def run(largest_file):
        command = [sys.executable, "-B", "-c", FULL_DISK.format(largest_file)]
        own = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT / "scripts")}
        return subprocess.check_output(command, env=os.environ | own, text=True)

    assert run(4096) == "2\n"  # room for an index, but not for code
    indexes = list(tmp_path.rglob("*.nbi"))
    assert indexes
    assert not list(tmp_path.rglob("*.nbc"))
    for index in indexes:
        index.write_bytes(b"")
    assert run(10**9) == "2\n"
