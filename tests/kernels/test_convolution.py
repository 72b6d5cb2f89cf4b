import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from napari_restore._kernels.convolution import Layer


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("rectify", [False, True])
def test_a_layer_matches_numpy(size, rectify, random):
    image = np.pad(random.normal(size=(10, 26, 7)).astype("f4"), ((1, 1), (1, 1), (0, 0)))
    weights, bias = random.normal(size=(size, size, 7, 20)), random.normal(size=20)
    step, inner = 1 + (size == 2), image if size == 3 else image[1:-1, 1:-1]
    windows = sliding_window_view(inner, (size, size), (0, 1))[::step, ::step]
    expected = np.einsum("ijcab,abco->ijo", windows, weights) + bias
    found = Layer(weights, bias)(image, rectify)
    assert_allclose(found[1:-1, 1:-1, :20], expected.clip(0) if rectify else expected, atol=1e-4)
    assert not found[[0, -1]].any()
