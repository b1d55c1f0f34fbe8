"""The records of a search: what it proposes, what it is told, and its history as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from stepsmith._search.fit import Fit, from_record, to_record

INVALID = "invalid"  # the status of a decoded tree that breaks the grammar
_WARM_STARTS = "teachers"  # their key in stored proposals
COLUMNS = (  # of history.csv
    "evaluation",
    "form",
    "rule",
    "score",
    "status",
    "seconds",
    "lower_bound",
    "best_score",
    "proposal_seconds",
    "origin",
    "seed",
    "note",
    "method",
    "search",
)


class Search(NamedTuple):
    """The name of one search of a study: a value of `search.method`, and one of `search.seed`."""

    method: str
    seed: int


@dataclass(frozen=True)
class Proposal:
    """A form that a search asks to have tuned."""

    form: str  # the text to tune, with its constants free; empty for an invalid tree
    origin: str  # how the search came by it, such as "guess" or "edit"
    tree: str = ""  # as the grammar wrote it, before simplifying
    latent: tuple[float, ...] = ()  # the point z that `latent_bo` decoded
    seconds: float = 0.0  # spent on proposing it
    warm_starts: tuple[str, ...] = ()  # rules with numbers, for the tuner to start from
    is_from_other_code: bool = False  # it was replayed from a search that other code made

    def to_record(self) -> dict[str, Any]:
        """Return the proposal as plain data, for a JSON file."""
        record = asdict(self)
        record[_WARM_STARTS] = record.pop("warm_starts")
        return record

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Proposal":
        """Rebuild a proposal from what `to_record` gave."""
        values = {**record, "latent": tuple(record["latent"])}
        values["warm_starts"] = tuple(values.pop(_WARM_STARTS))
        return cls(**values)


@dataclass(frozen=True)
class Evaluation:
    """A proposal with the result of tuning it.

    `is_tuned_by_other_code` says that the fit was read from a journal, where another version of the
    library had stored it.
    """

    proposal: Proposal
    fit: Fit
    is_tuned_by_other_code: bool = False

    def to_record(self) -> dict[str, Any]:
        """Return the evaluation as plain data, for a JSON file."""
        return {
            "proposal": self.proposal.to_record(),
            "fit": to_record(self.fit),
            "is_tuned_by_other_code": self.is_tuned_by_other_code,
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Evaluation":
        """Rebuild an evaluation from what `to_record` gave."""
        return cls(
            Proposal.from_record(record["proposal"]),
            from_record(record["fit"]),
            record.get("is_tuned_by_other_code", False),
        )


History = Sequence[Evaluation]


def count_replayed(history: History) -> dict[str, int]:
    """Return how many evaluations have a proposal, and how many a fit, that other code made."""
    return {
        "proposals": sum(entry.proposal.is_from_other_code for entry in history),
        "fits": sum(entry.is_tuned_by_other_code for entry in history),
    }


def history_rows(history: History, search: Search) -> list[dict[str, Any]]:
    """Return a row of history.csv for each evaluation, with the best score up to it.

    A search is charged what it would have cost alone. So a fit that another search left in the
    journal counts the seconds that its tuning took there. A form that this search repeats was
    looked up, and counts none.
    """
    rows = []
    best = float("inf")
    seen = set()
    for number, entry in enumerate(history, 1):
        best = min(best, entry.fit.score)
        is_looked_up = entry.fit.form in seen
        row = to_record(entry.fit) | {
            "evaluation": number,
            "best_score": best,
            "seconds": 0.0 if is_looked_up else entry.fit.seconds,
            "proposal_seconds": entry.proposal.seconds,
            "origin": entry.proposal.origin,
            "seed": search.seed,
            "search": search.method,
        }
        seen.add(entry.fit.form)
        rows.append({column: row[column] for column in COLUMNS})
    return rows
