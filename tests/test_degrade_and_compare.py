import dask.array as da
import numpy as np
import pytest
from helpers import psnr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats
from skimage import data
from skimage.metrics import structural_similarity

import napari_restore as nr
from napari_restore._core.layout import Layout
from napari_restore._evaluate.fsim import Reduction

GRAY = np.full((300, 700), 100.0)


@pytest.mark.parametrize(
    "kind", ["salt_pepper", "random_valued", "mixed", "hot", "dead", "missing", "stripes"]
)
def test_the_density_is_delivered_and_the_mask_is_true(kind):
    damaged, mask = nr.degrade(GRAY, value_range=(0, 255), **{kind: 0.13})
    assert mask.sum() == round(0.13 * GRAY.size)
    assert_array_equal(mask, damaged != GRAY)


def test_kinds_combine_without_overlap():
    damaged, mask = nr.degrade(
        GRAY, value_range=(0, 255), salt_pepper=0.2, random_valued=0.1, missing=0.3, nodata=-1
    )
    assert mask.mean() == pytest.approx(0.6, abs=1e-4)
    assert np.mean(damaged == -1) == pytest.approx(0.3, abs=1e-4)
    assert np.mean(damaged == 255) == pytest.approx(0.1, abs=0.003)


@pytest.mark.parametrize(
    ("amounts", "law"),
    [
        ({"gaussian": 5}, stats.norm(100, 5)),
        ({"laplace": 5}, stats.laplace(100, 5 / 2**0.5)),
        ({"uniform": 5}, stats.uniform(100 - 5 * 3**0.5, 10 * 3**0.5)),
        ({"gamma_speckle": 4}, stats.gamma(4, scale=25)),
        ({"rayleigh_speckle": True}, stats.rayleigh(scale=100 * (2 / np.pi) ** 0.5)),
        ({"poisson": 255}, stats.poisson(100)),
    ],
)
def test_noise_follows_its_law(amounts, law):
    damaged, mask = nr.degrade(GRAY, value_range=(0, 255), **amounts)
    points = law.ppf([0.05, 0.3, 0.7, 0.95])
    assert_allclose([np.mean(damaged <= x) for x in points], law.cdf(points), atol=0.005)
    assert not mask.any()


def test_blur_matches_scipy_across_tiles(random):
    image, psf = random.random((40, 700)), random.random((4, 7))
    assert_allclose(nr.degrade(image, psf=psf)[0], ndimage.convolve(image, psf / psf.sum()))


def test_the_seed_alone_decides():
    options = {"mixed": 0.1, "gaussian": 2, "scratches": 5}
    first = nr.degrade(GRAY, **options)
    assert_array_equal(da.compute(*nr.degrade(da.from_array(GRAY, 99), **options)), first)
    assert (nr.degrade(GRAY, seed=1, **options)[1] != first[1]).any()


def test_a_scratch_is_one_piece():
    assert ndimage.label(nr.degrade(np.ones((700, 700)), scratches=1, seed=4)[1])[1] == 1


def test_white_comes_from_the_bit_depth_and_nodata_is_spared():
    image = np.tile(np.uint16([0, 900, 3000]), (50, 20))
    damaged, _ = nr.degrade(image, salt_pepper=0.5, nodata=0)
    assert damaged.max() == 4095
    assert_array_equal(damaged == 0, image == 0)


@pytest.mark.parametrize(
    ("amounts", "words"), [({"salt": 0.1}, "Unknown"), ({"hot": 0.6, "dead": 0.6}, "add up")]
)
def test_bad_amounts(amounts, words):
    with pytest.raises(ValueError, match=words):
        nr.degrade(GRAY, **amounts)


def test_psfs_have_their_closed_forms():
    point = np.pad([[1.0]], 6)
    assert_allclose(nr.psf.gaussian(1.5), ndimage.gaussian_filter(point, 1.5, mode="constant"))
    assert_allclose(nr.psf.uniform(5), np.full((5, 5), 1 / 25))
    assert np.count_nonzero(nr.psf.disk(7)) == 149  # Gauss's circle problem.
    assert_allclose(nr.psf.motion(7)[3], np.full(7, 1 / 7))
    assert nr.psf.motion(9, 45)[2, 6] > 0 == nr.psf.motion(9, 45)[2, 2]
    with pytest.raises(ValueError, match="above 0"):
        nr.psf.disk(0)


def test_metrics_match_their_definitions_across_tiles():
    clean = data.hubble_deep_field()[:600, :700, 0]
    image = ndimage.median_filter(clean, 5)
    error, deviation = np.abs(clean - image.astype(float)), np.abs(clean - clean.mean())
    expected = {
        "psnr": psnr(clean, image),
        "ssim": structural_similarity(clean, image, gaussian_weights=True, use_sample_covariance=False),
        "rmse": np.sqrt(np.mean(error**2)),
        "snr0": 100 * np.mean(error <= 20),
        "snr1": 10 * np.log10(deviation.sum() / error.sum()),
        "snr2": 10 * np.log10(np.sum(deviation**2) / np.sum(error**2)),
        "data_range": 255,
    }
    found = nr.compare(da.from_array(clean, 170), image)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("name", "published"), [("camera", 0.90816), ("coins", 0.86459)])
def test_fsim_matches_its_authors_program(name, published):
    clean = getattr(data, name)()
    assert nr.compare(clean, clean // 32 * 32)["fsim"] == pytest.approx(published, abs=1e-4)


def test_nodata_is_left_out(clean):
    reference, image = clean.astype(float), clean + 3.0
    reference[:20], image[:, :30] = -999, np.nan
    found, cropped = (
        nr.compare(reference, image, 255, nodata=-999),
        nr.compare(reference[20:, 30:], image[20:, 30:], 255),
    )
    assert found == pytest.approx(cropped, rel=1e-3)
    assert nr.compare(clean, clean)["psnr"] == np.inf


@pytest.mark.parametrize(
    ("shape", "factor"), [((300, 700), 1), ((513, 640), 2), ((770, 1030), 3), ((1025, 1100), 4)]
)
def test_fsim_averages_down_across_tiles_as_a_box_filter_does(shape, factor, random):
    plane, reduction = random.random(shape), Reduction(*shape)
    windows = [tile.window for tile in Layout(shape).tiles((211, 301))]
    joined = reduction.join([reduction.part(plane[window], window) for window in windows], windows)
    smooth = ndimage.uniform_filter(plane, factor, mode="constant", origin=factor % 2 - 1)
    np.testing.assert_allclose(joined, smooth[::factor, ::factor])
