"""A reading that may be wrong, and would then change the plan, stops the run."""

import re
from pathlib import Path

import numpy as np
import pytest

from fairclust import InputError, Problem, read_result
from fairclust.model.doubts import DOUBTS
from fairclust.reading import totals
from tests.reading.loading import doubted, load, notes

ASK = {"id": "id", "features": "x", "weight": "people"}


def homes(*rows):
    return "id,x,people\n" + "".join(f"{name},{i % 4},{n}\n" for i, (name, n) in enumerate(rows))


def test_one_message_names_all_doubts_and_verify_is_not_stopped(cli):
    Path("p.csv").write_text(homes(("a", 120), ("b", 90), ("c", 9999)))
    words = "p.csv --id id --features x --weight people --within 50 --k 1"
    code, _, said = cli(f"solve {words} --out r")
    assert (code, "9999" in said, "--accept codes,limit." in said) == (2, True, True)
    assert "--accept limit." in cli(f"check {words} --accept codes")[2]
    assert "'partial', 'codes'" in cli(f"check {words} --accept code")[2]
    assert cli(f"solve {words} --accept codes --accept limit --out r")[0] == 0
    assert "9999 looks like a code" in str(read_result("r").warnings)
    assert cli("verify r")[0] == 0


@pytest.mark.parametrize(
    "rows",
    [
        [("a", 100), ("b", 230), ("Total North", 330), ("c", 150), ("d", 57), ("Total South", 207)],
        [("North", 330), ("a", 100), ("b", 230), ("South", 207), ("c", 150), ("d", 57)],
        [("a", 100), ("c", 150), ("b", 230), ("d", 57), ("Summe N", 330), ("Summe S", 207)],
        [("a", 100), ("b", 230), ("c", 150), ("Total", 500)],
        [("a", 100), ("b", 230), ("Texas", 537), ("c", 150), ("d", 57)],
    ],
)
def test_sums_among_the_rows_are_a_doubt(tmp_path, rows):
    assert len(doubted("totals", load, tmp_path, homes(*rows), **ASK).point_ids) == len(rows)


DISTRICTS = np.random.default_rng(1).integers(1000, 90_000, (3, 6))
REGIONS, COUNTRY = DISTRICTS.sum(axis=1), DISTRICTS.sum()
BLOCKS = np.column_stack([REGIONS, DISTRICTS]).ravel()


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "people",
    [
        [COUNTRY, *BLOCKS],
        [*REGIONS, *np.sort(DISTRICTS.ravel())],
        [COUNTRY, *REGIONS, *DISTRICTS.ravel()],
        np.round([COUNTRY + 100, *DISTRICTS.ravel()], -2),
        np.round(BLOCKS, -2),
        [*BLOCKS, 500],
        [500, *BLOCKS],
    ],
)
def test_sums_without_labels_are_a_doubt_in_any_layout(tmp_path, people, step):
    rows = list(enumerate(people[::step]))
    assert len(doubted("totals", load, tmp_path, homes(*rows), **ASK).point_ids) == len(rows)


def test_a_capital_with_about_half_of_the_people_is_no_total(tmp_path):
    for people in [COUNTRY + 40, *DISTRICTS.flat], np.round([COUNTRY + 900, *DISTRICTS.flat], -2):
        assert not load(tmp_path, homes(*enumerate(people)), **ASK).warnings


def test_sound_demand_seldom_adds_up_by_chance():
    rng, count = np.random.default_rng(0), 0
    for size in [8, 20, 60, 300] * 25:
        towns, small = rng.lognormal(8, 1.5, size).round(), rng.integers(1, 7, size)
        kinds = towns, -np.sort(-towns), towns.round(-2), small * 100.0, small / small.sum()
        for values in (each[each > 0] for each in kinds):
            count += bool(totals._heads_of_blocks(values) or totals._heads_of_table(values))
    assert count <= 1


def test_names_like_totals_and_equal_weights_are_none(tmp_path):
    rows = [("Elm", 900), ("All Saints", 310), ("Total", 40), ("Oak", 75), ("Ash", 122)]
    assert not load(tmp_path, homes(*rows), **ASK).warnings
    assert not load(tmp_path, homes(*((i, 100) for i in range(200))), **ASK).warnings


@pytest.mark.parametrize("header", ["lat,lon,age", "age,pay,ZIP", "x,y,population", "a,b,area_id"])
def test_guessed_features_that_are_no_measures_are_a_doubt(tmp_path, header):
    table = f"{header}\n5,4,30500\n6,9,10200\n9,4,10200\n"
    assert doubted("features", load, tmp_path, table).axes.names == tuple(header.split(","))
    assert not load(tmp_path, table, features=header, scale="standard").warnings


@pytest.mark.parametrize(
    "flags",
    [
        {"within": 1001},
        {"within": 2},
        {"within": 40, "sites": "id,x\ns,450\n"},
        {"max_distance": 1e6},
        {"within": 30, "distances": "id,s,t\na,60,90\nb,120,\nc,400,31\n"},
        {"within": 600, "distances": "id,s,t\na,60,90\nb,120,7\nc,400,31\n"},
    ],
)
def test_a_limit_that_no_plan_can_meet_or_miss_is_a_doubt(tmp_path, flags):
    problem = doubted("limit", load, tmp_path, "id,x\na,0\nb,400\nc,1000\n", id="id", **flags)
    assert "than every trip" in notes(problem)


@pytest.mark.parametrize(
    "flags",
    [{"within": 1000}, {"within": 50}, {"max_distance": 2000}, {"within": 2000, "capacity": 2}],
)
def test_a_limit_that_may_well_be_meant_is_none(tmp_path, flags):
    assert len(load(tmp_path, "x\n0\n400\n1000\n", **flags).point_ids) == 3


def test_only_a_few_rows_without_a_label_are_a_doubt(tmp_path):
    table, flags = "x,g,w\n0,a,50\n1,b,60\n9,,{}\n", {"group": "g", "weight": "w"}
    assert (
        "g=(missing)" in doubted("unlabelled", load, tmp_path, table.format(1), **flags).group_names
    )
    assert "g=(missing)" in load(tmp_path, table.format(70), **flags).group_names
    assert load(tmp_path, table.format(0), **flags).group_names == ("g=a", "g=b")


def test_a_code_in_distances_is_no_doubt_where_it_counts_as_no_route_would(tmp_path):
    table = "id,s,t\na,1,999\nb,20,3\n"
    assert "999 looks" in notes(load(tmp_path, "id\na\nb\n", id="id", distances=table, within=5))
    assert Problem.from_distances([[1, 999999], [20, 3]], 1).warnings
    with pytest.raises(InputError, match="--accept codes"):
        Problem.from_distances([[1, 999], [20, 3]], 1)


def test_the_manual_lists_every_doubt():
    page = (Path(__file__).parents[2] / "docs/inputs.md").read_text(encoding="utf-8")
    table = page.partition("## Doubts")[2].partition("\n## ")[0]
    assert tuple(re.findall(r"(?m)^\| `([a-z-]+)` \|", table)) == DOUBTS
