"""What lies between storage and mathematics: blanks, flags, saturation, clipping and unfilled pixels."""

import dask.array as da
import numpy as np
import pytest
from faults import error
from helpers import command, noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal
from scipy import ndimage
from sensors import camera, counter, mosaic, specimen
from skimage import transform

import napari_restore as nr


@pytest.mark.parametrize(
    ("dtype", "flag"), [("u4", 2**32 - 1), ("i4", -(2**31)), ("f4", 9.97e36), ("f8", -1e9)]
)
def test_a_flag_hides_no_hot_pixel(dtype, flag):
    image, hot = with_hot_pixels(noisy_field().astype(dtype))
    image[150, 150] = image[20:30, 40:60] = flag
    result = nr.restore(image)
    hot[150, 150], hot[20:30, 40:60] = True, False
    assert_array_equal(result.defects, hot)
    assert abs(result.image[150, 150].item() - image[149, 150].item()) < 150
    assert nr.restore(image, noise="none", sigma="auto").image[150, 150] == image[150, 150]


@pytest.mark.parametrize("width", [1, 3, 20])
def test_a_blank_border_that_the_sample_misses_stays_out(width, random):
    light = 30 + 50 * specimen(random, 600)
    image = camera(random, light)
    image[:, :width] = 0
    found = nr.restore(image, sigma="auto", dtype="float32").image
    assert not found[:, :width].any()
    assert abs(np.mean((found - 200 - 1.7 * light)[:, width : width + 2])) < 1.5


def test_the_soft_rim_of_a_rotation_does_not_ring(random):
    blurred = ndimage.gaussian_filter(sharp := 400 * specimen(random), 1.5)
    image, truth, inside = (
        transform.rotate(each, 10, preserve_range=True)
        for each in (camera(random, blurred), 200 + 1.7 * sharp, sharp * 0 + 1)
    )
    rim = (inside > 0.999) & ndimage.binary_dilation(inside < 0.999, iterations=4)
    assert error(nr.restore(image, psf=nr.psf.gaussian(1.5)).image[rim], truth[rim]) < error(
        image[rim], truth[rim]
    )


def test_a_dark_background_is_no_blank(random):
    light = 3 * (specimen(random) - 0.149)
    found = nr.restore(counter(random, light), sigma="auto", dtype="float32")
    assert found.recipe.resolved[0][0].damage.blanks.areas == ()


@pytest.mark.parametrize(
    "keywords", [{"sigma": "auto"}, {"psf": np.ones((3, 3, 3))}], ids=["denoise", "deconvolve"]
)
def test_a_dropped_plane_is_as_harmless_as_nodata(keywords, random):
    stack = camera(random, np.stack([100 * specimen(random, 96)] * 8))
    stack[3] = 0
    found, tagged = (nr.restore(stack, nodata=nodata, **keywords).image for nodata in (None, 0))
    assert not found[3].any()
    assert error(found, tagged) < 0.5


@pytest.mark.parametrize("keywords", [{}, {"value_range": (0, 4095)}, {"method": "jsm"}])
def test_saturated_areas_do_not_ring(keywords, random):
    image = np.minimum(counter(random, 3500 * specimen(random)), 4095)
    found = nr.restore(image, sigma="auto", dtype="float32", **keywords).image
    assert found.max() == pytest.approx(4095)
    assert found[ndimage.binary_erosion(image == 4095, iterations=2)].min() == pytest.approx(4095)


def test_a_wide_gap_in_a_mosaic_keeps_its_colours(random):
    image, mask = mosaic(random, np.full((600, 600), 2000.0)), np.pad(np.ones((200, 200), bool), 200)
    found = nr.restore(image * ~mask, mask=mask, tile_size=151).image
    for i, j in np.ndindex(2, 2):
        assert found[i::2, j::2][mask[i::2, j::2]] == pytest.approx(image[i::2, j::2].mean(), rel=0.1)


@pytest.fixture
def spots():
    light = np.zeros((64, 64))
    light[20, 20], light[44, 44] = 5500, 1400
    return np.rint(ndimage.gaussian_filter(light, 2) + 5).astype("u1")


@pytest.mark.usefixtures("in_folder")
def test_clipping_is_counted_and_has_a_cure(spots):
    psf = nr.psf.gaussian(2)
    whole = nr.restore(spots, psf=psf, dtype="float32").image
    words = f"{np.count_nonzero(whole > 255.5)} values of the result do not fit uint8"
    with pytest.warns(UserWarning, match=f'{words}.*dtype="float32"'):
        nr.restore(spots, psf=psf)
    with pytest.warns(UserWarning, match="do not fit uint8"):
        nr.restore(da.from_array(spots), psf=psf).image.compute(scheduler="sync")
    np.save("a.npy", spots)
    said = command("run a.npy b.npy --psf gaussian:2").output
    assert words in said
    assert "--dtype" in said
    assert (whole[:32] - 5).sum() / (whole[32:] - 5).sum() == pytest.approx(5500 / 1400, rel=0.1)


def test_what_cannot_be_filled_is_no_defect():
    image, mask = noisy_field((2, 64, 64)), np.zeros((2, 64, 64), bool)
    mask[1] = mask[0, 5, 5] = True
    with pytest.warns(UserWarning, match="4,096 pixels were not filled"):
        result = nr.restore(image, noise="none", mask=mask)
    assert_array_equal(result.image[1], image[1])
    assert np.argwhere(result.defects).tolist() == [[0, 5, 5]]


def test_negative_values_that_wrapped_round_are_taken_as_negative(random):
    signed = np.rint(random.normal(40 * (specimen(random) - 0.15), 5)).astype("i2")
    with pytest.warns(UserWarning, match="wrapped round"):
        found = nr.restore(signed.astype("u2"), sigma="auto", dtype="float32")
    assert not found.defects.any()
    assert error(found.image, nr.restore(signed, sigma="auto", dtype="float32").image) < 0.05
