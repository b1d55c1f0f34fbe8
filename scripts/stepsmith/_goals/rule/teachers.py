"""Which rules of a search a new form is tuned from."""

from dataclasses import replace

from stepsmith._backends.cost import is_starved
from stepsmith._expressions.nodes import walk
from stepsmith._problems.study import Study
from stepsmith._search.records import History, Proposal

_LEADERS = 8


def with_teachers(study: Study, proposals: list[Proposal], history: History) -> list[Proposal]:
    """Where the tuner cannot look everywhere, the best rule so far and the leader most alike."""
    settings = study.settings
    applies = settings.tuner.method == "fast" and settings.search.method != "latent_bo"
    if not (applies and is_starved(study) and any(entry.fit.rule for entry in history)):
        return proposals
    feasible = [entry.fit for entry in history if entry.fit.rule]
    leaders = sorted(feasible, key=lambda fit: fit.score)[:_LEADERS]
    parts = {str(fit.rule): set(walk([study.rule(fit.form).expr])) for fit in leaders}

    def teachers(form: str) -> tuple[str, ...]:
        own = set(walk([study.rule(form).expr]))
        alike = max(parts, key=lambda rule: len(parts[rule] & own) / len(parts[rule] | own))
        return tuple(dict.fromkeys([next(iter(parts)), alike]))

    return [replace(proposal, teachers=teachers(proposal.form)) for proposal in proposals]
