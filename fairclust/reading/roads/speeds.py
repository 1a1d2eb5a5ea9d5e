"""The speeds that a user gives in place of the usual ones."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed
from fairclust.model.request import Mode
from fairclust.model.units import MANNERS
from fairclust.reading.formats.source import Source, plain_name
from fairclust.reading.ids import as_text, plain_id, unique_ids
from fairclust.reading.numbers import looks_numeric, numbers, require
from fairclust.reading.roads.profiles import FERRY, MILE, OFF_ROAD, SPEEDS

_FASTEST = {"car": np.inf, "walk": 10, "bike": 35}  # km/h
_UNITS, _MPH = r"(?i)(\w*speed.?)?units?", r"(?i)mph|mi(les?)? ?(/|per)"


def read_speeds(source: Source, mode: Mode) -> dict[str, float]:
    """The km/h of each class. Of further columns, such as labels, the names and the cells tell."""
    named = [i for i in range(len(source.names)) if source.is_named(i) and i != source.index]
    arrays, words, merits = source.read(named), {}, {}
    for i, cells in arrays.items():
        words[i] = [plain_id(plain_name(cell or "")) for cell in as_text(cells).to_pylist()]
        merits[i] = len(SPEEDS.keys() & words[i]), "class" in source.names[i].lower()
    key = max(merits, key=merits.__getitem__)
    columns = [i for i in named if i != key and looks_numeric(source, arrays[i])] or named[1:]
    for form in "speed|km.?h|[km]ph", mode:
        columns = [i for i in columns if re.search(form, source.names[i], re.I)] or columns
    if len(columns) != 1 or plain_name(source.names[key]) in SPEEDS:
        raise InputError(
            f"{source.name} must have a header, a column of classes of road and one called speed. "
            f"Its columns are {listed(source.names)}."
        )
    unique_ids(source, key, arrays[key])
    name, speeds = source.names[columns[0]], numbers(source, columns[0], arrays[columns[0]])
    require(source, name, np.isfinite(speeds) & (speeds >= 0), "no speed", "0 closes a class.")
    own = dict(zip(words[key], in_kmh(source, name, speeds).tolist(), strict=True))
    if own.get(OFF_ROAD) == 0:
        raise InputError(f"{source.name}: {OFF_ROAD!r} cannot be 0. --max-snap limits that way.")
    doubt_pace(source, np.array([own[kind] for kind in own if kind != FERRY and own[kind]]), mode)
    return own


def in_kmh(source: Source, name: str, speeds: Floats) -> Floats:
    """The unit is in the column's name, or in a column of units."""
    is_mph = np.full(len(speeds), "mph" in name.lower().replace("kmph", ""))
    for i in (i for i, own in enumerate(source.names) if re.fullmatch(_UNITS, own)):
        is_mph |= [bool(re.match(_MPH, x or "")) for x in as_text(source.read([i])[i]).to_pylist()]
    if is_mph.any():
        source.note(f"{name!r} was read as miles per hour.")
    return np.where(is_mph, speeds * MILE, speeds)


def doubt_pace(source: Source, speeds: Floats, mode: Mode) -> None:
    if len(speeds) and (usual := np.median(speeds)) > _FASTEST[mode]:
        source.note(f"it gives {usual:.3g} km/h {MANNERS[mode]}. Check --mode.", "speeds")


def check_use(source: Source, own: Mapping[str, float], used: tuple[str, ...], roads: str) -> None:
    """`used` are the classes that the roads have."""
    if (named := own.keys() - {OFF_ROAD, FERRY}) and own.keys().isdisjoint(used):
        raise InputError(
            f"No line of {roads} has any of the classes {listed(sorted(named))} of {source.name}. "
            "Check their spelling. --road-class names a layer's column of classes."
        )
    if odd := [x for x in sorted(named - {*used, *SPEEDS}) if get_close_matches(x, SPEEDS, 1, 0.8)]:
        source.note(f"no line has the classes {listed(odd)}. Check their spelling.", "speeds")
