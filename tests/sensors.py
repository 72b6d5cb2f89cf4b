"""Generated scenes, and the sensors that record them."""

import numpy as np
from scipy import ndimage


def specimen(random, size=192):
    """Soft-edged bodies on a dim background, from 0.15 to about 1.5."""
    field = ndimage.gaussian_filter(random.normal(size=(size, size)), random.uniform(4, 9))
    return 0.15 + ndimage.gaussian_filter(1.35 * (field > 0.5 * field.std()), 1.5)


def counter(random, light):
    return random.poisson(light).astype(np.uint16)


def camera(random, light):
    return np.rint(random.normal(200 + 1.7 * random.poisson(light), 2.5)).astype(np.uint16)


def _multiplied(random, light, gain):
    return gain * random.standard_gamma(random.poisson(light))


def emccd(random, light):
    return np.rint(random.normal(400 + _multiplied(random, light, 45), 7)).astype(np.uint16)


def photomultiplier(random, light, gain=22):
    """Eight bits, cut off at both ends."""
    return np.rint(random.normal(_multiplied(random, light, gain), 1.7)).clip(0, 255).astype(np.uint8)


def mosaic(random, light):
    return camera(random, light * np.tile([[0.8, 1], [1, 0.25]], [n // 2 for n in light.shape]))


def spectrograph(random, light):
    """Emission lines two to four pixels wide, along a slit."""
    columns = np.arange(light.shape[1])
    centres, width = columns[12:-12:24] + random.uniform(-3, 3), random.uniform(0.9, 1.7)
    lines = random.uniform(5, 80, len(centres)) @ np.exp(-0.5 * ((columns - centres[:, None]) / width) ** 2)
    return counter(random, np.broadcast_to(light.mean() * (1 + lines), light.shape))


#: Each sensor with the least and the most photons that it is tried at.
SENSORS = {
    counter: (0.01, 3000),
    camera: (0.1, 10_000),
    emccd: (0.03, 30),
    photomultiplier: (0.1, 8),
    mosaic: (100, 5000),
    spectrograph: (30, 300),
}


def exposures(sensor, count):
    """Images over the whole range of brightness, each with the generator that made it."""
    for seed, photons in enumerate(np.geomspace(*SENSORS[sensor], count)):
        random = np.random.default_rng(seed)
        yield sensor(random, photons * specimen(random)), random


def _wrapped_phase(random, noise):
    fringes = ndimage.gaussian_filter(random.normal(size=(192, 192)), 20)
    fringes *= random.uniform(2, 10) / fringes.std()
    return np.angle(np.exp(1j * fringes) + noise * (random.normal(size=(2, 192, 192)).T @ [1, 1j]))


def _equalised(random, contrast):
    image = random.normal(contrast * specimen(random))
    return np.rint(image.argsort(axis=None).argsort().reshape(image.shape) * 255 / image.size).astype("u1")


def _ratio(random, photons):
    first, second = random.poisson(photons * specimen(random), (2, 192, 192))
    return (first / np.maximum(second, 1)).astype("f4")


def _normalised_difference(random, photons):
    first, second = random.poisson(photons * specimen(random), (2, 192, 192))
    return (first - second) / np.maximum(first + second, 1)


def _fraction(random, photons):
    first, second = random.poisson(photons * specimen(random), (2, 192, 192))
    return np.rint(255 * first / np.maximum(first + second, 1)).astype("u1")


def _inverted(random, photons):
    return 65535 - emccd(random, photons * specimen(random))


def _inverted_counts(random, photons):
    return 255 - photomultiplier(random, photons * specimen(random))


#: Images that were worked out from others, each with the least and the most of its one parameter.
DERIVED = {
    _wrapped_phase: (0.05, 2),
    _equalised: (0.1, 30),
    _ratio: (0.5, 60),
    _normalised_difference: (0.5, 60),
    _fraction: (0.5, 60),
    _inverted: (0.03, 10),
    _inverted_counts: (0.1, 8),
}


def derived(make, count):
    for seed, value in enumerate(np.geomspace(*DERIVED[make], count)):
        yield make(np.random.default_rng(seed), value)
