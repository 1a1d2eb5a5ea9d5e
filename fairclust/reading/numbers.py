"""Numbers from columns of any type, with decimal commas and thousands separators."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Flags, Floats, Indices
from fairclust.base.errors import InputError, listed
from fairclust.reading.formats.cells import ERROR_CELL, FALSE_CELLS, NO_VALUE, TRUE_CELLS
from fairclust.reading.formats.source import Source

_MISSING = pa.array(sorted(NO_VALUE))
_MOST_CELLS = 0.6  # the share that tells what a column is meant to hold
_SPACES = " '’\u00a0\u202f\u2009"


def _pattern(mark: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{other}{_SPACES}]\d{{2}})*([{other}{_SPACES}]\d{{3}})+"
    return rf"(?i)^[+\-−]?((({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity)$"


_OTHER_MARK = {".": ",", ",": "."}
_PATTERNS = {mark: _pattern(mark, other) for mark, other in _OTHER_MARK.items()}


def is_number_type(kind: pa.DataType) -> bool:
    return any(f(kind) for f in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))


def looks_numeric(source: Source, array: pa.Array) -> bool:
    """Whether a column is meant as numbers, even if a few cells are mistyped. Codes are not."""
    if not source.is_text:
        return is_number_type(array.type)
    cells = _present(without_declared(source, array)).drop_null()
    if not len(cells) or pc.any(pc.match_substring_regex(cells, r"^0\d")).as_py():
        return False
    is_error = np.asarray(pc.match_substring_regex(cells, ERROR_CELL))  # a formula's, so numeric
    return any((_fits(cells, mark) | is_error).mean() > _MOST_CELLS for mark in _PATTERNS)


def numbers(source: Source, column: int, array: pa.Array, first_row: int = 0) -> Floats:
    """The column as float64, with NaN for a missing cell."""
    name = source.names[column]
    if pa.types.is_decimal(array.type):
        array = array.cast(pa.string()).cast(pa.float64())  # the direct cast is off by a last bit
    if is_number_type(array.type) or pa.types.is_boolean(array.type):
        values = _floats(array)
    elif array.type != pa.string():
        raise InputError(f"{source.name}: the column {name!r} holds {array.type}, not numbers.")
    else:
        values = _from_text(source, name, _text_cells(source, column, array), first_row)
        if column in source.cell_numbers:
            values = np.where(np.isnan(values), source.cell_numbers[column], values)
    codes = np.array(declared_numbers(source))
    if array.type == pa.float32():
        with np.errstate(over="ignore"):
            codes = codes.astype(np.float32)
    return np.where(np.isin(values, codes), np.nan, values) if len(codes) else values


def looks_boolean(source: Source, array: pa.Array) -> bool:
    """Whether a column is meant as true and false, even if a few cells are mistyped or 1 and 0."""
    if array.type != pa.string():
        return bool(pa.types.is_boolean(array.type))
    cells = pc.ascii_lower(array)
    if not (num_words := pc.is_in(cells, pa.array(TRUE_CELLS + FALSE_CELLS)).true_count):
        return False
    cells = _present(without_declared(source, cells)).drop_null()
    num_digits = pc.is_in(cells, pa.array(["0", "1"])).true_count
    return bool(num_words + num_digits > _MOST_CELLS * len(cells))


def with_booleans(source: Source, array: pa.Array) -> pa.Array:
    """A column of text with 1 and 0 for its true and false."""
    if array.type != pa.string() or not looks_boolean(source, array):
        return array
    cells = pc.ascii_lower(array)
    for words, digit in (TRUE_CELLS, "1"), (FALSE_CELLS, "0"):
        array = pc.if_else(pc.is_in(cells, pa.array(words)), digit, array)
    return array


def declared_numbers(source: Source) -> list[float]:
    """Those of `--missing`, which match a cell by value."""
    cells = pa.array(source.missing, pa.string())
    plain_numbers = cells.filter(pc.match_substring_regex(cells, r"^[+-]?\d*\.?\d+([eE].?\d+)?$"))
    return list(_parse(plain_numbers.filter(_fits(plain_numbers, ".")), "."))


def without_declared(source: Source, cells: pa.Array) -> pa.Array:
    """Text with null for what `--missing` names."""
    if not source.missing:
        return cells
    codes = [code.lower() for code in source.missing if code.lower() != "none"]
    codes += [f"{code}.0" for code in codes]  # as pandas writes a label among holes
    return pc.if_else(pc.is_in(pc.utf8_lower(cells), pa.array(codes, "string")), None, cells)


def refuse_error_cells(source: Source, name: str, cells: pa.Array, first_row: int = 0) -> None:
    """A spreadsheet's error is neither a value nor the lack of one."""
    if cells.type == pa.string() and pc.any(pc.match_substring_regex(cells, "^[#E]")).as_py():
        is_fine = ~np.asarray(pc.match_substring_regex(cells, ERROR_CELL).fill_null(False))
        fault = f"the error cell {cells[is_fine.argmin()].as_py()!r}"
        way_out = "Mend its formula, and save the file from a spreadsheet."
        require(source, name, is_fine, fault, way_out, first_row)


def _text_cells(source: Source, column: int, array: pa.Array) -> pa.Array:
    """The cells that are text. A workbook's numbers have no marks or separators to doubt."""
    if column in source.cell_numbers:
        array = pc.if_else(np.isnan(source.cell_numbers[column]), array, None)
    return without_declared(source, array)


def _from_text(source: Source, name: str, array: pa.Array, first_row: int) -> Floats:
    if _is_plain(source, array):
        with suppress(pa.ArrowInvalid):
            return _floats(array)
    cells = _present(array)
    fits = {mark: _fits(cells, mark) for mark in source.decimal or _PATTERNS}
    marks = [mark for mark in fits if fits[mark].all()]
    if not marks:
        refuse_error_cells(source, name, cells, first_row)
        rows = np.flatnonzero(~max(fits.values(), key=np.count_nonzero))
        way_out = "Write plain numbers without units, all with one decimal mark, which --decimal "
        way_out += "can name. --missing names cells that stand for no value."
        if not pc.any(pc.match_substring_regex(cells, r"\pN")).as_py():
            way_out += " Categories go into --group, or into a column of 0 and 1 for each."
        raise InputError(
            f"{source.name}: the column {name!r} holds {listed(cells.take(rows).to_pylist(), 3)} "
            f"{in_rows(rows + first_row)}, where a number must be. {way_out}"
        )
    readings = [_parse(cells, mark) for mark in marks]
    if len(marks) == 1 or np.array_equal(readings[0], readings[1], equal_nan=True):
        return readings[0]
    example = cells[int(np.argmax(np.abs(readings[0] - readings[1]) > 0))].as_py()
    source.settled_mark = source.settled_mark or _settle_mark(source, name, cells, example)
    return readings[marks.index(source.settled_mark)]


def _is_plain(source: Source, array: pa.Array) -> bool:
    """Whether a point in this column can only be a decimal point."""
    if mark := source.decimal or source.settled_mark:
        return mark == "."
    return not _fits(array[:1000], ",").all() or not pc.any(pc.match_substring(array, ".")).as_py()


def in_rows(rows: Indices) -> str:
    """Rows for a message, counted from 1 below the header."""
    return f"in data row{'s' * (len(rows) > 1)} {listed((rows + 1).tolist())}"


def require(
    source: Source, name: str, is_fine: Flags, fault: str, way_out: str, first_row: int = 0
) -> None:
    if not is_fine.all():
        rows = in_rows(np.flatnonzero(~is_fine) + first_row)
        raise InputError(f"{source.name}: the column {name!r} has {fault} {rows}. {way_out}")


def _settle_mark(source: Source, name: str, cells: pa.Array, example: str) -> str:
    """The mark of a column such as `1,234`, from the file's other numbers or its delimiter."""
    seen = set()
    for column, array in enumerate(next(source.batches(range(len(source.names))))):
        if array.type == pa.string() and looks_numeric(source, array):
            others = _present(_text_cells(source, column, array))
            seen.add("".join(mark for mark in _PATTERNS if _fits(others, mark).all()))
    if len(marks := seen & set(_PATTERNS)) == 1:
        return marks.pop()
    # A program that writes 1.200 for a fraction writes 850 as 850.000.
    is_grouped = all(
        pc.any(pc.match_substring_regex(cells, form)).as_py() for form in (r"\.\d\d0$", r"^\d\d+$")
    )
    if "." in example and source.delimiter != ";" and not is_grouped:
        if source.sheet is not None:
            source.note(
                f"the points in the text of the column {name!r}, as in {example!r}, were read as "
                "decimal points. If they separate thousands, pass --decimal ','.",
                "decimals" if pc.any(pc.match_substring_regex(cells, r"^\d+$")).as_py() else None,
            )
        return "."
    if "," in example and source.delimiter == ",":
        source.note(
            f"the commas in the column {name!r}, as in {example!r}, were read as "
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
