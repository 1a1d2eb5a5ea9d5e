"""The benchmark's cases, as files and flags."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from datasets.generate import blobs
from fairclust.base.arrays import Floats

ADULT_FEATURES = "age,fnlwgt,education-num,capital-gain,capital-loss,hours-per-week"
ADULT = f"--features {ADULT_FEATURES} --scale standard"
CREDIT = ",".join(
    ["LIMIT_BAL", "AGE", "PAY_0", *(f"PAY_{i}" for i in range(2, 7))]
    + [f"{kind}_AMT{i}" for kind in ("BILL", "PAY") for i in range(1, 7)]
)
GLOBE = "--lat lat --lon lon"
COUNTIES = f"{GLOBE} --group-weights white,black,native,asian,pacific,multiracial,hispanic"
BLOCK_GROUPS = "us_block_groups_2020.csv.gz"
RACES = f"{GLOBE} --group-weights " + ",".join(
    f"adults_{race}" for race in ("white", "black", "native", "asian", "multiple", "hispanic")
)
STATES = f"{GLOBE} --group state --weight total"


@dataclass(frozen=True)
class Cases:
    """Each method gives the words of a command up to its --k, writing files where it must."""

    data: Path
    scratch: Path
    beside: Path | None = None  # a checkout of another version

    @property
    def versions(self) -> dict[str, dict[str, str]]:
        """The environment that selects each version."""
        other = {"other": {"PYTHONPATH": str(self.beside.resolve())}} if self.beside else {}
        return {"this": {}} | other

    def table(self, name: str, flags: str) -> list[str]:
        return [str(self.data / name), *flags.split()]

    def adult(self, num_rows: int, flags: str) -> list[str]:
        file = self.scratch / f"adult-{num_rows}.csv"
        file.write_text(
            "\n".join((self.data / "adult.csv").read_text().splitlines()[: num_rows + 1])
        )
        return [str(file), *f"{ADULT} {flags}".split()]

    def states(self, per_state: int) -> list[str]:
        """The most populous counties of each state."""
        table = pyarrow.csv.read_csv(self.data / "us_counties_2018.csv")
        states, order = (
            np.array(table["fips"]) // 1000,
            np.argsort(-np.array(table["total"]), kind="stable"),
        )
        kept = np.sort(
            np.concatenate([order[states[order] == s][:per_state] for s in np.unique(states)])
        )
        return self.written(
            f"states-{per_state}", table.append_column("state", [states]).take(kept), STATES
        )

    def counties(self, name: str, weight: str, state: str) -> list[str]:
        """A state's block groups, by county."""
        table = pyarrow.csv.read_csv(self.data / name)
        counties = np.array(table["geoid"]) // 10**7
        rows = np.flatnonzero(counties // 1000 == int(state))
        table = table.append_column("in_county", [counties]).take(rows)
        return self.written(f"state-{state}", table, f"{GLOBE} --group in_county --weight {weight}")

    @property
    def apart(self) -> dict[str, tuple[list[str], str]]:
        """Cases whose groups live apart: the words, and the other flags."""
        cities = self.table("us_cities.csv", f"{GLOBE} --weight population --group division")
        arkansas = self.counties("arkansas_block_groups_2020.csv", "total", "05")
        return {
            "states-200, k=25": (self.states(4), "--k 25"),
            "states-full": (self.states(1000), "--k 10"),
            "cities-12": (cities, "--k 12"),
            "states-full, k=30": (self.states(1000), "--k 30"),
            "arkansas-counties": (arkansas, "--k 15 --p 2"),
        }

    def nation(self) -> dict[str, list[str]]:
        """All block groups, by race and by state."""
        table = pyarrow.csv.read_csv(self.data / BLOCK_GROUPS)
        table = table.append_column("state", [np.array(table["geoid"]) // 10**10])
        by_state = f"{GLOBE} --group state --weight population --k 31 --gap 0.03"
        return {
            "nation-race": self.written("nation", table, f"{RACES} --k 50 --gap 0.005"),
            "nation-states": self.written("nation", table, by_state),
        }

    def scattered(self, num_points: int) -> list[str]:
        """Block groups, each as often as it takes, moved by about a kilometre."""
        table, random = pyarrow.csv.read_csv(self.data / BLOCK_GROUPS), np.random.default_rng(0)
        table = table.take(np.resize(random.permutation(len(table)), num_points))
        for name in "lat", "lon":
            moved = np.array(table[name]) + random.normal(0, 0.01, num_points)
            table = table.drop_columns(name).append_column(name, [moved])
        return self.written(f"scattered-{num_points}", table, RACES)

    def generated(self, num_points: int, num_axes: int, num_groups: int) -> list[str]:
        name = f"blobs-{num_points}-{num_axes}-{num_groups}"
        return self.written(name, blobs(num_points, num_axes, num_groups), "--group group")

    def graph(self, number: int) -> tuple[Floats, int]:
        """An OR-Library graph's shortest paths, and its k. A repeated edge keeps its last cost."""
        head, *edges = np.loadtxt(self.data / f"orlib/pmed{number}.txt", dtype=int)
        costs = np.zeros((head[0], head[0]))
        for u, v, cost in edges:
            costs[u - 1, v - 1] = costs[v - 1, u - 1] = cost
        return shortest_path(costs, directed=False), int(head[2])

    def cities(self, name: str) -> Floats:
        text = (self.data / f"tsplib/{name}.tsp").read_text().partition("NODE_COORD_SECTION")[2]
        return np.array(text.replace("EOF", "").split(), float).reshape(-1, 3)[:, 1:]

    def plane(self, name: str) -> list[str]:
        return self.written(
            name, pa.table(dict(zip("xy", self.cities(name).T, strict=True))), "--cost sum"
        )

    def floored(self, name: str) -> Floats:
        matrix = np.asarray(cdist(self.cities(name), self.cities(name)))
        np.floor(matrix, out=matrix)
        return matrix

    def supplied(self, name: str, matrix: Floats) -> list[str]:
        """The matrix as a long table, by point."""
        file, (num_points, num_sites) = self.scratch / f"{name}-pairs.parquet", matrix.shape
        points, sites = np.divmod(np.arange(matrix.size, dtype=np.int32), num_sites)
        pq.write_table(
            pa.table({"point_id": points, "site_id": sites, "distance": matrix.ravel()}), file
        )
        words = self.written(name, pa.table({"id": np.arange(num_points)}), "--id id --cost sum")
        return [*words, "--distances", str(file)]

    def written(self, name: str, table: pa.Table, flags: str) -> list[str]:
        pq.write_table(table, self.scratch / f"{name}.parquet")
        return [str(self.scratch / f"{name}.parquet"), *flags.split()]
