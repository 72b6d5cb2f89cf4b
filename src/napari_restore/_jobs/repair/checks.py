"""Whether the pixels that would be repaired as hot belong to the specimen.

A sensor does not know where the specimen lies, and its defects show best in the dark. So peaks that keep to
the bright parts are likelier to be real.
"""

import numpy as np
import scipy

from ..._core.types import Floats, Mask
from ..._engine.plan import Verdict, caution
from ..._engine.samples import Sample
from ..._noise.search import find_peaks, patched

#: The brightness round a peak is the mean of a square of this edge, without the peaks.
_AROUND = 7
#: The bright parts are this share of the plane. Peaks keep to them if so many lie there.
_BRIGHT, _MOST_THERE = 0.25, 0.6
#: Defects would do so by chance less often than this.
_BY_CHANCE = 1e-6


def verdict_on_peaks(sample: Sample, sensitivity: float) -> Verdict | None:
    """Judge the hot pixels of a `sample` by where they lie."""
    model = sample.model
    if not model.impulses.hot or model.sensor.kind != "measured" or sample.colour is not None:
        return None
    lacking = np.isnan(sample.patches)

    def without(unknown: Mask) -> Floats:
        pairs = zip(np.nan_to_num(sample.patches), unknown, strict=True)
        return np.array([patched(*each, model.sensor) for each in pairs])

    found = find_peaks(without(lacking), model, sensitivity, (1,)) & ~lacking
    light = scipy.ndimage.uniform_filter(without(lacking | found), (1, _AROUND, _AROUND))
    is_bright = light > np.quantile(light[~lacking], 1 - _BRIGHT)
    count, there = np.count_nonzero(found), np.count_nonzero(found & is_bright)
    if there <= _MOST_THERE * count or scipy.special.bdtrc(there - 1, count, _BRIGHT) > _BY_CHANCE:
        return None
    return caution(
        "Most of the pixels that were repaired as hot lie on the bright parts of the image, so they may be "
        'real spots that are as small as a pixel. Look at the defects. If they are real, pass noise="none".'
    )
