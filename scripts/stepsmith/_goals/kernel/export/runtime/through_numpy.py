"""The last way: NumPy alone, in blocks that fit the cache, behind a ufunc's interface."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.routine import Routine
from stepsmith._goals.kernel.export.runtime.ufuncs import ufunc_name

_BLOCK_BYTES = 2**15
_BATCH = 2**20  # points whose outsiders iterate together, since each round has a fixed cost


def _double(a: Any) -> np.ndarray:
    return np.asarray(a, np.float64)


def _single(a: Any) -> np.ndarray:
    return np.asarray(a, np.float32)


def _iterate(
    one_round: Callable[..., Any], first: list[Any], fixed: list[Any], most: int
) -> np.ndarray:
    """The last state, or NaN after `most` rounds. Only points that are still going are computed."""
    live, real = np.arange(len(fixed[0])), fixed[0].dtype
    last = np.full((len(first), len(live)), np.nan, real)
    state = np.array(np.broadcast_arrays(*first, live)[:-1], real)
    for _ in range(most):
        accepted, rejected, excess, margin = one_round(*state, *fixed)
        ends = np.broadcast_to(excess <= 0, live.shape)
        taken = ends | (margin >= 0)
        pairs = zip(accepted, rejected, strict=True)
        state = np.array([np.where(taken, yes, no) for yes, no in pairs], real)
        if ends.any():
            last[:, live[ends]], going = state[:, ends], ~ends
            if not len(live := live[going]):
                break
            state, fixed = state[:, going], [a[going] if np.ndim(a) else a for a in fixed]
    return last


def _block_slices(count: int, real: np.dtype[Any]) -> Iterator[slice]:
    size = _BLOCK_BYTES // real.itemsize
    return (slice(first, first + size) for first in range(0, count, size))


def _in_blocks(routine: Routine, inputs: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each output."""
    count, real = len(inputs[0]), routine.real
    results, inside = np.empty((routine.outputs, count), real), np.ones(count, bool)
    for block in _block_slices(count, real):
        rows = [each[block] for each in inputs]
        if routine.is_inside:
            inside[block] = routine.is_inside(*rows)
        for result, values in zip(results, routine.formula(*rows), strict=True):
            result[block] = values
    if routine.fallback:
        outside = np.flatnonzero(~inside)
        for block in _block_slices(len(outside), real):
            rows = [_double(each[outside[block]]) for each in inputs]
            for result, values in zip(results, routine.fallback(*rows), strict=True):
                result[outside[block]] = values
    return results


class BlockUfunc:
    """What NumPy's own ufuncs do around their loops, as far as a call goes."""

    signature = None

    def __init__(self, routine: Routine, owner: object) -> None:
        self.routine, self.owner, self.__name__ = routine, owner, ufunc_name(routine)
        self.nin, self.nout = len(routine.inputs), routine.outputs

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.owner, "_ufunc")

    def __call__(self, *args: Any, out: Any = None, **options: Any) -> Any:
        inputs, extra = args[: self.nin], args[self.nin :]
        if extra and out is not None:
            raise TypeError("`out` is given both by place and by name")
        outs = out if isinstance(out, tuple) else (out,)
        if out is None:
            outs = extra + (None,) * (self.nout - len(extra))
        if len(outs) != self.nout:
            raise TypeError(f"`out` must hold {self.nout} array(s), one for each output")
        plain = np.ndarray.__array_ufunc__
        others = [
            a for a in inputs + outs if getattr(type(a), "__array_ufunc__", plain) is not plain
        ]
        for each in others:
            given = {"out": outs} if any(a is not None for a in outs) else {}
            result = each.__array_ufunc__(self, "__call__", *inputs, **given, **options)
            if result is not NotImplemented:
                return result
        if others:
            raise TypeError(f"{self.routine.name} cannot take {type(others[0]).__name__} here")
        made = self._computed([*map(np.asarray, inputs)], outs, **options)
        results = [self._wrapped(a, inputs, outs[k], k) for k, a in enumerate(made)]
        return results[0] if self.nout == 1 else tuple(results)

    def _wrapped(self, result: np.ndarray, inputs: Sequence[Any], out: Any, k: int) -> Any:
        """So a masked array keeps its mask."""
        givers = inputs if out is None else [out]
        kinds: list[Any] = [
            a for a in givers if isinstance(a, np.ndarray) and type(a) is not np.ndarray
        ]
        result = result if out is None else out
        if not kinds:
            return result if result.ndim or out is not None else result[()]
        return max(kinds, key=lambda a: a.__array_priority__).__array_wrap__(
            result, (self, inputs, k)
        )

    def _computed(
        self,
        inputs: list[np.ndarray],
        outs: Sequence[Any],
        where: Any = True,
        casting: Any = "same_kind",
        order: Any = "K",
    ) -> Sequence[np.ndarray]:
        if wrong := [a.dtype for a in inputs if not np.can_cast(a.dtype, np.float64)]:
            raise TypeError(f"{self.routine.name} takes real numbers, and not {wrong[0]}")
        if not all(a is None or isinstance(a, np.ndarray) for a in outs):
            raise TypeError("`out` must hold arrays")
        masks = [] if where is True else [np.asarray(where)]
        writing = ["writeonly", "allocate", "no_broadcast", "no_subtype"] + ["writemasked"] * len(
            masks
        )
        flags: Any = [["readonly"]] * self.nin + [writing] * self.nout
        kinds: Any = [self.routine.real] * (self.nin + self.nout) + [bool] * len(masks)
        with (
            np.errstate(all="ignore"),
            np.nditer(
                [*inputs, *outs, *masks],
                ["external_loop", "buffered", "zerosize_ok", "copy_if_overlap"],
                flags + [["readonly", "arraymask"]] * len(masks),
                kinds,
                order,
                casting,
                buffersize=_BATCH,
            ) as batches,
        ):
            for batch in batches:
                taken = batch[-1] if masks else slice(None)
                rows = _in_blocks(self.routine, [each[taken] for each in batch[: self.nin]])
                for target, row in zip(batch[self.nin :], rows, strict=False):
                    target[taken] = row
            return batches.operands[self.nin :][: self.nout]
