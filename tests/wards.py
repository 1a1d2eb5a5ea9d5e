"""A made-up town in England: a grid of wards, one with a hole and one bent around its centroid."""

import geopandas as gpd
import numpy as np
import shapely

BRITISH = 27700  # the national grid


def wards():
    random, (x, y) = np.random.default_rng(0), np.mgrid[:6, :5].reshape(2, -1)
    shapes = shapely.box(x, y, x + 1, y + 1)
    shapes[0] -= shapely.box(0.25, 0.25, 0.75, 0.75)
    shapes[7] -= shapely.box(1.2, 2.2, 2, 2.8)
    shapes = shapely.transform(shapes, lambda corners: corners * [0.03, 0.02] + [-1.6, 52.4])
    columns = {
        "code": [f"{i:03}" for i in range(30)],
        "ward": [f"Ward {i}" for i in range(30)],
        "young": random.integers(50, 400, 30) * (6 - x),
        "old": random.integers(10, 90, 30) * (1 + x),
    }
    return gpd.GeoDataFrame(columns, geometry=shapes, crs=4326)
