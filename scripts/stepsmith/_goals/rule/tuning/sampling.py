"""Where the fast tuner looks for constants."""

from functools import lru_cache

import numpy as np

_DECADES = 7

Bounds = tuple[np.ndarray, np.ndarray]  # the lowest and the highest value of each constant


def same_bounds(bounds: tuple[float, float], dimension: int) -> Bounds:
    """Return the bounds that give each of `dimension` constants the same range."""
    return np.full(dimension, float(bounds[0])), np.full(dimension, float(bounds[1]))


def sample(count: int, bounds: Bounds) -> np.ndarray:
    """Return `count` sets of constants within `bounds`, the same ones at every call."""
    return _sample(count, tuple(bounds[0]), tuple(bounds[1]))


@lru_cache(maxsize=64)
def _sample(count: int, lows: tuple[float, ...], highs: tuple[float, ...]) -> np.ndarray:
    """Good constants span many decades, and are often near 0, 1 or -1."""
    low, high, dimension = np.array(lows), np.array(highs), len(lows)
    rng = np.random.RandomState(dimension)
    shape = (count, dimension)
    largest = np.maximum(np.abs(low), np.abs(high))
    decades_above_one = np.maximum(0, np.log10(largest))
    signs = rng.choice([-1.0, 1.0], shape)
    kinds = [
        signs * largest * 10 ** -rng.uniform(0, _DECADES / 2 + decades_above_one, shape),
        signs * largest * 10 ** -rng.uniform(0, _DECADES + decades_above_one, shape),
        rng.uniform(-1.2, 1.2, shape),
        rng.uniform(low, high, shape),
        signs * (1 + rng.choice([-1.0, 1.0], shape) * 10 ** -rng.uniform(0.5, 4, shape)),
        signs * 10 ** -rng.uniform(_DECADES, 2 * _DECADES, shape),
    ]
    kinds.append(rng.normal(0, 2, shape))
    points = np.choose(
        rng.choice(len(kinds), shape, p=[0.3, 0.15, 0.14, 0.06, 0.04, 0.02, 0.29]), kinds
    )
    # Textbook rules sit at whole numbers, in basins that narrow as they converge faster.
    corners = min(count // 8, 8 * 3**dimension)
    points[:corners] = rng.choice(
        [-1.0, 0.0, 1.0, -2.0, 2.0, -0.5, 0.5],
        (corners, dimension),
        p=[0.25, 0.2, 0.25, *[0.075] * 4],
    )
    outside = (points < low) | (points > high)
    mirrored = np.where((-points >= low) & (-points <= high), -points, kinds[3])
    return np.where(outside, mirrored, points)


def across(
    values: np.ndarray, margin: float, count: int, bounds: tuple[float, float]
) -> np.ndarray:
    """Even steps over the range of `values`, and beyond it by `margin` times the largest size."""
    room = margin * np.abs(values).max()
    low, high = np.clip([values.min() - room, values.max() + room], *bounds)
    return np.linspace(low, high, count)


def offspring(parents: np.ndarray, count: int, turn: int) -> np.ndarray:
    """Points about the parents at several scales, some with one constant drawn anew.

    That is how a term which the parent has all but switched off gets its chance.
    """
    factors, shifts = _mutations(count, parents.shape[1], turn)
    repeated = np.tile(parents, (count // len(parents) + 1, 1))[:count]
    return repeated * factors + shifts


@lru_cache(maxsize=64)
def _mutations(count: int, dimension: int, turn: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.RandomState(turn)
    normal = rng.normal(size=(count, dimension))
    scale, chance, which, fresh = rng.uniform(size=(4, count, 1))
    redrawn = chance < 0.5 * (dimension > 1)
    replaced = redrawn & (np.arange(dimension) == (which * dimension).astype(int))
    factors = np.where(redrawn, ~replaced, np.exp(normal * 10 ** (1.3 * scale - 1.5)))
    values = (2 * fresh - 1) * np.where(scale < 0.7, 1, np.exp(normal * 2))
    return factors, np.where(replaced, values, 0.0)


def bred(elite: np.ndarray, count: int, turn: int) -> np.ndarray:
    """Each a parent, moved by its differences from two neighbours. The first parents get the most.

    As in differential evolution, the moves take on the size and shape of each parent's own basin.
    """
    rng, (size, dimension) = np.random.RandomState(turn), elite.shape
    places = np.arcsinh(elite * 30)
    nearest = np.argsort(np.abs(places[:, None] - places).sum(axis=2), axis=1, kind="stable")
    parents = (rng.uniform(size=count) ** 2 * size).astype(int)
    mates = nearest[parents, rng.randint(min(size, 2 * dimension + 2), size=(2, count))]
    weights = rng.normal([[[0.3]], [[0.0]]], [[[1.0]], [[0.7]]], (2, count, 1))
    points = elite[parents] + (weights * (elite[parents] - elite[mates])).sum(axis=0)
    return points * (1 + 1e-3 * 0.3**turn * rng.normal(size=points.shape))
