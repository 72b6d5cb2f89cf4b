"""Telling whether a plane has stripes that deconvolution would magnify.

The detector adds them after the blur, so they hold frequencies that the PSF stops. Bars and filaments in the
scene do not.
"""

import numpy as np

from ..._core.types import Floats
from ..._engine.plan import Verdict, caution
from ..._engine.samples import Sample
from .background import filled
from .blurs import Blurs

#: This share of the frequencies count as stopped, if the blur passes little enough of their power.
_WEAKEST = 0.3
#: All count of which it passes less than the first of these shares, and none of which it passes the second.
_PASSED = 0.003, 0.03
#: Stripes have over this many times the power there that the blur could have left of the rest.
_OVER_SCENE = 5
#: Their two halves have this correlation there. In a patch, they are then 0.4 times as strong as the noise.
_CORRELATION = 0.75
#: Fewer frequencies than this, over all patches, could be so correlated by chance.
_FEWEST = 12
#: A patch with fewer rows or columns than this tells nothing.
_SMALLEST = 32


def _along_columns(patches: Floats, psf: Floats) -> bool:
    """Whether the `patches` (patch, row, column), which hold no NaN, have stripes along their columns."""
    if min(patches.shape[1:]) < _SMALLEST:
        return False
    steps = np.diff(patches.astype(float), axis=2)
    count = steps.shape[2]
    frequencies = np.fft.rfftfreq(count)
    waves = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(psf.shape[1])))
    passed = np.abs(waves @ psf.sum(axis=0) / psf.sum()) ** 2
    most = np.clip(np.quantile(passed, _WEAKEST), *_PASSED)
    stopped = passed <= most
    if np.count_nonzero(stopped) * len(patches) < _FEWEST:
        return False
    profiles = np.array([np.median(half, axis=1) for half in np.array_split(steps, 2, axis=1)])
    top, bottom = np.fft.rfft((profiles - profiles.mean(axis=2, keepdims=True)) * np.hanning(count))
    shared, power = (top * bottom.conj()).real, (np.abs(top) ** 2 + np.abs(bottom) ** 2) / 2
    left_by_blur = most * power[:, ~stopped].mean()
    return bool(
        shared[:, stopped].mean() > max(_CORRELATION * power[:, stopped].mean(), _OVER_SCENE * left_by_blur)
    )


def check(sample: Sample, blurs: Blurs, cure: str) -> Verdict | None:
    patches, psf = filled(sample), blurs.plane(sample.channel, sample.colour)
    for lines, turned in ("columns", (patches, psf)), ("rows", (patches.swapaxes(1, 2), psf.T)):
        if _along_columns(*turned):
            return caution(
                f"There are stripes along the {lines}. Deconvolution magnifies them, so the result can be "
                f"worse than the input. {cure}"
            )
    return None
