"""Deconvolving widefield z-stacks, beside plain Richardson-Lucy stopped at its best."""

import contextlib
from functools import partial
from time import perf_counter

import numpy as np
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import napari_restore as nr

from .common import psnr, table, warm

LENS, SHAPE, OFFSET = (1.3, 0.52, 1.515, (0.25, 0.09, 0.09)), (32, 128, 128), 100
SIDE = 63, 127, 127


def widefield(aperture=LENS[0], voxel=LENS[3], **specimen):
    return nr.psf.widefield(aperture, *LENS[1:3], voxel, shape=SIDE, **specimen)


def astigmatic(waves=0.1):
    """The PSF from its pupil, with so many RMS waves of astigmatism."""
    aperture, wavelength, index, voxel = LENS
    down, across = wavelength * np.array(np.meshgrid(*[np.fft.fftfreq(255, voxel[1])] * 2, indexing="ij"))
    rays, heights = np.hypot(down, across), voxel[0] * (np.arange(SIDE[0]) - SIDE[0] // 2)
    paths = np.multiply.outer(heights / wavelength, np.sqrt(np.maximum(index**2 - rays**2, 0)))
    paths += waves * 6**0.5 * (down**2 - across**2) / aperture**2
    field = np.fft.fftshift(np.fft.ifft2((rays <= aperture) * np.exp(2j * np.pi * paths)), (1, 2))
    psf = np.abs(field[:, 64:-64, 64:-64]) ** 2
    return psf / psf.sum()


#: The true PSF of each stack. Every tool is told the first.
TRUTHS = {
    "as told": widefield,
    "8 µm deep in water": partial(widefield, sample_index=1.33, depth=8),
    "an aperture of 1.1": partial(widefield, 1.1),
    "0.1 waves of astigmatism": astigmatic,
    "steps in z a fifth larger": partial(widefield, voxel=(0.3, 0.09, 0.09)),
}


def specimen(random):
    light = 30.0 * (random.random(SHAPE) < 2e-4)
    for _ in range(14):
        path = random.uniform(0, SHAPE) + np.cumsum(
            ndimage.gaussian_filter1d(random.normal(0, (1, 5, 5), (200, 3)), 20, axis=0), axis=0
        )
        light += np.histogramdd(path, [np.arange(n + 1) for n in SHAPE])[0]
    light[:4] = light[-4:] = 0
    return ndimage.gaussian_filter(light, (0.6, 1, 1))


def peers():
    found = {"scikit-image": partial(richardson_lucy, clip=False)}
    with contextlib.suppress(ImportError):
        from RedLionfishDeconv import doRLDeconvolutionFromNpArrays as lionfish

        found["RedLionfish"] = lambda image, psf, steps: lionfish(image, psf, niter=steps, method="cpu")
    return found


def at_its_best(deconvolve, truth):
    """The steps are doubled until the result gets worse, or there are 160."""
    best = -np.inf, 0, 0.0
    for steps in 20 * 2 ** np.arange(4):
        start = perf_counter()
        result, time = deconvolve(int(steps)), perf_counter() - start
        if (score := psnr(truth, result)) < best[0]:
            break
        best = score, steps, time
    return "{:.1f} dB, {} steps, {:.1f} s".format(*best)


def report():
    random, rows, ideal = (
        np.random.default_rng(0),
        [],
        nr.psf.widefield(*LENS, shape=(31, 63, 63)).astype("f4"),
    )
    for name, true_psf in TRUTHS.items():
        light = specimen(random)
        blurred = signal.fftconvolve(light, true_psf(), "same").clip(0)
        truth, photons = (
            500 / blurred.max() * light,
            random.poisson(500 / blurred.max() * blurred).astype("f4"),
        )
        result, time = warm(partial(nr.restore, photons + OFFSET, psf=nr.Optics(*LENS)), 1)
        others = [at_its_best(partial(peer, photons, ideal), truth) for peer in peers().values()]
        rows.append([name, f"{psnr(truth, result.image - OFFSET):.1f} dB, {time:.1f} s", *others])
    return table(["the true PSF", "ours", *peers()], rows)
