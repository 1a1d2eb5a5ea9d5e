"""Who may use a road of OpenStreetMap, in which direction and how fast. The manual has this table.

The figures follow OSRM's stock profiles, against whose times they were checked.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, get_args

from fairclust.model.request import Mode

WALKING = 5.0  # km/h
FERRY, OFF_ROAD = "ferry", "off_road"  # classes that are no kind of highway
# Each class's km/h by car, on foot and by bicycle; 0 if it is closed unless a tag opens it.
SPEEDS: dict[str, tuple[float, float, float]] = {
    "motorway": (90, 0, 0),
    "motorway_link": (45, 0, 0),
    "trunk": (85, WALKING, 15),
    "trunk_link": (40, WALKING, 15),
    "primary": (65, WALKING, 15),
    "primary_link": (30, WALKING, 15),
    "secondary": (55, WALKING, 15),
    "secondary_link": (25, WALKING, 15),
    "tertiary": (40, WALKING, 15),
    "tertiary_link": (20, WALKING, 15),
    "unclassified": (25, WALKING, 15),
    "residential": (25, WALKING, 15),
    "road": (25, WALKING, 15),
    "living_street": (10, WALKING, 15),
    "service": (15, WALKING, 15),
    "track": (0, WALKING, 12),
    "cycleway": (0, 0, 15),
    "path": (0, WALKING, 12),
    "pedestrian": (0, WALKING, WALKING),
    "footway": (0, WALKING, WALKING),
    "bridleway": (0, WALKING, WALKING),
    "platform": (0, WALKING, WALKING),
    "pier": (0, WALKING, WALKING),
    "steps": (0, WALKING, 2),
    FERRY: (5, 5, 5),
    OFF_ROAD: (WALKING, WALKING, WALKING),
}
# The most km/h on a surface, likewise.
SURFACES: dict[str, tuple[float, float, float]] = {
    "compacted cement": (80, math.inf, 12),
    "fine_gravel": (80, 3.75, 12),
    "paving_stones metal bricks": (60, math.inf, 12),
    "unpaved ground dirt grass sett wood": (40, math.inf, 10),
    "gravel pebblestone": (40, 3.75, 10),
    "cobblestone unhewn_cobblestone clay": (30, math.inf, 7),
    "earth stone rocky": (20, math.inf, 5),
    "sand": (20, 2.5, 3),
    "mud": (10, 2.5, 3),
}
_CAPS = {name: caps for names, caps in SURFACES.items() for name in names.split()}
_OPENED = {"car": 10.0, "walk": WALKING, "bike": 12.0}  # km/h on a class that only a tag opens
_ACCESS = {
    "car": ("motorcar", "motor_vehicle", "vehicle", "access"),
    "walk": ("foot", "access"),
    "bike": ("bicycle", "vehicle", "access"),
}
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "psv", "military", "official"}
_OPEN = {"yes", "permissive", "designated", "destination"}
_UNBUILT = {"proposed", "construction", "abandoned", "razed", "disused", "planned", "no"}
_BARRIERS = {"bollard", "block", "cycle_barrier", "stile", "turnstile", "kissing_gate", "chain"}
_BARRIERS |= {
    "jersey_barrier",
    "fence",
    "wall",
    "log",
    "motorcycle_barrier",
    "full-height_turnstile",
}
_SHARE_OF_LIMIT = 0.8
_LIMIT = re.compile(r"(\d+(?:\.\d+)?) ?(mph)?")
_RANKS = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 2, "tertiary": 3}
_RANKS |= dict.fromkeys(("unclassified", "residential", "living_street", "road", "pedestrian"), 4)
MINOR = 5  # the rank of the other classes
# All that the rules read, so that the ways that agree in these share one answer.
KEYS = (
    *("highway", "route", "man_made", "railway", "surface", "maxspeed", "oneway", "junction"),
    *("access", "vehicle", "motor_vehicle", "motorcar", "foot", "bicycle", "motorroad"),
    *("oneway:bicycle", "tunnel", "area"),
)

Tags = Mapping[str, str | None]


class Usage(NamedTuple):
    kind: str  # its class
    forward: float  # km/h; 0 where it is closed
    backward: float
    has_access: bool  # whether one may step onto it anywhere
    rank: int  # for the map


@dataclass(frozen=True)
class Profile:
    mode: Mode
    own_speeds: Mapping[str, float] = field(default_factory=dict)  # by class, from the user

    def speed(self, kind: str) -> float:
        return self.own_speeds.get(kind, SPEEDS.get(kind, (0, 0, 0))[self._column])

    def usage(self, tags: Tags) -> Usage:
        kind = _class_of(tags)
        speed, pushing = self._allowed_speed(kind, tags), 0.0
        if self.mode == "bike" and self.own_speeds.get(kind) != 0:
            pushing = min(Profile("walk")._allowed_speed(kind, tags), self.speed(kind) or WALKING)
        forward, backward = (
            max(speed * is_open, pushing) for is_open in self._directions(kind, tags)
        )
        is_sealed = kind in (FERRY, "motorway", "motorway_link") or tags.get("tunnel") == "yes"
        rank = _RANKS.get(kind.removesuffix("_link"), MINOR)
        return Usage(kind, forward, backward, not is_sealed, rank)

    def is_barrier(self, tags: Tags) -> bool:
        """Of a node. Only cars cannot get round one."""
        access = self._access(tags)
        is_shut = access in _CLOSED or (access is None and tags.get("barrier") in _BARRIERS)
        return self.mode == "car" and is_shut

    @property
    def _column(self) -> int:
        return get_args(Mode).index(self.mode)

    def _allowed_speed(self, kind: str, tags: Tags) -> float:
        if kind in _UNBUILT or self._access(tags) in _CLOSED or self.own_speeds.get(kind) == 0:
            return 0.0
        is_opened = next(filter(None, map(tags.get, _ACCESS[self.mode][:-1])), None) in _OPEN
        # A trunk road may be a village's only one, but not where it has two carriageways.
        is_divided = kind.startswith("trunk") and tags.get("oneway") == "yes"
        if self.mode != "car" and (is_divided or tags.get("motorroad") == "yes") and not is_opened:
            return 0.0
        speed = self.speed(kind) or _OPENED[self.mode] * is_opened
        if kind == FERRY or not speed:
            return speed
        if self.mode == "car" and (limit := _LIMIT.match(tags.get("maxspeed") or "")):
            posted = _SHARE_OF_LIMIT * float(limit[1]) * (1.609344 if limit[2] else 1) or speed
            speed = min(speed, posted) if kind in self.own_speeds else posted
        return min(speed, _CAPS.get(tags.get("surface") or "", (speed,) * 3)[self._column])

    def _access(self, tags: Tags) -> str | None:
        return next(filter(None, map(tags.get, _ACCESS[self.mode])), None)

    def _directions(self, kind: str, tags: Tags) -> tuple[bool, bool]:
        oneway = (self.mode == "bike" and tags.get("oneway:bicycle")) or tags.get("oneway")
        if self.mode == "walk":
            return True, True
        is_implied = kind == "motorway" or tags.get("junction") in ("roundabout", "circular")
        is_forward = oneway in ("yes", "1", "true") or (is_implied and oneway not in ("no", "-1"))
        return oneway not in ("-1", "reverse"), not is_forward


def _class_of(tags: Tags) -> str:
    if tags.get("route") == FERRY:
        return FERRY
    others = {"pier": tags.get("man_made"), "platform": tags.get("railway")}
    return tags.get("highway") or next((kind for kind in others if others[kind] == kind), "")
