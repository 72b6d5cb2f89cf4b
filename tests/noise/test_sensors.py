"""Whatever made an image, a good one comes back as it was, and defects in it are still found."""

import numpy as np
import pytest
import sensors
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data, morphology

import napari_restore as nr


def by_name(sensor):
    return sensor.__name__


@pytest.mark.parametrize("sensor", sensors.SENSORS, ids=by_name)
def test_no_harm_at_any_brightness(sensor):
    changed = [np.sum(nr.restore(image).image != image) for image, _ in sensors.exposures(sensor, 16)]
    assert max(changed) <= 2


@pytest.mark.parametrize(
    "sensor", [sensors.counter, sensors.camera, sensors.emccd, sensors.mosaic], ids=by_name
)
def test_hot_pixels_are_found_at_any_brightness(sensor):
    for clean, random in sensors.exposures(sensor, 8):
        hot = random.random(clean.shape) < 0.003
        reach = np.abs(np.diff(clean[::2, ::2].astype(float))).max()
        image = (clean + hot * random.uniform(3, 8, clean.shape) * max(reach, 15)).clip(0, 65535).astype("u2")
        defects = nr.restore(image).defects
        if np.mean(clean > 0) < 0.01:  # So few photons that the defects could be the photons of a multiplier.
            assert defects[hot].all() or 'noise="hot_pixels"' in str(nr.diagnose(image))
            defects = nr.restore(image, noise="hot_pixels").defects
        assert defects[hot].mean() > 0.95
        assert defects[~hot].sum() <= 3


@pytest.mark.parametrize("gain", [25, 50, 90])
def test_noise_that_overflows_eight_bits_is_no_impulse(gain, random):
    for photons in 0.5, 1, 2, 3, 4, 6:
        for light in np.full((192, 192), photons), photons * sensors.specimen(random):
            assert nr.restore(sensors.photomultiplier(random, light, gain)).defects.sum() <= 2


@pytest.mark.parametrize("curve", [np.sqrt, np.log1p])
def test_the_zeros_of_curved_counts_are_no_pepper(curve, random):
    for photons in 1.3, 2, 4, 6:
        assert not nr.restore(curve(random.poisson(photons, (192, 192)))).defects.any()


@pytest.mark.parametrize("percentile", [50, 90])
def test_a_threshold_makes_neither_pepper_nor_hot_pixels(percentile, random):
    for photons in 1, 10, 100, 1000:
        image = sensors.camera(random, photons * sensors.specimen(random))
        image[image <= np.percentile(image, percentile)] = 0
        image[20, 30] = 60_000
        assert np.argwhere(nr.restore(image).defects).tolist() == [[20, 30]]


def test_pure_noise_hides_no_scene(random):
    assert not nr.restore(random.integers(0, 256, (256, 256), np.uint8)).defects.any()


@pytest.mark.parametrize("photons", [0.005, 0.02, 0.06, 0.15])
def test_lone_photons_stay_on_an_uneven_background(photons, random):
    image = sensors.emccd(random, photons * sensors.specimen(random, 256))
    with_bar = image.copy()
    with_bar[230:250, 20:230] = np.linspace(400, image.max(), 210)
    for each in image + 35 * (np.arange(256) > 128), image + np.linspace(0, 35, 256), with_bar:
        assert nr.restore(each).defects.sum() <= 2


@pytest.mark.parametrize("share", [0.003, 0.02])
@pytest.mark.parametrize("smooth", [True, False])
def test_hot_pixels_are_not_learnt_as_the_noise(smooth, share, random):
    """They are most of a smooth image's peaks. Round one small nucleus, they look like multiplied photons."""
    nucleus = ndimage.gaussian_filter(70.0 * (np.hypot(*(np.indices((384, 384)) - 100)) < 18), 1.5)
    clean = data.cell() // 2 if smooth else np.rint(random.normal(nucleus, 3))
    excess = (random.random(clean.shape) < share) * 8 * 40 ** random.random(clean.shape)
    defects = nr.restore(clean + np.rint(excess)).defects
    assert defects[excess > 80].mean() > 0.95
    assert defects[excess == 0].mean() < 5e-4


def test_a_named_noise_is_believed_where_defects_are_all_the_peaks(random):
    hot = random.random((192, 192)) < 0.02
    image = 100 * (sensors.specimen(random) > 0.8) + hot * random.integers(120, 400, hot.shape)
    assert nr.restore(image, noise="hot_pixels").defects[hot].mean() > 0.9


def test_a_speckled_map_of_many_classes_is_no_rounded_light(random):
    codes = np.r_[11:14, 21:25, 31:34, 41:44, 51:53, 71:75, 81:83, 90:96]
    field = ndimage.gaussian_filter(random.normal(size=(256, 256)), 14)
    image = codes[np.interp(field, [field.min(), field.max()], [0, len(codes) - 1]).round().astype(int)]
    image[random.random(image.shape) < 0.01] = 95
    assert nr.diagnose(image).channels[0].sensor == "drawn"
    assert not nr.restore(image).defects.any()


@pytest.mark.parametrize(
    ("sensor", "photons", "name"),
    [
        (sensors.counter, 2, "counts"),
        (sensors.camera, 300, "camera"),
        (sensors.emccd, 0.1, "multiplier"),
        (sensors.mosaic, 900, "mosaic"),
    ],
)
def test_the_sensor_is_named(sensor, photons, name, random):
    assert nr.diagnose(sensor(random, photons * sensors.specimen(random))).channels[0].sensor == name


def test_small_flat_frames_hold_nothing(random):
    assert {nr.diagnose(random.poisson(200, (n, n))).noise for n in [24, 32, 48] * 15} == {"none"}


def test_spectra_keep_their_lines(random):
    for _ in range(30):
        spectrum = sensors.spectrograph(random, np.full((1, 300), 100))[0]
        assert not nr.restore(spectrum).defects.any()


def test_drawn_images_are_left_alone(random):
    bodies = sensors.specimen(random) > 0.8
    for image in (
        255 * bodies.astype("u1"),
        morphology.skeletonize(bodies).astype("u1"),
        ndimage.label(bodies)[0],
    ):
        assert nr.diagnose(image).channels[0].sensor == "drawn"
        assert not nr.restore(image).defects.any()


def test_a_named_noise_is_believed_even_in_a_drawing(random):
    image = 200 * (sensors.specimen(random) > 0.8).astype("u1") + 20
    image[5, 5] = 255 if image[5, 5] == 20 else 0
    assert not nr.restore(image).defects.any()
    assert np.argwhere(nr.restore(image, noise="hot_pixels").defects).tolist() == [[5, 5]]


def test_a_module_gap_is_no_measurement(random):
    image = random.poisson(60, (200, 200)).astype("u4")
    image[:, 90:107], image[40, 89], image[120, 30] = 2**32 - 1, 900, 900
    assert np.argwhere(nr.restore(image).defects).tolist() == [[40, 89], [120, 30]]
    assert nr.diagnose(image).channels[0].sigma == pytest.approx(60**0.5, rel=0.1)


def test_common_points_with_skirts_are_left_and_mentioned(random):
    points = (random.random((256, 256)) < 0.01) * random.exponential(150, (256, 256))
    image = random.normal(100 + ndimage.gaussian_filter(points, 0.42), 3)
    plain = nr.restore(image).defects.sum()
    assert plain < 0.7 * nr.restore(image, noise="hot_pixels").defects.sum()
    assert 'noise="hot_pixels"' in str(nr.diagnose(image))


def test_common_defects_are_found_along_a_steep_edge(random):
    light = 500 + 20_000 / (1 + np.exp((96 - np.arange(192)) / 1.2))
    clean = sensors.counter(random, np.broadcast_to(light, (192, 192)))
    image = np.where(random.random(clean.shape) < 0.01, clean + random.uniform(100, 4000, clean.shape), clean)
    image[:, 90:102] = clean[:, 90:102]
    image[10:180:20, 96] += 1500  # Less than the step to the next column, so none is a local maximum.
    assert nr.restore(image).defects[10:180:20, 96].all()


def test_cosmic_rays_go_and_sky_lines_stay(random):
    clean, rays = sensors.spectrograph(random, np.full((192, 192), 80)), np.zeros((192, 192), bool)
    rays[np.arange(30, 55), np.arange(40, 65)] = rays[100:104, 70:75] = rays[150, 20:34] = True
    image = np.where(rays, clean + random.uniform(15_000, 25_000, rays.shape), clean).astype("u2")
    result = nr.restore(image, noise="cosmic_rays")
    assert (result.image <= image).all()
    assert result.defects[rays].all()
    assert np.abs(result.image - clean.astype(float)).max() < 600
    assert result.defects[~ndimage.binary_dilation(rays, iterations=3)].sum() <= 3
    assert_array_equal(nr.restore(image, noise="cosmic_rays", tile_size=50).image, result.image)


def test_tracks_are_left_unasked_and_mentioned(random):
    image = sensors.camera(random, 200 * sensors.specimen(random))
    image[np.arange(30, 70), np.arange(40, 80)] += 3000
    assert 'noise="cosmic_rays"' in str(nr.diagnose(image))


@pytest.mark.parametrize("method", ["auto", "tv", "jsm"])
def test_a_class_map_gains_no_class(method, random):
    fields = ndimage.gaussian_filter(random.normal(size=(3, 120, 120)), (0, 7, 7))
    classes, gap = np.uint16([7, 300, 41])[fields.argmax(0)], np.zeros((120, 120), bool)
    gap[:, 50:55] = True
    filled = nr.restore(np.where(gap, 0, classes), method, mask=gap).image
    assert set(np.unique(filled)) == {7, 41, 300}
    assert np.mean((filled == classes)[gap]) > (0.9 if method == "auto" else 0.7)


def test_the_diagnosis_counts_what_a_run_repairs(random):
    image = data.moon().astype("u2") * 16 + random.poisson(100, (512, 512)).astype("u2")
    image += ((random.random(image.shape) < 0.02) * random.exponential(200, image.shape)).astype("u2")
    assert nr.diagnose(image).density == nr.restore(image).defects.mean() > 0.01
