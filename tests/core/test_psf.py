import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

import napari_restore as nr


def test_psfs_have_their_closed_forms():
    point = np.pad([[1.0]], 6)
    assert_allclose(nr.psf.gaussian(1.5), ndimage.gaussian_filter(point, 1.5, mode="constant"))
    assert_allclose(nr.psf.uniform(5), np.full((5, 5), 1 / 25))
    assert np.count_nonzero(nr.psf.disk(7)) == 149  # Gauss's circle problem.
    assert_allclose(nr.psf.motion(7)[3], np.full(7, 1 / 7))
    assert nr.psf.motion(9, 45)[2, 6] > 0 == nr.psf.motion(9, 45)[2, 2]
    with pytest.raises(ValueError, match="above 0"):
        nr.psf.disk(0)


def half_height_width(line, step):
    rising = line[: len(line) // 2 + 1] / line.max()
    return (
        2 * step * (len(rising) - 1 - np.interp(0.5, np.maximum.accumulate(rising), np.arange(len(rising))))
    )


def test_the_plane_in_focus_is_the_airy_pattern():
    kernel = nr.psf.widefield(0.4, 0.5, 1.0, 0.04, shape=(81, 81))
    v = 2 * np.pi * 0.4 / 0.5 * 0.04 * np.hypot(*(np.indices(kernel.shape) - 40.0)).clip(1e-9)
    assert_allclose(kernel / kernel.max(), (2 * special.j1(v) / v) ** 2, atol=0.015)


@pytest.mark.parametrize(("aperture", "index"), [(0.5, 1.0), (1.0, 1.33)])
def test_the_axial_width_is_the_textbook_one(aperture, index):
    width = 0.88 * 0.52 / (index - np.sqrt(index**2 - aperture**2))
    kernel = nr.psf.widefield(aperture, 0.52, index, (width / 12, 0.04, 0.04), shape=(41, 21, 21))
    assert half_height_width(kernel[:, 10, 10], width / 12) == pytest.approx(width, rel=0.05)


def test_a_closed_pinhole_squares_the_psf():
    optics = 0.8, 0.5, 1.33, (0.3, 0.04, 0.04)
    wide = nr.psf.widefield(*optics, shape=(9, 31, 31)) ** 2
    closed = nr.psf.confocal(*optics, excitation=0.5, pinhole=0.05, shape=(9, 31, 31))
    assert_allclose(closed / closed.max(), wide / wide.max(), atol=0.02)


@pytest.mark.parametrize(
    ("optics", "words"), [((1.4, 0.5, 1.0, 0.1), "refractive"), ((1.0, 520, 1.33, 0.1), "unit")]
)
def test_impossible_optics_are_refused(optics, words):
    with pytest.raises(ValueError, match=words):
        nr.psf.widefield(*optics)


def test_beads_give_their_blur_centred_and_without_the_background(random):
    grid, centres = np.indices((120, 120)), [(30.3, 28.6), (80.5, 40.2), (55.8, 92.4)]
    light = sum(3000 * np.exp(-((grid[0] - y) ** 2 + (grid[1] - x) ** 2) / 8) for y, x in centres)
    kernel = nr.psf.from_beads(random.poisson(light + 200))
    true = np.exp(-np.sum((np.indices(kernel.shape) - len(kernel) // 2) ** 2, axis=0) / 8)
    assert np.abs(kernel - true / true.sum()).sum() < 0.06
    with pytest.raises(ValueError, match="no bead"):
        nr.psf.from_beads(random.poisson(200, (64, 64)))


def test_a_specimen_in_water_under_oil_skews_and_dims_the_psf():
    optics = 1.3, 0.52, 1.515, (0.15, 0.08, 0.08)
    ideal, matched, deep = (
        nr.psf.widefield(*optics, shape=(41, 41, 41), **specimen)
        for specimen in ({}, {"sample_index": 1.515, "depth": 15}, {"sample_index": 1.33, "depth": 15})
    )
    assert_allclose(matched, ideal, atol=1e-4 * ideal.max())
    assert_allclose(ideal, ideal[::-1], atol=1e-4 * ideal.max())
    assert deep.max() < 0.7 * ideal.max()
    assert np.abs(deep - deep[::-1]).max() > 0.1 * deep.max()


def test_the_width_of_the_beads_is_taken_out(random):
    """A disc of radius 3 adds about 2 to the variance of a blur along each axis."""
    points = np.zeros((120, 120))
    points[[30, 80, 55], [28, 40, 92]] = 3e6
    image = random.poisson(200 + ndimage.gaussian_filter(ndimage.convolve(points, nr.psf.disk(3)), 2))
    plain, corrected = nr.psf.from_beads(image), nr.psf.from_beads(image, diameter=0.6, voxel_size=0.1)
    assert plain.max() < 0.75 * nr.psf.gaussian(2).max()
    assert corrected.max() == pytest.approx(nr.psf.gaussian(2).max(), rel=0.2)
