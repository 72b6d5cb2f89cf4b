"""Images that break a job's assumptions. It must leave them, or say what may have gone wrong."""

import warnings

import imagecodecs
import numpy as np
import pytest
import tifffile
import xarray as xr
from helpers import command
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Y, X = np.indices((128, 128))
TIME = np.arange(40)
CELLS = ndimage.gaussian_filter(
    np.kron(np.random.default_rng(0).random((12, 12)) < 0.3, np.ones((8, 8))), 1.5
)
VIGNETTE = (1 + 0.2 * ((Y - 60) ** 2 + (X - 70) ** 2) / 64**2) ** -2


def run(image, **keywords):
    return nr.restore(image, **{"noise": "none", "dtype": "float32"} | keywords)


def run_and_hear(image, **keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return run(image, **keywords), " ".join(str(each.message) for each in caught)


def blobs(random, count, width, fields=1):
    points = np.zeros((fields, 128, 128))
    for plane in points:
        plane[tuple(random.integers(0, 128, (2, count)))] = random.uniform(0.5, 1.5, count)
    return (found := ndimage.gaussian_filter(points, (0, width, width))) / found.max()


def movie_of(random, course):
    return 100 + random.poisson(500 * (CELLS + 0.02) * np.reshape(course, (-1, 1, 1)))


def trace(movie):
    return movie[:, CELLS > 0.5].mean(axis=1) - movie[:, CELLS < 0.001].mean(axis=1)


def skipped(image, words, **keywords):
    with pytest.warns(UserWarning, match=words):
        result = run(image, **keywords)
    assert_array_equal(result.image, np.float32(image))
    assert result.recipe.describe().endswith("Nothing was changed.")


@pytest.mark.parametrize("fields", [12, 24])
def test_sparse_fields_in_even_light_get_no_flat(random, fields):
    image = random.poisson(100 + 2000 * blobs(random, 6, 6, fields))
    skipped(image, "flat field was not applied", flat="auto")
    assert "shading" not in str(nr.diagnose(image))


def test_one_cell_and_its_haze_do_not_become_the_flat(random):
    cell = np.hypot(Y - 64, X - 60) < 35
    light = 800 * cell * (0.2 + blobs(random, 200, 2)) + 400 * ndimage.gaussian_filter(1.0 * cell, 12)
    movie = 100 + random.poisson(light * np.ones((12, 1, 1)))
    skipped(movie, "too little lit background", flat="auto")
    assert "shading" not in str(nr.diagnose(movie))


def test_the_background_of_one_brightfield_movie_is_made_even_but_not_that_of_a_z_stack(random):
    flat = VIGNETTE * (1 + 0.15 * np.exp(-((Y - 30) ** 2 + (X - 90) ** 2) / 800))
    cells = blobs(random, 25, 3)[0] > 0.3
    movie = random.poisson(3000 * flat * (1 - 0.5 * cells) * np.ones((8, 1, 1)))
    with pytest.warns(UserWarning, match="the flat is that of its background"):
        result = run(movie, flat="auto", dark=0)
    between = result.image.mean(axis=0)[~cells]
    assert between.std() < 0.012 * between.mean()
    assert "in the background of 8 images" in result.recipe.describe()
    skipped(xr.DataArray(movie, dims=("z", "y", "x")), "haze looks like shading", flat="auto", dark=0)


def test_an_uneven_dark_under_dim_fields_is_no_flat(random):
    image = random.normal(400 + 6 * X / 128, 3, (16, 128, 128)) + 20 + 2000 * blobs(random, 3, 2, 16)
    skipped(image, "flat field was not applied", flat="auto")


def test_a_glow_that_grows_is_no_flat(random):
    glow = np.linspace(0, 4, 16)[:, None, None] * np.exp((X - 127) / 30)
    skipped(
        random.poisson(300 * (1 + glow + blobs(random, 30, 2))), "flat field was not applied", flat="auto"
    )


@pytest.mark.parametrize(
    "course",
    [
        1 + sum((start <= TIME) * 0.8 * np.exp(-np.abs(TIME - start) / 3) for start in (4, 12, 19, 26, 35)),
        1 + 0.3 * np.cos(TIME / 1.5),
        np.where(TIME < 6, 1, 1 - 0.6 * np.exp(-np.abs(TIME - 6) / 9)),
        np.where(TIME < 20, 1, 0.6),
        1 + (TIME % 7 == 3),
        0.5 + 0.5 / (1 + np.exp((TIME - 25) / 2.5)),
    ],
    ids=["spikes", "oscillation", "recovery", "drop", "flashes", "late fall"],
)
def test_what_all_cells_do_together_is_no_bleaching(random, course):
    movie = movie_of(random, course)
    found = trace(run_and_hear(movie, bleaching=True)[0].image)
    assert np.abs(found / trace(movie) - 1).max() < 0.02
    assert "bleach" not in str(nr.diagnose(movie))


def test_flashes_keep_their_height_while_the_fading_under_them_is_undone(random):
    flashes = 1 + (TIME % 7 == 3)
    with pytest.warns(UserWarning, match="taken for a response"):
        found = trace(run(movie_of(random, flashes * np.exp(-TIME / 40)), bleaching=True).image)
    assert np.abs(found / found[0] / flashes - 1).max() < 0.02


def test_frames_behind_a_closed_shutter_are_left_and_spoil_nothing(random):
    movie = movie_of(random, np.r_[0, 0, 0.4, np.exp(-TIME / 30), 0])
    with pytest.warns(UserWarning, match="4 frames with hardly any light"):
        result = run(movie, bleaching=True).image
    assert_array_equal(result[[0, 1, 2, -1]], movie[[0, 1, 2, -1]])
    assert np.abs(trace(result)[3:-1] / trace(movie)[3] - 1).max() < 0.02


def test_a_label_that_spreads_does_not_gain_light(random):
    spread = np.array([ndimage.gaussian_filter(CELLS, 0.1 * t, mode="wrap") for t in TIME])
    movie = 100 + random.poisson(500 * spread)
    sums = (run_and_hear(movie, bleaching=True)[0].image - 100).sum(axis=(1, 2))
    assert sums.max() < 1.1 * sums[0]


@pytest.mark.parametrize("smooth", [ndimage.uniform_filter, ndimage.median_filter])
def test_an_image_that_was_smoothed_gains_from_deconvolution(random, smooth):
    truth = 5 + 150 * blobs(random, 150, 1.2)[0]
    image = smooth(random.poisson(ndimage.gaussian_filter(truth, 1.5)).astype("f4"), 3)
    result, said = run_and_hear(image, psf=nr.psf.gaussian(1.5))
    assert "shared by neighbouring pixels" in said or smooth is ndimage.median_filter
    assert np.std(result.image - truth) < 0.9 * np.std(image - truth)


@pytest.mark.parametrize("quality", [20, 40])
def test_the_blocks_of_a_jpeg_are_not_magnified(random, quality):
    truth = data.camera()[100:356, 150:406].astype(float)
    blurred = np.clip(ndimage.gaussian_filter(truth, 1.5) + random.normal(0, 3, truth.shape), 0, 255)
    image = imagecodecs.jpeg_decode(imagecodecs.jpeg_encode(blurred.astype("u1"), quality))
    with pytest.warns(UserWarning, match="compressed in blocks"):
        result = run(image, psf=nr.psf.gaussian(1.5))
    assert np.std(result.image - truth) < 1.01 * np.std(image - truth)
    assert "Richardson" not in result.recipe.describe()


def test_a_lattice_stays_and_fibres_draw_a_warning(random):
    y, x = np.indices((256, 256))
    lattice = random.poisson(200 + 50 * (np.cos(0.6 * x + 0.3 * y) + np.cos(0.6 * y - 0.3 * x)))
    skipped(lattice, "real lattice", stripes="auto")
    assert "stripes" not in str(nr.diagnose(lattice))
    fibres = random.poisson(
        300 + 900 * ndimage.gaussian_filter1d(random.random(256) - 0.5, 1.5).clip(-0.3) + 0 * y
    )
    with pytest.warns(UserWarning, match="may be real"):
        run(fibres, stripes="columns")


def test_a_slope_at_the_edge_is_no_streak(random):
    image = random.poisson(300, (128, 128))
    image[40:60, 0] += 150
    image[80:100, 50] += 150
    with pytest.warns(UserWarning, match="Tracks in a kymograph"):
        result = run(image, stripes="columns")
    assert np.unique(np.nonzero(result.defects)[1]).tolist() == [50]
    assert "Short bright streaks" in result.recipe.describe()


def test_a_column_with_a_gain_and_an_offset_of_its_own_is_repaired_unasked(random):
    image = random.poisson(2000 + 1500 * np.sin(Y / 15 + X / 40)).astype(float)
    image[:, 70] = 1.5 * image[:, 70] - 0.5 * image[:, 70].mean()
    assert_array_equal(nr.restore(image).defects, X == 70)


def test_a_small_flood_on_one_date_keeps_most_of_its_depth(random):
    floods = (Y % 32 // 6 == 2) & (X % 32 // 6 == 2)
    dates = random.exponential(1, (5, 128, 128))
    dates[2, floods] /= 10
    inner = ndimage.binary_erosion(floods)
    assert 0.08 < run(dates, speckle="intensity").image[2, inner].mean() < 0.17


def test_water_under_the_noise_floor_keeps_its_mean(random):
    image = (np.where(X < 64, 0.001, 0.02) + 0.003) * random.gamma(4, 1 / 4, X.shape) - 0.003
    water = run(image, speckle="intensity").image[:, :50]
    assert water.mean() == pytest.approx(0.001, rel=0.08)
    assert water.std() < 0.3 * image[:, :50].std()


def test_what_is_not_speckle_on_the_named_scale_is_named(random):
    fields = np.kron([[1, 4], [2, 30]], np.ones((64, 64)))
    skipped(fields * random.exponential(1, X.shape), "more than any speckle", speckle="amplitude")
    with pytest.warns(UserWarning, match="does not grow in proportion"):
        run(random.poisson(10 * fields), speckle="intensity")


def test_a_faint_plume_in_a_cube_keeps_most_of_its_strength(random):
    shares = ndimage.gaussian_filter(random.random((4, 96, 96)), (0, 2, 2))
    clean = np.tensordot(2 + np.sin(np.outer(np.linspace(0, 1, 50), [3, 5, 8, 11])), 300 * shares, 1)
    lines = np.cos(2.5 * np.arange(50)) * (np.arange(50) > 35)
    plume = (
        5
        * (lines / np.linalg.norm(lines))[:, None, None]
        * np.exp(-((Y - 48) ** 2 + (X - 48) ** 2) / 18)[:96, :96]
    )
    change = run(random.normal(clean + plume), sigma="auto", channel_axis=0).image - clean
    assert np.sum(change * plume) > 0.55 * np.sum(plume**2)
    assert np.std(change - plume) < 0.3


def test_a_noise_level_that_the_image_does_not_bear_out_draws_a_warning(random):
    with pytest.warns(UserWarning, match="far less noise than the given sigma"):
        run(random.normal(100, 2, X.shape), sigma=10)
    with pytest.warns(UserWarning, match="the same in every plane"):
        nr.denoise(random.normal(100, 8, X.shape) + random.normal(0, 1, (6, 128, 128)))


def test_unrelated_planes_are_no_repeats(random):
    stack = random.poisson(100 + 3000 * blobs(random, 150, 3, 5))
    skipped(stack, "do not show the same scene", repeats=True)


def test_cosmic_rays_are_not_advised_in_a_sharp_scene_and_draw_a_warning_there(random):
    scene = random.poisson(20.0 * data.camera()[100:400, 100:400])
    scene[20, 20:40] += 9000
    assert "cosmic" not in str(nr.diagnose(scene))
    with pytest.warns(UserWarning, match="as sharp as cosmic rays"):
        run(scene, noise="cosmic_rays")


def test_the_texture_of_a_photograph_is_no_speckle():
    for name in "grass", "gravel", "brick", "moon":
        assert "speckle" not in str(nr.diagnose(getattr(data, name)()))


def test_the_diagnosis_goes_by_what_a_file_says_it_shows(random, in_folder):
    radar = np.kron([[1, 4], [2, 30]], np.ones((64, 64))) * random.exponential(1, X.shape)
    tifffile.imwrite("plain.tif", radar.astype("f4"))
    tifffile.imwrite("cells.tif", radar.astype("f4"), imagej=True, resolution=(9, 9), metadata={"unit": "um"})
    assert "speckle" in command("diagnose plain.tif").stdout
    assert "speckle" not in command("diagnose cells.tif").stdout
    season = xr.DataArray(movie_of(random, np.exp(-TIME / 40)), dims=("time", "y", "x"))
    assert "bleach" in str(nr.diagnose(season))
    assert "bleach" not in str(nr.diagnose(season.assign_coords(spatial_ref=0)))


def test_a_fill_that_is_only_a_guess_is_named(random):
    hole = np.hypot(Y - 64, X - 64) < 25
    with pytest.warns(UserWarning, match="smooth guess"):
        run(random.poisson(300, X.shape), mask=hole)
    unrelated = np.where(hole & (np.arange(6) == 2)[:, None, None], np.nan, random.normal(size=(6, 128, 128)))
    with pytest.warns(UserWarning, match="hardly better than their mean"):
        run(unrelated, fill_holes="all")


@pytest.mark.parametrize("is_in_cells", [False, True])
def test_hot_pixels_that_keep_to_the_cells_may_be_spots(random, is_in_cells):
    cells = np.tile(CELLS, (3, 3))
    points = (random.random(cells.shape) < 0.003) & ((cells > 0.99) | (not is_in_cells))
    result, heard = run_and_hear(random.poisson(100 + 300 * cells + 5000 * points), noise="auto")
    assert result.defects[points].mean() > 0.9
    assert ("lie on the bright parts" in heard) == is_in_cells


def low_rank_cube(random):
    planes = ndimage.gaussian_filter(random.normal(size=(3, 128, 128)), (0, 3, 3))
    return (
        1000
        + np.tensordot(random.uniform(500, 1500, (40, 3)), planes, 1)
        + random.normal(0, 10, (40, 128, 128))
    )


@pytest.mark.parametrize(("rows", "is_doubted"), [(128, False), (64, True)])
def test_stripes_of_bands_must_hold_along_the_whole_line(random, rows, is_doubted):
    cube = low_rank_cube(random) + random.normal(0, 5, (40, 1, 128)) * (rows > Y)
    result, heard = run_and_hear(cube, stripes="columns", channel_axis=0)
    assert ("two halves of each line disagree" in heard) == is_doubted
    assert ("what the others did not predict" in result.recipe.describe()) != is_doubted


@pytest.mark.parametrize(("height", "is_doubted"), [(0, False), (3.3, True)])
def test_what_a_band_loses_must_be_as_fine_as_noise(random, height, is_doubted):
    cube = low_rank_cube(random)
    cube[7] += height * np.sin(Y / 7)
    assert ("is smooth over several" in run_and_hear(cube, sigma="auto", channel_axis=0)[1]) == is_doubted


@pytest.mark.parametrize(
    ("left", "right", "words"), [(2, 2, ""), (1, 4, "changes along them"), (13, 13, "more than 12 pixels")]
)
def test_one_shift_must_suit_the_whole_line(random, left, right, words):
    scene = ndimage.gaussian_filter(random.normal(size=(128, 256)), 3)
    scene[1::2] = np.where(np.arange(256) < 128, *(np.roll(scene[1::2], n, axis=1) for n in (left, right)))
    _, heard = run_and_hear(
        random.poisson(400 + 60 * scene / scene.std(), (6, 128, 256)), register="translation"
    )
    assert words in heard
    assert ("odd lines" in heard) == bool(words)
