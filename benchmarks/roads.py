"""Travel times on roads: a country from its public files, and the largest network."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.cases import GLOBE, Cases
from benchmarks.measuring import fairclust, measure
from fairclust.base.clock import Clock
from fairclust.model.request import InputSpec, RunSettings
from fairclust.reading.inputs import content_hashes, read_problem
from fairclust.reading.roads.network import MAX_SEGMENTS
from fairclust.storage.road_tables import TablePlan
from fairclust.workflow.verifying import DaskWorkplace

_BLOCK_SEGMENTS = 8  # between two junctions of the made-up country
_SEGMENT_DEGREES = 0.0004


def _comoros(cases: Cases) -> dict[str, str]:
    files = {
        "points": "comoros/population.tif",
        "existing": "comoros/health.gpkg",
        "areas": "comoros/islands.geojson",
        "roads": "roads/comoros.osm.pbf",
    }
    settings = {"weight": "value", "group": "island", "site_spacing": "0.5", "mode": "walk"}
    return {name: str(cases.data / file) for name, file in files.items()} | settings


def roads(cases: Cases) -> None:
    """The second question shares the first one's work folder."""
    asked, work = _comoros(cases), cases.scratch / "work"
    words = [asked.pop("points"), *(f"--{name.replace('_', '-')}={x}" for name, x in asked.items())]
    written = []
    for count in 20, 10:
        flags = f"--within 36 --add {count} --gap 0.02 --work-dir {work}"
        fairclust(f"Comoros, {count} more", words, flags, verifies=True)
        written.append({file: file.stat().st_mtime_ns for file in work.glob("*/pairs-*")})
    again = written[1].items() - written[0].items()
    print(f"files of times: {len(written[0])}, written again: {len(again)}")
    fairclust("Comoros, the mean trip", words, "--add 20 --cutoff 180 --gap 0.03", verifies=True)


def road_workers(cases: Cases) -> None:
    """The round of tasks alone, on workers that have loaded their kernels."""
    seconds = []
    for count in 1, 2, 1, 2:
        running = RunSettings(out=str(cases.scratch), workers=count)
        with DaskWorkplace(running, None, print).opened() as (folder, executor):
            for cutoff in 10, 100:
                inputs = InputSpec.checked(**_comoros(cases), add=1, cutoff=cutoff)
                problem = read_problem(inputs, content_hashes(inputs), folder)
                plan, clock = TablePlan.of(problem.plain.distances, folder), Clock()
                assert plan is not None
                plan.filled(executor)
            seconds.append(clock.elapsed)
    for one, two in zip(seconds[::2], seconds[1::2], strict=True):
        print(f"one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times")


def largest_network(cases: Cases) -> None:
    side = int((MAX_SEGMENTS / 2 / _BLOCK_SEGMENTS) ** 0.5)
    file, points = _write_grid(cases.scratch, side), cases.scratch / "towns.parquet"
    lat, lon = (
        np.random.default_rng(0).random((2, 5000)) * side * _BLOCK_SEGMENTS * _SEGMENT_DEGREES
    )
    pq.write_table(pa.table({"lat": lat, "lon": lon}), points)
    words = [str(points), *GLOBE.split(), "--roads", str(file)]
    print(f"{'check':<26}{measure('fairclust', 'check', *words)}", flush=True)
    fairclust("within 20 minutes", words, "--k 100 --within 20 --gap 0.05")
    fairclust("the mean trip", words, "--k 100 --gap 0.01")


def _write_grid(folder: Path, side: int) -> Path:
    """Streets of which a fifth is slow, with every 8th and every 64th a faster road."""
    import osmium

    random, length = np.random.default_rng(0), _BLOCK_SEGMENTS * side
    x, y = np.nonzero(np.logical_or.outer(*[np.arange(length + 1) % _BLOCK_SEGMENTS == 0] * 2))
    with (text := folder / "grid.opl").open("w") as file:
        for a, b in zip(x.tolist(), y.tolist(), strict=True):
            lon, lat = a * _SEGMENT_DEGREES, b * _SEGMENT_DEGREES
            file.write(f"n{1 + a * (length + 1) + b} x{lon:.4f} y{lat:.4f}\n")
        for number, (line, block, is_turned) in enumerate(np.ndindex(side, side, 2), 1):
            kind = "residential" if line % 8 else "secondary" if line % 64 else "trunk"
            if kind == "residential" and random.random() < 0.2:
                kind = "service"
            across, along = (length + 1, 1)[:: 1 - 2 * is_turned]
            first = 1 + _BLOCK_SEGMENTS * (line * across + block * along)
            nodes = ",".join(f"n{first + i * along}" for i in range(_BLOCK_SEGMENTS + 1))
            file.write(f"w{number} Thighway={kind} N{nodes}\n")
    with osmium.SimpleWriter(target := folder / "grid.osm.pbf") as writer:
        osmium.apply(str(text), writer)
    text.unlink()
    return target
