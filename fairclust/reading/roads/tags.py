"""Who may use each line of a layer: its columns as OpenStreetMap's tags, from any export."""

import ast
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from fairclust.base.arrays import Floats
from fairclust.base.errors import InputError, listed
from fairclust.model.request import ProblemSpec
from fairclust.reading.formats.source import Source
from fairclust.reading.ids import as_text, plain_id
from fairclust.reading.numbers import in_rows
from fairclust.reading.roads.profiles import FERRY, KEYS, PLAIN, SPEEDS, UNBUILT, Profile, Usage

_RULES = "access_restrictions", "speed_limits", "road_surface"  # Overture's
_OF_OSM = r"(?i)(highway|fclass)$"  # an export's column in which an unknown class is no road
_FROM_OSM = r"(?i)(highway|fclass|osm_?id|other_tags|junction|subtype)$"  # as exports name them
_BLANK = "", "unknown"
_ONE_WAY = r"(?i)one.?way$|^one.?way(?!:|.?(bi|bus|con|foot|hgv|mo|psv|veh))"  # not a mode's own
_ONE_WAY += r"|^dir.?(of.?)?trav|^trav\w*.?dir|^traf\w*.?dir"
_SIGNS = dict.fromkeys(("yes", "y", "1", "true", "ft", "forward"), 1)
_SIGNS |= dict.fromkeys(("-1", "reverse", "reversed", "tf", "backward"), -1)
_SIGNS |= dict.fromkeys(("", "no", "n", "0", "false", "b", "both", "tw", "na", "unknown"), 0)
_SIGNS |= dict.fromkeys(("reversible", "alternating"), 0)
_LISTED = r"[^\[\]'\", ][^\[\]'\",]*"  # each value of a list that was saved as text
_OF_NUMPY = r"array\(|(?<=\])(,\s*dtype=\w+)?\)"  # around the inner lists that GeoPandas saves


def read_usages(source: Source, spec: ProblemSpec, profile: Profile) -> tuple[list[Usage], bool]:
    """Of each row; and whether the layer is an export of OpenStreetMap, whose customs then hold."""
    first = next(source.batches(range(len(source.names))))
    samples = [_texts(cells[:: 1 + len(cells) // 2000]) for cells in first]
    classes = _class_column(source, spec, profile, samples)
    keys = sorted({*KEYS, *_RULES, "other_tags", "subtype", "subclass"} - {"oneway", "highway"})
    # A shapefile keeps ten letters of a name.
    columns = {x: i for x in keys for i in (source.matches(x) or source.matches(x[:10]))[:1]}
    columns = {} if classes is None else columns | {"highway": classes}
    arrays = source.read(list(columns.values()))
    texts = {"highway": [PLAIN] * len(next(iter(arrays.values())))}
    texts |= {key: _texts(arrays[i]) for key, i in columns.items()}
    columns = {x: i for x, i in columns.items() if x not in _RULES or "{" in "".join(texts[x])}
    ways = [i for i, name in enumerate(source.names) if re.search(_ONE_WAY, name)]
    ways += [i for i, cells in enumerate(samples) if len({"FT", "TF", "B"} & set(cells)) > 1]
    named = [] if spec.road_oneway is None else [source.find(spec.road_oneway, "--road-oneway")]
    for i in [*named, *source.matches("oneway"), *ways][:1]:
        columns["oneway"], signs = i, read_signs(source, i, is_named=bool(named)).tolist()
        texts["oneway"] = [{1: "yes", -1: "-1", 0: "no"}.get(sign, "") for sign in signs]
    rows, known, odd = list(zip(*texts.values(), strict=True)), {}, set()
    is_osm = not SPEEDS.keys().isdisjoint(re.findall(_LISTED, ",".join(set(texts["highway"]))))
    is_osm &= classes is not None and any(re.match(_FROM_OSM, name) for name in source.names)
    is_open_ended = not (is_osm and re.match(_OF_OSM, source.names[columns["highway"]]))
    for row in set(rows):
        usages = []
        for tags in _tags(source, dict(zip(texts, row, strict=True)), profile):
            usage = profile.usage(tags if is_osm else {"oneway": "no"} | tags)
            if is_open_ended and usage.kind not in {*SPEEDS, *UNBUILT, *profile.own_speeds}:
                odd.add(usage.kind)
                usage = profile.usage(tags | {"highway": PLAIN})
            usages.append(usage)
        forward, backward = map(min, zip(*(each[1:3] for each in usages), strict=True))
        known[row] = usages[0]._replace(forward=forward, backward=backward)
    if counted := dict.fromkeys(source.names[i] for i in columns.values()):
        source.note(f"{listed(counted)} count as tags of roads.")
    if spec.road_speed is None and spec.road_cost is None:
        pace = f"at {profile.speed(PLAIN):g} km/h"
        if classes is None:
            source.note(f"all lines go {pace}. Pass --road-speed, or --road-class and --speeds.")
        if odd:
            source.note(f"{listed(sorted(odd))} would go {pace}. Pass --speeds.", "road-classes")
    return [known[row] for row in rows], is_osm


def read_signs(source: Source, column: int, is_named: bool) -> Floats:
    """(rows,) 1 for only as drawn, -1 for only against that, 0 for both ways and NaN for empty."""
    encoded = as_text(source.read([column])[column]).fill_null("").dictionary_encode()
    words = [plain_id(text.lower()) for text in encoded.dictionary.to_pylist()]
    signs = _SIGNS | ({"f": 1, "t": -1} if "b" in words else {})  # else they may be false and true
    if {"ft", "tf"} & set(words):  # among ArcGIS's codes, N is a closed line
        del signs["n"]
    if odd := [i for i, word in enumerate(words) if word not in signs]:
        fault = (
            f"the column {source.names[column]!r} holds {listed(words[i] for i in odd)} "
            f"{in_rows(np.flatnonzero(np.isin(encoded.indices, odd)))}, which --road-oneway does "
            "not know. Write yes for one way as drawn, -1 for against it, and no for both."
        )
        if is_named:
            raise InputError(f"{source.name}: {fault}")
        source.note(fault, "one-way")
    return np.asarray(np.take([signs.get(x, 0) if x else np.nan for x in words], encoded.indices))


def _class_column(
    source: Source, spec: ProblemSpec, profile: Profile, samples: list[list[str]]
) -> int | None:
    """The one that is named, or in which most lines have a usual class or one of --speeds."""
    if spec.road_class is not None:
        return source.find(spec.road_class, "--road-class")
    known, merits = {*SPEEDS, *profile.own_speeds} - {PLAIN}, {}
    for i, (name, cells) in enumerate(zip(source.names, samples, strict=True)):
        firsts = [re.findall(_LISTED, cell.lower())[:1] for cell in cells if cell not in _BLANK]
        share = np.mean([not known.isdisjoint(first) for first in firsts] or 0)
        if share > (0 if re.match(_OF_OSM, name) else 0.5):
            merits[i] = name.lower() == "highway", bool(re.search("(?i)class|type", name)), share
    if len(best := [i for i in merits if merits[i] == max(merits.values())]) > 1:
        fault = f"{listed(source.names[i] for i in best)} may each hold the classes"
        is_moot = all(samples[i] == samples[best[0]] for i in best)
        source.note(f"{fault}. --road-class names one.", None if is_moot else "road-classes")
    return next(iter(best), None)


def _texts(cells: pa.Array) -> list[str]:
    if pa.types.is_nested(cells.type):
        return [json.dumps(cell, default=str) if cell else "" for cell in cells.to_pylist()]
    return list(as_text(cells).fill_null("").to_pylist())


def _tags(source: Source, row: dict[str, str], profile: Profile) -> Iterator[dict[str, str]]:
    """One set of tags, or several where OSMnx has merged ways and listed their values."""
    tags = dict(re.findall(r'"([^"]+)"=>"((?:[^"\\]|\\.)*)"', row.get("other_tags", "")))  # GDAL's
    try:
        tags |= _of_overture(row)
    except (ValueError, SyntaxError, TypeError, LookupError, AttributeError):
        fault = "some of Overture's rules, such as one-way streets, are cut off or damaged."
        source.note(f"{fault} Pass its Parquet file.", "one-way")
    tags |= {key: cell for key, cell in row.items() if cell and key in KEYS}
    lists = {key: re.findall(_LISTED, cell) for key, cell in tags.items() if cell[:1] == "["}
    for i in range(max([1, *map(len, lists.values())])):
        own = tags | {key: cells[i % len(cells)] for key, cells in lists.items() if cells}
        kind, _, grade = own.get("highway", "").lower().partition("_grade")  # as Geofabrik has it
        if row.get("subclass") == "link" and f"{kind}_link" in SPEEDS:
            kind += "_link"
        kind = PLAIN if kind == "unknown" and kind not in profile.own_speeds else kind
        own["highway"] = "no" if row.get("subtype") == "rail" else kind
        own |= {"tracktype": f"grade{grade}"} if grade else {}
        yield own | ({"tunnel": "yes"} if own.get("tunnel") == "T" else {})


def _of_overture(row: dict[str, str]) -> dict[str, str]:
    """Its rules hold in their order. Those for some hours or some lorries are passed over."""
    tags = {"route": FERRY} if row.get("subtype") == "water" else {}
    cells = (row[key] for key in _RULES if re.match(r"\[\s*\{", row.get(key, "")))
    cells = (re.sub(r"\}\s+\{", "}, {", re.sub(_OF_NUMPY, "", cell)) for cell in cells)
    lists = (ast.literal_eval(cell) if "{'" in cell else json.loads(cell) for cell in cells)
    for rule in (rule for rules in lists for rule in rules):
        when: dict[str, Any] = rule.get("when") or {}
        side = f":{when['heading']}" if when.get("heading") else ""
        modes = ["motorcar" if mode == "car" else mode for mode in when.get("mode") or []]
        is_shut = rule.get("access_type") == "denied" or bool(when.get("recognized"))
        if when.get("during") or when.get("vehicle"):
            continue
        if limit := rule.get("max_speed"):
            tags[f"maxspeed{side}"] = f"{limit['value']} {limit.get('unit')}"
        elif not rule.get("access_type"):
            tags["surface"] = rule.get("value") or tags.get("surface", "")
        elif side:
            way = "no" if not is_shut else "yes" if side == ":backward" else "-1"
            tags |= dict.fromkeys([f"oneway:{mode}" for mode in modes] or ["oneway"], way)
        else:
            tags |= dict.fromkeys(modes or ["access"], "no" if is_shut else "yes")
    return tags
