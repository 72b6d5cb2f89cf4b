"""Flat-field correction: from frames by its closed form, and from the images against the true flat."""

import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from helpers import command
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import napari_restore as nr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SHAPE, OFFSET = (96, 120), 100


def vignette(tilt=0.15, shape=SHAPE):
    y, x = np.mgrid[-1 : 1 : shape[0] * 1j, -1 : 1 : shape[1] * 1j]
    flat = (1 + 0.2 * (y**2 + (x - 0.2) ** 2)) ** -2 * (1 + tilt * y)
    return flat / flat.mean()


def fields(random, count=12, shape=SHAPE):
    """Photons from cells of different brightness on a dim background."""
    cells = ndimage.gaussian_filter(random.normal(size=(count, *shape)), (0, 5, 5)) > 0.03
    return 40 + random.uniform(200, 1500, (count, 1, 1)) * ndimage.gaussian_filter(1.0 * cells, (0, 1, 1))


def exposed(random, light, dark=OFFSET):
    return np.rint(dark + random.poisson(light) + random.normal(0, 1.5, light.shape)).astype("u2")


def run(image, **keywords):
    return nr.restore(image, **{"noise": "none", "dtype": "float32"} | keywords)


def off_by(flat, truth):
    return np.abs(flat / truth - 1).mean()


@pytest.mark.parametrize("tile_size", [None, 40])
def test_frames_give_the_closed_form(random, tile_size):
    image, dark = random.uniform(200, 4000, (2, *SHAPE)), random.normal(OFFSET, 2, SHAPE)
    flat = vignette() * random.normal(1, 0.02, SHAPE)
    result = run(image, flat=dark + 9000 * flat, dark=dark, tile_size=tile_size)
    assert_allclose(result.image, (image - dark) / (flat / flat.mean()) + dark.mean(), rtol=1e-5)
    assert_allclose(result.flat, flat / flat.mean(), rtol=1e-5)
    assert not result.defects.any()


def test_a_ray_and_a_changing_lamp_stay_out_of_the_flat_and_bad_pixels_are_repaired(random):
    response = vignette()
    response[20, 30], response[:, 70] = 0.02, 0
    dark = np.full(SHAPE, OFFSET)
    dark[50, 50] = 900
    flats = exposed(random, random.uniform(1e4, 3e4, (9, 1, 1)) * response, dark)
    flats[3, 60:63, 10:13] = 60000
    darks, image = exposed(random, np.zeros((9, *SHAPE)), dark), exposed(random, 2000 * response, dark)
    result = run(image, flat=flats, dark=darks)
    expected = np.zeros(SHAPE, bool)
    expected[20, 30] = expected[:, 70] = expected[50, 50] = True
    assert result.defects[expected].all()
    assert result.defects[~expected].sum() <= 1
    assert np.abs(result.image - 2100).max() < 300
    assert np.abs(result.flat / vignette() - 1)[60:63, 10:13].max() < 0.02


@pytest.mark.parametrize(("axis", "count"), [(0, 2), (1, 2), (-1, 3), (1, 6)])
def test_each_channel_takes_its_own_flat_or_all_share_one(random, axis, count):
    flats = np.array([vignette(tilt) for tilt in np.linspace(-0.3, 0.3, count)])
    even = random.uniform(500, 900, (4, count, *SHAPE))
    image, expected = (np.moveaxis(each, 1, axis) for each in (OFFSET + even * flats, OFFSET + even))
    own = np.moveaxis(flats, 0, -1) if axis == -1 else flats
    assert_allclose(run(image, flat=own, dark=OFFSET, channel_axis=axis).image, expected, rtol=1e-5)
    shared = run(image, flat=flats[0], dark=OFFSET, channel_axis=axis).image
    assert_allclose(shared.take(0, axis), expected.take(0, axis), rtol=1e-5)


@pytest.mark.parametrize(
    ("flat", "words"),
    [
        (np.ones((48, 60)), "same crop and binning"),
        (np.minimum(5000 * vignette(), 4095).astype("u2"), "saturated"),
        (np.full(SHAPE, OFFSET - 1, "u2"), "no brighter than the dark"),
        (OFFSET + 5000 * (np.indices(SHAPE)[1] > 20), "near zero in"),
        ("flat.tif", "flat frames"),
    ],
)
def test_a_useless_flat_is_refused(flat, words):
    with pytest.raises(ValueError, match=words):
        run(np.ones(SHAPE), flat=flat, dark=OFFSET)


def test_what_is_missing_is_named(random):
    image = exposed(random, fields(random, 1)[0])
    with pytest.warns(UserWarning, match="offset is taken to be 0"):
        recipe = run(image, flat=vignette()).recipe
    with pytest.raises(ValueError, match="made with flat frames"):
        nr.restore(image, recipe)
    with pytest.raises(ValueError, match="Pass flat too"):
        run(image, dark=OFFSET)


def test_dark_frames_alone_only_mark_bad_pixels(random):
    darks, image = exposed(random, np.zeros((9, *SHAPE))), exposed(random, fields(random, 1)[0])
    darks[:, 5, 6] += 300
    result = nr.restore(image, noise="none", dark=darks)
    assert np.argwhere(result.defects).tolist() == [[5, 6]]
    assert_array_equal(result.image, nr.restore(image, noise="none", mask=nr.bad_pixels(darks)).image)


@pytest.mark.parametrize("factor", [1, 1e-6, 1e6])
def test_the_flat_and_the_offset_are_found_in_any_units(random, factor):
    result = run(exposed(random, fields(random) * vignette()) * float(factor), flat="auto")
    assert off_by(result.flat, vignette()) < 0.01
    assert result.dark.mean() / factor == pytest.approx(OFFSET, abs=5)


def test_stray_light_is_told_from_shading(random):
    stray = OFFSET + 60 * np.linspace(0, 1, SHAPE[1]) ** 2 + np.zeros(SHAPE)
    result = run(exposed(random, fields(random, 24) * vignette(), stray), flat="auto")
    assert off_by(result.flat, vignette()) < 0.02
    assert np.ptp(np.quantile(result.image, 0.2, axis=0).mean(axis=0)) < 10


def test_dark_frames_serve_the_estimate_too(random):
    glow = OFFSET + 80 * np.exp(-np.hypot(*np.indices(SHAPE)) / 30)
    darks = exposed(random, np.zeros((8, *SHAPE)), glow)
    result = run(exposed(random, fields(random) * vignette(), glow), flat="auto", dark=darks)
    assert off_by(result.flat, vignette()) < 0.01
    assert np.ptp(np.quantile(result.image, 0.2, axis=0)[[4, -4], [4, -4]]) < 20


def test_a_plate_has_one_flat_for_each_channel_and_it_can_be_used_again(random):
    flats = np.array([vignette(0.3), vignette(-0.3)])
    plate = exposed(random, fields(random, 24).reshape(3, 4, 2, *SHAPE) * flats)
    result = run(plate, flat="auto", channel_axis=2)
    assert off_by(result.flat, flats) < 0.015
    assert_allclose(
        run(plate, flat=result.flat, dark=result.dark, channel_axis=2).image, result.image, rtol=2e-4
    )
    recipe = nr.Recipe.from_json(text := result.recipe.to_json())
    assert_array_equal(nr.restore(plate, recipe).image, result.image)
    assert text.count("log_flat") == 2
    lazy = run(da.from_array(plate, (1, 1, 1, 50, 50)), flat="auto", channel_axis=2, tile_size=50)
    assert_array_equal(lazy.image.compute(), result.image)


def test_even_light_nodata_and_a_dropped_field_stay(random):
    image = exposed(random, fields(random))
    image[4], image[:, :20, :30] = 0, 65535
    with pytest.warns(UserWarning, match="evenly lit already"):
        result = run(image, flat="auto", dark=OFFSET, nodata=65535)
    assert np.abs(result.image / np.maximum(image, 1) - (image > 0)).mean() < 0.005
    assert (result.image[:, :20, :30] == 65535).all()
    assert not result.image[4, 20:].any()


@pytest.mark.parametrize("count", [1, 10])
def test_one_field_draws_a_warning_and_its_cells_stay_out(random, count):
    cells = ndimage.gaussian_filter(random.normal(size=(1, *SHAPE)), (0, 3, 3)) > 0.1
    image = exposed(random, np.repeat(40 + 900 * cells, count, 0) * vignette())
    with pytest.warns(UserWarning, match="may enter the flat"):
        assert off_by(run(image, flat="auto", dark=OFFSET).flat, vignette()) < 0.04


@pytest.mark.parametrize("image", [np.zeros((5, 32, 32)), np.full((3, 3), 7.0), np.full((4, 20, 20), np.nan)])
def test_an_image_with_nothing_in_it_stays(image):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        assert_array_equal(run(image, flat="auto").image, image)


def test_the_diagnosis_names_shading_only_where_there_is_some(random):
    light = fields(random)
    assert 'flat="auto"' in str(nr.diagnose(exposed(random, light * vignette())))
    assert "shading" not in str(nr.diagnose(exposed(random, light)))


def test_a_folder_shares_one_flat_for_each_channel_in_the_files_names(random, in_folder):
    Path("plate").mkdir()
    truths = {"w1": vignette(0.3), "w2": vignette(-0.3)}
    for channel, flat in truths.items():
        for number, image in enumerate(exposed(random, fields(random, 9) * flat)):
            tifffile.imwrite(f"plate/C0{number}_{channel}.tif", image)
    Path("plate/broken.tif").write_text("no image")
    command("run plate even --flat auto --noise none --dtype float32", status=1)
    assert "--flat flat-2.tif --dark flat-2-dark.tif" in command("flat-field plate flat.tif").stdout
    assert off_by(tifffile.imread("flat-2.tif"), truths["w2"]) < 0.015
    command(
        "run plate/C03_w2.tif a.tif --flat flat-2.tif --dark flat-2-dark.tif --noise none --dtype float32"
    )
    assert_allclose(tifffile.imread("a.tif"), tifffile.imread("even/C03_w2.tif"), rtol=2e-4)
    command("run plate/C03_w2.tif b.tif --recipe even/C03_w2.tif.recipe.json --replay")
    assert_array_equal(tifffile.imread("b.tif"), tifffile.imread("even/C03_w2.tif"))


def test_the_command_takes_frames_and_an_offset_as_python_does(random, in_folder):
    image, flats = (
        exposed(random, fields(random, 2) * vignette()),
        exposed(random, [9000 * vignette()] * np.ones((5, 1, 1))),
    )
    tifffile.imwrite("in.tif", image)
    tifffile.imwrite("flats.tif", flats)
    command("run in.tif out.tif --flat flats.tif --dark 100")
    assert_array_equal(tifffile.imread("out.tif"), nr.restore(image, flat=flats, dark=100).image)
    assert "flat frames" in command("run in.tif no.tif --recipe out.tif.recipe.json", status=2).stderr
    command("run in.tif again.tif --recipe out.tif.recipe.json --replay --flat flats.tif")
    assert_array_equal(tifffile.imread("again.tif"), tifffile.imread("out.tif"))


def test_a_flat_that_no_lens_could_make_is_not_applied(random):
    """Cells that wander in one field, on a black background, show no shading."""
    cell = np.exp(-np.square(np.indices(SHAPE) - 50).sum(axis=0) / 600)
    movie = random.poisson([3000 * np.roll(cell, k, 1) * fields(random, 1)[0] / 500 for k in range(16)])
    with pytest.warns(UserWarning, match="no lens could have made"):
        result = run(movie, flat="auto")
    assert_array_equal(result.image, movie)
    assert "illumination" not in result.recipe.describe()


def test_a_line_scan_camera_s_few_lines_serve_for_every_row(random):
    gains = random.uniform(0.8, 1.2, 64)
    image, lines = 1000 * gains * np.ones((96, 1)), 3000 * gains * np.ones((10, 1))
    with pytest.warns(UserWarning, match="line-scan"):
        even = nr.flat_field(image, lines, dark=0)
    np.testing.assert_allclose(even, 1000 * gains.mean(), rtol=1e-4)


def test_a_flat_s_border_of_nan_takes_the_nearest_values():
    shading = np.linspace(0.8, 1.2, 64) * np.ones((64, 1))
    with pytest.warns(UserWarning, match="12 lines along its edges"):
        even = nr.flat_field(500 * shading, np.pad(shading[3:-3, 3:-3], 3, constant_values=np.nan), dark=0)
    np.testing.assert_allclose(even, 500, rtol=0.03)
