import numpy as np
import pytest
from scipy import ndimage
from sensors import camera, counter, specimen
from skimage.restoration import richardson_lucy

import napari_restore as nr

BLUR = nr.psf.gaussian(2)


def test_it_beats_richardson_lucy_at_its_best_and_leaves_no_rim(random):
    light = 200 * (0.15 + (specimen(random) > 0.8))
    noisy = counter(random, ndimage.convolve(light, BLUR))
    found, wide = (
        nr.restore(noisy, psf=BLUR, dtype="float32").image,
        np.pad(noisy, 40, "symmetric").astype(float),
    )
    peers = [richardson_lucy(wide, BLUR, steps, clip=False)[40:-40, 40:-40] for steps in (2, 4, 8, 16, 32)]
    assert np.std(found - light) < min(np.std(peer - light) for peer in peers)
    rim = np.pad(np.zeros((188, 188), bool), 2, constant_values=True)
    assert found[rim].mean() == pytest.approx(light[rim].mean(), rel=0.03)


def test_beads_sharpen_keep_their_light_and_do_not_ring(random):
    light = np.zeros((160, 160))
    light[20::40, 20::40] = 20_000
    noisy = camera(random, ndimage.convolve(light, BLUR) + 2)
    found = nr.restore(noisy, psf=BLUR, dtype="float32").image - (200 + 1.7 * 2)
    assert found.max() > 2 * (noisy.max() - 200)
    assert found.min() > -1.7 * 2 - 2.5
    assert ndimage.uniform_filter(found, 15)[20::40, 20::40].mean() * 225 == pytest.approx(34_000, rel=0.03)


def test_a_stack_sharpens_in_depth_in_tiles_without_seams(random):
    kernel = ndimage.gaussian_filter(np.pad([[[1.0]]], [(5, 5), (3, 3), (3, 3)]), (2, 1, 1), mode="constant")
    light = 5 + 400 * ndimage.binary_dilation(random.random((20, 64, 96)) < 0.002)
    noisy = counter(random, ndimage.convolve(light.astype(float), kernel / kernel.sum()))
    whole, tiled = (nr.restore(noisy, psf=kernel, dtype="float32", tile_size=n).image for n in (128, 48))
    flat = nr.restore(noisy, psf=kernel.sum(axis=0), dtype="float32").image
    assert np.std(whole - light) < np.std(flat - light)
    beyond = ndimage.binary_dilation(light > 5, np.ones((5, 1, 1))) & (light == 5)
    assert whole[beyond].mean() < 0.9 * flat[beyond].mean()
    assert np.std(whole - tiled) < 0.1 * np.std(whole - light)
    assert whole.sum(dtype=float) == pytest.approx(noisy.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("shape", "psf", "words"),
    [
        ((4, 32, 32), (2, 3, 3, 3), "for 2 channels"),
        ((32, 32), (3, 3, 3), "planes deep"),
        ((4, 32, 32), (3,) * 5, "psf"),
    ],
)
def test_a_psf_that_cannot_fit_is_refused(shape, psf, words):
    with pytest.raises(ValueError, match=words):
        nr.restore(np.ones(shape), psf=np.ones(psf))


def test_a_saturated_spot_gives_one_peak_with_about_its_light(random):
    light = np.zeros((96, 96))
    light[48, 48] = 200_000
    clipped = np.minimum(counter(random, ndimage.convolve(light, BLUR) + 20), 4095)
    found = nr.restore(clipped, psf=BLUR, dtype="float32").image[36:61, 36:61] - 20.0
    assert (clipped - 20.0).sum() < 0.9 * 200_000
    assert found.sum() == pytest.approx(200_000, rel=0.07)
    assert np.unravel_index(found.argmax(), found.shape) == (12, 12)


@pytest.mark.parametrize("method", ["auto", "jsm"])
def test_a_sigma_far_under_the_noise_draws_a_warning(method, clean, random, recwarn):
    image = ndimage.convolve(clean[:64, :64].astype(float), BLUR) + random.normal(0, 4, (64, 64))
    nr.restore(image, method, psf=BLUR, sigma=3)
    nr.restore(image, method, sigma=1)
    assert not [str(each.message) for each in recwarn]
    with pytest.warns(UserWarning, match="far more noise than the given sigma of 1"):
        nr.restore(image, method, psf=BLUR, sigma=1)


@pytest.mark.parametrize("frames", [(), (4,)])
def test_stripes_that_would_be_magnified_draw_a_warning(frames, clean, random, recwarn):
    image = ndimage.convolve(clean.astype(float), BLUR) + random.normal(0, 2, (*frames, *clean.shape))
    striped, quick = image + random.normal(0, 3, clean.shape[1]), nr.Auto(effort=0.1)
    nr.restore(image, quick, psf=BLUR)
    nr.restore(striped, quick, psf=BLUR, stripes="auto")
    nr.restore(striped, quick)
    assert not [str(each.message) for each in recwarn]
    with pytest.warns(UserWarning, match="stripes along the columns.*magnifies them"):
        nr.restore(striped, quick, psf=BLUR)
    with pytest.warns(UserWarning, match="stripes along the rows"):
        nr.restore(striped.swapaxes(-1, -2), quick, psf=BLUR)
    with pytest.warns(UserWarning, match="stripes along the columns.*choose 'auto'"):
        nr.restore(striped, nr.JSM(steps=1, refinement_steps=0), psf=nr.psf.disk(2))


def test_bars_in_the_scene_and_one_bad_column_are_not_taken_for_stripes(random, recwarn):
    bars = np.tile(200.0 * (random.random(96) < 0.2), (96, 1))
    column = np.where(np.arange(96) == 40, 100, 0)
    for image in ndimage.convolve(bars, BLUR), column:
        nr.restore(image + random.normal(100, 2, bars.shape), nr.Auto(effort=0.1), psf=BLUR)
    assert not [str(each.message) for each in recwarn]


def test_a_transposed_image_is_deconvolved_as_well(random):
    light = ndimage.gaussian_filter(4000.0 * (random.random((96, 160)) < 0.01), 1) + 5
    noisy = counter(random, ndimage.convolve(light, BLUR))
    one, other = nr.deconvolve(noisy, BLUR), nr.deconvolve(noisy.T, BLUR.T).T
    assert np.std(one - light) == pytest.approx(np.std(other - light), rel=0.01)
