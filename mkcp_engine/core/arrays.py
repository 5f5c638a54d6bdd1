"""Array types, and conversions that refuse bad input by name."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from mkcp_engine.core.errors import InvalidInputError

Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.int64]
Indices: TypeAlias = NDArray[np.int32]
Floats: TypeAlias = NDArray[np.float64]
Sparse: TypeAlias = csr_array[np.float64, tuple[int, int]]

LARGEST_AMOUNT = 2**53  # Every amount is then exact as a float too.
LARGEST_VALUE = 1e100  # Sums and products of values stay finite.


def integers(name: str, values: ArrayLike, low: int = 0, high: int = LARGEST_AMOUNT) -> Ints:
    array = _numbers(name, values)
    in_range = (array >= low) & (array <= high)
    _require(name, array, in_range, f"a whole number from {low} to {high}")
    whole = array.astype(np.int64)
    _require(name, array, whole == array, "a whole number")
    return whole


def reals(name: str, values: ArrayLike, *, signed: bool = False) -> Floats:
    array = _numbers(name, values).astype(np.float64)
    _require(name, array, np.abs(array) <= LARGEST_VALUE, f"finite, at most {LARGEST_VALUE:g}")
    if not signed:
        _require(name, array, array >= 0, "zero or more")
    if array.ndim != 1:
        raise InvalidInputError(f"{name} must be a flat list, but has shape {array.shape}")
    return array


def flags(name: str, values: ArrayLike) -> Bools:
    return integers(name, values, 0, 1).astype(np.bool_)


def pairs_of(name: str, values: ArrayLike) -> Ints:
    array = integers(name, values)
    if array.size == 0:
        return array.reshape(0, 2)
    require_shape(name, array, (len(np.atleast_1d(array)), 2))
    return array


def require_shape(name: str, array: NDArray[Any], shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise InvalidInputError(f"{name} has shape {array.shape}, but {shape} is needed")


def incidence(name: str, lists: Iterable[Iterable[int]], width: int | None = None) -> Sparse:
    """A 0/1 matrix with one row for each list. An index that is repeated counts once."""
    rows = [list(row) for row in lists]
    high = 2**31 - 2 if width is None else width - 1
    columns = integers(f"the indices in {name}", list(chain.from_iterable(rows)), 0, high)
    starts = offsets([len(row) for row in rows])
    shape = (len(rows), int(columns.max(initial=-1)) + 1 if width is None else width)
    matrix: Sparse = csr_array((np.ones(len(columns)), columns, starts), shape=shape)
    matrix.sum_duplicates()
    matrix.data[:] = 1.0
    return matrix


def widened(matrix: Sparse, columns: int) -> Sparse:
    """The same entries, with empty columns added."""
    return csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


def offsets(counts: Sequence[int] | NDArray[Any]) -> Ints:
    """Where each of several consecutive runs begins, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)]).astype(np.int64)


def runs(firsts: Ints, counts: Ints) -> Ints:
    """So many numbers from each first one, end to end."""
    return np.repeat(firsts - offsets(counts)[:-1], counts) + np.arange(counts.sum())


def _numbers(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InvalidInputError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biuf":
        raise InvalidInputError(f"{name} must hold numbers, but holds {array.dtype}")
    return array


def _require(name: str, array: NDArray[Any], good: Bools, expected: str) -> None:
    if not good.all():
        place = tuple(int(index) for index in np.argwhere(~good)[0])
        where = str(list(place)) if place else ""
        raise InvalidInputError(f"{name}{where} is {array[place]}, but must be {expected}")
