"""The columns that are the coordinates when no flag names any."""

import re

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed
from fairclust.reading import names
from fairclust.reading.formats.cells import FALSE_CELLS, NO_VALUE, TRUE_CELLS, is_number
from fairclust.reading.formats.source import Source, is_list
from fairclust.reading.numbers import is_number_type, looks_boolean, looks_numeric, numbers

_SCALE_RATIO = 100  # between two features' deviations, from which one drowns the other
_COUNTED_ROWS = 8  # from which 1, 2, 3, … is no chance
_AXIS = re.compile(r"(?i)[axyzt]|\D*\d+")
_YEARS = range(1800, 2200)


def default_features(source: Source, arrays: dict[int, pa.Array], taken: list[int]) -> list[int]:
    """The numeric and Boolean columns that no flag names, but for ids. A note names the others."""
    free = [i for i in arrays if i not in taken and source.is_named(i) and i != source.index]
    columns = [i for i in free if _is_numeric(source, arrays[i])]
    numeric = [source.names[i] for i in columns]
    _check_header(source, numeric)
    columns = [i for i in columns if not _is_id(source, i, arrays[i], numeric)]
    if not columns:
        raise InputError(
            f"{source.name} has no numeric column left for coordinates among "
            f"{listed(source.names, 30)}. "
            "Name them with --features or --lat and --lon, or pass --distances."
        )
    used = [source.names[source.find(source.names[i], "--features")] for i in columns]
    others = [source.names[i] for i in free if i not in columns]
    source.warnings.append(
        f"The features are {listed(used, 30)}."
        + f" Left out as ids or as no numbers: {listed(others, 30)}." * bool(others)
        + " Choose others with --features."
    )
    lat, lon = (next(filter(f, used), None) for f in (names.is_latitude, names.is_longitude))
    plain = [source.names[i] for i in columns if not looks_boolean(source, arrays[i])]
    if lat and lon:
        way_out = "For kilometres on the globe, name them with --lat and --lon."
        source.note(f"{lat!r} and {lon!r} would be plain features. {way_out}", "features")
    elif odd := names.no_features(plain):
        source.note(f"{listed(odd)} would be coordinates. Name those with --features.", "features")
    return columns


def hint_at_scale(source: Source, features: list[str], where: Floats) -> None:
    spreads = where.std(axis=0)
    widest, narrowest = spreads.argmax(), np.where(spreads > 0, spreads, np.inf).argmin()
    if spreads[widest] > _SCALE_RATIO * spreads[narrowest]:
        source.warnings.append(
            f"The feature {features[widest]!r} varies {spreads[widest] / spreads[narrowest]:,.0f} "
            f"times as much as {features[narrowest]!r}, and drowns it. --scale standard weighs "
            "them alike."
        )


def _is_numeric(source: Source, array: pa.Array) -> bool:
    if is_list(array.type):
        kind = array.type.value_type
        return is_number_type(kind) or bool(pa.types.is_boolean(kind))
    is_label = array.type == pa.string() and not source.is_text
    return not is_label and (looks_numeric(source, array) or looks_boolean(source, array))


def _is_id(source: Source, column: int, array: pa.Array, numeric: list[str]) -> bool:
    """Distinct whole numbers under an id's name, or a first column that counts the rows."""
    name = source.names[column]
    is_named = names.is_counter(name) or names.is_id(name)
    if is_list(array.type) or looks_boolean(source, array) or not (is_named or len(numeric) > 1):
        return False
    values = numbers(source, column, array)
    if is_named:
        return bool((values == np.floor(values)).all()) and len(np.unique(values)) == len(values)
    if len(values) < _COUNTED_ROWS // 2 or not names.counts_rows(values):
        return False
    # R calls its counter X. With a single other feature, a counter is often the time.
    is_axis = "Y" in numeric if name == "X" else len(numeric) < 3 or _AXIS.fullmatch(name)
    is_left_out = column == 0 and len(values) >= _COUNTED_ROWS and not is_axis
    if not is_left_out:
        is_likely = len(values) >= _COUNTED_ROWS and not is_axis
        source.note(f"{name!r} counts the rows, as an id does.", "features" if is_likely else None)
    return is_left_out


def _check_header(source: Source, numeric: list[str]) -> None:
    """Numbers above numbers are data, unless they are years or number the columns."""
    headers = [x for x in numeric if x.lower() not in (*NO_VALUE, *TRUE_CELLS, *FALSE_CELLS)]
    if not source.is_text or not headers or not all(map(is_number, headers)):
        return
    whole = [int(name) for name in headers if re.fullmatch(r"[0-9]{1,4}", name)]
    rise = np.diff(whole)
    if len(whole) == len(numeric) and (
        ((whole[0] == 0 or (whole[0] == 1 and len(whole) > 2)) and (rise == 1).all())
        or (whole[0] in _YEARS and whole[-1] in _YEARS and (rise > 0).all())
    ):
        source.note(f"the first row, with {listed(headers, 3)}, was read as the header.")
        return
    raise InputError(
        f"{source.name} seems to have no header: its first row holds {listed(headers)}. Add one, "
        "or name these columns with --features."
    )
