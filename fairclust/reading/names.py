"""What a column's name says about it. A name is a hint, and a note says where one was followed."""

import re
from collections.abc import Sequence

import numpy as np

from fairclust.base.arrays import Floats

_ID = {"id", "fid", "oid", "gid", "vid", "uid", "objectid", "rowid", "geoid", "fips"}
_ID |= {"geoid10", "geoid20"}
_CODE = {"zip", "zipcode", "zip5", "zcta", "postcode", "postal", "plz", "cep", "pincode", "phone"}
_DEMAND = "population", "pop", "people", "demand"
_COUNTER = re.compile(
    r"(?i)(ogc_)?[fog]?id_?|object_?id(_\d)?|row[ _]?(id|no|nr|num|number|names)?|index|idx|level_0"
    r"|(?-i:[Nn]o)|no\.|nr\.?|obs|record|serial|seq|#|\.\.\.1|field_?1|_c0|column0"
)
_FILLER = {"name", "code", "key", "node", "zone", "no", "nr", "number", "index", "point"}
_FROM = {"from", "origin", "orig", "o", "source", "src", "start", "input", "demand", "von", "in"}
_TO = {"to", "destination", "dest", "dst", "d", "target", "end", "nach", "destino", "ziel"}
_SITE = {"site", "facility", "hub", "near", "nearest", "candidate"}
_MEASURE = {"distance", "dist", "cost", "time", "duration", "length", "minutes", "mins", "km"}
_MEASURE |= {"kilometers", "kilometres", "miles", "meters", "metres", "seconds", "hours", "value"}
_MEASURE |= {"traveltime", "hubdist", "distanz", "dauer", "fahrzeit", "distancia", "tiempo"}
_QUALIFIER = {"total", "travel", "network", "agg", "entry", "exit", "drive", "driving", "walk"}
_QUALIFIER |= {"walking", "road", "s", "m", "in", "p50", "near", "hub"}
_UNIT = {"min", "sec", "mi"}  # which measure only with a qualifier
_SUMMARY = {"total", "totals", "sum", "mean", "average", "avg", "min", "max", "stddev", "minimum"}
_SUMMARY |= {"maximum", "population", "pop", "weight", "demand", "all"}
_SHAPE = re.compile(r"(?i)shape_+(area|leng(th)?)")  # ArcGIS adds these to every layer
_LATITUDE = re.compile(r"lat|latitude|latitud|breitengrad|intptlat\d*")
_LONGITUDE = re.compile(r"lon|lng|long|longitude|longitud|längengrad|intptlong?\d*")
_AXIS = r"(?i)(point_|centroid_)?{}([_ ]?coord(inate)?)?|{}s?"
_TOTAL = r"((grand|sub)[ -]?)?(totals?|totale|totaal|sum|summe|(ins)?gesamt(ergebnis)?):?"
TOTAL_WORD = rf"(?i)\b({_TOTAL}|zwischensumme)(\b|$)|^all\b"
_TOTAL_ROW = rf"(?i)^(.+ total|{_TOTAL})$"  # a pivot table's subtotals end with the word


def words(name: str) -> set[str]:
    """`TargetID`, `target_id` and `Target ID` have the same."""
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def is_id(name: str) -> bool:
    return bool(words(name) & _ID)


def no_features(headers: Sequence[str]) -> list[str]:
    """Those that name codes, such as postcodes, or that name the demand beside x and y."""
    is_plane = any(map(is_x, headers)) and any(map(is_y, headers))
    return [name for name in headers if words(name) & {*_ID, *_CODE, *_DEMAND * is_plane}]


def is_counter(name: str) -> bool:
    return _COUNTER.fullmatch(name) is not None


def is_origin(name: str) -> bool:
    return _is_role(name, _FROM | {"point"})


def is_key(name: str) -> bool:
    """Whether it heads ids of any kind, as `zone` and `origin` do."""
    return is_id(name) or _is_role(name, _FROM | _FILLER)


def is_destination(name: str) -> bool:
    """`site` and `destination` are, but `end`, `hub` and `D` alone can name a place."""
    own = words(name)
    is_plain = len(own) > 1 or bool(own & (_TO | {"site", "facility"}) - {"d", "end", "target"})
    return _is_role(name, _TO | _SITE) and is_plain


def is_measure(name: str) -> bool:
    """Whether it says what is measured, and nothing of where to."""
    own = words(name)
    is_measured = bool(own & _MEASURE or (own & _UNIT and own & _QUALIFIER))
    return is_measured and own <= _MEASURE | _QUALIFIER | _UNIT


def has_measure(name: str) -> bool:
    return bool(words(name) & _MEASURE)


def is_summary(name: str) -> bool:
    is_sum = bool(words(name) & _SUMMARY) and words(name) <= _SUMMARY | {"grand"}
    return is_sum or _SHAPE.fullmatch(name) is not None


def planar_axes(headers: Sequence[str]) -> list[str]:
    """x and y, where both occur and the other names show that they are not mere letters."""
    axes = [name for name in headers if is_x(name) or is_y(name)]
    others = [len(name) for name in headers if name and name not in axes and not is_key(name)]
    return axes if len(axes) == 2 and len(others) > 1 and min(others) > 1 else []


def is_x(name: str) -> bool:
    return re.fullmatch(_AXIS.format("x", "easting"), name) is not None


def is_y(name: str) -> bool:
    return re.fullmatch(_AXIS.format("y", "northing"), name) is not None


def is_latitude(name: str) -> bool:
    return any(map(_LATITUDE.fullmatch, words(name))) and len(words(name)) <= 2


def is_longitude(name: str) -> bool:
    own = words(name)  # not Long Beach
    return len(own) <= 2 and any(map(_LONGITUDE.fullmatch, own - {"long"} or own))


def is_pair(name: str) -> bool:
    return re.search(r"(?i)lat\w*\W*l(on|ng)|l(on|ng)\w*\W*lat|^coord", name) is not None


def is_geometry(name: str) -> bool:
    return bool(words(name) & {"geometry", "geom", "wkt", "wkb"})


def is_total(label: str) -> bool:
    return re.match(_TOTAL_ROW, label) is not None


def has_total(label: str) -> bool:
    """As `All areas` and `Total population` do, which show a total only together with its sum."""
    return any(word in ("all", "overall") or is_total(word) for word in words(label))


def counts_rows(values: Floats) -> bool:
    """Whether the values are 0, 1, 2, … or 1, 2, 3, …"""
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _is_role(name: str, role: set[str]) -> bool:
    if re.search(r"[\W_][A-Za-z]$", name):  # `site D` follows `site C`
        return False
    return bool(words(name) & role) and words(name) <= role | _ID | _FILLER
