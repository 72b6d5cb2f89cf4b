"""Whether lines differ in their offsets, their gains or both, and the field that takes that out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._core.types import Floats
from . import solve
from .differences import DIFFERENCES, LineDifferences
from .frame import Field, Frame, Stripes

#: Lines have both if that explains this many times more than it does by chance, beyond the better alone.
_BOTH = 2.5
#: It must also explain this many times more than a slow change along the lines, or they merely fade.
_NOT_FADING = 6.0


class Units(NamedTuple):
    """The differences are those of ``(image - background) / unit``."""

    background: float
    unit: float
    #: The values at which the sensor clips, which have no stripes.
    clipped: tuple[float, ...]


def _explained(sums: Floats) -> Floats:
    """For each line, how much of the second differences one number explains."""
    whole = sums.sum(axis=-2, dtype=float)
    return np.square(whole[..., 2, :]) / (whole[..., 0, :] + 1e-300)


def _of_contrast(sums: Floats, levels: Floats) -> Floats:
    """The sums for gains about each line's own mean, which no offset can mimic."""
    total = sums[0, 0].sum(axis=0) + np.float32(1e-30)
    mean, offsets = levels.sum(axis=0) / total, sums[0, 1:].sum(axis=1, keepdims=True) / total
    weights = np.maximum(sums[1, 0] - mean * (2 * levels - mean * sums[0, 0]), 0)
    products = sums[1, 1:] - mean * sums[0, 1:] - offsets * (levels - mean * sums[0, 0])
    # A pixel's noise is in both its brightness and its differences, alike on all lines.
    products -= products.sum(axis=(1, 2), keepdims=True) / total.sum() * sums[0, 0]
    return np.array([weights, *products])


def _by_halves(sums: Floats) -> Floats:
    """What is `_explained` with half of the signs along each line turned, in two patterns."""
    turned = np.array([sums, sums])
    turned[:, 2] *= solve.halvings(sums.shape[1])[..., np.newaxis]
    return _explained(turned)


def _has_both(sums: Floats, contrast: Floats) -> bool:
    if contrast.shape[1] < 4:
        return False
    alone, more = _explained(sums), _explained(contrast)
    beyond = min(np.median(more), np.median(alone[0] + more - alone[1]))
    changes = sums[0].copy()
    changes[2] -= changes[0] * changes[2].sum(axis=0) / (changes[0].sum(axis=0) + np.float32(1e-30))
    by_chance, by_fading = np.median(_by_halves(contrast)), np.median(_by_halves(changes), axis=1).min()
    return bool(beyond > max(_BOTH * by_chance, _NOT_FADING * by_fading))


def field_of(
    parts: Sequence[LineDifferences], units: Units, frame: Frame, shared: Field | None
) -> Field | None:
    """Return the stripes of a plane. The fit starts from any that its stack has `shared`."""
    sums, levels = solve.total(parts, frame)
    slopes, pivot = None, float(levels.sum() / (sums[0, 0].sum() + 1e-30))
    if shared:
        gains, slopes = shared.summary.gains, shared.slopes
        pivot = (shared.pivot - units.background) / units.unit
    elif _has_both(sums, contrast := _of_contrast(sums, levels)):
        gains, slopes = False, solve.of_detectors(contrast)
    else:
        by_offsets, by_gains = _explained(sums).sum(axis=1)
        gains = bool(not units.background and all(each.positive for each in parts) and by_gains > by_offsets)
    if slopes is not None:
        sums[0, 1:] -= [solve.applied(slopes, taps) * (levels - pivot * sums[0, 0]) for taps in DIFFERENCES]
    unit = 1.0 if gains else units.unit
    fit = solve.field_of if slopes is None else solve.of_detectors
    grid = fit(sums[int(gains)], (shared.grid / unit).astype(np.float32) if shared else None)
    if not grid.any() and slopes is None:
        return None
    grid = solve.centred(grid, sums, gains) * np.float64(unit)
    summary = Stripes(frame.angle, gains, float(f"{grid.std():.3g}"), gains_too=slopes is not None)
    return Field(frame, summary, grid, units.clipped, slopes, pivot * units.unit + units.background)
