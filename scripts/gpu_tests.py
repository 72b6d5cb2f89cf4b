"""PyTorch's path beside our own. ``bash scripts/test-gpu`` runs it, on the device named in DEVICE."""

import os

import numpy as np
import pytest
from scipy import fft, signal
from skimage import data

import napari_restore as nr
from napari_restore._kernels import devices

DEVICE = os.environ.get("DEVICE", "cpu:0")
LENS = 1.3, 0.52, 1.515, (0.25, 0.09, 0.09)


def both(image, **keywords):
    """The difference between the two results, over what ours changes. It is not 0 if PyTorch was used."""
    ours, theirs = (
        nr.restore(image, device=each, dtype="float32", **keywords).image for each in ("cpu", DEVICE)
    )
    return np.std(theirs - ours) / np.std(ours - image)


def test_the_mirrored_filter_is_scipy_s_cosine_transform():
    image, response = np.random.default_rng(0).random((2, 5, 12, 9), np.float32)
    device = devices.named(DEVICE)
    found = device.get(device.filter_mirrored(device.put(image), device.put(response)))
    np.testing.assert_allclose(found, fft.idctn(fft.dctn(image) * response), atol=1e-3)


@pytest.mark.parametrize("frames", [(), (5,)])
def test_denoising(frames):
    image = np.random.default_rng(0).poisson(data.cell()[300:420, 350:480] / 4, (*frames, 120, 130))
    assert 0 < both(image, sigma="auto") < 0.01


@pytest.mark.parametrize("shape", [(96, 96), (16, 96, 96)])
def test_deconvolution_in_tiles_with_saturated_spots(shape):
    random, optics = np.random.default_rng(0), (*LENS[:3], LENS[3][-len(shape) :])
    light = signal.fftconvolve(1.0 * (random.random(shape) < 1e-3), nr.psf.widefield(*optics), "same").clip(0)
    image = random.poisson(100 + 1500 * light / light.max()).clip(0, 1023)
    assert 0 < both(image, psf=nr.Optics(*optics), tile_size=48) < 0.02


def test_a_device_that_is_not_there_is_named():
    with pytest.raises(ValueError, match=r'cannot use "cuda:99".*device="cpu"'):
        nr.denoise(data.camera(), device="cuda:99")
