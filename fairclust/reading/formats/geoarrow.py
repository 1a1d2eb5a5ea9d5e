"""The geometry columns that a schema declares: by GeoParquet, GeoArrow or Parquet's own types."""

import json
from typing import Any

import pyarrow as pa

from fairclust.base.errors import InputError
from fairclust.reading.formats.source import DEGREES, Geometry

_NAME, _DETAIL = b"ARROW:extension:name", b"ARROW:extension:metadata"


def extension_of(field: pa.Field) -> tuple[str, bytes]:
    """The name and the settings of a column's extension type, whether or not that is loaded."""
    if isinstance(field.type, pa.ExtensionType):
        return field.type.extension_name, field.type.__arrow_ext_serialize__()
    metadata = field.metadata or {}
    return metadata.get(_NAME, b"").decode(), metadata.get(_DETAIL, b"")


def wkb_field(name: str, crs: str | None) -> pa.Field:
    metadata = {_NAME: "geoarrow.wkb", _DETAIL: json.dumps({"crs": crs})}
    return pa.field(name, pa.large_binary(), metadata=metadata)


def declared(name: str, schema: pa.Schema, parquet: Any = None) -> list[Geometry]:
    """The primary one first. `parquet` is the metadata of the file that the schema is from."""
    try:
        found = _by_field(schema) | (_by_type(schema, parquet) if parquet else {})
        stated = ((parquet.metadata if parquet else None) or schema.metadata or {}).get(b"geo")
        geo = json.loads(stated or '{"columns": {}}')
        for key, about in geo["columns"].items():
            found[key] = about.get("crs", DEGREES), about["encoding"]
        names = sorted(set(found) & set(schema.names), key=schema.names.index)
        return [
            Geometry(schema.names.index(key), _as_text(found[key][0]), found[key][1].lower())
            for key in sorted(names, key=lambda key: key != geo.get("primary_column"))
        ]
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise InputError(f"{name} describes its geometry in a damaged way: {error!r}.") from None


def _by_field(schema: pa.Schema) -> dict[str, tuple[Any, str]]:
    found = {}
    for field in schema:
        kind, detail = extension_of(field)
        if kind.startswith("geoarrow.") and kind != "geoarrow.box":
            found[field.name] = json.loads(detail or "{}").get("crs"), kind.partition(".")[2]
    return found


def _by_type(schema: pa.Schema, parquet: Any) -> dict[str, tuple[Any, str]]:
    found = {}
    for column in parquet.schema if any("binary" in str(kind) for kind in schema.types) else ():
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            crs = json.loads(column.logical_type.to_json()).get("crs") or DEGREES
            if isinstance(crs, str) and crs.startswith("projjson:"):
                crs = parquet.metadata[crs.partition(":")[2].encode()].decode()
            found[column.path] = crs, "wkb"
    return found


def _as_text(crs: Any) -> str | None:
    if isinstance(crs, str):
        return None if crs == "srid:0" else crs.replace("srid:", "EPSG:")
    return None if crs is None else json.dumps(crs)
