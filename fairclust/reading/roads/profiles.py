"""Who may use a road of OpenStreetMap, in which direction and how fast. The manual has this table.

The figures follow OSRM's stock profiles, against whose times they were checked.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple, get_args

from fairclust.model.request import Mode

WALKING = 5.0  # km/h
MILE = 1.609344
PLAIN = "road"  # the class of a line that has none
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
# The most km/h by `surface`, `smoothness` and `tracktype`, likewise.
SURFACES: dict[str, tuple[float, float, float]] = {
    "compacted cement intermediate": (80, math.inf, 12),
    "fine_gravel": (80, 3.75, 12),
    "paving_stones metal bricks grade1": (60, math.inf, 12),
    "unpaved ground dirt grass sett wood bad grade2": (40, math.inf, 10),
    "gravel pebblestone": (40, 3.75, 10),
    "cobblestone unhewn_cobblestone clay grade3": (30, math.inf, 7),
    "earth stone rocky very_bad grade4 grade5": (20, math.inf, 5),
    "sand": (20, 2.5, 3),
    "mud": (10, 2.5, 3),
    "horrible": (10, math.inf, 5),
    "very_horrible": (5, math.inf, 3),
    "impassable": (0, math.inf, 0),
}
_CAPS = {name: caps for names, caps in SURFACES.items() for name in names.split()}
_OPENED = {"car": 10.0, "walk": WALKING, "bike": 12.0}  # km/h on a class that only a tag opens
_ACCESS = {
    "car": ("motorcar", "motor_vehicle", "vehicle", "access"),
    "walk": ("foot", "access"),
    "bike": ("bicycle", "vehicle", "access"),
}
_CLOSED = {"no", "private", "agricultural", "forestry", "emergency", "psv", "bus", "military"}
_CLOSED |= {"delivery", "dismount"}
_OPEN = {"yes", "permissive", "designated", "destination", "official"}
UNBUILT = "proposed", "construction", "abandoned", "razed", "disused", "planned", "no", "coastline"
_WALLS = {"wall", "fence", "hedge", "retaining_wall", "city_wall"}  # any other barrier stops cars,
_GATES = {"gate", "lift_gate", "swing_gate", "sliding_gate", "bump_gate", "hampshire_gate", "kerb"}
_GATES |= {"cattle_grid", "border_control", "checkpoint", "toll_booth", "sally_port", "entrance"}
_GATES |= {"height_restrictor", "arch", "no"}  # but for these
_PAVEMENTS = "sidewalk", "sidewalk:both", "sidewalk:left", "sidewalk:right"
_SHARE_OF_LIMIT = 0.8
_LIMITS = {"walk": 7, "living_street": 10, "urban": 50, "rural": 90, "trunk": 110, "motorway": 130}
_LIMITS |= {"nsl_restricted": 48, "nsl_single": 97, "nsl_dual": 113, "gb:motorway": 113}
_LIMITS |= {f"{land}:urban": 60 for land in ("ru", "by", "za", "uz")} | {"ru:motorway": 110}
_LIMITS |= {f"{land}:rural": 80 for land in ("ch", "dk", "fr", "nl", "no")}
_LIMITS |= {f"{land}:rural": 100 for land in ("at", "de", "za")} | {"ch:motorway": 120}
_SIGNS = "maxspeed", "maxspeed:type", "source:maxspeed"
_ZONE = r"(?i)[a-z]{2}(-\w+)?:[a-z_:]*(1?\d?\d)?"  # the last two also name surveys and their dates
_SIDES = ":forward", ":backward"
_RANKS = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 2, "tertiary": 3}
_RANKS |= dict.fromkeys(("unclassified", "residential", "living_street", "road", "pedestrian"), 4)
MINOR = 5  # the rank of the other classes
# All that the rules read, so that the ways that agree in these share one answer.
KEYS = {"highway", "route", "man_made", "railway", "natural", "ferry", "junction", "motorroad"}
KEYS |= {"surface", "smoothness", "tracktype", "tunnel", "oneway", "cycleway", *_PAVEMENTS, *_SIGNS}
KEYS |= {key + side for key in chain(["maxspeed"], *_ACCESS.values()) for side in ("", *_SIDES)}
KEYS |= {f"oneway:{key}" for key in chain(*_ACCESS.values())}

Tags = Mapping[str, str]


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
        forward, backward = (self._speed_on(kind, tags, side) for side in _SIDES)
        if self.mode == "bike" and self.own_speeds.get(kind) != 0:
            pushing = min(Profile("walk")._speed_on(kind, tags, ""), self.speed(kind) or WALKING)
            forward, backward = max(forward, pushing), max(backward, pushing)
        is_sealed = kind in (FERRY, "motorway", "motorway_link") or tags.get("tunnel") == "yes"
        rank = _RANKS.get(kind.removesuffix("_link"), MINOR)
        return Usage(kind, forward, backward, not is_sealed, rank)

    def is_barrier(self, tags: Tags) -> bool:
        """Of a node. A bicycle is pushed through wherever one may walk."""
        kind, is_open = tags.get("barrier"), self._access(tags, _ACCESS[self.mode])
        is_gate = kind in _GATES or tags.get("bollard") == "rising"
        is_wall = kind in _WALLS or tags.get("locked") == "yes"
        is_shut = (
            is_wall or (self.mode == "car" and not is_gate) if is_open is None else not is_open
        )
        return is_shut and (self.mode != "bike" or Profile("walk").is_barrier(tags))

    @property
    def _column(self) -> int:
        return get_args(Mode).index(self.mode)

    def _speed_on(self, kind: str, tags: Tags, side: str) -> float:
        keys = [key + end for key in _ACCESS[self.mode] for end in (side, "")]
        is_shut = kind in UNBUILT or self._access(tags, keys) is False
        if is_shut or self.own_speeds.get(kind) == 0 or side == self._wrong_way(kind, tags):
            return 0.0
        is_opened = bool(self._access(tags, keys[:-2]))
        if self.mode == "walk":
            is_opened |= any(tags.get(x) in ("yes", "both", "left", "right") for x in _PAVEMENTS)
        if kind == FERRY:  # a boat that names only walkers or cyclists takes no car
            is_boat = any(self._access(tags, [key]) for key in ("foot", "bicycle"))
            is_boat = not self.speed(tags["ferry"]) if tags.get("ferry") in SPEEDS else is_boat
            return 0.0 if self.mode == "car" and is_boat and not is_opened else self.speed(kind)
        # A trunk road may be a village's only one, but not where it has two carriageways.
        is_divided = kind.startswith("trunk") and tags.get("oneway") == "yes"
        if self.mode != "car" and (is_divided or tags.get("motorroad") == "yes") and not is_opened:
            return 0.0
        speed = self.speed(kind) or _OPENED[self.mode] * (is_opened and kind != "")
        signs = [tags.get(key, "") for key in (f"maxspeed{side}", *_SIGNS)]
        signs[2:] = [sign for sign in signs[2:] if re.fullmatch(_ZONE, sign)]
        posted = _SHARE_OF_LIMIT * next(filter(None, map(_limit, signs)), 0)
        if self.mode == "car" and speed and posted:
            speed = min(speed, posted) if kind in self.own_speeds else posted
        caps = (_CAPS.get(tags.get(key, "")) for key in ("surface", "smoothness", "tracktype"))
        return min([speed, *(each[self._column] for each in caps if each)])

    def _access(self, tags: Tags, keys: Sequence[str]) -> bool | None:
        """By the first of the keys that says so. A list is closed if all of its values are."""
        for key in (key for key in keys if key in tags):
            values = set(re.split(r"\s*[;,]\s*", tags[key]))
            if values <= _CLOSED or (key, values) == ("access", {"official"}):
                return False
            return True if values & _OPEN else None
        return None

    def _wrong_way(self, kind: str, tags: Tags) -> str | None:
        keys = [f"oneway:{key}" for key in _ACCESS[self.mode]] + ["oneway"] * (self.mode != "walk")
        oneway = next(filter(None, map(tags.get, keys)), None)
        if self.mode == "bike" and tags.get("cycleway", "").startswith("opposite"):
            return None
        is_implied = kind == "motorway" or tags.get("junction") in ("roundabout", "circular")
        is_implied &= self.mode != "walk" and oneway != "no"
        is_forward = oneway in ("yes", "1", "true") or is_implied
        return ":forward" if oneway in ("-1", "reverse") else ":backward" if is_forward else None


def _limit(sign: str) -> float:
    """In km/h, from `50`, `30 mph`, `DE:zone30` or `RU:urban`; else 0."""
    if found := re.search(r"(\d+(?:\.\d+)?) ?(mph)?", sign := sign.lower()):
        return float(found[1]) * (MILE if found[2] or sign.startswith("gb:") else 1)
    return _LIMITS.get(sign) or _LIMITS.get(sign.rpartition(":")[2], 0)


def _class_of(tags: Tags) -> str:
    if tags.get("route") == FERRY:
        return FERRY
    others = {"pier": "man_made", "platform": "railway", "coastline": "natural"}
    return tags.get("highway") or next((x for x in others if tags.get(others[x]) == x), "")
