"""Columns that give each group's share of a point's demand, as fractions or as percentages."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairclust.base.arrays import Floats
from fairclust.base.errors import listed
from fairclust.reading import sentinels
from fairclust.reading.formats.source import Source
from fairclust.reading.numbers import numbers, require, with_booleans

_ROUNDING = 1.005  # by which a share that was rounded may pass the whole


def read_shares(
    source: Source, arrays: dict[int, pa.Array], columns: list[int], num_rows: int | None = None
) -> dict[str, Floats]:
    """As fractions, by name. One unit holds for all columns, since a small group's look alike."""
    fractions, doubtful = {}, {}
    for column in columns:
        name, array = source.names[column], arrays[column]
        has_sign = np.zeros(len(array), np.bool_)
        if array.type == pa.string():
            has_sign = np.array(pc.ends_with(array, "%").fill_null(False))
            array = pc.replace_substring_regex(array, r"[\s\x{a0}\x{202f}]*%$", "")
        values = numbers(source, column, with_booleans(source, array))[:num_rows]
        sentinels.check_columns(source, {name: values})
        require(source, name, ~(values < 0), "a negative share", "--missing names codes for none.")
        counts = "Counts go in --group-weights."
        require(source, name, ~(values > 100 * _ROUNDING), "a share above 100%", counts)
        if has_sign.any():
            is_bare = ~has_sign[:num_rows] & (values > 0)
            require(
                source, name, ~is_bare, "a share without the % of the others", "Write all alike."
            )
            fractions[name] = values / 100
        else:
            fractions[name] = doubtful[name] = values
    if large := [name for name, values in doubtful.items() if (values > _ROUNDING).any()]:
        fractions |= {name: values / 100 for name, values in doubtful.items()}
        small = [name for name in doubtful if name not in large]
        source.note(
            f"{listed(large)} were read as percentages"
            + f", and so were {listed(small)}, which stay below 1" * bool(small)
            + "."
        )
    return fractions
