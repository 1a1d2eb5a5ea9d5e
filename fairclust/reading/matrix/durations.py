"""Travel times that are stored as durations or written as h:mm:ss, in minutes."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import numbers, require

UNIT = "min"
_SECONDS = r"\d+(?:[.,]\d+)?"
# As spreadsheets, Python and pandas write them, and as in ISO 8601.
_FORMS = (
    r"^(?:(?P<d>\d+) days?,? )?(?P<h>\d+):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:[.,]\d+)?)$",
    rf"^P(?:(?P<d>\d+)D)?T(?:(?P<h>\d+)H)?(?:(?P<m>\d+)M)?(?:(?P<s>{_SECONDS})S)?$",
)
_ANY_FORM = r"^((\d+ days?,? )?\d+:\d\d|P(\d+D)?T\d)"
_MINUTES = {"d": 1440, "h": 60, "m": 1, "s": 1 / 60}


def are_times(array: pa.Array) -> bool:
    if array.type == pa.string():
        return bool(pc.match_substring_regex(array, _ANY_FORM).true_count)
    return bool(pa.types.is_duration(array.type) or pa.types.is_time(array.type))


def of_typed(array: pa.Array | pa.ChunkedArray) -> Floats:
    ticks = array.cast(pa.int32() if pa.types.is_time32(array.type) else pa.int64())
    spans = ticks.cast(pa.int64()).cast(pa.duration(array.type.unit))
    return np.asarray(spans.to_numpy(zero_copy_only=False) / np.timedelta64(1, "m"))


def minutes(source: Source, column: int, array: pa.Array, first_row: int) -> Floats:
    """Of a table that holds times. A plain number has no unit, so only 0 passes for one."""
    name, values = source.names[column], np.full(len(array), np.nan)
    if array.type == pa.string():
        for form in _FORMS:
            found = pc.extract_regex(array, form)
            rows = np.flatnonzero(found.is_valid())
            values[rows] = sum(
                size * _number(found.field(part).take(rows)) for part, size in _MINUTES.items()
            )
        array = pc.if_else(np.isnan(values), array, None)
        is_short = np.asarray(pc.match_substring_regex(array, r"^\d+:\d\d$").fill_null(False))
        fault = f"{array[is_short.argmax()].as_py()!r}, which may be h:mm or mm:ss,"
        require(source, name, ~is_short, fault, "Write times as h:mm:ss.", first_row)
    elif are_times(array):
        return of_typed(array)
    plain = numbers(source, column, array, first_row)
    way_out = "The table holds times, so write all alike; --missing names a code for no route."
    require(source, name, ~np.isfinite(plain) | (plain == 0), "a plain number", way_out, first_row)
    return np.where(np.isnan(values), plain, values)


def _number(digits: pa.Array) -> Floats:
    padded = pc.binary_join_element_wise("0", pc.replace_substring(digits, ",", "."), "")
    return np.asarray(padded.cast(pa.float64()))
