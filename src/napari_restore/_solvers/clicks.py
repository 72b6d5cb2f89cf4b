"""Double thresholding of a 1-D signal, in overlapping frames."""

from typing import Any

import numpy as np

from .._core.types import Floats, Mask
from .base import Problem, Solution, Steps

_CLICK_SCALES, _TONE_SCALES = 6, 2.5
#: Unless the user names the noise, a click is this many times the sharpest bend beside it.
_ABRUPT = 10
#: So many samples count as beside it.
_FLANK = 4
#: It also makes this share of its height in one step. A line two samples wide at half height makes 0.65.
_ONE_STEP = 0.7
#: Repairing it leaves under this share of the sharpest bend. Cutting the top off a line leaves more.
_LEFT = 0.25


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
        if problem.model.impulses.noise != "none":
            residual = observed - smooth
            bad = unknown | (np.abs(residual) > np.maximum(click, _CLICK_SCALES * _spread(residual)))
        signal = np.where(bad, smooth, observed)
        yield joined(signal + level), (step + 1) / settings.steps
    image, found = joined(signal + level), joined(bad)
    if not problem.model.impulses.named:
        found = _abrupt(problem, image[0], found[0] & ~problem.unknown[0]) | problem.unknown
    return Solution(image, found)


def _abrupt(problem: Problem, repaired: Floats, found: Mask) -> Mask:
    """The runs of `found` samples that set in at once. A spectral line bends its flanks too."""
    observed = problem.patched[0]
    bends = np.pad(np.abs(np.diff(observed, 2)), _FLANK + 2)  # That at sample k is at k + _FLANK + 1.
    starts, stops = np.flatnonzero(np.diff(found, prepend=False, append=False)).reshape(-1, 2).T
    flanks = np.arange(_FLANK)[:, np.newaxis]
    before, after = (np.sort(bends[at + flanks], axis=0)[-1] for at in (starts, stops + _FLANK + 2))
    calm = np.maximum(np.minimum(before, after), problem.model.sensor.quantisation)
    change = np.abs(observed - repaired)
    kept = np.zeros_like(found)
    for start, stop, least in zip(starts, stops, _ABRUPT * calm, strict=True):
        height, near = change[start:stop].max(), slice(max(start - 2, 0), stop + 2)
        steepest = np.abs(np.diff(observed[near])).max(initial=0)
        was, left = (np.abs(np.diff(row[near], 2)).max(initial=0) for row in (observed, repaired))
        kept[start:stop] = height > least and steepest > _ONE_STEP * height and left < _LEFT * was
    return kept
