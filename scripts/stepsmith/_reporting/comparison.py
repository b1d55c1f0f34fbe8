"""One comparison of a study's result with an opponent, and the words that report it.

Every goal fills in `Comparison` records. The outcome, the sentence, the cell of the terminal's
table and the advice all come from here, so they mean the same in every report. A goal adds its own
warnings, and may withhold a win because of them.

For every metric lower is better. A ratio is the opponent's value over the subject's, so a ratio
above 1 is a gain.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from stepsmith._reporting.wording import duration, reciprocal, rounded, times

Outcome = Literal["win", "tie", "loss"]

_PRINTS_AS_ONE = 1.005  # a smaller factor is 1.00 to three digits


@dataclass(frozen=True)
class Quantity:
    """What a comparison measures, and the words for a difference in it.

    Attributes:
        name: a noun that can follow "the rule's", such as "mean gradient norm after 5 steps".
        unit: what follows a value. A time in "ns" or "s" is shown in the unit that suits it.
        verb, better, worse, equal: as in "the solver [takes] 2x [fewer calls]".
    """

    name: str
    unit: str = ""
    verb: str = "is"
    better: str = "better"
    worse: str = "worse"
    equal: str = "as good"

    def show(self, value: float) -> str:
        """Write a value with its unit."""
        if self.unit == "ns":
            return duration(value)
        if self.unit == "s":
            return duration(value * 1e9)
        return f"{rounded(value)} {self.unit}".rstrip()


def running_time(name: str, unit: str = "ns") -> Quantity:
    """Return a quantity for which less is "faster"."""
    return Quantity(name, unit, better="faster", worse="slower", equal="as fast")


class Margin(NamedTuple):
    """The ratios that make a tie: a loss lies below `loss`, and a win above `win`."""

    loss: float
    win: float


class Gain(NamedTuple):
    """Two cells of the table that ends a run, such as "2 Halley steps" and "2.1x faster"."""

    opponent: str
    gain: str


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A study's result and one opponent, measured on the same problems.

    Attributes:
        subject: the result, such as "the kernel".
        opponent: a name that is short enough for a table, such as "tuned Adam".
        opponent_in_full: the name to use in a sentence, if that says more.
        role: why this opponent was picked, such as "the best baseline".
        where: the words that open the sentence, such as "On held-out instances".
        ratio: the opponent's value over the subject's, as the goal computes it.
        interval: a 95% interval for the ratio, which then decides the outcome in its place. An end
            that is not known is 0 or infinite.
        is_lower_bound: whether the opponent was stopped early, so that its value and the ratio are
            lower bounds.
        noise: the share by which a value varies when it is measured again.
    """

    subject: str
    opponent: str
    opponent_in_full: str = ""
    role: str = ""
    quantity: Quantity
    where: str
    value: float
    opponent_value: float
    ratio: float
    interval: tuple[float, float] | None = None
    is_lower_bound: bool = False
    noise: float = 0.0
    margin: Margin

    @property
    def outcome(self) -> Outcome:
        """A win or a loss if the whole interval lies beyond the margin, and otherwise a tie."""
        if self._is_within_noise:
            return "tie"
        low, high = self.interval or (self.ratio, self.ratio)
        if high < self.margin.loss:
            return "loss"
        return "win" if low > self.margin.win else "tie"

    @property
    def gain(self) -> str:
        """The ratio in words, such as "2.1x faster", "3x slower" or "as fast"."""
        quantity = self.quantity
        if self._is_level:
            return quantity.equal
        if self.ratio > 1:
            gain = f"{times(self.ratio)} {quantity.better}"
            return f"at least {gain}" if self.is_lower_bound else gain
        loss = f"{times(reciprocal(self.ratio))} {quantity.worse}"
        return f"at most {loss}" if self.is_lower_bound else loss

    @property
    def gain_over_opponent(self) -> str:
        """The gain with the opponent's name, such as "2.1x faster than 2 Halley steps"."""
        return f"{self.gain} {'as' if self._is_level else 'than'} {self.opponent}"

    @property
    def cell(self) -> Gain:
        """The entry in the table that ends a run."""
        return Gain(self.opponent, self.gain)

    @property
    def sentence(self) -> str:
        """One sentence with the quantity, the opponent, both values, the gain and its interval."""
        quantity = self.quantity
        opponent = self.opponent_in_full or self.opponent
        if self.role:
            opponent += f", {self.role},"
        theirs = quantity.show(self.opponent_value)
        if self.is_lower_bound:
            theirs = f"at least {theirs}"
        return (
            f"{self.where}, {self.subject}'s {quantity.name} is {quantity.show(self.value)}, and"
            f" that of {opponent} is {theirs}: {self.subject} {quantity.verb} {self.gain}"
            f"{self._interval_words()}{self._tie_words()}."
        )

    @property
    def _is_level(self) -> bool:
        """Whether the ratio is 1 to the digits that are shown."""
        return 1 / _PRINTS_AS_ONE < self.ratio < _PRINTS_AS_ONE

    @property
    def _is_within_noise(self) -> bool:
        """Whether measuring one method twice could have given this ratio."""
        spread = 1 + self.noise
        return spread > 1 and 1 / spread <= self.ratio <= spread

    def _interval_words(self) -> str:
        """Write the interval in brackets, inverted where the gain is, as in "3x slower"."""
        if self.interval is None or self.interval == (0, math.inf):
            return ""
        low, high = self.interval
        if self.ratio < 1 and not self._is_level:
            low, high = reciprocal(high), reciprocal(low)
        if high == math.inf:
            return f" (95% interval {times(low)} or more)"
        if low == 0:
            return f" (95% interval {times(high)} or less)"
        return f" (95% interval {times(low)} to {times(high)})"

    def _tie_words(self) -> str:
        """Write the clause that says why a visible difference is only a tie, if it is one."""
        if self.outcome != "tie" or self._is_level:
            return ""
        if self._is_within_noise:
            return ", which is within the noise of the measurement"
        if self.interval == (0, math.inf):
            return ", on too few instances to be significant"
        if self.interval and self.interval[0] <= 1 <= self.interval[1]:
            return ", which is not significant"
        return ", which counts as a tie"


def advice(
    outcome: str, opponent: str | None, has_warnings: bool = False, use: str = "Use it."
) -> str:
    """Say in a sentence whether to use a study's result.

    `opponent` names the strongest one, or is None if nothing could be compared. `use` is the advice
    for a win that has no warnings.
    """
    if outcome == "win":
        return "Use it with care: see the warnings." if has_warnings else use
    if opponent is None:
        return "Do not rely on it."
    return f"Do not switch: {opponent} does {'better' if outcome == 'loss' else 'about as well'}."
