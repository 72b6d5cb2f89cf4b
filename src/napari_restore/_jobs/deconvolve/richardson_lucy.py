"""Richardson and Lucy's deconvolution of the light above the dark background, in a plane or a stack.

The image is denoised first, so the steps can go on without raising noise. No light can be negative, so
nothing rings below the background. The light beyond the frame is solved for too, so there is no rim. Each
step starts from an extrapolation of the last two (Biggs and Andrews, "Acceleration of iterative image
restoration algorithms"), by Nesterov's fixed schedule, so that all tiles take the same steps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import _kernels as kernels
from ..._core.types import Floats, Mask

#: The least light in a pixel, in the solvers' units, which keeps ratios finite.
LEAST = np.float32(1e-6)
#: Light of which less than this share falls in the frame is changed more slowly.
_BARELY_SEEN = np.float32(0.02)
#: An extrapolation changes a pixel by at most this factor.
_LEAP = 2.0
#: An error at a tile's edge dies out within this many widths of the PSF at half its height.
_CORES = 4


class Iterate(NamedTuple):
    """The next step writes over both."""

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


def iterates(
    light: Floats,
    known: Mask,
    blur: "kernels.blur.Blur",
    saturated: Mask | None = None,
    haze: Floats | None = None,
) -> Iterator[Iterate]:
    """Ever sharper estimates of the positive `light`, of which the `known` pixels are believed.

    The `saturated` ones are only lower bounds. `haze` is light that comes from beyond the blur's canvas.
    """
    seen, observed = (
        blur.seen(np.ascontiguousarray(known)),
        blur.extend(np.ascontiguousarray(light, np.float32)),
    )
    pace = 1 / (np.maximum(blur.adjoint(seen), 0) + _BARELY_SEEN)
    image = np.maximum(blur.forward(observed), LEAST)
    ahead, error = image.copy(), np.empty_like(image)
    added = np.zeros_like(image) if haze is None else blur.extend(haze)
    # An error under this is left out: -1 allows any, and 0 only that of too little light.
    least = np.full_like(image, -1) if saturated is None else blur.seen(saturated) - 1
    for step in range(1, 2**31):
        blurred = blur.forward(ahead)
        kernels.ratios.errors(observed, blurred, added, seen, least, error, float(LEAST))
        kernels.ratios.advance(
            blur.adjoint(error), pace, image, ahead, step / (step + 3), _LEAP, float(LEAST)
        )
        yield Iterate(image[blur.frame], blurred[blur.frame])
