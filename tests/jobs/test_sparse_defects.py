"""The everyday case: a few defects on a noisy image, and no harm to the rest."""

import numpy as np
import pytest
from helpers import noisy_field, with_hot_pixels
from numpy.testing import assert_array_equal
from skimage import data, transform

import napari_restore as nr


def test_hot_pixels_are_found_and_little_else():
    clean = noisy_field()
    image, hot = with_hot_pixels(clean)
    result = nr.restore(image)
    assert result.defects[hot].all()
    assert (result.defects & ~hot).sum() <= 2
    assert np.abs(result.image - clean.astype(float)).max() < 150


@pytest.mark.parametrize(
    "image", [noisy_field(), data.cell(), data.brick(), data.grass(), data.hubble_deep_field()[..., 0]]
)
def test_a_clean_image_is_all_but_untouched(image):
    assert np.mean(nr.restore(image).image != image) < 1e-4


@pytest.mark.parametrize(
    "where",
    [
        np.s_[50:52, 60:62],
        np.s_[50:53, 60:63],
        np.s_[:, 77],
        np.s_[9, :],
        np.s_[:, 70:72],
        np.s_[70:74, :],
    ],
    ids=["2x2", "3x3", "column", "row", "two columns", "four rows"],
)
@pytest.mark.parametrize("excess", [1500, -190])
def test_clusters_and_lines(where, excess):
    image = (noisy_field() // 3 + 400).astype(np.int32)
    image[where] += excess
    expected = np.zeros(image.shape, bool)
    expected[where] = True
    defects = nr.restore(image).defects
    assert defects[expected].mean() > 0.95
    assert not defects[~expected].any()


def test_a_line_in_one_frame_of_a_stack_is_found_only_there(random):
    stack = random.normal(600, 8, (12, 64, 64)).astype(np.uint16)
    expected = np.zeros(stack.shape, bool)
    expected[4, 20] = expected[10, :, 41] = True
    stack[expected] += 200
    assert_array_equal(nr.restore(stack).defects, expected)


@pytest.mark.parametrize("partner", [(41, 40), (40, 41), (41, 41), (41, 39)])
def test_a_touching_pair_is_found_on_a_steep_slope(partner, random):
    image = random.normal(600 + 130 * np.clip(np.arange(96) - 34, 0, 12), 8, (96, 96)).astype(np.uint16)
    image[40, 40] += 560
    image[partner] += 500
    assert set(map(tuple, np.argwhere(nr.restore(image).defects))) == {(40, 40), partner}


def test_a_faint_column_is_found_by_its_length():
    image = noisy_field()
    image[:, 33] += 110
    assert nr.restore(image).defects[:, 33].all()


@pytest.mark.parametrize("sigma", [0.9, 1.3, 2.0])
def test_spots_keep_their_flux_among_hot_pixels(sigma, random):
    rows, columns = np.indices((160, 160))
    centres = np.indices((7, 7)).reshape(2, -1).T * 20 + 20 + random.random((49, 2))
    peaks = np.geomspace(200, 20_000, len(centres))
    light = sum(
        p * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / 2 / sigma**2)
        for p, (y, x) in zip(peaks, centres, strict=True)
    )
    clean = random.poisson(100 + light).astype(np.uint16)
    image = np.where(light < 0.1, with_hot_pixels(clean)[0], clean)
    restored = nr.restore(image).image
    for y, x in centres.round().astype(int):
        spot = (np.hypot(rows - y, columns - x) <= 3 * sigma) & (image == clean)
        assert (restored[spot] - 100.0).sum() == pytest.approx((clean[spot] - 100.0).sum(), rel=0.01)


def test_polarity_and_sensitivity():
    image = noisy_field()
    image[20, 20], image[90, 90] = 4000, 0
    image[60, 60] = image[59:62, 59:62].mean() + 150

    def found(**settings):
        return nr.restore(image, nr.Auto(**settings)).defects[[20, 90, 60], [20, 90, 60]].tolist()

    assert found() == [True, True, False]
    assert found(polarity="bright") == [True, False, False]
    assert found(polarity="dark") == [False, True, False]
    assert found(sensitivity=2.5) == [True, True, True]


def test_neighbouring_frames_reveal_a_zinger_in_texture(random):
    stack = random.poisson(np.broadcast_to(8.0 * data.grass()[:96, :96] + 200, (5, 96, 96))).astype(np.uint16)
    stack[[0, 2], [40, 60], 40] += 700
    assert not nr.restore(stack).defects.any()
    assert_array_equal(
        np.argwhere(nr.restore(stack, nr.Auto(use_frames=True)).defects), [[0, 40, 40], [2, 60, 40]]
    )


def test_lone_photons_are_signal(random):
    image = (random.poisson(0.06, (128, 128)) * random.normal(50, 10, (128, 128))).astype(np.uint16)
    assert nr.restore(image).defects.mean() < 1e-3


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("response", [0, 0.1])
@pytest.mark.parametrize("gains", [0, 0.03], ids=["plain", "among stripes"])
def test_a_column_that_does_not_respond_is_found_whatever_the_scene_does(gains, response, width, random):
    """The sinogram's level crosses that of the column many times, and is steep beside it."""
    clean = random.poisson(500 + 30 * transform.radon(data.shepp_logan_phantom()).T) * random.normal(
        1, gains, 400
    )
    image, bad = clean.copy(), np.zeros(clean.shape, bool)
    for first in 70, 210:
        columns = np.s_[:, first : first + width]
        image[columns], bad[columns] = (
            np.median(clean[columns]) + response * (clean - clean.mean())[columns],
            True,
        )
    result = nr.restore(image)
    assert result.defects[bad].all()
    assert result.defects[~bad].mean() < 1e-4
    assert np.abs(result.image - clean)[bad].mean() < 0.5 * np.abs(image - clean)[bad].mean()


def test_a_bad_column_is_found_on_a_steep_slope(random):
    image = random.normal(60.0 * np.arange(128), 10, (128, 128))
    image[:, 70] += 200
    assert set(np.nonzero(nr.restore(image).defects)[1]) == {70}


def test_a_saturated_spectral_line_is_not_stuck(random):
    light = 100 + 20_000 * np.exp(-0.5 * ((np.arange(128) - 60) / 1.2) ** 2)
    assert not nr.restore(np.minimum(random.poisson(light, (128, 128)), 16_383)).defects.any()


def test_a_cosmic_ray_on_a_slope_is_filled_from_beside_it(random):
    light = np.broadcast_to(1000 + 800 * np.sin(np.arange(128) / 5), (128, 128))
    image, track = random.poisson(light), (np.arange(40, 70), np.arange(30, 60))
    image[track] += 5000
    result = nr.restore(image, noise="cosmic_rays").image
    assert np.sqrt(np.mean(np.square(result - light)[track])) < np.sqrt(1000)
