import sys
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from helpers import command, with_hot_pixels
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sensors import camera, counter, specimen

import napari_restore as nr
from napari_restore import _denoiser as denoise


def error(image, truth):
    return float(np.sqrt(np.mean((image - truth) ** 2)))


def best_gaussian(noisy, truth):
    return min(
        error(ndimage.gaussian_filter(noisy.astype(float), s), truth) for s in np.geomspace(0.4, 8, 20)
    )


def denoised(image, method="auto", **keywords):
    return nr.restore(image, method, sigma="auto", dtype="float32", **keywords).image


@pytest.mark.parametrize("photons", [0.5, 10, 1000])
def test_it_beats_a_tuned_gaussian_and_keeps_the_light(photons, random):
    light = photons * specimen(random)
    found = denoised(noisy := counter(random, light))
    assert error(found, light) < best_gaussian(noisy, light)
    assert found.sum(dtype=float) == pytest.approx(noisy.sum(), rel=0.002)


@pytest.mark.parametrize("photons", [0.5, 5, 500])
def test_no_structure_is_invented_in_pure_noise(photons, random):
    """What is left is no stronger, at its worst, than a Gaussian blur of three pixels leaves."""
    noisy = counter(random, np.full((256, 256), photons))
    left, blurred = denoised(noisy) - photons, ndimage.gaussian_filter(noisy.astype(float), 3) - photons
    assert left.std() < blurred.std()
    assert np.abs(left).max() < np.abs(blurred).max()


def test_noise_that_neighbours_share_goes_too(random):
    light = 300 * specimen(random)
    noisy = light + ndimage.convolve1d(random.normal(0, 40, light.shape), [0.3, 1, 0.3])
    assert error(denoised(noisy), light) < best_gaussian(noisy, light)


def test_the_classical_filter_and_the_strength(random):
    light = 50 * specimen(random)
    noisy = counter(random, light)
    full, blocks = denoised(noisy), denoised(noisy, nr.Auto(denoiser="blocks"))
    assert error(full, light) < error(blocks, light) < error(noisy, light) / 2
    assert_allclose(denoised(noisy, nr.Auto(strength=0.5)), (full + noisy) / 2, atol=1e-3)


def test_hot_pixels_are_repaired_first(random):
    light = 100 * specimen(random)
    image, hot = with_hot_pixels(camera(random, light))
    result = nr.restore(image, sigma="auto")
    assert result.image.dtype == image.dtype
    assert_array_equal(result.defects, hot)
    assert np.abs(result.image - (200 + 1.7 * light)).max() < 60


def test_scale_and_offset_change_only_the_units(random):
    noisy = camera(random, 30 * specimen(random))
    assert_allclose((denoised(noisy * 1e-4 - 7) + 7) * 1e4, denoised(noisy), atol=0.5)


def test_tiles_leave_no_seam(random):
    noisy = counter(random, light := 20 * specimen(random))
    assert error(denoised(noisy, tile_size=64), denoised(noisy)) < 0.05 * error(noisy, light)


def test_other_planes_help_and_a_flash_stays_in_its_frame(random):
    light = np.stack([10 * specimen(random, 96)] * 9)
    light[4, 40:48, 40:48] += 40
    noisy = counter(random, light)
    found = denoised(noisy)
    assert error(found, light) < 0.85 * error(denoised(noisy, nr.Auto(use_frames=False)), light)
    extra = (found - light[0])[:, 41:47, 41:47].mean(axis=(1, 2))
    assert extra[4] > 35
    assert np.abs(np.delete(extra, 4)).max() < 2


def test_unrelated_planes_do_not_leak(random):
    light = np.stack([20 * specimen(random, 96) for _ in range(6)])
    left = denoised(counter(random, light)) - light
    ghost = np.polyfit((light[1:] - light[:-1]).ravel(), left[:-1].ravel(), 1)[0]
    assert abs(ghost) < 0.005


@pytest.mark.usefixtures("in_folder")
def test_the_command_gives_the_same_bits_and_says_what_it_did(random):
    np.save("a.npy", noisy := counter(random, 10 * specimen(random, 96)))
    said = command("run a.npy b.npy --sigma auto --dtype float32").output
    assert "Denoised" in said
    assert "0 pixels" not in said
    assert_array_equal(np.load("b.npy"), denoised(noisy))


def test_the_weights_are_small_and_hold_only_numbers():
    paths = list(Path(denoise.__file__).parent.glob("*.npz"))
    assert 0 < sum(path.stat().st_size for path in paths) < 5e6
    for path in paths:
        with np.load(path, allow_pickle=False) as stored:
            assert {stored[name].dtype.kind for name in stored} == {"f"}


@pytest.mark.parametrize("resampled", ["zoomed", "shifted", "scanned"])
def test_noise_that_resampling_has_spread_goes_too(resampled, random):
    resample = {
        "zoomed": lambda image: ndimage.zoom(image[:128, :128], 2, order=1),
        "shifted": lambda image: ndimage.shift(image, 0.5, order=1, mode="mirror"),
        "scanned": lambda image: ndimage.gaussian_filter1d(image, 1.0),
    }[resampled]
    light = 30 * specimen(random)
    noisy, truth = resample(counter(random, light).astype(float)), resample(light)
    assert error(denoised(noisy), truth) < best_gaussian(noisy, truth)


def test_bright_beads_are_no_worse_than_raw(random):
    light = 20 + ndimage.gaussian_filter(6e5 * (random.random((192, 192)) < 0.001), 1.3)
    noisy, bright = counter(random, light), light > 2000
    found = denoised(noisy, noise="none")
    assert error(found[bright], light[bright]) < 1.03 * error(noisy[bright], light[bright])


def test_a_quiet_fine_texture_is_not_taken_for_noise(random):
    texture = 5000 + 3000 * ndimage.gaussian_filter(random.normal(size=(192, 192)), 1.0)
    noisy = random.normal(texture, 30)
    assert error(denoised(noisy, noise="none"), texture) < 1.1 * 30


@pytest.mark.parametrize("tile_size", [None, 64])
def test_a_drifting_specimen_gains_from_other_frames_and_stays_where_it_was(tile_size, random):
    scene = 15 * specimen(random, 160)
    light = np.stack([scene[k : k + 128, 3 * k : 3 * k + 128] for k in range(9)])
    noisy = counter(random, light)
    alone = denoised(noisy[4])
    assert error(denoised(noisy, tile_size=tile_size)[4], light[4]) < 0.8 * error(alone, light[4])


def test_a_dim_cell_that_doubles_for_one_frame_keeps_its_rise(random):
    cell = np.hypot(*np.indices((96, 96)) - 48) < 7
    light = np.stack([3.0 + 5 * cell] * 11)
    light[5, cell] += 5
    noisy = counter(random, light)
    raw, found = (
        (trace := stack[:, cell].mean(axis=1))[5] - np.delete(trace, 5).mean()
        for stack in (noisy, denoised(noisy))
    )
    assert found > 0.8 * raw


def test_the_recipe_says_whether_other_frames_were_used(random):
    stack = counter(random, np.stack([10 * specimen(random, 64)] * 5))
    used = [
        nr.restore(each, sigma="auto").recipe.resolved[0][0].settings.use_frames for each in (stack, stack[0])
    ]
    assert used == [True, False]


def test_a_known_noise_level_reaches_the_network(random):
    light = 100 * specimen(random)
    noisy = random.normal(light, 15)
    told, too_low = (nr.restore(noisy, sigma=sigma).image for sigma in (15, 3))
    assert error(told, light) < 1.1 * error(denoised(noisy), light)
    assert error(too_low, noisy) < 1.5 * 3


def test_the_gain_and_offset_of_the_camera_are_believed(random):
    light = 30 * specimen(random)
    noisy = camera(random, light)
    right, wrong = (denoised(noisy, camera_gain=gain, camera_offset=200) for gain in (1.7, 20))
    assert error(right, 200 + 1.7 * light) < 1.1 * error(denoised(noisy), 200 + 1.7 * light)
    assert error(wrong, noisy) > error(right, noisy)
    with pytest.raises(ValueError, match="camera_gain must be a positive"):
        denoised(noisy, camera_gain=0)


def test_noisy_pixels_in_the_dark_do_not_lower_the_noise_in_the_light(random):
    """Those of an sCMOS camera fall far below the level at which the variance would vanish."""
    light = 30 * (specimen(random) > 0.8)
    read = np.where(random.random(light.shape) < 0.01, 6, 1.5)
    noisy = random.normal(100 + 2 * random.poisson(ndimage.gaussian_filter(1.0 * light, 3)), read)
    damage = nr.restore(noisy, sigma="auto", noise="none").recipe.resolved[0][0].damage
    assert damage.records["denoise"][0].gain * damage.scale == pytest.approx(2, rel=0.15)


@pytest.mark.parametrize("shape", [(12,), (3, 4), (2,)])
def test_one_camera_has_one_gain_though_its_frames_fade(shape, random):
    """The dim frames span too little light to show the gain by themselves."""
    fading = np.geomspace(600, 6, np.prod(shape)).reshape(*shape, 1, 1)
    movie = 100 + 2 * random.poisson(20 + fading * specimen(random, 128))
    recipe = nr.restore(da.from_array(movie), sigma="auto").recipe
    gains = [plane[0].damage.light.gain * plane[0].damage.scale for plane in recipe.resolved]
    assert gains == pytest.approx([gains[0]] * len(gains))
    assert gains[0] == pytest.approx(2, rel=0.1)


def test_a_plane_of_another_camera_keeps_its_own_gain(random):
    gains = np.array([2, 2, 2, 8, 2, 2, 2, 2])
    movie = gains[:, None, None] * random.poisson(300 * specimen(random, 128), (8, 128, 128))
    recipe = nr.restore(da.from_array(movie), sigma="auto").recipe
    found = [plane[0].damage.light.gain * plane[0].damage.scale for plane in recipe.resolved]
    assert found == pytest.approx(gains, rel=0.15)
    assert "except in 1 plane whose" in recipe.describe()


def test_every_plane_is_denoised_however_their_noise_differs(random):
    clean, sigmas = 100 * specimen(random, 160), [2, 4, 6, 8, 12, 16]
    stack = random.normal(clean, np.reshape(sigmas, (6, 1, 1)), (6, 160, 160))
    assert np.all(np.std(nr.denoise(stack) - clean, axis=(1, 2)) < 0.6 * np.array(sigmas))


def test_a_device_without_pytorch_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(ValueError, match=r"napari-restore\[gpu\]"):
        nr.denoise(np.ones((32, 32)), device="cuda")
