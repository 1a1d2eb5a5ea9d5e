"""Every question on roads, against the same on the table of their times."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fairclust import Problem, read_result, solve
from fairclust.distances.roads.times import RoadTimes
from fairclust.params import SolverParams
from fairclust.storage.road_tables import TablePlan
from tests.report.pages import Page
from tests.streets import grid, osm, table

HOMES = "homes.csv --id id --lat lat --lon lon"
ROADS = f"{HOMES} --roads town.osm"
GROUPS = "--weight people --group side"


def write_town(count=24):
    random = np.random.default_rng(0)
    places = random.uniform(0, 4, (count, 2))
    homes = pd.DataFrame(
        table(places) | {"people": random.integers(0, 9, count), "side": places[:, 0] > 1}
    )
    homes.rename(index="h{}".format).to_csv("homes.csv", index_label="id")
    osm("town.osm", *grid(5))


@pytest.fixture(autouse=True)
def town(cli):
    write_town()


def answer(cli, words):
    code, shown, told = cli(f"{words} --overwrite --json")
    assert code == 0, told
    return json.loads(shown)


@pytest.mark.parametrize(
    "question",
    [
        "--k 3 --method exact",
        "--k 2 --p 2 --fairness 0.5 --method exact",
        "--k 2 --within 6 --method exact",
        "--k 2 --cutoff 7 --method exact --baseline",
        "--k 3 --within 5 --max-distance 14 --method exact",
        "--k 3 --p inf",
        "--target 5 --method exact",
        "--fixed h0,h1 --add 1 --method exact",
        "--k 2 --capacity 70",
    ],
)
@pytest.mark.slow
def test_each_question_has_the_answer_of_the_written_table(cli, question):
    assert cli(f"distances {ROADS} --out times.parquet")[1] == "576 pairs are in times.parquet\n"
    routed = answer(cli, f"solve {ROADS} {GROUPS} {question} --out r")
    supplied = answer(cli, f"solve {HOMES} --distances times.parquet {GROUPS} {question} --out s")
    assert (routed["objective"], routed["k"]) == (
        pytest.approx(supplied["objective"]),
        supplied["k"],
    )
    assert (routed["unit"], cli("verify r")[0]) == ("min", 0)
    assert np.isfinite(read_result("r").distances).all() or "cutoff" in question


def test_a_table_stops_at_its_cutoff_and_replaces_nothing(cli):
    cli(f"distances {ROADS} --out all.csv")
    cli(f"distances {ROADS} --cutoff 360s --out near.csv")
    whole, near = pd.read_csv("all.csv"), pd.read_csv("near.csv")
    pd.testing.assert_frame_equal(near, whole[whole.distance <= 6].reset_index(drop=True))
    for out, cause in (
        ("all.csv", "exists"),
        ("homes.csv --overwrite", "an input"),
        ("t.txt", ".csv"),
    ):
        code, _, told = cli(f"distances {ROADS} --out {out}")
        assert (code, cause in told) == (2, True)


@pytest.mark.parametrize("question", ["", "--within 6"])
def test_a_second_question_reads_no_roads_and_computes_no_times(cli, monkeypatch, question):
    cli(f"solve {ROADS} {GROUPS} {question} --k 2 --out first")
    fresh = answer(cli, f"solve {ROADS} {GROUPS} {question} --k 3 --out other/r")
    for name in "reading.roads.routed.read_network", "storage.road_tables.compute_times":
        monkeypatch.setattr(f"fairclust.{name}", None)
    again = answer(cli, f"solve {ROADS} {GROUPS} {question} --k 3 --out second")
    assert (again["centers"], again["lower_bound"]) == (fresh["centers"], fresh["lower_bound"])
    assert cli(f"solve {ROADS} {GROUPS} {question} --k 3 --mode walk --out third")[0] == 1


def test_verify_works_the_times_out_again(cli, monkeypatch):
    with monkeypatch.context() as patch:
        block = RoadTimes.block
        patch.setattr(RoadTimes, "block", lambda times, sites: 1.5 * block(times, sites))
        cli(f"solve {ROADS} {GROUPS} --k 3 --out r")
    code, _, told = cli("verify r")
    assert (code, "proves" in told) == (1, True)


@pytest.mark.parametrize("question", [{}, {"within": 6}])
def test_times_that_are_not_stored_give_the_same_cost(monkeypatch, question):
    write_town(260)
    homes = pd.read_csv("homes.csv")
    problem = Problem.from_points(homes, 3, lat="lat", lon="lon", roads="town.osm", **question)
    stored = solve(problem, gap=0.02)
    params = SolverParams(tiled_pairs=0, listed_pairs=0)
    monkeypatch.setattr(TablePlan, "of", partial(TablePlan.of, params=params))
    swept = solve(problem, gap=0.02)
    assert max(stored.lower_bound, swept.lower_bound) <= min(stored.fair_cost, swept.fair_cost)
    assert swept.gap <= 0.02


def test_too_many_pairs_are_refused_before_any_is_computed(cli, monkeypatch):
    params = SolverParams(tiled_pairs=0, swept_pairs=100)
    monkeypatch.setattr(TablePlan, "of", partial(TablePlan.of, params=params))
    code, _, told = cli(f"solve {ROADS} --k 2 --out r")
    assert (code, "too many pairs for roads" in told) == (2, True)
    assert cli(f"solve {ROADS} --k 2 --cutoff 5 --out r")[0] == 0


def test_the_report_speaks_of_time_and_credits_the_roads(cli):
    cli(f"solve {ROADS} --k 2 --within 6 --out r")
    Path("town.osm").unlink()
    assert cli("report r")[0] == 0
    prose = Page("r/report.html").prose
    assert all(
        each in prose for each in ("within 6 min", "time to the center (min)", "© OpenStreetMap")
    )
