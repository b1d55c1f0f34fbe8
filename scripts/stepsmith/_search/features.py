"""A form as numbers: what it is made of, and what it does on probe inputs.

The probes are synthetic. Nothing here runs a study's problems or knows a good rule.
"""

import zlib
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from stepsmith._algorithm.canonical import family_of
from stepsmith._algorithm.rules import Rule
from stepsmith._algorithm.tasks import Task
from stepsmith._expressions.evaluation import Function
from stepsmith._expressions.families import Family
from stepsmith._expressions.nodes import walk
from stepsmith._expressions.printer import to_text

_BUCKETS = 128
_TRIALS, _POINTS, _WIDTH = 48, 16, 3
_MOST_CONSTANTS = 64
CONSTANTS = _BUCKETS  # the feature that counts free constants


@lru_cache(maxsize=1)
def _probes() -> tuple[dict[str, np.ndarray], np.ndarray]:
    rng = np.random.RandomState(0)
    shape = (_POINTS, _WIDTH)
    x, g, dx, d2f = rng.normal(size=(4, *shape))
    h = np.exp(rng.normal(0, 0.7, shape))
    scalars = {
        "k": rng.randint(1, 10, (_POINTS, 1)).astype(float),
        "f": rng.exponential(1, (_POINTS, 1)),
    }
    size = (_MOST_CONSTANTS, _TRIALS, 1, 1)
    constants = rng.choice([-1, 1], size) * 10 ** rng.uniform(-2.5, 0.7, size)
    return {"x": x, "g": g, "dx": dx, "dg": h * dx, "h": h, "d2f": d2f} | scalars, constants


def _behaviour(rule: Rule) -> np.ndarray:
    inputs, constants = _probes()
    trials = {name: constants[i % _MOST_CONSTANTS] for i, name in enumerate(rule.constants)}
    program, shape = Function([rule.body]), (_TRIALS, _POINTS, _WIDTH)
    solved = {name: inputs[name] * 1e-6 for name in ("g", "dx", "dg")}
    with np.errstate(all="ignore"):
        steps, resting = (
            np.broadcast_to(program(at | trials, _WIDTH)[0], shape).reshape(_TRIALS, -1)
            for at in (inputs, inputs | solved)
        )
        defined = np.isfinite(steps)
        steps = np.where(defined, np.clip(steps, -1e6, 1e6), 0.0)
        sizes = np.sqrt((steps * steps).mean(axis=1)) + 1e-12
        directions = np.array(
            [inputs[name].ravel() for name in ("g", "x", "dx")] + [np.ones(steps.shape[1])]
        )
        directions /= np.sqrt((directions**2).mean(axis=1, keepdims=True))
        alignment = steps @ directions.T / steps.shape[1] / sizes[:, None]
        smallest = sizes.min()
        vanishes = np.median(np.abs(np.nan_to_num(resting, nan=1.0))) < 1e-2 * np.median(
            np.abs(steps)
        )
    return np.array(
        [
            defined.mean(axis=1).max(),
            smallest / (0.1 + smallest) * 2,  # can tuning make the step short?
            (steps * directions[0] < 0).mean(axis=1).max() * 2,  # can it go downhill everywhere?
            -alignment[:, 0].min(),
            *np.abs(alignment[:, 1:]).max(axis=0) * 0.5,
            float(vanishes) * 0.7,
        ]
    )


def _terms(family: Family) -> Iterator[str]:
    for row in family.span:
        yield from (f"free {monomial}" for monomial, _ in row)
    yield from (f"fixed {monomial} {value > 0}" for monomial, value in family.offset)
    for product in family.products:
        yield f"times {product.multiplier} {product.is_cone}"
        for factor in product.factors:
            yield from (f"{factor.op} {term}" for arg in factor.args for term in _terms(arg))


def _hashed(tokens: set[str]) -> np.ndarray:
    counts = np.zeros(_BUCKETS)
    for token in tokens:
        code = zlib.crc32(token.encode())
        counts[code % _BUCKETS] += 1 if code & 1 << 20 else -1
    return counts


@lru_cache(maxsize=100_000)
def features(form: str, task: Task) -> np.ndarray:
    rule = Rule.parse(form, task)
    nodes = walk([rule.expr])
    try:
        terms = set(_terms(family_of(rule.expr)))
    except ArithmeticError:
        terms = {to_text(node) for node in nodes if node.args}
    symbols = {node.name or node.op for node in nodes}.difference("+-*c", ["**", "neg", "number"])
    counts = np.array([len(rule.constants), np.log(rule.expr.size) * 0.3])
    bag = 0.5 * _hashed(terms) + 0.3 * _hashed(symbols)
    return np.concatenate([bag, counts, _behaviour(rule)])
