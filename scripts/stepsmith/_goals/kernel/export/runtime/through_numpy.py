"""The last way: NumPy alone, in blocks that fit the cache, behind a ufunc's interface."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from stepsmith._goals.kernel.export.runtime.forms import KernelForms
from stepsmith._goals.kernel.export.runtime.ufuncs import ufunc_name

# Of each array in a block. Larger blocks spread the cost of NumPy's calls, but leave the cache.
_BLOCK_BYTES = 2**15
# Points that are taken together. Those outside the domain share each round's fixed cost.
_BATCH = 2**20


def _double(a: Any) -> np.ndarray:
    """Return the values in float64. A kernel's NumPy code calls this."""
    return np.asarray(a, np.float64)


def _single(a: Any) -> np.ndarray:
    """Return the values in float32. A kernel's NumPy code calls this."""
    return np.asarray(a, np.float32)


def _iterate(
    one_round: Callable[..., Any], first: Sequence[Any], fixed: Sequence[Any], most_rounds: int
) -> np.ndarray:
    """Run a loop on many points, and return its last state, with a row for each variable.

    `one_round(*fixed, *state)` gives an excess, a margin, an accepted state and a rejected one. A
    point ends where its excess is at most 0. Else it takes the accepted state if its margin is at
    least 0. A point that does not end gets NaN. Only those that are still going are computed.
    """
    live, real = np.arange(len(fixed[0])), fixed[0].dtype
    last = np.full((len(first), len(live)), np.nan, real)
    state = np.array([np.broadcast_to(each, live.shape) for each in first], real)
    for _ in range(most_rounds):
        excess, margin, *both = one_round(*fixed, *state)
        ends = np.broadcast_to(excess <= 0, live.shape)
        is_accepted = ends | (margin >= 0)
        pairs = zip(both[: len(first)], both[len(first) :], strict=True)
        state = np.array([np.where(is_accepted, yes, no) for yes, no in pairs], real)
        if ends.any():
            last[:, live[ends]] = state[:, ends]
            going = ~ends
            live, state = live[going], state[:, going]
            if not len(live):
                break
            fixed = [each[going] if np.ndim(each) else each for each in fixed]
    return last


def _block_slices(count: int, real: np.dtype[Any]) -> Iterator[slice]:
    """Return the slices that cut so many numbers into blocks."""
    size = _BLOCK_BYTES // real.itemsize
    return (slice(first, first + size) for first in range(0, count, size))


def _in_blocks(forms: KernelForms, inputs: Sequence[np.ndarray]) -> np.ndarray:
    """Return a row for each output, given contiguous inputs of one length."""
    count, real = len(inputs[0]), forms.real
    results = np.empty((forms.outputs, count), real)
    inside = np.ones(count, bool)
    for block in _block_slices(count, real):
        rows = [each[block] for each in inputs]
        if forms.is_inside:
            inside[block] = forms.is_inside(*rows)
        for result, values in zip(results, forms.formula(*rows), strict=True):
            result[block] = values
    if forms.fallback:
        outside = np.flatnonzero(~inside)
        for block in _block_slices(len(outside), real):
            rows = [_double(each[outside[block]]) for each in inputs]
            for result, values in zip(results, forms.fallback(*rows), strict=True):
                result[outside[block]] = values
    return results


def _overrides_ufuncs(argument: Any) -> bool:
    """Return whether an argument's type handles ufuncs itself, as those of pandas and xarray do."""
    plain = np.ndarray.__array_ufunc__
    return getattr(type(argument), "__array_ufunc__", plain) is not plain


class BlockUfunc:
    """NumPy code that is called as a ufunc is: with broadcasting, `out`, `where` and overrides."""

    signature = None  # as in any ufunc that works element by element

    def __init__(self, forms: KernelForms, owner: object) -> None:
        """Make the ufunc that is `owner._ufunc`, which is how it pickles."""
        self.forms = forms
        self.owner = owner
        self.__name__ = ufunc_name(forms)
        self.nin = len(forms.inputs)
        self.nout = forms.outputs

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.owner, "_ufunc")

    def __call__(self, *args: Any, out: Any = None, **options: Any) -> Any:
        """Return the outputs. An argument whose type handles ufuncs itself is asked first."""
        inputs = args[: self.nin]
        outs = self._outs(args[self.nin :], out)
        overriding = [each for each in inputs + outs if _overrides_ufuncs(each)]
        given = {"out": outs} if any(each is not None for each in outs) else {}
        for each in overriding:
            result = each.__array_ufunc__(self, "__call__", *inputs, **given, **options)
            if result is not NotImplemented:
                return result
        if overriding:
            raise TypeError(f"{self.forms.name} cannot take {type(overriding[0]).__name__} here")
        computed = self._computed([np.asarray(each) for each in inputs], outs, **options)
        results = [self._wrapped(each, inputs, outs[k], k) for k, each in enumerate(computed)]
        return results[0] if self.nout == 1 else tuple(results)

    def _outs(self, by_place: tuple[Any, ...], by_name: Any) -> tuple[Any, ...]:
        """Return the array that each output is to fill, or None for one that is to be made."""
        if by_name is None:
            outs = by_place + (None,) * (self.nout - len(by_place))
        elif by_place:
            raise TypeError("`out` is given both by place and by name")
        else:
            outs = by_name if isinstance(by_name, tuple) else (by_name,)
        if len(outs) != self.nout:
            raise TypeError(f"`out` must hold {self.nout} array(s), one for each output")
        return outs

    def _wrapped(self, result: np.ndarray, inputs: Sequence[Any], out: Any, place: int) -> Any:
        """Return an output in the arguments' kind of array, so that a mask, for one, is kept."""
        if out is not None:
            result = out
        models = inputs if out is None else [out]
        of_subclasses: list[Any] = [
            each for each in models if isinstance(each, np.ndarray) and type(each) is not np.ndarray
        ]
        if of_subclasses:
            model = max(of_subclasses, key=lambda each: each.__array_priority__)
            return model.__array_wrap__(result, (self, inputs, place))
        is_number = out is None and result.ndim == 0
        return result[()] if is_number else result

    def _computed(
        self,
        inputs: list[np.ndarray],
        outs: Sequence[Any],
        where: Any = True,
        casting: Any = "same_kind",
        order: Any = "K",
    ) -> Sequence[np.ndarray]:
        """Return an array for each output. NumPy's iterator broadcasts, casts and masks."""
        for each in inputs:
            if not np.can_cast(each.dtype, np.float64):
                raise TypeError(f"{self.forms.name} takes real numbers, and not {each.dtype}")
        if not all(each is None or isinstance(each, np.ndarray) for each in outs):
            raise TypeError("`out` must hold arrays")
        operands = [*inputs, *outs]
        types: Any = [self.forms.real for _ in operands]
        writing = ["writeonly", "allocate", "no_broadcast", "no_subtype"]
        is_masked = where is not True
        if is_masked:
            writing.append("writemasked")
        flags: Any = [["readonly"] for _ in inputs] + [writing for _ in outs]
        if is_masked:
            operands.append(np.asarray(where))
            types.append(bool)
            flags.append(["readonly", "arraymask"])
        options: Any = ["external_loop", "buffered", "zerosize_ok", "copy_if_overlap"]
        iterator = partial(np.nditer, operands, options, flags, types, order, casting)
        with np.errstate(all="ignore"), iterator(buffersize=_BATCH) as batches:
            for batch in batches:
                taken = batch[-1] if is_masked else slice(None)
                rows = _in_blocks(self.forms, [each[taken] for each in batch[: self.nin]])
                for target, row in zip(batch[self.nin :], rows, strict=False):
                    target[taken] = row
            return batches.operands[self.nin : self.nin + self.nout]
