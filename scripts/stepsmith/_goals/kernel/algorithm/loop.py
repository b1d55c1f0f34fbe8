"""The one loop that a program may have: a safeguarded iteration, such as damped Newton steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.nodes import Expr, dependents

# Called before each round with the indices of the points still iterating, and their inputs and
# state by name.
Watcher = Callable[[np.ndarray, Mapping[str, np.ndarray]], None]


@dataclass(frozen=True)
class Loop:
    """An iteration that accepts or rejects each step, and stops when it has converged.

    The symbols of `state` begin as `first`. Then, in each round:

        if excess <= 0:    state = accepted, and the loop ends
        elif margin >= 0:  state = accepted
        else:              state = rejected, so a NaN leads here

    A loop that has not ended after `most_rounds` leaves its state NaN.
    """

    state: tuple[Expr, ...]
    first: tuple[Expr, ...]
    accepted: tuple[Expr, ...]
    rejected: tuple[Expr, ...]
    excess: Expr
    margin: Expr
    most_rounds: int
    mean_rounds: float = 1.0  # at typical points, for the cost

    @classmethod
    def of(cls, parts: Sequence[Expr], most_rounds: int, mean_rounds: float) -> "Loop":
        """Return the loop that has these `parts`, in the order of the property of that name."""
        size = (len(parts) - 2) // 4
        state, first, accepted, rejected = (tuple(parts[i * size :][:size]) for i in range(4))
        return cls(state, first, accepted, rejected, parts[-2], parts[-1], most_rounds, mean_rounds)

    @property
    def round(self) -> tuple[Expr, ...]:
        """All that a round computes."""
        return (*self.accepted, *self.rejected, self.excess, self.margin)

    @property
    def parts(self) -> tuple[Expr, ...]:
        """All the loop's expressions in one tuple, for passes that treat them alike."""
        return (*self.state, *self.first, *self.round)

    @cached_property
    def varying(self) -> set[Expr]:
        """The nodes that differ from round to round. The others are computed once."""
        return dependents(self.round, self.state)

    @np.errstate(all="ignore")
    def run(
        self,
        inputs: Mapping[str, np.ndarray],
        watcher: Watcher | None = None,
        real: str = "float64",
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Run the loop in NumPy. Return the last state by name, and each point's number of rounds.

        `real` names the type of number in which it computes.
        """
        names = [each.name for each in self.state]
        count = len(next(iter(inputs.values())))
        live = np.arange(count)  # the points that are still iterating
        rounds = np.zeros(count, int)
        first = Function(self.first, unrolls=False, real=real)(inputs)
        state = np.array(np.broadcast_arrays(*first, live)[:-1], real)
        function = Function(self.round, unrolls=False, real=real)
        for _ in range(self.most_rounds):
            here = {name: row[live] for name, row in inputs.items()}
            here |= dict(zip(names, state[:, live], strict=True))
            if watcher:
                watcher(live, here)
            *both, excess, margin, _ = np.broadcast_arrays(*function(here), live)
            accepted, rejected = both[: len(names)], both[len(names) :]
            ends = excess <= 0
            state[:, live] = np.where(ends | (margin >= 0), accepted, rejected)
            rounds[live] += 1
            live = live[~ends]
            if not len(live):
                break
        state[:, live] = np.nan
        return dict(zip(names, state, strict=True)), rounds
