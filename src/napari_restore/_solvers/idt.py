"""Iterative double thresholding: the image is sparse in the DCT, and the noise is sparse in place."""

import math

import numpy as np

from .. import _kernels as kernels
from .._core.settings import Settings, fill, setting, settings_class
from .._core.types import Floats
from .._noise.model import NoiseModel
from . import clicks, detect
from .base import Problem, Solution, Solver, Steps, each_channel


@settings_class
class IDT(Settings):
    """Split the image into a part that is sparse in the DCT and sparse noise, by thresholding each in turn.

    This is Algorithm 2 of the paper below. Both thresholds fall geometrically. It also repairs 1-D signals.

    An impulse spreads thinly over all cosines, and a smooth image thinly over all pixels, so each threshold
    keeps one and drops the other. Thresholds are in units in which the signal spans about 1.

    References
    ----------
    Sadrizadeh, Zarmehi, Asadi, Abin and Marvasti, "A Fast Iterative Method for Removing Impulsive Noise from
    Sparse Signals".

    Examples
    --------
    >>> import napari_restore as nr
    >>> from skimage import data
    >>> clean = data.camera()[100:200, 200:300]
    >>> damaged, _ = nr.degrade(clean, random_valued=0.3)
    >>> restored = nr.restore(damaged, nr.IDT(steps=10)).image
    >>> nr.compare(clean, restored)["psnr"] > nr.compare(clean, damaged)["psnr"] + 10
    True
    """

    last_noise_threshold: float | None = setting(
        None, "Smallest impulse", "The last noise threshold, as a share of the range.", 1e-6, 10, basic=True
    )
    first_noise_threshold: float | None = setting(
        None, "First noise threshold", "The first noise threshold, as a share of the range.", 1e-6, 1e6
    )
    first_dct_threshold: float | None = setting(
        None, "First DCT threshold", "The first threshold on DCT coefficients.", 1e-9, 1e6
    )
    last_dct_threshold: float | None = setting(
        None, "Last DCT threshold", "The last threshold on DCT coefficients.", 1e-9, 10
    )
    texture_slack: float | None = setting(
        None, "Texture slack", "How far local detail raises the noise threshold. The paper has 0.", 0, 100
    )
    smoothing: float | None = setting(
        None, "Smoothing", "The Gaussian's standard deviation in pixels. Signals are not smoothed.", 0, 3
    )
    steps: int | None = setting(None, "Steps", "How many iterations to run.", 1, 10_000)
    frame: int = setting(1024, "Frame", "The samples of a 1-D signal transformed at a time.", 16, 8192)


#: The defaults were fitted to photographs with up to this many times the usual texture.
_BUSIEST = 2.3


def resolve(settings: IDT, model: NoiseModel) -> IDT:
    if model.signal:
        # A click leaves coefficients of sqrt(2 / frame) times its height, so it is caught before they pass.
        ratio = 3 * math.sqrt(2 / settings.frame)
        first, last = 2 * max(model.scaling.white - model.scaling.black, 1), 0.005
        return fill(
            settings,
            first_noise_threshold=first,
            last_noise_threshold=last,
            first_dct_threshold=first * ratio,
            last_dct_threshold=last * ratio / 10,
            smoothing=0,
            texture_slack=0,
            steps=30,
        )
    if model.impulses.has_random_values:
        density, roughness = model.impulses.hidden_share, min(max(model.texture / 0.02, 0.3), 4)
        # Fine texture must not be taken for impulses at the start, nor be dropped from the DCT at the end.
        busy = min(max(roughness, 1), _BUSIEST)
        return fill(
            settings,
            first_noise_threshold=0.43 * math.exp(-density) * busy**1.1,
            last_noise_threshold=0.01 * (2 * busy**2) ** density * roughness**0.7 * busy**-0.4,
            first_dct_threshold=0.17 * math.exp(0.6 * density) * roughness**0.1 * busy**2,
            last_dct_threshold=0.02 * roughness**0.4 * busy**-0.9,
            smoothing=0.46 * math.exp(0.84 * density) * busy**0.04,
            texture_slack=2.15 * roughness**-0.3 * busy**0.27,
            steps=7,
        )
    return fill(
        settings,
        first_noise_threshold=0.49,
        last_noise_threshold=0.024,
        first_dct_threshold=0.1,
        last_dct_threshold=0.005,
        smoothing=0.4,
        texture_slack=0,
        steps=10,
    )


def _slack(guess: Floats, factor: float) -> Floats | float:
    """How far the detail round each pixel raises its noise threshold."""
    gaussian = kernels.windows.gaussian
    return factor and factor * gaussian(np.abs(guess - gaussian(guess, 0.7)), 2)


def solve(problem: Problem) -> Steps:
    if problem.model.signal:
        return (yield from clicks.solve(problem))
    settings, bad = problem.settings, detect.known_bad(problem)
    guess = detect.first_guess(problem, bad)
    slack = np.where(bad, np.float32(-1e20), _slack(guess, settings.texture_slack))
    image, observed, slack = map(kernels.cosine.pad, (guess, problem.observed, slack))
    frame = tuple(map(slice, bad.shape))
    dct_thresholds = np.geomspace(settings.first_dct_threshold, settings.last_dct_threshold, settings.steps)
    limits = np.geomspace(settings.first_noise_threshold, settings.last_noise_threshold, settings.steps)
    if not problem.model.impulses.has_random_values:
        limits[:] = 1e12
    smooth = np.empty_like(image)
    for step, (threshold, limit) in enumerate(zip(dct_thresholds, limits, strict=True)):
        image = kernels.cosine.sparsify(image, threshold)
        kernels.windows.gaussian(np.clip(image, *problem.bounds, out=image), settings.smoothing, smooth)
        kernels.impulses.keep_good(observed, smooth, slack, limit, image)
        yield image[frame], (step + 1) / settings.steps
    return Solution(image[frame], bad | (image[frame] != problem.observed))


def _halo(settings: IDT, signal: bool) -> int:
    return settings.frame if signal else 16


SOLVER = Solver("idt", "IDT", IDT, each_channel(solve), resolve, _halo, accepts=("signal",))
