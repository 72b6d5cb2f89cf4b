"""Whether the pixels that would be repaired as hot belong to the specimen.

A sensor does not know where the specimen lies, and its defects show best in the dark. So peaks that keep to
the bright parts are likelier to be real.
"""

import math

import numpy as np

from ..._core.types import Floats
from ..._engine.plan import Verdict, caution
from ..._engine.samples import Sample
from ..._noise.search import find_peaks, patched

#: The brightness round a peak is the median of a cell of this edge.
_CELL = 4
#: The bright parts are this share of the plane. Peaks keep to them if so many lie there.
_BRIGHT, _MOST_THERE = 0.25, 0.6
#: Defects would do so by chance less often than this.
_BY_CHANCE = 1e-6


def _light(patches: Floats) -> Floats:
    """Return the median of each pixel's cell. It needs no SciPy, which would take longer to load."""
    padded = np.pad(patches, [(0, 0), *((0, -n % _CELL) for n in patches.shape[1:])], "edge")
    cells = np.median(padded.reshape(len(padded), -1, _CELL, padded.shape[2] // _CELL, _CELL), axis=(2, 4))
    return cells.repeat(_CELL, 1).repeat(_CELL, 2)[:, : patches.shape[1], : patches.shape[2]]


def _chance(there: int, count: int) -> float:
    """Return Chernoff's bound on the chance that so many of `count` random pixels lie on the bright parts."""
    pairs = (there, _BRIGHT), (count - there, 1 - _BRIGHT)
    return math.exp(sum(n * math.log(usual * count / n) for n, usual in pairs if n))


def verdict_on_peaks(sample: Sample, sensitivity: float) -> Verdict | None:
    """Judge the hot pixels of a `sample` by where they lie."""
    model = sample.model
    if not model.impulses.hot or model.sensor.kind != "measured" or sample.colour is not None:
        return None
    lacking = np.isnan(sample.patches)
    pairs = zip(np.nan_to_num(sample.patches), lacking, strict=True)
    patches = np.array([patched(*each, model.sensor) for each in pairs])
    found, light = find_peaks(patches, model, sensitivity, (1,)) & ~lacking, _light(patches)
    is_bright = light > np.quantile(light[~lacking], 1 - _BRIGHT)
    count, there = int(found.sum()), int(found[is_bright].sum())
    if there <= _MOST_THERE * count or _chance(there, count) > _BY_CHANCE:
        return None
    return caution(
        "Most of the pixels that were repaired as hot lie on the bright parts of the image, so they may be "
        'real spots that are as small as a pixel. Look at the defects. If they are real, pass noise="none".'
    )
