"""The schema of a study: its settings, their types, their limits and their defaults.

config.yaml explains each default, and a test keeps the two in step. A "form" is a rule whose
constants are still free, such as c*g + c*dx.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from stepsmith import _limits
from stepsmith._expressions.operators import GRAMMAR_OPERATORS
from stepsmith._expressions.trees import Grammar
from stepsmith._settings import metrics
from stepsmith._settings.constraints import Constraints
from stepsmith._settings.fields import (
    Count,
    Distinct,
    Formula,
    NonNegative,
    OneOrMore,
    Positive,
    Range,
    Section,
    Whole,
    Word,
    at_most,
    by_shape,
    one_of,
    refuse,
)
from stepsmith._settings.named import Named
from stepsmith._settings.problems import FunctionClass, ProblemSettings, PythonFunction
from stepsmith._settings.tasks import MINIMIZE, TASKS, Task

DEFAULT_KIND = "rule"
SEARCH_METHODS = ("guided_bo", "latent_bo", "exhaustive", "evolution", "random")
TUNERS = ("fast", "scip", "certified")


class PythonMetric(Section):
    """A metric that the user's own function computes."""

    python: PythonFunction


def _entry_of(table: Mapping[str, Named]) -> Any:
    """Return the type of a setting that is written as a name, and held as the table's entry."""
    return Annotated[
        str,
        one_of(*table),
        Word,
        BeforeValidator(lambda given: given.name if isinstance(given, Named) else given),
        AfterValidator(lambda name: table[name]),
        PlainSerializer(str),
    ]


# These types are built at run time, which a type checker cannot follow.
if TYPE_CHECKING:
    Metric = str | PythonMetric
    TaskName = Task
    AggregateName = metrics.Aggregate
else:
    TaskName = _entry_of(TASKS)
    AggregateName = _entry_of(metrics.AGGREGATES)
    Metric = by_shape(text=Annotated[str, one_of(*metrics.SPELLINGS), Word], mapping=PythonMetric)


class Bounds(Section):
    """The ranges that a rule's iterates and its constants must stay in."""

    x: Range = (-1e6, 1e6)
    constants: Range = (-10.0, 10.0)


class GrammarSettings(Section):
    """The expression trees that a search for a rule ranges over."""

    depth: Annotated[Whole, at_most(_limits.TREE_DEPTH)] = 2
    operators: Annotated[list[Annotated[str, one_of(*GRAMMAR_OPERATORS), Word]], Distinct] = [
        "+",
        "-",
        "*",
    ]
    operands: Annotated[list[Annotated[str, Word]], Field(min_length=1), Distinct] | None = None
    max_size: Count | None = None
    vanish: bool = False


class Instances(Section):
    """How many instances each split draws from a problem that has anything random in it."""

    tune: Annotated[Count, at_most(_limits.RUNS)] = 8
    select: Annotated[Whole, at_most(_limits.RUNS)] = 16
    test: Annotated[Whole, at_most(_limits.RUNS)] = 64
    seed: Whole = 0


Width = Annotated[Count, at_most(_limits.VAE_WIDTH)]


class VaeSettings(Section):
    """The variational autoencoder of trees. A size that is None follows from the grammar."""

    trees: Annotated[Count, at_most(_limits.VAE_TREES)] = 5000
    train: Count = 4000
    hidden: Annotated[list[Width], Field(min_length=1), at_most(_limits.VAE_LAYERS)] | None = None
    latent: Width | None = None
    beta: NonNegative = 0.1
    learning_rate: Positive | None = None
    iterations: Annotated[Count, at_most(_limits.VAE_ITERATIONS)] | None = None
    batch: Annotated[Count, at_most(_limits.VAE_TREES)] | None = None
    seed: Whole = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse to train on more trees than are sampled."""
        if self.train > self.trees:
            raise refuse(
                "train", f"{self.train} is more than the {self.trees} trees that are sampled"
            )
        return self


def _unwrapped(methods: str | list[str]) -> str | list[str]:
    """Return a list of one method as that method, so that both spellings have one digest."""
    return methods[0] if isinstance(methods, list) and len(methods) == 1 else methods


if TYPE_CHECKING:
    SearchMethods = str | list[str]
else:
    _Method = Annotated[str, one_of(*SEARCH_METHODS), Word]
    SearchMethods = Annotated[
        by_shape(text=_Method, list=Annotated[list[_Method], Field(min_length=1), Distinct]),
        AfterValidator(_unwrapped),
        PlainSerializer(_unwrapped),
    ]


class SearchSettings(Section):
    """How forms are proposed, and how the search is cut into jobs.

    Each listed `method` runs one search for each `seed`.
    """

    method: SearchMethods = "guided_bo"
    initial: Annotated[Count, at_most(_limits.EVALUATIONS)] = 10
    iterations: Annotated[Whole, at_most(_limits.EVALUATIONS)] = 40
    seed: Annotated[
        list[Whole], Field(min_length=1), Distinct, at_most(_limits.SEEDS), OneOrMore
    ] = [0]
    batch: Annotated[Count, at_most(_limits.BATCH)] = 1
    guesses: Annotated[list[Formula], OneOrMore] = []
    penalty: Positive = 1000.0
    block: Count = 25
    shards: Annotated[Count, at_most(_limits.BATCH)] = 2
    fan_out: bool = False

    @property
    def methods(self) -> list[str]:
        """The methods to run, whether the study names one or several."""
        return [self.method] if isinstance(self.method, str) else self.method

    def by_method(self) -> dict[str, Self]:
        """Return for each method the settings that it would have if it were the only one.

        A search's own jobs are given these, so there `method` is always one name.
        """
        return {method: self.model_copy(update={"method": method}) for method in self.methods}

    @property
    def uses_vae(self) -> bool:
        """Whether any of the methods needs the VAE."""
        return any(method in ("latent_bo", "guided_bo") for method in self.methods)

    @property
    def seeds(self) -> list[int]:
        """The seeds to run. Exhaustive search draws nothing, so there one stands for all."""
        return self.seed[:1] if self.method == "exhaustive" else self.seed

    @property
    def batch_size(self) -> int:
        """How many forms are proposed together. `latent_bo` proposes one at a time."""
        return 1 if self.method == "latent_bo" else self.batch


class TunerSettings(Section):
    """How the constants of one form are found."""

    method: Annotated[str, one_of(*TUNERS), Word] = "fast"
    time_limit: Annotated[Positive, at_most(_limits.TIME_LIMIT_SECONDS)] = 60.0
    gap: NonNegative = 1e-4
    samples: Annotated[Count, at_most(_limits.TUNER_SAMPLES)] | None = None


class MinlpSettings(Section):
    """The paper's baseline, which finds the tree and its constants as one MINLP."""

    solvers: Annotated[list[Annotated[str, one_of("scip", "baron"), Word]], Distinct, OneOrMore] = [
        "scip",
        "baron",
    ]
    time_limit: Annotated[Positive, at_most(_limits.TIME_LIMIT_SECONDS)] = 20.0
    warm_start: bool | None = None  # on, unless false


class BaselineSettings(Section):
    """Gradient descent as the paper tunes it: for the fewest steps to `threshold`."""

    threshold: Positive = 1e-3
    max_steps: Annotated[Count, at_most(_limits.STEPS)] = 1000


class PlotSettings(Section):
    """The plots. They follow a run for `horizon` times the study's steps."""

    horizon: Annotated[Count, Field(le=10)] = 4
    dpi: Annotated[Count, Field(le=1200)] = 110


class Guarantee(FunctionClass):
    """A class of functions on which a rule's worst case is at most `within` times Nesterov's."""

    within: Positive = 2.0


class Defaults(Section):
    """The settings that config.yaml may give for every study."""

    steps: Annotated[Count, at_most(_limits.STEPS)] = 5
    metric: Metric | None = None
    aggregate: AggregateName = Field(default_factory=lambda: metrics.MEAN)
    tolerance: Positive = 1e-10
    first_step: Positive = 1e-3
    timeout: Annotated[Positive, at_most(_limits.TIMEOUT_SECONDS)] = 30.0
    environment: str | None = None
    max_job_minutes: Count = 1440
    bounds: Bounds = Field(default_factory=Bounds)
    instances: Instances = Field(default_factory=Instances)
    grammar: GrammarSettings = Field(default_factory=GrammarSettings)
    vae: VaeSettings = Field(default_factory=VaeSettings)
    search: SearchSettings = Field(default_factory=SearchSettings)
    tuner: TunerSettings = Field(default_factory=TunerSettings)
    minlp: MinlpSettings = Field(default_factory=MinlpSettings)
    baselines: BaselineSettings = Field(default_factory=BaselineSettings)
    plots: PlotSettings = Field(default_factory=PlotSettings)


class Override(Defaults):
    """Settings that win over those of every study, or of the `studies` that are named here."""

    studies: Annotated[list[str], Field(min_length=1), OneOrMore] | None = None


class Config(Defaults):
    """The whole of config.yaml: the defaults, the studies to run, and where results go."""

    studies: Annotated[list[str], OneOrMore] = []
    results: str = "results"
    override: Override | None = None


class Goal(Section):
    """What a study is after. Each goal has a subclass, whose fields are its options."""

    kind: Annotated[str, Word] = DEFAULT_KIND

    # Settings, or keys of a section, that mean nothing to this goal and keep its defaults.
    ignores: ClassVar[tuple[str, ...]] = ("grammar", "minlp", "tuner.method")
    # Whether the goal finds the roots over the whole domain itself. It then takes a `bracket`, and
    # a start need not be finite everywhere.
    covers_domain: ClassVar[bool] = False
    # Whether its problem is `curves`, which no other goal takes.
    fits_curves: ClassVar[bool] = False
    # Whether it takes `limits`, `l1`, `functions` and `guarantee`.
    takes_constraints: ClassVar[bool] = False
    # Options that only change what is printed, so that editing them repeats no search.
    cosmetic: ClassVar[tuple[str, ...]] = ()
    # Defaults of an earlier release. A results folder that was searched with them keeps them.
    former_defaults: ClassVar[dict[str, Any]] = {}

    def defaults(self, given: "Given") -> dict[str, Any]:
        """Return settings that suit this goal. The study, and edits to config.yaml, win."""
        return {}

    def grammar(self, settings: "Settings") -> Grammar:
        """Return the trees to search. Studies with equal grammars and `vae` share a VAE."""
        raise NotImplementedError

    def first_grammar(self, settings: "Settings") -> Grammar:
        """Return the grammar as it was first released.

        It goes into the name of a search's stored proposals, which must still be found after the
        grammar has grown.
        """
        return self.grammar(settings)

    def check(self, settings: "Settings") -> None:
        """Raise `refuse(key, cause)` for settings that this goal cannot work with."""


def _read_goal(given: Any, info: ValidationInfo) -> Any:
    """Return the setting `goal` as a `Goal`.

    This package cannot import the goals, so the function that reads their keys comes in as the
    validation's context.
    """
    read: Any = info.context
    return given if isinstance(given, Goal) else read(given)


class Given(Defaults):
    """A study as it is written, before its goal has filled it in and checked it."""

    goal: Annotated[SerializeAsAny[Goal], BeforeValidator(_read_goal)] = Field(
        default_factory=lambda: {"kind": DEFAULT_KIND}, validate_default=True
    )
    task: TaskName = Field(default_factory=lambda: MINIMIZE)
    problems: Annotated[list[ProblemSettings], Field(min_length=1), at_most(_limits.PROBLEMS)]
    guarantee: Guarantee | None = None

    @property
    def constraints(self) -> Constraints | None:
        """The limits and the L1 term, which all the problems share."""
        return self.problems[0].constraints

    @property
    def functions(self) -> FunctionClass | None:
        """The class of functions whose worst case is the score, if the study is of that kind."""
        return self.problems[0].functions

    @property
    def function_class(self) -> FunctionClass | None:
        """The class over which a worst case is taken: that of `functions`, or of the guarantee."""
        return self.functions or self.guarantee


class Settings(Given):
    """A study's complete settings, checked against each other and by its goal."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        """Refuse settings that are each valid, but do not suit each other or the goal."""
        for index, problem in enumerate(self.problems):
            if problem.bracket and not self.goal.covers_domain:
                raise refuse(f"problems.{index}.bracket", "only a kernel takes this; give `starts`")
            if problem.curves and not self.goal.fits_curves:
                raise refuse(f"problems.{index}.curves", "this needs `goal: {kind: fitter}`")
            for key in ("limits", "l1", "functions"):
                if getattr(problem, key) is not None:
                    self._check_constrained(f"problems.{index}.{key}")
        if self.guarantee:
            self._check_constrained("guarantee")
        self.goal.check(self)
        most = _limits.STEPS_WITH_OWN_CONSTANTS
        if "ck" in (self.grammar.operands or ()) and self.steps > most:
            raise refuse("steps", f"with `ck` in the grammar, the limit is {most:,}")
        if "f" in self.measure.signals and not self.task.has_objective:
            raise refuse("metric", f"a {self.task} problem has no objective; use residual_l2")
        if self.measure.is_signed and self.aggregate.takes_logarithms:
            raise refuse("aggregate", "an objective may be negative, so it has no geometric mean")
        return self

    def _check_constrained(self, key: str) -> None:
        """Refuse a key for constraints or worst cases, unless the goal and the task take it."""
        if not self.goal.takes_constraints:
            hint = ""
            if self.goal.fits_curves and key.endswith("limits"):
                hint = "; a fitter's limits go inside `curves`"
            raise refuse(key, f"only a rule takes this, and the goal is a {self.goal.kind}{hint}")
        if not self.task.has_objective:
            raise refuse(key, "this needs `task: minimize`")

    @property
    def measure(self) -> metrics.Metric:
        """The `Metric` that the setting `metric` names."""
        if isinstance(self.metric, PythonMetric):
            return metrics.USERS
        if self.functions and self.metric == "objective":  # a class has no one minimum
            return metrics.OBJECTIVE_GAP
        return metrics.SPELLINGS[self.metric or "gradient_l1"]

    @property
    def has_users_loop(self) -> bool:
        """Whether the user's own metric runs a rule, for as many steps as it likes."""
        return self.measure.is_users

    @property
    def score_floor(self) -> float:
        """The score below which all rules tie, since norms there differ by rounding alone."""
        return self.tolerance * (1 + 1e-9) if self.measure.is_norm else -float("inf")

    @property
    def seeks_proof(self) -> bool:
        """Whether a search sets out to prove that no form of the grammar beats its best."""
        return "exhaustive" in self.search.methods and self.tuner.method == "certified"

    @property
    def tree_grammar(self) -> Grammar:
        """The grammar that the goal searches under these settings."""
        return self.goal.grammar(self)


def overlay(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """Return `base` updated with `top`. A section that both have is merged key by key."""
    merged = dict(base)
    for key, value in top.items():
        below = merged.get(key)
        if isinstance(value, Mapping) and isinstance(below, Mapping):
            merged[key] = {**below, **value}
        else:
            merged[key] = value
    return merged
