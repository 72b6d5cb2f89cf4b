"""Time series, hyperspectral cubes and radar, against the scenes that they were made of."""

from contextlib import nullcontext

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
from faults import error
from helpers import command
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_restore as nr
from napari_restore._simulate import landscapes

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def filled(image, **keywords):
    return nr.restore(image, **{"noise": "none", "fill_holes": "all"} | keywords)


def in_time(cloudy):
    """Each pixel's straight line between its clear dates, by NumPy."""
    days = np.arange(len(cloudy))
    return np.apply_along_axis(lambda v: np.interp(days, days[v == v], v[v == v]), 0, cloudy)


def test_clouds_and_whole_dates_are_filled_and_the_collar_stays():
    clean, cloudy = (each[:, :96, :96].copy() for each in landscapes.series())
    peer = in_time(cloudy)
    cloudy[:, :, :10] = np.nan
    result, gaps = filled(cloudy), np.isnan(cloudy)
    assert np.isnan(result.image[:, :, :10]).all()
    gaps[:, :, :10] = False
    assert_array_equal(result.defects, gaps)
    assert_array_equal(result.image[~gaps], cloudy[~gaps])
    partly = gaps & ~gaps[:, :, 10:].all(axis=(1, 2), keepdims=True)
    assert error(result.image[partly], clean[partly]) < 0.7 * error(peer[partly], clean[partly])
    assert error(result.image[5, :, 10:], clean[5, :, 10:]) <= error(peer[5, :, 10:], clean[5, :, 10:])


def test_a_whole_date_goes_by_its_real_time_in_any_order(random):
    days, land = np.array([30, 0, 3, 33]), random.random((20, 20))
    series = land + days[:, None, None]
    series[2] = np.nan
    labelled = xr.DataArray(series, {"time": days.astype("datetime64[D]")}, ("time", "y", "x"))
    assert_allclose(filled(labelled).image[2], land + 3, atol=1e-4)


def test_true_says_what_all_would_fill():
    with pytest.warns(UserWarning, match='fill_holes="all" would'):
        nr.restore(landscapes.series()[1][4:7, :48, :48], noise="none", fill_holes=True)


def test_integers_lazy_input_and_small_tiles_fill_alike():
    clean, cloudy = (1e4 * each[:8] for each in landscapes.series())
    stored = np.nan_to_num(cloudy, nan=-9999).astype("i2")
    whole = filled(stored, nodata=-9999).image
    tiled = filled(da.from_array(stored, (1, 90, 90)), nodata=-9999, tile_size=48).image.compute()
    assert error(tiled, whole) < 0.03 * error(whole, clean)


def test_another_band_fills_and_classes_stay_classes(random):
    clean = landscapes.cube()[0][:8, :64, :64].astype(float)
    holed = clean.copy()
    holed[3, :30, :30] = np.nan
    assert error(filled(holed, channel_axis=0).image, clean) < 0.01 * clean.std()
    classes = np.kron(random.choice([1, 5, 9], (4, 3, 3)), np.ones((1, 16, 16))).astype("u1")
    classes[1] = 0
    assert np.isin(filled(classes, nodata=0).image[1], classes[[0, 2]]).all()


def test_a_guide_leaves_no_seam_in_a_cloud_wider_than_a_tile(random):
    land = np.tile(landscapes.series()[0][6], (2, 2))[:320, :320]
    cloud = np.pad(np.ones((240, 240), bool), 40)
    result = nr.restore(land * ~cloud, noise="none", mask=cloud, guide=2 - 3 * land, tile_size=64).image
    assert error(result[100:220, 100:220], land[100:220, 100:220]) < 0.05 * land.std()


def small_cube(random, bands=24):
    clean = landscapes.cube(bands)[0][:, :96, :96].astype(float)
    return clean, random.normal(clean, random.uniform(40, 150, (bands, 1, 1)))


def denoised(cube, **keywords):
    return nr.restore(cube, **{"sigma": "auto", "channel_axis": 0} | keywords)


@pytest.mark.parametrize("bands", [7, 24])
def test_bands_together_beat_bands_alone(random, bands):
    clean, noisy = small_cube(random, bands)
    alone = nr.restore(noisy, nr.Auto(use_frames=False), sigma="auto").image
    result = denoised(noisy)
    assert error(result.image, clean) < 0.9 * error(alone, clean)
    assert_array_equal(nr.restore(noisy, nr.Recipe.from_json(result.recipe.to_json())).image, result.image)
    last = denoised(np.moveaxis(noisy, 0, -1).astype("i2"), channel_axis=-1, tile_size=50).image
    assert error(np.moveaxis(last, -1, 0), clean) < 1.05 * error(result.image, clean)


def test_photon_noise_in_spectra(random):
    light = np.maximum(landscapes.cube(20)[0][:, :96, :96] / 100.0 * np.linspace(0.02, 2, 96), 0)
    counts = random.poisson(light)
    with pytest.warns(UserWarning, match="may be faint detail"):  # The weakest spectra are lost in the noise.
        result = denoised(counts, dtype="float32").image
    assert error(result, light) < 0.25 * error(counts, light)
    assert result[..., :10].sum() == pytest.approx(light[..., :10].sum(), rel=0.03)


def test_unrelated_bands_are_denoised_one_by_one(random):
    noisy = random.normal(ndimage.gaussian_filter(random.normal(size=(6, 96, 96)), (0, 2, 2)), 0.05)
    assert error(denoised(noisy).image[2], nr.restore(noisy[2], sigma="auto").image) < 1e-4


def test_a_rare_spectrum_survives_and_empty_bands_do_no_harm(random):
    clean, noisy = small_cube(random)
    plain = error(denoised(noisy).image[2:], clean[2:])
    noisy[0], noisy[1] = 0, random.normal(0, 500, noisy[1].shape)
    noisy[10:13, 40, 50] -= 3000
    result = denoised(noisy).image
    assert (result - clean)[10:13, 40, 50].mean() == pytest.approx(-3000, rel=0.15)
    assert error(np.delete(result, 40, 1)[2:], np.delete(clean, 40, 1)[2:]) < 1.15 * plain
    assert not result[0].any()


@pytest.mark.parametrize("gains", [False, True])
@pytest.mark.parametrize("way", ["columns", "auto"])
def test_stripes_and_dead_columns_come_from_the_other_bands(random, way, gains):
    _, noisy = small_cube(random, 40)
    damaged, lines = noisy.copy(), random.normal(0, 0.1, (14, 1, 96))
    damaged[::3] += lines * (noisy[::3] if gains else 2500)
    strength = error(damaged, noisy)
    damaged[4, :, 30] = 1
    with pytest.warns(UserWarning, match="too small to tell") if way == "auto" else nullcontext():
        result = nr.restore(damaged, noise="none", stripes=way, channel_axis=0)
    assert error(result.image, noisy) < 0.25 * strength
    assert result.defects[4, :, 30].all()
    assert result.recipe.resolved[0][0].damage.records["band_stripes"][0].gains == gains


def test_stripes_that_all_bands_share_go_too(random):
    _, noisy = small_cube(random)
    damaged = noisy * random.normal(1, 0.1, 96)
    result = nr.restore(damaged, noise="none", stripes="columns", channel_axis=0).image
    assert error(result, noisy) < 0.5 * error(damaged, noisy)


SCALES = {
    "intensity": (np.asarray, np.asarray),
    "amplitude": (np.sqrt, np.square),
    "dB": (lambda x: 10 * np.log10(x), lambda x: 10 ** (x / 10)),
}


@pytest.mark.parametrize("looks", [1, 4.4])
@pytest.mark.parametrize("scale", SCALES)
def test_speckle_goes_and_the_backscatter_and_the_ships_stay(scale, looks):
    clean, noisy = (10 ** (each / 10) for each in landscapes.radar(looks))
    there, back = SCALES[scale]
    result = nr.restore(there(noisy), speckle=scale)
    found, sea, ships = back(result.image), ndimage.binary_erosion(clean < 0.01, iterations=3), clean > 1
    assert error(np.log(found), np.log(clean)) < 0.35 * error(np.log(noisy), np.log(clean))
    assert found.mean() == pytest.approx(noisy.mean(), rel=0.01)
    assert found[sea].mean() == pytest.approx(0.008, rel=0.05)
    assert np.median(found[ships] / noisy[ships]) == pytest.approx(1, abs=0.01)
    assert result.recipe.resolved[0][0].damage.records["speckle"][0].looks == pytest.approx(looks, rel=0.2)
    assert not result.defects.any()


def test_dates_lend_their_looks_but_not_their_ships(random):
    clean = 10 ** (landscapes.radar()[0][:128, :128] / 10)
    dates = clean * random.exponential(size=(5, 128, 128))
    dates[0, 60, 60] = 50
    together, alone = (nr.restore(each, speckle="intensity").image for each in (dates, dates[2]))
    assert error(np.log(together[2]), np.log(clean)) < 0.95 * error(np.log(alone), np.log(clean))
    assert together[0, 60, 60] == pytest.approx(50)
    assert together[2, 60, 60] < 4 * clean[60, 60]


def test_complex_radar_is_taken_as_its_intensity(random, in_folder):
    values = (random.normal(size=(64, 64)) + 1j * random.normal(size=(64, 64))).astype("c8")
    with pytest.warns(UserWarning, match="taken as their intensity"):
        result = nr.restore(values, speckle="amplitude").image
    assert result.mean() == pytest.approx(np.mean(np.abs(values) ** 2), rel=0.01)
    tifffile.imwrite("slc.tif", values)
    assert "intensity" in command("run slc.tif out.tif --speckle intensity").stderr
    assert_array_equal(tifffile.imread("out.tif"), result)


def test_the_wrong_scale_is_refused_and_the_diagnosis_names_the_right_one(random):
    decibels = landscapes.radar()[1]
    with pytest.raises(ValueError, match='speckle="dB"'):
        nr.restore(decibels, speckle="intensity")
    assert 'speckle="dB"' in str(nr.diagnose(decibels))
    assert 'speckle="intensity"' in str(nr.diagnose(10 ** (decibels / 10)))
    assert "speckle" not in str(nr.diagnose(random.poisson(30 * 10 ** (landscapes.radar()[0] / 10))))
