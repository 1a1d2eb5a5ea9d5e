"""A row that sums the others, which would count everyone twice."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.reading import names
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import in_rows

_ROUNDING = 0.01  # by which a row that is labelled as a total may miss the sum
_EXACT = 1e-9
_FEWEST_ROWS = 5  # for a sum without a label; in fewer it is often chance
_LEAST_SUM = 50  # that is no chance in fewer rows either
_FEWEST_WITHOUT_DEMAND = 10
_FEW_CELLS = 100_000  # among which the columns that no flag names are searched too


def ends_with_total(
    source: Source, arrays: dict[int, pa.Array], axes: dict[str, Floats], demand: dict[str, Floats]
) -> bool:
    """Whether the last row is a total, and so no point. One elsewhere is refused or doubted."""
    num_rows = len(next(iter(arrays.values())))
    # A total leaves a column of true and false empty.
    axes = {name: each for name, each in axes.items() if not _is_boolean(each)}
    worst = np.full(num_rows, np.nan)
    for values in (demand or axes).values():
        np.fmax(worst, _misses(values), out=worst)
    row = int(np.nanargmin(worst[::-1])) if not np.isnan(worst).all() else 0
    row = num_rows - 1 - row
    if not worst[row] <= _ROUNDING or num_rows < 3:
        is_small = num_rows * len(source.names) <= _FEW_CELLS
        _doubt_subtotals(source, _all_columns(source, arrays) if is_small else arrays, demand)
        return False
    is_exact = worst[row] <= _EXACT and num_rows >= _FEWEST_WITHOUT_DEMAND
    if demand and worst[row] <= _EXACT:
        is_large = num_rows > 3 and sum(each[row] for each in demand.values()) >= _LEAST_SUM
        is_exact = is_large or num_rows >= _FEWEST_ROWS
    columns = _all_columns(source, arrays)
    label = _label(columns, row, names.has_total if is_exact else names.is_total)
    # Where a spreadsheet sums even the coordinates, no label is needed.
    is_summed = is_exact and source.is_text and bool(demand and axes)
    for values in axes.values():
        is_summed &= _misses(values)[row] <= _EXACT and len(np.unique(values)) >= _FEWEST_ROWS
    what = f"data row {row + 1}{f', {label!r},' * bool(label)} is the sum of the others"
    if not label and not is_summed:
        if is_exact:  # among round numbers that is chance: amid the rows, or as half of 1,000
            total = sum(each[row] for each in demand.values()) or 1
            is_chance = total % 10 == 0 or total < 100
            is_chance &= 0 < row < num_rows - 1 or f"{total:g}".rstrip("0") == "5"
            source.note(f"{what}. Remove it if it is a total.", None if is_chance else "totals")
        _doubt_subtotals(source, columns, demand)
        return False
    if row < num_rows - 1:
        raise InputError(f"{source.name}: {what}, and would count everyone twice. Remove it.")
    source.note(f"{what}, and was left out as a total.")
    return True


def _is_boolean(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _misses(values: Floats) -> Floats:
    """For each row, the share by which it misses the sum of the others. NaN where all are 0."""
    with np.errstate(all="ignore"):
        misses = np.asarray(np.nansum(values) / values)
    np.abs(np.subtract(misses, 2, out=misses), out=misses)
    if (is_open := np.isnan(misses)).any() and np.nan_to_num(values).any():
        misses[is_open] = np.inf
    return misses


def _all_columns(source: Source, arrays: dict[int, pa.Array]) -> dict[int, pa.Array]:
    with suppress(InputError):  # a fault in a column that no flag names is no reason to refuse
        return source.read(range(len(source.names)))
    return arrays


def _label(arrays: dict[int, pa.Array], row: int, is_label: Callable[[str], bool]) -> str | None:
    """A total's name in the row. One that other rows have too is a group's."""
    for array in arrays.values():
        cell = array[row].as_py() if array.type == pa.string() else None
        if cell and is_label(cell) and pc.equal(array, cell).true_count == 1:
            return str(cell)
    return None


def _doubt_subtotals(
    source: Source, arrays: dict[int, pa.Array], demand: dict[str, Floats]
) -> None:
    """A label alone may be a name, such as a filling station's, so the demand must bear it out."""
    values = np.nan_to_num(sum(demand.values(), np.zeros(len(next(iter(arrays.values()))))))
    values = values.clip(0, 1e290)  # the rest is refused later
    for array in (each for each in arrays.values() if each.type == pa.string()):
        rows = np.flatnonzero(pc.match_substring_regex(array, names.TOTAL_WORD).fill_null(False))
        if 0 < len(rows) < len(array):
            others, labels = values.copy(), array.take(rows).unique().to_pylist()
            others[rows], total = 0, values[rows].sum()
            times = round(total / (others.sum() or 1))  # with a grand total, everyone counts thrice
            is_sum = abs(total - times * others.sum()) < total * _ROUNDING
            is_top = not demand or values[rows].max() > others.max()
            is_sum |= is_top and any(map(names.is_total, labels))
            if is_sum or _sums_neighbours(values[rows], rows, others):
                fault = f"the rows with {listed(labels, 3)} look like sums, and count as points."
                source.note(f"{fault} Remove them if they are totals.", "totals")
    for step in 1, -1:  # as where each state heads its counties
        if len(rows := np.arange(len(values))[::step][_heads(values[::step])]) > 1:
            what = f"the demand {in_rows(np.sort(rows))} is the sum of the rows next to it"
            source.note(f"{what}. Remove them if they are subtotals.", "totals")


def _sums_neighbours(totals: Floats, rows: Indices, others: Floats) -> bool:
    """Whether most of them are about the sum of two or more rows just above, or just below."""
    sums, is_sum = np.append(0, others.cumsum()), np.zeros(len(rows), np.bool_)
    for sign in 1, -1:
        goals = sums[rows] + sign * totals
        ends = np.searchsorted(sums, goals - _ROUNDING / 5 * totals).clip(max=len(others))
        is_run = np.abs(ends - rows - (sign > 0)) > 1
        is_sum |= is_run & (np.abs(sums[ends] - goals) < _ROUNDING / 5 * totals)
    return bool(2 * is_sum.sum() >= len(rows))


def _heads(values: Floats) -> list[int]:
    """The first rows of blocks, if each is the sum of its others and the blocks fill the table."""
    sums, heads, row = np.append(0, values.cumsum()), list[int](), 0
    while row < len(values) and row + 20 >= 3 * len(heads):  # equal weights make pairs
        end = int(np.searchsorted(sums, sums[row + 1] + values[row] * (1 + _EXACT), "right")) - 1
        if values[row] < _LEAST_SUM or sums[end] - sums[row + 1] < values[row] * (1 - _EXACT):
            return []
        heads.append(row)
        row = end
    return heads if row == len(values) >= 3 * len(heads) else []
