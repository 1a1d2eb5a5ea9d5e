"""Tables of sites as offices keep them."""

from pathlib import Path

import numpy as np
import pytest

from fairclust import InputError, read_result
from tests.reading.loading import doubted, load, notes
from tests.streets import grid, osm, table

HOMES = "id,x,people\na,0,60\nb,4,50\nc,10,40\n"
ASK = {"id": "id", "features": "x", "weight": "people"}


def test_only_the_open_sites_may_have_capacities(tmp_path):
    problem = load(tmp_path, HOMES, existing="id,x,beds\ns,1,70\n", capacity="beds", add=1, **ASK)
    assert problem.capacities.values.tolist() == [np.inf] * 3 + [70]
    assert "a new center has no limit" in notes(problem)


def test_a_count_of_open_sites_opens_each_place_that_has_any(tmp_path):
    problem = load(tmp_path, "x,n\n0,2\n1,0\n2,1.0\n3,\n", fixed_column="n", add=1)
    assert problem.fixed.tolist() == [0, 2]
    with pytest.raises(InputError, match="COLUMN=VALUE"):  # without a 0 they may be codes
        load(tmp_path, "x,n\n0,2\n1,1\n", fixed_column="n", add=1)


@pytest.mark.parametrize("flag", ["status=active", "is_open"])
def test_the_column_of_open_sites_picks_among_those_of_a_register(tmp_path, flag):
    register = "id,x,status,is_open\ns,1,Active,yes\nt,,closed,no\nu,9,active,yes\n"
    problem = load(tmp_path, HOMES, existing=register, fixed_column=flag, add=0, **ASK)
    assert problem.site_ids[problem.fixed].tolist() == ["s", "u"]
    assert "t" not in problem.site_ids


@pytest.mark.parametrize(
    "prices",
    [
        ("$1,200.00", "$900.50"),
        ("1.200,00 €", "900,50\xa0€"),
        ("R$ 1.200", "R$ 900,5"),
        ("CHF 1'200", "900.5"),
    ],
)
def test_prices_may_have_a_currency(tmp_path, prices):
    sites = 'id,x,price\ns,1,"{}"\nt,2,"{}"\n'
    flags = ASK | {"site_cost": "price", "budget": 5000}
    problem = load(tmp_path, HOMES, sites=sites.format(*prices), **flags)
    assert problem.rules.costs.tolist() == [1200, 900.5]
    with pytest.raises(InputError, match="mixes"):
        load(tmp_path, HOMES, sites=sites.format(prices[0], "£5"), **flags)


@pytest.mark.parametrize(
    ("name", "cell"), [("Lat, Lon", "52, 4"), ("Lat/Long", "52 4"), ("lng,lat", "4, 52")]
)
def test_sites_may_have_both_coordinates_in_one_column(tmp_path, name, cell):
    sites = f'n,"{name}"\n1,"{cell}"\n'
    problem = load(tmp_path, "lat,lon\n52.1,4.1\n", lat="lat", lon="lon", sites=sites)
    assert problem.axes.sites.tolist() == [[52, 4]]


def test_an_exported_workbook_is_a_plan(cli):
    Path("p.csv").write_text(HOMES)
    words = "p.csv --id id --features x --weight people"
    cli(f"solve {words} --k 2 --out r")
    cli("export r plan.xlsx")
    assert cli(f"evaluate {words} --centers-file plan.xlsx --out e")[0] == 0
    assert read_result("e").centers.tolist() == read_result("r").centers.tolist() == ["a", "c"]


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_table_of_times_keeps_its_unit(cli, ending):
    rows = zip(*table([(0, 0), (1, 0), (2, 2)]).values(), strict=True)
    Path("p.csv").write_text("lat,lon\n" + "".join(f"{lat},{lon}\n" for lat, lon in rows))
    osm("r.osm", *grid(3))
    cli(f"distances p.csv --lat lat --lon lon --roads r.osm --out t.{ending}")
    assert cli(f"solve p.csv --distances t.{ending} --within 120s --k 1 --out r")[0] == 0
    assert (read_result("r").unit, read_result("r").fair_cost) == ("min", pytest.approx(1 / 3))


def test_three_decimals_beside_a_currency_are_a_doubt(tmp_path):
    flags = ASK | {"site_cost": "price", "budget": 5000}
    flags["sites"] = "id,x,price\ns,1.5,1.200 €\nt,2.5,950 €\n"
    assert doubted("decimals", load, tmp_path, HOMES, **flags).rules.costs.tolist() == [1.2, 950]
    assert load(tmp_path, HOMES, decimal=".", **flags).rules.costs.tolist() == [1.2, 950]
