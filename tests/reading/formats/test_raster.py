import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine

from fairclust import InputError
from fairclust.model import limits
from fairclust.reading.formats import raster
from fairclust.reading.formats.opening import hash_file
from fairclust.storage.places import StoragePath
from tests.reading.loading import doubted, load, notes

GRID = Affine(0.5, 0, 10, 0, -0.25, 50)
PEOPLE = np.array([[0, 2.5, -9], [255, np.nan, 4]], np.float32)


def written(path, values=PEOPLE, about=None, **profile):
    values = values.reshape(-1, *values.shape[-2:])
    count, height, width = values.shape
    profile = {"crs": "EPSG:4326", "transform": GRID, "nodata": 255} | profile
    with rasterio.open(
        path, "w", "GTiff", width, height, count, dtype=values.dtype, **profile
    ) as file:
        file.write(values)
        for name, value in (about or {}).items():
            setattr(file, name, value)
    return path


@pytest.mark.parametrize(
    "options", [{}, {"BIGTIFF": "YES", "compress": "lzw", "ENDIANNESS": "BIG"}]
)
def test_a_cell_above_zero_is_a_point_at_its_centre(tmp_path, options):
    problem = load(tmp_path, written(tmp_path / "a.tif", **options), weight="value")
    assert problem.axes.names == ("lat", "lon")
    assert problem.axes.points.tolist() == [[49.875, 10.75], [49.625, 11.25]]
    assert problem.details.demand.tolist() == [2.5, 4]
    assert (problem.unit, problem.warnings) == ("km", ())


def test_a_single_band_is_the_weight_and_several_need_a_choice(tmp_path):
    assert load(tmp_path, written(tmp_path / "a.tif")).details.demand.tolist() == [2.5, 4]
    file = written(tmp_path / "b.tif", np.stack([PEOPLE, PEOPLE]))
    assert doubted("unweighted", load, tmp_path, file).details.demand.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("name", "about", "km2"),
    [
        ("a.tif", {"units": ["people/km2"]}, 1),
        ("a.tif", {"descriptions": ["Persons per square kilometer"]}, 1),
        ("a.tif", {"units": ["people per hectare"]}, 0.01),
        ("people_per_km2.tif", {}, 1),
        ("pop_per_ha_2020.tif", {}, 0.01),
        *(("a.tif", {"units": [x]}, 1) for x in ("km-2", "persons km^-2", "Einwohner je km²")),
        ("a.tif", {"units": ["persons ha⁻¹"]}, 0.01),
        ("a.tif", {"units": ["persons per acre"]}, 0.004047),
    ],
)
def test_a_density_is_multiplied_by_the_true_area_of_its_cells(tmp_path, name, about, km2):
    """At 60° a square km of Mercator's is a quarter of one on the ground."""
    top = pyproj.Transformer.from_crs(4326, 3857).transform(60, 0)[1]
    grid = {"crs": "EPSG:3857", "transform": Affine(1000, 0, 0, 0, -1000, top)}
    demand = load(tmp_path, written(tmp_path / name, about=about, **grid)).details.demand
    assert demand == pytest.approx([2.5 / 4 / km2, 1 / km2], rel=0.005)


@pytest.mark.parametrize("name", ["upper_m25_pop", "upper_square_mile", "gardens", "pop_km-2"])
def test_a_name_that_only_resembles_a_density_holds_counts(tmp_path, name):
    assert load(tmp_path, written(tmp_path / f"{name}.tif")).details.demand.tolist() == [2.5, 4]


def test_a_density_may_be_abbreviated_or_declared_beside_the_file(tmp_path):
    doubted("density", load, tmp_path, written(tmp_path / "popdens_2020.tif"))
    file = written(tmp_path / "a.tif", transform=Affine(0.01, 0, 10, 0, -0.01, 0))
    text = '<PAMDataset><PAMRasterBand band="1">%s</PAMRasterBand></PAMDataset>'
    (sidecar := tmp_path / "a.tif.aux.xml").write_text(text % "<Description>Density</Description>")
    doubted("density", load, tmp_path, file)
    sidecar.write_text(text % '<Metadata><MDI key="units">persons/km2</MDI></Metadata>')
    assert load(tmp_path, file).details.demand == pytest.approx([3.077, 4.924], rel=1e-3)


def test_the_doubt_about_a_density_has_a_command_that_settles_it(tmp_path):
    file = written(tmp_path / "density.tif", transform=Affine(0.01, 0, 10, 0, -0.01, 0))
    problem = doubted("density", load, tmp_path, file)
    assert problem.details.demand.tolist() == [2.5, 4]
    program, *words = notes(problem).split("`")[1].replace("FILE", str(file)).split()
    subprocess.run([Path(sys.executable).with_name(program), *words], check=True)
    assert load(tmp_path, file).details.demand == pytest.approx([3.077, 4.924], rel=1e-3)


def test_a_fourth_band_is_data_and_bands_without_names_are_a_picture(tmp_path):
    ages = np.array([[[1, 2]], [[3, 4]], [[5, 6]], [[0, 7]]], np.uint8)
    file = written(tmp_path / "a.tif", ages, {"descriptions": list("abcd")}, nodata=None)
    problem = load(tmp_path, file, group_weights="a,d")
    assert problem.details.by_group.toarray().tolist() == [[1, 0], [2, 7]]
    file = written(tmp_path / "b.tif", ages[:3], nodata=None)
    assert doubted("picture", load, tmp_path, file, weight="band_1").group_totals.tolist() == [3]


def test_a_projected_raster_in_a_zip_with_its_documents(tmp_path):
    grid = Affine(100, 0, 1_000_000, 0, -100, 5_000_000)
    file = written(tmp_path / "a.tif", crs="ESRI:54009", transform=grid)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(file, "pop.tif")
        archive.writestr("pop_input_metadata.xlsx", "")
        archive.writestr("package.pdf", "")
    degrees = pyproj.Transformer.from_crs("ESRI:54009", 4326).transform(1_000_150, 4_999_950)
    problem = load(tmp_path, tmp_path / "a.zip", weight="value")
    np.testing.assert_allclose(problem.axes.points[0], degrees)
    plain = load(tmp_path, file, weight="value", crs="none")
    assert plain.axes.points[0].tolist() == [1_000_150, 4_999_950]


def test_scale_offset_and_named_codes_count(tmp_path):
    stored = np.array([[10, 65535, 255, 20, 30, 40]], np.uint16)
    file = written(tmp_path / "a.tif", stored, {"scales": [0.5], "offsets": [-5]})
    assert load(tmp_path, file, weight="value", missing="65535").details.demand.tolist() == [
        5,
        10,
        15,
    ]
    file = written(tmp_path / "b.tif", np.array([[1, 2, 3.4028235e38]], np.float32), nodata=None)
    with pytest.raises(InputError, match="looks like a code for no value"):
        load(tmp_path, file, weight="value")


def test_bands_and_files_are_columns(tmp_path):
    old = np.array([[1, 0, 255], [0, 0, 3]], np.float32)
    file = written(tmp_path / "both.tif", np.stack([PEOPLE, old]), {"descriptions": ["young", ""]})
    (folder := tmp_path / "ages").mkdir()
    written(folder / "young.tif")
    written(folder / "band_2.tif", old)
    (folder / "young.tif.aux.xml").write_text("<PAMDataset/>")
    for points in file, folder, folder / "*.tif":
        problem = load(tmp_path, points, group_weights="young,band_2")
        assert problem.details.by_group.toarray().tolist() == [[0, 1], [2.5, 0], [4, 3]]
    written(folder / "east.tif", transform=Affine(0.5, 0, 11.5, 0, -0.25, 50))
    with pytest.raises(InputError, match="different grids"):
        load(tmp_path, folder)


def test_rows_come_in_one_order_however_the_file_is_tiled(tmp_path, monkeypatch):
    monkeypatch.setattr(raster, "WINDOW_VALUES", 600)
    values = np.random.default_rng(0).integers(-2, 3, (50, 70)).astype(np.int16)
    for options in {"blockysize": 3}, {"tiled": True, "blockxsize": 16, "blockysize": 16}:
        problem = load(tmp_path, written(tmp_path / "a.tif", values, **options), weight="value")
        assert problem.details.demand.tolist() == values[values > 0].tolist()
        assert (
            problem.axes.points[:, 1].tolist() == (10.25 + np.nonzero(values > 0)[1] / 2).tolist()
        )


def test_the_refusal_of_too_many_cells_has_a_command_that_mends_it(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_POINTS", 1000)
    monkeypatch.chdir(tmp_path)
    written("FINE.tif", np.ones((60, 60), np.float32), transform=Affine(0.01, 0, 10, 0, -0.01, 50))
    with pytest.raises(InputError, match="over 1,000 cells") as refusal:
        load(tmp_path, Path("FINE.tif"), weight="value")
    program, *words = str(refusal.value).split("`")[1].split()
    subprocess.run([Path(sys.executable).with_name(program), *words], check=True)
    problem = load(tmp_path, Path("COARSE.tif"), weight="value")
    assert problem.group_totals == pytest.approx([3600])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("profile", "cause"),
    [
        ({"crs": None}, "declares no projection"),
        ({"crs": None, "transform": None}, "does not say where its cells lie"),
        ({"values": 0 * PEOPLE}, "no cell with a value above 0"),
    ],
)
def test_faults_are_named(tmp_path, profile, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, written(tmp_path / "a.tif", **profile))


@pytest.mark.parametrize("size", [6, 200, 20_000])
def test_a_download_that_was_cut_off_is_refused(tmp_path, size):
    values = np.random.default_rng(0).random((100, 100), np.float32)
    content = written(tmp_path / "a.tif", values, compress="deflate").read_bytes()
    with pytest.raises(InputError, match=r"damaged or cut-off|does not say where"):
        load(tmp_path, content[:size], weight="value")


def test_no_data_in_a_sidecar_counts_and_statistics_change_nothing(tmp_path):
    file = written(tmp_path / "a.tif", nodata=None)
    plain = hash_file(StoragePath.of(file))
    text = '<PAMDataset><PAMRasterBand band="1">%s</PAMRasterBand></PAMDataset>'
    statistics = '<Metadata><MDI key="STATISTICS_MEAN">3</MDI></Metadata>'
    (sidecar := tmp_path / "a.tif.aux.xml").write_text(text % statistics)
    assert hash_file(StoragePath.of(file)) == plain
    sidecar.write_text(text % f"<NoDataValue>255</NoDataValue>{statistics}")
    assert hash_file(StoragePath.of(file)) != plain
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for each in file, sidecar:
            archive.write(each, each.name)
    for points in file, tmp_path / "a.zip":
        assert load(tmp_path, points).details.demand.tolist() == [2.5, 4]


def test_a_mask_beside_a_raster_counts_and_must_be_a_tiff(tmp_path):
    file = written(tmp_path / "a.tif", nodata=None)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(file, "r+") as opened:
        opened.write_mask(PEOPLE != 255)
    assert load(tmp_path, file).details.demand.tolist() == [2.5, 4]
    (tmp_path / "a.tif.msk").write_text("<VRTDataset/>")
    with pytest.raises(InputError, match="mask beside"):
        load(tmp_path, file)
