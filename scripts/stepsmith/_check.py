"""`stepsmith check`: a study's size, cost and soundness, before any search."""

import statistics
import time

from stepsmith._goals.stages import space_of
from stepsmith._problems.sandbox import import_user_code, run_guarded
from stepsmith._problems.study import Study
from stepsmith._search.evaluator import Evaluator
from stepsmith._search.runner import design, screening, with_method
from stepsmith._search.space import Space, show_count
from stepsmith._workflow.checks import checked_study, doubts_here
from stepsmith._workflow.project import check_names
from stepsmith._workflow.resources import Estimate

_COUNTED_TREES = 30_000  # the distinct forms of a larger grammar would take too long to count
_TIMED_SECONDS = 3.0  # no further evaluation is begun after this
# More timings give a steadier estimate, and a slower check.
_TIMED_FORMS = 8
_TIMED_CALLS = 9
# A solver's own work between two calls: a fixed part, and a part for each unknown.
_OWN_SECONDS = 1e-4
_OWN_SECONDS_AN_UNKNOWN = 3e-7


def check_report(path: str) -> str:
    """Return what `stepsmith check` prints for the study at `path`, or raise its first fault."""
    check_names([path])
    study = checked_study(path)
    space = space_of(study)
    estimate = Estimate(space)
    doubts = doubts_here(space)
    size = f"{show_count(space.grammar.count())} trees"
    if space.grammar.count() <= _COUNTED_TREES:
        size += f", {len(space.everything):,} distinct forms"
        # No form is tuned twice, so the number of distinct forms caps the work.
        for method, count in estimate.evaluations.items():
            if method == "exhaustive" or count > len(space.everything):
                estimate.evaluations[method] = len(space.everything)
    cost = _cost(estimate)
    largest = max(run.instance.size for run in study.runs())
    facts = [
        ("problems", f"{len(study.families)}, with up to {largest:,} variable(s)"),
        ("runs", "{:,} to tune on, {:,} to select on, {:,} to test on".format(*space.run_counts)),
        ("space", size),
    ]
    for method, count in estimate.evaluations.items():
        facts.append(("search", f"{method}, {count:,} evaluations a seed"))
    facts.append(("cost", cost))
    facts += [("budget", line) for line in space.forecast()]
    facts += [("warning", doubt) for doubt in doubts]
    first = f"{path} is valid" + (", but its verdict would mean nothing." if doubts else ".")
    return "\n".join([first, *(f"{name + ':':10}{fact}" for name, fact in facts)])


def _cost(estimate: Estimate) -> str:
    """Return the time of the whole run in words, timing a little of the work where it can."""
    study, space = estimate.study, estimate.space
    is_fast = study.settings.tuner.method == "fast"
    can_be_timed = is_fast and not study.settings.environment
    left_out = ""
    if study.counts_calls:
        left_out = f", plus the time of up to {space.usual_calls:,} calls"
    elif can_be_timed and space.usual_calls:
        estimate.calling_seconds = space.usual_calls * run_guarded(_seconds_a_call, study)
    elif can_be_timed:
        estimate.seconds_per_evaluation = _seconds_an_evaluation(space)
    elif study.has_user_code:
        left_out = ", plus the time in your Python code"
    about = "roughly" if is_fast else "at most"
    seconds = max(1, round(estimate.run_seconds))
    return f"{about} {seconds:,} s on one core, for the whole run{left_out}"


def _seconds_a_call(study: Study) -> float:
    """Return the median seconds of one call of the problem, with a solver's own work added."""
    import_user_code(study)
    run = study.runs()[0]
    seconds: list[float] = []
    while len(seconds) < _TIMED_CALLS and sum(seconds) < _TIMED_SECONDS:
        began = time.perf_counter()
        run.instance.signals(run.start, study.settings.task.basic_signals)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds) + _OWN_SECONDS + _OWN_SECONDS_AN_UNKNOWN * len(run.start)


def _seconds_an_evaluation(space: Space) -> float:
    """Return the mean seconds of tuning, over a few forms spread through the initial design."""
    space = with_method(space, space.settings.search.methods[0])
    evaluator = Evaluator(screening(space))
    seconds: list[float] = []
    proposals = design(space, space.settings.search.seeds[0])
    deadline = time.monotonic() + _TIMED_SECONDS
    stride = max(1, len(proposals) // _TIMED_FORMS)
    for proposal in proposals[::-stride]:
        if time.monotonic() < deadline:
            seconds.append(evaluator.evaluate([proposal])[0].fit.seconds)
    return sum(seconds) / len(seconds)
