"""Which rows of a table of points or sites count, and their numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats, Indices
from fairclust.base.errors import InputError
from fairclust.reading import geography
from fairclust.reading.formats.source import Source, is_list, joined
from fairclust.reading.ids import as_text
from fairclust.reading.numbers import in_rows, numbers, require, with_booleans


def numeric(source: Source, arrays: dict[int, pa.Array], columns: list[int]) -> dict[str, Floats]:
    """The columns as numbers, by name. A list column gives one for each of its places."""
    found = {}
    for column in columns:
        name, array = source.names[column], arrays[column]
        if not is_list(array.type):
            found[name] = numbers(source, column, with_booleans(source, array))
            continue
        lengths = np.asarray(pc.list_value_length(array).fill_null(0))
        width = int(np.bincount(lengths[lengths > 0], minlength=2)[1:].argmax()) + 1
        rule = f"Its lists must all hold {width} numbers."
        require(source, name, (lengths == width) | (lengths == 0), "a list of another length", rule)
        values = np.full((len(array), width), np.nan)
        values[lengths > 0] = numbers(source, column, array.flatten()).reshape(-1, width)
        found |= {f"{name}[{i}]": values[:, i] for i in range(width)}
    return found


def refuse_merged(source: Source, weights: list[int]) -> None:
    for column in set(weights) & set(source.merged):
        raise InputError(
            f"{source.name}: the column {source.names[column]!r} has a merged cell "
            f"{in_rows(np.array([source.merged[column]]))}, whose weight may be each row's or "
            "shared. Give each row its own."
        )


def complete_rows(
    source: Source, num_rows: int, columns: dict[str, Floats], may_drop: bool
) -> Indices:
    is_complete = np.ones(num_rows, np.bool_)
    lack = "a value that --missing names, or none," if source.missing else "a missing value or NaN"
    for name, values in columns.items():
        require(source, name, ~np.isinf(values), "an infinite value", "Mend or remove the row.")
        if not may_drop:
            way_out = "Fill it in, or pass --drop-missing to leave such rows out."
            require(source, name, ~np.isnan(values), lack, way_out)
        is_complete &= ~np.isnan(values)
        if not is_complete.any():
            raise InputError(f"{source.name}: no row is left without those that lack {name!r}.")
    return np.flatnonzero(is_complete)


def geocoded_rows(
    source: Source, where: Floats, kept: Indices, others: Floats, may_drop: bool
) -> Indices:
    """Of the kept rows, those that are not at 0, 0 where the other places show that none can be."""
    is_null = geography.failed_geocodes(source, where, others)
    if is_null.any() and not may_drop:
        raise InputError(
            f"{source.name}: {geography.null_island(is_null)}. Mend it, or pass --drop-missing to "
            "leave such rows out."
        )
    return kept[~is_null[kept]]


def check_coordinates(source: Source, coordinates: dict[str, Floats], are_degrees: bool) -> None:
    if are_degrees:
        geography.check_degrees(source, coordinates)
        return
    for name, values in coordinates.items():
        require(source, name, ~(np.abs(values) > 1e150), "too large a value", "Use a larger unit.")


def keep_first_of_each(source: Source, keys: list[int], others: list[int]) -> None:
    """Make a long table of pairs one of its points, or of its sites. Their rows must agree."""
    columns, parts, count = list(dict.fromkeys([*keys, *others])), [], 0
    for batch in source.batches(columns):
        cells = [as_text(each) if pa.types.is_nested(each.type) else each for each in batch]
        cells = [getattr(each, "storage", each) for each in cells]
        parts.append(_first_rows(cells, pa.array(count + np.arange(len(batch[0])))))
        count += len(batch[0])
    if not parts:
        return
    *cells, rows = map(joined, zip(*parts, strict=True))
    *cells, rows = _first_rows(cells, rows)
    firsts = np.sort(np.asarray(_first_rows(cells[: len(keys)], rows)[-1]))
    if len(odd := np.setdiff1d(rows, firsts)):
        raise InputError(
            f"{source.name}: the rows with one {source.names[keys[0]]!r} must agree in all that "
            f"the flags name, and differ {in_rows(odd)}. Mend them, or use a table of their own."
        )
    if len(firsts) < count:
        source.keep_rows(firsts)
        source.note(f"its {count:,} rows name {len(firsts):,} different {source.names[keys[0]]!r}.")


def _first_rows(cells: list[pa.Array], rows: pa.Array) -> list[pa.Array]:
    """Each combination of cells once, followed by the first row that has it."""
    names = list(map(str, range(len(cells))))
    table = pa.table([*cells, rows], [*names, "row"])
    found = table.group_by(names, use_threads=False).aggregate([("row", "min")])
    return [found[name].combine_chunks() for name in (*names, "row_min")]


def keep_exported_centers(source: Source) -> bool:
    """Whether it is an export of a result, whose rows of points are then left out."""
    if not all(len(source.matches(name)) == 1 for name in ("kind", "center_id", "point_id")):
        return False
    (kinds,) = source.read(source.matches("kind")).values()
    rows = np.flatnonzero(pc.equal(as_text(kinds), "center").fill_null(False))
    if len(rows):
        source.keep_rows(rows)
    return bool(len(rows))
