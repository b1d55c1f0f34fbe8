"""The forms of kernels, and their scores: the cost of the code that meets the error."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stepsmith._expressions.nodes import Expr, walk
from stepsmith._goals.kernel.algorithm.forms import (
    FITS,
    MOST_TABLE_AXES,
    OPERANDS,
    ORDERS,
    RANKS,
    TABLES,
    Form,
)
from stepsmith._goals.kernel.algorithm.program import Program
from stepsmith._goals.kernel.algorithm.tape import Tape, bundled
from stepsmith._goals.kernel.export.targets.c_function import in_one_line
from stepsmith._program.precision import FLOAT64
from stepsmith._search.fit import Fit
from stepsmith._search.space import Space

if TYPE_CHECKING:
    from stepsmith._goals.kernel.algorithm.problem import Problem
    from stepsmith._goals.kernel.algorithm.roots.sample import Sample
    from stepsmith._goals.kernel.algorithm.roots.truth import Truth
    from stepsmith._goals.kernel.tuning.tuner import Kernel, Tuner

_MOST_STEPS, _MOST_OPERANDS = 3, 3
_GUESSES = 14  # the first so many of the templates that suit a study
_TEMPLATES = (
    "halley(ratio(scaled, scaled))",
    "halley(start)",
    "ratio(best, best)",
    "fold(table(plain, plain))",
    "fold(power_table(plain, plain))",
    "fold(newton(table(plain, plain)))",
    "fold(order4(table(plain, plain)))",
    "newton(ratio(best, best))",
    "fold(newton(poly(best, best)))",
    "fold(halley(poly(best, best)))",
    "halley(ratio(cheap, cheap))",
    "order4(poly(cheap, spare))",
    "order4(ratio(plain, plain))",
    "second(halley(poly(best, best)))",
    "newton(halley(poly(cheap, cheap)))",
    "order4(poly(scaled, start))",
    "order5(poly(lead, lead))",
    "third(halley(poly(best, best)))",
)


class KernelSpace(Space):
    @cached_property
    def _solved(self) -> tuple[Truth, Sample]:
        from stepsmith._goals.kernel.algorithm.reading import problem_of
        from stepsmith._goals.kernel.algorithm.roots.truth import solved

        with self.naming_the_key():
            return solved(problem_of(self.study))

    @property
    def truth(self) -> Truth:
        return self._solved[0]

    @property
    def sample_of_roots(self) -> Sample:
        return self._solved[1]

    @property
    def problem(self) -> Problem:
        return self.truth.problem

    @contextmanager
    def naming_the_key(self) -> Iterator[None]:
        from stepsmith._goals.kernel.algorithm.roots.truth import UnfitError

        try:
            yield
        except UnfitError as error:
            is_of_goal = error.key in ("error", "max_error", "outputs", "precision")
            section = ["goal"] if is_of_goal else ["problems", 0]
            raise self.study.source.error([*section, error.key], error) from None

    @cached_property
    def tuner(self) -> Tuner:
        from stepsmith._goals.kernel.tuning.tuner import Tuner

        return Tuner(self.truth, self.sample_of_roots)

    def fit_of(self, form: str, built: Kernel) -> Fit:
        program = built.program
        return Fit(
            form=form,
            rule=in_one_line(program),
            constants=tuple(Tape(bundled(program.values)).constants.tolist()),
            score=float(program.cost),
            status="feasible",
            method="minimax",
            details={"code": program.listing, "error": built.error, "how": built.how},
        )

    def program_of(self, record: Mapping[str, Any]) -> Program:
        return self.problem.program(()).with_listing(record["code"])

    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        tuner, began = self.tuner, time.perf_counter()
        built = tuner.tune(Form.of(self.parse(form)))
        fit = self.fit_of(form, built) if built else Fit(form=form)
        return replace(fit, seconds=time.perf_counter() - began)

    def rescore(self, fit: Fit) -> float:
        program, sample = self.program_of(fit.details), self.sample_of_roots
        meets = sample.worst(program(sample.points)).max() <= self.problem.max_error
        return float(program.cost) if meets else math.inf

    @property
    def seconds_per_evaluation(self) -> float:
        (problem,) = self.settings.problems
        return 0.5 * min(len(problem.parameters), 6) * len(problem.equations or ())

    @property
    def tunes_side_by_side(self) -> bool:
        """The work is many small NumPy calls, which hold the interpreter."""
        return False

    def simplified(self, tree: Expr) -> Expr:
        """A system has two formulations: as written, and with unknowns eliminated."""
        form, is_system = Form.of(tree), len(self.settings.problems[0].equations or ()) > 1
        return (replace(form, rank=min(form.rank, 1)) if is_system else form).tree

    def admits(self, form: Expr) -> bool:
        read, given = Form.of(form), self.settings.problems[0].parameters.values()
        if read.fit in TABLES and sum(getattr(p, "is_random", 0) for p in given) > MOST_TABLE_AXES:
            return False
        return len(read.steps) <= _MOST_STEPS and len(read.operands) <= _MOST_OPERANDS

    def features(self, form: str) -> np.ndarray:
        read = Form.of(self.parse(form))
        order = sum(math.log2(ORDERS[name]) for name in read.steps)
        return np.array(
            [
                *(read.rank == rank for rank in range(len(RANKS))),
                *(0.7 * (read.fit == fit) for fit in ("", *FITS)),
                *(0.6 * (name in read.operands) for name in OPERANDS),
                *(0.3 * read.steps.count(name) for name in ORDERS),
                order,
                len(read.steps),
                read.cuts,
                0.5 * read.folds,
            ],
            float,
        )

    def estimate(self, form: str) -> float:
        """For most equations, pieces, long chains and low-ranked formulations cost more. Tables
        pay on their own with one parameter, and under a step with two. A fold does no harm."""
        read, size = Form.of(self.parse(form)), len(self.problem.domain)
        order = math.log2(math.prod(ORDERS[name] for name in read.steps))
        if read.fit in TABLES:
            fitness = (0.7 * order - 2, abs(order - 1.7), 1 + abs(order - 1.7), 9)[min(size, 4) - 1]
            extras = read.rank + (read.fit != TABLES[0]) + len(read.steps) // 2
            return fitness + extras - read.folds
        is_thin = not set(read.operands) & {"best", "cheap", "plain", "scaled"}
        return 2 * read.cuts + read.rank + 2 * is_thin + max(order - 2, 0) - read.folds

    def classical(self) -> list[str]:
        return [text for text in _TEMPLATES if self.admits(self.parse(text))][:_GUESSES]

    def withdrawn(self, evidence: Mapping[str, Any]) -> list[str]:
        """The first prover saw constants folded in doubles, and took every root for continuous."""
        kernel, problem = evidence.get("kernel") or {}, self.problem
        if not kernel.get("proved_error") or kernel["proof"]["prover_version"] > 1:
            return []
        if not problem.has_rounded_constants:
            jumps = any(node.op == "sign" for node in walk(problem.equations))
            return ["its root may jump, though its proof called it continuous"] * jumps
        return [
            "its proof was of the equation with its constants worked out in doubles, which can move"
            " the root"
        ]

    def check(self) -> None:
        """Finding the roots shows most of what can be wrong with a box."""
        super().check()
        if self.problem.precision != FLOAT64:
            from stepsmith._goals.kernel.tuning.reach import check_conditions, check_reach

            with self.naming_the_key():
                check_conditions(self.problem.domain, self.sample_of_roots)
                check_reach(self.problem, self.sample_of_roots)


SPACE = KernelSpace
