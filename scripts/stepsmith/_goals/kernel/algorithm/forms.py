"""The grammar of kernels, which is the same for every equation, and what its trees mean.

A form is a recipe for a kernel: a start, and the steps that refine it. For example,

    second(halley(split(ratio(best, start))))

reads from the inside: a ratio of polynomials in two sets of features, fitted on two pieces of the
box; then one Halley step; all on the second most promising formulation, or way to write the
equation. `fold` first reduces the parameters by any period or mirror symmetry.
"""

from dataclasses import dataclass

from stepsmith._expressions.nodes import Expr, call, symbol, walk

# Each step's order of convergence. `series` steps invert the Taylor series; the others are
# Householder's.
ORDERS = {
    "newton": 2,
    "halley": 3,
    "order4": 4,
    "order5": 5,
    "order6": 6,
    "series3": 3,
    "series4": 4,
}
# The kinds of start. A `power` start is the exponential of what is fitted or looked up.
TABLES = ("table", "power_table")
FITS = ("poly", "ratio", "power", *TABLES)
RANKS = ("", "second", "third")
SPLIT = "split"
FOLD = "fold"
# Sets of features. `tuning.features` says what each holds for an equation.
OPERANDS = ("best", "cheap", "lead", "extra", "spare", "plain", "scaled", "turned", "start")
ARITIES = dict.fromkeys(FITS, 2) | dict.fromkeys((*ORDERS, SPLIT, *RANKS[1:], FOLD), 1)
_ALIASES = {"turned": "scaled"}  # stored forms and guesses may name it
MOST_CUTS = 2  # the code computes every piece of a start, so more would not pay
MOST_TABLE_AXES = 3  # cells multiply with each


@dataclass(frozen=True)
class Form:
    """What a tree of the grammar asks the tuner to build.

    Attributes:
        fit: the kind of start, from FITS; or "" to begin at the study's own start.
        operands: the sets of features of which the start is a function.
        steps: the names of the steps, in the order in which they are taken.
        cuts: how often the box is cut; each piece has a start of its own.
        rank: which formulation is solved; 0 is the most promising.
        folds: whether the parameters are first reduced by symmetry.
    """

    fit: str = ""
    operands: tuple[str, ...] = ("start",)
    steps: tuple[str, ...] = ()
    cuts: int = 0
    rank: int = 0
    folds: bool = False

    @classmethod
    def of(cls, tree: Expr) -> "Form":
        """Return the form of a tree. Every tree has one.

        The outermost fit gathers all operands below it, and the outermost rank counts.
        """
        steps, node = [], tree
        while node.args and node.op not in FITS:
            if node.op in ORDERS:
                steps.append(node.op)
            (node,) = node.args
        if node.args:
            fit = node.op
        elif node.name == "start":
            fit = ""
        else:  # a bare set of features
            fit = "poly"
        names = [part.name or part.op for part in reversed(walk([tree]))]
        names = [_ALIASES.get(name, name) for name in names]
        operands = tuple(name for name in OPERANDS if name in names)
        # A table is always of the parameters, and is in pieces already.
        return cls(
            fit=fit,
            operands=("plain",) if fit in TABLES else operands,
            steps=tuple(reversed(steps)),
            cuts=min(names.count(SPLIT), MOST_CUTS) if fit and fit not in TABLES else 0,
            rank=next((RANKS.index(name) for name in names if name in RANKS), 0),
            folds=FOLD in names,
        )

    @property
    def tree(self) -> Expr:
        """The tree that stands for this form in journals and reports."""
        # A fit takes two operands, so one is repeated and more are joined in pairs.
        level = [symbol(name) for name in self.operands]
        if len(level) == 1 and self.fit:
            level *= 2
        while len(level) > 1:
            pairs = [level[i : i + 2] for i in range(0, len(level), 2)]
            level = [call(self.fit, *pair) if len(pair) == 2 else pair[0] for pair in pairs]
        (tree,) = level
        for op in [SPLIT] * self.cuts + list(self.steps):
            tree = call(op, tree)
        if self.rank:
            tree = call(RANKS[self.rank], tree)
        if self.folds:
            tree = call(FOLD, tree)
        return tree
