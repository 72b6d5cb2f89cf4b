"""Several files as one image: planes, dates and bands, with their masks and guides."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from helpers import command, noisy_field
from numpy.testing import assert_allclose, assert_array_equal

from napari_restore._simulate import landscapes

pytestmark = pytest.mark.usefixtures("in_folder")


def geotiff(name, plane, size=10):
    Path(name).parent.mkdir(exist_ok=True)
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(size, 0, 4e5, 0, -size, 5e6)}
    with rasterio.open(name, "w", "GTiff", *plane.shape[::-1], 1, dtype=plane.dtype, **place) as file:
        file.write(plane, 1)


def test_planes_make_a_stack_in_the_order_of_their_numbers():
    planes = noisy_field((11, 24, 32))
    Path("in").mkdir()
    for number, plane in enumerate(planes, 1):
        tifffile.imwrite(f"in/cell_z{number}.tif", plane)
    command("run in all.tif --stack --noise none")
    command("run in/cell_z10.tif in/cell_z2.tif two.tif --stack --noise none")
    assert_array_equal(tifffile.imread("all.tif"), planes)
    assert_array_equal(tifffile.imread("two.tif"), planes[[1, 9]])
    assert "--stack" in command("run in/cell_z1.tif in/cell_z2.tif no.tif", 2).stderr


def test_bands_keep_their_names_and_another_grid_is_named():
    bands = noisy_field((3, 24, 32))
    for name, band in zip(("B2", "B8A", "B11"), bands, strict=True):
        geotiff(f"in/T33_{name}.tif", band)
    command("run in out.tif --stack --noise none")
    with rasterio.open("out.tif") as file:
        assert_array_equal(file.read(), bands)
        assert (file.descriptions, file.transform.a) == (("B2", "B8A", "B11"), 10)
    geotiff("in/T33_B9.tif", bands[0], size=60)
    assert "with 192 x 144 pixels of 10" in command("run in wide.tif --stack --noise none").stderr


def test_each_date_has_its_mask_and_a_clouded_one_is_filled_by_its_real_time():
    land = landscapes.series()[0][4, :64, :64]
    for day in 1, 2, 11:
        geotiff(f"in/ndvi_202003{day:02}.tif", land + day if day != 2 else 0 * land + 99)
        geotiff(f"masks/scl_202003{day:02}.tif", np.full((32, 32), 9 if day == 2 else 4, "u1"), size=20)
    command("run in out.tif --stack --noise none --mask masks --mask-values 9 --fill-holes all")
    with rasterio.open("out.tif") as file:
        assert_allclose(file.read(2), land + 2, atol=1e-4)
    Path("masks/scl_20200311.tif").rename("masks/scl_20200312.tif")
    assert "no date for scl_20200312" in command("run in no.tif --stack --mask masks", 2).stderr


def test_every_guide_is_used(random):
    land = landscapes.series()[0][4, :64, :64]
    for name, plane in ("a", land), ("mask", np.pad(np.ones((30, 30), "u1"), 17)), ("good", 3 * land):
        geotiff(f"{name}.tif", plane)
    geotiff("noise.tif", random.random((64, 64)))
    command("run a.tif b.tif --noise none --mask mask.tif --guide good.tif --guide noise.tif")
    assert np.abs(tifffile.imread("b.tif") - land).max() < 0.1 * np.ptp(land)
