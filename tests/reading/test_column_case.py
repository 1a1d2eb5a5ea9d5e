"""A column's name matches in any case, whichever flag or keyword gives it."""

import pandas as pd
import pytest

from fairclust import InputError, Problem, evaluate
from tests.reading.loading import load

HOMES = pd.DataFrame(
    {
        "Code": list("uvwx"),
        "Street": ["p", "p", "q", "q"],
        "Lat": [1.0, 1.1, 1.3, 1.7],
        "Lon": [30.0, 30.2, 30.1, 30.4],
        "Sex": list("fmfm"),
        "Race": list("aabb"),
        "Young": [1, 2, 3, 4],
        "Old": [4, 0, 1, 1],
        "Poor": [0.1, 0.5, 0.2, 0.3],
        "Open": [1, 0, 0, 0],
    }
)
HALLS = HOMES.iloc[::-1].reset_index(drop=True)
NAMES = [
    {"id": "Code", "name": "Street", "weight": "Young", "fixed_column": "Open"},
    {"id": ["Street", "Code"], "fixed_column": "Race=b"},
    {"id": "Street,Code"},
    {"group": ["Sex", "Race"]},
    {"group": ["Sex", "Race", "Street", "Open"], "intersect": True},  # as many names as rows
    {"group_weights": ["Young", "Old"]},
    {"group_shares": ["Poor"], "weight": ["Young"]},
    {"capacity": "Young", "load": "Poor", "site_cost": "Old", "budget": 9},
    {"capacity": ["Young"], "load": ["Poor"], "site_cost": ["Old"], "name": ["Street"]},
    {"at_least": "Race=a:1", "at_most": "Race:2"},
]


def in_case(keywords, change):
    def changed(value):
        if isinstance(value, list):
            return list(map(change, value))
        return change(value) if isinstance(value, str) else value

    return {name: changed(value) for name, value in keywords.items()}


def facts(problem):
    return (
        [each.tolist() for each in (problem.point_ids, problem.site_ids, problem.fixed)],
        problem.axes.names,
        problem.group_names,
        problem.weights.toarray().tolist(),
        problem.capacities and problem.capacities.values.tolist(),
        None if problem.rules.costs is None else problem.rules.costs.tolist(),
        None if problem.site_names is None else problem.site_names.tolist(),
    )


@pytest.mark.parametrize("places", [{"features": ["Lon", "Lat"]}, {"lat": "Lat", "lon": "Lon"}])
@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("sites", [None, HALLS], ids=["points", "sites"])
def test_every_keyword_and_flag_takes_any_case(tmp_path, sites, names, places):
    keywords = names | places
    wanted = facts(Problem.from_points(HOMES, 3, sites=sites, **keywords))
    files = {} if sites is None else {"sites": sites.to_csv(index=False)}
    for change in str.lower, str.upper:
        own = in_case(keywords, change)
        assert facts(Problem.from_points(HOMES, 3, sites=sites, **own)) == wanted
        flags = {name: ",".join(v) if isinstance(v, list) else v for name, v in own.items()}
        assert facts(load(tmp_path, HOMES.to_csv(index=False), k=3, **files, **flags)) == wanted


def test_the_levels_of_an_index_go_by_their_names_too():
    homes, halls = HOMES.set_index(["Code", "Sex"]), HALLS.set_index("Code")
    problem = Problem.from_points(
        homes, 1, id="code", group=["sex", "race"], features="lat", sites=halls
    )
    assert problem.group_names == ("Sex=f", "Sex=m", "Race=a", "Race=b")
    assert (problem.point_ids.tolist(), problem.site_ids.tolist()) == (list("uvwx"), list("xwvu"))


@pytest.mark.parametrize("index", [pd.Index(list("xwvu")), pd.Index([3, 2, 1, 0], name="CODE")])
def test_values_are_matched_to_ids_whose_column_is_named_in_another_case(index):
    homes = HOMES.assign(Code=sorted(index)).iloc[[1, 0, 2, 3]].reset_index(drop=True)
    weight = pd.Series([4, 3, 2, 1], index)
    problem = Problem.from_points(homes, 1, id="code", features="lat", weight=weight)
    assert problem.details.demand.tolist() == [2, 1, 3, 4]


def test_the_sites_of_a_matrix_take_any_case():
    sites = pd.DataFrame({"Seats": [1, 2], "Open": [0, 1]})
    problem = Problem.from_distances(
        [[1, 2], [3, 4], [5, 6]], 2, sites=sites, capacity=["seats"], fixed_column=["OPEN"]
    )
    assert evaluate(problem, [0]).center_loads.tolist() == [1, 2]


def test_a_list_may_name_the_columns_of_the_areas():
    shapes = [f"POLYGON((29 {y},31 {y},31 {y + 1},29 {y + 1},29 {y}))" for y in (0.2, 1.2)]
    areas = {"geometry": shapes, "Ward": ["south", "north"], "Renting": [0.5, 0.25]}
    problem = Problem.from_points(
        HOMES, 1, lat="lat", lon="lon", areas=areas, group=["ward"], group_shares=["RENTING"]
    )
    assert problem.group_names == ("Ward=north", "Ward=south", "Renting")


def test_labels_stay_labels_and_a_list_of_unknown_names_is_refused():
    labels = ["sex", "SEX", "race", "old"]
    assert len(Problem.from_points(HOMES, 1, features="lat", group=labels).group_names) == 3
    with pytest.raises(InputError, match="Nor does it name any of the columns 'Code',"):
        Problem.from_points(HOMES, 1, features="lat", group=["age", "income"])
    with pytest.raises(InputError, match="no column 'rase'"):
        Problem.from_points(HOMES, 1, features="lat", group=["sex", "rase"])
