"""The forms of kernels, and their scores: the cost of the code that meets the error."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from stepsmith._expressions.nodes import Expr
from stepsmith._goals.kernel.forms import FITS, OPERANDS, ORDERS, VIEWS, Form
from stepsmith._goals.kernel.program.operations import cost
from stepsmith._goals.kernel.program.source import in_one_line
from stepsmith._goals.kernel.program.tape import Tape, from_listing, to_listing
from stepsmith._goals.kernel.reading import problem_of
from stepsmith._search.space import Space
from stepsmith._tuning.fit import Fit

if TYPE_CHECKING:
    from stepsmith._goals.kernel.fitting.tuner import Built, Tuner
    from stepsmith._goals.kernel.problem import Problem
    from stepsmith._goals.kernel.truth import Sample, Truth

_MOST_STEPS, _MOST_OPERANDS = 3, 3
_TEMPLATES = (
    "halley(ratio(scaled, scaled))",
    "halley(start)",
    "ratio(best, best)",
    "ratio(plain, plain)",
    "newton(ratio(best, best))",
    "halley(poly(best, best))",
    "halley(ratio(cheap, cheap))",
    "order4(poly(cheap, spare))",
    "order4(ratio(plain, plain))",
    "order5(poly(lead, lead))",
    "newton(halley(poly(cheap, cheap)))",
    "halley(power(turned, turned))",
    "second(halley(poly(best, best)))",
    "third(halley(poly(best, best)))",
)


class KernelSpace(Space):
    @cached_property
    def problem(self) -> Problem:
        return problem_of(self.study)

    @cached_property
    def truth(self) -> Truth:
        from stepsmith._goals.kernel.truth import Truth

        return Truth(self.problem)

    @contextmanager
    def naming_the_key(self) -> Iterator[None]:
        from stepsmith._goals.kernel.truth import UnfitError

        try:
            yield
        except UnfitError as error:
            section = ["goal"] if error.key in ("error", "max_error") else ["problems", 0]
            raise self.study.source.error([*section, error.key], error) from None

    @cached_property
    def sample_of_roots(self) -> Sample:
        with self.naming_the_key():
            return self.truth.sample()

    @cached_property
    def tuner(self) -> Tuner:
        from stepsmith._goals.kernel.fitting.tuner import Tuner

        return Tuner(self.problem, self.sample_of_roots)

    def fit_of(self, form: str, built: Built) -> Fit:
        kernel = built.kernel
        return Fit(
            form=form,
            rule=in_one_line(kernel, [axis.name for axis in self.problem.axes]),
            constants=tuple(Tape(kernel).constants.tolist()),
            score=float(cost(kernel)),
            status="feasible",
            method="minimax",
            details={"code": to_listing(kernel), "error": built.error, "how": built.how},
        )

    def tune(self, form: str, threads: int = 1, teachers: Sequence[str] = ()) -> Fit:
        tuner, began = self.tuner, time.perf_counter()
        built = tuner.tune(Form.of(self.parse(form)))
        fit = self.fit_of(form, built) if built else Fit(form=form)
        return replace(fit, seconds=time.perf_counter() - began)

    def rescore(self, fit: Fit) -> float:
        kernel = from_listing(fit.details["code"])
        meets = self.sample_of_roots.errors(kernel).max() <= self.problem.max_error
        return float(cost(kernel)) if meets else math.inf

    @property
    def seconds_per_evaluation(self) -> float:
        return 0.5 * len(self.problem.axes)

    @property
    def tunes_side_by_side(self) -> bool:
        """The work is many small NumPy calls, which hold the interpreter."""
        return False

    def simplified(self, tree: Expr) -> Expr:
        return Form.of(tree).tree

    def admits(self, form: Expr) -> bool:
        read = Form.of(form)
        return len(read.steps) <= _MOST_STEPS and len(read.operands) <= _MOST_OPERANDS

    def features(self, form: str) -> np.ndarray:
        read = Form.of(self.parse(form))
        order = sum(math.log2(ORDERS[name]) for name in read.steps)
        return np.array(
            [
                *(read.view == view for view in range(len(VIEWS))),
                *(0.7 * (read.fit == fit) for fit in ("", *FITS)),
                *(0.6 * (name in read.operands) for name in OPERANDS),
                *(0.3 * read.steps.count(name) for name in ORDERS),
                order,
                len(read.steps),
                read.cuts,
            ],
            float,
        )

    def estimate(self, form: str) -> float:
        """What tends to hold for any equation: pieces, long chains and late views cost more."""
        read = Form.of(self.parse(form))
        order = math.prod(ORDERS[name] for name in read.steps)
        is_thin = not set(read.operands) & {"best", "cheap", "plain", "scaled", "turned"}
        return 2 * read.cuts + read.view + 2 * is_thin + max(math.log2(order) - 2, 0)

    def classical(self) -> list[str]:
        return list(_TEMPLATES)

    def check(self) -> None:
        """Finding the roots shows most of what can be wrong with a box."""
        super().check()
        _ = self.sample_of_roots


SPACE = KernelSpace
