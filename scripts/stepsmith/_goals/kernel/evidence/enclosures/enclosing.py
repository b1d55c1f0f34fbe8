"""Taylor models of whole expressions, on boxes in which they may have jumps and kinks.

A Taylor model suits only a smooth function. A node that is smooth in pieces goes one of several
*ways*: a branch of `choose`, the sign inside `abs`, a binary exponent, the nearest whole number, or
a table's cell. The range of its argument shows which ways it may go on a box. If there are several,
the box is *copied*, and each copy follows one way on the whole box, which is smooth. Models have a
column for each copy.

The guarantee: at each point of a box, some copy goes the true way at every node. That copy's models
enclose the true values there, and none of its `conditions` is negative there. So a bound that holds
in all copies holds on the box.

Expressions must be `prepared`. Their operators for bits and tables are defined in
`_expressions/bits.py` and `lookups.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stepsmith._expressions import bits, lookups
from stepsmith._expressions.nodes import EXACT, NUMBER, TABLE, ZERO, Expr, call, walk
from stepsmith._expressions.operators import OPERATORS
from stepsmith._goals.kernel.evidence.enclosures import incomplete, intervals
from stepsmith._goals.kernel.evidence.enclosures.balls import constant_ball
from stepsmith._goals.kernel.evidence.enclosures.extended import Extended
from stepsmith._goals.kernel.evidence.enclosures.intervals import Range
from stepsmith._goals.kernel.evidence.enclosures.preparing import NEAR, exponent_of, series_of
from stepsmith._goals.kernel.evidence.enclosures.taylor import Model, up

# Work is counted in units of about a nanosecond.
_CALL_WORK = 20_000  # of the calls of NumPy in one operation on models
_BALL_WORK = 2000  # of one function on one of Arb's balls
_SERIES_WORK = 5000  # of one term of a series in balls
_EXTENDED_WORK = 5  # how many times dearer an operation is in twice the precision
_SMALL_SHIFT = 1e-3  # below it, exp(s) - 1 is well within 2*s
_LARGEST_EXPONENT = 1000  # doubles beyond it lose digits, and their bits mean something else
_LARGEST_WHOLE = 2.0**30  # the code for `nearest` goes through an integer of 32 bits
# Beyond these a box gets no bound, and is cut, which is cheaper than so many copies.
_MOST_WAYS = 3  # of one node
_MOST_COPIES = 64  # of one box
_LINEAR = ("+", "-", "neg", "abs", "choose")  # they bend nothing, and may cancel to mere noise


def _constant_error(node: Expr, tail: float = 0.0) -> float:
    """Return a bound on the distance of a constant from its double plus `tail`."""
    if node.op != EXACT:
        return 0.0
    return up(float((constant_ball(node) - node.value - tail).abs_upper()))


def _only_where(is_known: np.ndarray, model: Model) -> Model:
    """Return the model, with an infinite remainder in the columns that are not known."""
    return model if is_known.all() else model.widened(np.where(is_known, 0, np.inf))


def sign_of(a: Model) -> Model:
    """Return a model of sign(a): 1 or -1 where that is known, else 0 with a remainder of 1."""
    low, high = a.range
    sign = np.select([low > 0, high < 0], [1.0, -1.0], 0.0)
    remainder = np.select([sign != 0, np.isfinite(high - low)], [0.0, 1.0], np.inf)
    return a.constant(sign).widened(remainder)


@dataclass
class Meter:
    """The work done, in units of about a nanosecond. It is counted, so no clock decides a proof.

    `boxes` is the work that grows with the number of boxes. `calls` is the overhead of NumPy's
    calls, which does not.
    """

    boxes: float = 0.0
    calls: float = 0.0

    @property
    def work(self) -> float:
        """The work of both kinds."""
        return self.boxes + self.calls


class Enclosure:
    """The Taylor models of expressions on a batch of boxes, built as they are asked for.

    It begins with `inputs`, the models of the symbols, and with any exact `ranges` of them. The
    first columns are the boxes in their order, and copies follow. Each call of `of` may add
    columns, and so outdate the models that earlier calls returned.

    Attributes:
        boxes: the number of boxes. `owners` has the index of the box of each column.
        conditions: models, one for each kink or choice that forked. Each is not negative where
            its copy's way is the true one.
        like: any model with the present columns, from which constants are made.
        blurs: how far the machine's rounding may move the argument that decides a way. They are
            set by `rounding`, and add the ways that the machine may go.
    """

    def __init__(
        self,
        inputs: Mapping[Expr, Model],
        ranges: Mapping[Expr, Range] | None = None,
        meter: Meter | None = None,
        conditions: Sequence[Model] = (),
    ) -> None:
        self.models = dict(inputs)
        self.ranges = dict(ranges or {})
        self.conditions = list(conditions)
        self.meter = meter or Meter()
        self.like = next(iter(inputs.values()))
        self.boxes = len(self.like.remainder)
        self.owners = np.arange(self.boxes)
        # These three have, under the `_key` of a node, an entry for each column.
        self._ways: dict[object, np.ndarray] = {}  # NaN where it is not known
        self._has_forked: dict[object, np.ndarray] = {}  # whether it may go another way too
        self.blurs: dict[object, np.ndarray] = {}

    def of(self, root: Expr) -> Model:
        """Return the model of an expression, after building those of all its nodes."""
        if root not in self.models:
            is_next = all(arg in self.models or arg.op in (NUMBER, TABLE) for arg in root.args)
            for node in [root] if is_next else walk([root]):
                if node not in self.models and node.op not in (NUMBER, TABLE):
                    model = self._model(node)  # which may replace `models`
                    self.models[node] = model
        return self[root]

    def all_of(self, roots: Sequence[Expr]) -> list[Model]:
        """Return the models of several expressions, all with the same columns."""
        for root in roots:
            self.of(root)
        return [self[root] for root in roots]

    def __getitem__(self, node: Expr) -> Model:
        """Return the model, already built, of a node, with the present columns."""
        return self.like.constant(node.value) if node.op == NUMBER else self.models[node]

    def range_of(self, node: Expr) -> Range:
        """Return by column the range of a node that has its model. NaN says nothing.

        It is the intersection of the model's range with that of interval arithmetic.
        """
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
        """Return a node's range by interval arithmetic on the ranges of its arguments."""
        if node.op != "choose":
            first, last = self.range_of(node.args[0]), self.range_of(node.args[-1])
            return intervals.applied(node.op, first, last)
        way = self.way(node)
        above, below = self.range_of(node.args[2]), self.range_of(node.args[3])
        low, high = np.where(way == 1, above, np.where(way == 0, below, np.nan))
        return low, high

    def count(self, products: int, more: float = 0.0, columns: int | None = None) -> None:
        """Count the work of an operation that takes so many products of models.

        `more` is further work for each column. By default, all columns take part.
        """
        basis = self.like.basis
        factor = _EXTENDED_WORK if isinstance(self.like, Extended) else 1
        each = products * (len(basis.products) / 2 + 2 * basis.size) + 6 * basis.size
        self.meter.boxes += (columns or len(self.owners)) * (factor * each + more)
        self.meter.calls += factor * _CALL_WORK * (1 + products)

    def count_series(self) -> None:
        """Count the work of a function that Arb expands as a series in each column."""
        self.count(self.like.basis.order, _SERIES_WORK * self.like.basis.order)

    def _model(self, node: Expr) -> Model:
        """Return a new model of a node whose arguments have theirs."""
        op, args = node.op, node.args
        if op == EXACT:
            # A constant such as pi is its double, with a second one for the rest in double-double.
            # What those leave out goes into the remainder.
            tail = 0.0
            if isinstance(self.like, Extended):
                tail = float(constant_ball(node) - node.value)
            model = self.like.constant(node.value)
            return (model + tail if tail else model).widened(_constant_error(node, tail))
        if not args:  # a symbol that is no input
            return self.like.constant(0.0).widened(np.inf)
        if op in ("+", "-", "*"):
            return self._sum_or_product(op, *args)
        if op == "/":
            # A division is charged as four products.
            self.count(4)
            return self[args[0]] / self[args[1]]
        if op == "neg":
            return -self[args[0]]
        if op == "log" and args[0].op == "exp":
            return self[args[0].args[0]]
        if op == "sign":
            return sign_of(self[args[0]])
        # `way` may copy boxes, so the models are fetched only after it.
        if op in ("choose", NEAR, "abs"):
            way = self.way(node)
            if op == "abs":
                return self.picked(way, self[args[0]], -self[args[0]])
            return self.picked(way, self[args[2]], self[args[3]])
        return self._of_other(node)

    def _sum_or_product(self, op: str, left: Expr, right: Expr) -> Model:
        """Return the model of +, - or *. A number is used as it is, which is far cheaper."""
        is_full_product = op == "*" and NUMBER not in (left.op, right.op)
        self.count(1 if is_full_product else 0)
        if left.op == NUMBER:
            own = -self[right] if op == "-" else self[right]
            return own * left.value if op == "*" else own + left.value
        return OPERATORS[op].numpy(self[left], right.value if right.op == NUMBER else self[right])

    def _of_other(self, node: Expr) -> Model:
        """Return the model of an operation on bits or tables, or of a call of a function."""
        op, args = node.op, node.args
        if op == "mantissa":
            whole = self.way(call("exponent", args[0]))
            scale = np.ldexp(1.0, -np.nan_to_num(whole).astype(int))
            return _only_where(np.isfinite(whole), self[args[0]] * scale)
        if op in ("exponent", "nearest", "truncated", "cell", "entry"):
            self.count(0)
            values = self._constants(node)
            return _only_where(np.isfinite(values), self.like.constant(np.nan_to_num(values)))
        if op in incomplete.OPS:
            for _ in range(2 * len(args) - 3):  # each log(gamma): 1 for gamma, 3 for beta
                self.count_series()
            log_x = self.of(call("log", args[-1]))
            arguments = [self[arg] for arg in args]
            return incomplete.model(op, arguments, log_x, lambda n, boxes: self.count(n, 0, boxes))
        return self._function(node, self[args[0]])

    def picked(self, way: np.ndarray, first: Model, second: Model) -> Model:
        """Return by column `first` where the way is 1, and `second` where it is 0."""
        self.count(0)
        return _only_where(np.isfinite(way), first.where(way == 1, second))

    def _function(self, node: Expr, a: Model) -> Model:
        """Return the model of a function of one argument, or of a power, whose argument is `a`."""
        op, exponent = node.op, exponent_of(node)
        is_elementary = op in ("exp", "log", "sin", "cos", "sqrt", "**")
        if is_elementary and not isinstance(a, Extended):
            balls = 2 if op in ("sin", "cos") else 1
            self.count(a.basis.order, _BALL_WORK * balls)
        else:
            self.count_series()
        if op in ("sin", "cos"):
            return a.wave(1 if op == "cos" else 0)
        if op in ("exp", "log"):
            return a.exp() if op == "exp" else a.log()
        smooth = self._power(node, a) if is_elementary else a.applied(series_of(op))
        if exponent is None or exponent <= 0:
            return smooth
        if op == "**" and _constant_error(node.args[1]) > _SMALL_SHIFT / _LARGEST_EXPONENT:
            return smooth
        # A root has no series at zero, but it is small there: below 2**(e*exponent) up to 2**e. A
        # factor of 2 covers the rounding of the exponent.
        low, top = self.range_of(node.args[0])
        half = np.where(top > 0, np.ldexp(1.0, np.ceil(np.frexp(top)[1] * exponent).astype(int)), 0)
        is_tighter = (low >= 0) & (top < 0.5) & ~(smooth.remainder <= half)
        return a.constant(half).widened(half).where(is_tighter, smooth)

    def _power(self, node: Expr, a: Model) -> Model:
        """Return the model of a square root or a constant power of `a`, where that is positive."""
        if node.op == "sqrt" or node.args[1].op == NUMBER:
            return a.power(exponent_of(node) or 0.0)
        if isinstance(a, Extended):
            exponent = constant_ball(node.args[1])
            return a.applied(lambda series: (series.log() * exponent).exp())
        # The exponent's rounding d adds a factor exp(d*log(a)).
        smooth = a.power(node.args[1].value)
        shift = _constant_error(node.args[1]) * np.abs(np.log(a.range)).max(axis=0)
        return smooth.widened(np.where(shift < _SMALL_SHIFT, 2 * shift * smooth.size, np.inf))

    def _constants(self, node: Expr) -> np.ndarray:
        """Return by column the value of a node that is constant between jumps, or NaN."""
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
        """Return by column the whole number that a part of a table's index is, or NaN."""
        if node.op != "cell":
            return np.nan if node.args or not node.value.is_integer() else node.value
        model = self.models[node]
        # A cell's model is a constant. Its remainder is infinite where the cell is not known.
        return np.where(model.remainder < 1, model.coefficients[0], np.nan)

    @staticmethod
    def _key(node: Expr) -> object:
        """Return a key that is the same for nodes that always go the same way."""
        op = "truncated" if node.op == "cell" else node.op
        return op, node.args[:2]

    def way(self, node: Expr) -> np.ndarray:
        """Return by column the way that a node goes, after copying boxes in which it has several.

        It is a whole number, or NaN if it is not known. For `choose` and NEAR, 1 is the first
        branch and 0 the second. For `abs`, 1 keeps the sign. For a table it is the cell's leading
        bits, and otherwise it is the node's value.
        """
        key = self._key(node)
        if key not in self._ways:
            gap = node.args[0]
            if node.op == "choose" and node.args[1] is not ZERO:
                gap = call("-", *node.args[:2])
                self.of(gap)
            ends = intervals.widened(*self.range_of(gap), self.blurs.get(key, 0.0))
            self._fork(key, *self._extreme_ways(node, *ends))
            if node.op in ("choose", "abs") and self._has_forked[key].any():
                margin = self[gap].where(self._ways[key] == 1, -self[gap])
                if key in self.blurs:
                    margin = margin.widened(self.blurs[key])
                # A column that did not fork gets a condition that always holds.
                self.conditions.append(margin.where(self._has_forked[key], margin.constant(1.0)))
        return self._ways[key]

    @staticmethod
    def _extreme_ways(node: Expr, low: np.ndarray, high: np.ndarray) -> Range:
        """Return a node's least and greatest way, or NaN, from the range of what decides it."""
        is_known = np.isfinite(high - low)
        if node.op == NEAR:
            way = np.where(np.maximum(-low, high) <= node.args[1].value, 1.0, 0.0)
            return way, way
        if node.op == "exponent":
            ends = bits.exponent(np.array([low, high]))
            is_known &= np.abs(ends[0]) < _LARGEST_EXPONENT
        elif node.op == "nearest":
            ends = np.array([np.ceil(low - 0.5), np.floor(high + 0.5)])
            is_known &= np.maximum(-low, high) < _LARGEST_WHOLE
        elif node.op in ("choose", "abs"):
            ends = np.array([low > 0, high > 0]) | ((low >= 0) & (node.op == "abs"))
        else:  # a table's cell
            ends = lookups.leading_bits(np.array([low, high]), node.args[1].value)
            is_known &= (low > 0) & (ends[1] < 2**53)
        least, most = np.where(is_known, ends, np.nan)
        return least, most

    def _fork(self, key: object, least: np.ndarray, most: np.ndarray) -> None:
        """Record the ways from `least` to `most`, and copy a column for each further one."""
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
        """Replace the columns of all that is stored by these, which may repeat."""
        self.models = {node: model.take(columns) for node, model in self.models.items()}
        self.ranges = {n: (a[columns], b[columns]) for n, (a, b) in self.ranges.items()}
        self.conditions = [model.take(columns) for model in self.conditions]
        self._ways = {key: row[columns] for key, row in self._ways.items()}
        self._has_forked = {key: row[columns] for key, row in self._has_forked.items()}
        self.blurs = {key: row[columns] for key, row in self.blurs.items()}
        self.owners = self.owners[columns]
        self.like = self.like.take(columns)

    def greatest(self, values: np.ndarray) -> np.ndarray:
        """Return by box the greatest of its copies' values. NaN counts as infinite."""
        values = np.where(np.isnan(values), np.inf, values)
        greatest = values[: self.boxes].copy()
        np.maximum.at(greatest, self.owners[self.boxes :], values[self.boxes :])
        return greatest

    def in_any_copy(self, holds: np.ndarray) -> np.ndarray:
        """Return by box whether a truth value, given by column, holds in any of its copies."""
        return self.greatest(holds.astype(float)) > 0

    def merged(self, model: Model) -> Model:
        """Return a model with one column for each box, which encloses all its copies."""
        if len(self.owners) == self.boxes:
            return model
        # Any polynomial will do, as it is widened to reach every copy. This one is near them all.
        boxes = np.arange(self.boxes)
        last = self.greatest(np.arange(len(self.owners))).astype(int)
        middle = ((model.take(boxes) + model.take(last)) * 0.5).polynomial
        return middle.widened(self.greatest((model - middle.take(self.owners)).size))

    def may_jump(self, nodes: Sequence[Expr]) -> np.ndarray:
        """Return by box whether any of these nodes, which have models, may be discontinuous.

        Only `sign` and `choose` count, since an equation can hold no other jump.
        """
        jumps = np.zeros(len(self.owners), bool)
        for node in nodes:
            if node.op == "sign":
                jumps |= ~(self.models[node].remainder < 0.5)
            elif node.op == "choose":
                jumps |= self._has_forked[self._key(node)]
        return self.in_any_copy(jumps)

    def bending(self) -> np.ndarray:
        """Return by axis and box how much of the models lies in their highest terms.

        It only guides the choice of the axis to cut, so no bound rests on it.
        """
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
