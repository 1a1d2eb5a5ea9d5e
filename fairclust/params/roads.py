"""The sizes by which times on roads are stored, or worked out whenever they are needed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RoadParams:
    tiled_pairs: int = 1 << 26  # a process keeps so many; beyond that, a sweep beats reading
    listed_pairs: int = 85_000_000  # the same, for the pairs within a limit
    swept_pairs: float = 2e10  # beyond this, one pass takes minutes
    most_listed: float = 2e9  # where sweeps are out of reach; they take 12 bytes each
    sample_sites: int = 16  # whose lists show how long all will be
    file_pairs: int = 1 << 20
    file_sites: int = 512  # so that short lists make several tasks too
    most_tasks: int = 128
