"""A whole fitter: its stages and their order. This is what is scored, timed and printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from string import Template

import numpy as np

from stepsmith._goals.fitter.code.in_c import functions_of
from stepsmith._goals.fitter.code.in_python import function_of, preamble, runnable
from stepsmith._goals.fitter.code.stage import Stage
from stepsmith._goals.fitter.runtime import driver
from stepsmith._goals.fitter.runtime.driver import Driver, Plan, StageCode, layout
from stepsmith._goals.fitter.state import State
from stepsmith._program.program import FLOAT64
from stepsmith._program.targets.language import wrapped
from stepsmith._program.targets.python import packed_table

# On short curves the small linear solves take much of the time, and more lanes overlap them.
_LANES, _FEWER_LANES, _LONG = 32, 16, 16


@lru_cache(maxsize=64)
def _runnable(stage: Stage, unknowns: int, restarts: int) -> StageCode:
    return runnable(stage, layout(unknowns, restarts))


@dataclass(frozen=True, eq=False)
class Fitter:
    """Every curve runs `course`. `guard` holds the stages that the driver calls by name."""

    state: State
    guard: Sequence[Stage]
    course: Sequence[Stage] = ()

    @property
    def stages(self) -> list[Stage]:
        return [*dict.fromkeys([*self.course, *self.guard])]

    @property
    def plan(self) -> Plan:
        real = (self.course[0].precision if self.course else FLOAT64).name
        return self.state.plan._replace(course=[each.name for each in self.course], real=real)

    @cached_property
    def driver(self) -> Driver:
        shape = self.state.model.size, self.plan.restarts
        return Driver(self.plan, {each.name: _runnable(each, *shape) for each in self.stages})

    def in_c(self) -> str:
        """All but the public functions, which call `fit_all`."""
        plan, curves, rows = self.plan, self.state.model.curves, self.driver.rows
        numbers = {name: index for index, name in enumerate(dict.fromkeys(plan.course))}
        calls = (
            f"        case {k}: {name}(w->early, w->early_y); break;" for name, k in numbers.items()
        )

        def listed(values: Sequence[object]) -> str:
            return "{\n" + wrapped(", ".join(map(str, values)), 4).replace("\n    ", "\n") + "\n}"

        names = ", ".join(f"{name} = {each.start}" for name, each in rows.items())
        text = Path(__file__).with_name("fitter.c.template").read_text(encoding="utf-8")
        return Template(text).substitute(
            unknowns=len(curves.unknowns),
            given=plan.points,
            points=len(plan.used),
            lanes=_LANES if len(plan.used) <= _LONG else _FEWER_LANES,
            restarts=plan.restarts,
            rows=wrapped(f"{names}, ROWS = {rows['STARTS'].stop}", 4).replace("\n    ", "\n"),
            used=listed(plan.used),
            root_weights=listed(plan.root_weights),
            scaled=listed([int(each) for each in plan.scaled]),
            course=listed([numbers[name] for name in plan.course]),
            calls="\n".join(calls),
            early=self.course[0].precision.c_type,
            tolerance=repr(plan.tolerance),
            no_fit=repr(driver.NO_FIT),
            most_rounds=driver.MOST_ROUNDS,
            saturation="INFINITY" if plan.saturation is None else repr(plan.saturation),
            uncentring="".join(
                f"\n    x[{i}] += {factor!r}*s[X + {k}][j]*(is_scaled[{k}] ? back : 1);"
                for i, k, factor in plan.uncentring
            ),
            functions=functions_of(self.stages),
        )

    def in_python(self) -> str:
        """It defines _PLAN, _STAGES and _TABLES."""
        parts, tables = [preamble(self.stages, self.driver.rows)], dict[str, np.ndarray]()
        for text, own in map(function_of, self.stages):
            parts.append(text)
            tables |= own
        packed = "".join(
            f"{packed_table(name, table).rstrip()}.reshape{table.shape}\n"
            for name, table in tables.items()
        )
        stages = ", ".join(f'"{each.name}": _{each.name}' for each in self.stages)
        named = ", ".join(f'"{name}": {name}' for name in tables)
        lines = (f"_PLAN = {self.plan!r}", f"_STAGES = {{{stages}}}", f"_TABLES = {{{named}}}")
        return "\n\n".join([*parts, packed + "".join(f"{wrapped(line, 0)}\n" for line in lines)])
