"""Expressions as Taylor models, with a copy of a box for each way that a jump or a kink may go."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._expressions import bits, lookups
from stepsmith._expressions.evaluation import unroll_powers
from stepsmith._expressions.nodes import EXACT, NUMBER, TABLE, ZERO, Expr, call, fold, symbol, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.evidence.enclosures import incomplete, intervals
from stepsmith._goals.kernel.evidence.enclosures.balls import constant_ball, written_out
from stepsmith._goals.kernel.evidence.enclosures.extended import Extended
from stepsmith._goals.kernel.evidence.enclosures.intervals import Range
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up

# near(a, reach, series, other) is `other`. Where |a| <= reach, `series` encloses it and its slope.
NEAR, UNDEFINED = "near", symbol("undefined")
# Work, in units of about a nanosecond: a call of NumPy, a ball, and a term of a series in balls.
_CALL_WORK, _BALL_WORK, _SERIES_WORK = 20_000, 2000, 5000
_EXTENDED_WORK = 5
_SMALL_SHIFT = 1e-3  # below it, exp(s) - 1 is well within 2*s
_LARGEST_EXPONENT = 1000  # doubles beyond it lose digits, and their bits mean something else
_LARGEST_WHOLE = 2.0**30
_MOST_WAYS, _MOST_COPIES = 3, 64
_LINEAR = ("+", "-", "neg", "abs", "choose")  # they bend nothing, and may cancel to mere noise
_ROOTS = {"sqrt": 0.5, "cbrt": 1 / 3}


def prepared(expr: Expr) -> Expr:
    """The same function in fewer kinds of operation. No number is rounded on the way."""
    return all_prepared([expr])[0]


def all_prepared(roots: Sequence[Expr]) -> list[Expr]:
    def visit(node: Expr, args: list[Expr]) -> Expr:
        if not args or node.op == NEAR:
            return node
        entry = OPERATORS[node.op]
        if entry.for_taylor or (entry.definition and not entry.ball):
            field = "for_taylor" if entry.for_taylor else "definition"
            return prepared(written_out(node.op, field, args))
        if node.op == "**" and args[1].op not in (NUMBER, EXACT):
            return call("exp", call("*", args[1], call("log", args[0])))
        return call(node.op, *args)

    return fold(unroll_powers(roots), visit)


def exponent_of(node: Expr) -> float | None:
    """Of a power or a root, as a double."""
    return node.args[1].value if node.op == "**" else _ROOTS.get(node.op)


def series_of(op: str) -> Callable[[Any], Any]:
    """The function on Arb's power series. It raises ValueError where it has none."""
    entry = OPERATORS[op]

    def refused(_: Any) -> Any:
        raise ValueError(op)

    return entry.ball if entry.ball and entry.arity == 1 else refused


def _doubt(node: Expr, tail: float = 0.0) -> float:
    """How far a constant may be from its double plus the tail."""
    if node.op != EXACT:
        return 0.0
    return up(float((constant_ball(node) - node.value - tail).abs_upper()))


def _unless(is_known: np.ndarray, model: Model) -> Model:
    return model if is_known.all() else model.widened(np.where(is_known, 0, np.inf))


def sign_of(a: Model) -> Model:
    low, high = a.range
    doubt = np.where((low > 0) | (high < 0), 0, np.where(np.isfinite(high - low), 1, np.inf))
    return a.constant((low > 0) * 1.0 - (high < 0)).widened(doubt)


@dataclass
class Meter:
    """Work that grows with the boxes, and that of NumPy's calls, which does not."""

    boxes: float = 0.0
    calls: float = 0.0

    @property
    def work(self) -> float:
        return self.boxes + self.calls


class Enclosure:
    """The models of nodes on a batch of boxes.

    Where an expression takes several ways inside a box, the box's column is copied, and each copy
    follows one way. At every point the value is then enclosed by a copy, one of whose `conditions`
    none is negative there. The first columns are the boxes, in their order. Each call of `of` may
    add columns, and so outdate the models that earlier ones gave.
    """

    def __init__(
        self,
        inputs: Mapping[Expr, Model],
        ranges: Mapping[Expr, Range] | None = None,
        meter: Meter | None = None,
        conditions: Sequence[Model] = (),
    ) -> None:
        self.models, self.ranges, self.conditions = dict(inputs), dict(ranges or {}), [*conditions]
        self.like, self.meter = next(iter(inputs.values())), meter or Meter()
        self.boxes = len(self.like.remainder)
        self.owners = np.arange(self.boxes)  # the box of each column
        self._ways: dict[object, np.ndarray] = {}  # NaN where it is not known
        self._has_forked: dict[object, np.ndarray] = {}
        self.blurs: dict[object, np.ndarray] = {}  # how far off what decides a way may be

    def of(self, root: Expr) -> Model:
        if root not in self.models:
            is_next = all(arg in self.models or arg.op in (NUMBER, TABLE) for arg in root.args)
            for node in [root] if is_next else walk([root]):
                if node not in self.models and node.op not in (NUMBER, TABLE):
                    model = self._model(node)  # which may replace `models`
                    self.models[node] = model
        return self[root]

    def all_of(self, roots: Sequence[Expr]) -> list[Model]:
        for root in roots:
            self.of(root)
        return [self[root] for root in roots]

    def __getitem__(self, node: Expr) -> Model:
        return self.like.constant(node.value) if node.op == NUMBER else self.models[node]

    def range_of(self, node: Expr) -> Range:
        """Of a node that has its model."""
        if node.op == NUMBER:
            return (np.full(len(self.owners), node.value),) * 2
        if node not in self.ranges:
            low, high = self.models[node].range
            is_known = np.isfinite(high - low)
            if node.op in intervals.OPS or node.op == "choose":
                least, most = self._interval(node)
                low = np.fmax(np.where(is_known, low, np.nan), least)
                high = np.fmin(np.where(is_known, high, np.nan), most)
            else:
                low = np.maximum(low, 0) if node.op in ("sqrt", "exp", "**") else low
                low, high = np.where(is_known, [low, high], np.nan)
            self.ranges[node] = low, high
        return self.ranges[node]

    def _interval(self, node: Expr) -> Range:
        if node.op != "choose":
            return intervals.applied(node.op, *map(self.range_of, (node.args[0], node.args[-1])))
        way, sides = self.way(node), [*map(self.range_of, node.args[2:])]
        low, high = np.where(way == 1, sides[0], np.where(way == 0, sides[1], np.nan))
        return low, high

    def count(self, products: int, more: float = 0.0, columns: int | None = None) -> None:
        basis, factor = self.like.basis, _EXTENDED_WORK if isinstance(self.like, Extended) else 1
        each = products * (len(basis.products) / 2 + 2 * basis.size) + 6 * basis.size
        self.meter.boxes += (columns or len(self.owners)) * (factor * each + more)
        self.meter.calls += factor * _CALL_WORK * (1 + products)

    def count_series(self) -> None:
        self.count(self.like.basis.order, _SERIES_WORK * self.like.basis.order)

    def _model(self, node: Expr) -> Model:
        op, args = node.op, node.args
        if op == EXACT:
            tail = float(constant_ball(node) - node.value) * isinstance(self.like, Extended)
            model = self.like.constant(node.value)
            return (model + tail if tail else model).widened(_doubt(node, tail))
        if not args:
            return self.like.constant(0.0).widened(np.inf)
        if op in ("+", "-", "*"):
            left, right = args
            self.count(op == "*" and NUMBER not in (left.op, right.op))
            if left.op == NUMBER:
                own = -self[right] if op == "-" else self[right]
                return own * left.value if op == "*" else own + left.value
            return OPERATORS[op].numpy(
                self[left], right.value if right.op == NUMBER else self[right]
            )
        if op == "/":
            self.count(4)
            return self[args[0]] / self[args[1]]
        if op == "neg":
            return -self[args[0]]
        if op == "log" and args[0].op == "exp":
            return self[args[0].args[0]]
        if op == "sign":
            return sign_of(self[args[0]])
        if op in ("choose", NEAR, "abs"):
            way = self.way(node)
            if op == "abs":
                return self.picked(way, self[args[0]], -self[args[0]])
            return self.picked(way, self[args[2]], self[args[3]])
        return self._of_other(node)

    def _of_other(self, node: Expr) -> Model:
        op, args = node.op, node.args
        if op == "mantissa":
            whole = self.way(call("exponent", args[0]))
            scale = np.ldexp(1.0, -np.nan_to_num(whole).astype(int))
            return _unless(np.isfinite(whole), self[args[0]] * scale)
        if op in ("exponent", "nearest", "truncated", "cell", "entry"):
            self.count(0)
            values = self._constants(node)
            return _unless(np.isfinite(values), self.like.constant(np.nan_to_num(values)))
        if op in incomplete.OPS:
            for _ in range(2 * len(args) - 3):  # for log(gamma)
                self.count_series()
            log_x, arguments = self.of(call("log", args[-1])), [self[arg] for arg in args]
            return incomplete.model(op, arguments, log_x, lambda n, boxes: self.count(n, 0, boxes))
        return self._function(node, self[args[0]])

    def picked(self, way: np.ndarray, first: Model, second: Model) -> Model:
        self.count(0)
        return _unless(np.isfinite(way), first.where(way == 1, second))

    def _function(self, node: Expr, a: Model) -> Model:
        op, exponent, is_extended = node.op, exponent_of(node), isinstance(a, Extended)
        is_elementary = op in ("exp", "log", "sin", "cos", "sqrt", "**")
        if is_elementary and not is_extended:
            self.count(a.basis.order, _BALL_WORK * (1 + (op in ("sin", "cos"))))
        else:
            self.count_series()
        if op in ("sin", "cos"):
            return a.wave(op == "cos")
        if op in ("exp", "log"):
            return a.exp() if op == "exp" else a.log()
        smooth = self._power(node, a) if is_elementary else a.applied(series_of(op))
        if exponent is None or exponent <= 0:
            return smooth
        if op == "**" and _doubt(node.args[1]) > _SMALL_SHIFT / _LARGEST_EXPONENT:
            return smooth
        # A root has no series at zero, but it is small there: below 2**(e*exponent) up to 2**e. A
        # factor of 2 covers the rounding of the exponent.
        low, top = self.range_of(node.args[0])
        half = np.ldexp(1.0, np.ceil(np.frexp(top)[1] * exponent).astype(int)) * (top > 0)
        is_tighter = (low >= 0) & (top < 0.5) & ~(smooth.remainder <= half)
        return a.constant(half).widened(half).where(is_tighter, smooth)

    def _power(self, node: Expr, a: Model) -> Model:
        if node.op == "sqrt" or node.args[1].op == NUMBER:
            return a.power(exponent_of(node) or 0.0)
        if isinstance(a, Extended):
            exponent = constant_ball(node.args[1])
            return a.applied(lambda series: (series.log() * exponent).exp())
        # The exponent's rounding d adds a factor exp(d*log(a)).
        smooth = a.power(node.args[1].value)
        shift = _doubt(node.args[1]) * np.abs(np.log(a.range)).max(axis=0)
        return smooth.widened(np.where(shift < _SMALL_SHIFT, 2 * shift * smooth.size, np.inf))

    def _constants(self, node: Expr) -> np.ndarray:
        """By column, of an operation that is constant between its jumps."""
        op, args = node.op, node.args
        if op == "entry":
            entries = lookups.rows_of(args[0]).ravel()
            place = self._index(args[1]) + self._index(args[2])
            is_inside = (place >= 0) & (place < len(entries))
            return np.where(is_inside, entries[np.where(is_inside, place, 0).astype(int)], np.nan)
        way = self.way(node)
        if op == "truncated":
            edges = lookups.cell_edge(np.nan_to_num(way), args[1].value)
            return np.where(np.isfinite(way), edges, np.nan)
        if op != "cell":
            return way
        # Outside the table the languages clamp in different ways, so nothing is known there.
        first, count, stride, offset = map(self._index, args[2:])
        is_inside = (way >= first) & (way - first < count)
        return np.where(is_inside, offset + stride * (way - first), np.nan)

    def _index(self, node: Expr) -> Any:
        if node.op != "cell":
            return np.nan if node.args or not node.value.is_integer() else node.value
        model = self.models[node]
        return np.where(model.remainder < 1, model.coefficients[0], np.nan)

    @staticmethod
    def _key(node: Expr) -> object:
        """Nodes with one key go the same way."""
        op = "truncated" if node.op == "cell" else node.op
        return op, node.args[:2]

    def way(self, node: Expr) -> np.ndarray:
        """By column, as a whole number: for a choice 1 if it is the first."""
        key = self._key(node)
        if key not in self._ways:
            gap = node.args[0]
            if node.op == "choose" and node.args[1] is not ZERO:
                self.of(gap := call("-", *node.args[:2]))
            ends = intervals.widened(*self.range_of(gap), self.blurs.get(key, 0.0))
            self._fork(key, *self._ends(node, *ends))
            if node.op in ("choose", "abs") and self._has_forked[key].any():
                margin = self[gap].where(self._ways[key] == 1, -self[gap])
                margin = margin.widened(self.blurs[key]) if key in self.blurs else margin
                self.conditions.append(margin.where(self._has_forked[key], margin.constant(1.0)))
        return self._ways[key]

    @staticmethod
    def _ends(node: Expr, low: np.ndarray, high: np.ndarray) -> Range:
        """The least and the greatest way, from the range of what decides it."""
        is_known = np.isfinite(high - low)
        if node.op == NEAR:
            return (1.0 * (np.maximum(-low, high) <= node.args[1].value),) * 2
        if node.op == "exponent":
            ends = bits.exponent(np.array([low, high]))
            is_known &= np.abs(ends[0]) < _LARGEST_EXPONENT
        elif node.op == "nearest":
            ends = np.array([np.ceil(low - 0.5), np.floor(high + 0.5)])
            is_known &= np.maximum(-low, high) < _LARGEST_WHOLE
        elif node.op in ("choose", "abs"):
            ends = np.array([low > 0, high > 0]) | ((low >= 0) & (node.op == "abs"))
        else:
            ends = lookups.leading_bits(np.array([low, high]), node.args[1].value)
            is_known &= (low > 0) & (ends[1] < 2**53)
        least, most = np.where(is_known, ends, np.nan)
        return least, most

    def _fork(self, key: object, least: np.ndarray, most: np.ndarray) -> None:
        """Copy each column for every further way."""
        more = most - least
        is_known = (more >= 0) & (more < _MOST_WAYS)
        is_known &= (more == 0) | (np.bincount(self.owners)[self.owners] < _MOST_COPIES)
        more, ways = np.where(is_known, more, 0), np.where(is_known, least, np.nan)
        if more.any():
            copied = [np.flatnonzero(more >= step) for step in range(_MOST_WAYS)]
            ways = np.concatenate([ways[each] + step for step, each in enumerate(copied)])
            columns = np.concatenate(copied)
            self._copy(columns)
            more = more[columns]
            self.meter.boxes += len(self.models) * len(columns) * self.like.basis.size
        self._ways[key], self._has_forked[key] = ways, more > 0

    def _copy(self, columns: np.ndarray) -> None:
        self.models = {node: model.take(columns) for node, model in self.models.items()}
        self.ranges = {n: (a[columns], b[columns]) for n, (a, b) in self.ranges.items()}
        self.conditions = [model.take(columns) for model in self.conditions]
        self._ways, self._has_forked, self.blurs = (
            {key: row[columns] for key, row in rows.items()}
            for rows in (self._ways, self._has_forked, self.blurs)
        )
        self.owners, self.like = self.owners[columns], self.like.take(columns)

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """By box, of its copies' values. NaN counts as infinite."""
        values = np.where(np.isnan(values), np.inf, values)
        greatest = values[: self.boxes].copy()
        np.maximum.at(greatest, self.owners[self.boxes :], values[self.boxes :])
        return greatest

    def merged(self, model: Model) -> Model:
        """By box, a model that holds all its copies."""
        if len(self.owners) == self.boxes:
            return model
        boxes, last = np.arange(self.boxes), self.greatest(np.arange(len(self.owners))).astype(int)
        middle = ((model.take(boxes) + model.take(last)) * 0.5).polynomial
        return middle.widened(self.greatest((model - middle.take(self.owners)).size))

    def may_jump(self, nodes: Sequence[Expr]) -> np.ndarray:
        """By box: whether one of these nodes, which have their models, may be discontinuous."""
        jumps = np.zeros(len(self.owners), bool)
        for node in nodes:
            if node.op == "sign":
                jumps |= ~(self.models[node].remainder < 0.5)
            elif node.op == "choose":
                jumps |= self._has_forked[self._key(node)]
        return self.greatest(1.0 * jumps) > 0

    def bending(self) -> np.ndarray:
        """By axis and box: how much of the models lies in their highest terms."""
        basis = self.like.basis
        top = basis.degrees == basis.order
        total = np.zeros((top.sum(), self.boxes))
        for node, model in self.models.items():
            if node.op in _LINEAR:
                continue
            highest = np.abs(model.coefficients[-len(total) :, : self.boxes])
            lowest = np.abs(model.coefficients[[0, *basis.linear], : self.boxes]).sum(axis=0)
            total += np.fmax(highest / up(lowest + highest.sum(axis=0)), 0)
        return basis.powers[top].T @ total
