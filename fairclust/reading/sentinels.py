"""Numbers that programs write where they have no value, such as 2147483647 and -666666666."""

import re

import numpy as np

from fairclust.base.arrays import Flags, Floats
from fairclust.base.errors import InputError
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import in_rows

# The ends of the number types, NetCDF's fill value, and the Census Bureau's annotations.
_WHOLE = [2.0**31 - 1, 2.0**31, 2.0**32 - 1, 2.0**53 - 1, 2.0**63, 2.0**64, (2**31 - 1) / 10]
_ROUNDED = [3.4028235e38, 9.96921e36, 1.7976931348623157e308]
_CENSUS = [-111_111_111.0 * digit for digit in (2, 3, 5, 6, 8, 9)]
_LEAST_CERTAIN = 2e8
# These can be real, so they count only far from all other values.
_SUSPECT = re.compile(r"9{3,}(\.9+)?|9{4,}[678]|-9{2,}(\.9+)?|-7{3,}|-8{3,}|-?3276[78]|65535")
_SUSPECT_RATIO = 10
_ANY_RATIO = 1000  # from which any longest distance is suspect
_LONG = 9999  # a distance from here on is suspect sooner, since its unit may be metres
_SURE_BELOW = -999  # a negative suspect from here on is refused
_NUM_EXTREMES = 5


def check_columns(source: Source, columns: dict[str, Floats]) -> None:
    """Refuse what must be a code for no value, and doubt what may be one."""
    for name, values in columns.items():
        found, is_sure = in_column(source, values)
        if found:
            rows = in_rows(np.flatnonzero(np.isin(values, found)))
            text = f"in the column {name!r} {rows}, {doubt(found, 'no value')}"
            if is_sure:
                raise InputError(f"{source.name}: {text}")
            source.note(text, "codes")


def in_column(source: Source, values: Floats) -> tuple[list[float], bool]:
    """The values that look like codes, and whether they must be."""
    distinct = np.unique(values[np.isfinite(values)])
    doubted = suspects(source, np.append(distinct[:_NUM_EXTREMES], distinct[-_NUM_EXTREMES:]))
    found = {*values[is_certain(source, values)].tolist()}
    found.update(code for code in doubted if code <= _SURE_BELOW)
    return sorted(found) or doubted, bool(found)


def is_certain(source: Source, values: Floats) -> Flags:
    """Where a value is a code beyond doubt. `--missing none` says that none is."""
    found = np.abs(values) > _LEAST_CERTAIN
    if trusts_numbers(source):
        found[:] = False
    elif found.any():
        large = values[found]
        is_code = np.isin(np.abs(large), _WHOLE) | np.isin(large, _CENSUS)
        for end in _ROUNDED:
            is_code |= np.abs(np.abs(large) / end - 1) < 1e-3
        found[found] = is_code
    return found


def extremes(values: Floats, known: Floats) -> Floats:
    """The few largest distinct finite values, rising, with those that are known already."""
    least = known[0] if len(known) == _NUM_EXTREMES else -np.inf
    return np.union1d(values[(values > least) & (values < np.inf)], known)[-_NUM_EXTREMES:]


def suspects(source: Source, ends: Floats, of_distances: bool = False) -> list[float]:
    """Among a table's `extremes`, the values that look like codes and lie far from the others."""
    if trusts_numbers(source):
        return []
    alike = {value for value in ends.tolist() if _SUSPECT.fullmatch(shown(value))}
    others = sorted({*ends.tolist()} - alike)
    size = max(map(abs, others), default=0)
    is_unsigned = bool(others) and others[0] >= 0
    found = [x for x in alike if abs(x) >= _SUSPECT_RATIO * size > 0 or (x < 0 and is_unsigned)]
    if of_distances:
        found += [value for value in alike if value >= max(_LONG, 2 * size) and size]
        if len(others) > 2 and others[-1] >= max(_LONG, _ANY_RATIO * others[-2]):
            found.append(others[-1])
    return sorted(set(found))


def shown(value: float) -> str:
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e20 else repr(value)


def doubt(codes: list[float], meaning: str) -> str:
    """The way out, for numbers that may be codes."""
    values = ",".join(map(shown, codes))
    return (
        f"{values} looks like a code for {meaning}. If it is one, pass --missing={values}; if "
        "not, --missing none."
    )


def trusts_numbers(source: Source) -> bool:
    return "none" in map(str.lower, source.missing)
