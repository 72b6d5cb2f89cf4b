import numpy as np
import pytest
from helpers import noisy_field
from numpy.testing import assert_array_equal
from scipy import ndimage

import napari_restore as nr


@pytest.mark.parametrize("tile_size", [None, 32])
def test_values_and_bits_choose_the_pixels(tile_size, random):
    image, classes = noisy_field((64, 64)), np.kron(random.integers(0, 40, (16, 16)), np.ones((4, 4), int))

    def filled(**keywords):
        return nr.restore(image, "tv", noise="none", mask=classes, tile_size=tile_size, **keywords).defects

    assert_array_equal(filled(mask_values=[0, 9]), np.isin(classes, [0, 9]))
    assert_array_equal(filled(mask_bits=[3, 5]), classes & 0b101000 > 0)
    grown, distance = filled(mask_values=[9], mask_grow=3), ndimage.distance_transform_edt(classes != 9)
    assert grown[distance <= 3].all()
    assert not grown[distance > 3 * 2**0.5].any()


@pytest.mark.parametrize("tile_size", [None, 40])
def test_holes_of_any_size_are_filled_and_the_collar_stays(tile_size):
    image = noisy_field((200, 200))
    image[:, :30] = image[150:170, :180] = image[20:130, 60:170] = 0
    hole = ndimage.binary_fill_holes(image > 0) & (image == 0)
    result = nr.restore(image, nodata=0, fill_holes=True, noise="none", tile_size=tile_size)
    assert_array_equal(result.defects, hole)
    assert_array_equal(result.image[~hole], image[~hole])
    assert 100 < result.image[hole].min() < result.image[hole].max() < 1200


@pytest.mark.parametrize("keywords", [{"mask_values": [3]}, {"mask_bits": [3]}])
def test_they_need_a_mask(keywords):
    with pytest.raises(ValueError, match="mask"):
        nr.restore(noisy_field(), **keywords)
