"""Cheaper code from a kernel with error to spare.

A move drops a term or a factor, freezes a value to a constant, or reuses an earlier value that is
nearly the same. To first order it adds (the node's adjoint) times (the change in its value) to the
error, and the remaining constants take up what they can of that. The moves that promise the most
are tuned in earnest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stepsmith._expressions.nodes import NUMBER, Expr, number
from stepsmith._goals.kernel.algorithm.scaling import rescaled
from stepsmith._goals.kernel.algorithm.tape import Tape
from stepsmith._goals.kernel.algorithm.tidying import tidied
from stepsmith._goals.kernel.tuning.minimax import Minimax, Tuned, solve_damped
from stepsmith._program.costs import cost, cost_of

_DAMPING = 1e-11
_PROMISING = 0.9  # a forecast mean square above this share of the aim's cannot meet it
_ROUNDS_A_MOVE = 12
_MOST_FAILURES = 8
_MOST_ROUNDS = 260


@dataclass(frozen=True)
class _Move:
    """The slot becomes a constant, or `source`, or (if `fitted`) a constant times `source`."""

    slot: int
    source: int | None
    fitted: bool
    sign: float = 1.0


class _Forecast:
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
        values, nodes, squares = self.values, self.tape.nodes, self.adjoints**2
        # For each pair of slots, how much of the first a multiple of the second explains.
        explained = ((squares * values) @ values.T) ** 2 / (squares @ (values**2).T + 1e-300)
        explained[:, [node.op == NUMBER for node in nodes]] = 0
        twins = np.nan_to_num(np.tril(explained, -1)).argmax(axis=1).tolist()
        for slot, op, args in self.tape.steps[:-1]:
            yield _Move(slot, None, fitted=True)
            sources = [a for a in args if nodes[a].op != NUMBER]
            for source in sources if op in ("+", "-") else ():
                yield _Move(slot, source, False, -1 if op == "-" and source == args[1] else 1)
            for source in dict.fromkeys([twins[slot], *(sources if op in ("*", "/") else ())]):
                if nodes[source].op != NUMBER:
                    yield from (_Move(slot, source, False), _Move(slot, source, True))

    def _freed(self, move: _Move) -> list[int]:
        """The slots that nothing would use."""
        freed, lost = [move.slot], {move.source: -1}
        for slot in freed:
            for arg in self.arguments.get(slot, ()):
                lost[arg] = lost.get(arg, 0) + 1
                if lost[arg] == self.users[arg]:
                    freed.append(arg)
        return freed

    def outcome(self, move: _Move) -> tuple[int, float, np.ndarray, float] | None:
        """The cost saved, the mean square error in aims, the constants, and the new constant."""
        freed, nodes = self._freed(move), self.tape.nodes
        saved = sum(cost_of(nodes[slot].op, self.precision) for slot in freed if nodes[slot].args)
        saved -= move.source is not None and move.fitted
        if saved <= 0:
            return None
        adjoint, old = self.adjoints[move.slot], self.values[move.slot]
        column = adjoint if move.source is None else adjoint * self.values[move.source]
        factor = column @ (adjoint * old) / (column @ column + 1e-300) if move.fitted else move.sign
        misses = self.misses + factor * column - adjoint * old
        alive = np.ones(len(self.gram))
        alive[[self.columns[slot] for slot in freed if slot in self.columns]] = 0
        gram = self.gram * alive * alive[:, None] + np.diag(1 - alive)
        sides = np.array([misses, column * move.fitted])
        changes = solve_damped(gram, (self.jacobian @ sides.T) * alive[:, None], _DAMPING).T
        left, spare = sides - changes @ self.jacobian
        more = -(left @ spare) / (spare @ spare + _DAMPING * (column @ column) + 1e-300)
        left += more * spare
        constants = self.tape.constants - (changes[0] + more * changes[1]) / self.lengths
        return saved, float(left @ left), constants, factor + more

    def applied(self, move: _Move, constants: np.ndarray, factor: float) -> Expr:
        parts: Sequence[int | Expr] = [number(factor)]
        if move.source is not None:
            parts = [*parts, move.source]
        return tidied(self.tape.rebuilt(constants, (move.slot, "*" * (len(parts) - 1), parts)))


def _promising(kernel: Expr, minimax: Minimax) -> Iterator[Expr]:
    """Trimmed kernels, those first that save the most for the error that they add."""
    with np.errstate(all="ignore"):
        forecast = _Forecast(kernel, minimax)
        outcomes = [(move, forecast.outcome(move)) for move in forecast.moves()]
    hopeful = [(move, *each) for move, each in outcomes if each and each[1] < _PROMISING]
    least = min((square for _, _, square, _, _ in hopeful), default=0.0)
    hopeful.sort(key=lambda entry: (entry[2] - least + 0.02) / entry[1])
    for move, _, _, constants, factor in hopeful:
        yield forecast.applied(move, constants, factor)


def _saves(kernel: Expr, best: Tuned, minimax: Minimax) -> bool:
    precision = minimax.sample.precision
    return cost(kernel, precision=precision) < cost(best.kernel, precision=precision)


def trimmed(best: Tuned, minimax: Minimax) -> Tuned:
    best = _by_moves(best, minimax)
    tried = minimax.tuned(rescaled(tidied(best.kernel)), _ROUNDS_A_MOVE)
    return tried if tried.error <= minimax.aim and _saves(tried.kernel, best, minimax) else best


def _by_moves(best: Tuned, minimax: Minimax) -> Tuned:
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
