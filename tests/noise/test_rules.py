"""The rules of the noise model, one by one, and the derived images that they must leave alone."""

import warnings

import numpy as np
import pytest
from helpers import strike
from numpy.testing import assert_array_equal
from scipy import ndimage
from sensors import DERIVED, derived, specimen
from skimage import data

import napari_restore as nr
from napari_restore._core.types import GAUSSIAN_SCALE
from napari_restore._noise import blanks, estimates, origin, tails, variance
from napari_restore._noise import derived as evidence
from napari_restore._noise.model import Blanks, Impulses

ALL = np.ones((1, 192, 192), bool)


@pytest.mark.parametrize("make", DERIVED, ids=lambda make: make.__name__)
def test_derived_images_come_back_as_they_were(make):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert max(np.mean(nr.restore(image).image != image) for image in derived(make, 9)) < 3e-4


def test_what_is_suspected_is_said_and_can_be_named(random):
    phase = np.angle(np.exp(8j * specimen(random)) + random.normal(0, 0.8, (192, 192, 2)) @ [1, 1j])
    with pytest.warns(UserWarning, match='form no image.*noise="random_valued"'):
        nr.restore(phase)
    assert "form no image" in str(nr.diagnose(phase))
    assert nr.restore(phase, noise="random_valued").defects.any()


@pytest.mark.parametrize("density", [0.05, 0.5, 0.85])
@pytest.mark.parametrize("picture", [data.camera, data.grass, data.page])
def test_the_pixels_that_impulses_spare_form_an_image(picture, density):
    sample = strike(picture()[:384, :384], "random_valued", density)[np.newaxis] / np.float32(255)
    between = (sample > 0) & (sample < 1)
    assert evidence.spared_form_an_image(sample, between, Impulses("random_valued", random=density))
    assert not evidence.wraps_round(sample, between)


def test_the_variance_line_is_that_of_the_camera(random):
    light = ndimage.gaussian_filter(400 * specimen(random), 3)[np.newaxis]
    line = variance.variance_line(random.normal(2 * random.poisson(light), 5), ALL)
    assert line.gain == pytest.approx(2, rel=0.1)
    assert line.at(500) == pytest.approx(2 * 500 + 25, rel=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_tail_of_gaussian_noise_has_its_known_scale(sign, random):
    tail = tails.tail_of(tails.peaks_of(random.normal(0.5, 0.02, ALL.shape), ALL, sign), 0)
    assert np.median(tail.scales) == pytest.approx(GAUSSIAN_SCALE * 0.02, rel=0.15)


def test_the_share_of_random_values_is_measured(random):
    sample = random.normal(0.3 * specimen(random), 0.01)[np.newaxis].clip(0.01)
    assert estimates.random_share(sample, ALL) == 0
    struck = np.where(random.random(ALL.shape) < 0.3, random.random(ALL.shape), sample)
    assert estimates.random_share(struck, ALL) == pytest.approx(0.3, abs=0.03)


def test_a_mosaic_a_drawing_and_a_measurement_are_told_apart(random):
    light = 500 * specimen(random)[np.newaxis]
    plain, coloured = random.poisson(light), random.poisson(light * np.tile([[0.6, 1], [1, 0.3]], (96, 96)))
    assert [origin.is_mosaic(each, ALL) for each in (plain, coloured)] == [False, True]
    assert [origin.is_drawn(each, ALL) for each in (plain, 1 * (light > 300))] == [False, True]


def test_a_flag_lies_beyond_a_gap_and_a_bright_bead_does_not(random):
    sample = random.normal(0, 1e-3, ALL.shape)
    sample[0, 90:111, 90:111] += 1e5 * nr.psf.gaussian(2.5)
    assert blanks.find_flags(sample, ALL).flags == ()
    sample[0, 5, 5], sample[0, 9, 9] = -1e12, 1e15
    assert blanks.find_flags(sample, ALL).flags == (-1e12, 1e15)


def test_a_thin_blank_is_one_only_along_the_plane_s_edge():
    plane = np.ones((64, 64))
    plane[:, 0] = plane[:, 30] = 0
    expected = np.zeros(plane.shape, bool)
    expected[:, 0] = True
    assert_array_equal(blanks.areas(plane, Blanks(areas=(0,)), (True,) * 4), expected)
    assert blanks.areas(plane, Blanks(areas=(0,)), (True, True, False, True)) is None


def test_saturation_is_where_the_values_pile_up(random):
    sample = random.normal(1000 * specimen(random), 20)[np.newaxis]
    assert blanks.saturation(sample, ALL) is None
    assert blanks.saturation(sample.clip(0, 1234.5), ALL) == 1234.5
