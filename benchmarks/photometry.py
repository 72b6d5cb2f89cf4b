"""How much of a faint spot, or of a brief event, is left after denoising."""

import numpy as np

import napari_restore as nr

from .common import table

BACKGROUND, RATIOS = 50, (0.5, 1, 2, 4, 8)
#: Each pixel's distance from the nearest of 64 places.
DISTANCE = np.hypot(*(np.indices((256, 256)) % 32 - 15.7))
SPOT, CELL = np.exp(-0.5 * (DISTANCE / 1.5) ** 2), DISTANCE < 6


def kept(shape, region, ratio, frames, lit):
    """The `lit` ones of the `frames` hold the `shape`."""
    light = np.full((frames, *shape.shape), float(BACKGROUND))
    light[lit] += ratio * BACKGROUND**0.5 * shape
    raw = np.random.default_rng(0).poisson(light).astype("f4")
    denoised = nr.restore(raw, sigma="auto", noise="none").image
    before, after = (np.mean(image[lit][:, region] - BACKGROUND) for image in (raw, denoised))
    return f"{100 * after / before:.0f}"


def report():
    cases = {
        "a spot in a lone plane": (SPOT, DISTANCE < 4, 1, np.s_[:]),
        "a spot in every frame of a movie": (SPOT, DISTANCE < 4, 11, np.s_[:]),
        "a spot in one frame of a movie": (SPOT, DISTANCE < 4, 11, np.s_[5:6]),
        "a cell that lights up in one frame": (CELL, CELL, 11, np.s_[5:6]),
    }
    rows = [
        [name, *(kept(shape, region, ratio, *when) for ratio in RATIOS)]
        for name, (shape, region, *when) in cases.items()
    ]
    return table(["signal-to-noise ratio", *RATIOS], rows)
