"""For each job, the faults that it repairs. `engine/test_matrix.py` tries them in every combination."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from sensors import specimen

import napari_restore as nr

SIZE, RIM = 128, 6


def error(image, truth):
    """NaN counts as no error only in the rim that a moved frame leaves."""
    squares = np.square(np.asarray(image, float) - truth)
    is_rim = squares.ndim > 1 and not np.isnan(squares[..., RIM:-RIM, RIM:-RIM]).any()
    return float(np.sqrt(np.nanmean(squares) if is_rim else np.mean(squares)))


def camera(random, light):
    """Each sensor gives its mean response to the `light`, and one exposure."""
    return 300 + 2 * light, random.normal(300 + 2 * random.poisson(light), 3)


def emccd(random, light):
    return 300 + 2 * light, random.normal(300 + 8 * random.standard_gamma(random.poisson(light / 4)), 7)


def mosaic(random, light):
    return camera(random, light * np.tile([[0.6, 1], [1, 0.3]], (SIZE // 2, SIZE // 2)))


SENSORS = camera, emccd, mosaic


@dataclass
class Shot:
    """A fault changes the `light` before it reaches the sensor, or the `image` after it."""

    light: np.ndarray
    sensor: Callable
    image: np.ndarray = None
    truth: np.ndarray = None
    #: Those that repair each fault.
    keywords_of: list = field(default_factory=list)
    keywords: dict = field(default_factory=dict)


def hot_pixels(random, shot):
    yield {}
    shot.image += 6000 * (random.random(shot.image.shape) < 0.01)


def salt_and_pepper(random, shot):
    yield {}
    hit = random.random(shot.image.shape) < 0.1
    shot.image[hit] = random.choice([1, 8191], hit.sum())


def impulses_for_a_published_solver(random, shot):
    yield {"method": "l0tv"}
    hit = random.random(shot.image.shape) < 0.2
    shot.image[hit] = random.integers(1, 4096, hit.sum())


def stripes_of_offset(random, shot):
    yield {"stripes": "columns"}
    shot.image += random.normal(0, 60, SIZE)


def stripes_of_gain(random, shot):
    yield {"stripes": "auto"}
    shot.image *= random.normal(1, 0.06, SIZE)


def a_gap(random, shot):
    mask = np.zeros((SIZE, SIZE), bool)
    mask[60:66] = True
    yield {"mask": mask}
    shot.image[..., mask] = 4000


def photon_noise(random, shot):
    yield {"sigma": "auto"}


def blur(random, shot):
    shot.light = ndimage.gaussian_filter(shot.light, 2.5, axes=(-2, -1))
    yield {"psf": nr.psf.gaussian(2.5)}


def shading(random, shot):
    flat = np.outer(np.linspace(0.6, 1.4, SIZE), np.linspace(1.2, 0.8, SIZE))
    yield {"flat": flat, "dark": 0}
    shot.image *= flat


def bleaching(random, shot):
    """The truth has no frames, since all would be alike."""
    shot.light = shot.light * np.exp(-np.arange(4) / 3)[:, None, None]
    yield {"bleaching": True}


def missing_dates(random, shot):
    mask = np.zeros((3, SIZE, SIZE), bool)
    mask[1, :50, :70] = True
    shot.light = np.stack([shot.light] * 3)
    yield {"mask": mask, "fill_holes": "all"}
    shot.image[mask] = 4000


def a_cloud(random, shot):
    shot.light = np.stack([shot.light] * 5)
    yield {"clouds": True}
    shot.image[2, 30:70, 40:90] += 2500


def speckle(random, shot):
    yield {"speckle": "intensity"}
    shot.image *= random.gamma(20, 1 / 20, shot.image.shape)


def noise_in_bands(random, shot):
    shot.light = np.stack([shot.light] * 6)
    yield {"sigma": "auto", "channel_axis": 0}


def stripes_in_bands(random, shot):
    shot.light = np.stack([shot.light] * 16)
    yield {"stripes": "columns", "channel_axis": 0}
    shot.image[::3] += random.normal(0, 80, (6, 1, SIZE))


def _moved(light, shifts):
    return np.array([ndimage.shift(light, each, mode="nearest") for each in shifts]).clip(0)


def shaking(random, shot):
    shot.light = _moved(shot.light, [(0, 0), (2.4, -1.3), (-3, 0.5), (1.2, 3.3)])
    yield {"register": "translation"}


def offset_lines(random, shot):
    keywords = next(shaking(random, shot))
    shot.light[:, 1::2] = ndimage.shift(shot.light[:, 1::2], (0, 0, 2.6), mode="nearest").clip(0)
    yield keywords


def misaligned_channels(random, shot):
    shot.light = _moved(shot.light, [(0, 0), (2.4, -3.3)])
    yield {"align_channels": "auto", "channel_axis": 0}


def a_glow(random, shot):
    shot.light = shot.light + np.outer(np.linspace(0, 30, SIZE), np.linspace(30, 10, SIZE))
    yield {"background": 30, "dtype": "float32"}
    shot.truth = shot.truth - shot.sensor(random, np.full((SIZE, SIZE), 90.0))[0]


def bleed_through(random, shot):
    mixing = [[1, 0.1], [0.4, 1]]
    shot.light = np.tensordot(mixing, [shot.light, shot.light.T], 1)
    yield {"unmix": mixing, "channel_axis": 0}
    # The darkest level stays, and the other dye's share of it.
    glow = np.subtract(*(shot.sensor(random, np.full((SIZE, SIZE), each))[0] for each in (90.0, 0.0)))
    shot.truth = np.stack([shot.truth + 0.1 * glow, shot.truth.T + 0.4 * glow])


MOVING = shaking, offset_lines, misaligned_channels
#: These give the image planes or bands, so no two of them go together.
WITH_AXES = bleaching, missing_dates, a_cloud, noise_in_bands, stripes_in_bands, bleed_through, *MOVING
FAULTS = {
    "repair": [hot_pixels, salt_and_pepper],
    "flat_field": [shading],
    "destripe": [stripes_of_offset, stripes_of_gain, stripes_in_bands],
    "find_clouds": [a_cloud],
    "fill_gaps": [a_gap, missing_dates],
    "despeckle": [speckle],
    "denoise": [photon_noise, noise_in_bands],
    "deconvolve": [blur],
    "solve": [impulses_for_a_published_solver],
    "correct_bleaching": [bleaching],
    "align_lines": [offset_lines],
    "align_channels": [misaligned_channels],
    "unmix": [bleed_through],
    "subtract_background": [a_glow],
    "register": [shaking],
}


class Bars(NamedTuple):
    #: The most of the error that may be left on each of `SENSORS`. After destriping, that is mostly noise.
    left: tuple[float, float, float]
    #: How far the result in small tiles may be from that of the whole, as a share of the latter's error.
    seams: float = 1e-4
    needs_halo: bool = True


BARS = {
    hot_pixels: Bars((0.07, 0.2, 0.15)),
    salt_and_pepper: Bars((0.03, 0.075, 0.025), seams=0.14),
    shading: Bars((0.16, 0.4, 0.16), needs_halo=False),
    stripes_of_offset: Bars((0.64, 0.9, 0.59), needs_halo=False),
    stripes_of_gain: Bars((0.56, 0.88, 0.62), needs_halo=False),
    stripes_in_bands: Bars((0.65, 0.925, 0.62), needs_halo=False),
    a_gap: Bars((0.075, 0.2, 0.065), seams=0.15),
    missing_dates: Bars((0.06, 0.15, 0.05)),
    a_cloud: Bars((0.2, 0.3, 0.2)),
    speckle: Bars((0.19, 0.19, 0.35), seams=0.2),
    photon_noise: Bars((0.3, 0.22, 0.56), seams=0.25),
    noise_in_bands: Bars((0.19, 0.15, 0.57), seams=0.25),
    blur: Bars((0.38, 0.43, 0.49), seams=0.3),
    impulses_for_a_published_solver: Bars((0.085, 0.145, 0.1), seams=0.02),
    shaking: Bars((0.155, 0.4, 0.165), needs_halo=False),
    offset_lines: Bars((0.13, 0.345, 0.54)),
    misaligned_channels: Bars((0.16, 0.41, 0.18), needs_halo=False),
    a_glow: Bars((0.1, 0.2, 0.1), needs_halo=False),
    bleed_through: Bars((0.25, 0.5, 0.3), needs_halo=False),
    bleaching: Bars((0.14, 0.36, 0.15), needs_halo=False),
}


def expose(faults, sensor=camera):
    """Whole counts under 32768, with these faults. Those that are repaired first strike last."""
    random = np.random.default_rng(0)
    shot = Shot(light := 600 * specimen(random, SIZE), sensor)
    steps = [fault(random, shot) for fault in faults]
    shot.keywords_of = [next(step) for step in steps]
    shot.keywords = {key: value for keywords in shot.keywords_of for key, value in keywords.items()}
    shot.truth, shot.image = sensor(random, light)[0], sensor(random, shot.light)[1]
    for step in reversed(steps):
        next(step, None)
    shot.image = np.rint(shot.image).clip(1)
    return shot
