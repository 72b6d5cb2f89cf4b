"""From the folders that an archive delivers to a cube that other libraries open."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.warp
import xarray as xr
from archives import CLOUD, DATES, PLACE, deliver, geotiff, ground
from helpers import command
from numpy.testing import assert_allclose, assert_array_equal

from napari_restore._io import folder, lazy, registry

pytestmark = pytest.mark.usefixtures("in_folder")
FILL = "--stack --noise none --fill-holes all"


@pytest.mark.parametrize("are_extents_alike", [True, False])
def test_scenes_in_folders_give_a_file_for_each_date(are_extents_alike):
    deliver(are_extents_alike)
    said = command(f"run in out/ {FILL} --mask qa_pixel --mask-bits 3").stderr
    assert ("EPSG:32633 with 64 x 64 pixels of 30" in said) != are_extents_alike
    assert sorted(path.stem for path in Path("out").iterdir()) == list(map(str, DATES))
    with rasterio.open("out/2021-06-02.tif") as file:
        assert (file.descriptions, file.transform, file.nodata) == (("B4", "B5"), PLACE, 0)
        assert_allclose(file.read(2)[CLOUD], ground(5)[2][CLOUD], atol=15)
        assert_array_equal(file.read(1)[:20, 4:60], ground(4)[2, :20, 4:60])
    assert "other dates" in command("describe out").stdout


def test_a_folder_is_replaced_only_if_it_is_an_earlier_output():
    deliver()
    Path("out").mkdir()
    command("run in out/ --stack")
    assert "exists" in command("run in out/ --stack", 2).stderr
    command("run in out/ --stack --overwrite")
    Path("out/notes.txt").write_text("mine")
    assert "never replaced" in command("run in out/ --stack --overwrite", 2).stderr
    assert Path("out/notes.txt").read_text() == "mine"


def test_one_pixel_in_two_bands_is_one_pixel():
    deliver()
    assert "400 pixels repaired (2%)" in command(
        f"run in b.tif {FILL} --mask QA_PIXEL --mask-bits 3"
    ).stdout.replace("2.0%", "2%")


def test_a_scene_without_its_quality_band_is_named():
    deliver()
    next(Path("in").glob("*20210517*/*QA_PIXEL.TIF")).unlink()
    assert "no mask for 2021-05-17" in command(f"run in b.tif {FILL} --mask QA_PIXEL", 2).stderr
    assert "no file or band called SCL" in command(f"run in b.tif {FILL} --mask SCL", 2).stderr


def test_diagnose_takes_a_stack_and_names_its_clouds():
    deliver()
    shutil.rmtree(max(Path("in").iterdir()))
    done = command("diagnose in --stack")
    assert "clouds or haze on 1 of 4 dates: --clouds would help" in done.stdout
    assert "left out: QA_PIXEL" in done.stderr


def test_the_clouds_that_were_found_are_saved_and_serve_as_a_mask():
    deliver()
    command("run in a.tif --stack --noise none --clouds --products found")
    with rasterio.open("found/a.tif.cloud_mask.tif") as file:
        assert file.read(3)[CLOUD].all()
        assert not file.read([1, 2, 4, 5]).any()
    command(f"run in b.tif {FILL} --mask found/a.tif.cloud_mask.tif")
    with rasterio.open("b.tif") as file:
        assert_allclose(file.read(5)[CLOUD], ground(4)[2][CLOUD], atol=15)


def test_another_zone_and_a_finer_band_come_onto_the_common_grid():
    slope = lambda x, y: (x - 5e5 + 2 * (4e6 - y)).astype("f4")  # noqa: E731
    centres = PLACE * np.meshgrid(*[np.arange(64) + 0.5] * 2)
    fine = PLACE * PLACE.scale(0.5)
    for day in 1, 2:
        geotiff(f"in/2020010{day}_B4.tif", slope(*centres))
        geotiff(f"in/2020010{day}_B8.tif", slope(*fine * np.meshgrid(*[np.arange(128) + 0.5] * 2)), fine)
    (x,), (y,) = rasterio.warp.transform("EPSG:32633", "EPSG:32634", [5e5], [4e6])
    other = rasterio.Affine(30, 0, x, 0, -30, y)
    back = rasterio.warp.transform(
        "EPSG:32634",
        "EPSG:32633",
        *(each.ravel() for each in other * np.meshgrid(*[np.arange(64) + 0.5] * 2)),
    )
    for band in 4, 8:
        geotiff(f"in/20200103_B{band}.tif", slope(*np.reshape(back, (2, 64, 64))), other, "EPSG:32634")
    geotiff("in/20200104_B4.tif", slope(*centres))
    assert "no file for band B8 of 2020-01-04" in command("run in b.nc --stack --noise none").stderr
    cube = xr.open_dataset("b.nc").sel(x=slice(5e5 + 300, 5e5 + 1500), y=slice(4e6 - 300, 4e6 - 1500))
    truth = slope(*np.meshgrid(cube.x, cube.y))
    assert_allclose([cube.B4, [*cube.B8[:3], truth]], np.broadcast_to(truth, (2, 4, 40, 40)), atol=0.5)
    assert cube.B8[3].isnull().all()


def test_scenes_of_other_places_are_refused():
    geotiff("in/20200101.tif", ground(4)[0])
    geotiff("in/20200102.tif", ground(4)[1], PLACE * PLACE.translation(9000, 0))
    assert "different places: 20200102.tif" in command("run in b.tif --stack", 2).stderr


@pytest.mark.parametrize("scales", [(1e-4, 1e-4), (1e-4, 2e-4)])
def test_scales_and_offsets_are_brought_to_one(scales):
    for day, scale in enumerate(scales, 1):
        geotiff(f"in/2020010{day}.tif", ground(4)[day], nodata=0, scales=[scale], offsets=[-0.1])
    command("run in b.tif --stack --noise none")
    with rasterio.open("b.tif") as file:
        physical = file.read() * np.reshape(file.scales, (2, 1, 1)) + np.reshape(file.offsets, (2, 1, 1))
        assert file.dtypes[0] == ("uint16" if scales[0] == scales[1] else "float32")
    assert_allclose(physical, ground(4)[1:3] * np.reshape(scales, (2, 1, 1)) - 0.1, atol=1e-6)


def test_sentinel_2_loses_the_offset_of_its_later_baselines_and_its_coarser_copies():
    for date, baseline, offset in (20211201, "0301", 0), (20220301, "0400", 1000):
        place = f"in/S2A_MSIL2A_{date}T101031_N{baseline}_R022_T33UUP_{date}T121212.SAFE/GRANULE/L2A/IMG_DATA"
        geotiff(f"{place}/R10m/T33UUP_{date}T101031_B04_10m.tif", ground(4)[0] + offset)
        for band in "B04", "SCL":
            geotiff(
                f"{place}/R20m/T33UUP_{date}T101031_{band}_20m.tif",
                np.full((32, 32), 4, "u1"),
                PLACE * PLACE.scale(2),
            )
    stack = folder.stack_of(files := folder.images_in(Path("in")))
    assert_allclose(stack.pixels[...], [ground(4)[0] / 1e4] * 2, atol=1e-6)
    assert_array_equal(folder.quality_of(stack, files)["SCL"].pixels[...], np.full((2, 64, 64), 4))


def test_more_files_than_may_stay_open(monkeypatch):
    monkeypatch.setattr(lazy, "_MOST_OPEN", 3)
    monkeypatch.setattr(lazy.Opened, "_latest", type(lazy.Opened._latest)())
    deliver()
    stack = folder.stack_of(folder.images_in(Path("in")))
    assert_array_equal(stack.pixels[:2, 0], stack.pixels[...][:2, 0])
    assert sum(band._file is not None for date in stack.pixels.parts for band in date.parts) == 3


@pytest.fixture
def packed():
    for k, date in enumerate(DATES.tolist()):
        for band in 4, 5:
            geotiff(
                f"in/S2_{date:%Y%m%d}_B0{band}.tif", ground(band)[k], nodata=0, scales=[1e-4], units=["1"]
            )
    return np.stack([ground(4), ground(5)], axis=1)


@pytest.mark.parametrize(("name", "flags"), [("b.nc", ""), ("b.zarr", "--layout xarray")])
def test_xarray_and_gdal_open_the_cube(packed, name, flags):
    assert "cannot hold" not in command(f"run in {name} --stack --noise none {flags}").stderr
    cube = xr.open_dataset(name, decode_coords="all")
    assert_allclose(cube.B05, packed[:, 1] / 1e4, rtol=1e-6)
    assert_array_equal(cube.time, DATES)
    assert (cube.x[0], cube.y[0], cube.x.standard_name) == (5e5 + 15, 4e6 - 15, "projection_x_coordinate")
    assert cube.spatial_ref.grid_mapping_name == "transverse_mercator"
    with rasterio.open('NETCDF:"b.nc":B04' if name == "b.nc" else 'ZARR:"b.zarr":/B04:4') as file:
        assert (file.crs.to_epsg(), file.transform, file.nodata, file.scales[0]) == (32633, PLACE, 0, 1e-4)
        assert_array_equal(file.read(file.count), packed[4, 0])


def test_gdal_sees_every_date_and_band_of_one_geotiff(packed):
    command("run in b.tif --stack --noise none")
    with rasterio.open("b.tif") as file:
        assert_array_equal(file.read(), packed.reshape(10, 64, 64))
        assert file.descriptions[2:4] == ("2021-05-17 B04", "2021-05-17 B05")
        assert (file.crs.to_epsg(), file.transform, set(file.scales)) == (32633, PLACE, {1e-4})


@pytest.mark.parametrize("output", ["b.tif", "b.nc", "b.zarr", "b.zarr --layout xarray", "b/"])
def test_each_cube_reads_back_as_the_series(packed, output):
    command(f"run in {output} --stack --noise none")
    path = Path(output.split()[0])
    picture = folder.stack_of(folder.images_in(path)) if folder.is_folder(path) else registry.read(path)
    facts = picture.metadata
    assert_array_equal(picture.pixels[...], packed)
    assert (facts.dates, facts.channel_names) == (list(map(str, DATES)), ("B04", "B05"))
    assert (facts.packing, facts.nodata, facts.subject) == ((1e-4, 0), 0, "earth")


@pytest.mark.parametrize("output", ["b.tif", "b.zarr"])
@pytest.mark.parametrize("flags", ["--mask a.tif --mask-band 3", "--mask SCL"])
def test_the_classes_in_a_scenes_own_band_mask_it_and_are_kept(flags, output):
    classes = np.full((64, 64), 4, "u2")
    classes[CLOUD] = 9
    bands = [np.where(classes == 9, np.uint16(20000), ground(band)[0]) for band in (4, 5)]
    geotiff("a.tif", np.array([*bands, classes]), descriptions=["B4", "B5", "SCL" * ("SCL" in flags)])
    assert "--mask-band 3" in command("run a.tif b.tif --mask a.tif --mask-values 9", 2).stderr
    command(f"run a.tif {output} {flags} --mask-values 9 --dtype float32")
    result = registry.read(Path(output)).pixels[...]
    assert result.max() < 5000
    assert_array_equal(result[..., 2], classes)


def netcdf(values, dimensions, **attributes):
    axes = {
        "t": ([24.0, 48, 96], {"units": "hours since 1900-01-01"}),
        "j": (40 + np.arange(24.0), {"units": "degrees_north"}),
        "i": (100 + np.arange(32.0), {"units": "degrees_east"}),
    }
    variable = xr.DataArray(values, {k: (k, *v) for k, v in axes.items()}, list(axes), "v", attributes)
    variable.transpose(*dimensions).to_netcdf("a.nc", engine="scipy")


@pytest.mark.parametrize("dimensions", ["tji", "tij", "jit"])
def test_netcdf_is_placed_and_dated_in_any_order_of_its_dimensions(dimensions):
    values = ground(4)[:3, :24, :32].astype("i2")
    values[1, 2, 3] = -5000
    netcdf(values, dimensions, valid_min=np.int16(0), _FillValue=np.int16(-9999))
    command("run a.nc b.tif --noise none")
    values[1, 2, 3] = -9999
    with rasterio.open("b.tif") as file:
        assert_array_equal(file.read(), values[:, ::-1])
        assert (file.xy(0, 0), file.descriptions[2]) == ((100, 63), "1900-01-05")
    assert registry.read(Path("a.nc")).metadata.times == (0, 1, 3)


def test_netcdf_with_bands_last_in_a_group_has_bands():
    cube = xr.DataArray(ground(4).T[:30].astype("f4"), dims=["scan", "pixel", "wavelength_3d"], name="rho")
    cube.to_netcdf("a.nc", group="geophysical_data", engine="h5netcdf")
    picture = registry.read(Path("a.nc"))
    assert picture.metadata.axes == "CYX"
    assert_array_equal(picture.pixels, cube.transpose("wavelength_3d", ...))


def test_netcdf_in_a_calendar_without_leap_days_has_its_days():
    time = xr.date_range("2000-02-28", periods=3, calendar="noleap", use_cftime=True)
    xr.DataArray(ground(4)[:3].astype("f4"), {"time": time}, ["time", "y", "x"], "v").to_netcdf(
        "a.nc", engine="scipy"
    )
    assert registry.read(Path("a.nc")).metadata.times == (0, 1, 2)


@pytest.mark.parametrize("flags", ["", "--nodata 0"])
def test_an_undeclared_collar_is_not_blended_into_the_scenes(flags):
    for k, date in enumerate(DATES[:3]):
        geotiff(f"in/{date}.tif", np.pad(ground(4)[k, 4:-4, 4:-4], 4), PLACE * PLACE.translation(2.5 * k, 0))
    command(f"run in cube.nc --stack --noise none {flags}")
    with xr.open_dataset("cube.nc") as cube:
        assert ground(4).min() <= cube.image.min() < cube.image.max() <= ground(4).max()


def test_a_daily_netcdf_keeps_its_date_and_a_grid_mapping_with_a_dimension():
    wkt = {"spatial_ref": rasterio.CRS.from_epsg(4326).to_wkt(), "grid_mapping_name": "latitude_longitude"}
    places = {"lat": 50 - np.arange(64) / 8, "lon": np.arange(64) / 8, "crs": ("crs", [3], wkt)}
    heat = ("day", "lat", "lon"), ground(4)[:1], {"grid_mapping": "crs"}
    xr.Dataset({"heat": heat}, places | {"day": DATES[:1].astype("M8[ns]")}).to_netcdf(
        "a.nc", engine="h5netcdf"
    )
    command("run a.nc b.nc --noise none")
    with xr.open_dataset("b.nc") as day:
        assert (day.x.units, day.time_coverage_start) == ("degrees_east", "2021-05-01T00:00:00")
