"""What GDAL gets wrong about GeoJSON: it skips faulty features, and makes up ids."""

import json
import re
from pathlib import Path
from typing import Any

from fairclust.base.errors import InputError
from fairclust.storage.places import Place

_LINKED_CRS = re.compile(rb'(?i)"crs"\s*:\s*\{[^}]*"(href|url)"')
_BETWEEN = re.compile(r"[\s\x1e]*")  # the texts of a sequence


def prepare(place: Place, file: Path) -> None:
    content = file.read_bytes()
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):  # as PowerShell redirects it
        file.write_bytes(content := content.decode("utf-16").encode())
    if _LINKED_CRS.search(content):
        raise InputError(
            f"{place} gives its projection as a link, which is not followed. Remove its member "
            "'crs', and name the projection with --crs."
        )


def feature_ids(place: Place, file: Path, num_read: int) -> list[Any]:
    """Each feature's member `id`, or None. Refuses a file of which not all were read."""
    # Each object is cut down as it closes, so the coordinates are never all in memory.
    decoder = json.JSONDecoder(
        strict=False, object_hook=lambda own: {key: own.get(key) for key in ("id", "features")}
    )
    text, at, features = file.read_text("utf-8-sig", "replace"), 0, list[Any]()
    while (gap := _BETWEEN.match(text, at)) and gap.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise InputError(f"{place} is damaged: {error}. Save it again from a GIS.") from None
        members = value.get("features") if isinstance(value, dict) else None
        features += members if isinstance(members, list) else [value]
    if len(features) != num_read:
        raise InputError(
            f"{place} lists {len(features):,} features, and {num_read:,} can be read. Each needs "
            'the member "type": "Feature".'
        )
    return [each.get("id") if isinstance(each, dict) else None for each in features]
