"""Small made-up road networks. Places are in km east and north of a corner on the equator."""

import math
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import pytest

from fairclust import Problem

KM = 180 / math.pi / 6371.0088  # in degrees


def degrees(place, west=10.0):
    """Longitude and latitude."""
    return (west + place[0] * KM + 180) % 360 - 180, place[1] * KM


def osm(path, *ways, nodes=None, west=10.0, first_id=1):
    """A way is its places and its tags. `nodes` has some places' tags, or None to omit one."""
    places = list(dict.fromkeys(place for line, _ in ways for place in line))
    ids = {place: first_id + i * (1 if first_id > 0 else -1) for i, place in enumerate(places)}

    def tagged(tags):
        return "".join(f"<tag k={quoteattr(key)} v={quoteattr(tags[key])}/>" for key in tags)

    lines = ['<?xml version="1.0"?>', '<osm version="0.6">']
    for number, (line, tags) in enumerate(ways, 1):  # first, as Overpass writes them
        refs = "".join(f'<nd ref="{ids[place]}"/>' for place in line)
        lines.append(f'<way id="{number}">{refs}{tagged(tags)}</way>')
    for place in places:
        if (tags := (nodes or {}).get(place, {})) is not None:
            lon, lat = degrees(place, west)
            lines.append(
                f'<node id="{ids[place]}" lat="{lat:.7f}" lon="{lon:.7f}">{tagged(tags)}</node>'
            )
    Path(path).write_text("\n".join([*lines, "</osm>"]))
    return Path(path)


def way(*places, highway="residential", **tags):
    return places, {key: value for key, value in ({"highway": highway} | tags).items() if value}


def grid(size):
    """Streets a km apart. The first is a primary road, and the second one-way."""
    steps, tags = range(size), {0: {"highway": "primary"}, 1: {"oneway": "yes"}}
    rows = [way(*((x, y) for x in steps), **tags.get(y, {})) for y in steps]
    return [*rows, *(way(*((x, y) for y in steps)) for x in steps)]


def table(places, west=10.0):
    lon, lat = np.transpose([degrees(place, west) for place in places])
    return {"lat": lat, "lon": lon}


def routed(roads, places, west=10.0, **keywords):
    return Problem.from_points(
        table(places, west), 1, lat="lat", lon="lon", roads=roads, **keywords
    )


def near(values):
    """To the centimetre that OpenStreetMap keeps of a place."""
    return pytest.approx(np.array(values, float), rel=1e-4, abs=2e-3)


def minutes(roads, places, **keywords):
    """(from, to)"""
    return routed(roads, places, **keywords).distances.block(np.arange(len(places))).T
