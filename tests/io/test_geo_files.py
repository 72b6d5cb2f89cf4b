"""Georeferenced rasters, made and judged by GDAL."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal
from rasterio.rpc import RPC

from napari_restore._io.gdal import geo

pytestmark = pytest.mark.usefixtures("in_folder", "either_way")
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}


def made(name, bands, mask=None, **options):
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(name, "w", **{"driver": "GTiff"} | PLACE | options, dtype=bands.dtype, **size) as file:
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)


def test_a_cloud_optimised_input_gives_a_cloud_optimised_output():
    bands, hot = with_hot_pixels(noisy_field((1, 300, 300)))
    made("plain.tif", bands, nodata=0)
    rasterio.shutil.copy("plain.tif", "a.tif", driver="COG", blocksize=128)
    assert "cannot hold" not in command("run a.tif b.tif").stderr
    with rasterio.open("b.tif") as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert (file.overviews(1), file.nodata, file.transform) == ([2, 4], 0, PLACE["transform"])
        assert file.read()[hot].max() < 1500
        assert file.read(out_shape=(1, 150, 150)).max() < 1200  # The overviews are of the repaired image.


@pytest.mark.parametrize("inside", [True, False])
def test_a_mask_band_is_kept_and_its_pixels_are_left(inside):
    bands, valid = with_hot_pixels(noisy_field((2, 96, 96)))[0], np.ones((96, 96), bool)
    valid[:, :30] = False
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside):
        made("a.tif", bands, valid)
    command("run a.tif b.tif --tile-size 48")
    with rasterio.open("b.tif") as file:
        assert_array_equal(file.read_masks(2) > 0, valid)
        assert_array_equal(file.read()[:, ~valid], bands[:, ~valid])
        assert file.read()[:, valid].max() < 1500
    assert "mask band" in command("run a.tif b.zarr").stderr


@pytest.mark.parametrize("with_gdal", [True, False])
def test_tiles_that_were_never_written_are_nodata(with_gdal, monkeypatch):
    options = {"tiled": True, "blockxsize": 32, "blockysize": 32, "sparse_ok": True, "nodata": -9999}
    with rasterio.open("a.tif", "w", "GTiff", 96, 96, 1, dtype="int16", **PLACE, **options) as file:
        file.write(noisy_field((1, 32, 32)).astype("i2"), window=((32, 64), (32, 64)))
    monkeypatch.setattr(geo, "has_rasterio", lambda: with_gdal)
    command("run a.tif b.tif")
    with rasterio.open("a.tif") as old, rasterio.open("b.tif") as new:
        assert_array_equal(new.read(), old.read())


def test_lerc_keeps_its_nans():
    bands = noisy_field((1, 64, 64)).astype("f4")
    bands[0, 10:20] = np.nan
    made("a.tif", bands, compress="lerc", nodata=np.nan)
    command("run a.tif b.tif")
    with rasterio.open("b.tif") as file:
        assert_array_equal(file.read(), bands)


def test_rpcs_scales_and_colour_tables_are_kept():
    terms = [1.0] + [0.0] * 19
    rpcs = RPC(100, 500, 45, 0.1, terms, terms, 32, 32, 7, 0.1, terms, terms, 32, 32)
    with rasterio.open("a.tif", "w", "GTiff", 64, 64, 1, dtype="uint8", rpcs=rpcs) as file:
        file.write(np.indices((1, 64, 64))[2].astype("u1") // 20)
        file.write_colormap(1, {k: (50 * k, 10, 20, 255) for k in range(4)})
        file.scales, file.units = [0.5], ["class"]
    command("run a.tif b.tif")
    with rasterio.open("b.tif") as file:
        assert (file.rpcs.lat_off, file.scales, file.units) == (45, (0.5,), ("class",))
        assert file.colormap(1)[3] == (150, 10, 20, 255)


def test_a_side_file_of_the_replaced_output_does_not_outlive_it():
    made("a.tif", noisy_field((1, 64, 64)))
    made("b.tif", noisy_field((1, 64, 64)))
    Path("b.tif.aux.xml").write_text("<PAMDataset><GeoTransform>9,1,0,9,0,-1</GeoTransform></PAMDataset>")
    command("run a.tif b.tif --overwrite")
    with rasterio.open("b.tif") as file:
        assert file.transform == PLACE["transform"]


@pytest.mark.parametrize(("name", "driver"), [("a.jp2", "JP2OpenJPEG"), ("a.nc", "netCDF")])
def test_archives_become_geotiff(name, driver):
    made("plain.tif", bands := noisy_field((1, 64, 80)).astype("i2"))
    lossless = {"reversible": True, "quality": 100} if driver == "JP2OpenJPEG" else {}
    Path("in").mkdir()
    rasterio.shutil.copy("plain.tif", f"in/{name}", driver=driver, **lossless)
    command("run in out")
    with rasterio.open(f"out/{name}.tif") as file:
        assert (file.crs.to_epsg(), file.transform) == (32633, PLACE["transform"])
        assert_array_equal(file.read(), bands)


def test_without_gdal_the_tags_are_copied_and_the_rest_is_named(monkeypatch):
    made("a.tif", noisy_field((1, 64, 64)), nodata=7)
    with rasterio.open("a.tif", "r+") as file:
        file.build_overviews([2])
    monkeypatch.setattr(geo, "has_rasterio", lambda: False)
    assert "pyramid" in command("run a.tif b.tif").stderr
    with rasterio.open("b.tif") as file:
        assert (file.crs.to_epsg(), file.transform, file.nodata) == (32633, PLACE["transform"], 7)
    assert_array_equal(tifffile.imread("b.tif"), noisy_field((64, 64)))
