"""Richardson and Lucy's deconvolution of the light above the dark background, in a plane or a stack.

The image is denoised first, so the steps can go on without raising noise. No light can be negative, so
nothing rings below the background. The light beyond the frame is solved for too, so there is no rim. Each
step starts from an extrapolation of the last two (Biggs and Andrews, "Acceleration of iterative image
restoration algorithms"), by Nesterov's fixed schedule, so that all tiles take the same steps.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Array, Floats, Mask

#: The least light in a pixel, in the solvers' units, which keeps ratios finite.
LEAST = np.float32(1e-6)
#: Light of which less than this share falls in the frame is changed more slowly.
_BARELY_SEEN = 0.02
#: In a z-stack, no frequency is boosted by more than the inverse of this. With 0.01, generated stacks
#: took a tenth fewer steps, but the fit to a real nucleus began to swing after 55.
_WEAKEST = 0.014
#: A saturated voxel had up to this many times the light that it shows.
_MOST_CLIPPED = 10
#: Parts that are dimmer than this share of the typical light are changed more slowly.
_DIM = 0.03
#: An extrapolation, and a step in a z-stack, changes a pixel by at most this factor.
_LEAP = 2.0
#: An error at a tile's edge dies out within this many widths of the PSF at half its height.
_CORES = 4


class Iterate(NamedTuple):
    """Both are arrays of the blur's device. The next step writes over them."""

    sharp: Floats
    #: What the blur makes of the estimate that this step started from.
    blurred: Floats


def reach(psf: Floats) -> list[int]:
    """How far beyond a tile, along each axis, the image changes it. Only the PSF's core counts."""
    peak, found = np.unravel_index(psf.argmax(), psf.shape), []
    for axis, size in enumerate(psf.shape):
        line = np.moveaxis(psf, axis, -1)[peak[:axis] + peak[axis + 1 :]]
        found.append(min(_CORES * int(np.count_nonzero(line >= line.max() / 2)) + size // 8, 3 * size // 2))
    return found


def _advance(xp: Any, factor: Array, image: Array, ahead: Array, step: int) -> None:
    """Make `image` the estimate `ahead` times a `factor`, and `ahead` an extrapolation. This uses that up."""
    ahead *= factor
    xp.clip(ahead, float(LEAST), None, out=ahead)
    xp.divide(ahead, image, out=factor)
    image[...] = ahead
    factor *= (momentum := step / (step + 3))
    factor += 1 - momentum
    ahead *= xp.clip(factor, 1 / _LEAP, _LEAP, out=factor)


def in_plane(light: Floats, known: Mask, blur: "kernels.blur.Blur", saturated: Mask) -> Iterator[Iterate]:
    """Yield ever sharper estimates of the positive `light`, of which the `known` pixels are believed.

    The `saturated` ones are only lower bounds.
    """
    put, xp = blur.device.put, blur.device.xp
    seen, observed = put(blur.seen(known)), put(blur.extend(light.astype(np.float32)))
    pace = 1 / (blur.adjoint(seen).clip(0, None) + _BARELY_SEEN)
    image = blur.forward(observed).clip(float(LEAST), None)
    # An error under this is left out: -1 allows any, and 0 only that of too little light.
    ahead, least = image + 0, put(blur.seen(saturated) - 1)
    for step in itertools.count(1):
        blurred = blur.forward(ahead).clip(float(LEAST), None)
        factor = blur.adjoint(seen * xp.maximum(observed / blurred - 1, least)) * pace + 1
        _advance(xp, factor, image, ahead, step)
        yield Iterate(image[blur.frame], blurred[blur.frame])


def in_depth(
    light: Floats,
    blur: "kernels.haze.HazyBlur",
    typical: float,
    boosted: float = math.inf,
    saturated: Mask | None = None,
    haze: Floats | None = None,
) -> Iterator[Iterate]:
    """Like `in_plane`, in a tenth of the steps, for a z-stack whose detail has a `typical` brightness.

    `haze` is light that comes from beyond the blur's canvas. The misfit is first filtered by the inverse of
    the blur's response, after Guo and others, "Rapid image deconvolution and multiview fusion for optical
    microscopy". That is stable only while the step is a gradient of some misfit. So the filter mirrors the
    frame's edges, and the division by the blurred estimate comes after it.

    Where detail cannot be fitted, such steps pay for it with the total light. So after the `boosted` ones
    come plain ones, which keep that.
    """
    device, frame = blur.device, blur.frame
    boost = device.put((1 + _WEAKEST) / (blur.response() + _WEAKEST))
    image = device.put(blur.extend(light.astype(np.float32)))
    observed = device.put(light.astype(np.float32) if haze is None else light - haze)
    added = 0 if haze is None else device.put(haze)
    bounded = device.put(saturated) if saturated is not None and saturated.any() else None
    # Nothing restrains a voxel that is hardly seen, so none may outshine what would give the brightest one.
    most = float(light.max()) / blur.peak * (1 if bounded is None else _MOST_CLIPPED)
    ahead, error = image + 0, device.xp.zeros_like(image)
    for step in itertools.count(1):
        blurred = blur.forward(ahead)
        misfit = observed - blurred[frame]
        if bounded is not None:
            misfit[bounded] = misfit[bounded].clip(0, None)
        blurred[frame] += added
        if step > boosted:
            if step == boosted + 1:
                error[frame] = 1
                pace = 1 / (blur.adjoint(error).clip(0, None) + _BARELY_SEEN)
            error[frame] = misfit / (blurred[frame].clip(0, None) + _DIM * typical)
            ahead *= (blur.adjoint(error) * pace + 1).clip(float(LEAST), None)
            yield Iterate(ahead[frame], blurred[frame])
            continue
        error[frame] = device.filter_mirrored(misfit, boost)
        factor, scale = blur.adjoint(error), ahead * blur.peak
        # A voxel's own light bounds the blurred estimate, which the coarse haze can take below that.
        device.xp.maximum(scale, blurred, out=scale)
        scale += _DIM * typical
        factor /= scale
        factor += 1
        _advance(device.xp, device.xp.clip(factor, 1 / _LEAP, _LEAP, out=factor), image, ahead, step)
        for each in image, ahead:
            device.xp.clip(each, None, most, out=each)
        yield Iterate(image[frame], blurred[frame])
