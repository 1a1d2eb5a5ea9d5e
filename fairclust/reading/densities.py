"""What a raster's values stand for: counts, densities or colours. Needs the extra geo."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.model.doubts import Doubt

_PER_AREA = (
    r"(?i)(?:/\s*|per|(?<![a-z])(?:per|je|pro|por|par)[\s_-]+)(?:1 ?)?"  # not the end of `upper_`
    r"(?:sq[a-z]*?[\s._-]*(km|kilo|mi|m)|(km|mi|m)\^?[2²](?!\d)|(ha|hectare|acre)s?(?![a-z]))"
)
_INVERSE = r"\b(km|mi|m|ha|acre)[\^*({]*[-−⁻](?:([2²])|[1¹])\b"  # as in `persons km-2`
_DENSITY = r"(?i)densi[td]|dichte|_p(d|ph)_|(pop|(?<![a-z]))dens(?![a-z])"
_SQUARE_KM = {"km": 1.0, "kilo": 1.0, "m": 1e-6, "mi": 1.609344**2, "ha": 0.01, "hectare": 0.01}
_SQUARE_KM["acre"] = _SQUARE_KM["mi"] / 640


def as_counts(name: str, raster: Any, band: int, values: Floats, places: Floats) -> Iterator[str]:
    """Turns a density into counts, in place, and gives the notes. `places` are (2, cells)."""
    label, tags = raster.descriptions[band] or "", raster.tags() | raster.tags(band + 1)
    units = [raster.units[band], *(tags[key] for key in tags if "unit" in key.lower())]
    said = re.sub(_INVERSE, r"/\1\2", f"{units} {label} ") + name.rpartition("/")[2]
    if raster.colorinterp[band].name in ("red", "palette") and label.lower() in ("", "red"):
        yield Doubt.of("picture", f"{name} is stored as a picture, so its values may be colours.")
    elif (per := re.search(_PER_AREA, said)) and raster.crs:
        values *= cell_areas(raster, places) / _SQUARE_KM[per[per.lastindex or 0].lower()]
        yield f"{name} holds a density ({per[0]}), which was multiplied by the area of each cell."
    elif per or re.search(_DENSITY, said):
        yield Doubt.of(
            "density",
            f"{name} is called a density, and would be summed as counts. To have it multiplied by "
            "each cell's area, state its unit: `rio edit-info FILE --bidx 1 --units people/km2`.",
        )


def cell_areas(raster: Any, places: Floats) -> Floats:
    """In km², from two steps in space of a hundredth of a cell each."""
    from pyproj import Transformer

    to_space = Transformer.from_crs(raster.crs.to_wkt(), "EPSG:4978", always_xy=True).transform
    (a, b, _, d, e, _), (x, y) = np.array(raster.transform[:6]) / 100, places
    middle, *ends = (np.array(to_space(x + i, y + j, 0 * x)) for i, j in ((0, 0), (a, d), (b, e)))
    sides = np.cross(ends[0] - middle, ends[1] - middle, axis=0)
    return np.asarray(np.linalg.norm(sides, axis=0) / 100)
