"""Generated samples of remote sensing: a time series with clouds, a hyperspectral cube, and radar."""

import numpy as np
from scipy import ndimage

from .._core.types import Array, Floats

_SIZE, _CROPS = 192, 6


def _plots(random: np.random.Generator) -> Array:
    """The crop of each pixel, in slanted strips of fields."""
    rows, columns = np.indices((_SIZE, _SIZE))
    strip = (0.97 * rows - 0.24 * columns + _SIZE).astype(int) // 24
    plot = (0.97 * columns + 0.24 * rows + random.uniform(0, 30, 20)[strip]).astype(int) // 30
    return random.integers(_CROPS, size=(20, 20))[strip, plot]


def _patches(random: np.random.Generator, width: float) -> Floats:
    field = ndimage.gaussian_filter(random.normal(size=(_SIZE, _SIZE)), width)
    return field / field.std()


def _land(random: np.random.Generator, courses: Floats) -> Floats:
    """Each crop's course (crop, place) on its plots, which vary in vigour. It is (place, row, column)."""
    land = np.moveaxis(courses[_plots(random)], -1, 0) * (1 + 0.07 * _patches(random, 3))
    return ndimage.gaussian_filter(land, (0, 0.7, 0.7))


def series(dates: int = 16) -> tuple[Array, Array]:
    """A vegetation index over a season, with NaN under clouds. One date is wholly clouded."""
    random, days = np.random.default_rng(3), np.linspace(0, 1, dates)
    peaks, widths = random.uniform(0.2, 0.8, (_CROPS, 1)), random.uniform(0.15, 0.3, (_CROPS, 1))
    clean = _land(random, 0.15 + 0.7 * np.exp(-(((days - peaks) / widths) ** 2)))
    clean = (clean + random.normal(0, 0.01, clean.shape)).astype(np.float32)
    clouds = np.array([_patches(random, 18) > random.uniform(0, 2.5) for _ in days])
    clouds[dates // 3] = True
    return clean, np.where(clouds, np.float32("nan"), clean)


def cube(bands: int = 48) -> tuple[Array, Array]:
    """Reflectances, with other noise in each band, and stripes in every third."""
    random = np.random.default_rng(4)
    spectra = ndimage.gaussian_filter1d(random.normal(size=(_CROPS, bands)), bands / 12, axis=1)
    clean = _land(random, 2500 + 700 * spectra / spectra.std())
    noisy = random.normal(clean, random.uniform(60, 300, (bands, 1, 1)))
    noisy[::3] += random.normal(0, 200, (len(noisy[::3]), 1, _SIZE))
    return np.rint(clean).astype(np.int16), np.rint(noisy).astype(np.int16)


def radar(looks: float = 4.4) -> tuple[Array, Array]:
    """The backscatter of fields beside a sea with ships, in dB."""
    random = np.random.default_rng(5)
    clean = _land(random, 10 ** random.uniform(-1.4, -0.6, (_CROPS, 1)))[0]
    clean[np.arange(_SIZE) > 135 + 12 * _patches(random, 14)] = 0.008
    clean[random.integers(10, _SIZE - 10, 6), random.integers(172, _SIZE - 4, 6)] = 2
    pair = clean, clean * random.gamma(looks, 1 / looks, clean.shape)
    return 10 * np.log10(pair[0], dtype=np.float32), 10 * np.log10(pair[1], dtype=np.float32)
