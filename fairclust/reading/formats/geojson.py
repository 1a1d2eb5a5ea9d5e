"""What GDAL must not decide about GeoJSON: it would choose a driver by the content, follow a
linked projection, make up ids and sort the features by theirs."""

import json
import re
from functools import partial
from pathlib import Path
from typing import Any

from fairclust.base.errors import InputError

DISGUISE = " (not for GDAL)"  # after each member `id`
_COUNTS = "numberMatched", "totalFeatures"  # of the whole answer, from a WFS or an OGC API
_KEPT = "id", "features", "type", "links", "rel", *_COUNTS  # and never all the coordinates


def write_inspected(name: str, text: str, file: Path) -> tuple[str, list[Any], bool]:
    """The file as GDAL takes it, each feature's member `id`, and whether it is only a page."""
    listing = re.sub(r"\}[\s\x1e]*[\n\x1e](?=\{)", "},", text.lstrip("\x1e"))  # of a sequence
    try:
        values = json.loads(f"[{listing}]", strict=False, object_pairs_hook=partial(_cut, name))
        root, features = values[0], [f for each in values for f in each.get("features", [each])]
        ids, keys = [each.get("id") for each in features], set(root).union(*features[:1])
    except (json.JSONDecodeError, RecursionError, AttributeError, TypeError) as error:
        raise InputError(f"{name} is damaged: {error}. Save it again from a GIS.") from None
    driver = "JSONFG" if "conformsTo" in keys and keys & {"coordRefSys", "place"} else "GeoJSON"
    driver = "GeoJSONSeq" if len(values) > 1 or text.startswith("\x1e") else driver
    if root.get("type") == "Topology" or (not root.get("type") and "attributes" in keys):
        driver, ids = "TopoJSON" if root.get("type") else "ESRIJSON", []
    is_cut = re.search(r'"exceededTransferLimit"\s*:\s*true', text) is not None  # ArcGIS's mark
    counts = [n for n in map(root.get, _COUNTS) if isinstance(n, int)]
    is_cut |= max(counts) > len(features) if counts else "'rel': 'next'" in str(root.get("links"))
    text = re.sub(r'(?i)(?<!\\)"(id)"(?=\s*:)', rf'"\1{DISGUISE}"', text) if ids else text
    file.write_bytes(text.encode())
    return f"{driver}:{file}", ids, is_cut


def _cut(name: str, members: list[tuple[str, Any]]) -> dict[str | None, Any]:
    """Every repeat of a member counts, in any case and up to a NUL, since GDAL reads them so."""
    kept: dict[str | None, Any] = {}  # None marks an object that holds a link
    for key, value in members:
        kept[key], word = value if key in _KEPT else None, key.partition("\0")[0].lower()
        if word in ("href", "url") or (isinstance(value, dict) and None in value):
            kept[None] = True
            if word == "crs":
                way_out = "Remove its member 'crs', and pass --crs."
                raise InputError(f"{name}'s projection is a link, which is not followed. {way_out}")
    return kept
