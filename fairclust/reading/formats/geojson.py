"""What GDAL must not decide about GeoJSON, and what it gets wrong.

It would choose a driver by the content and follow a linked projection. It also skips faulty
features, makes up ids, and at times sorts the features by theirs.
"""

import json
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fairclust.base.errors import InputError
from fairclust.storage.places import StoragePath

_BETWEEN = re.compile(r"[\s\x1e]*")  # the texts of a sequence
_IS_CUT = "exceededTransferLimit"  # ArcGIS's mark on one page of a longer answer
_KEPT = ("id", "features", "type")  # the members whose values are read here
_ID_KEY, _DISGUISE = re.compile(rb'(?i)(?<!\\)"(id)"(?=\s*:)'), " (not for GDAL)"
_ESRI = {"geometryType", "fieldAliases", "spatialReference", "attributes"}
_JSON_FG = {"coordRefSys", "place"}


@dataclass(frozen=True)
class Outline:
    driver: str  # GDAL's name for the dialect
    ids: list[Any]  # each feature's member `id`, or None
    notes: tuple[str, ...] = ()

    def ids_of(self, place: StoragePath, num_read: int) -> list[Any]:
        if self.driver == "TopoJSON":  # whose ids GDAL gives as a field
            return []
        if len(self.ids) != num_read:
            raise InputError(
                f"{place} lists {len(self.ids):,} features, and {num_read:,} can be read. Each "
                'needs the member "type": "Feature".'
            )
        return self.ids


class _Object(dict[str, Any]):
    """A JSON object without most of its values, so that the coordinates are never all in memory."""

    is_link = False  # taken as a projection, it would lead to another file or a host
    is_cut = False


def inspect(place: StoragePath, file: Path) -> Outline:
    """Parses the whole file before GDAL sees it, and rewrites it as UTF-8 with disguised ids."""
    content = file.read_bytes()
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):  # as PowerShell redirects it
        content = content.decode("utf-16").encode()
    decoder = json.JSONDecoder(strict=False, object_pairs_hook=partial(_cut_down, place))
    text, at, values = content.decode("utf-8-sig", "replace"), 0, list[Any]()
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, gap.end())
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place} is damaged: {error}. Save it again from a GIS.") from None
        values.append(value if isinstance(value, dict) else {})
    features = []
    for value in values:
        members = value.get("features")
        features += members if isinstance(members, list) else [value]
    features = [each if isinstance(each, dict) else {} for each in features]
    is_sequence = len(values) > 1 or text.startswith("\x1e")
    driver = "GeoJSONSeq" if is_sequence else _dialect(values[0], features[:1])
    if driver not in ("TopoJSON", "ESRIJSON"):  # which take no numbers from a member `id`
        content = _ID_KEY.sub(rb'"\1' + _DISGUISE.encode() + b'"', content)
    file.write_bytes(content)
    cut = (
        f"it may be only the first page: the server stopped at its limit of {len(features):,} "
        f"features ({_IS_CUT}). Download the whole layer."
    )
    notes = (cut,) * getattr(values[-1], "is_cut", False)
    return Outline(driver, [each.get("id") for each in features], notes)


def own_name(field: str) -> str:
    return field.removesuffix(_DISGUISE)


def _dialect(root: dict[str, Any], features: list[dict[str, Any]]) -> str:
    names = set(root).union(*features)
    if root.get("type") == "Topology":
        return "TopoJSON"
    if root.get("type") not in ("FeatureCollection", "Feature") and names & _ESRI:
        return "ESRIJSON"
    return "JSONFG" if "conformsTo" in root and names & _JSON_FG else "GeoJSON"


def _cut_down(place: StoragePath, members: list[tuple[str, Any]]) -> _Object:
    """Every repeat of a member counts, in any case and up to a NUL, since GDAL reads them so."""
    kept = _Object()
    for key, value in members:
        kept[key] = value if key in _KEPT else None
        name, holds_link = key.partition("\0")[0].lower(), getattr(value, "is_link", False)
        if name == "crs" and holds_link:
            raise InputError(
                f"{place} gives its projection as a link, which is not followed. Remove its "
                "member 'crs', and name the projection with --crs."
            )
        kept.is_cut |= value is True if key == _IS_CUT else getattr(value, "is_cut", False)
        kept.is_link |= holds_link or name in ("href", "url")
    return kept
