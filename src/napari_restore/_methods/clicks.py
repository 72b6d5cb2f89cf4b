"""Double thresholding of a 1-D signal, in overlapping frames."""

from typing import Any

import numpy as np

from .._core.types import Floats
from .base import Problem, Solution, Steps

_CLICK_SCALES, _TONE_SCALES = 6, 2.5


def _spread(values: Floats) -> Floats:
    """Each frame's standard deviation, from its median."""
    return 1.48 * np.median(np.abs(values), axis=1, keepdims=True)


def solve(problem: Problem) -> Steps:
    """Only each frame's middle half is kept. No threshold falls below the frame's own hiss."""
    from scipy import fft

    settings, length = problem.settings, problem.observed.size
    hop = min(settings.frame, 2 * length + 2) // 2
    margin = hop // 2

    def frames(row: Floats, **mode: Any) -> Floats:
        padded = np.pad(row[0], (margin, margin - length % -hop), **mode)
        return np.lib.stride_tricks.sliding_window_view(padded, hop + 2 * margin)[::hop]

    def joined(parts: Floats) -> Floats:
        return parts[:, margin : margin + hop].reshape(1, -1)[:, :length]

    # An odd mirror leaves no kink that could pass for a click.
    observed, unknown = frames(problem.patched, mode="reflect", reflect_type="odd"), frames(problem.unknown)
    level = np.median(observed, axis=1, keepdims=True)
    observed = signal = observed - level
    tones = np.geomspace(settings.first_dct_threshold, settings.last_dct_threshold, settings.steps)
    clicks = np.geomspace(settings.first_noise_threshold, settings.last_noise_threshold, settings.steps)
    bad = unknown
    for step, (tone, click) in enumerate(zip(tones.tolist(), clicks.tolist(), strict=True)):
        spectrum = fft.dct(signal, norm="ortho")
        spectrum *= np.abs(spectrum) > np.maximum(tone, _TONE_SCALES * _spread(spectrum))
        smooth = fft.idct(spectrum, norm="ortho", overwrite_x=True)
        if problem.damage.noise != "none":
            residual = observed - smooth
            bad = unknown | (np.abs(residual) > np.maximum(click, _CLICK_SCALES * _spread(residual)))
        signal = np.where(bad, smooth, observed)
        yield joined(signal + level), (step + 1) / settings.steps
    return Solution(joined(signal + level), joined(bad))
