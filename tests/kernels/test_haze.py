import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, signal

import napari_restore as nr
from napari_restore._kernels import haze

PSF = nr.psf.widefield(1.3, 0.52, 1.515, (0.25, 0.09, 0.09), shape=(31, 95, 95)).astype("f4")


def test_the_core_and_the_haze_add_up_to_the_whole_blur(random):
    light = ndimage.gaussian_filter(1e3 * (random.random((16, 48, 56)) < 0.01), 1).astype("f4")
    blur = haze.HazyBlur(haze.split(PSF), light.shape)
    canvas = np.zeros_like(blur.extend(light))
    canvas[blur.frame] = light
    expected = signal.fftconvolve(light, PSF, "same")
    assert_allclose(blur.forward(canvas)[blur.frame], expected, atol=0.03 * expected.max())


def test_the_adjoint_is_the_adjoint(random):
    blur = haze.HazyBlur(haze.split(np.roll(PSF, 1, 0)), (10, 30, 37))
    x, y = (blur.extend(random.normal(size=(10, 30, 37)).astype("f4")) for _ in range(2))
    assert np.sum(blur.forward(x) * y, dtype=float) == pytest.approx(
        np.sum(x * blur.adjoint(y), dtype=float), rel=1e-3
    )
