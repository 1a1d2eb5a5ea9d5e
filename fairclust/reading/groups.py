"""Groups and their weights, from columns of labels and of demand."""

import unicodedata
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from scipy.sparse import csr_array, get_index_dtype, hstack

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed, plural
from fairclust.reading.formats.source import Source, is_list, plain, plain_name
from fairclust.reading.ids import as_text, plain_id
from fairclust.reading.numbers import refuse_error_cells, without_declared

MISSING = "(missing)"
_CELLS_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class Labels:
    """Who is in which group. A list column puts a row in several."""

    names: list[str]
    rows: Indices
    groups: Indices


@dataclass(frozen=True, eq=False)
class Groups:
    names: tuple[str, ...]
    weights: csr_array  # (points, groups)
    totals: Floats
    demand: csr_array  # the weights before a mean divides them


def plain_label(text: str) -> str:
    return plain_id(plain_name(unicodedata.normalize("NFKC", text)))


def read_labels(source: Source, column: int, array: pa.Array, demand: Floats) -> Labels:
    """A group for each value. Spellings that differ only in case, spacing or a `.0` are one.

    `demand` is that of the rows for which a missing label is news.
    """
    name, rows = source.names[column], np.arange(len(array))
    if is_listed := is_list(array.type):
        listed_rows = np.repeat(rows, np.asarray(pc.list_value_length(array).fill_null(0)))
        bare, values = np.setdiff1d(rows, listed_rows), plain(array.flatten())
        rows = np.append(listed_rows, bare)
        array = pa.concat_arrays([values, pa.nulls(len(bare), values.type)])
    cells = without_declared(source, as_text(array))
    refuse_error_cells(source, name, cells)
    encoded = cells.fill_null(MISSING).dictionary_encode()
    texts, codes = encoded.dictionary.to_pylist(), np.asarray(encoded.indices)
    counts, spellings = np.bincount(codes), defaultdict(list)
    for code in sorted(range(len(texts)), key=lambda code: (-counts[code], texts[code])):
        spellings[plain_label(texts[code])].append(code)
    merged = sorted(spellings.values(), key=lambda same: texts[same[0]])
    group_of = np.empty(len(texts), np.intp)
    for group, same in enumerate(merged):
        group_of[same] = group
    if varied := [" / ".join(texts[code] for code in same) for same in merged if len(same) > 1]:
        source.warnings.append(
            f"{source.name}: labels in the column {name!r} that differ only in case, spacing or "
            f"a .0 count as one group: {listed(varied)}. Rename them if they are different groups."
        )
    if dotted := [x for x in spellings if x.endswith(".") and x[:-1] in spellings]:
        fault = f"the column {name!r} has {listed(dotted)} with and without the full stop."
        source.note(f"{fault} Those would be two groups. Spell each one way.", "unlabelled")
    groups = group_of[codes]
    if len(blank := rows[np.asarray(cells.is_null()) & (demand[rows] > 0)]):
        # A large rest is a group like any other. A few rows would get the say of a whole one.
        is_small = bool(demand[blank].sum() < demand[rows].sum() / len(merged))
        source.note(
            f"The column {name!r} has no label for {plural(len(blank), 'point')}. Those form "
            f"the group {f'{name}={MISSING}'!r}"
            f"{', which can decide the plan. Fill them in' * is_small}.",
            "unlabelled" if is_small else None,
        )
    if is_listed:
        rows, groups = np.divmod(np.unique(rows * len(merged) + groups), len(merged))
    return Labels([f"{name}={texts[same[0]]}" for same in merged], rows, groups)


def intersection(first: Labels, second: Labels) -> Labels:
    """A group for each combination that occurs."""
    starts = np.searchsorted(second.rows, first.rows)
    counts = np.searchsorted(second.rows, first.rows, side="right") - starts
    left = np.repeat(np.arange(len(counts)), counts)
    right = starts[left] + np.arange(len(left)) - (np.cumsum(counts) - counts)[left]
    width = len(second.names)
    pairs, groups = np.unique(
        first.groups[left] * width + second.groups[right], return_inverse=True
    )
    names = [f"{first.names[pair // width]}, {second.names[pair % width]}" for pair in pairs]
    return Labels(names, first.rows[left], groups)


def with_small_joined(labels: Labels, demand: Floats, least: float, column: str) -> Labels:
    """Those with less demand become one, the last, if they are several."""
    totals = np.bincount(labels.groups, demand[labels.rows], len(labels.names))
    is_small = (totals > 0) & (totals < least)
    if (count := int(is_small.sum())) < 2:
        return labels
    names = [name for name, joins in zip(labels.names, is_small, strict=True) if not joins]
    groups = np.where(is_small, len(names), np.cumsum(~is_small) - 1)[labels.groups]
    names.append(f"{column}=the {count:,} under {least:,.12g}")
    return Labels(names, *np.divmod(np.unique(labels.rows * len(names) + groups), len(names)))


def weigh(
    source: Source, labels: list[Labels], demand: Floats, columns: dict[str, Floats], is_mean: bool
) -> Groups:
    """Weights from labels with each point's demand, and from columns of a group's own demand."""
    if not labels and not columns:
        columns = {"all": demand}
    names = [*(name for each in labels for name in each.names), *columns]
    blocks = [
        csr_array((demand[each.rows], (each.rows, each.groups)), (len(demand), len(each.names)))
        for each in labels
    ]
    blocks += [_sparse(list(columns.values()))] if columns else []
    weights = csr_array(hstack(blocks) if len(blocks) > 1 else blocks[0], dtype=np.float64)
    totals = weights.sum(axis=0)
    kept = np.flatnonzero(totals)
    if not np.isfinite(totals).all():
        raise InputError(f"{source.name}: the weights are too large to add up. Use a larger unit.")
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise InputError(f"{source.name}: two groups are named {listed(repeated)}. Rename one.")
    if not len(kept):
        raise InputError(f"{source.name} has no demand in any of the groups {listed(names)}.")
    if len(kept) < len(names):
        empty = [name for name, total in zip(names, totals, strict=True) if not total]
        source.warnings.append(
            f"{source.name}: groups without demand are left out: {listed(empty)}."
        )
        weights, totals = weights[:, kept], totals[kept]
    weights.eliminate_zeros()
    weights.sort_indices()
    divided = _divided(weights, totals) if is_mean else weights
    return Groups(tuple(names[j] for j in kept), divided, totals, weights)


def _sparse(columns: list[Floats]) -> csr_array:
    """A few rows at a time: by way of one dense array, it would take four times the memory."""
    shape, count = (len(columns[0]), len(columns)), sum(map(np.count_nonzero, columns))
    kind = get_index_dtype(maxval=max(count, *shape))
    values, groups, ends = np.empty(count), np.empty(count, kind), np.zeros(shape[0] + 1, kind)
    for start in range(0, shape[0], size := max(1024, _CELLS_AT_ONCE // len(columns))):
        block = np.column_stack([column[start : start + size] for column in columns])
        cells = np.flatnonzero(block != 0)
        own = slice(ends[start], ends[start] + len(cells))
        values[own], (rows, groups[own]) = block.take(cells), np.divmod(cells, len(columns))
        sizes = np.bincount(rows, minlength=len(block))
        ends[start + 1 : start + size + 1] = own.start + sizes.cumsum()
    return csr_array((values, groups, ends), shape=shape)


def _divided(weights: csr_array, totals: Floats) -> csr_array:
    """The two share their indices, unless a share underflows."""
    shares = totals[weights.indices]
    np.divide(weights.data, shares, out=shares)
    has_zeros = not shares.all()
    divided = csr_array((shares, weights.indices, weights.indptr), weights.shape, copy=has_zeros)
    if has_zeros:
        divided.eliminate_zeros()
    return divided
