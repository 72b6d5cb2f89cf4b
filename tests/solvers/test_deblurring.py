"""Deblurring by JSM and l0TV, when the image has a second fault."""

import numpy as np
import pytest
from helpers import psnr, strike
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

import napari_restore as nr

SHARP = data.camera()[80:176, 180:276] * 0.8 + 25
DISK = nr.psf.disk(4)
BLURRED = ndimage.convolve(SHARP, DISK)


def struck(image, share):
    return strike(image.round().astype(np.uint8), "random_valued", share)


@pytest.mark.parametrize(("method", "share"), [("auto", 0.003), ("auto", 0.1), ("jsm", 0.2)])
def test_impulses_that_the_first_search_missed_leave_no_ripples(method, share):
    image = struck(BLURRED, share)
    result = nr.restore(image, method, psf=DISK, dtype="float32")
    assert result.defects[np.abs(image - BLURRED) > 30].all()
    assert psnr(SHARP, result.image) > psnr(SHARP, BLURRED) + 4
    assert "no blurred scene" in result.recipe.describe()


@pytest.mark.parametrize(
    ("dtype", "factor", "offset"), [("u2", 250, 1000), ("i2", 100, -20000), ("f8", 1e-9, 0)]
)
def test_misfits_are_found_in_any_units_and_in_every_tile(dtype, factor, offset):
    image = struck(BLURRED, 0.003).astype(float)
    quick = nr.JSM(steps=1, refinement_steps=0)
    result = nr.restore((image * factor + offset).astype(dtype), quick, psf=DISK, dtype="f8", tile_size=48)
    assert result.defects[np.abs(image - BLURRED) > 30].all()
    assert not result.defects[image == BLURRED.round()].any()


@pytest.mark.parametrize("psf", [nr.psf.gaussian(0.7), nr.psf.gaussian(1.6), nr.psf.motion(7, 0), DISK])
def test_bright_points_are_no_misfits(psf, random):
    stars = np.full((96, 96), 20.0)
    stars[20::50, 25::45] += 3e4
    image = random.poisson(ndimage.convolve(stars, psf)).astype(np.uint16)
    result = nr.restore(image, nr.JSM(steps=1, refinement_steps=0), psf=psf, dtype="float32")
    assert "no blurred scene" in result.recipe.describe()
    assert_array_equal(result.defects, nr.restore(image).defects)


def test_lone_photons_are_no_misfits(random):
    photons = random.poisson(0.03, (96, 96))
    image = random.gamma(photons + 1e-9, 100) + random.normal(200, 8, photons.shape)
    result = nr.restore(image, nr.JSM(steps=1, refinement_steps=0), psf=DISK)
    assert not result.defects.any()


def test_no_misfit_is_sought_in_an_image_that_is_said_to_have_no_defects():
    quick = nr.JSM(steps=1, refinement_steps=0)
    result = nr.restore(struck(BLURRED, 0.003), quick, noise="none", psf=DISK, dtype="float32")
    assert not result.defects.any()
    assert "no blurred scene" not in result.recipe.describe()


@pytest.mark.parametrize("clipped_share", [0.1, 0.3])
def test_clipped_highlights_do_not_ring_and_stay_bright(clipped_share, random):
    white = np.quantile(BLURRED, 1 - clipped_share).round()
    image = np.minimum(BLURRED + random.normal(0, 0.3, BLURRED.shape), white).round().astype(np.uint8)
    result = nr.restore(image, "jsm", psf=DISK, dtype="float32")
    truth = np.minimum(SHARP, white)
    assert psnr(truth, np.minimum(result.image, white)) > psnr(truth, image) + 3
    assert ndimage.convolve(result.image, DISK)[image == white].min() > 0.9 * white
    assert result.image[ndimage.binary_erosion(image == white, DISK > 0)].min() > 0.95 * white
    assert not result.defects[image == white].any()


@pytest.mark.parametrize("sigma", [1, 4])
def test_l0tv_does_not_magnify_the_noise_under_impulses(sigma, random):
    noisy = BLURRED + random.normal(0, sigma, BLURRED.shape)
    result = nr.restore(struck(noisy, 0.1), "l0tv", psf=DISK, dtype="float32")
    assert psnr(SHARP, result.image) > psnr(SHARP, noisy) + 2


def test_l0tv_deblurs_an_image_without_impulses_but_warns(random):
    noisy = BLURRED + random.normal(0, 4, BLURRED.shape)
    with pytest.warns(UserWarning, match="lose most of their light"):
        result = nr.restore(noisy, "l0tv", psf=DISK)
    assert psnr(SHARP, result.image) > psnr(SHARP, noisy) + 2
