"""Array types, content hashes of arrays, and an order that takes turns."""

import hashlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Objects = NDArray[np.object_]
Ids = NDArray[Any]


def digest(*parts: object) -> str:
    """A hash of numeric arrays and plain values, the same in every process."""
    state = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            state.update(f"{part.dtype}{part.shape}".encode())
            state.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            state.update(f"<{part!r}>".encode())
    return state.hexdigest()[:32]


def distinct(values: Indices) -> Indices:
    """Without repeats, in the order in which they first occur."""
    return values[np.sort(np.unique(values, return_index=True)[1])]


def grouped(labels: Indices, count: int) -> list[Indices]:
    """For each label, its positions in rising order."""
    ends = np.bincount(labels, minlength=count).cumsum()
    return np.split(np.argsort(labels, kind="stable"), ends[:-1])


def inverse(order: Indices) -> Indices:
    """Each value's position in a permutation."""
    positions = np.empty_like(order)
    positions[order] = np.arange(len(order))
    return positions


def ranks_within(labels: Indices) -> Indices:
    """For each position, how many before it are of the same label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), np.intp)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def round_robin(labels: Indices) -> Indices:
    """Positions that take the first of each label, then the second of each, and so on."""
    return np.argsort(ranks_within(labels), kind="stable")


def spans(starts: Indices, sizes: Indices) -> Indices:
    """The runs start, start + 1, … of the given sizes, one after another."""
    shifts = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes)
    return np.asarray(shifts + np.arange(len(shifts)))


def systematic(weights: Floats, count: int, shift: float) -> Indices:
    """Positions at even steps along the summed weights. `shift`, from 0 to 1, places the first."""
    if not (count and weights.any()):
        return np.empty(0, np.intp)
    mass = np.cumsum(weights)
    marks = (np.arange(count) + shift) * (mass[-1] / count)
    return np.asarray(np.searchsorted(mass, marks).clip(max=len(mass) - 1))


def narrowed(values: NDArray[Any], kind: type[np.generic]) -> NDArray[Any]:
    """In the smaller type if that changes no value, and else as they are."""
    with np.errstate(all="ignore"):
        narrow = values.astype(kind, copy=False)
    return narrow if narrow is values or np.array_equal(narrow, values) else values


def sparse_rows(rows: list[tuple[Indices, Floats]], width: int) -> csr_array:
    """From each row's columns and values."""
    columns, values = (np.concatenate(each) for each in zip(*rows, strict=True))
    ends = np.cumsum([0, *(len(each) for each, _ in rows)])
    matrix = csr_array((values, columns, ends), shape=(len(rows), width))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
