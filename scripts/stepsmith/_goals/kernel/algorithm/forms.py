"""The grammar of kernels, which is the same for every equation, and what its trees mean.

    second(halley(split(ratio(best, start))))

reads from the inside: a ratio of polynomials in two sets of features, fitted on two pieces of the
box; then one Halley step; all on the second most promising way to write the equation.
"""

from dataclasses import dataclass

from stepsmith._expressions.nodes import Expr, call, symbol, walk

ORDERS = {"newton": 2, "halley": 3, "order4": 4, "order5": 5, "order6": 6}
ORDERS |= {"series3": 3, "series4": 4}
TABLES = ("table", "power_table")
FITS = ("poly", "ratio", "power", *TABLES)
RANKS = ("", "second", "third")
SPLIT, FOLD = "split", "fold"
# Sets of features. `fitting.features` says what each holds for an equation.
OPERANDS = ("best", "cheap", "lead", "extra", "spare", "plain", "scaled", "turned", "start")
ARITIES = dict.fromkeys(FITS, 2) | dict.fromkeys((*ORDERS, SPLIT, *RANKS[1:], FOLD), 1)
_ALIASES = {"turned": "scaled"}  # stored forms and guesses may name it
MOST_CUTS = 2
MOST_TABLE_AXES = 3  # cells multiply with each


@dataclass(frozen=True)
class Form:
    """With no `fit`, the steps begin at the study's own start."""

    fit: str = ""
    operands: tuple[str, ...] = ("start",)
    steps: tuple[str, ...] = ()
    cuts: int = 0
    rank: int = 0  # of the formulation
    folds: bool = False

    @classmethod
    def of(cls, tree: Expr) -> "Form":
        """Every tree is a form. The outermost fit gathers all operands below it, and the
        outermost rank counts. A table is always of the parameters, and is in pieces already."""
        steps, node = [], tree
        while node.args and node.op not in FITS:
            if node.op in ORDERS:
                steps.append(node.op)
            (node,) = node.args
        names = [part.name or part.op for part in reversed(walk([tree]))]
        names = [_ALIASES.get(name, name) for name in names]
        fit = node.op if node.args else "" if node.name == "start" else FITS[0]
        return cls(
            fit,
            ("plain",) if fit in TABLES else tuple(name for name in OPERANDS if name in names),
            tuple(reversed(steps)),
            min(names.count(SPLIT), MOST_CUTS) if fit and fit not in TABLES else 0,
            next((RANKS.index(name) for name in names if name in RANKS), 0),
            FOLD in names,
        )

    @property
    def tree(self) -> Expr:
        level = [symbol(name) for name in self.operands]
        if len(level) == 1 and self.fit:
            level *= 2
        while len(level) > 1:
            pairs = [level[i : i + 2] for i in range(0, len(level), 2)]
            level = [call(self.fit, *pair) if len(pair) == 2 else pair[0] for pair in pairs]
        (tree,) = level
        for op in filter(
            None, (*[SPLIT] * self.cuts, *self.steps, RANKS[self.rank], FOLD * self.folds)
        ):
            tree = call(op, tree)
        return tree
