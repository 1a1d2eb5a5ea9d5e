"""A row that sums the others, which would count everyone twice."""

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError
from fairclust.reading import names
from fairclust.reading.formats.source import Source

_ROUNDING = 0.01  # by which a row that is labelled as a total may miss the sum
_EXACT = 1e-9
_FEWEST_ROWS = 5  # for a sum without a label; in fewer it is often chance
_FEWEST_WITHOUT_DEMAND = 10


def ends_with_total(
    source: Source, arrays: dict[int, pa.Array], axes: dict[str, Floats], demand: dict[str, Floats]
) -> bool:
    """Whether the last row is a total, and so no point. One elsewhere is refused or pointed out."""
    num_rows = len(next(iter(arrays.values())))
    misses = {name: _misses(values) for name, values in (demand or axes).items()}
    worst = np.fmax.reduce([np.full(num_rows, np.nan), *misses.values()])
    row = int(np.nanargmin(worst[::-1])) if not np.isnan(worst).all() else 0
    row = num_rows - 1 - row
    if not worst[row] <= _ROUNDING or num_rows < 3:
        if label := _label(arrays, num_rows - 1):
            source.note(f"the last row, {label!r}, counts as a point. Remove it if it is a total.")
        return False
    label = _label(arrays, row) or _label(source.read(range(len(source.names))), row)
    is_exact = worst[row] <= _EXACT and num_rows >= (
        _FEWEST_ROWS if demand else _FEWEST_WITHOUT_DEMAND
    )
    # Where even the coordinates are summed, no label is needed.
    is_summed = is_exact and bool(demand and axes)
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


def _misses(values: Floats) -> Floats:
    """For each row, the share by which it misses the sum of the others. NaN where all are 0."""
    with np.errstate(all="ignore"):
        misses = np.abs(np.nansum(values) / values - 2)
    return np.where(np.isnan(misses) & np.nan_to_num(values).any(), np.inf, misses)


def _label(arrays: dict[int, pa.Array], row: int) -> str | None:
    cells = (array[row].as_py() for array in arrays.values() if array.type == pa.string())
    return next((cell for cell in cells if cell and names.is_total(cell)), None)
