"""Clouds that are found by the other dates, and the coordinates that xarray gives."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = np.array([0, 5, 15, 20, 30, 35, 50, 55])
DATES = np.datetime64("2022-05-01", "ns") + DAYS * np.timedelta64(1, "D")
Y, X = np.indices((96, 96))
CLOUD, SHADOW = np.hypot(Y - 30, X - 30) < 14, np.hypot(Y - 60, X - 65) < 12


def reflectance(random):
    """(date, band, row, column) of blue, red and near infrared, on land that grows greener."""
    land = ndimage.gaussian_filter(random.normal(size=(96, 96)), 1.5)
    green = 0.5 + land + np.reshape(DAYS / 300, (-1, 1, 1))
    bands = np.stack([0.06 - 0.02 * green, 0.1 - 0.06 * green, 0.2 + 0.2 * green], axis=1)
    return (bands * random.normal(1, 0.02, bands.shape)).astype("f4")


def ndvi(bands):
    return (bands[:, 2] - bands[:, 1]) / (bands[:, 2] + bands[:, 1])


def dated(values):
    return xr.DataArray(
        values, {"time": DATES[: len(values)]}, ("time", *["band"] * (values.ndim > 3), "y", "x")
    )


def is_far_from(*areas):
    return ~ndimage.binary_dilation(np.any(areas, axis=0), iterations=3)


@pytest.mark.parametrize("date", [0, 3, 7])
def test_a_cloud_and_its_shadow_are_found_and_filled(random, date):
    truth = reflectance(random)
    cube = truth.copy()
    cube[date, :, CLOUD] += 0.3
    cube[date, :, SHADOW] *= 0.5
    result = nr.restore(dated(cube), clouds=True, noise="none")
    assert result.cloud_mask[date][CLOUD | SHADOW].mean() > 0.97
    assert result.cloud_mask[:, is_far_from(CLOUD, SHADOW)].mean() < 0.002
    assert_allclose(result.image[date].mean(axis=(1, 2)), truth[date].mean(axis=(1, 2)), rtol=0.01)
    assert_array_equal(result.image[:, 0][~result.cloud_mask], cube[:, 0][~result.cloud_mask])
    assert "Clouds, haze and shadows were masked" in result.recipe.describe()


@pytest.mark.parametrize("shape", [(8, 96, 96), (8, 2, 96, 96)], ids=["one index", "two indices"])
def test_clouds_lower_an_index(random, shape):
    cube = reflectance(random)
    cube[3, :, CLOUD] += 0.3
    cube[5] += 0.1
    index = ndvi(cube) if len(shape) == 3 else np.stack([ndvi(cube), 0.7 * ndvi(cube)], axis=1)
    found = nr.find_clouds(dated(index))
    assert found.dims == ("time", "y", "x")
    assert min(found[3].values[CLOUD].mean(), found[5].mean()) > 0.97
    assert found[[0, 1, 2, 4, 6, 7]].mean() < 0.01


def test_a_harvest_is_no_cloud(random):
    cube = reflectance(random)
    cube[4:, :, SHADOW] *= np.array([1.8, 1.8, 0.7], "f4")[:, None]
    cube[2, :, CLOUD] += 0.3
    assert nr.find_clouds(dated(cube)).values[:, SHADOW].mean() < 0.01


def test_haze_that_a_mask_misses_is_named_or_else_filled(random):
    truth = ndvi(cube := reflectance(random))
    cube[3] += 0.1
    mask = np.zeros(truth.shape, bool)
    mask[3, :, :50] = True
    keywords = {"mask": mask, "fill_holes": "all", "noise": "none"}
    with pytest.warns(UserWarning, match="Outside the mask, 2022-05-21 .* clouds=True"):
        nr.restore(dated(ndvi(cube)), **keywords)
    filled = nr.restore(dated(ndvi(cube)), clouds=True, **keywords).image
    assert abs(filled[3].mean() - truth[3].mean()) < 0.01


def test_lazy_and_tiled_series_give_the_same_mask(random):
    cube = reflectance(random)
    cube[3, :, CLOUD] += 0.3
    whole, lazy = (nr.find_clouds(each, channel_axis=1) for each in (cube, da.from_array(cube, 40)))
    assert isinstance(lazy, da.Array)
    assert_array_equal(lazy, whole)
    assert_array_equal(nr.restore(cube, clouds=True, channel_axis=1, tile_size=32).cloud_mask, whole)


def test_a_lone_scene_is_pointed_to_a_trained_detector(random):
    with pytest.raises(ValueError, match="trained detector"):
        nr.find_clouds(reflectance(random)[0], channel_axis=0)


def test_a_clear_series_is_not_advised_and_keeps_its_bits(random):
    cube = dated(reflectance(random))
    assert "cloud" not in str(nr.diagnose(cube))
    assert nr.restore(cube, clouds=True, noise="none").defects.mean() < 1e-3


def on_map(values):
    return xr.DataArray(
        values, {"y": 4e6 - 30.0 * np.arange(96), "x": 5e5 + 30.0 * np.arange(96)}, ("y", "x")
    )


@pytest.mark.parametrize(
    "changed",
    [
        lambda m: m.sortby("y"),
        lambda m: m.expand_dims("band"),
        lambda m: m.T,
        lambda m: m.pad(x=3, constant_values=False).assign_coords(x=5e5 + 30.0 * np.arange(-3, 99)),
    ],
    ids=["upside down", "with a band", "transposed", "wider"],
)
def test_a_mask_lies_where_its_coordinates_say(random, changed):
    mask = on_map(np.hypot(Y - 20, X - 70) < 5)
    assert_array_equal(
        nr.restore(on_map(reflectance(random)[0, 0]), mask=changed(mask), noise="none").defects, mask
    )


def test_a_guide_from_another_place_is_refused(random):
    image, guide = map(on_map, reflectance(random)[:2, 0])
    with pytest.raises(ValueError, match="guide does not overlap"):
        nr.restore(image, mask=CLOUD, guide=guide.assign_coords(x=guide.x + 1e5))


def test_a_dataset_comes_back_as_one_and_any_dates_are_time(random):
    truth = reflectance(random)
    bands = {name: (("valid", "y", "x"), truth[:, k].copy()) for k, name in enumerate(["blue", "red", "nir"])}
    cube = xr.Dataset(bands | {"scl": (("valid", "y", "x"), np.full((8, 96, 96), 4, "u1"))}, {"valid": DATES})
    cube["nir"][5] = np.nan
    filled = nr.restore(cube, fill_holes="all", noise="none").to_xarray()
    assert abs(filled.nir[5].mean() - truth[5, 2].mean()) < 5e-4
    assert filled.scl.equals(cube.scl)


def test_the_clear_one_of_two_dates_helps_to_fill_the_other(random):
    pair, mask = reflectance(random)[:2, 2], np.stack([CLOUD, CLOUD & False])
    filled = nr.restore(dated(pair), mask=mask, noise="none").image
    assert np.std((filled - pair)[mask]) < 0.4 * pair[mask].std()


@pytest.mark.parametrize("nodata", [None, -9999])
def test_zeros_that_are_not_the_nodata_value_are_never_filled(random, nodata):
    cube = np.rint(1e4 * reflectance(random)[:, 2]).astype("i2")
    if nodata:
        cube[2] = 0
    else:
        cube *= np.add.outer(-5 * np.arange(8), X + Y) > 30
    mask = np.zeros(cube.shape, bool)
    mask[4, 60:70, 60:70] = True
    with pytest.warns(UserWarning, match="neither used nor filled"):
        filled = nr.restore(dated(cube), mask=mask, fill_holes="all", noise="none", nodata=nodata).image
    assert_array_equal(filled[~mask], cube[~mask])


def test_a_fringe_of_zeros_does_not_darken_radar(random):
    fringe = random.integers(15, 30, 24).repeat(4)[:, None] > X
    filtered = nr.despeckle(random.gamma(4, 0.025, X.shape) * ~fringe, "intensity")
    assert not filtered[fringe].any()
    assert filtered[ndimage.binary_dilation(fringe, iterations=2) & ~fringe].mean() == pytest.approx(
        0.1, rel=0.05
    )


def test_radar_in_tenths_of_decibels_is_filtered_on_its_true_scale(random):
    decibels = 10 * np.log10(random.gamma(4, 0.025 * (1 + 5 * CLOUD)))
    stored = xr.DataArray(10 * decibels, dims=("y", "x"), attrs={"scale_factor": 0.1})
    assert_allclose(nr.despeckle(stored, "dB") / 10, nr.despeckle(decibels, "dB"), atol=0.01)
