"""A made-up town of three wards from south to north, with two halls in the south."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

WARDS = ["South", "Middle", "North"]
ASK = (
    "homes.csv --id id --name name --lat lat --lon lon --weight people --group ward "
    "--sites halls.csv --fixed-column open"
)


def write_town():
    row, column = np.mgrid[:15, :4].reshape(2, -1)
    homes = pd.DataFrame(
        {
            "id": [f"h{i:03}" for i in range(60)],
            "name": [f"Côte {i}" for i in range(60)],
            "lat": 48 + row / 100,
            "lon": 2 + column / 50,
            "people": 10 + column,
            "ward": np.repeat(WARDS, 20),
        }
    )
    homes.to_csv("homes.csv", index=False)
    halls = {
        "id": ["A", "B", "C"],
        "name": ["Hall A", "<b>Hall B", "Hall C"],
        "lat": [48.001, 48.011, 48.121],
        "lon": [2.001, 2.051, 2.031],
        "open": [1, 1, 0],
    }
    pd.DataFrame(halls).to_csv("halls.csv", index=False)
    south = 47.995 + np.arange(3) / 20
    shapes = shapely.box(1.99, south, 2.07, south + 0.05)
    gpd.GeoDataFrame({"ward": WARDS}, geometry=shapes, crs=4326).to_file("wards.geojson")
    return homes
