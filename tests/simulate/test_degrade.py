import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, stats

import napari_restore as nr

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


@pytest.mark.parametrize(("angle", "along"), [(90, 0), (0, 1)])
def test_stripes_are_constant_along_their_lines_across_tiles(angle, along):
    offsets = nr.degrade(GRAY, stripe_offsets=5, stripe_angle=angle)[0] - GRAY
    gains = nr.degrade(GRAY, stripe_gains=0.1, value_range=(0, 255), stripe_angle=angle)[0] / GRAY
    assert max(np.ptp(offsets, along).max(), np.ptp(gains, along).max()) < 1e-4
    assert (offsets.std(), gains.std()) == pytest.approx((5, 0.1), rel=0.15)
