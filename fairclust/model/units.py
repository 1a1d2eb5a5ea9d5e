"""Lengths and times that a user types with their unit, such as 5000m or 30min."""

import math
import re
from typing import Any

from fairclust.base.errors import InputError

Length = float | str  # text has a unit, and a number is in that of the distances

MANNERS = {"car": "by car", "walk": "on foot", "bike": "by bicycle"}
SUPPLIED = "supplied distances"

_METRES = {"m": 1.0, "km": 1000.0, "mi": 1609.344, "ft": 0.3048}
_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "m": "m|met(re|er)s?",
    "km": "km|kilomet(re|er)s?",
    "mi": "mi|miles?",
    "ft": "ft|foot|feet",
    "s": "s|secs?|seconds?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
}
_WITH_UNIT = re.compile(r"(.*[\d.])\s*([A-Za-z]+)")


def unit_named(text: str) -> str:
    """Its short name, or nothing if it is not known."""
    found = (unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, text.lower()))
    return next(found, "")


def is_time(unit: str) -> bool:
    return unit in _SECONDS


def is_on_roads(measure: str) -> bool:
    """Whether distances that are described so come from a network of roads."""
    return measure.startswith(("minutes", "sums"))


def metric_measure(metric: str) -> str:
    """In words, what distances from coordinates are."""
    return "straight lines" if metric in ("euclidean", "great_circle") else f"{metric} distances"


def requested_measure(request: dict[str, Any]) -> str:
    """In words, what the distances of a stored request are."""
    if request.get("roads"):
        column = request["road_cost"]
        return f"minutes {MANNERS[request['mode']]}" if column is None else f"sums of {column!r}"
    return SUPPLIED if request.get("distances") else metric_measure(request["metric"])


def parse_length(value: Any, may_be_zero: bool = True) -> Length | None:
    """For a request's field. Text comes back in one spelling, so that it has one key."""
    if value is None:
        return None
    found = _WITH_UNIT.fullmatch(value.strip()) if isinstance(value, str) else None
    unit = unit_named(found[2]) if found else ""
    try:
        number = float(found[1] if found and unit else value)
    except (TypeError, ValueError):
        units = ", ".join(_SPELLINGS)
        raise ValueError(
            f"should be a valid number, alone or with one of the units {units}"
        ) from None
    if not math.isfinite(number):
        raise ValueError("should be a finite number")
    if number < 0 or not (number or may_be_zero):
        raise ValueError(f"should be greater than {'or equal to ' * may_be_zero}0")
    return f"{number!r}".removesuffix(".0") + unit if unit else number


def in_unit(length: Length, unit: str, flag: str) -> float:
    """`unit` is that of the distances, and empty if it is not known."""
    if not isinstance(length, str):
        return length
    number, own = taken_apart(length)
    if not unit:
        raise InputError(
            f"{flag} is {length}, but the unit of these distances is not known. Give a plain "
            "number, in their own unit."
        )
    sizes = _METRES if unit in _METRES else _SECONDS
    if own not in sizes:
        raise InputError(
            f"{flag} is {length}, but the distances are in {unit}. Use one of the units "
            f"{', '.join(sizes)}."
        )
    return number * sizes[own] / sizes[unit]


def taken_apart(length: Length) -> tuple[float, str]:
    found = _WITH_UNIT.fullmatch(length) if isinstance(length, str) else None
    return (float(found[1]), found[2]) if found else (float(length), "")
