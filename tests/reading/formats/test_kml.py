import zipfile

import pytest

from fairclust import InputError
from tests.reading.loading import doubted, load, notes

PINS = """<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document><name>Plan</name>
<Folder><name>Open</name>
<Placemark><name>Süd</name><ExtendedData><Data name="people"><value>30</value></Data></ExtendedData>
<Point><coordinates> 10.5, 50.25, 0 </coordinates></Point></Placemark></Folder>
<Folder><name>Proposed</name>
<Placemark><name>007</name>
<ExtendedData><SchemaData><SimpleData name="people">10</SimpleData></SchemaData></ExtendedData>
<MultiGeometry><Polygon><outerBoundaryIs><LinearRing>
<coordinates>11,50 12,50 12,51 11,51 11,50</coordinates>
</LinearRing></outerBoundaryIs></Polygon></MultiGeometry></Placemark></Folder>
</Document></kml>"""


@pytest.mark.parametrize("is_zipped", [False, True])
def test_all_folders_are_one_table(tmp_path, is_zipped):
    with zipfile.ZipFile(file := tmp_path / "pins.kmz", "w") as archive:
        archive.writestr("doc.kml", PINS)
        archive.writestr("images/icon-1.png", b"\x89PNG")
        archive.writestr("F2E8A9CB.xsl", "<x/>")
        archive.writestr("files/photo.bmp", "BM")
    problem = load(
        tmp_path, file if is_zipped else PINS, id="name", weight="people", group="folder"
    )
    assert problem.point_ids.tolist() == ["Süd", "007"]
    assert problem.axes.points.tolist() == [[50.25, 10.5], [50.5, 11.5]]
    assert problem.group_names == ("Folder=Open", "Folder=Proposed")
    assert problem.group_totals.tolist() == [30, 10]
    assert "left out" not in notes(problem)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PINS[:300], "is damaged"),
        (PINS.replace("10.5, 50.25, 0", "10,5,50,25"), "decimal commas"),
        (PINS.replace("11,50 12,50 12,51 11,51 11,50", "11,50"), "damaged geometry in data row 2"),
        ("<kml><NetworkLink><href>other.kml</href></NetworkLink></kml>", "not followed"),
        (PINS.replace("10.5, 50.25, 0", ""), "missing value"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


def test_a_link_beside_the_placemarks_is_a_doubt(tmp_path):
    link = "<NetworkLink><Link><href>more.kml</href></Link></NetworkLink></Document>"
    problem = doubted("partial", load, tmp_path, PINS.replace("</Document>", link), id="name")
    assert problem.point_ids.tolist() == ["Süd", "007"]


def test_placemarks_outside_any_folder_and_odd_field_names_are_read(tmp_path):
    pin = "<Placemark><ExtendedData><Data name='Größe (ha)'><value>%s</value></Data></ExtendedData>"
    pin += "<Point><coordinates>10,50</coordinates></Point></Placemark>"
    text = f"\n<kml>{pin % 3}<Folder>{pin % 4}</Folder></kml>"
    for content in text, text.encode("utf-16"), text.encode("cp1252"):
        assert load(tmp_path, content, weight="Größe (ha)").details.demand.tolist() == [3, 4]
