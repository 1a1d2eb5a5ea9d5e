"""A router's answer against the rows that it is taken for, by where it says that it put them."""

import numpy as np

from fairclust.base.arrays import Floats, Ids
from fairclust.base.errors import InputError, listed
from fairclust.distances.embedding import embedded
from fairclust.distances.kernels import EARTH_KM
from fairclust.reading.formats.source import Source

_FAR_KM, _DOUBTED_KM = 0.5, 2.0  # from its road, beyond which a place is noted, and doubted
_SLACK_KM, _SLACK_SHARE = 0.03, 0.02  # for rounded coordinates, and another model of the Earth
_MOST_COMPARED = 200  # places that are sought among all rows


def check_waypoints(
    source: Source, stated: Floats | None, places: Floats | None, ids: Ids, noun: str
) -> None:
    """`stated` is as in `Grid`. `places` are the rows' own latitudes and longitudes, or NaN."""
    if stated is None:
        return
    moved = stated[:, 2]
    if places is not None:
        own, found = embedded(places, "great_circle"), embedded(stated[:, :2], "great_circle")
        apart = _kilometres(own, found)
        allowed = np.nan_to_num(moved) * (1 + _SLACK_SHARE) + _SLACK_KM
        for row in np.flatnonzero(apart > allowed)[:_MOST_COMPARED]:
            others = np.nan_to_num(_kilometres(own, found[row]), nan=np.inf)
            other = int(others.argmin())
            # A place that is moved may end beside another, which then keeps its own row.
            is_swapped = others[other] <= allowed[row] and apart[other] > allowed[other]
            if is_swapped or apart[row] > moved[row] + _FAR_KM + allowed[row]:
                where = f"at {listed(ids[[other]])}" if is_swapped else "elsewhere"
                raise InputError(
                    f"{source.name} has no ids, so its locations must be the {noun} in the order "
                    f"of their rows. But the one for {listed(ids[[row]])} is {apart[row]:.3g} km "
                    f"away, {where}. Ask the router again with these rows, longitude first for "
                    "OSRM; other places than the points go in --sites."
                )
        moved = np.where(np.isnan(moved), apart, moved)
    if len(far := np.flatnonzero(moved > _FAR_KM)):
        far = far[np.argsort(-moved[far], kind="stable")]
        source.note(
            f"the router moved the {noun} {listed(ids[far])} to reach a road, by up to "
            f"{moved[far[0]]:.3g} km. Its distances leave that way out, and its map may end there.",
            "off-road" if moved[far[0]] > _DOUBTED_KM else None,
        )


def _kilometres(first: Floats, second: Floats) -> Floats:
    chords = np.linalg.norm(first - second, axis=1)
    return np.asarray(2 * EARTH_KM * np.arcsin((chords / 2).clip(max=1)))
