"""Size limits, and validation of the numbers that a user gives."""

import operator
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from alloc_env.errors import InputError

Array = NDArray[Any]  # of float64, though NumPy's stubs lose that in much of its arithmetic
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Interval = tuple[float, float]  # its low and high ends

MAX_HORIZON = 4_096
MAX_BATCH_CELLS = 100_000_000  # environments x periods
MAX_EPISODES = 10_000_000
MAX_FILE_BYTES = 512 * 2**20
MAX_AMOUNT = 1e20  # of a price or a budget, so that squared revenue stays finite


def numbers(name: str, values: Any, ndim: int | None = None) -> Array:
    """A read-only float64 copy of `values`, all finite."""
    try:
        given = np.asarray(values)
        if given.dtype.kind == "O" and all(type(v) in (int, float) for v in given.flat):
            given = given.astype(np.float64)
    except (ValueError, OverflowError):
        raise InputError(f"{name} has rows of different lengths, or a number too large") from None
    if given.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold numbers only")
    if ndim is not None and given.ndim != ndim:
        wanted = ("one number", "a list of numbers", "a matrix of numbers")[ndim]
        raise InputError(f"{name} must be {wanted}, but has shape {given.shape}")
    array = given.astype(np.float64, order="C")
    refuse(name, array, ~np.isfinite(array), "must be finite (no NaN or infinity)")
    array.flags.writeable = False
    return array


def amounts(name: str, values: Any, ndim: int | None = None, most: float = np.inf) -> Array:
    """As `numbers`, and none negative or above `most`."""
    array = numbers(name, values, ndim)
    refuse(name, array, array < 0, "must not be negative")
    refuse(name, array, array > most, f"must be at most {most:g}")
    return array


def refuse(name: str, array: Array, bad: Mask, rule: str) -> None:
    """Raise for the first entry marked `bad`, if there is one."""
    if bad.any():
        index = np.argwhere(bad)[0]
        place = f"{name}{index.tolist()}" if array.ndim else "it"
        raise InputError(f"{name} {rule}, but {place} is {array[tuple(index)]:g}")


def count(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """A whole number within its limits."""
    try:
        whole = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None
    if whole < least:
        raise InputError(f"{name} must be at least {least:,}, not {whole:,}")
    if most is not None and whole > most:
        raise InputError(f"{name} is {whole:,}, beyond the limit of {most:,}")
    return whole


def demand_paths(values: Any, horizon: int) -> Array:
    """Recorded demand as (paths, horizon); a single path gains the leading axis."""
    paths = amounts("demand", values)
    if paths.ndim not in (1, 2) or paths.shape[-1] != horizon or not paths.size:
        raise InputError(f"demand needs {horizon} periods a path, but has shape {paths.shape}")
    return np.atleast_2d(paths)


def as_list(value: Any) -> list[Any]:
    """The values of an argument that takes one value or several."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
