"""How much noise neighbours share, as they do after resampling, demosaicing or a slow amplifier.

A second difference along one axis removes the scene, and leaves the noise's correlation along the other.
"""

import numpy as np

from ..._core.types import Floats, Mask
from ..._noise.estimates import blocks

_BLOCK = 16
#: Only the blocks whose coarse detail is weakest beside their fine detail are used.
_FLATTEST = 0.4
#: A weaker correlation is within the error of measuring it. A stronger one cannot be told from the scene.
_LEAST, _MOST = 0.05, 0.62
#: Noise keeps at least this share of its variance in a second difference.
_LEAST_RESPONSE = 0.2


def _along_rows(flat: Floats) -> tuple[float, float]:
    """The correlation of neighbours in a row, and the share of the noise that a second difference keeps."""
    detail = np.diff(flat, 2, axis=1)
    # Differences at a lag are blind to what a whole row shares.
    lags = [np.square(detail[..., lag:] - detail[..., :-lag]).mean(axis=(1, 2)) for lag in (1, 2, 3, 4)]
    whole = np.maximum((lags[2] + lags[3]) / 2, 1e-30)
    near, far = (1 - float(np.median(lag / whole)) for lag in lags[:2])
    if not _LEAST < near < 0.9:
        return 0.0, 1.0
    near = min(near, _MOST)
    return near, max(1 - (4 * near - min(max(far, 0), near**2)) / 3, _LEAST_RESPONSE)


def measure(sample: Floats, good: Mask) -> tuple[tuple[float, float], float]:
    """The correlation down and across, and the noise's variance over that of the finest detail."""
    whole = blocks(good, _BLOCK).all(axis=(1, 2))
    if min(sample.shape[1:]) < _BLOCK or np.count_nonzero(whole) < 8:
        return (0.0, 0.0), 1.0
    parts = blocks(sample, _BLOCK)[whole]
    cells = parts.reshape(-1, 4, 4, 4, 4).mean(axis=(2, 4))
    coarse = np.square(np.diff(np.diff(cells, axis=1), axis=2)).mean(axis=(1, 2))
    fine = np.square(np.diff(np.diff(parts, axis=1), axis=2)).mean(axis=(1, 2))
    texture = np.where(fine > 0, coarse / np.maximum(fine, 1e-30), np.inf)
    flat = parts[texture <= np.sort(texture)[int(_FLATTEST * len(texture))]]
    (down, kept_down), (across, kept_across) = _along_rows(flat.swapaxes(1, 2)), _along_rows(flat)
    return (round(down, 3), round(across, 3)), 1 / (kept_down * kept_across)
