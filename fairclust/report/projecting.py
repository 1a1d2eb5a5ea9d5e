"""The plane of a map: Web Mercator in kilometres, or the one in which features vary most."""

from dataclasses import dataclass

import numpy as np

from fairclust.base.arrays import Floats
from fairclust.distances.kernels import EARTH_KM
from fairclust.model.result import Result

_MAX_LATITUDE = 85.0
_OUTLYING = 0.01  # of the demand on each side, which the first view may leave out
_MAX_STRETCH = 1.4  # a view of everything is preferred unless it is this much wider
_MARGIN = 0.06
_LEAST_SPAN = 2.0  # km


@dataclass(frozen=True, eq=False)
class Plane:
    names: tuple[str, str]
    meridian: float | None = None  # in the middle of a geographic map
    mean: Floats | None = None
    basis: Floats | None = None  # (axes, 2)

    @classmethod
    def of(cls, result: Result) -> "Plane | None":
        """None if no point has a place."""
        points = result.point_coordinates[np.isfinite(result.point_coordinates).all(axis=1)]
        if not points.size:
            return None
        if result.is_geographic:
            # Longitudes are cut opposite their mean, so that a region on the date line stays whole.
            middle = np.degrees(np.angle(np.exp(1j * np.radians(points[:, 1])).sum()))
            return cls(("", ""), float(middle))
        if points.shape[1] <= 2:
            first, second, *_ = *result.axis_names, ""
            return cls((first, second))
        mean, spread = points.mean(axis=0), np.where(points.std(axis=0) > 0, points.std(axis=0), 1)
        scaled = (points - mean) / spread
        basis = np.linalg.eigh(scaled.T @ scaled).eigenvectors[:, :-3:-1] / spread[:, None]
        return cls(("first principal component", "second principal component"), None, mean, basis)

    def project(self, coordinates: Floats) -> Floats:
        """(rows, 2) from a result's coordinates."""
        if self.meridian is not None:
            return self.project_rings(coordinates[:, ::-1], coordinates[:, 1])
        if self.mean is not None and self.basis is not None:
            return np.asarray((coordinates - self.mean) @ self.basis)
        return np.pad(coordinates, ((0, 0), (0, 2 - coordinates.shape[1])))

    def project_rings(self, corners: Floats, anchors: Floats) -> Floats:
        """From x and y. A corner goes to the side of the cut on which its anchor's longitude is."""
        if self.meridian is None:
            return corners
        east = corners[:, 0] - self.meridian - 360 * np.round((anchors - self.meridian) / 360)
        north = np.radians(corners[:, 1].clip(-_MAX_LATITUDE, _MAX_LATITUDE))
        return np.column_stack([EARTH_KM * np.radians(east), EARTH_KM * np.arcsinh(np.tan(north))])

    def box(self, places: Floats) -> Floats:
        """(2, 2) the lower and the upper corner, with a margin."""
        low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
        span = high - low
        if self.meridian is not None:
            span = span.clip(_LEAST_SPAN)
        span = np.where(span > 0, span, span.max() or np.abs(high).max() or 1)
        return np.asarray((low + high) / 2 + np.outer([-1, 1], span * (0.5 + _MARGIN)))

    def home(self, places: Floats, demand: Floats, whole: Floats) -> Floats:
        """Where the demand is: a few remote islands do not shrink the rest to a speck."""
        if not demand.any():
            return whole
        shares = [_OUTLYING, 1 - _OUTLYING]
        inner = np.quantile(places, shares, axis=0, weights=demand, method="inverted_cdf")
        near = self.box(inner + np.outer([-1, 1], np.ptp(inner, axis=0) * _MARGIN))
        is_remote = np.ptp(whole, axis=0).max() > _MAX_STRETCH * np.ptp(near, axis=0).max()
        return near if is_remote and np.ptp(inner, axis=0).any() else whole
