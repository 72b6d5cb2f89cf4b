"""Whether there are stripes, and which way they run.

Stripes put their power on one line through the origin of the spectrum. So does an edge or a road, but only in
the patches that it crosses, and hardly at all once each pixel is scaled by the contrast round it.
"""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from ... import _kernels as kernels
from ..._core.layout import Tile
from ..._core.types import Floats, Window
from .frame import Frame, resample

_PATCH, _PATCHES, _SMALLEST = 256, 3, 32
#: The band that is looked at, in cycles a pixel.
_BAND = 0.06, 0.48
#: A line of the spectrum is set against those that lie beside it by these shares of the spectrum's width.
_BESIDE = -0.05, -0.035, 0.035, 0.05
#: There are stripes if, in most patches, the mean logarithm of that ratio is over this.
_PLAIN = 0.75
#: It must be over this many of its own standard errors too.
_SURE = 5.0
#: The logarithm of noise's power scatters by 1.28, and a little more beside its surroundings.
_SCATTER = 1.45
#: Stripes within this many degrees of the rows or columns are taken to follow them.
_NEARLY_STRAIGHT = 1.0
#: They are slanted even so if that explains this many times as much.
_BETTER = 1.5
#: The edges of fields, bricks and letters line up too, but change sign as they go. Their `_persistence` stays
#: below this, and that of stripes that fade is about twice as much.
_PERSISTENT = 0.13
#: A patch with a larger share of its pixels missing is not looked at.
_MOST_MISSING = 0.6
_ANGLES = np.arange(0, 180, 0.25)


def windows(height: int, width: int) -> list[Window]:
    """Patches spread over a plane.

    A small one is still cut in four, so that no single line can be in most.
    """

    def spread(size: int) -> list[slice]:
        edge = min(_PATCH, max(size // 2, min(size, 2 * _SMALLEST)))
        starts = (
            np.linspace(0, size - edge, min(size // edge, _PATCHES) + 2 * (size > 4 * _PATCH))
            .astype(int)
            .tolist()
        )
        return [slice(start, start + edge) for start in (starts[1:-1] if size > 4 * _PATCH else starts)]

    return [(rows, columns) for rows in spread(height) for columns in spread(width)]


def is_small(shape: tuple[int, int]) -> bool:
    """Whether a plane holds only one patch, in which any straight line of the specimen passes for stripes."""
    return len(windows(*shape)) == 1


def _evened(patch: Floats) -> Floats:
    """The fine detail, in units of the local contrast. NaN becomes 0."""
    lacking, blur = np.isnan(patch), kernels.windows.gaussian
    whole = kernels.interpolate.interpolate(np.nan_to_num(patch), lacking)
    detail = (whole - blur(whole, 2.0)) * ~lacking
    contrast = blur(np.square(detail), 3.0)
    return np.clip(detail / np.sqrt(contrast + 0.01 * np.median(contrast) + 1e-30), -3, 3)


def _scores(detail: Floats) -> Floats:
    """For each of the `_ANGLES`, how far its line of the spectrum stands out."""
    taper = np.outer(*(np.hanning(n + 2)[1:-1] ** 0.5 for n in detail.shape))
    power = np.square(np.abs(scipy.fft.fft2(detail * taper)))
    level = np.log(power + 1e-3 * power.mean() + 1e-30)
    radii, turn = np.linspace(*_BAND, _bins(detail)), np.radians(_ANGLES)[:, np.newaxis]

    def along(aside: float) -> Floats:
        down, across = (
            radii * np.cos(turn) - aside * np.sin(turn),
            radii * np.sin(turn) + aside * np.cos(turn),
        )
        return level[
            tuple(np.rint(f * n).astype(int) % n for f, n in zip((down, across), level.shape, strict=True))
        ].mean(axis=1)

    return along(0) - np.mean([along(aside) for aside in _BESIDE], axis=0)


def _bins(patch: Floats) -> int:
    return int(min(patch.shape) * (_BAND[1] - _BAND[0]))


def _lines(detail: Floats, angle: float) -> Floats:
    """Each line at that `angle` as a column, with NaN beyond the patch."""
    frame = Frame(angle, detail.shape)
    starts = -frame.shifts(frame.spans(Tile((), 0, detail.shape[0], 0, detail.shape[1]))[0])
    smooth = scipy.ndimage.uniform_filter1d(frame.turned(detail), 2, axis=1)  # So that resampling costs none.
    return resample(smooth, starts, frame.lines)


def _coherence(details: Sequence[Floats], angle: float) -> float:
    """The mean square of the sums along lines at that `angle`."""
    return sum(float(np.square(np.nansum(_lines(detail, angle), axis=0)).sum()) for detail in details)


def _persistence(detail: Floats, angle: float) -> float:
    """How well the first half of each line foretells the second, as a correlation."""
    first, second = (
        np.nansum(half, axis=0, dtype=float) for half in np.array_split(_lines(detail, angle), 2)
    )
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


def _refined(details: Sequence[Floats], angle: float) -> float:
    straight = 90.0 * round(angle / 90)
    for step in 0.25, 0.08, 0.025:
        angle = max((angle + k * step for k in range(-2, 3)), key=lambda each: _coherence(details, each))
    if abs(angle - straight) < _NEARLY_STRAIGHT and _coherence(details, angle) < _BETTER * _coherence(
        details, straight
    ):
        angle = straight
    return round(angle % 180, 3)


def _interleaved(colours: Sequence[Floats]) -> Floats:
    """The colours of a mosaic, made alike and put back in their places. One alone shows too few lines."""
    if len(colours) == 1:
        return colours[0]
    height, width = (min(colour.shape[axis] for colour in colours) for axis in (0, 1))
    planes = np.ma.masked_invalid([colour[:height, :width] for colour in colours])
    planes = (planes - planes.mean(axis=(1, 2), keepdims=True)) / planes.std(axis=(1, 2), keepdims=True)
    whole = planes.filled(np.nan).reshape(2, 2, height, width).transpose(2, 0, 3, 1)
    return whole.reshape(2 * height, 2 * width).astype(np.float32)


def find(patches: Sequence[Sequence[Floats]]) -> tuple[float, ...]:
    """The angle of any stripes that most of the `patches` show. Rows and columns may both have some.

    Each patch is one plane, or the four colours of a mosaic, with NaN for no data.
    """
    details = [
        _evened(_interleaved(colours)) for colours in patches if np.isnan(colours[0]).mean() < _MOST_MISSING
    ]
    if not (details := [detail for detail in details if min(detail.shape) >= _SMALLEST and detail.any()]):
        return ()
    scores = np.sort(
        [scipy.ndimage.maximum_filter1d(_scores(detail), 3, mode="wrap") for detail in details], axis=0
    )
    most = scores[(len(scores) - 1) // 2 if len(scores) > 4 else (len(scores) - 1) // 3]
    least = max(_PLAIN, _SURE * _SCATTER / math.sqrt(_bins(details[0]) * len(details)))

    def persists(angle: float) -> bool:
        return bool(np.median([_persistence(detail, angle) for detail in details]) > _PERSISTENT)

    if most.max() < least:
        return ()
    rough = float(_ANGLES[scipy.ndimage.uniform_filter1d(most, 3, mode="wrap").argmax()])
    if not persists(angle := _refined(details[:: len(details) // 4 + 1], rough)):
        return ()
    across = 90.0 - angle
    is_crossed = angle in (0, 90) and most[across == _ANGLES].item() >= least and persists(across)
    return (angle, across) if is_crossed else (angle,)
