"""Trimming: cheaper code from a kernel that has error to spare.

A move drops a term or a factor, freezes a value to a constant, or reuses an earlier value that is
nearly proportional. To first order it adds (the node's adjoint) times (the change in its value) to
the error, and a linear least-squares fit of the remaining constants takes up what it can of that.
The idea is that of Hassibi and Stork's (1993) Optimal Brain Surgeon. The moves with the best
predictions are then tuned in earnest, and kept if the kernel still meets its aim.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stepsmith._expressions.nodes import NUMBER, Expr, number
from stepsmith._goals.kernel.algorithm.scaling import rescaled
from stepsmith._goals.kernel.algorithm.tape import Tape
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._goals.kernel.tuning.minimax import Minimax, Tuned, solve_damped
from stepsmith._program.costs import cost, cost_of

_DAMPING = 1e-11  # keeps predictions from relying on huge changes of the constants
_PROMISING = 0.9  # a predicted mean square above this share of the aim's square cannot meet it
# Limits on the work, which trade tuning time for the last few operations.
_ROUNDS_A_MOVE = 12
_MOST_FAILURES = 8  # in a row
_MOST_ROUNDS = 260  # for all moves together


@dataclass(frozen=True)
class _Move:
    """A replacement for the value in one slot of a tape.

    With no `source` it is a fitted constant. Otherwise it is the value in the slot `source`, times
    a constant if `fitted`, or else times `sign`.
    """

    slot: int
    source: int | None
    fitted: bool
    sign: float = 1.0


class _Prediction(NamedTuple):
    """The cost that a move would save, the error after it, and the refitted constants."""

    move: _Move
    saved: int
    mean_square: float
    constants: np.ndarray
    factor: float  # the move's own constant


class _LinearModel:
    """A kernel's errors, linearised at the active points, from which moves are judged.

    `misses` and `adjoints` are weighted, and in units of the aim. So a sum of squared misses above
    1 means that the aim is not met.
    """

    def __init__(self, kernel: Expr, minimax: Minimax) -> None:
        self.tape = tape = Tape(kernel)
        self.precision = minimax.sample.precision
        active, values = minimax.active, tape.values(minimax.active.inputs)
        weights = minimax.weights + 0.2
        root = np.sqrt(weights / weights.sum()) / minimax.aim
        # Each output at each point counts as a point of its own.
        self.values = np.nan_to_num([np.broadcast_to(v, root.shape).ravel() for v in values])
        self.adjoints = tape.adjoints(values, root / active.scales).reshape(len(values), -1)
        self.misses = (root * active.misses(values[-1])).ravel()
        self.lengths = np.linalg.norm(self.adjoints[tape.tunable], axis=1) + 1e-300
        self.jacobian = self.adjoints[tape.tunable] / self.lengths[:, None]
        self.gram = self.jacobian @ self.jacobian.T
        self.arguments = {slot: args for slot, _, args in tape.steps}
        self.users = np.bincount([a for args in self.arguments.values() for a in args]).tolist()
        self.columns = {slot: index for index, slot in enumerate(tape.tunable)}

    def moves(self) -> Iterator[_Move]:
        """Yield the moves that are worth a prediction, for each operation."""
        values, nodes, squares = self.values, self.tape.nodes, self.adjoints**2
        # For each pair of slots, how much of the first a multiple of the second explains. A slot's
        # twin is the earlier one that explains the most.
        explained = ((squares * values) @ values.T) ** 2 / (squares @ (values**2).T + 1e-300)
        explained[:, [node.op == NUMBER for node in nodes]] = 0
        twins = np.nan_to_num(np.tril(explained, -1)).argmax(axis=1).tolist()
        for slot, op, args in self.tape.steps[:-1]:
            yield _Move(slot, None, fitted=True)
            varying = [arg for arg in args if nodes[arg].op != NUMBER]
            if op in ("+", "-"):  # keep one term
                for source in varying:
                    is_subtracted = op == "-" and source == args[1]
                    yield _Move(slot, source, fitted=False, sign=-1 if is_subtracted else 1)
            sources = [twins[slot]]
            if op in ("*", "/"):  # keep one factor
                sources += varying
            for source in dict.fromkeys(sources):
                if nodes[source].op != NUMBER:
                    yield _Move(slot, source, fitted=False)
                    yield _Move(slot, source, fitted=True)

    def _freed(self, move: _Move) -> list[int]:
        """Return the slot that a move replaces, and all slots that nothing would then use."""
        freed = [move.slot]
        lost = {move.source: -1}  # how many users each slot loses; the source gains one
        for slot in freed:
            for arg in self.arguments.get(slot, ()):
                lost[arg] = lost.get(arg, 0) + 1
                if lost[arg] == self.users[arg]:
                    freed.append(arg)
        return freed

    def predicted(self, move: _Move) -> _Prediction | None:
        """Return the linear model's prediction for a move, or None if it saves nothing."""
        freed, nodes = self._freed(move), self.tape.nodes
        saved = sum(cost_of(nodes[slot].op, self.precision) for slot in freed if nodes[slot].args)
        if move.source is not None and move.fitted:
            saved -= 1  # the new product
        if saved <= 0:
            return None

        # The misses after the move alone. `column` is their derivative by its factor.
        adjoint, old = self.adjoints[move.slot], self.values[move.slot]
        column = adjoint if move.source is None else adjoint * self.values[move.source]
        factor = column @ (adjoint * old) / (column @ column + 1e-300) if move.fitted else move.sign
        misses = self.misses + factor * column - adjoint * old

        # Refit the constants that remain, and then the factor, by block elimination.
        remains = np.ones(len(self.gram))
        remains[[self.columns[slot] for slot in freed if slot in self.columns]] = 0
        gram = self.gram * remains * remains[:, None] + np.diag(1 - remains)
        sides = np.array([misses, column * (1.0 if move.fitted else 0.0)])
        changes = solve_damped(gram, (self.jacobian @ sides.T) * remains[:, None], _DAMPING).T
        residual, new_direction = sides - changes @ self.jacobian
        curvature = new_direction @ new_direction + _DAMPING * (column @ column) + 1e-300
        factor_change = -(residual @ new_direction) / curvature
        residual += factor_change * new_direction
        constants = self.tape.constants - (changes[0] + factor_change * changes[1]) / self.lengths
        return _Prediction(
            move, saved, float(residual @ residual), constants, factor + factor_change
        )

    def applied(self, prediction: _Prediction) -> Expr:
        """Return the kernel after a move, with its predicted constants."""
        constants = prediction.constants
        move, factor = prediction.move, number(prediction.factor)
        if move.source is None:
            kernel = self.tape.rebuilt(constants, (move.slot, "", [factor]))
        else:
            kernel = self.tape.rebuilt(constants, (move.slot, "*", [factor, move.source]))
        return tidied(kernel)


def _promising(kernel: Expr, minimax: Minimax) -> Iterator[Expr]:
    """Yield trimmed kernels, first those that add the least error for the cost that they save."""
    with np.errstate(all="ignore"):
        model = _LinearModel(kernel, minimax)
        predictions = [model.predicted(move) for move in model.moves()]
    hopeful = [each for each in predictions if each and each.mean_square < _PROMISING]
    least = min((each.mean_square for each in hopeful), default=0.0)
    # The offset lets the saving decide between moves that add almost no error.
    hopeful.sort(key=lambda each: (each.mean_square - least + 0.02) / each.saved)
    for prediction in hopeful:
        yield model.applied(prediction)


def _saves(kernel: Expr, best: Tuned, minimax: Minimax) -> bool:
    """Return whether a kernel costs less than the best so far."""
    precision = minimax.sample.precision
    return cost(kernel, precision=precision) < cost(best.kernel, precision=precision)


def trimmed(best: Tuned, minimax: Minimax) -> Tuned:
    """Return the cheapest kernel found by moves and by rescaling that still meets the aim."""
    best = _by_moves(best, minimax)
    tried = minimax.tuned(rescaled(tidied(best.kernel)), _ROUNDS_A_MOVE)
    return tried if tried.error <= minimax.aim and _saves(tried.kernel, best, minimax) else best


def _by_moves(best: Tuned, minimax: Minimax) -> Tuned:
    """Take one successful move after another, until none is left or the work runs out."""
    failures, limit = 0, minimax.rounds + _MOST_ROUNDS
    while Tape(best.kernel).tunable:
        for kernel in _promising(best.kernel, minimax):
            if failures >= _MOST_FAILURES or minimax.rounds > limit:
                return best
            if not _saves(kernel, best, minimax):
                continue
            tried = minimax.tuned(kernel, _ROUNDS_A_MOVE)
            if tried.error <= minimax.aim:
                best, failures = tried, 0
                break
            failures += 1
        else:
            break
    return best
