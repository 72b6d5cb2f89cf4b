"""Exact separation of a DCT-sparse signal from sparse spikes."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._core.checks import check_array
from .._core.types import Floats


def separate(observed: ArrayLike, *, thresholds: int = 120, steps: int = 7) -> tuple[Floats, Floats]:
    """Split an array into a part that is sparse in the DCT, and sparse spikes.

    This is Algorithm 1 of the paper below. It is exact when both parts are sparse enough. Photographs are
    not, so use ``restore(image, "idt")`` for those.

    Parameters
    ----------
    observed : array
        Finite values, in any number of dimensions.
    thresholds : int
        How many thresholds to pass through, from the largest value down to rounding error.
    steps : int
        Projections at each threshold.

    Returns
    -------
    signal, spikes : ndarray of float64
        Each has the shape of `observed`, and they add up to it.

    References
    ----------
    Sadrizadeh, Zarmehi, Asadi, Abin and Marvasti, "A Fast Iterative Method for Removing Impulsive Noise from
    Sparse Signals".

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> wave = np.cos(np.pi * 5 * (np.arange(200) + 0.5) / 200)
    >>> signal, spikes = nr.separate(wave + 3 * (np.arange(200) == 60))
    >>> bool(np.allclose(signal, wave)), int(spikes.argmax())
    (True, 60)
    """
    mixture = np.asarray(check_array(observed, "observed"), np.float64)
    if not np.isfinite(mixture).all():
        raise ValueError("observed holds NaN or infinity. Fill those first, with restore(..., max_gap=N).")
    if thresholds < 1 or steps < 1:
        raise ValueError(f"thresholds and steps must be at least 1, not {thresholds} and {steps}.")
    spectrum, spikes = scipy.fft.dctn(mixture, norm="ortho") / 2, mixture / 2
    largest = max(np.abs(spectrum).max(), np.abs(spikes).max())
    for threshold in largest * np.geomspace(1, 1e-13, thresholds):
        for _ in range(steps):
            spectrum *= np.abs(spectrum) >= threshold
            spikes *= np.abs(spikes) >= threshold
            half = (mixture - scipy.fft.idctn(spectrum, norm="ortho") - spikes) / 2
            spectrum += scipy.fft.dctn(half, norm="ortho")
            spikes += half
    spikes *= np.abs(spikes) >= threshold
    return mixture - spikes, spikes
