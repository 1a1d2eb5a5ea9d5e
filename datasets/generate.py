"""Generate instances as Parquet: blobs of any size, or the paper's integrality gap."""

import argparse
import itertools
import math
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray


def blobs(num_points: int, num_axes: int, num_groups: int, seed: int = 0) -> pa.Table:
    """Points around 30 overlapping centers, in groups of falling size that favour some centers."""
    random, num_blobs = np.random.default_rng(seed), 30
    sizes = 1 / np.arange(1, num_groups + 1)
    odds = random.dirichlet(np.full(num_blobs, 0.5), num_groups) * (sizes / sizes.sum())[:, None]
    groups, homes = np.divmod(random.choice(odds.size, num_points, p=odds.ravel()), num_blobs)
    spreads = random.uniform(0.5, 1.5, num_blobs)[homes, None]
    where = random.normal(0, 2, (num_blobs, num_axes))[homes]
    where += spreads * random.normal(size=(num_points, num_axes))
    return pa.table({f"x{i}": axis for i, axis in enumerate(where.T)} | {"group": groups})


def gap_instance(k: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Appendix B of the paper: (points, points) distances and (points, groups) weights.

    With t = ⌊√k⌋ there are k + t points, all at distance 1, and a group for every t of them.
    ClusterLP has the value t² / (k + t), and every plan costs t.
    """
    t = math.isqrt(k)
    members = np.array(list(itertools.combinations(range(k + t), t)))
    weights = np.zeros((k + t, len(members)))
    weights[members, np.arange(len(members))[:, None]] = 1
    return 1 - np.eye(k + t), weights


def gap_table(k: int) -> pa.Table:
    """The gap instance for `--metric chebyshev --group groups --cost sum`."""
    distances, weights = gap_instance(k)
    groups = [np.flatnonzero(row).tolist() for row in weights]
    return pa.table({f"x{i}": row for i, row in enumerate(distances)} | {"groups": groups})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=["blobs", "gap"])
    parser.add_argument("out", type=Path)
    parser.add_argument("--points", type=int, default=10_000, help="of blobs")
    parser.add_argument("--axes", type=int, default=6, help="of blobs")
    parser.add_argument("--groups", type=int, default=7, help="of blobs")
    parser.add_argument("--seed", type=int, default=0, help="of blobs")
    parser.add_argument(
        "--k", type=int, default=9, choices=range(1, 25), metavar="K", help="of the gap"
    )
    flags = parser.parse_args()
    if flags.kind == "gap":
        pq.write_table(gap_table(flags.k), flags.out)
    else:
        pq.write_table(blobs(flags.points, flags.axes, flags.groups, flags.seed), flags.out)
