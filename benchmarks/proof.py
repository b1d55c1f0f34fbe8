"""Race exhaustive search, and the proof over the whole grammar, against SCIP.

It takes 3 minutes on one thread.
"""

import time

from common import shrunk, study
from harness import header, launch, row, sized
from stepsmith._goals.rule.algorithm import canonical
from stepsmith._goals.rule.algorithm.rules import Rule
from stepsmith._goals.rule.judging import proof
from stepsmith._goals.rule.tuning.minlp.solving import solve_minlp
from stepsmith._goals.rule.tuning.tuners import tune_rule
from stepsmith._goals.stages import space_of
from stepsmith._problems.study import Study
from stepsmith._search.records import Evaluation
from stepsmith._search.runner import best_score, run_search


def from_scratch(case: Study) -> tuple[float, list[Evaluation]]:
    """Time a search in CPU seconds, with the trees enumerated and merged again."""
    for member in vars(canonical).values():
        if hasattr(member, "cache_clear"):
            member.cache_clear()
    began = time.process_time()
    history = run_search(space_of(case), 0, None)
    return time.process_time() - began, history


def main() -> None:
    header(
        "case",
        "best form",
        "score",
        "`fast`, s",
        "forms closed",
        "largest excess of `fast`",
        "proof, s",
        "proved",
        "MINLP at 60 s: score",
        "bound",
    )
    for name in sized(("paper_case_1", "paper_case_2"), quick=("paper_case_1",)):
        fast = study(name, search={"method": "exhaustive"}, minlp={"time_limit": 60})
        fast = shrunk(fast, steps=2, grammar={"depth": 1}, minlp={"time_limit": 1})
        certified = fast.changed(tuner={"method": "certified"})
        tune_rule(certified, Rule.of(certified, "c*g"))
        seconds, history = from_scratch(fast)
        proof_seconds, proved = from_scratch(certified)
        exact = [tune_rule(certified, Rule.of(certified, entry.fit.form)) for entry in history]
        closed = [fit.status in ("optimal", "infeasible") for fit in exact]
        excess = max(
            e.fit.score - fit.score
            for e, fit in zip(history, exact, strict=True)
            if fit.status == "optimal"
        )
        best, minlp = min(history, key=lambda entry: entry.fit.score).fit, solve_minlp(fast, "scip")
        row(
            name[-1],
            f"`{best.form}`",
            f"{best_score(history):.6f}",
            f"{seconds:.2f}",
            f"{sum(closed)} of {len(closed)}",
            f"{excess:.0e}",
            f"{proof_seconds:.1f}",
            proof(certified, proved)["proved"],
            minlp["score"],
            minlp["lower_bound"],
        )


if __name__ == "__main__":
    launch(main)
