"""FasterPAM and KMeans on Adult, each as a process of its own."""

import sys

import numpy as np
import pyarrow.csv
from numpy.typing import NDArray

Floats = NDArray[np.float64]  # importing fairclust would count against the peer


def adult(
    path: str, features: list[str], columns: list[str]
) -> tuple[Floats, dict[str, np.ndarray]]:
    table = pyarrow.csv.read_csv(path)
    table = table.rename_columns([name.strip() for name in table.column_names])
    points = np.column_stack([np.array(table[name], float) for name in features])
    labels = [np.array(table[name]) for name in columns]
    groups = {value.strip(): each == value for each in labels for value in np.unique(each)}
    return (points - points.mean(axis=0)) / points.std(axis=0), groups


def fasterpam(points: Floats) -> Floats:
    import kmedoids
    from sklearn.metrics import pairwise_distances

    # float32, and transposed into column order, which is the fast layout.
    matrix = pairwise_distances(points.astype(np.float32)).T
    return np.asarray(matrix[:, kmedoids.fasterpam(matrix, 10, random_state=0).medoids].min(axis=1))


def kmeans(points: Floats) -> Floats:
    from sklearn.cluster import KMeans

    return np.asarray(KMeans(10, n_init=10, random_state=0).fit_transform(points).min(axis=1) ** 2)


if __name__ == "__main__":
    peer, path, features, columns = sys.argv[1:]
    where, members = adult(path, features.split(","), columns.split(","))
    costs = {"fasterpam": fasterpam, "kmeans": kmeans}[peer](where)
    print(", ".join(f"{name} {costs[rows].mean():.6f}" for name, rows in members.items()))
