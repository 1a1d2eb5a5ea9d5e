"""Hundreds and thousands of counties as groups, with a few centers each."""

import numpy as np
import pyarrow.csv

from benchmarks.cases import BLOCK_GROUPS, GLOBE, Cases
from benchmarks.measuring import fairclust


def districts(cases: Cases) -> None:
    _by_county(
        cases,
        ("Texas", "48", "--k 600"),
        ("Texas", "48", "--k 400"),
        ("Georgia", "13", "--k 300"),
        ("Ohio", "39", "--k 350"),
        ("Texas", "48", "--k 600 --within 10"),
    )


def districts_with_room(cases: Cases) -> None:
    _by_county(
        cases,
        ("Arkansas", "05", "--k 200 --capacity 20000"),
        ("Iowa", "19", "--k 260 --capacity 15000"),
        ("Texas", "48", "--k 1800 --capacity 20000"),
    )


def _by_county(cases: Cases, *runs: tuple[str, str, str]) -> None:
    for name, state, flags in runs:
        words = cases.counties(BLOCK_GROUPS, "population", state)
        _, result = fairclust(name, words, flags, verifies=True)
        print(f"  {flags}: bound {result.lower_bound:.7g}")


def all_counties(cases: Cases) -> None:
    table = pyarrow.csv.read_csv(cases.data / BLOCK_GROUPS)
    table = table.append_column("county", [np.array(table["geoid"]) // 10**7])
    words = cases.written("counties", table, f"{GLOBE} --weight population --group county")
    fairclust("the nation by county", words, "--k 10000 --gap 0.04", "run", verifies=True)
