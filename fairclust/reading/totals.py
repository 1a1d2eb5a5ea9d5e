"""A row that sums the others, which would count everyone twice."""

import math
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
_ODDS = 1000  # against chance, from which rows without a label are taken for sums
_FEW_CELLS = 100_000  # among which the columns that no flag names are searched too


def ends_with_total(
    source: Source, arrays: dict[int, pa.Array], axes: dict[str, Floats], demand: dict[str, Floats]
) -> bool:
    """Whether the last row is a total, and so no point. One elsewhere is refused or doubted."""
    num_rows = len(next(iter(arrays.values())))
    # A total leaves a column of true and false empty.
    axes = {name: x for name, x in axes.items() if not np.isin(np.nan_to_num(x), (0, 1)).all()}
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
    for order in (filled := np.flatnonzero(values)), filled[::-1]:
        if heads := _heads_of_blocks(values[order]) or _heads_of_table(values[order]):
            what = f"the demand {in_rows(np.sort(order[heads]))} is the sum of other rows"
            source.note(f"{what}. Remove such rows if they are totals.", "totals")


def _sums_neighbours(totals: Floats, rows: Indices, others: Floats) -> bool:
    """Whether most of them are about the sum of two or more rows just above, or just below."""
    sums, is_sum = np.append(0, others.cumsum()), np.zeros(len(rows), np.bool_)
    for sign in 1, -1:
        goals = sums[rows] + sign * totals
        ends = np.searchsorted(sums, goals - _ROUNDING / 5 * totals).clip(max=len(others))
        is_run = np.abs(ends - rows - (sign > 0)) > 1
        is_sum |= is_run & (np.abs(sums[ends] - goals) < _ROUNDING / 5 * totals)
    return bool(2 * is_sum.sum() >= len(rows))


def _heads_of_blocks(values: Floats) -> list[int]:
    """The rows that sum those just below, as each state does its counties, if that is no chance."""
    sums, heads, row = np.append(0, values.cumsum()), list[int](), 0
    middles = sums[1:] - values / 2  # among which a search finds the nearest sum
    # Values that repeat, such as shares of small counts, often add up by chance.
    counts = np.unique(values[:10_000], return_counts=True)[1]
    repeats = 3 * (counts * (counts - 1)).sum() / counts.sum(initial=1) ** 2
    is_whole, odds, best = True, 1.0, 0.0  # each row is an even bet that it is a sum
    while row < len(values) and (is_whole or odds > 1e-15):
        end = int(np.searchsorted(middles, sums[row + 1] + values[row], "right"))
        miss, chance = _fit(values[row:end], values[row], sums[end] - sums[row + 1])
        is_whole &= miss == 0 and values[row] >= _LEAST_SUM
        is_whole &= row + 20 >= 3 * len(heads)  # equal weights make pairs
        is_sum = chance < 1 and end - row > 2
        odds = min(odds / 2 / (chance + repeats if is_sum else 1), 1e30)
        heads += [row] * bool(is_sum or is_whole)
        row, best = end if is_sum or is_whole else row + 1, max(best, odds)
    is_sure = best > 10 * _ODDS or (is_whole and row >= 3 * len(heads))
    return heads if is_sure and len(heads) > 1 else []


def _heads_of_table(values: Floats) -> list[int]:
    """The first rows, if they sum all others: a rounded total, regions, or a total and regions."""
    sums = np.append(0, values.cumsum())
    for levels in 1, 2:
        end = int(np.searchsorted(sums[1:] - values / 2, sums[-1] * levels / (levels + 1)))
        miss, chance = _fit(values, sums[end] / levels, rest := sums[-1] - sums[end], end)
        if end == levels == 1:  # an exact total has been judged already
            is_sum = miss > 0 and chance < 10 / _ODDS
        else:  # weights may have been scaled to 1 or 100 in each of two groups
            is_sum = end > levels and chance < 1 / _ODDS and f"{rest:.2e}"[:4] != "1.00"
        if is_sum and len(values) >= 3 * end + 3:
            return list(range(end))
    return []


def _fit(values: Floats, total: float, parts: float, heads: int = 0) -> tuple[float, float]:
    """The miss, and the chance of one so small. That is 1 unless rounding explains it."""
    if total < 1e-290 or len(values) < 2:
        return np.inf, 1
    digit = 10.0 ** math.floor(math.log10(total) - 9)
    unit = digit * math.gcd(*(round(x / digit) for x in values[:100].tolist()))
    miss = 0 if abs(total - parts) <= total * _EXACT else abs(total - parts)
    step = 2 * values[heads - 1] if heads else total / (len(values) - 1)  # from one sum to the next
    return miss, (2 * miss + unit) / step if miss <= unit * len(values) ** 0.5 else 1
