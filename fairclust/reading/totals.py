"""A row that sums the others, which would count everyone twice."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed
from fairclust.reading import names
from fairclust.reading.formats.source import Source

_ROUNDING = 0.01  # by which a row that is labelled as a total may miss the sum
_EXACT = 1e-9
_FEWEST_ROWS = 5  # for a sum without a label; in fewer it is often chance
_LEAST_SUM = 50  # that is no chance in fewer rows either
_FEWEST_WITHOUT_DEMAND = 10
_FEW_CELLS = 100_000  # among which the columns that no flag names are searched too


def ends_with_total(
    source: Source, arrays: dict[int, pa.Array], axes: dict[str, Floats], demand: dict[str, Floats]
) -> bool:
    """Whether the last row is a total, and so no point. One elsewhere is refused or pointed out."""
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
        _note_labels(source, _all_columns(source, arrays) if is_small else arrays)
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
        if is_exact:
            source.note(f"{what}, and counts as a point. Remove it if it is a total.")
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


def _note_labels(source: Source, arrays: dict[int, pa.Array]) -> None:
    """Subtotals, and totals of rounded or hidden counts, are not the sum of all other rows."""
    for array in arrays.values():
        if array.type == pa.string():
            cells = array.filter(pc.match_substring_regex(array, names.TOTAL_ROW))
            if 0 < len(cells) < len(array):
                source.note(
                    f"each row with {listed(cells.unique().to_pylist(), 3)} counts as a point. "
                    "Remove it if it is a total."
                )
