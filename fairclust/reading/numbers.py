"""Numbers from columns of any type, with decimal commas and thousands separators."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.source import Source

_MISSING = pa.array(["", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "\\n", "?", ".", "-"])
_SPACES = " '’\u00a0\u202f\u2009"


def _pattern(mark: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{2}})*([{other}{_SPACES}]\d{{3}})+"
    return rf"(?i)^[+\-−]?((({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity)$"


_OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {mark: _pattern(mark, other) for mark, other in _OTHER_MARK.items()}


def is_number_type(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def looks_numeric(source: Source, array: pa.Array) -> bool:
    """Whether a column is meant as numbers, even if a few cells are mistyped. Codes are not."""
    if not source.is_text:
        return is_number_type(array.type)
    cells = _present(array).drop_null()
    if not len(cells) or pc.any(pc.match_substring_regex(cells, r"^0\d")).as_py():
        return False
    return any(_fits(cells, mark).mean() > 0.6 for mark in _PATTERNS)


def numbers(source: Source, name: str, array: pa.Array, first_row: int = 0) -> Floats:
    """The column as float64, with NaN for a missing cell."""
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string()).cast(pa.float64())  # the direct cast is off by a last bit
    if is_number_type(array.type) or pa.types.is_boolean(array.type):
        return _floats(array)
    if array.type != pa.string():
        raise InputError(f"{source.name}: the column {name!r} holds {array.type}, not numbers.")
    if _is_plain(source, array):
        with suppress(pa.ArrowInvalid):
            return _floats(array)
    cells = _present(array)
    fits = {mark: _fits(cells, mark) for mark in source.decimal or _PATTERNS}
    marks = [mark for mark in fits if fits[mark].all()]
    if not marks:
        rows = np.flatnonzero(~max(fits.values(), key=np.count_nonzero))
        raise InputError(
            f"{source.name}: the column {name!r} holds {listed(cells.take(rows).to_pylist(), 3)} "
            f"{in_rows(rows + first_row)}, where a number must be. Write plain numbers without "
            "units, all with one decimal mark, which --decimal can name."
        )
    readings = [_parse(cells, mark) for mark in marks]
    if len(marks) == 1 or np.array_equal(readings[0], readings[1], equal_nan=True):
        return readings[0]
    example = cells[int(np.nanargmax(np.abs(readings[0] - readings[1]) > 0))].as_py()
    source.settled_mark = source.settled_mark or _settle_mark(source, name, example)
    return readings[marks.index(source.settled_mark)]


def _is_plain(source: Source, array: pa.Array) -> bool:
    """Whether a point in this column can only be a decimal point."""
    if mark := source.decimal or source.settled_mark:
        return mark == "."
    return not _fits(array[:1000], ",").all() or not pc.any(pc.match_substring(array, ".")).as_py()


def in_rows(rows: Indices) -> str:
    """Rows for a message, counted from 1 below the header."""
    return f"in data row{'s' * (len(rows) > 1)} {listed((rows + 1).tolist())}"


def _settle_mark(source: Source, name: str, example: str) -> str:
    """The mark of a column such as `1,234`, from the file's other numbers or its delimiter."""
    if "." in example and source.delimiter is None:  # a workbook's numbers have no separators
        return "."
    seen = set()
    for array in next(source.batches(range(len(source.names)))):
        if array.type == pa.string() and looks_numeric(source, array):
            cells = _present(array)
            seen.add("".join(mark for mark in _PATTERNS if _fits(cells, mark).all()))
    if len(marks := seen & set(_PATTERNS)) == 1:
        return marks.pop()
    if "." in example and source.delimiter != ";":
        return "."
    if source.delimiter == ",":
        source.warnings.append(
            f"{source.name}: the commas in the column {name!r}, as in {example!r}, were read as "
            "thousands separators. If they are decimal commas, pass --decimal ','."
        )
        return "."
    raise InputError(
        f"{source.name}: {example!r} in the column {name!r} can have a decimal mark or a thousands "
        "separator. Name the decimal mark with --decimal '.' or --decimal ','."
    )


def _present(array: pa.Array) -> pa.Array:
    return pc.if_else(pc.is_in(pc.ascii_lower(array), _MISSING), None, array)


def _fits(cells: pa.Array, mark: str) -> Flags:
    fits = pc.match_substring_regex(cells, _PATTERNS[mark]).fill_null(True)
    return np.asarray(fits.to_numpy(zero_copy_only=False))


def _parse(cells: pa.Array, mark: str) -> Floats:
    cells = pc.replace_substring_regex(cells, f"[{_OTHER_MARK[mark]}{_SPACES}]|^\\+", "")
    return _floats(pc.replace_substring(pc.replace_substring(cells, mark, "."), "−", "-"))


def _floats(array: pa.Array) -> Floats:
    return np.asarray(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
