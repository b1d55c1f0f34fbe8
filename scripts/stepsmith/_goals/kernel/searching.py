"""The space of kernels that a search explores.

A form names a kind of start and the steps that follow it: see `algorithm.forms`. Its score is the
cost, in additions, of the cheapest code of that form that meets the error on a sample of true
roots.
"""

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
from stepsmith._goals.kernel.export.targets.one_line import in_one_line
from stepsmith._program.precision import FLOAT64
from stepsmith._search.fit import Fit
from stepsmith._search.space import Space

if TYPE_CHECKING:
    from stepsmith._goals.kernel.algorithm.problem import Problem
    from stepsmith._goals.kernel.algorithm.roots.sample import Sample
    from stepsmith._goals.kernel.algorithm.roots.truth import Truth
    from stepsmith._goals.kernel.tuning.tuner import Kernel, Tuner

_MOST_STEPS = 3  # in a proposed form; the tuner adds more where those will not do
_MOST_OPERANDS = 3
_GUESSES = 14  # how many of the templates a study starts from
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
    """The forms of kernels for one study.

    The modules that solve and tune are imported on first use, since jobs that only propose forms do
    not need them.
    """

    @cached_property
    def _solved(self) -> tuple[Truth, Sample]:
        """The finder of true roots and its sample, which are computed together."""
        from stepsmith._goals.kernel.algorithm.reading import problem_of
        from stepsmith._goals.kernel.algorithm.roots.truth import solved

        with self.naming_the_key():
            return solved(problem_of(self.study))

    @property
    def truth(self) -> Truth:
        """The finder of the study's true roots."""
        return self._solved[0]

    @property
    def sample_of_roots(self) -> Sample:
        """The points at which kernels are checked, with their true roots."""
        return self._solved[1]

    @property
    def problem(self) -> Problem:
        """The study's problem, with the ends of its ranges as they were finally rounded."""
        return self.truth.problem

    @contextmanager
    def naming_the_key(self) -> Iterator[None]:
        """Turn an UnfitError into an error that names the study's file and the setting."""
        from stepsmith._goals.kernel.algorithm.roots.checks import UnfitError

        try:
            yield
        except UnfitError as error:
            is_of_goal = error.key in ("error", "max_error", "outputs", "precision")
            section = ["goal"] if is_of_goal else ["problems", 0]
            raise self.study.source.error([*section, error.key], error) from None

    @cached_property
    def tuner(self) -> Tuner:
        """The tuner, which shares its work between all forms."""
        from stepsmith._goals.kernel.tuning.tuner import Tuner

        return Tuner(self.truth, self.sample_of_roots)

    def fit_of(self, form: str, built: Kernel) -> Fit:
        """Return a tuned kernel as the journal stores it."""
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
        """Return the program whose listing a stored record has under `code`."""
        return self.problem.program(()).with_listing(record["code"])

    def tune(self, form: str, threads: int = 1, warm_starts: Sequence[str] = ()) -> Fit:
        """Return the cheapest code of a form, or a fit with no rule if none meets the error."""
        tuner, began = self.tuner, time.perf_counter()
        built = tuner.tune(Form.of(self.parse(form)))
        fit = self.fit_of(form, built) if built else Fit(form=form)
        return replace(fit, seconds=time.perf_counter() - began)

    def rescore(self, fit: Fit) -> float:
        """Return a stored kernel's cost, or infinity if it misses the error on the sample."""
        program, sample = self.program_of(fit.details), self.sample_of_roots
        meets = sample.worst(program(sample.points)).max() <= self.problem.max_error
        return float(program.cost) if meets else math.inf

    @property
    def seconds_per_evaluation(self) -> float:
        """A rough time for tuning one form, from the numbers of parameters and equations."""
        (problem,) = self.settings.problems
        return 0.5 * min(len(problem.parameters), 6) * len(problem.equations or ())

    @property
    def tunes_side_by_side(self) -> bool:
        """False, since tuning makes many small NumPy calls, which hold the interpreter's lock."""
        return False

    def simplified(self, tree: Expr) -> Expr:
        """Return the one tree that stands for all trees of the same form."""
        form = Form.of(tree)
        if len(self.settings.problems[0].equations or ()) > 1:
            # A system has only two formulations: as written, and with unknowns eliminated.
            form = replace(form, rank=min(form.rank, 1))
        return form.tree

    def admits(self, form: Expr) -> bool:
        """Return whether a form has few enough steps and operands, and a table few enough axes."""
        parts = Form.of(form)
        parameters = self.settings.problems[0].parameters.values()
        ranged = sum(getattr(each, "is_random", False) for each in parameters)
        if parts.fit in TABLES and ranged > MOST_TABLE_AXES:
            return False
        return len(parts.steps) <= _MOST_STEPS and len(parts.operands) <= _MOST_OPERANDS

    def features(self, form: str) -> np.ndarray:
        """Return a form's coordinates for the Gaussian process.

        Each choice has an indicator, whose height says how much that choice tends to matter.
        """
        parts = Form.of(self.parse(form))
        log_order = sum(math.log2(ORDERS[name]) for name in parts.steps)
        return np.array(
            [
                *(1.0 if parts.rank == rank else 0.0 for rank in range(len(RANKS))),
                *(0.7 if parts.fit == fit else 0.0 for fit in ("", *FITS)),
                *(0.6 if name in parts.operands else 0.0 for name in OPERANDS),
                *(0.3 * parts.steps.count(name) for name in ORDERS),
                log_order,
                len(parts.steps),
                parts.cuts,
                0.5 if parts.folds else 0.0,
            ],
            float,
        )

    def estimate(self, form: str) -> float:
        """Return a rule-of-thumb penalty that orders forms by their likely cost, without tuning.

        For most equations, a start in pieces, many steps and a low-ranked formulation cost more.
        A fold does no harm.
        """
        parts = Form.of(self.parse(form))
        log_order = math.log2(math.prod(ORDERS[name] for name in parts.steps))
        fold_bonus = 1 if parts.folds else 0
        if parts.fit in TABLES:
            # A table pays on its own with one parameter, and under a step with two or three.
            from_best_order = abs(log_order - 1.7)
            by_parameters = (0.7 * log_order - 2, from_best_order, 1 + from_best_order, 9)
            extras = parts.rank + len(parts.steps) // 2
            if parts.fit == "power_table":
                extras += 1
            return self.problem.domain.by_size(by_parameters) + extras - fold_bonus
        penalty = 2 * parts.cuts + parts.rank
        if not set(parts.operands) & {"best", "cheap", "plain", "scaled"}:
            penalty += 2  # each of the other operands is a single feature
        return penalty + max(log_order - 2, 0) - fold_bonus

    def classical(self) -> list[str]:
        """Return the first templates that suit the study, as the search's first guesses."""
        return [text for text in _TEMPLATES if self.admits(self.parse(text))][:_GUESSES]

    def withdrawn(self, evidence: Mapping[str, Any]) -> list[str]:
        """Return the reasons why a proof in an earlier run's evidence does not stand.

        Version 1 of the prover saw constants folded in doubles, and took every root for continuous.
        """
        kernel, problem = evidence.get("kernel") or {}, self.problem
        if not kernel.get("proved_error") or kernel["proof"]["prover_version"] > 1:
            return []
        if not problem.has_rounded_constants:
            if any(node.op == "sign" for node in walk(problem.equations)):
                return ["its root may jump, though its proof called it continuous"]
            return []
        return [
            "its proof was of the equation with its constants worked out in doubles, which can move"
            " the root"
        ]

    def check(self) -> None:
        """Raise StudyError if no kernel can serve the study. Finding its roots shows that."""
        super().check()
        if self.problem.precision != FLOAT64:
            from stepsmith._goals.kernel.tuning.reach import check_conditions, check_reach

            with self.naming_the_key():
                check_conditions(self.problem.domain, self.sample_of_roots)
                check_reach(self.problem, self.sample_of_roots)


SPACE = KernelSpace
