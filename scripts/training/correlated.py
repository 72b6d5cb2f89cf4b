"""Noise that neighbours share, as cameras, resampling, demosaicing and slow amplifiers make it."""

import itertools

import numpy as np
from scenes import between
from scipy import fft

from napari_restore._denoiser.inputs import BAND_EDGES


def _along(random, frequency, kind):
    """The response of a filter along one axis."""
    delay = np.exp(-2j * np.pi * frequency)
    if kind == "taps":
        side = random.uniform(0, 0.5) * (random.random() < 0.85)
        return (1 + 2 * side * delay.real) / (1 + 2 * side)
    if kind == "shift":
        share = random.uniform(0, 0.5)
        return 1 - share + share * delay
    if kind == "amplifier":
        memory = random.uniform(0.1, 0.75)
        return (1 - memory) / (1 - memory * delay)
    return np.ones_like(frequency)


def _parts(random, size):
    """Filters, each with the pixels whose noise it spreads. The scene goes through the first."""
    down, across = fft.fftfreq(size)[:, np.newaxis], fft.fftfreq(size)[np.newaxis]
    rows, columns = np.indices((size, size)) + random.integers(0, 2, (2, 1, 1))
    every, radius = np.ones((size, size)), np.hypot(down, across)

    def gaussian(width):
        return np.exp(-2 * (np.pi * width * radius) ** 2)

    kind = random.choice(["taps", "shift", "amplifier", "gaussian", "zoom", "demosaic"])
    if kind == "amplifier":
        response = _along(random, across, kind) * every
        return [(response.T if random.random() < 0.4 else response, every)]
    if kind in ("taps", "shift"):
        return [(_along(random, down, kind) * _along(random, across, kind), every)]
    if kind == "gaussian":
        return [(gaussian(between(random, 0.35, 1.5)), every)]
    if kind == "zoom":
        edge, order = 0.5 / random.uniform(1.2, 3), random.choice([3, 4, 8])
        return [(1 / (1 + (np.abs(down) / edge) ** order) / (1 + (np.abs(across) / edge) ** order), every)]
    # Each colour is interpolated from its own pixels, and the colours are weighed into one gray.
    tent = (1 + np.cos(2 * np.pi * down)) * (1 + np.cos(2 * np.pi * across))
    cross = 1 + (np.cos(2 * np.pi * down) + np.cos(2 * np.pi * across)) / 2
    sharpened = 1 + random.uniform(0, 1.5) * (1 - gaussian(0.8)) * (random.random() < 0.6)
    green, red, blue = random.dirichlet([2, 1, 1])
    return [
        (tent / 4 * sharpened, np.zeros((size, size))),
        (green * cross * sharpened, (rows + columns) % 2),
        (red * tent * sharpened, (rows % 2) * (columns % 2)),
        (blue * tent * sharpened, (1 - rows % 2) * (1 - columns % 2)),
    ]


def _filtered(planes, response):
    return fft.irfft2(fft.rfft2(planes) * response[:, : len(response) // 2 + 1].astype(np.complex64))


def correlate(random, light, noise, most_white=0.5):
    """The light, noise of the same variance that neighbours share, and that noise's power in each band.

    Up to the share `most_white` of that variance may stay white.
    """
    size = noise.shape[-1]
    parts = _parts(random, size)
    if random.random() < 0.7:
        light = _filtered(light, parts[0][0])
    frequency = np.abs(fft.fftfreq(size))
    if random.random() < 0.45:  # Blotches, as a camera's own filter of colour noise leaves them.
        width, squares = between(random, 1, 4), np.add.outer(frequency**2, frequency**2)
        boost = 1 + random.uniform(0, 0.8) * np.exp(-2 * (np.pi * width) ** 2 * squares)
        parts = [(response * boost, pixels) for response, pixels in parts]
    power = sum(np.abs(response) ** 2 * pixels.mean() for response, pixels in parts)
    shared = sum(_filtered(noise * pixels.astype(np.float32), each) for each, pixels in parts if pixels.any())
    white = between(random, 0.003, most_white) * power.mean() * (random.random() < 0.6)
    if white:  # Read noise and rounding come after the filter.
        shared = shared + white**0.5 * noise.std() * random.standard_normal(noise.shape, np.float32)
    power = power + white
    bands = [(low <= frequency) & (frequency < high + 1e-9) for low, high in itertools.pairwise(BAND_EDGES)]
    spectrum = np.array([[power[np.ix_(down, across)].mean() for across in bands] for down in bands])
    return light, shared / np.float32(power.mean() ** 0.5), spectrum / power.mean()
