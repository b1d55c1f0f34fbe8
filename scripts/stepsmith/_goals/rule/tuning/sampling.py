"""The distributions from which the fast tuner draws a rule's constants.

A *point* is one value for each constant, and an array of points has a row for each. Every draw is
seeded by its arguments, so tuning repeats exactly.
"""

from functools import lru_cache

import numpy as np

_DECADES = 7  # how far below 1 most sizes reach; more covers stiffer problems, and each more thinly

Bounds = tuple[np.ndarray, np.ndarray]  # the lowest and the highest value of each constant


def same_bounds(bounds: tuple[float, float], dimension: int) -> Bounds:
    """Return the bounds that give each of `dimension` constants the same range."""
    return np.full(dimension, float(bounds[0])), np.full(dimension, float(bounds[1]))


def sample(count: int, bounds: Bounds) -> np.ndarray:
    """Return `count` sets of constants within `bounds`, the same ones at every call."""
    return _sample(count, tuple(bounds[0]), tuple(bounds[1]))


@lru_cache(maxsize=64)
def _sample(count: int, lows: tuple[float, ...], highs: tuple[float, ...]) -> np.ndarray:
    """Draw the points of `sample`, given the bounds as tuples so that the result can be cached.

    Good constants span many decades, and are often near 0, 1 or -1. So each comes from a mixture.
    """
    low, high = np.array(lows), np.array(highs)
    dimension = len(lows)
    rng = np.random.RandomState(dimension)
    shape = (count, dimension)
    largest = np.maximum(np.abs(low), np.abs(high))
    decades_above_one = np.maximum(0, np.log10(largest))
    signs = rng.choice([-1.0, 1.0], shape)
    small = signs * largest * 10 ** -rng.uniform(0, _DECADES / 2 + decades_above_one, shape)
    smaller = signs * largest * 10 ** -rng.uniform(0, _DECADES + decades_above_one, shape)
    within_one = rng.uniform(-1.2, 1.2, shape)
    anywhere = rng.uniform(low, high, shape)
    near_one = signs * (1 + rng.choice([-1.0, 1.0], shape) * 10 ** -rng.uniform(0.5, 4, shape))
    tiny = signs * 10 ** -rng.uniform(_DECADES, 2 * _DECADES, shape)
    normal = rng.normal(0, 2, shape)
    kinds = [small, smaller, within_one, anywhere, near_one, tiny, normal]
    shares = [0.3, 0.15, 0.14, 0.06, 0.04, 0.02, 0.29]
    points = np.choose(rng.choice(len(kinds), shape, p=shares), kinds)
    # Textbook rules sit at whole numbers, in basins that narrow as they converge faster.
    round_points = min(count // 8, 8 * 3**dimension)
    points[:round_points] = rng.choice(
        [-1.0, 0.0, 1.0, -2.0, 2.0, -0.5, 0.5],
        (round_points, dimension),
        p=[0.25, 0.2, 0.25, *[0.075] * 4],
    )
    # A value outside the bounds changes its sign if that brings it within, and is else replaced.
    outside = (points < low) | (points > high)
    mirrored = np.where((-points >= low) & (-points <= high), -points, anywhere)
    return np.where(outside, mirrored, points)


def across(
    values: np.ndarray, margin: float, count: int, bounds: tuple[float, float]
) -> np.ndarray:
    """Return `count` evenly spaced numbers over the range of `values`, within `bounds`.

    The range is widened at each end by `margin` times the largest size among `values`.
    """
    room = margin * np.abs(values).max()
    low, high = np.clip([values.min() - room, values.max() + room], *bounds)
    return np.linspace(low, high, count)


def offspring(parents: np.ndarray, count: int, turn: int) -> np.ndarray:
    """Return `count` mutations of the `parents`, taken in turn. `turn` seeds the draws.

    Some scale every constant a little. The others draw one constant anew, which is how a term that
    the parent has all but switched off gets its chance.
    """
    factors, shifts = _mutations(count, parents.shape[1], turn)
    repeated = np.tile(parents, (count // len(parents) + 1, 1))[:count]
    return repeated * factors + shifts


@lru_cache(maxsize=64)
def _mutations(count: int, dimension: int, turn: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors and the shifts that make `offspring`, each shaped (count, dimension)."""
    rng = np.random.RandomState(turn)
    normal = rng.normal(size=(count, dimension))
    scale, chance, which, fresh = rng.uniform(size=(4, count, 1))
    redrawn_share = 0.5 if dimension > 1 else 0.0
    has_redrawn = chance < redrawn_share
    is_redrawn = has_redrawn & (np.arange(dimension) == (which * dimension).astype(int))
    scalings = np.exp(normal * 10 ** (1.3 * scale - 1.5))  # by about 3% to 60%
    factors = np.where(has_redrawn, np.where(is_redrawn, 0.0, 1.0), scalings)
    new_values = (2 * fresh - 1) * np.where(scale < 0.7, 1, np.exp(normal * 2))
    return factors, np.where(is_redrawn, new_values, 0.0)


def bred(elite: np.ndarray, count: int, turn: int) -> np.ndarray:
    """Return `count` children of the `elite`, which comes best first. `turn` seeds the draws.

    A child is a parent, moved along its differences from two near neighbours. As in differential
    evolution (Storn and Price, 1997), the moves so take on the size and shape of the parent's own
    basin. Better parents get more children.
    """
    rng = np.random.RandomState(turn)
    size, dimension = elite.shape
    places = np.arcsinh(elite * 30)  # distances are relative, except between values near 0
    nearest = np.argsort(np.abs(places[:, None] - places).sum(axis=2), axis=1, kind="stable")
    parents = (rng.uniform(size=count) ** 2 * size).astype(int)
    mates = nearest[parents, rng.randint(min(size, 2 * dimension + 2), size=(2, count))]
    # The weights on the two differences have means 0.3 and 0, and deviations 1 and 0.7.
    weights = rng.normal([[[0.3]], [[0.0]]], [[[1.0]], [[0.7]]], (2, count, 1))
    points = elite[parents] + (weights * (elite[parents] - elite[mates])).sum(axis=0)
    # A fading jitter moves even a child whose mates are its own parent.
    return points * (1 + 1e-3 * 0.3**turn * rng.normal(size=points.shape))
