"""Choosing a fitter, and its evidence on curves that the search never saw."""

import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from stepsmith._goals.fitter.algorithm.fitter import Fitter
from stepsmith._goals.fitter.algorithm.forms import PLAIN, PLAIN_CONSTANTS, Constants, Form
from stepsmith._goals.fitter.evidence.racing import Race
from stepsmith._goals.fitter.searching import FitterSpace
from stepsmith._goals.fitter.tuning import sample
from stepsmith._judging.judge import Judge, Record
from stepsmith._search.fit import Fit, to_record

_FINALISTS = 5  # forms that are scored again on curves that they were not tuned on
_LEAST_GAIN = 1.1  # over Levenberg-Marquardt from the study's start, in the same lanes
_OTHER_SHARE = 0.3  # of the number of tuning curves
_BRIGHTNESS = 100.0  # the most by which curves are made brighter or fainter
_DEPENDENT = 1e-9  # the least singular value of a Jacobian whose columns have length 1


class FitterJudge(Judge):
    """Chooses the fitter to export, and races it against the opponents."""

    space: FitterSpace

    def tune_opponents(self) -> Record:
        """Return nothing, since the opponents have no settings and are timed beside the export."""
        return {}

    def doubts(self) -> list[str]:
        """Return a sentence if no curve can determine some unknowns, as in a*b*t."""
        model, rng = self.space.model, np.random.RandomState(0)
        start = model.starts[:1].T
        moves = rng.normal(0, 0.1, (model.size, 8)) * (np.abs(start) + 1e-3)
        # A tenth of a time stamp would take a peak far from every point.
        x = start + np.hstack([moves * 1e-10, moves * 1e-5, moves])
        if model.curves.examples is None:
            x = np.hstack([x, sample.drawn(model, 40, rng).x])
        # The unknowns are dependent if the Jacobian is singular at every one of these points.
        slopes = np.nan_to_num(model.evaluated(model.objective.slopes, x).T, posinf=0, neginf=0)
        slopes /= np.abs(slopes).max(axis=1, keepdims=True) + 1e-300
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        if sizes[:, -1].max() > _DEPENDENT:
            return []
        tied = np.array(model.curves.unknowns)[np.abs(directions[-1, -1]) > 1e-3]
        return [
            f"No curve can determine {' and '.join(tied)}: some change to them leaves the model"
            " as it is at every point. Fix one as a number, or join them."
        ]

    def _fitter(self, fit: Fit) -> Fitter:
        """Return the fitter of a tuned form."""
        return self.space.tuner.fitter(Form.read(fit.form), Constants(*fit.constants))  # type: ignore[arg-type]

    @cached_property
    def _finalists(self) -> list[tuple[Fit, float]]:
        """The best forms, each with its cost on the selection curves. The last is the plain one."""
        space, curves = self.space, self.space.trainer.held_out("select")
        tuned = [entry.fit for entry in self.history if entry.fit.rule]
        ranked = sorted(tuned, key=lambda fit: (fit.score, fit.form))
        fits = list({fit.form: fit for fit in ranked}.values())[:_FINALISTS]
        fits.append(space.fit_of(PLAIN, PLAIN_CONSTANTS, time.perf_counter()))
        rounds = np.resize(space.tuner.restart_rounds, len(curves))
        costs = [space.tuner.measured(self._fitter(fit), curves, rounds).cost for fit in fits]
        # A few examples say less than the many curves that were tuned on.
        weight = min(1.0, len(curves) / space.tuner.count)
        return [
            (fit, weight * cost + (1 - weight) * fit.score)
            for fit, cost in zip(fits, costs, strict=True)
        ]

    @cached_property
    def best(self) -> Fit:
        """The cheapest finalist, or plain Levenberg-Marquardt if that is nearly as cheap."""
        plain, plain_cost = self._finalists[-1]
        fit, cost = min(self._finalists, key=lambda each: each[1])
        return fit if cost * _LEAST_GAIN < plain_cost else plain

    @np.errstate(all="ignore")
    def weigh(self) -> Record:
        """Return the export's code, and its races: held out, outside the ranges, and brighter."""
        began, space, model = time.process_time(), self.space, self.space.model
        fitter = self._fitter(self.best)
        code = fitter.printed()
        inside = space.trainer.held_out("test")
        # The 4 names a stream of random numbers that no other purpose uses.
        race, rng = Race(model, fitter, code, inside), space.trainer.rng(4)
        count = round(_OTHER_SHARE * space.trainer.count)
        known = space.tuner.parts.curves.take(slice(count))
        others = {"outside": sample.outside(model, known, rng)}
        # A rescaled curve is still of the model only if that scales with its linear unknowns.
        if model.plan.is_scaled:
            some = inside.take(slice(count))
            factors = _BRIGHTNESS ** rng.uniform(-1, 1, len(some))
            others["brightness"] = replace(some, y=some.y * factors)
        record = {
            "best": to_record(self.best),
            "code": code,
            "is_plain": self.best is self._finalists[-1][0],
            "course": [stage.note for stage in fitter.course],
            "linear": [model.curves.unknowns[i] for i in model.linear],
            "is_scaled": model.plan.is_scaled,
            "source": "typical" if model.curves.examples is None else "examples",
            "inside": race.on(inside) | {"call": race.against_the_call(inside)},
            **{name: race.on(each) if len(each) else None for name, each in others.items()},
            "shown": race.shown(inside),
            "example": sample.as_rows(model, inside.y)[0],
            "example_inputs": {
                name: rows[0] for name, rows in sample.input_rows(model, inside).items()
            },
            "spread": race.spread(inside),
            "signal_share": space.training.signal_share,
            "finalists": [
                {"size": Form.read(fit.form).tree.size, "form": fit.form, "rule": fit.rule}
                | {"score": fit.score, "select_score": cost, "handed_over": fit.details["handed"]}
                for fit, cost in self._finalists
            ],
        }
        searching = sum(entry.fit.seconds for entry in self.history)
        judging = time.process_time() - began
        return record | {"study_seconds": space.training.seconds + searching + judging}


JUDGE = FitterJudge
