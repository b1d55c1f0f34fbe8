"""Where the fast tuner looks for constants, and how it keeps its samples apart."""

from functools import lru_cache

import numpy as np

_DECADES = 7
_MIXER = 0x2545F4914F6CDD1D  # odd, so multiplying by it scrambles without merging


@lru_cache(maxsize=64)
def sample(count: int, dimension: int, low: float, high: float) -> np.ndarray:
    """Good constants span many decades, and are often near 0, 1 or -1."""
    rng = np.random.RandomState(dimension)
    shape = (count, dimension)
    largest = max(abs(low), abs(high))
    signs = rng.choice([-1.0, 1.0], shape)
    kinds = [
        signs * largest * 10 ** -rng.uniform(0, _DECADES / 2 + max(0, np.log10(largest)), shape),
        signs * largest * 10 ** -rng.uniform(0, _DECADES + max(0, np.log10(largest)), shape),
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


@lru_cache(maxsize=64)
def _noise(count: int, dimension: int, turn: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.RandomState(turn)
    return rng.normal(size=(count, dimension)), rng.uniform(size=(4, count, 1))


def _repeated(parents: np.ndarray, count: int) -> np.ndarray:
    return np.tile(parents, (count // len(parents) + 1, 1))[:count]


def scatter(parents: np.ndarray, count: int, width: float, turn: int) -> np.ndarray:
    """Points about the parents, each constant changed by a factor near 1 +- `width`."""
    normal, _ = _noise(count, parents.shape[1], turn)
    return _repeated(parents, count) * np.exp(normal * width)


def offspring(parents: np.ndarray, count: int, turn: int) -> np.ndarray:
    """Points about the parents at several scales, some with one constant drawn anew.

    That is how a term which the parent has all but switched off gets its chance.
    """
    factors, shifts = _mutations(count, parents.shape[1], turn)
    return _repeated(parents, count) * factors + shifts


@lru_cache(maxsize=64)
def _mutations(count: int, dimension: int, turn: int) -> tuple[np.ndarray, np.ndarray]:
    normal, (scale, chance, which, fresh) = _noise(count, dimension, turn)
    redrawn = chance < 0.5 * (dimension > 1)
    replaced = redrawn & (np.arange(dimension) == (which * dimension).astype(int))
    factors = np.where(redrawn, ~replaced, np.exp(normal * 10 ** (1.3 * scale - 1.5)))
    values = (2 * fresh - 1) * np.where(scale < 0.7, 1, np.exp(normal * 2))
    return factors, np.where(replaced, values, 0.0)


def _sorted_with_indices(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Integers sorted by their high bits, and where they were.

    An index in the low bits breaks ties alike on every processor, faster than a stable sort.
    """
    bits = len(keys).bit_length()
    packed = np.sort(keys >> bits << bits | np.arange(len(keys)))
    return packed >> bits, packed & (1 << bits) - 1


def ranking(values: np.ndarray) -> np.ndarray:
    """Indices from the least value to the greatest, to some ten digits."""
    raw = values.view(np.int64)
    return _sorted_with_indices(np.where(raw < 0, raw ^ np.iinfo(np.int64).max, raw))[1]


def first_in_each(cells: np.ndarray) -> np.ndarray:
    """Indices of the first of each distinct row of whole numbers."""
    names = np.zeros(len(cells), np.int64)
    for column in cells.T:
        names = (names + column.astype(np.int64)) * _MIXER
    names, indices = _sorted_with_indices(names)
    return np.sort(np.append(indices[:1], indices[1:][names[1:] != names[:-1]]))


def distinct_best(points: np.ndarray, values: np.ndarray, count: int, radius: float) -> np.ndarray:
    """The best point of each of the best `count` cells, whose sides are `radius` in log size."""
    # Only the leading values need sorting, and a thin sample of them all shows where those end.
    stride = 1 + len(values) // 512
    thin = np.sort(values[::stride])
    leading = np.flatnonzero(values <= thin[min(len(thin) - 1, 16 * count // stride + 2)])
    order = leading[ranking(values[leading])]
    order = order[first_in_each(np.floor(np.arcsinh(points[order] * 1e30) / radius))]
    # Points that differ only in a constant too small to matter score alike.
    ranked = values[order]
    with np.errstate(invalid="ignore"):
        fresh = np.append(True, np.diff(ranked) > 1e-4 * radius * np.abs(ranked[1:]))
    return np.concatenate([order[fresh], order[~fresh]])[:count]


def regions(points: np.ndarray) -> np.ndarray:
    """One point from each cell of a grid that is finest, relatively, at the large constants."""
    largest = np.array([np.abs(column).max(initial=1e-300) for column in points.T])
    return points[first_in_each(np.floor(np.arcsinh(points / largest * 8) * 16))]
